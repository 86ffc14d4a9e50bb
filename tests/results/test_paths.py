"""Particles' paths and times of residence, against closed forms."""

from pathlib import Path

import meshing
import numpy as np
import pytest
from small_jobs import ENTRY, OUTFLOW, SYMMETRY, WALL, duct, fluid, solve

import hpcsolver

STORED = Path(__file__).parents[1]
PLUG = {"right": OUTFLOW, "bottom": SYMMETRY, "top": SYMMETRY}


def bent(points):
    """Curves the cells of a 4 × 1 rectangle, and keeps its outline."""
    x, y = points.T
    return points + 0.1 * (np.sin(np.pi * x / 2) * np.sin(np.pi * y))[:, None]


@pytest.fixture(scope="module")
def pipe(tmp_path_factory):
    """20 mm long and 2 mm across, at a mean speed of 10 mm/s."""
    grid, inlet = meshing.rectangle(4, 3, x=(0, 20)), ENTRY | {"mean_velocity": 0.01}
    mesh = {"axisymmetric": True, "scale": 0.001}
    return solve(tmp_path_factory.mktemp("pipe"), grid, mesh, fluid=fluid(), boundary=duct(inlet))


def test_the_times_in_a_pipe_and_their_spread(pipe, cli, tmp_path):
    done = cli("paths", pipe.directory, "--from", "Left", "--count", 1000, "-o", tmp_path / "a.csv")
    assert done.returncode == 0 and "100.00% of the flow has left by right" in done.stdout
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    time, weight = table["time"], table["weight"]
    assert len(time) == 1000 and time.max() > 200
    assert time == pytest.approx(1 / (1 - (table["y"] / 0.001) ** 2), rel=1e-4)
    assert table["end_y"] == pytest.approx(table["y"], abs=1e-8)
    assert weight @ time == pytest.approx(2, rel=1e-3)
    for t in (1.5, 2, 4, 10, 20):
        assert weight[time < t].sum() == pytest.approx(1 - 1 / t**2, abs=2e-3)


def test_those_that_have_not_left_have_no_time(pipe, cli):
    table = pipe.paths("left", 400, max_time=2)
    inside = np.isnan(table["time"])
    assert table["weight"][inside].sum() == pytest.approx(0.25, abs=0.01)
    assert (table["left_by_right"] == ~inside).all() and (table["followed"][inside] == 2).all()
    speeds = 0.02 * (1 - (table["y"][inside] / 0.001) ** 2)
    assert table["end_x"][inside] == pytest.approx(2 * speeds, rel=1e-4)
    done = cli("paths", pipe.directory, "--from", "left", "--max-time", 2)
    assert "is at least" in done.stderr and "have not left after 2" in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--from", "right"], "no fluid enters by right. The inflows are: left."),
        (["--from", "top"], "no fluid enters by top"),
        (["--from", "lef"], "Did you mean 'left'?"),
        (["--from", "left", "--count", 0], "Give 1 to 1,000,000"),
        (["--from", "left", "--count", 10**9], "Give 1 to 1,000,000"),
        (["--from", "left", "--max-time", "nan"], "must be above 0"),
        (["--from", "left", "--value", 3], "holds no fields at"),
    ],
)
def test_bad_input_is_refused(pipe, cli, words, message):
    done = cli("paths", pipe.directory, *words)
    assert done.returncode == 2 and message in done.stderr


@pytest.mark.parametrize("order", [2, 4])
def test_curved_cells_of_any_order(tmp_path, order):
    grid = meshing.rectangle(16 // order, 8 // order, x=(0, 4)).mapped(bent)
    table = solve(tmp_path, grid, {"order": order}, fluid=fluid(), boundary=duct()).paths(
        "left", 10
    )
    assert table["time"] == pytest.approx(4 / 1.5 / (1 - table["y"] ** 2), rel=0.005)


def test_none_sticks_to_the_walls_of_a_coarse_duct_that_narrows(tmp_path, monkeypatch):
    """Its volume is 2.25, and 1 flows through it. Its back and front are joined, and slanted."""
    monkeypatch.setattr("hpcsolver.results.paths.fluxes.MOST_GROUPS", 7)  # as on a large mesh

    def narrowed(points):
        x, y, z = points.T
        return np.column_stack([x, y * (1 - x / 6), z + 0.3 * x])

    grid = meshing.box(4, 2, 2, x=(0, 3)).mapped(narrowed)
    for sides in (
        {"back": WALL, "front": WALL},
        {"back": {"type": "periodic", "partner": "front"}},
    ):
        result = solve(tmp_path, grid, fluid=fluid(), boundary=duct() | sides)
        table = result.paths("left", 2000)
        assert table["weight"] @ table["time"] == pytest.approx(2.25, rel=0.01)
    assert np.ptp(table["end_z"] - table["z"]) > 0.8  # most have passed through the back


def test_a_release_s_periodic_shear_flow_carries_them_round():
    result = hpcsolver.open_result(STORED / "format-1/sweep")
    with pytest.raises(hpcsolver.InputError, match="no path would end"):
        result.paths("left")
    table, length = result.paths("left", 20, max_time=7.3), np.ptp(result.points[:, 0])
    assert table["end_x"] == pytest.approx(7.3 * table["y"] % length, abs=1e-6)
    assert np.isnan(table["time"]).all()


def test_in_time_they_start_with_a_frame_and_may_outlast_the_run(tmp_path):
    """A plug at the speed t has gone (t² - t₀²) / 2."""
    result = solve(
        tmp_path, meshing.rectangle(4, 2, x=(0, 4)).mapped(bent), fluid=fluid(),
        boundary=PLUG | {"left": {"type": "inflow", "velocity": ["t", 0]}},
        time={"step": 0.5, "end": 3.5},
    )  # fmt: skip
    for value, start in [(None, 0.5), (1.5, 1.5)]:
        found = result.paths("left", 9, value)["time"]
        assert found == pytest.approx(np.sqrt(start**2 + 8) - start, rel=1e-4)
    late = result.paths("left", 9, 3)
    assert np.isnan(late["time"]).all() and late["end_x"] == pytest.approx(1.625, rel=1e-4)
    assert result.paths("left", 9, 1, 0.7)["end_x"] == pytest.approx(0.945, rel=1e-4)


def test_they_rise_in_a_tank_whose_mesh_stretches_and_is_replaced():
    result = hpcsolver.open_result(STORED / "format-2/filling")
    assert len({frame.mesh_hash for frame in map(result.frame, result.values)}) > 1
    for time in (1.5, 4):
        table = result.paths("bottom", 7, max_time=time)
        assert table["end_y"] == pytest.approx(time, rel=1e-4)
        assert table["end_x"] == pytest.approx(table["x"], abs=1e-4)


def test_a_porous_wall_is_an_exit(tmp_path):
    """u = (2 - x, y) is a Stokes flow, in which y grows as eᵗ, and 2 - x falls so."""
    moving = {"type": "wall", "velocity": ["2 - x", "y"]}
    sides = {"left": moving, "right": moving, "top": moving, "bottom": SYMMETRY}
    table = solve(tmp_path, meshing.rectangle(3, 3), fluid=fluid(), boundary=sides).paths(
        "left", 50
    )
    assert table["time"] == pytest.approx(np.minimum(np.log(2), -np.log(table["y"])), rel=1e-5)
    assert table["weight"] @ table["left_by_top"] == pytest.approx(0.5, abs=0.021)


def test_a_spiral_passes_through_turned_boundaries_and_so_does_the_age(tmp_path):
    """With u = (1, 3) / r in polar coordinates, r² = 1 + 2t and the angle grows by 3 log r."""
    spiral = {"velocity": ["(x - 3 * y) / (x^2 + y^2)", "(y + 3 * x) / (x^2 + y^2)"]}
    sides = {"inner": {"type": "inflow"} | spiral, "outer": WALL | spiral}
    sides["start"] = {"type": "periodic", "partner": "end"}
    result = solve(tmp_path, meshing.sector(6, 12), fluid=fluid(), boundary=sides, age={})
    table = result.paths("inner", 20)
    turned = np.arctan2(table["end_y"], table["end_x"]) - np.arctan2(table["y"], table["x"])
    assert table["time"] == pytest.approx(1.5, rel=1e-3)
    assert turned % (np.pi / 2) == pytest.approx(3 * np.log(2) - np.pi / 2, abs=2e-3)
    exact = ((result.points**2).sum(1) - 1) / 2
    inside = exact > 0.15  # beyond the first cells, which mix what enters
    assert result.field("age")[inside] == pytest.approx(exact[inside], abs=3e-3)
