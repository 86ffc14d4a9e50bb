"""--models brings a user's own model to every command that reads a job."""

import csv
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from hpcsolver.physics.models import MODELS

SHEARED = Path(__file__).parents[1] / "format-1"  # Oldroyd-B at a shear rate of 1, μS = μP = 0.5
MODEL = """
import numpy as np
import hpcsolver

class Hurried(hpcsolver.Model):
    name = "hurried"
    haste: float

    def relaxation(self, conformation):
        return self.haste * (conformation - np.eye(3))
"""
# It is Oldroyd-B with μP / haste and λ / haste. So T_xy = μP / haste, and T_xx = 2 μP λ / haste².
SHEAR, NORMAL = 0.5 / 4, [2 * 0.5 * time / 4**2 for time in (0.5, 1)]
MINE = ["job.toml", "--models", "mine.py"]
COMMANDS = [
    ["check"],
    ["run"],
    ["converge"],
    ["rheometer"],
    ["slurm", "--ranks", 2],
    ["scale", "run", "--ranks", 1],
    ["scale", "submit", "--ranks", 1, "--dry-run"],
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The current directory, with a job and the file of its model. Its name needs quoting."""
    (folder := tmp_path / "my die").mkdir()
    job = (SHEARED / "sweep.toml").read_text().replace('"oldroyd-b"', '"hurried"\nhaste = 4')
    (folder / "job.toml").write_text(job)
    (folder / "mine.py").write_text(MODEL)
    shutil.copy(SHEARED / "gap.msh", folder)
    monkeypatch.chdir(folder)
    before = dict(MODELS)
    yield folder
    MODELS.clear()
    MODELS.update(before)


def column(path, name):
    with open(path, newline="") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


def assert_closed_form(output):
    assert column(f"{output}/monitors.csv", "shear") == pytest.approx([SHEAR] * 2, rel=1e-6)
    assert column(f"{output}/monitors.csv", "normal") == pytest.approx(NORMAL, rel=1e-6)


def arguments_of_run(script):
    return shlex.split(script.splitlines()[-1])[1:]


@pytest.mark.parametrize("ranks", [None, 2])
def test_run(program, ranks):
    done = program("run", *MINE, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert_closed_form("job-output")


def test_check_knows_the_model_only_with_the_option(cli):
    done = cli("check", "job.toml")
    assert done.returncode == 2 and "there is no model 'hurried'" in done.stderr
    done = cli("check", *MINE, "--ranks", 2)
    assert done.returncode == 0 and "is ready to run" in done.stdout


def test_converge(cli):
    assert cli("converge", *MINE).returncode == 0
    assert_closed_form("job-convergence/refine-2")


def test_rheometer(cli):
    assert cli("rheometer", *MINE).returncode == 0
    found = column("job-rheometer/steady_shear.csv", "viscosity")
    assert found and found == pytest.approx([0.5 + SHEAR] * len(found), rel=1e-6)


def test_the_run_of_a_batch_script_finds_the_model_from_another_directory(cli, program, tmp_path):
    arguments = arguments_of_run(cli("slurm", *MINE, "--ranks", 2).stdout)
    done = program("run", *arguments, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_closed_form("job-output")


def test_scale_run(program):
    done = program("scale", "run", *MINE, "--ranks", "1,2")
    assert done.returncode == 0, done.stderr
    for ranks in (1, 2):
        assert_closed_form(f"job-scaling/ranks-{ranks}")


def test_scale_submit_names_each_file_once_in_every_script(cli, folder):
    Path("more.py").write_text(MODEL.replace("hurried", "another"))
    more = ["--models", "more.py", "--models", folder / "mine.py"]
    assert cli("scale", "submit", *MINE, *more, "--ranks", "1,2", "--dry-run").returncode == 0
    for ranks in (1, 2):
        words = arguments_of_run(Path(f"job-scaling/ranks-{ranks}.sbatch").read_text())
        named = [words[k + 1] for k, word in enumerate(words) if word == "--models"]
        assert named == [str(folder / "mine.py"), str(folder / "more.py")]


def test_what_the_file_prints_stays_out_of_the_batch_script(cli):
    Path("mine.py").write_text(f"print('loading')\n{MODEL}")
    done = cli("slurm", *MINE, "--ranks", 2)
    assert done.stdout.startswith("#!") and "loading" in done.stderr


def test_the_file_may_import_its_neighbours_as_a_script_can(cli):
    Path("library").mkdir()
    Path("library/beside_the_model.py").write_text("HASTE = 4\n")
    text = MODEL.replace("self.haste", "HASTE")
    Path("library/mine.py").write_text(f"from beside_the_model import HASTE\n{text}")
    search_path = list(sys.path)
    done = cli("rheometer", "job.toml", "--models", "library/mine.py")
    assert done.returncode == 0, done.stderr
    assert column("job-rheometer/steady_shear.csv", "viscosity")[0] == pytest.approx(0.5 + SHEAR)
    assert sys.path == search_path


def test_the_part_that_is_meant_for_a_script_is_not_run(cli):
    Path("mine.py").write_text(f"{MODEL}\nif __name__ == '__main__':\n    raise SystemExit(1)\n")
    assert cli("check", *MINE).returncode == 0


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: " ".join(map(str, words[:2])))
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "there is no file"),
        ("x = 1\ny = x / 0\n", "line 2 failed with ZeroDivisionError"),
        ("x = 1\nclass Mine(\n", "(bad.py, line 2)"),
        ("import sys\nsys.exit()\n", "line 2 failed with SystemExit"),
        ("x = 1\n", "defines no model"),
        (MODEL.replace('name = "hurried"', ""), "with a `name`"),
    ],
    ids=["missing", "raises", "syntax", "exits", "no model", "no name"],
)
def test_a_bad_file_is_named_and_nothing_is_written(cli, folder, command, text, message):
    if text:
        Path("bad.py").write_text(text)
    before = set(folder.iterdir())
    done = cli(*command, "job.toml", "--models", "bad.py")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and str(folder / "bad.py") in done.stderr
    assert "Traceback" not in done.stderr and set(folder.iterdir()) == before


def test_a_file_that_fails_on_one_rank_ends_both_with_one_message(program):
    failing = "from mpi4py import MPI\nassert MPI.COMM_WORLD.rank == 0, 'not here'\n"
    Path("mine.py").write_text(MODEL + failing)
    done = program("run", *MINE, ranks=2, timeout=60)
    assert done.returncode == 2 and done.stderr.count("AssertionError: not here") == 1
