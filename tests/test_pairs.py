"""A quick share of the jobs of benchmarks/pairs, and faulty solvers that its checks must catch."""

import random
import tomllib
from pathlib import Path

import pytest

import hpcsolver
from benchmarks.pairs import checks
from benchmarks.pairs.features import END
from benchmarks.pairs.jobs import Job
from benchmarks.pairs.plan import QUICK, Plan, all_pairs, tuples
from benchmarks.pairs.trial import FAULTS, try_jobs
from benchmarks.pairs.views import View

SEED, COUNT = 1, 24
# Any further feature would change every job of a draw, so these have a draw of their own.
FURTHER = {"control:none", "control:on", "solver:split-multigrid"}
CHANNEL = "left:periodic right:partner bottom:wall force:along inertia:none"


def test_the_first_jobs_hold_every_pair_of_features():
    assert set().union(*map(tuples, Plan(SEED).first(900))) == all_pairs()


def test_a_seed_gives_the_same_jobs_in_any_process(python):
    code = "from benchmarks.pairs.plan import *; print([*map(sorted, Plan(3).first(20))])"
    done = python("-c", code, cwd=Path(__file__).parents[1], env={"PYTHONHASHSEED": "7"})
    assert done.stdout.strip() == str([*map(sorted, Plan(3).first(20))])


def solved_without_fault(folder, drawn):
    jobs = (Job(SEED, n, features, folder / str(n)) for n, features in enumerate(drawn, 1))
    outcomes = [*try_jobs(jobs)]
    faults = [str(outcome) for outcome in outcomes if outcome.ending in FAULTS]
    assert not faults, "\n".join(faults)
    return [outcome.job.features for outcome in outcomes if outcome.ending == "solved"]


@pytest.mark.timeout(600)
def test_a_quick_share_is_solved_and_breaks_no_invariant(tmp_path, comm):
    drawn = Plan(SEED, [name for name in QUICK if name not in FURTHER]).first(COUNT)
    assert len(solved_without_fault(tmp_path, drawn)) >= 0.9 * COUNT


def test_the_further_features_break_none(tmp_path, comm):
    assert set().union(*solved_without_fault(tmp_path, Plan(SEED, QUICK).first(7))) >= FURTHER


def plain(folder, features):
    return Job(SEED, 0, Plan(SEED).plain(features.split()), folder / "job")


def test_a_flow_that_nothing_drives_is_smoothed_alike_in_any_unit_of_time(tmp_path, comm):
    recoil = "left:wall right:wall solvent:power-law polymer:oldroyd-b course:steps start:stress"
    job = plain(tmp_path, recoil)
    slow = job.solve("slow", View(units=(1, 1e4, 1, 1)))
    checks.require_same(job, slow, checks.solved(job))


SHUT = "left:wall right:wall top:stick-slip"


@pytest.mark.parametrize(
    "features",
    [
        f"{SHUT} polymer:saramito force:along",
        "left:pressure right:symmetry polymer:saramito course:steps history:ramp start:stress",
        "left:wall right:tense-surface top:partner bottom:periodic shape:baffle solvent:none "
        "polymer:oldroyd-b inertia:none course:steps",
    ],
)
def test_a_fluid_whose_pressure_bears_its_load_is_solved(tmp_path, comm, features):
    (outcome,) = try_jobs([plain(tmp_path, features)])
    assert outcome.ending == "solved", outcome


def test_a_mode_that_only_warms_starts_a_run_alike_in_any_units(tmp_path, comm):
    job = plain(tmp_path, "inertia:full heat:held course:steps start:mode")
    checks.require_same(job, job.solve("other", View(units=(1, 1e-4, 1, 1.8))), checks.solved(job))


def test_a_very_short_slab_does_not_swell_the_fluid(tmp_path, comm):
    job = plain(tmp_path, "left:wall right:wall top:surface force:along space:annulus course:steps")
    found = job.solve("job", changes={"time": {"stops": [0.15002]}}).monitors
    assert abs(found["out of top"]).max() < 2e-3 * found["volume"][0] / END


def test_the_work_of_a_porous_wall_is_its_force_times_its_speed(tmp_path, comm):
    job = plain(tmp_path, "left:outflow top:moving-wall shape:bulge inertia:none")
    force = {"type": "force", "boundary": "top", "component": "x"}
    found = job.solve("job", changes={"monitor": {"drag_x": force}})
    assert found.summary["balances"][0]["work"] == pytest.approx(-0.5 * found.monitors["drag_x"][0])


def test_a_mesh_that_cannot_grow_within_its_limit_is_not_called_divergent(tmp_path, comm):
    job = plain(
        tmp_path, "space:duct left:pressure right:drawn top:partner bottom:periodic adapt:on"
    )
    rounds = job.solve("job", changes={"adapt": {"max_unknowns": 600}}).summary["adaptation"]
    assert rounds[-1]["cells"] == rounds[-2]["cells"] and "max_unknowns" in rounds[-1]["remark"]


def test_a_shift_that_changes_nothing_is_differentiated_without_overflow(tmp_path, comm):
    """In plug flow, ever longer steps in c are tried, and the shift goes as exp(-c²)."""
    job = plain(tmp_path, "top:moving-wall polymer:oldroyd-b shift:exponential sensitivity:on")
    found = checks.solved(job).derivatives
    assert [*found["denergy/dU"], *found["denergy/dc"]] == pytest.approx([1, 0], abs=1e-6)


def test_a_gel_is_tightened_along_the_same_path_by_any_solver(tmp_path, comm):
    """The path decides which solution is found, where a coarse mesh has several."""
    job = plain(tmp_path, "left:pressure right:wall bottom:wall polymer:saramito force:varying")
    runs = (job.solve(name, changes={"solver": {"preset": name}}) for name in ("direct", "auto"))
    exact, found = (run.summary["steps"][-1]["residuals"][-8:] for run in runs)
    assert found == pytest.approx(exact, rel=0.01, abs=1e-5)  # where each solve stops


def test_a_flow_that_goes_on_after_a_pulse_is_judged_by_its_own_power(tmp_path, comm):
    job = plain(tmp_path, "left:profile polymer:oldroyd-b course:steps history:pulse")
    *earlier, last = checks.solved(job).summary["balances"]
    assert last["dissipated"] < max(row["dissipated"] for row in earlier) / 3
    misfit = abs(last["work"] - last["stress_power"] - last["kinetic"])
    power = last["dissipated"] + abs(last["stored"]) + abs(last["kinetic"])
    assert last["power_error"] == pytest.approx(misfit / power)


@pytest.mark.parametrize("top", ["symmetry", "wall"])
def test_a_swirl_that_no_wall_holds_is_named_as_the_cause(tmp_path, comm, top):
    creeping = "space:swirling-pipe left:slip polymer:oldroyd-b inertia:none force:along"
    job = plain(tmp_path, f"{creeping} top:{top} stability:search")
    (outcome,) = try_jobs([job])
    warnings = str(hpcsolver.open_result(job.folder / "job").summary["warnings"])
    assert ("or a spin" in warnings) == (top != "wall")
    assert ("a wall holds the fluid" in outcome.message) == (top != "wall")
    assert "max_solves" not in outcome.message


def test_a_wall_sticks_for_the_modes_of_a_fluid_at_rest(tmp_path, comm):
    """Half a channel's slowest wave decays at ν (π/2)²."""
    job = plain(tmp_path, "left:periodic right:partner top:stick-slip stability:search")
    for view in (View(), View(units=(1, 1e4, 1, 1))):
        assert job.solve("job", view).eigenvalues[0] == pytest.approx(-0.3 * 2.4674, rel=2e-3)


def test_a_swirl_with_no_solvent_is_the_same_when_it_outruns_its_waves(tmp_path, comm):
    pipe = "space:swirling-pipe left:periodic right:partner top:moving-wall force:along"
    job = plain(tmp_path, f"{pipe} solvent:none polymer:xpp course:steps")
    still, fast = (job.solve(f"at{u}", View(speed=u), {"mesh": {"refine": 2}}) for u in (0, 4))
    assert fast.monitors["torque_x"] == pytest.approx(still.monitors["torque_x"], rel=0.05)


def test_an_earlier_flow_is_taken_over_alike_along_a_turned_baffle(tmp_path, comm):
    features = "space:swirling-annulus shape:baffle cells:quartic left:relaxed-plug top:outflow"
    job = plain(tmp_path, f"{features} polymer:rolie-poly inertia:none course:steps start:earlier")
    checks.turned_mesh(job, checks.solved(job), None)


def spoil(monkeypatch, fault):
    """Make hpcsolver.run misread its jobs. `fault` changes the tables and the arguments."""
    run = hpcsolver.run

    def faulty(path, output, **arguments):
        job = tomllib.loads(path.read_text(encoding="utf-8"))
        job["mesh"]["file"] = path.parent / job["mesh"]["file"]
        fault(job, arguments)
        return run(job, output, **arguments)

    monkeypatch.setattr(hpcsolver, "run", faulty)


def viscosity_with_a_unit(job, _):
    job["fluid"]["solvent_viscosity"] = f"({job['fluid']['solvent_viscosity']})^1.001"


def weak_force_along_x(job, _):
    job["fluid"]["body_force"][0] = f"0.999 * ({job['fluid']['body_force'][0]})"


def slow_walls(job, _):
    for wall in job["boundary"].values():
        if "velocity" in wall:
            wall["velocity"] = [f"0.9 * ({speed})" for speed in wall["velocity"]]


def forgotten_state(job, arguments):
    if arguments["resume"]:
        arguments |= {"resume": False, "overwrite": True}
        job["initial"]["velocity"] = [0, 0]


def frozen_parameter(job, _):
    job["fluid"]["solvent_viscosity"] = 0.6 * job["parameters"]["c"]


def leaking_wall(job, _):
    job["boundary"]["top"]["velocity"] = [0, 1e-4]


def heat_in_other_units(job, _):
    job["monitor"]["heating"]["scale"] = 1.001


def low_flow_rate(job, _):
    job["boundary"]["left"]["flow_rate"] = 0.4999


@pytest.mark.parametrize(
    ("check", "features", "fault"),
    [
        (checks.other_units, CHANNEL, viscosity_with_a_unit),
        (checks.turned_mesh, CHANNEL, weak_force_along_x),
        (checks.moving_frame, CHANNEL, slow_walls),
        (checks.moving_frame, f"{CHANNEL} polymer:oldroyd-b", slow_walls),
        (checks.resumed, "course:steps start:velocity", forgotten_state),
        (checks.derivatives, "sensitivity:on", frozen_parameter),
        (checks.balances, CHANNEL, weak_force_along_x),
        (checks.balances, "top:wall", leaking_wall),
        (checks.balances, "left:flow-rate", low_flow_rate),
        (checks.balances, "heat:held", heat_in_other_units),
    ],
)
def test_a_check_passes_the_solver_and_fails_a_faulty_one(
    check, features, fault, tmp_path, monkeypatch, comm
):
    job = plain(tmp_path, features)
    check(job, checks.solved(job), random.Random(1))
    spoil(monkeypatch, fault)
    answer = checks.solved(job)
    with pytest.raises(checks.Broken):
        check(job, answer, random.Random(1))


def test_two_ranks_disagree_with_one_that_is_faulty(tmp_path, monkeypatch, comm):
    spoil(monkeypatch, weak_force_along_x)  # in this process alone
    monkeypatch.setattr(checks, "drawn_for", lambda *_: [checks.two_ranks])
    (outcome,) = try_jobs([plain(tmp_path, CHANNEL)])
    assert outcome.ending == "BROKEN"
    assert outcome.message.startswith("two_ranks: the monitor 'energy' is off by")


@pytest.mark.parametrize(
    ("error", "ending"),
    [
        (KeyError("top"), "TRACEBACK"),
        (hpcsolver.InputError("This job is not valid."), "UNNAMED"),
        (hpcsolver.InputError("boundary.top.type: it cannot be a wall."), "refused"),
        (hpcsolver.ConvergenceError("No solution was found."), "UNSOLVED"),
    ],
)
def test_how_a_job_ends_without_an_answer(error, ending, tmp_path, monkeypatch):
    def fail(*_):
        raise error

    spoil(monkeypatch, fail)
    (outcome,) = try_jobs([plain(tmp_path, CHANNEL)])
    assert outcome.ending == ending
    assert (outcome.job.folder / "job.toml").exists()
