"""Parameters and temperatures as other programs, and people, give them."""

import meshing
import numpy as np
import pytest
from small_jobs import PERIODIC, WALL, fluid, mode, point, solve

from hpcsolver.errors import InputError
from hpcsolver.physics import laws

ARRHENIUS = {"model": "arrhenius", "activation_energy": 48000, "reference_temperature": 503.15}
WLF = {"model": "wlf", "c1": 3, "c2": 100, "reference_temperature": 503.15}


@pytest.mark.parametrize(
    "keys", [{"spring_offset": 0, "relaxation_time": 1}, {"relaxation_time": 0.7}], ids=str
)
def test_fene_cr_with_the_other_spring_by_its_key_or_by_conversion(tmp_path, keys):
    """With k = L² / (L² - tr C): T_xx = 2 μ λ γ̇² / k, where (L² - 3) k² - L² k = 2 (λ γ̇)²."""
    result = solve(
        tmp_path,
        meshing.rectangle(2, 2),
        fluid=fluid(mode("fene-cr", max_extension_squared=10, **keys)),
        boundary=PERIODIC | {"bottom": WALL, "top": WALL | {"velocity": [3, 0]}},
        monitor={name: point(name, 0.5, 0.5) for name in ("T_xy", "T_xx")},
    )
    assert result.monitors["T_xy"] == pytest.approx([0.5 * 3], rel=1e-6)
    assert result.monitors["T_xx"] == pytest.approx([9 / np.roots([7, -10, -18]).max()], rel=1e-6)


def cooled(folder, shift, ambient):
    return solve(
        folder,
        meshing.rectangle(2, 2),
        fluid=fluid(density=1, shift=shift),
        heat={"conductivity": 1, "specific_heat": 1, "dissipation": False},
        boundary=PERIODIC
        | {
            "bottom": WALL | {"temperature": 503.15, "velocity": [1, 0]},
            "top": WALL | {"heat_transfer": 0.1, "ambient_temperature": ambient},
        },
        monitor={"skin": point("temperature", 0.5, 1)},
    )


@pytest.mark.parametrize("shift", [ARRHENIUS, WLF], ids=["arrhenius", "wlf"])
def test_room_air_may_cool_a_hot_melt(tmp_path, shift):
    """The heat that is conducted through the layer passes into the air."""
    skin = cooled(tmp_path, shift, 298.15).monitors["skin"]
    assert skin == pytest.approx([(503.15 + 0.1 * 298.15) / 1.1], rel=1e-5)


@pytest.mark.parametrize("ambient", [25, 230])
def test_air_in_degrees_celsius_is_still_refused(tmp_path, ambient):
    with pytest.raises(InputError, match=f"ambient_temperature: {ambient} looks like degrees"):
        cooled(tmp_path, ARRHENIUS, ambient)


def test_an_energy_in_kilojoules_earns_a_warning(tmp_path):
    result = cooled(tmp_path, ARRHENIUS | {"activation_energy": 48}, 298.15)
    assert any("kJ/mol, write 48000" in text for text in result.summary["warnings"])


def test_the_manuals_conversions_give_the_other_programs_laws():
    assert laws.Cross(5, 2, index=1 - 0.8).viscosity_at(3) == pytest.approx(5 / (1 + 6**0.8))
    arrhenius = laws.Arrhenius(reference_temperature=400, activation_energy=8.314 * 6000)
    assert arrhenius.factor(450) == pytest.approx(np.exp(6000 / 450 - 6000 / 400), rel=1e-3)
    wlf = laws.WLF(reference_temperature=400, c1=9 / 2.303, c2=100)
    assert wlf.factor(450) == pytest.approx(np.exp(-9 * 50 / 150), rel=1e-3)


@pytest.mark.parametrize(
    ("shift", "temperature"),
    [
        (ARRHENIUS | {"activation_energy": 4.8e7}, 600),
        (ARRHENIUS | {"activation_energy": 4.8e7}, 400),
        (WLF, 403.2),
        ({"model": "exponential", "coefficient": 20, "reference_temperature": 400}, 450),
    ],
)
def test_a_shift_that_overflows_or_underflows_is_refused(tmp_path, shift, temperature):
    walls = PERIODIC | {"bottom": WALL, "top": WALL}
    uniform = {"fluid": fluid(mode(), shift=shift, temperature=temperature), "boundary": walls}
    heated = {
        "fluid": fluid(density=1, shift=shift),
        "heat": {"conductivity": 1, "specific_heat": 1},
        "boundary": walls | {"top": WALL | {"temperature": temperature}},
    }
    for job in (uniform, heated):
        with pytest.raises(InputError, match=f"temperature: at {temperature}, the shift"):
            solve(tmp_path, meshing.rectangle(2, 2), **job)


@pytest.mark.parametrize(("viscosity", "time"), [(1, 1e-320), (1, 1e300), (1e308, 1)])
def test_a_mode_beyond_the_range_of_numbers_is_refused(tmp_path, viscosity, time):
    job = {"fluid": fluid(mode("oldroyd-b", viscosity, time))}
    with pytest.raises(InputError, match="too large to compute with"):
        solve(
            tmp_path, meshing.rectangle(), boundary=PERIODIC | {"bottom": WALL, "top": WALL}, **job
        )
