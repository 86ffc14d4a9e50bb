"""Stopping and resuming the real program, on the start-up of shear in a tiny periodic gap."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from stored import contents

import hpcsolver

JOB = Path(__file__).parents[1] / "format-1" / "transient.toml"
KILLS = Path(__file__).parents[2] / "benchmarks/speed/kills.py"
ENDLESS = ["--set", "time.end=1000"]


def assert_resumes(directory):
    """Go on for three more slabs, and compare all rows with the closed form."""
    rows = len(hpcsolver.open_result(directory).monitors["t"]) + 3
    result = hpcsolver.run(JOB, directory, overrides={"time.end": rows / 10}, resume=True)
    t = np.arange(1, rows + 1) / 10
    assert result.status == "converged"
    assert result.monitors["t"] == pytest.approx(t)
    assert result.monitors["shear"] == pytest.approx(0.5 * (1 - np.exp(-t)), abs=1e-3)
    assert result.values == pytest.approx([0, *t[1:-1:2], t[-1]])


@pytest.fixture
def running(tmp_path):
    """Start an endless run, and return once it has written two rows."""
    processes = []

    def start(*launcher):
        command = [
            *launcher,
            sys.executable,
            "-m",
            "hpcsolver",
            "run",
            JOB,
            "-o",
            tmp_path,
            *ENDLESS,
        ]
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        process = subprocess.Popen(command, env=os.environ, stderr=subprocess.PIPE, **streams)
        processes.append(process)
        monitors = tmp_path / "monitors.csv"
        while not (monitors.exists() and monitors.read_text().count("\n") > 2):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        return process

    yield start
    for process in processes:
        process.terminate()
        process.wait(30)


@pytest.mark.parametrize(
    ("number", "launcher"), [(signal.SIGTERM, []), (signal.SIGUSR1, ["mpiexec", "-n", "2"])]
)
def test_a_signal_stops_cleanly(running, cli, tmp_path, number, launcher):
    process = running(*launcher)
    second = cli("run", JOB, "-o", tmp_path)
    assert second.returncode == 2 and "another run" in second.stderr
    assert len(hpcsolver.open_result(tmp_path).field("p")) == 35  # readable while it is written
    process.send_signal(number)
    assert process.communicate(timeout=60)[1].count(b"--resume") == 1
    assert process.returncode == 75
    assert number.name in hpcsolver.open_result(tmp_path).summary["message"]
    assert_resumes(tmp_path)


def test_the_wall_time_stops_cleanly(cli, tmp_path):
    sparse = ["--set", "output.checkpoint_interval=1000"]
    assert cli("run", JOB, "-o", tmp_path, *ENDLESS, *sparse, "--wall-time", "1").returncode == 75
    stopped = hpcsolver.open_result(tmp_path)
    assert_resumes(tmp_path)
    steps = stopped.summary["steps"]
    assert stopped.status == "stopped"
    assert hpcsolver.open_result(tmp_path).summary["steps"][: len(steps)] == steps


def test_a_full_disk_keeps_the_checkpoint(python, tmp_path):
    hpcsolver.run(JOB, tmp_path)
    limited = (
        "import resource, sys;"
        "from hpcsolver.runtime.installation import start_petsc; start_petsc();"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000));"
        "from hpcsolver.cli.main import main; sys.exit(main())"
    )
    answer = python("-c", limited, "run", JOB, "-o", tmp_path, *ENDLESS, "--resume", ranks=2)
    assert answer.returncode == 2 and answer.stderr.count("disk is full") == 1
    assert len(hpcsolver.open_result(tmp_path).monitors["t"]) > 4
    assert_resumes(tmp_path)


def test_a_refused_resume_changes_nothing(cli, tmp_path):
    hpcsolver.run(JOB, tmp_path)
    before = contents(tmp_path)
    for change, message in [
        ("parameters.Wi=2", "relaxation_time"),
        ("mesh.refine=1", "mesh.refine"),
    ]:
        answer = cli("run", JOB, "-o", tmp_path, "--resume", "--set", change)
        assert answer.returncode == 2 and message in answer.stderr
    assert contents(tmp_path) == before


def test_the_resolved_job_runs_again_and_resumes(tmp_path):
    first = hpcsolver.run(JOB, tmp_path / "first", overrides=["parameters.Wi=2"])
    again = hpcsolver.run(tmp_path / "first/job.toml", tmp_path / "again")
    resumed = hpcsolver.run(tmp_path / "first/job.toml", tmp_path / "first", resume=True)
    for other in (again, resumed):
        np.testing.assert_array_equal(other.monitors["normal"], first.monitors["normal"])
    assert not (tmp_path / "first/job.resolved.toml").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="finds the ranks through /proc")
def test_killed_runs_end_as_whole_ones_do_with_the_vector_instructions_masked(python):
    answer = python(KILLS, "--kills", "1", "--most-ranks", "2", timeout=280)
    assert answer.returncode == 0, answer.stdout + answer.stderr
    assert "sweep: 1 kills" in answer.stdout and "transient: 1 kills" in answer.stdout
