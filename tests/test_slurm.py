"""Batch jobs on a real Slurm, started on loopback for these tests alone: pytest -m slurm."""

import csv
import json
import shutil
import tempfile
from pathlib import Path

import pytest
from cylinder_drag import PUBLISHED, QUICK, TINY, drags
from private_slurm import private_slurm, wait_until

from hpcsolver.installation import shipped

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
    values = [round(0.1 + step / 2000, 4) for step in range(400)]
    settings = [*TINY, *QUICK, "--set", f"sweep.Wi={values}"]
    script = cli("slurm", M1, "--ranks", 2, "--output", tmp_path / "out", *settings).stdout
    job = slurm("sbatch", "--parsable", input=script, cwd=tmp_path).stdout.strip()
    wait_until(
        lambda: (tmp_path / "out/monitors.csv").exists() and drags(tmp_path / "out"), "a row"
    )
    return job, values


@pytest.mark.parametrize("template", sorted(TEMPLATES.glob("*.sbatch")), ids=lambda path: path.stem)
def test_slurm_accepts_every_template(slurm, template):
    done = slurm(TEMPLATES / "submit.sh", "--test-only", template)
    assert done.returncode == 0 and "processors" in done.stderr, done.stderr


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
