"""Solids that conduct heat, and properties that vary."""

import meshing
import numpy as np
import pytest
from small_jobs import PERIODIC, SYMMETRY, WALL, duct, fluid, mode, point, solve

from hpcsolver import InputError

STEEL = {"solid": {"conductivity": 20}}
MELT = fluid(density=900, solvent_viscosity=1000, advection=False)
HEAT = {"conductivity": 0.2, "specific_heat": 2000}


def pipe_in_steel(**changes):
    """A force drives the melt along a pipe of radius 1 mm, in a wall that ends at 3 mm."""
    grid = meshing.rectangle(2, 24, x=(0, 1e-3), y=(0, 3e-3))
    outside = WALL | {"heat_transfer": 500, "ambient_temperature": 450}
    return {
        "grid": grid.with_region("steel", lambda p: p[:, 1] > 1e-3),
        "mesh": {"axisymmetric": True},
        "fluid": MELT | {"body_force": [2e8, 0]},
        "heat": HEAT,
        "region": {"steel": STEEL},
        "boundary": PERIODIC | {"bottom": SYMMETRY, "top": outside},
        "monitor": {f"at{r}": point("temperature", 0, r * 1e-3) for r in (0, 1, 3)},
    } | changes


def test_a_pipe_in_steel_has_its_resistances_in_series(tmp_path):
    """Each radian and length makes the heat G²R⁴/(16μ). The core is G²R⁴/(64μk) hotter."""
    result = solve(tmp_path, **pipe_in_steel())
    made = 4e16 * 1e-12 / 16e3
    rises = np.cumsum([made / (500 * 3e-3), made * np.log(3) / 20, made / (4 * 0.2)])
    assert [result.monitors[f"at{r}"][0] - 450 for r in (3, 1, 0)] == pytest.approx(rises, rel=1e-3)
    assert not result.summary["warnings"]
    inside = result.sample([[5e-4, 5e-4], [5e-4, 2e-3]], ["region", "u_x"])
    assert inside["region"] == pytest.approx([0, 1])
    assert inside["u_x"] == pytest.approx([0.0375, 0], abs=1e-6)


def test_a_solid_needs_heat(tmp_path):
    job = pipe_in_steel(monitor={}, boundary=PERIODIC | {"bottom": SYMMETRY, "top": WALL})
    del job["heat"]
    with pytest.raises(InputError, match=r"no \[heat\]"):
        solve(tmp_path, **job)


def test_a_conductivity_that_grows_with_the_temperature_follows_kirchhoff(tmp_path):
    """With k = θ/2000, θ² is linear across a layer at rest."""
    found = solve(
        tmp_path, meshing.rectangle(2, 8), fluid=MELT,
        heat=HEAT | {"conductivity": "temperature / 2000"},
        boundary=PERIODIC | {"bottom": WALL | {"temperature": 300}}
        | {"top": WALL | {"temperature": 500}},
        monitor={"middle": point("temperature", 0.5, 0.5)},
    ).monitors  # fmt: skip
    assert found["middle"] == pytest.approx(np.sqrt((300**2 + 500**2) / 2), rel=1e-5)


def test_sheared_melt_warms_as_its_heat_capacity_says(tmp_path):
    """ρ (1800 ΔT + 1.5 ΔT²) = μ γ̇² t"""
    found = solve(
        tmp_path, meshing.rectangle(2, 2, x=(0, 1e-3), y=(0, 1e-3)), fluid=MELT,
        heat=HEAT | {"specific_heat": "1800 + 3 * (temperature - 400)"},
        boundary=PERIODIC | {"bottom": WALL, "top": WALL | {"velocity": [0.1, 0]}},
        initial={"temperature": 400, "velocity": ["100 * y", 0]}, time={"step": 1, "end": 10},
        monitor={"middle": point("temperature", 0, 5e-4)},
    ).monitors  # fmt: skip
    rise = found["middle"][-1] - 400
    assert 900 * (1800 * rise + 1.5 * rise**2) == pytest.approx(1e8, rel=1e-4)


def test_a_heat_transfer_coefficient_may_vary_along_a_wall(tmp_path):
    """θ = 400 + 50 x - 20 y is harmonic, and α is made to suit it."""
    exact = WALL | {"temperature": "400 + 50 * x - 20 * y"}
    cooled = WALL | {"heat_transfer": "0.2 * 20 / (80 + 50 * x)", "ambient_temperature": 300}
    found = solve(
        tmp_path, meshing.rectangle(6, 3), fluid=MELT, heat=HEAT,
        boundary={"left": exact, "right": exact, "bottom": exact, "top": cooled},
        monitor={"top": point("temperature", 0.5, 1)},
    ).monitors  # fmt: skip
    assert found["top"] == pytest.approx(405, abs=1e-3)


@pytest.mark.parametrize("modes", [[], [mode(viscosity=900, relaxation_time=1e-5)]])
def test_a_long_die_needs_more_pressure_if_that_thickens_the_melt(tmp_path, modes):
    """Δp = -ln(1 - b Δp₀)/b, between two places in a slit that is 1 mm wide."""
    melt = fluid(*modes, solvent_viscosity=1000 - 900 * len(modes), pressure_coefficient=2e-8)
    found = solve(
        tmp_path, meshing.rectangle(80, 2, x=(0, 0.1), y=(0, 5e-4)), fluid=melt,
        boundary=duct({"type": "inflow", "mean_velocity": 0.025}),
        monitor={"first": point("p", 0.01, 0), "last": point("p", 0.09, 0)},
    ).monitors  # fmt: skip
    plain = 12 * 1000 * 0.025 * 0.08 / 1e-6
    expected = -np.log(np.exp(-2e-8 * found["last"]) - 2e-8 * plain) / 2e-8
    assert found["first"] == pytest.approx(expected, rel=1e-3)


def test_a_cold_inflow_does_not_chill_the_steel_at_its_rim(tmp_path):
    """Steel that conducts very well is a wall at one temperature, as in Graetz's problem."""
    grid = meshing.rectangle(20, 16, x=(0, 0.02), y=(0, 2e-3)).with_region(
        "steel", lambda p: p[:, 1] > 1e-3
    )
    for end in ("left", "right"):
        grid = grid.split(end, "more", lambda p: p[:, 1] > 1e-3).named(more="ends")
    entry = {"type": "inflow", "mean_velocity": 0.01, "temperature": 450}
    result = solve(
        tmp_path, grid, {"axisymmetric": True}, fluid=MELT, heat=HEAT | {"dissipation": False},
        region={"steel": {"solid": {"conductivity": 400}}},
        boundary=duct(entry) | {"top": WALL | {"temperature": 480}, "ends": WALL},
    )  # fmt: skip
    (balance,), length = result.summary["balances"], 0.02 * 0.2 / (900 * 2000 * 0.01 * 1e-6)
    left = 0.81905 * np.exp(-3.6568 * length) + 0.0975 * np.exp(-22.305 * length)
    exact = 900 * 2000 * 0.01 * np.pi * 1e-6 * 30 * (1 - left)
    assert balance["heat_carried"] == pytest.approx(exact, rel=0.02)
    assert balance["heat_supplied"] == pytest.approx(exact, rel=0.2)  # some is conducted upstream
    assert result.sample([[0, 1.01e-3]], "temperature")["temperature"] > 479.5
