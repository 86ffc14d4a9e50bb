"""The vorticity, the type of flow and the stream function, against closed forms."""

from pathlib import Path

import meshing
import numpy as np
import pytest
from small_jobs import OUTFLOW, WALL, duct, fluid, point, solve

import hpcsolver

NAMES = ["vorticity", "flow_type", "stream_function"]


def driven(grid, *velocity):
    return dict.fromkeys(grid.boundaries, WALL | {"velocity": [*velocity]})


@pytest.mark.parametrize("a", [1, 0.4, -1])
def test_from_extension_to_rotation(tmp_path, a):
    """u = (y, a x) has the type a."""
    grid = meshing.rectangle(2, 2)
    result = solve(
        tmp_path, grid, fluid=fluid(), boundary=driven(grid, "y", f"{a} * x"),
        monitor={name: point(name, 0.3, 0.8) for name in NAMES},
    )  # fmt: skip
    exact = [a - 1, a, (0.8**2 - a * 0.3**2) / 2]
    for found in (result.monitors, result.sample([0.3, 0.8], NAMES)):
        assert [found[name][0] for name in NAMES] == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("order", [2, 3])
def test_a_pipe_is_shear_up_to_its_axis(tmp_path, order):
    mesh = {"axisymmetric": True, "order": order}
    result = solve(tmp_path, meshing.rectangle(2, 3), mesh, fluid=fluid(), boundary=duct())
    r = result.points[:, 1]
    for found, exact in zip(result.fields(NAMES).values(), [4 * r, 0 * r, r**2 - r**4 / 2]):
        assert found == pytest.approx(exact, abs=1e-4)


def test_the_vortex_of_a_driven_cavity(tmp_path):
    """Its ψ is -0.10008 in Stokes flow. The lid is slowed in the corners' cells."""
    grid = meshing.rectangle(12, 12).mapped(lambda p: p - 0.9 * np.sin(2 * np.pi * p) / (2 * np.pi))
    walls = dict.fromkeys(grid.boundaries, WALL) | {"top": WALL | {"velocity": [1, 0]}}
    least = {"type": "minimum", "expression": "stream_function"}
    result = solve(tmp_path, grid, fluid=fluid(), boundary=walls, monitor={"least": least})
    assert result.monitors["least"] == pytest.approx([-0.10008], rel=0.005)
    assert abs(result.field("stream_function")[result.facets("top")]).max() < 1e-6


def test_3d_has_three_components_and_their_size(tmp_path):
    grid = meshing.box(2, 2, 2)
    job = {"fluid": fluid(), "boundary": driven(grid, "2 * z", "3 * x", "6 * y")}
    result = solve(tmp_path, grid, monitor={"size": point("vorticity", 0.3, 0.4, 0.5)}, **job)
    found = result.sample([0.3, 0.4, 0.5], [f"vorticity_{axis}" for axis in "xyz"])
    assert np.ravel([*found.values(), result.monitors["size"]]) == pytest.approx([6, 2, 3, 7])
    with pytest.raises(hpcsolver.InputError, match="a 3D flow has no stream_function"):
        solve(tmp_path, grid, monitor={"a": point("stream_function", 0, 0, 0)}, **job)


def test_a_source_in_a_hole_leaves_no_stream_function(tmp_path):
    ring = meshing.sector(2, 12, angles=(0, 2 * np.pi))
    same = np.unique(ring.points.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    joined = same[1][same[2].ravel()]
    rims = {name: joined[ring.boundaries[name]] for name in ("inner", "outer")}
    boundary = {"inner": {"type": "inflow", "velocity": ["x", "y"]}, "outer": OUTFLOW}
    result = solve(
        tmp_path, meshing.Grid(ring.points, joined[ring.cells], rims), fluid=fluid(),
        boundary=boundary,
    )  # fmt: skip
    with pytest.raises(hpcsolver.InputError, match="through a hole"):
        result.field("stream_function")


@pytest.mark.parametrize("release", [1, 2])
def test_the_releases_results_have_them(release):
    result = hpcsolver.open_result(Path(__file__).parents[1] / f"format-{release}/sweep")
    y = result.points[:, 1]
    for found, exact in zip(result.fields(NAMES).values(), [-1, 0, y**2 / 2]):
        assert found == pytest.approx(exact, abs=1e-6)


def test_a_parameter_keeps_a_name_that_is_now_a_fields(tmp_path):
    own = {"vorticity": 2, "Flow_Type": 3, "stream_function": 5, "age": 7}
    monitor = {"a": {"type": "mean", "expression": "vorticity * flow_type * stream_function * age"}}
    result = solve(
        tmp_path, meshing.rectangle(2, 2), fluid=fluid(), boundary=duct(),
        parameters=own, monitor=monitor, age={},
    )  # fmt: skip
    assert result.monitors["a"] == pytest.approx([210])
