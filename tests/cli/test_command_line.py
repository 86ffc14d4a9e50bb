"""The program's frame: help, messages, exit statuses, and `init`."""

import runpy
from pathlib import Path

import pytest
from cylinder_drag import TINY

from hpcsolver.cli.init import examples
from hpcsolver.cluster.clock import format_duration, parse_duration
from hpcsolver.job.reading import read_job

DOCS = Path(__file__).parents[2] / "docs"

# The program, with `hpcsolver.run` replaced by one line that each rank executes.
WITH_RUN = """
import sys, hpcsolver
from hpcsolver import errors
from hpcsolver.runtime import installation
from hpcsolver.cli import main
def run(*arguments, **options):
    comm = installation.start_mpi()
    {}
    comm.Barrier()
hpcsolver.run = run
main.SECONDS_TO_FAIL_TOGETHER = {}
sys.exit(main.main(["run", "job.toml"]))
"""


def test_the_command_reference_is_the_commands_own_help():
    page = runpy.run_path(str(DOCS / "generate_commands.py"))["page"]()
    stored = (DOCS / "reference/commands.md").read_text(encoding="utf-8")
    assert stored == page, "run docs/generate_commands.py"


def test_help_imports_nothing_heavy(python):
    done = python("-X", "importtime", "-m", "hpcsolver", "--help")
    assert done.returncode == 0 and "rheometer" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "mpi4py", "petsc4py", "rich"}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["rnu", "job.toml"], "Did you mean 'run'?"),
        (["run"], "JOB.toml"),
        (["run", "job.toml", "--resme"], "--resume"),
        (["run", "job.toml", "--wall-time", "1:30"], "01:30:00"),
        (["run", "job.toml", "mesh.level=2"], "put --set before"),
        (["init", "cilinder"], "Did you mean 'cylinder'?"),
        (["slurm", "job.toml", "--ranks", "0"], "--ranks"),
        (["scale", "run", "job.toml", "--ranks", "1,two"], "such as 1,2,4"),
    ],
)
def test_a_misused_command_says_what_to_type(cli, arguments, expected):
    done = cli(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert expected in done.stderr


def test_run_hands_its_options_on(cli, monkeypatch):
    calls = []
    monkeypatch.setattr("hpcsolver.run", lambda *words, **named: calls.append((words, named)))
    typed = "run a.toml --set b=1 --resume --wall-time 1:00:01 --set c=2 -o d -- -ksp_rtol 1e-3"
    assert cli(*typed.split()).returncode == 0
    options = {"overrides": ("b=1", "c=2"), "resume": True, "overwrite": False, "wall_time": 3601}
    assert calls == [
        ((Path("a.toml"), Path("d")), options | {"petsc_options": ("-ksp_rtol", "1e-3")})
    ]


@pytest.mark.parametrize(
    ("text", "seconds"), [("0.5", 0.5), ("01:30:00", 5400), ("2-00:00:07", 172807)]
)
def test_times_are_read_as_slurm_writes_them(text, seconds):
    assert parse_duration(text) == seconds
    assert 0 <= parse_duration(format_duration(seconds)) - seconds < 1


@pytest.mark.parametrize("text", ["", "0", "-5", "nan", "inf", "1e999", "1,5", "00:61:00", "5m"])
def test_other_times_are_refused(text):
    with pytest.raises(ValueError, match="not a positive time"):
        parse_duration(text)


def test_a_usage_error_is_printed_once_on_three_ranks(program):
    done = program("run", "job.toml", "--resme", ranks=3)
    assert done.returncode == 2
    assert done.stderr.count("No such option") == 1


def test_a_shared_error_is_printed_once_and_gives_its_status(python):
    done = python("-c", WITH_RUN.format("raise errors.Stopped('out of time')", 30), ranks=3)
    assert done.returncode == 75
    assert done.stderr.count("out of time") == 1 and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("error", "status"), [("KeyError('lo' + 'st')", 1), ("errors.InputError('lo' + 'st')", 2)]
)
def test_a_failure_on_one_rank_ends_those_that_wait(python, error, status):
    script = WITH_RUN.format(f"if comm.rank == 1: raise {error}", 0.2)
    done = python("-c", script, ranks=2, timeout=60)
    assert done.returncode == status
    assert done.stderr.count("lost") == 1


@pytest.mark.parametrize("name", examples())
def test_every_example_is_a_valid_job_that_needs_nothing_outside_its_folder(cli, tmp_path, name):
    folder = tmp_path / "my é case"
    assert cli("init", name, folder).returncode == 0
    job = read_job(folder / "job.toml")
    assert job.mesh.builtin or (job.mesh.file.parent == folder and job.mesh.file.is_file())
    assert f"{name} " in cli("init").stdout


def test_init_overwrites_nothing(cli, tmp_path):
    (tmp_path / "job.toml").write_text("mine")
    done = cli("init", "cylinder", tmp_path)
    assert done.returncode == 2 and "exists already" in done.stderr
    assert (tmp_path / "job.toml").read_text() == "mine"
    assert cli("init", "cylinder", tmp_path / "job.toml" / "below").returncode == 2


def test_check_prints_the_sizes_once_and_writes_nothing(program, tmp_path):
    done = program("check", examples()["cylinder"], *TINY, "--ranks", 8, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("138 cells") == 1 and "MiB on 8 ranks" in done.stdout
    assert not list(tmp_path.iterdir())
