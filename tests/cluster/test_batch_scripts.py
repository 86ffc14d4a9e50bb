"""What `hpcsolver slurm` prints, and what the script does, with stand-ins for Slurm's commands."""

import json
import os
import re
import signal
import subprocess

import pytest
from cylinder_drag import LONG_SWEEP, TINY
from template_limits import limits

from hpcsolver.cluster.batch import Request, batch_script
from hpcsolver.cluster.site import Site, read_site
from hpcsolver.errors import InputError
from hpcsolver.job.reading import read_job
from hpcsolver.runtime.installation import shipped

M1 = shipped("jobs") / "cylinder/m1.toml"
REQUEST = Request("job", ranks=4, memory_mib=500, seconds=3600, basis="")


def directives(script):
    pairs = (line.partition("=") for line in re.findall(r"^#SBATCH --(.*)", script, re.MULTILINE))
    return {name: value for name, _, value in pairs}


@pytest.fixture
def start(tmp_path):
    """Start a script in bash, where srun is the given text and Slurm's other commands are ours."""

    def started(script, srun, state="RUNNING", **variables):
        stand_ins = {
            "srun": srun,
            "squeue": f"echo {state}",
            "scontrol": 'echo "$@" >>scontrol.log',
        }
        (tmp_path / "bin").mkdir()
        for name, text in stand_ins.items():
            (tmp_path / "bin" / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        (tmp_path / "scontrol.log").touch()
        (tmp_path / "script").write_text(script)
        variables |= {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
        variables |= {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4"}
        return subprocess.Popen(
            ["bash", "script"], cwd=tmp_path, env=variables, stdout=subprocess.PIPE, text=True
        )

    return started


def test_the_script_asks_for_what_the_site_and_the_user_say(cli, tmp_path):
    site = tmp_path / "site.sh"
    site.write_text('account="rheo" # ours\npartition=long\ncores_per_node="12"\nmodules="a b/1"\n')
    done = cli("slurm", M1, *TINY, "-n", 16, "--site", site, "--time", "02:00:00", "--memory", 900)
    assert directives(done.stdout) == {
        "job-name": "m1",
        "account": "rheo",
        "partition": "long",
        "ntasks": "16",
        "nodes": "2",
        "cpus-per-task": "1",
        "threads-per-core": "1",
        "mem-per-cpu": "900M",
        "time": "02:00:00",
        "signal": "B:USR1@720",
        "requeue": "",
        "open-mode": "append",
    }
    assert "modules='a b/1'" in done.stdout


def test_a_lone_rank_has_room_for_the_compiler(cli):
    asked = directives(cli("slurm", M1, *TINY, "-n", 1).stdout)["mem-per-cpu"]
    assert int(asked.removesuffix("M")) > 110 + 170  # the MiB of an idle rank and of gcc


def test_a_bad_job_is_refused_before_it_waits_in_the_queue(cli):
    for arguments, cause in [
        (["--ranks", 2, "--set", "fluid.densty=0"], "density"),
        (["--ranks", 1000], "cells"),
    ]:
        done = cli("slurm", M1, *TINY, *arguments)
        assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_a_design_is_run_as_one(cli, start):
    script = cli("slurm", M1.parents[1] / "balanced-profile/job.toml", "-n", 2).stdout
    words = start(script, r'printf "%s\0" "$@"').communicate(timeout=30)[0].split("\0")
    assert words[6:8] == ["design", "--resume"]


def test_awkward_names_reach_the_ranks_as_text(cli, start, tmp_path):
    name = """it's "$HOME" `id` $(touch x) %j é\n#SBATCH --hold"""
    job = tmp_path / f"{name}.toml"
    job.write_bytes(M1.read_bytes())
    script = cli("slurm", job, "-n", 4, "-o", tmp_path / name, *TINY, "--", "-ksp_view").stdout
    process = start(script, r'printf "%s\0" "$@"')
    words = process.communicate(timeout=30)[0].split("\0")[:-1]
    expected = ["run", "--resume", str(job), "--output", str(tmp_path / name), *TINY]
    assert words[:2] == ["-n", "4"] and words[6:] == [*expected, "--", "-ksp_view"]
    header = script.partition("\nprogram=")[0]  # Slurm reads no directive after the first command
    assert "hold" not in directives(header) and not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    ("status", "state", "variables", "expected"),
    [
        (75, "RUNNING", {}, "requeue 7\n"),
        (75, "RUNNING", {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "0"}, "requeue 7_0\n"),
        (75, "COMPLETING", {}, ""),  # cancelled
        (75, "RUNNING", {"SLURM_RESTART_COUNT": "20"}, ""),
        (0, "RUNNING", {}, ""),
        (2, "RUNNING", {}, ""),
        (3, "RUNNING", {}, ""),
    ],
)
def test_only_a_stopped_run_is_requeued(start, tmp_path, status, state, variables, expected):
    process = start(batch_script(REQUEST, Site(), ["a"]), f"exit {status}", state, **variables)
    process.communicate(timeout=30)
    assert process.returncode == status
    assert (tmp_path / "scontrol.log").read_text() == expected


@pytest.mark.parametrize("moment", ["started", "Solver:"])
def test_the_warning_reaches_the_ranks_ready_or_not(start, tmp_path, moment):
    """Like Intel's mpirun, this launcher is a shell script that a signal would kill."""
    arguments = [str(M1), "--output", "out", *TINY, "--set", f"sweep.Wi={LONG_SWEEP}"]
    script = batch_script(REQUEST, Site(), arguments)
    process = start(script, 'echo started; "${@:3}"; exit $?', **os.environ)
    assert any(line.startswith(moment) for line in process.stdout)
    process.send_signal(signal.SIGUSR1)
    process.communicate(timeout=120)
    assert process.returncode == 75
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "stopped"
    assert (tmp_path / "scontrol.log").read_text() == "requeue 7\n"


def test_the_shipped_site_file_holds_the_defaults():
    assert read_site() == Site()


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("acount=x", "Did you mean 'account'"),
        ("account = x", "no space"),
        ("account='a b'", "not a name"),
        ("account=$USER", "in full"),
        ("cores_per_node=4.5", "whole number"),
        ("longest_time=60", "HH:MM:SS"),
        ('modules="gcc', "closing quotation"),
    ],
)
def test_a_bad_site_setting_is_named(tmp_path, line, cure):
    (tmp_path / "site.sh").write_text(f"# ours\n{line}\n")
    with pytest.raises(InputError, match=f"site.sh, line 2: .*{cure}"):
        read_site(tmp_path / "site.sh")


@pytest.mark.parametrize(
    ("level", "cores", "restart"),  # the paper's table of meshes and solver settings
    [(1, 16, 200), (2, 32, 200), (3, 64, 200), (4, 128, 200), (5, 256, 400)],
)
def test_the_templates_are_the_papers_runs(cli, tmp_path, level, cores, restart):
    assert cli("slurm", "--templates", tmp_path).returncode == 0
    assert directives((tmp_path / f"slurm/m{level}.sbatch").read_text())["ntasks"] == str(cores)
    job = read_job(tmp_path / f"jobs/cylinder/m{level}.toml")
    assert (job.mesh.level, job.solver.preset) == (level, "asm-ilut")
    assert (job.solver.subdomains, job.solver.restart) == (cores, restart)


@pytest.mark.parametrize("name", ["m1", "m2", "m3", "array"])  # the others need large meshes
def test_a_template_asks_for_what_the_estimate_says(name):
    """If this fails: benchmarks/speed/slurm_templates.py --limits"""
    asked = directives((shipped("slurm") / f"{name}.sbatch").read_text())
    assert limits(name).items() <= asked.items()
