"""Batch jobs on a real Slurm, started on loopback for these tests alone: pytest -m slurm."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from cylinder_drag import LONG_SWEEP, PUBLISHED, QUICK, TINY, drags
from private_slurm import private_slurm, wait_until

from hpcsolver.cluster.batch import Request, batch_script
from hpcsolver.cluster.site import Site
from hpcsolver.runtime.installation import shipped

pytestmark = pytest.mark.slurm

M1 = shipped("jobs") / "cylinder/m1.toml"
TEMPLATES = shipped("slurm")


@pytest.fixture(scope="module")
def slurm():
    # pytest's own folders are too long for the path of a socket.
    with tempfile.TemporaryDirectory(prefix="slurm-") as root, private_slurm(Path(root)) as slurm:
        yield slurm


def logs(folder):
    return "\n".join(path.read_text() for path in folder.glob("slurm-*.out"))


@pytest.fixture
def long_job(slurm, cli, tmp_path):
    """Submit a long sweep on a tiny mesh, and return once it has stored its first value."""
    values = LONG_SWEEP
    settings = [*TINY, *QUICK, "--set", f"sweep.Wi={values}"]
    script = cli("slurm", M1, "--ranks", 2, "--output", tmp_path / "out", *settings).stdout
    job = slurm("sbatch", "--parsable", input=script, cwd=tmp_path).stdout.strip()
    wait_until(
        lambda: (tmp_path / "out/monitors.csv").exists() and drags(tmp_path / "out"), "a row"
    )
    return job, values


@pytest.mark.parametrize("template", sorted(TEMPLATES.glob("*.sbatch")), ids=lambda path: path.stem)
def test_slurm_gives_every_template_a_whole_core_a_rank(slurm, template):
    ranks = int(re.search(r"--ntasks=(\d+)", template.read_text())[1])
    done = slurm(TEMPLATES / "submit.sh", "--test-only", template)
    assert done.returncode == 0 and f"using {2 * ranks} processors" in done.stderr, done.stderr


def test_slurm_takes_a_study_whose_ranks_need_much_memory(slurm):
    request = Request("job", ranks=4, memory_mib=8000, seconds=600, basis="")
    for timed, threads in [(False, 8), (True, 256)]:
        done = slurm("sbatch", "--test-only", input=batch_script(request, Site(), [], timed))
        assert f"using {threads} processors on nodes one in" in done.stderr, done.stderr


def stand_in(folder, text):
    """Write a program that takes the place of hpcsolver."""
    (folder / "hpcsolver").write_text(f"#!/bin/sh\n{text}\n")
    (folder / "hpcsolver").chmod(0o755)
    return folder / "hpcsolver"


def test_the_site_and_its_modules_reach_the_ranks_under_export_none(slurm, cli, tmp_path):
    cli("slurm", "--templates", tmp_path)
    stand_in(tmp_path, 'echo "loaded $LOADED, threads $OMP_NUM_THREADS"')
    site = tmp_path / "site.sh"
    site.write_text('modules="petsc"\nmodule() { export LOADED=$2; }\n')
    variables = [f"HPCSOLVER_SITE={site}", f"PATH={tmp_path}:{os.environ['PATH']}"]
    options = ["--export=NONE", "--ntasks=2", "--nodes=2", "slurm/m1.sbatch"]
    slurm("env", *variables, "slurm/submit.sh", *options, cwd=tmp_path)
    wait_until(slurm.is_idle, "the job")
    assert logs(tmp_path).count("loaded petsc, threads 1") == 2, logs(tmp_path)


def test_a_study_in_one_allocation_fills_a_node_before_the_next(slurm, tmp_path):
    report = stand_in(tmp_path, '[ "$SLURM_PROCID" != 0 ] || echo "$SLURM_STEP_TASKS_PER_NODE"')
    script = f"""
from pathlib import Path
from hpcsolver.cluster import study
study.PROGRAM = ["{report}"]
for ranks in (4, 130):
    study.run_here(study.Run(Path(), ranks, (), Path(str(ranks))), "srun")
"""
    allocation = ["salloc", "--nodes=2", "--exclusive", "--mem=0"]
    done = slurm(*allocation, sys.executable, "-c", script, cwd=tmp_path)
    placed = [(tmp_path / f"{ranks}.log").read_text() for ranks in (4, 130)]
    assert placed == ["4\n", "128,2\n"], done.stderr


def test_tasks_are_told_from_the_interactive_shell_that_starts_them(slurm, tmp_path):
    check = f"{sys.executable} -c 'import hpcsolver.runtime.installation as i; print(i.launch())'"
    (tmp_path / "typed").write_text(f"""
{check} >shell.log 2>&1
srun --overlap --mpi=none -n 2 {check} >srun.log 2>&1
sbatch --ntasks=1 --output=sbatch.log --wrap "{check}"
""")
    ours, terminal = os.openpty()
    shell = ["srun", "--mpi=none", "-n2", "--pty", "bash", "-c", "((SLURM_PROCID)) || . ./typed"]
    how = {"cwd": tmp_path, "env": slurm.environment, "timeout": 60}
    subprocess.run(shell, stdin=terminal, stdout=terminal, check=True, **how)
    os.close(ours)
    os.close(terminal)
    wait_until(slurm.is_idle, "the batch job")
    assert (tmp_path / "srun.log").read_text().count("size=2") == 2
    assert (tmp_path / "shell.log").read_text() == (tmp_path / "sbatch.log").read_text() == "None\n"


def test_a_generated_script_gives_the_published_drag(slurm, cli, tmp_path):
    folder = tmp_path / """it's "$HOME" 100%"""
    folder.mkdir()
    job = shutil.copy(M1, folder / "my $job.toml")
    script = tmp_path / "job.sbatch"
    script.write_text(cli("slurm", job, "-n", 2, "-o", folder / "out", *QUICK).stdout)
    checked = slurm("shellcheck", script)
    assert checked.returncode == 0, checked.stdout
    assert slurm("sbatch", "--wait", script, cwd=tmp_path).returncode == 0, logs(tmp_path)
    assert drags(folder / "out") == [(0.1, pytest.approx(PUBLISHED[0.1], abs=0.03))]
    assert json.loads((folder / "out/summary.json").read_text())["ranks"] == 2


def test_a_signalled_job_is_requeued_and_finishes(slurm, long_job, tmp_path):
    job, values = long_job
    slurm("scancel", "--batch", "--signal=USR1", job)  # what Slurm sends before the time limit
    wait_until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", job).stdout, "the requeue")
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "stopped"
    before = drags(tmp_path / "out")
    assert 0 < len(before) < len(values)
    wait_until(slurm.is_idle, "the second run", seconds=240)
    assert "JobState=COMPLETED" in slurm("scontrol", "show", "job", job).stdout, logs(tmp_path)
    after = drags(tmp_path / "out")
    assert [value for value, _ in after] == values and after[: len(before)] == before


def test_a_job_that_is_pre_empted_twice_ends_as_if_it_had_not_been(slurm, cli, tmp_path):
    settings = [*TINY, *QUICK, "--set", f"sweep.Wi={LONG_SWEEP[:100]}"]
    out = tmp_path / "out"
    script = cli("slurm", M1, "--ranks", 2, "--output", out, *settings).stdout
    job = slurm("sbatch", "--parsable", "--nodes=2", input=script, cwd=tmp_path).stdout.strip()
    stored = []

    def has_gone_on():
        return (out / "monitors.csv").exists() and len(drags(out)) > len(stored)

    for _ in range(2):
        wait_until(has_gone_on, "a new row")
        # A node refuses a job that comes back within the second in which it was ended.
        urgent = slurm("srun", "--partition=urgent", "--nodes=2", "--exclusive", "sleep", 1)
        assert urgent.returncode == 0, urgent.stderr
        stored = drags(out)
        slurm("scontrol", "update", f"job={job}", "StartTime=now")  # Slurm would hold it a while
    assert cli("run", M1, "--output", tmp_path / "whole", *settings).returncode == 0
    wait_until(slurm.is_idle, "the third run", seconds=240)
    state = slurm("scontrol", "show", "job", job).stdout
    assert "JobState=COMPLETED" in state and "Restarts=2" in state, logs(tmp_path)
    assert "NodeList=one,two" in state and logs(tmp_path).count("DUE TO PREEMPTION") >= 2
    whole = np.array(drags(tmp_path / "whole"))
    assert len(stored) < len(whole) and drags(out)[: len(stored)] == stored
    assert np.array(drags(out)) == pytest.approx(whole, rel=1e-7)


def test_a_cancelled_job_stays_cancelled(slurm, long_job):
    job, _ = long_job
    slurm("scancel", job)
    wait_until(slurm.is_idle, "the job to end")
    state = slurm("scontrol", "show", "job", job).stdout
    assert "JobState=CANCELLED" in state and "Restarts=0" in state


def test_the_array_template_solves_one_value_a_task(slurm, tmp_path):
    options = ["--wait", "--array=0,3", "--ntasks=1", TEMPLATES / "array.sbatch"]
    assert slurm("sbatch", *options, *TINY, *QUICK, cwd=tmp_path).returncode == 0, logs(tmp_path)
    for beta in (0.3, 0.8):
        assert f"beta = {beta}\n" in (tmp_path / f"beta-{beta}-output/job.toml").read_text()
        assert len(drags(tmp_path / f"beta-{beta}-output")) == 1


def test_a_study_is_submitted_and_collected(slurm, program, cli, tmp_path):
    arguments = ["scale", "submit", M1, *TINY, *QUICK, "--ranks", "1,2", "-o", tmp_path]
    done = program(*arguments, env=slurm.environment)
    assert done.returncode == 0, done.stderr
    wait_until(slurm.is_idle, "the study")
    assert cli("scale", "collect", tmp_path).returncode == 0, logs(tmp_path)
    with (tmp_path / "scaling.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["converged"] * 2
