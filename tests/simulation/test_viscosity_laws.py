"""Viscosities that depend on the shear rate, in pipes and slits, against closed forms."""

import meshing
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from small_jobs import OUTFLOW, SYMMETRY, WALL, duct, fluid, force, mode, point, solve

import hpcsolver

RADIUS, LENGTH = 1e-3, 4e-3
FLOW_RATE = {"type": "integral", "boundary": "right", "expression": "u_x"}
POWER_LAW = {"model": "power-law", "consistency": 8000, "index": 0.2}
PASTE = {"model": "herschel-bulkley", "yield_stress": 800, "consistency": 50, "index": 0.6}


def material(law, *modes, **more):
    return {"density": 1000, "solvent": law, "mode": list(modes)} | more


def pipe(folder, law, entry, across=16, **tables):
    return solve(
        folder,
        meshing.rectangle(4, across, x=(0, LENGTH), y=(0, RADIUS)),
        {"axisymmetric": True},
        **{"fluid": material(law), "boundary": duct({"type": "inflow"} | entry)} | tables,
    )


def pushed(wall_stress):
    return {"pressure": f"{2 * LENGTH / RADIUS} * {wall_stress}"}


def flow_rate(rate_at, wall_stress, onset=0):
    """Rabinowitsch's integral."""
    moment = quad(lambda stress: stress**2 * rate_at(stress), onset, wall_stress)[0]
    return np.pi * (RADIUS / wall_stress) ** 3 * moment


def paste_rate(stress):
    return ((stress - 800) / 50) ** (1 / 0.6)


def test_a_strongly_thinning_power_law_over_five_decades_of_flow_rate(tmp_path):
    stresses = [4e3, 4e4]
    tables = {"sweep": {"stress": stresses}, "monitor": {"Q": FLOW_RATE}}
    result = pipe(tmp_path, POWER_LAW, pushed("stress"), **tables)
    expected = [flow_rate(lambda stress: (stress / 8000) ** 5, wall) for wall in stresses]
    assert result.monitors["Q"] == pytest.approx(expected, rel=2e-3)


def test_a_plug_that_fills_four_fifths_of_the_radius_and_no_flow_below_the_yield(tmp_path, capfd):
    tables = {"sweep": {"stress": [1000, 720]}, "monitor": {"Q": FLOW_RATE}}
    result = pipe(tmp_path, PASTE, pushed("stress"), 20, **tables)
    flowing, still = result.monitors["Q"]
    assert not result.summary["warnings"]
    assert flowing == pytest.approx(flow_rate(paste_rate, 1000, 800), rel=2e-3)
    assert abs(still) < 1e-4 * flowing
    assert "smoothed below a shear rate of" in capfd.readouterr().out


def test_a_paste_that_shears_within_one_cell_is_warned_of(tmp_path):
    result = pipe(tmp_path, PASTE, pushed(1000), 4, monitor={"Q": FLOW_RATE})
    assert result.monitors["Q"] != pytest.approx([flow_rate(paste_rate, 1000, 800)], rel=0.02)
    assert "The mesh is too coarse" in result.summary["warnings"][0]


class TwoPowers(hpcsolver.Viscosity):
    name = "two-powers"
    low: float
    high: float = 0.5

    def viscosity_at(self, rate):
        return self.low * rate**-0.7 + self.high * rate**-0.1


LAWS = {
    "carreau-yasuda": (
        {"viscosity": 5e3, "time_constant": 2, "index": 0.3, "transition": 0.8},
        lambda rate: 5e3 * (1 + (2 * rate) ** 0.8) ** (-0.7 / 0.8),
    ),
    "cross": (
        {"viscosity": 5e3, "time_constant": 0.1, "index": 0.3},
        lambda rate: 5e3 / (1 + (0.1 * rate) ** 0.7),
    ),
    "two-powers": ({"low": 300}, lambda rate: 300 * rate**-0.7 + 0.5 * rate**-0.1),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_given_flow_rate_has_the_wall_stress_of_developed_flow(tmp_path, name):
    keys, viscosity = LAWS[name]
    stress = 100 * viscosity(100)
    rate = flow_rate(lambda s: brentq(lambda g: g * viscosity(g) - s, 1e-30, 1e3), stress)
    monitor = {
        "drop": point("p", 0, RADIUS),  # on the axis a power law's viscosity is infinite
        "friction": force("top"),
        "traction": force("top", method="traction"),
        "rate": point("shear_rate", LENGTH / 2, RADIUS),
        "stress": {"type": "maximum", "boundary": "top", "expression": "wall_shear_stress"},
    }
    result = pipe(tmp_path, {"model": name} | keys, {"flow_rate": rate}, monitor=monitor)
    friction = 2 * np.pi * RADIUS * LENGTH * stress
    expected = [2 * LENGTH / RADIUS * stress, friction, friction, 100, stress]
    assert [result.monitors[key][0] for key in monitor] == pytest.approx(expected, rel=5e-3)
    sampled = result.sample([[LENGTH / 2, RADIUS / 2]], "principal_stress_difference")
    assert sampled["principal_stress_difference"] == pytest.approx(stress, rel=5e-3)


def test_a_law_as_the_solvent_of_a_mode_at_another_temperature(tmp_path):
    """Oldroyd-B adds a constant viscosity, and a = e shifts both."""
    shift = {"model": "exponential", "coefficient": 0.02, "reference_temperature": 450}
    melt = material(POWER_LAW, mode("oldroyd-b", 50, 0.002), shift=shift, temperature=400)

    def stress_at(rate):
        return 8000 * (np.e * rate) ** 0.2 + 50 * np.e * rate

    rate = flow_rate(lambda s: brentq(lambda g: stress_at(g) - s, 0, 1e3), stress_at(100))
    result = pipe(tmp_path, None, pushed(stress_at(100)), fluid=melt, monitor={"Q": FLOW_RATE})
    assert result.monitors["Q"] == pytest.approx([rate], rel=2e-3)


def test_a_sweep_resumes_as_if_it_had_never_stopped(tmp_path):
    tables = {"monitor": {"drop": point("p", 0, 0)}, "sweep": {"U": [0.01, 0.03]}}
    whole = pipe(tmp_path, PASTE, {"mean_velocity": "U"}, 6, **tables)
    for speeds in ([0.01], [0.01, 0.03]):
        job = whole.job | {"sweep": {"U": speeds}}
        parts = hpcsolver.run(job, tmp_path / "parts", resume=True)
    assert parts.monitors["drop"] == pytest.approx(whole.monitors["drop"], rel=1e-6)


def test_a_paste_starts_to_flow_and_settles(tmp_path):
    tables = {"time": {"step": 2e-5, "end": 6e-4}, "monitor": {"Q": FLOW_RATE}}
    rates = pipe(tmp_path, PASTE, pushed(1600), 8, **tables).monitors["Q"]
    assert rates[0] < 0.9 * rates[-1]
    assert rates[-1] == pytest.approx(flow_rate(paste_rate, 1600, 800), rel=5e-3)


def test_a_slit_in_three_dimensions(tmp_path):
    law = {"model": "power-law", "consistency": 1, "index": 0.5}
    sides = dict.fromkeys(["bottom", "back", "front"], SYMMETRY) | {"top": WALL, "right": OUTFLOW}
    result = solve(
        tmp_path,
        meshing.box(2, 6, 1),
        fluid=material(law, density=0),
        boundary=sides | {"left": {"type": "inflow", "mean_velocity": 1}},
        monitor={"drop": point("p", 0, 0.5, 0.5)},
    )
    assert result.monitors["drop"] == pytest.approx([2], rel=5e-3)  # the wall's rate is 2 + 1/n


@pytest.mark.parametrize(
    ("material", "message"),
    [
        (material(POWER_LAW | {"index": 0}), "fluid.solvent: index must be above 0"),
        (material({"model": "cros"}), "no model 'cros'. Did you mean 'cross'"),
        (material({"model": "power-law", "index": 1}), "needs a value for 'consistency'"),
        (fluid(solvent=POWER_LAW), "fluid.solvent_viscosity: .* Keep one"),
    ],
)
def test_bad_input(tmp_path, material, message):
    with pytest.raises(hpcsolver.InputError, match=message):
        pipe(tmp_path, None, pushed(1), 2, fluid=material)
