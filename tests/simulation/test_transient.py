"""Flow in time, against exact solutions."""

import runpy
from pathlib import Path

import meshing
import numpy as np
import pytest
from scipy.linalg import expm
from small_jobs import PERIODIC, SYMMETRY, WALL, duct, fluid, force, mode, point, solve, throat

import hpcsolver
from hpcsolver.nonlinear.newton import Failure, Newton
from hpcsolver.runtime.installation import shipped

SERIES = runpy.run_path(Path(__file__).parents[2] / "benchmarks/accuracy/waters_king.py")
SQUARE = meshing.rectangle(2, 2)
BOX = dict.fromkeys(["left", "right", "bottom", "top"], WALL)


def couette(speed):
    return PERIODIC | {"bottom": WALL, "top": {"type": "wall", "velocity": [speed, 0]}}


def test_start_up_of_channel_flow(tmp_path):
    series = SERIES["centre_velocity"]
    assert series([0.2, 1, 10]) == pytest.approx([0.599999, 2.466194, 1.503874], abs=1e-6)
    changes = {"time.end": 1.3, "time.step": 0.04, "output.fields_interval": 1}
    result = hpcsolver.run(shipped("jobs") / "start-up" / "job.toml", tmp_path, overrides=changes)
    t = result.monitors["t"]
    assert (len(t), t[-1]) == (33, 1.3)
    assert result.monitors["centre_velocity"] == pytest.approx(series(t), abs=1e-3)
    assert np.mean([step["newton_iterations"] for step in result.summary["steps"]]) <= 3


def test_third_order_for_an_elastic_wave_carried_by_a_stream(tmp_path):
    # u = (a sin(y - t), 1) and T_xy = b cos(y - t), with a' = -a/2 - b and b' = a/2 - b.
    a, b = expm(1.6 * np.array([[-0.5, -1], [0.5, -1]]))[:, 0]
    grid = meshing.rectangle(1, 80, x=(0, 0.1), y=(0, 2 * np.pi))
    errors = []
    for step in (0.4, 0.2):
        result = solve(
            tmp_path,
            grid,
            fluid=fluid(mode(), density=1),
            boundary=PERIODIC | {"bottom": {"type": "periodic", "partner": "top"}},
            initial={"velocity": ["sin(y)", 1]},
            time={"step": step, "end": 1.6},
        )
        phase = result.points[:, 1] - 1.6
        misses = result.field("u_x") - a * np.sin(phase), result.field("T_xy") - b * np.cos(phase)
        errors.append(np.abs(misses).max(axis=1))
    assert np.log2(errors[0] / errors[1]).min() >= 2.7


def test_force_on_a_wall_that_accelerates_the_fluid(tmp_path):
    # The exact flow is u = t y + y³/6, as ∂u/∂t = ∂²u/∂y².
    result = solve(
        tmp_path,
        meshing.rectangle(1, 8, x=(0, 0.2)),
        fluid=fluid(density=1, solvent_viscosity=1),
        boundary=couette("t + 1/6"),
        initial={"velocity": ["y^3 / 6", 0]},
        time={"step": 0.3, "end": 1},
        monitor={"top": force("top", scale=5), "bottom": force("bottom", scale=5)},
    )
    t = result.monitors["t"]
    assert t == pytest.approx([0.3, 0.6, 0.9, 1])
    assert result.monitors["top"] == pytest.approx(-t - 0.5, abs=1e-4)
    assert result.monitors["bottom"] == pytest.approx(t, abs=1e-4)


def test_steps_adapt_to_an_impulsive_start(tmp_path):
    result = solve(
        tmp_path,
        SQUARE,
        fluid=fluid(mode()),
        boundary=couette(2),
        time={"step": 1, "end": 12, "tolerance": 1e-2, "max_step": 4},
        monitor={"drag": force("bottom"), "N1": point("T_xx", 0.3, 0.3)},
    )
    t = result.monitors["t"]
    assert t[-1] == 12
    assert np.diff(t).max() > 10 * t[0]
    assert result.monitors["drag"] == pytest.approx(2 - np.exp(-t), abs=2e-3)
    assert result.monitors["N1"] == pytest.approx(4 * (1 - (1 + t) * np.exp(-t)), abs=1e-2)


def test_a_steady_state_relaxes_when_the_wall_stops(tmp_path):
    steady = solve(tmp_path, SQUARE, fluid=fluid(mode()), boundary=couette(2))
    assert steady.field("T_xy") == pytest.approx(1)
    result = solve(
        tmp_path,
        meshing.rectangle(3, 1),
        fluid=fluid(mode()),
        boundary=couette(0),
        initial={"from": str(tmp_path / "run0"), "stress": {"yy": 0.25}},
        time={"step": 0.1, "end": 0.5},
    )
    for name, start in {"T_xx": 4, "T_xy": 1, "T_yy": 0.25}.items():
        assert result.field(name) == pytest.approx(start * np.exp(-0.5), rel=1e-4)


def test_a_closed_tank_has_zero_mean_pressure_and_carries_the_weight(tmp_path):
    result = solve(
        tmp_path,
        SQUARE,
        fluid=fluid(density=1, body_force=[0, "-4 * t"]),
        boundary=BOX,
        time={"step": 0.5, "end": 1},
        monitor={"floor": force("bottom", "y"), "all": force(list(BOX), "y")},
    )
    assert result.field("p") == pytest.approx(2 - 4 * result.points[:, 1], abs=1e-7)
    assert result.monitors["floor"] == pytest.approx([-1, -2])
    assert result.monitors["all"] == pytest.approx([-2, -4])


def test_a_long_run_settles_on_the_steady_force(tmp_path):
    job = {"grid": throat(), "fluid": fluid(mode(relaxation_time=0.3)), "boundary": duct()}
    job["monitor"] = {"drag": force("top")}
    steady = solve(tmp_path, **job).monitors["drag"][0]
    drags = solve(tmp_path, **job, time={"step": 0.25, "end": 6}).monitors["drag"]
    assert drags[0] != pytest.approx(steady, rel=1e-2)
    assert drags[-1] == pytest.approx(steady, rel=1e-6)


def test_without_advection_a_stream_carries_no_momentum(tmp_path):
    result = solve(
        tmp_path,
        meshing.rectangle(1, 16, x=(0, 0.4), y=(0, 2 * np.pi)),
        fluid=fluid(density=1, advection=False),
        boundary=PERIODIC | {"bottom": {"type": "periodic", "partner": "top"}},
        initial={"velocity": ["sin(y)", 1]},
        time={"step": 0.25, "end": 1},
    )
    assert result.field("u_x") == pytest.approx(
        np.exp(-0.5) * np.sin(result.points[:, 1]), abs=1e-3
    )


def test_a_slab_that_fails_by_chance_keeps_its_step_and_its_answer(tmp_path, monkeypatch):
    job = {"grid": SQUARE, "fluid": fluid(mode()), "boundary": couette("t^2")}
    job |= {"time": {"step": 0.5, "end": 1.5}, "monitor": {"drag": force("bottom")}}
    lucky, real, failures = solve(tmp_path, **job).monitors, Newton.solve, [Failure("by chance")]

    def unlucky(newton, equations, guesses, *more):
        if failures and guesses[0].shape[1] == 2 and np.abs(guesses[0]).max() > 0.2:
            return failures.pop()
        return real(newton, equations, guesses, *more)

    monkeypatch.setattr(Newton, "solve", unlucky)
    again = solve(tmp_path, **job).monitors
    assert not failures
    assert list(again["t"]) == [0.5, 1, 1.5]
    assert again["drag"] == pytest.approx(lucky["drag"], rel=1e-6)


def test_a_slab_that_fails_is_retried_with_a_shorter_step(tmp_path):
    job = {"grid": SQUARE, "fluid": fluid(mode()), "boundary": couette("4000 * t^16")}
    job |= {"solver": {"max_newton_iterations": 4}, "monitor": {"drag": force("bottom")}}
    t = solve(tmp_path, **job, time={"step": 0.5, "end": 1}).monitors["t"]
    assert len(t) > 2
    assert (t[0], t[-1]) == (0.5, 1)

    with pytest.raises(hpcsolver.ConvergenceError, match=r"slab after t = 0\.5 failed"):
        solve(tmp_path, **job, time={"step": 0.5, "end": 1, "min_step": 0.5})
    kept = hpcsolver.open_result(tmp_path / "run1")
    assert (kept.status, list(kept.monitors["t"])) == ("failed", [0.5])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time": {"step": 0, "end": 1}}, "time.step"),
        ({"parameters": {"a": 1}, "sweep": {"a": [1, 2]}}, "sweep"),
        ({"grid": SQUARE.mapped(lambda p: p * (1 + 0.1 * p[:, :1]))}, "left.*right"),
        ({"initial": {"stress": {"xy": "x"}}}, r"initial.stress: no positive definite.* at \("),
        (
            {"boundary": BOX | {"left": {"type": "inflow", "velocity": ["t * y * (1 - y)", 0]}}},
            "closed.*'left'.*net inflow",
        ),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, changes, words):
    job = {"grid": SQUARE, "fluid": fluid(mode()), "boundary": couette(1)}
    with pytest.raises(hpcsolver.InputError, match=words):
        solve(tmp_path, **(job | {"time": {"step": 0.1, "end": 1}} | changes))
    assert not (tmp_path / "run0").exists()


def test_a_melt_deforms_as_an_elastic_solid_on_slabs_far_shorter_than_its_memory(tmp_path):
    """Under a force f(t), a Maxwell fluid has the Newtonian velocity for the force f + λ df/dt."""

    def speeds(material, force, **tables):
        return solve(
            tmp_path,
            throat(),
            fluid=material | {"body_force": [force, 0]},
            boundary=PERIODIC | {"bottom": SYMMETRY, "top": WALL},
            monitor={"u": point("u_x", 0, 0)},
            **tables,
        ).monitors["u"]

    newtonian = speeds(fluid(solvent_viscosity=1), 1)[0]
    melt = fluid(mode(viscosity=1), solvent_viscosity=0)
    t = np.arange(1, 6) / 1000
    found = speeds(melt, "t^2", time={"step": t[0], "end": t[-1]})
    assert found == pytest.approx(newtonian * (t**2 + 2 * t), rel=0.02)
