"""Meshes of several separate regions, each of which has a pressure level of its own."""

import meshing
import numpy as np
import pytest
from divided import NEWTONIAN, channel_and_tanks, joined, last
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from small_jobs import ENTRY, OUTFLOW, PERIODIC, SYMMETRY, WALL, point, solve

import hpcsolver
from hpcsolver.mesh.regions import connected


def test_connected_pieces_are_scipys():
    one, other = np.random.default_rng(1).integers(500, size=(2, 300))
    graph = sparse.coo_matrix((np.ones(300), (one, other)), (500, 500))
    assert (connected(500, one, other) == connected_components(graph, directed=False)[1]).all()


def test_two_cavities(tmp_path, capfd):
    """Stokes flow is reversible, so the pressure is odd about the middle of each."""
    halves = [meshing.rectangle(2, 4, x) for x in [(0, 0.5), (1, 0.5), (2, 2.5), (3, 2.5)]]
    grid = joined(*(half.named(top="lid", left="wall", bottom="wall") for half in halves))
    result = solve(
        tmp_path,
        grid,
        fluid=NEWTONIAN,
        boundary={"lid": WALL | {"velocity": ["sin(pi * x)^2", 0]}, "wall": WALL},
        monitor={"left": point("p", 0.5, 0.5), "right": point("p", 2.5, 0.5)},
    )
    assert last(result) == pytest.approx({"left": 0, "right": 0}, abs=1e-6)
    assert "2 separate regions: 2 closed" in capfd.readouterr().out


@pytest.mark.parametrize("preset", ["auto", "direct", "split", "multigrid", "asm-ilut"])
def test_open_and_closed_regions_and_one_that_touches_at_a_vertex(tmp_path, preset):
    job, expected = channel_and_tanks()
    result = solve(tmp_path, mesh={"refine": 2}, solver={"preset": preset}, **job)
    assert last(result) == pytest.approx(expected, rel=1e-6)


def test_regions_in_time(tmp_path):
    job, expected = channel_and_tanks()
    result = solve(tmp_path, time={"step": 1, "end": 2}, **job)
    assert last(result) == pytest.approx(expected | {"t": 2}, rel=1e-6)


def test_cubes_that_touch_along_an_edge(tmp_path):
    grid = joined(meshing.box(), meshing.box(x=(1, 2), y=(1, 2)))
    result = solve(
        tmp_path,
        grid,
        fluid=NEWTONIAN | {"body_force": [0, -2, 0]},
        boundary=dict.fromkeys(grid.boundaries, WALL),
        monitor={"lower": point("p", 0.9, 0.9, 0.5), "upper": point("p", 1.1, 1.1, 0.5)},
    )
    assert last(result) == pytest.approx({"lower": -0.8, "upper": 0.8}, rel=1e-6)


def test_regions_that_periodic_boundaries_join_are_one(tmp_path):
    """They are one tank of length 2, whose middle is at the periodic boundary."""
    first = meshing.rectangle(2, 2).named(right="top")
    second = meshing.rectangle(2, 2, x=(3, 4)).named(left="top")
    result = solve(
        tmp_path,
        joined(first, second),
        fluid=NEWTONIAN | {"body_force": [1, 0]},
        boundary=PERIODIC | {"top": WALL, "bottom": WALL},
        monitor={"first": point("p", 1, 0.5), "second": point("p", 3, 0.5)},
    )
    assert last(result) == pytest.approx({"first": 1, "second": -1}, rel=1e-6)


def test_each_region_spreads_its_own_small_imbalance(tmp_path):
    """u = (1 ± x / 2000, 0) expands evenly in one region and shrinks in the other, with p = 0."""
    grid = joined(meshing.rectangle(), meshing.rectangle(x=(2, 3)))
    velocity = ["1 + abs(x - 1.5) / 2000", 0]
    result = solve(
        tmp_path,
        grid,
        fluid=NEWTONIAN,
        boundary=dict.fromkeys(grid.boundaries, WALL | {"velocity": velocity}),
    )
    assert result.field("p") == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("exit", [OUTFLOW, {"type": "inflow", "mean_velocity": -1}])
def test_an_inflow_whose_way_out_is_in_another_region_is_refused(tmp_path, exit):
    fed = meshing.rectangle(x=(2, 3)).named(right="top")
    drained = meshing.rectangle().named(left="top")
    boundary = {"left": ENTRY, "right": exit, "top": WALL, "bottom": WALL}
    words = r"region that holds \((2.*'left'.*inflow|0.*'right'.*outflow) of 1,"
    with pytest.raises(hpcsolver.InputError, match=words):
        solve(tmp_path, joined(fed, drained), fluid=NEWTONIAN, boundary=boundary)


@pytest.mark.parametrize(
    ("ends", "slides"), [(PERIODIC, True), ({"left": SYMMETRY, "right": OUTFLOW}, False)]
)
def test_a_region_that_is_free_to_slide_draws_a_warning(tmp_path, capfd, ends, slides):
    tank = meshing.rectangle().named(left="tank", right="tank", top="tank", bottom="tank")
    boundary = ends | {"tank": WALL, "top": SYMMETRY, "bottom": SYMMETRY}
    solve(tmp_path, joined(tank, meshing.rectangle(x=(2, 3))), fluid=NEWTONIAN, boundary=boundary)
    assert ("no wall holds the region round (2." in capfd.readouterr().out) == slides
