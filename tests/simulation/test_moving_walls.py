"""Walls that travel with their velocity."""

import meshing
import numpy as np
import pytest
from small_jobs import ENTRY, OUTFLOW, SYMMETRY, WALL, fluid, force, solve

import hpcsolver

VOLUME, ROUND = {"type": "integral", "expression": 1}, {"axisymmetric": True}


def moving(*velocity):
    return WALL | {"velocity": [*velocity], "moves": True}


def squeezed(folder, end=1.0, changes=(), **tables):
    """Discs of radius 20 mm, whose gap of 1 mm closes by half in a second."""
    boundary = {"left": WALL, "right": moving(-5e-4, 0), "bottom": SYMMETRY, "top": OUTFLOW}
    job = {"fluid": fluid(solvent_viscosity=100), "boundary": boundary | dict(changes)}
    job |= {"time": {"step": 0.25, "end": end}, "monitor": {"F": force("right"), "V": VOLUME}}
    grid = meshing.rectangle(2, 12, x=(0, 1e-3), y=(0, 0.02))
    return solve(folder, grid, ROUND, **job | tables)


def test_stefans_force_as_the_gap_halves(tmp_path):
    found = {name: column[-4:] for name, column in squeezed(tmp_path).monitors.items()}
    gap = 1e-3 - 5e-4 * found["t"]
    assert found["V"] == pytest.approx(np.pi * 0.02**2 * gap, rel=1e-9)
    assert found["F"] == pytest.approx(3 * np.pi * 100 * 0.02**4 * 5e-4 / (2 * gap**3), rel=0.01)


def test_no_heat_is_carried_through_a_wall_that_travels(tmp_path):
    """The melt cools between the discs. What it loses leaves by the rim, or by the cold disc."""
    tables = {"heat": {"conductivity": 0.2, "specific_heat": 2000, "dissipation": False}}
    tables |= {"fluid": fluid(solvent_viscosity=100, density=800), "initial": {"temperature": 450}}
    rows = squeezed(tmp_path, changes={"left": WALL | {"temperature": 400}}, **tables).summary
    assert max(row["heat_error"] for row in rows["balances"]) < 1e-3


def test_a_wall_does_not_pass_through_another(tmp_path):
    tables = {"time": {"step": 3, "end": 3, "min_step": 1}}
    with pytest.raises(hpcsolver.ConvergenceError, match=r"wall would meet.* near \(.*sooner"):
        squeezed(tmp_path, **tables)


def test_a_piston_travels_down_its_barrel(tmp_path):
    boundary = {"left": moving("t", 0), "top": WALL, "bottom": SYMMETRY, "right": OUTFLOW}
    outflow = {"type": "flow-rate", "boundary": "right"}
    found = solve(
        tmp_path, meshing.rectangle(8, 3, x=(0, 4)), ROUND, fluid=fluid(), boundary=boundary,
        time={"step": 0.5, "end": 1.5}, monitor={"V": VOLUME, "Q": outflow},
    ).monitors  # fmt: skip
    assert found["V"] == pytest.approx(np.pi * (4 - found["t"] ** 2 / 2))
    assert found["Q"] == pytest.approx(np.pi * found["t"], rel=1e-5)


def test_plates_stretch_a_bridge_that_is_pinned_to_them(tmp_path):
    surface = {"type": "free-surface", "surface_tension": 0.01}
    boundary = {"left": SYMMETRY, "right": moving("exp(t)", 0), "bottom": SYMMETRY, "top": surface}
    result = solve(
        tmp_path, meshing.rectangle(5, 4), ROUND, fluid=fluid(), boundary=boundary,
        time={"step": 0.125, "end": 1}, monitor={"V": VOLUME},
    )  # fmt: skip
    assert result.monitors["V"] == pytest.approx(np.pi, rel=1e-3)
    plate = result.sample_boundary("right")
    assert plate["x"] == pytest.approx(np.e, rel=1e-4)
    assert plate["y"].max() == pytest.approx(1)


def test_a_box_that_turns_takes_its_fluid_along(tmp_path):
    grid = meshing.rectangle(2, 2, x=(-1, 1), y=(-1, 1))
    grid = grid.named(**dict.fromkeys(grid.boundaries, "box"))
    result = solve(
        tmp_path, grid, fluid=fluid(), boundary={"box": moving("-y", "x")},
        time={"step": 0.05, "end": 0.5},
    )  # fmt: skip
    x, y = result.points.T
    assert np.max(x) == pytest.approx(np.cos(0.5) + np.sin(0.5), rel=1e-5)
    assert result.field("u_x") == pytest.approx(-y, abs=2e-4)


@pytest.mark.parametrize(
    ("changes", "tables", "message"),
    [
        ({}, {"time": None}, "right.moves: a steady flow has no wall that travels"),
        ({"right": WALL | {"moves": True}}, {}, "moves = true, but no velocity"),
        ({"right": moving(-1, 0) | {"moves": 3}}, {}, "right.moves: .*true or false"),
        ({"top": ENTRY}, {}, r"top: it meets a wall that moves, at \(0.001, 0.02\)"),
        ({"right": moving(-1, "y")}, {}, r"at \(0.001, 0.02\) this wall would pass through 'top'"),
    ],
)
def test_bad_input(tmp_path, changes, tables, message):
    with pytest.raises(hpcsolver.InputError, match=message):
        squeezed(tmp_path, changes=changes, **tables)
