"""Where a free surface leaves the mesh: films, coatings, and extrudates that curl."""

import meshing
import numpy as np
import pytest
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, force, point, solve

SURFACE = {"type": "free-surface"}
WATERY = fluid(solvent_viscosity=0.05, density=1000)
TOP, BOTTOM = ({"type": t, "boundary": "right", "expression": "y"} for t in ("maximum", "minimum"))


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_coating_leaves_on_its_web_or_wire_unchanged(tmp_path, axisymmetric):
    grid, along = meshing.rectangle(8, 2, x=(0, 2e-3), y=(2e-4, 3e-4)), {"velocity": [0.2, 0]}
    boundary = {"left": {"type": "inflow"} | along, "bottom": WALL | along, "right": OUTFLOW}
    result = solve(
        tmp_path, grid, {"axisymmetric": axisymmetric}, fluid=WATERY,
        boundary=boundary | {"top": SURFACE | {"surface_tension": 0.04, "pressure": 1e5}},
    )  # fmt: skip
    assert result.field("displacement_y") == pytest.approx(0, abs=1e-9)
    assert result.field("p") == pytest.approx(1e5 + axisymmetric * 0.04 / 3e-4, abs=0.01)
    assert not result.summary["warnings"]


def test_a_film_on_a_slope_leaves_with_its_hydrostatic_pressure(tmp_path):
    nusselt = {"type": "inflow", "velocity": ["y - y^2 / 2", 0]}
    result = solve(
        tmp_path, meshing.rectangle(6, 2, x=(0, 6)),
        fluid=fluid(solvent_viscosity=1, body_force=[1, -3]),
        boundary={"left": nusselt, "bottom": WALL, "top": SURFACE, "right": OUTFLOW},
    )  # fmt: skip
    assert result.field("p") == pytest.approx(3 * (1 - result.points[:, 1]), abs=1e-5)
    assert not result.summary["warnings"]


def sheet(folder, **end):
    """A sheet that enters turning about (0, -4) must go on round that point, as a rigid body."""
    turning, surface = ["1 + y / 4", 0], SURFACE | {"pressure": 100}
    boundary = {"left": {"type": "inflow", "velocity": turning}, "top": surface, "bottom": surface}
    return solve(
        folder, meshing.rectangle(12, 2, x=(0, 6), y=(-0.5, 0.5)), fluid=fluid(),
        boundary=boundary | {"right": OUTFLOW | end}, monitor={"top": TOP, "bottom": BOTTOM},
    )  # fmt: skip


def test_a_sheet_curls_by_a_right_angle_as_a_rigid_body(tmp_path):
    result = sheet(tmp_path)
    x, y = result.points.T
    for name, radius in (("top", 4.5), ("bottom", 3.5)):
        line = result.sample_boundary(name)
        assert np.hypot(line["x"], line["y"] + 4) == pytest.approx(radius, abs=2e-3)
    assert result.monitors["top"] < -3
    assert result.field("u_x") == pytest.approx(1 + y / 4, abs=2e-3)
    assert result.field("u_y") == pytest.approx(-x / 4, abs=2e-3)
    assert result.field("p") == pytest.approx(100, abs=5e-3)


def test_a_guided_end_keeps_the_sheet_straight(tmp_path):
    result = sheet(tmp_path, guided=True)
    assert result.sample_boundary("right")["x"] == pytest.approx(6)
    assert result.sample_boundary("right")["u_y"] == pytest.approx(0, abs=1e-9)


def test_a_jet_that_still_thins_at_its_end_says_so(tmp_path):
    boundary = {"left": {"type": "inflow", "velocity": [1, 0]}, "bottom": SYMMETRY}
    result = solve(
        tmp_path, meshing.rectangle(10, 2, x=(0, 10)), {"axisymmetric": True},
        fluid=fluid(density=30, body_force=[3, 0]),
        boundary=boundary | {"top": SURFACE, "right": OUTFLOW},
    )  # fmt: skip
    assert "right: the fluid is still thinning" in " ".join(result.summary["warnings"])


def test_a_take_up_leaves_no_layer_on_long_cells(tmp_path):
    """A slender film has u = e^(x ln D / L), and pulls with 4 μ Q ln D / L."""
    boundary = {"left": {"type": "inflow", "velocity": [1, 0]}, "bottom": SYMMETRY, "top": SURFACE}
    found = solve(
        tmp_path, meshing.rectangle(40, 1, x=(0, 400)), fluid=fluid(),
        boundary=boundary | {"right": OUTFLOW | {"normal_velocity": 10}},
        monitor={"pull": force("right"), "p": point("p", 398, 0)},
    ).monitors  # fmt: skip
    assert found["pull"] == pytest.approx([-2 * np.log(10) / 400], rel=1e-2)
    assert found["p"] == pytest.approx([-(10 ** (398 / 400)) * np.log(10) / 400], rel=1e-2)
