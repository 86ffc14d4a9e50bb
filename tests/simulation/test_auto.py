"""What the preset `auto` does by itself: its choice, its fallback and its coarse start."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import meshing
import numpy as np
import pytest
from cylinder_drag import TINY
from small_jobs import OUTFLOW, WALL, fluid, mode, solve

import hpcsolver
from hpcsolver.job.reading import read_job
from hpcsolver.linear.presets import PRESETS, WITHOUT_LU
from hpcsolver.planning import estimate
from hpcsolver.planning.prepare import prepared
from hpcsolver.runtime.installation import start_petsc
from hpcsolver.runtime.timing import Stopwatch
from hpcsolver.simulation import coarse_start, foresight

M1 = Path(__file__).parents[2] / "jobs/cylinder/m1.toml"
SETTINGS = [TINY[1], "solver={}", "sweep.Wi=[0.4]", "mesh.level=2"]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return hpcsolver.run(M1, tmp_path_factory.mktemp("plain"), overrides=SETTINGS)


def test_less_memory_brings_a_leaner_method_and_then_a_refusal(tmp_path, plain):
    needed = foresight.estimate(read_job(M1, SETTINGS), 1)["memory_mib"]
    lean = hpcsolver.run(
        M1, tmp_path / "a", overrides=[*SETTINGS, f"solver.memory_mib={needed - 1}"]
    )
    assert (plain.summary["solver"], lean.summary["solver"]) == ("reused-lu", "split")
    assert lean.monitors["K"] == pytest.approx(plain.monitors["K"], rel=1e-7)
    with pytest.raises(hpcsolver.InputError, match=r"need about \d+ MiB, and 50 MiB are available"):
        hpcsolver.run(M1, tmp_path / "b", overrides=[*SETTINGS, "solver.memory_mib=50"])
    assert not (tmp_path / "b").exists()


@pytest.mark.parametrize("room", [True, False])
def test_multigrid_that_struggles_gives_way_to_an_lu_if_there_is_room(
    tmp_path, plain, monkeypatch, capfd, room
):
    memory = foresight.estimate(read_job(M1, SETTINGS), 1)["memory_mib"] * (2 if room else 1.2)
    monkeypatch.setattr(estimate.Plan, "method", "multigrid")
    monkeypatch.setattr(estimate, "PATIENCE", 1)
    result = hpcsolver.run(M1, tmp_path, overrides=[*SETTINGS, f"solver.memory_mib={memory}"])
    last = plain.summary["preconditioner"] if room else "FGMRES with algebraic multigrid"
    assert result.summary["preconditioner"] == last
    assert capfd.readouterr().out.count("From here on: FGMRES with a reused LU") == room
    assert result.monitors["K"] == pytest.approx(plain.monitors["K"], rel=1e-7)


def test_the_krylov_space_stays_within_the_memory(comm):
    job = read_job(M1, ["solver={preset='multigrid'}"])
    with prepared(job, estimate.Cost(), comm, Stopwatch()) as ready:
        needed, a_vector = ready.plan.memory_mib("multigrid"), 8 * ready.plan.unknowns / 2**20
        ample, tight = (
            replace(ready.plan, available_mib=share * needed).preset(ready.flow).options
            for share in (10, 1.2)
        )
    assert "ksp_gmres_restart" not in ample
    beyond_the_estimate = tight["ksp_gmres_restart"] - estimate.KRYLOV
    assert 0 < 2 * a_vector * beyond_the_estimate < 0.2 * needed


def test_a_coarse_start_saves_the_way_from_rest(tmp_path, plain, monkeypatch):
    monkeypatch.setattr(coarse_start, "WORTH_IT", 0)
    result = hpcsolver.run(M1, tmp_path, overrides=SETTINGS)
    assert len(result.summary["steps"]) == 1 < len(plain.summary["steps"])
    assert result.monitors["K"] == pytest.approx(plain.monitors["K"], rel=1e-7)


def test_a_coarse_start_leaves_the_users_petsc_options_alone(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(coarse_start, "WORTH_IT", 0)
    options = ["-ksp_type", "gcr", "-ksp_converged_reason", "-coarse_ksp_converged_reason"]
    hpcsolver.run(M1, tmp_path, overrides=SETTINGS, petsc_options=options)
    log = capfd.readouterr().out
    assert "did not use" not in log
    assert 0 < log.rindex("Linear coarse_ solve") < log.index("Linear solve")


@pytest.mark.parametrize("method", ["gmres", "no_such_method"])
def test_a_run_leaves_petscs_options_as_the_calling_program_had_them(tmp_path, method):
    database, own = start_petsc().Options(), {"ksp_type": "cg", "ksp_converged_reason": None}
    for name, value in own.items():
        database[name] = value
    before, options = database.getAll(), ["-ksp_type", method, "-ksp_converged_reason"]
    try:
        with nullcontext() if method == "gmres" else pytest.raises(hpcsolver.InputError):
            hpcsolver.run(
                M1, tmp_path, overrides=[*SETTINGS, "mesh.level=1"], petsc_options=options
            )
        assert database.getAll() == before
    finally:
        for name in own:
            del database[name]


def test_every_method_can_be_chosen_by_name():
    for name in PRESETS:
        assert read_job(M1, [f"solver.preset={name}"]).solver.preset == name


def test_a_wall_on_the_axis_is_refused(tmp_path):
    sides = {"left": {"type": "inflow", "pressure": 1}, "right": OUTFLOW, "top": WALL}
    with pytest.raises(hpcsolver.InputError, match=r"boundary\.bottom: .* on the axis"):
        solve(
            tmp_path,
            meshing.rectangle(),
            {"axisymmetric": True},
            fluid=fluid(mode()),
            boundary=sides | {"bottom": WALL},
        )


def test_an_expression_that_turns_nan_ends_the_sweep_there(tmp_path):
    changes = [
        "mesh.level=1",
        "sweep.Wi=[0.1, 0.2, 0.3]",
        "boundary.outlet.pressure='sqrt(0.25-Wi+y)'",
    ]
    with pytest.raises(hpcsolver.ConvergenceError, match=r"not a finite number at .*Wi = 0\.3"):
        hpcsolver.run(M1, tmp_path, overrides=[*SETTINGS, *changes])
    assert np.array_equal(hpcsolver.open_result(tmp_path).monitors["Wi"], [0.1, 0.2])


def test_many_ranks_factorise_no_interface_in_three_dimensions():
    job = read_job(M1.parents[1] / "square-duct/job.toml")
    assert foresight.estimate(job, 8)["method"] in WITHOUT_LU


@pytest.mark.parametrize("preset", ["reused-lu", "split", "split-multigrid"])
def test_the_factors_of_one_level_serve_a_slab(tmp_path, preset):
    """The error of the preconditioner is under 0.18, so a digit takes about one iteration more."""
    job, changes = M1.with_name("start-up.toml"), [TINY[1], "mesh.order=2", "fluid.density=5"]
    exact, found = (
        hpcsolver.run(job, tmp_path / name, overrides=[*changes, f"solver.preset={name}"])
        for name in ("direct", preset)
    )
    assert found.monitors["K"] == pytest.approx(exact.monitors["K"], rel=1e-4)
    counts = [count for step in found.summary["steps"] for count in step["krylov_iterations"]]
    assert np.mean(counts) < (5 if preset == "reused-lu" else 9)
