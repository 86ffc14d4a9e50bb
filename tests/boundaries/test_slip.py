"""Walls that slip, and walls without friction, against closed forms."""

import meshing
import numpy as np
import pytest
from small_jobs import OUTFLOW, PERIODIC, SYMMETRY, WALL, duct, fluid, force, mode, point, solve

import hpcsolver

LAWS = {
    "linear": {"coefficient": 0.2},
    "power": {"coefficient": 0.1, "exponent": 2.5},
    "onset": {"coefficient": 0.5, "exponent": 1.5, "onset_stress": 1.2},
    "below the onset": {"coefficient": 0.5, "onset_stress": 3},
}


def sliding(law, stress):
    return law["coefficient"] * max(0, stress - law.get("onset_stress", 0)) ** law.get(
        "exponent", 1
    )


@pytest.mark.parametrize("axisymmetric", [False, True])
@pytest.mark.parametrize("name", LAWS)
def test_each_law_in_a_duct_with_a_wall_stress_of_two(tmp_path, name, axisymmetric):
    slip, drop = sliding(LAWS[name], 2), 2 * (1 + axisymmetric)
    mean = slip + 2 / (4 if axisymmetric else 3)
    for entry in ({"pressure": drop}, {"mean_velocity": mean}):
        result = solve(
            tmp_path,
            meshing.rectangle(3, 6),
            {"axisymmetric": axisymmetric},
            fluid=fluid(mode(relaxation_time=0.1)),
            boundary=duct({"type": "inflow"} | entry) | {"top": WALL | {"slip": LAWS[name]}},
            monitor={"slip": point("u_x", 0.5, 1), "drop": point("p", 0, 0), "force": force("top")},
        )
        found = [column[0] for column in result.monitors.values()]
        expected = [slip, drop, 2 * (2 * np.pi if axisymmetric else 1)]
        assert found == pytest.approx(expected, rel=1e-3, abs=2e-4)


def test_slip_on_a_moving_wall_in_time(tmp_path):
    """Creeping Couette flow with a slip length of 1/4 has the shear rate U / (1 + 1/4)."""
    top = WALL | {"velocity": ["5 * t", 0], "slip": {"coefficient": 0.25}}
    result = solve(
        tmp_path,
        meshing.rectangle(2, 2),
        fluid=fluid(solvent_viscosity=1),
        boundary=PERIODIC | {"bottom": WALL, "top": top},
        time={"step": 0.5, "end": 1},
        monitor={"speed": point("u_x", 0.3, 1), "force": force("top")},
    )
    assert result.monitors["speed"] == pytest.approx([2, 4], rel=1e-6)
    assert result.monitors["force"] == pytest.approx([-2, -4], rel=1e-6)


# Between the radii 1/2 and 1, with edges of uneven lengths.
RING = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Field[1] = MathEval; Field[1].F = "0.14 + 0.08 * x"; Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
inner() = Curve In BoundingBox{-0.6, -0.6, -1, 0.6, 0.6, 1};
outer() = Curve{:}; outer() -= inner();
Physical Curve("inner") = inner(); Physical Curve("outer") = outer();
Physical Surface("fluid") = {3};
"""


def in_ring(tmp_path, outer, **monitor):
    (tmp_path / "ring.geo").write_text(RING)
    job = {
        "mesh": {"file": tmp_path / "ring.geo"},
        "fluid": fluid(solvent_viscosity=1, density=1),
        "boundary": {"inner": WALL | {"velocity": ["-y", "x"]}, "outer": outer},
        "monitor": monitor,
    }
    return hpcsolver.run(job, tmp_path / "out")


def test_a_rigid_body_inside_a_frictionless_circle_dissipates_and_leaks_nothing(tmp_path):
    result = in_ring(
        tmp_path,
        {"type": "slip"},
        power={"type": "integral", "expression": "shear_rate^2"},
        leak={"type": "integral", "boundary": "outer", "expression": "u_x * n_x + u_y * n_y"},
    )
    x, y = result.points.T
    assert np.hypot(result.field("u_x") + y, result.field("u_y") - x).max() < 1e-4
    assert result.monitors["power"] < 1e-6  # it would be 4.2 if the fluid stuck
    assert abs(result.monitors["leak"]) < 1e-12


def test_slip_on_a_curved_wall(tmp_path):
    """u = A r + B / r, with A + 4 B = 1 and A + B = 2 c B. The torque is 4 π B."""
    outer = WALL | {"slip": {"coefficient": 0.3}}
    result = in_ring(tmp_path, outer, torque={"type": "torque", "boundary": "outer"})
    assert result.monitors["torque"] == pytest.approx([4 * np.pi / 3.6], rel=1e-3)


@pytest.mark.parametrize("name", ["linear", "onset"])
def test_a_developed_inflow_slips_in_three_dimensions(tmp_path, name):
    slip = sliding(LAWS[name], 2)
    result = solve(
        tmp_path,
        meshing.box(2, 2, 2),
        fluid=fluid(solvent_viscosity=1),
        boundary={
            "left": {"type": "inflow", "mean_velocity": slip + 2 / 3},
            "right": OUTFLOW,
            "top": WALL | {"slip": LAWS[name]},
            "bottom": SYMMETRY,
            "back": {"type": "slip"},
            "front": SYMMETRY,
        },
    )
    x, y, _ = result.points.T
    assert result.field("u_x") == pytest.approx(slip + 1 - y**2, abs=1e-4)
    assert result.field("p") == pytest.approx(2 - 2 * x, abs=2e-3)


SLIPPING = WALL | {"slip": {"coefficient": 1}}
FED = {"type": "inflow", "flow_rate": 1}


def outward(boundary):
    return {"type": "integral", "boundary": boundary, "expression": "u_x * n_x + u_y * n_y"}


def waisted(points):
    """Slant the top by 45°, down to a sharp corner and up again."""
    points = points.copy()
    points[:, 1] *= 0.5 + abs(points[:, 0] - 0.5)
    return points


@pytest.mark.parametrize(
    ("ends", "top", "leaving"),
    [
        ({"left": FED}, SLIPPING, 1),
        ({"left": {"type": "inflow", "velocity": [1, 0]}}, {"type": "slip"}, 1),
        ({"left": FED}, SLIPPING | {"velocity": [0, 0.25]}, 0.75),
        ({"left": OUTFLOW, "right": OUTFLOW | {"normal_velocity": 1}}, SLIPPING, 1),
        ({"left": WALL | {"velocity": [1, 0]}}, SLIPPING, 1),
    ],
)
def test_nothing_leaks_where_a_sliding_wall_meets_a_given_velocity(tmp_path, ends, top, leaving):
    result = solve(
        tmp_path,
        meshing.rectangle(4, 3).mapped(waisted),
        fluid=fluid(solvent_viscosity=1),
        boundary=duct() | ends | {"top": top},
        monitor={name: outward(name) for name in ("left", "right")},
    )
    assert [*result.monitors["left"], *result.monitors["right"]] == pytest.approx([-1, leaving])
    if leaving == 1:  # what slides round the corner does not count as entering and leaving
        (balance,) = result.summary["balances"]
        assert [balance["inflow"], balance["outflow"]] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    "ends",
    [
        {"left": FED},
        {"left": {"type": "inflow", "velocity": [1, 0]}},
        {"left": OUTFLOW, "right": OUTFLOW | {"normal_velocity": 2}},
        {"left": SLIPPING | {"velocity": [1, 0]}},
    ],
)
def test_nothing_leaks_through_a_symmetry_plane_that_is_cut_at_a_slant(tmp_path, ends):
    result = solve(
        tmp_path,
        meshing.rectangle(4, 3).mapped(lambda xy: xy * (1 - np.outer(xy[:, 0], [0, 0.5]))),
        fluid=fluid(solvent_viscosity=1),
        boundary=duct() | {"top": SYMMETRY, "bottom": SYMMETRY} | ends,
        monitor={name: outward(name) for name in ("left", "right")},
    )
    assert [*result.monitors["left"], *result.monitors["right"]] == pytest.approx([-1, 1])


@pytest.mark.parametrize("blade", [{"type": "slip"}, SLIPPING])
def test_nothing_leaks_where_a_slipping_belt_passes_a_sliding_blade(tmp_path, blade):
    result = solve(
        tmp_path,
        meshing.rectangle(4, 3),
        fluid=fluid(solvent_viscosity=1),
        boundary=duct(blade) | {"bottom": SLIPPING | {"velocity": [1, 0]}},
        monitor={"right": outward("right")},
    )
    assert result.monitors["right"] == pytest.approx([0], abs=1e-9)


def test_nothing_leaks_round_an_inflow_in_three_dimensions(tmp_path):
    result = solve(
        tmp_path,
        meshing.box(2, 2, 2).mapped(waisted),
        fluid=fluid(solvent_viscosity=1),
        boundary=duct(FED) | {"top": SLIPPING, "back": SYMMETRY, "front": SYMMETRY},
        monitor={"right": outward("right")},
    )
    assert result.monitors["right"] == pytest.approx([1])


SLOT = """
Point(1) = {0, 0, 0, 0.4}; Point(2) = {1, 0, 0, 0.4}; Point(3) = {2, 0, 0, 0.4};
Point(4) = {3, 0, 0, 0.4}; Point(5) = {3, 1, 0, 0.4}; Point(6) = {0, 1, 0, 0.4};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6}; Plane Surface(1) = {1}; Physical Surface("fluid") = {1};
Physical Curve("slot") = {2}; Physical Curve("end") = {4}; Physical Curve("wall") = {1, 3, 5, 6};
"""


def slot_in(wall, folder, *measured):
    (folder / "slot.geo").write_text(SLOT)
    return {
        "mesh": {"file": folder / "slot.geo"},
        "fluid": fluid(solvent_viscosity=1),
        "boundary": {"slot": FED, "wall": wall, "end": OUTFLOW},
        "monitor": {name: outward(name) for name in measured},
    }


def test_an_inflow_that_is_flush_with_a_sliding_wall_carries_its_flow_rate(tmp_path):
    job = slot_in(SLIPPING, tmp_path, "slot", "end")
    found = hpcsolver.run(job, tmp_path / "out").monitors
    assert [*found["slot"], *found["end"]] == pytest.approx([-1, 1])


def test_a_slot_in_a_symmetry_plane_is_refused_unless_nothing_crosses_at_its_rim(tmp_path):
    job = slot_in(SYMMETRY, tmp_path, "end")
    with pytest.raises(hpcsolver.InputError, match=r"slot.*plane of the symmetry boundary 'wall'"):
        hpcsolver.run(job, tmp_path / "refused")
    job["boundary"]["slot"] = {"type": "inflow", "velocity": [0, "6 * (x - 1) * (2 - x)"]}
    assert hpcsolver.run(job, tmp_path / "out").monitors["end"] == pytest.approx([1])


def test_a_coefficient_of_zero_is_refused(tmp_path):
    boundary = duct() | {"top": WALL | {"slip": {"coefficient": 0}}}
    with pytest.raises(hpcsolver.InputError, match=r"top.slip.coefficient: .* above 0"):
        solve(tmp_path, meshing.rectangle(2, 2), fluid=fluid(), boundary=boundary)


@pytest.mark.parametrize("dim", [2, 3])
def test_each_of_two_sliding_walls_is_tight_in_their_corner(tmp_path, dim):
    grid = meshing.rectangle(3, 2) if dim == 2 else meshing.box(2, 2, 1)
    belt = SLIPPING | {"velocity": [1, 0, 0][:dim]}
    boundary = {name: {"type": "slip"} for name in grid.boundaries} | {"top": belt}
    monitor = {name: outward(name) for name in ("left", "right", "top", "bottom")}
    found = solve(tmp_path, grid, fluid=fluid(), boundary=boundary, monitor=monitor).monitors
    assert [found[name][0] for name in monitor] == pytest.approx([0] * 4, abs=1e-9)


def test_porous_sliding_walls_pass_a_uniform_flow_through_their_corners(tmp_path):
    grid = meshing.rectangle(2, 3)
    boundary = dict.fromkeys(grid.boundaries, SLIPPING | {"velocity": [1, 2]})
    found = solve(tmp_path, grid, fluid=fluid(), boundary=boundary).fields(["u_x", "u_y"])
    assert found["u_x"] == pytest.approx(1) and found["u_y"] == pytest.approx(2)
