"""Walls of no thickness inside the mesh, against closed forms and symmetry."""

from contextlib import closing

import meshing
import numpy as np
import pytest
from divided import NEWTONIAN, integral, last, two_lanes, with_group
from small_jobs import ENTRY, OUTFLOW, PERIODIC, SYMMETRY, WALL, fluid, force, mode, point, solve

import hpcsolver
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.job.problem import mesh_request, problem_of
from hpcsolver.job.reading import build_job
from hpcsolver.mesh.corners import reentrant_corners
from hpcsolver.mesh.distributing.hand_out import hand_out
from hpcsolver.mesh.making.slit import slit
from hpcsolver.transfer.carried import carried

SPLITTER = """
h = 0.25;
Point(1) = {0, -1, 0, h};  Point(2) = {12, -1, 0, h};
Point(3) = {12, 1, 0, h};  Point(4) = {0, 1, 0, h};
Point(5) = {2, 0, 0, h / 2};  Point(6) = {10, 0, 0, h / 2};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};  Line(5) = {5, 6};
Curve Loop(1) = {1:4};  Plane Surface(1) = {1};  Curve{5} In Surface{1};
Physical Curve("wall") = {1, 3};  Physical Curve("outlet") = {2};  Physical Curve("inlet") = {4};
Physical Curve("plate") = {5};  Physical Surface("fluid") = {1};
"""
SQUARE = meshing.rectangle()
WALLS = dict.fromkeys(["left", "right", "bottom", "top", "plate"], WALL)


def held_at(pressure):
    return OUTFLOW | {"pressure": pressure}


def test_splitter(tmp_path):
    """Beside the plate the pressure falls by 12 per unit length, and by symmetry it has no lift."""
    (tmp_path / "splitter.geo").write_text(SPLITTER)
    job = {
        "mesh": {"file": str(tmp_path / "splitter.geo")},
        "fluid": NEWTONIAN,
        "boundary": {"inlet": ENTRY, "outlet": OUTFLOW, "wall": WALL, "plate": WALL},
        "monitor": {
            "upstream": point("p", 5, 0.5),
            "downstream": point("p", 7, 0.5),
            "drag": force("plate"),
            "lift": force("plate", "y"),
            "others": force(["inlet", "outlet", "wall"]),
        },
    }
    result = hpcsolver.run(build_job(job), tmp_path / "out")
    row = last(result)
    assert row["upstream"] - row["downstream"] == pytest.approx(24, rel=2e-3)
    assert abs(row["lift"]) < 0.01 * row["drag"]
    assert row["drag"] == pytest.approx(-row["others"], rel=1e-4)
    # The walk goes out along one side and back along the other.
    walk = result.sample_boundary("plate", 5, "p")
    assert walk["x"] == pytest.approx([2, 6, 10, 6, 2])
    assert walk["s"][-1] == pytest.approx(16)


@pytest.mark.parametrize(
    ("dim", "mesh"), [(2, {"refine": 1}), (2, {"order": 3}), (2, {"order": 4}), (3, {})]
)
def test_a_plate_divides_a_periodic_channel(tmp_path, dim, mesh):
    job, expected = two_lanes(dim)
    assert last(solve(tmp_path, mesh=mesh, **job)) == pytest.approx(expected, abs=1e-6)


def test_a_moving_plate_has_another_stress_on_each_side(tmp_path):
    """The shear rates are 4 and -4/3, and T_xx = 2 λ μP times their square."""
    extrema = {
        k: {"type": k, "boundary": "plate", "expression": "T_xx"} for k in ("minimum", "maximum")
    }
    result = solve(
        tmp_path,
        two_lanes()[0]["grid"],
        fluid=fluid(mode(relaxation_time=0.01)),
        boundary=PERIODIC | {"bottom": WALL, "top": WALL, "plate": WALL | {"velocity": [1, 0]}},
        monitor=extrema | {"drag": force("plate")},
    )
    expected = {"minimum": 0.16 / 9, "maximum": 0.16, "drag": -16 / 3}
    assert last(result) == pytest.approx(expected, rel=1e-6)


def test_a_plate_from_inflow_to_outflow_makes_two_channels(tmp_path):
    """Each has the mean velocity, so dp/dx = -12 / h², with h = 1/4 and 3/4."""
    result = solve(
        tmp_path,
        two_lanes()[0]["grid"],
        fluid=NEWTONIAN,
        boundary=WALLS | {"left": ENTRY, "right": OUTFLOW},
        monitor={"lift": force("plate", "y"), "by_pressure": integral("p * n_y", "plate")},
    )
    assert list(last(result).values()) == pytest.approx([(192 - 192 / 9) / 2] * 2, rel=1e-6)


@pytest.mark.parametrize(("axisymmetric", "section"), [(False, 1), (True, np.pi)])
def test_a_curved_membrane_bears_the_difference_of_two_pressures(tmp_path, axisymmetric, section):
    def bulged(points):
        x, y = points.T
        return np.column_stack([x + 0.5 * x * (1 - x) * (1 - y**2), y])

    result = solve(
        tmp_path,
        with_group(SQUARE, lambda x, y: x == 0.5).mapped(bulged),
        {"axisymmetric": axisymmetric},
        fluid=NEWTONIAN,
        boundary=WALLS | {"left": held_at(5), "right": held_at(2), "bottom": SYMMETRY},
        monitor={method: force("plate", method=method) for method in ("reaction", "traction")},
    )
    assert list(last(result).values()) == pytest.approx([3 * section] * 2, rel=1e-6)


def test_the_branches_of_a_t_part_three_chambers_of_which_one_is_closed(tmp_path):
    grid = with_group(SQUARE, lambda x, y: y == 0.5)
    grid = with_group(grid, lambda x, y: (x == 0.5) & (y >= 0.5))
    grid = with_group(grid, lambda x, y: (x == 0.5) & (y >= 0.5), "stem")
    grid = with_group(grid, lambda x, y: (x == 0) & (y >= 0.5), "vent")
    grid = with_group(grid, lambda x, y: ((x == 0) & (y <= 0.5)) | (x == 1) | (y == 1), "rest")
    result = solve(
        tmp_path,
        grid,
        fluid=NEWTONIAN,
        boundary={"plate": WALL, "rest": WALL, "bottom": held_at(5), "vent": held_at(2)},
        monitor={
            "sideways": force("stem", method="traction"),
            "upwards": force("plate", "y"),
            "torque": {"type": "torque", "boundary": "plate", "about": [0.5, 0.5]},
        },
    )
    expected = {"sideways": 1, "upwards": 4, "torque": (5 - 3 - 2) / 8}
    assert last(result) == pytest.approx(expected, abs=1e-6)


def test_a_plate_of_one_cell_stops_the_flow_and_balances_the_force_on_the_fluid(tmp_path):
    result = solve(
        tmp_path,
        with_group(SQUARE, lambda x, y: (x == 0.5) & (y >= 0.5) & (y <= 0.75)),
        fluid=NEWTONIAN | {"body_force": [3, 0]},
        boundary=PERIODIC | {"bottom": SYMMETRY, "top": SYMMETRY, "plate": WALL},
        monitor={"drag": force("plate")},
    )
    assert last(result)["drag"] == pytest.approx(3)
    front, back = result.sample([[0.4999, 0.625], [0.5001, 0.625]], "p")["p"]
    assert front > 0 > back


def cut(grid):
    mesh = grid.mesh()
    return slit(mesh, mesh.groups[len(grid.boundaries)])


def test_free_tips_are_reentrant_corners_and_a_foot_on_a_wall_is_not():
    free = with_group(SQUARE, lambda x, y: (y == 0.5) & (abs(x - 0.5) < 0.3))
    far = cut(free.mapped(lambda p: 1e3 + p + 0.1 * np.sin(p[:, ::-1])))
    assert len(reentrant_corners(far)) == 2
    fin = cut(with_group(SQUARE, lambda x, y: (y == 0.5) & (x < 0.3)))
    assert reentrant_corners(fin).tolist() == [[0.25, 0.5]]
    shelf = cut(with_group(meshing.box(), lambda x, y, z: (y == 0.5) & (x <= 0.5)))
    assert sorted(reentrant_corners(shelf).tolist()) == [[0.5, 0.5, 0.25], [0.5, 0.5, 0.75]]


def flow_of(grid, tmp_path, comm, boundary=WALLS, **mesh):
    mesh["file"] = str(grid.write(tmp_path / "a.msh"))
    job = build_job({"mesh": mesh, "fluid": NEWTONIAN, "boundary": boundary})
    return Flow(problem_of(job), hand_out(mesh_request(job), comm), comm)


def test_a_tip_on_a_periodic_boundary_is_a_corner_on_both_its_sides(tmp_path, comm):
    grid = with_group(SQUARE, lambda x, y: (y == 0.5) & (x <= 0.5))
    boundary = PERIODIC | dict.fromkeys(["bottom", "top", "plate"], WALL)
    with closing(flow_of(grid, tmp_path, comm, boundary)) as flow:
        centres = flow.part.geometry[:, :3].mean(axis=1)
        tips = np.array([[0, 0.5], [0.5, 0.5], [1, 0.5]])
        nearest = np.linalg.norm(centres[:, None] - tips, axis=2).min(axis=1)
        assert flow.part.corner_distances == pytest.approx(nearest)


def test_a_coarse_start_keeps_the_sides_apart(tmp_path, comm):
    grid = with_group(SQUARE, lambda x, y: x == 0.5).mapped(lambda p: p + 0.1 * p[:, ::-1] ** 2)
    with (
        closing(flow_of(grid, tmp_path, comm)) as coarse,
        closing(flow_of(grid, tmp_path, comm, refine=1)) as fine,
    ):
        state = coarse.at_rest() + coarse.enclosure.site_regions[:, None, None]
        guess = nodal.by_node(fine, carried(coarse, state, fine.part))[:, 0, 0]
        sides = fine.part.geometry[..., 0] - 0.1 * fine.part.geometry[..., 1] ** 2
        right = sides.mean(axis=1) > 0.51
        assert np.ptp(guess[fine.part.cells[right]]) < 1e-9
        assert np.ptp(guess[fine.part.cells[~right]]) < 1e-9
        assert np.ptp(guess) == pytest.approx(1)


def test_what_would_be_ambiguous_on_a_plate_is_refused(tmp_path):
    job, _ = two_lanes()
    with pytest.raises(hpcsolver.InputError, match=r"\(0.3, 0.25\) is on a wall of no thickness"):
        solve(tmp_path, **job | {"monitor": {"p": point("p", 0.3, 0.25)}})
    grid = with_group(SQUARE, lambda x, y: y == 0.25)
    line = np.flatnonzero(grid.points[:, 0] == 0.5)[::2]
    grid.boundaries["section"] = line[[[1, 0], [1, 2], [2, 3], [3, 4]]]
    with pytest.raises(hpcsolver.InputError, match=r"changes sides at \(0.5, 0.25\)"):
        solve(tmp_path, **job | {"grid": grid, "monitor": {"Q": integral("u_x * n_x", "section")}})
