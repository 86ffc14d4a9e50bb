"""The field `age`, against closed forms and the volume over the flow rate."""

import meshing
import numpy as np
import pytest
from small_jobs import ENTRY, OUTFLOW, SYMMETRY, WALL, duct, fluid, point, solve
from threads import cell_counts, thread

import hpcsolver

STAY = {"type": "mean", "boundary": "right", "expression": "age", "weight": "flow"}
PLUG = {"right": OUTFLOW, "bottom": SYMMETRY, "top": SYMMETRY}


def test_a_pipe_has_the_closed_form_up_to_ten_times_the_mean(tmp_path):
    """It is 4 mm long, and a = x / u. Its cells are thinner towards the wall."""
    radii = [*(1 - 0.87 ** np.arange(41)), 1]
    grid = meshing.rectangle(4, 41, x=(0, 4), y=(0, 41))
    grid = grid.mapped(lambda p: np.column_stack([p[:, 0], np.interp(p[:, 1], range(42), radii)]))
    result = solve(
        tmp_path, grid, {"axisymmetric": True, "scale": 0.001}, fluid=fluid(), age={},
        boundary=duct(ENTRY | {"mean_velocity": "U"}), parameters={"U": 0.002},
        monitor={"stay": STAY, "axis": point("age", 0.004, 0)}, sensitivity={"parameters": "U"},
    )  # fmt: skip
    r = np.linspace(0, 0.95**0.5, 200)
    found = result.sample(0.001 * np.column_stack([4 + 0 * r, r]), "age")["age"]
    assert found == pytest.approx(1 / (1 - r**2), rel=0.005)
    assert result.monitors["stay"] == pytest.approx([2], rel=1e-3)
    assert result.sensitivities["dstay/dU"] == pytest.approx([-1000], rel=1e-3)
    assert result.sensitivities["daxis/dU"] == pytest.approx([-500], rel=1e-3)
    assert not result.summary["warnings"]


def test_what_leaves_a_coarse_duct_is_as_old_as_its_volume_over_its_flow_rate(tmp_path):
    grid = meshing.box(4, 2, 2, x=(0, 3)).mapped(lambda p: p - [0, 1, 0] * p * p[:, :1] / 6)
    job = {"fluid": fluid(), "boundary": duct() | {"back": WALL, "front": WALL}}
    result = solve(tmp_path, grid, age={}, monitor={"stay": STAY}, **job)
    assert result.monitors["stay"] == pytest.approx([2.25], rel=2e-3)
    plain = solve(tmp_path, grid, **job)
    assert (result.field("p") == plain.field("p")).all()


def test_a_closed_vortex_and_monitors_without_a_limit_get_warnings(tmp_path):
    """The stream passes along the bottom of a deep pocket."""
    grid = meshing.rectangle(10, 20, y=(0, 2))
    sides = dict(grid.boundaries)
    for name in ("left", "right"):
        is_low = grid.points[sides[name], 1].mean(axis=1) < 0.4
        sides[name], sides["top"] = sides[name][is_low], [*sides["top"], *sides[name][~is_low]]
    monitors = {"stay": STAY, "oldest": {"type": "maximum", "expression": "age"}}
    grid = meshing.Grid(grid.points, grid.cells, sides)
    result = solve(tmp_path, grid, fluid=fluid(), boundary=duct(), age={}, monitor=monitors)
    warnings = " ".join(result.summary["warnings"])
    assert "The fluid stagnates" in warnings and "The monitor oldest reads the age" in warnings
    assert "The monitor stay" not in warnings
    x, age = result.points[:, 0], result.field("age")
    assert (age > 0.9 * x / result.field("u_x").max() - 1e-9).all()  # none beats the fastest


def test_a_sweep_may_start_at_rest(tmp_path):
    result = solve(
        tmp_path, meshing.rectangle(2, 2), fluid=fluid(), age={}, sweep={"U": [0, 4]},
        boundary=duct(ENTRY | {"mean_velocity": "U"}), monitor={"stay": STAY},
    )  # fmt: skip
    assert result.monitors["stay"] == pytest.approx([np.nan, 0.25], rel=1e-3, nan_ok=True)
    assert "No fluid enters at U = 0" in result.summary["warnings"][0]


def test_adapting_to_the_age_at_a_point(tmp_path):
    result = solve(
        tmp_path, meshing.rectangle(4, 3, x=(0, 3)), fluid=fluid(), boundary=duct(), age={},
        monitor={"late": point("age", 2.7, 0.8)}, adapt={"monitor": "late", "tolerance": 0.005},
    )  # fmt: skip
    assert result.summary["adaptation"][0]["outcome"] == "refined"
    assert result.monitors["late"] == pytest.approx([5], rel=0.005)


def test_a_plug_that_gathers_speed_in_time_and_through_a_checkpoint(tmp_path):
    """At the speed t, the fluid at x entered at √(t² - 2x). The rest was there from the start."""
    monitors = {"fresh": point("age", 0.3, 0.5), "old": point("age", 3.8, 0.5)}
    first = solve(
        tmp_path, meshing.rectangle(16, 1, x=(0, 4)), fluid=fluid(), monitor=monitors,
        boundary=PLUG | {"left": {"type": "inflow", "velocity": ["t", 0]}},
        time={"step": 0.1, "end": 1}, age={"initial": "x"},
    )  # fmt: skip
    folder = first.directory
    result = hpcsolver.run(folder / "job.toml", folder, overrides={"time.end": 2}, resume=True)
    t = result.monitors["t"]
    assert result.monitors["old"] == pytest.approx(3.8 - t**2 / 2 + t, rel=1e-3)
    assert result.monitors["fresh"][-1] == pytest.approx(2 - np.sqrt(3.4), rel=0.005)
    assert result.field("age", 0) == pytest.approx(result.points[:, 0])


def test_a_run_in_time_takes_up_a_steady_age_and_long_slabs_do_not_blur_it(tmp_path):
    """The speed doubles. What leaves at t has then spent 4 - 2t at the old speed."""
    job = {"fluid": fluid(), "age": {}, "monitor": {"stay": STAY}}
    grid, inflow = meshing.rectangle(16, 1, x=(0, 4)), {"type": "inflow", "velocity": [1, 0]}
    steady = solve(tmp_path, grid, boundary=PLUG | {"left": inflow}, **job)
    result = solve(
        tmp_path, grid, boundary=PLUG | {"left": inflow | {"velocity": [2, 0]}},
        time={"step": 1.2, "end": 3.6}, initial={"from": str(steady.directory)}, **job,
    )  # fmt: skip
    assert result.monitors["stay"] == pytest.approx([2.8, 2, 2], rel=0.015)


def test_the_fluid_takes_its_age_along_while_the_mesh_moves_and_is_replaced(tmp_path):
    """Nothing enters a thread, so any function of the age less t keeps its integral."""
    job = thread(2.5, fluid(solvent_viscosity=0.25), step=0.25) | {"age": {"initial": "x"}}
    job["monitor"] = {"squares": {"type": "mean", "expression": "(age - t)^2"}}
    result = solve(tmp_path, **job)
    x = (np.arange(1000) + 0.5) * 2 * np.pi / 1000
    exact = np.average(x**2, weights=(1 - 0.3 * np.cos(x / 2)) ** 2)
    assert len(set(cell_counts(result))) > 1
    assert result.monitors["squares"] == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary": dict.fromkeys(duct(), WALL)}, "age: the job has no inflow or outflow"),
        ({"age": {"initial": 1}}, "age.initial: a steady job has no start"),
        ({"age": {"initial": "x - 1"}, "time": {"step": 1, "end": 1}}, "it is negative"),
        ({"age": None, "monitor": {"stay": STAY}}, r"Add the table \[age\]"),
    ],
)
def test_what_has_no_age_is_refused(tmp_path, changes, message):
    job = {"fluid": fluid(), "boundary": duct(), "age": {}} | changes
    with pytest.raises(hpcsolver.InputError, match=message):
        solve(tmp_path, meshing.rectangle(2, 2), **job)
