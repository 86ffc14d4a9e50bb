"""`hpcsolver fit` as a command: its files, and what it leaves alone."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread
from measured import FREQUENCIES, SWEEP, giesekus_viscosity, moduli, run, save

WITHOUT_MPI = """
import sys
sys.modules.update(mpi4py=None, petsc4py=None)
from hpcsolver.cli.main import main
sys.exit(main())
"""


@pytest.fixture(autouse=True)
def measurements(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("sweep.csv", SWEEP, FREQUENCIES, moduli())
    save("flow.csv", "γ̇ (1/s),η (Pa·s)", FREQUENCIES, giesekus_viscosity(FREQUENCIES, 0.2))


def test_it_writes_a_fluid_a_plot_and_the_points_without_mpi(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "latin-1")  # which lacks the headings' Greek letters
    command = [sys.executable, "-c", WITHOUT_MPI, "fit", "sweep.csv", "flow.csv", "-o", "a/pe.toml"]
    done = subprocess.run(command, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert b"flow curve: error 0.0" in done.stdout
    assert imread("a/pe.png")[..., :3].std() > 0.05
    with open("a/pe-points.csv", newline="", encoding="utf-8") as file:
        points = list(csv.DictReader(file))
    assert [float(p["measured"]) for p in points[:42]] == pytest.approx(moduli().ravel())
    assert [float(p["fitted"]) / float(p["measured"]) for p in points] == pytest.approx(
        [1] * 63, rel=1e-3
    )


@pytest.mark.parametrize("name", ["fluid.toml", "fluid.png", "fluid-points.csv"])
def test_nothing_is_overwritten(name):
    Path(name).write_text("mine")
    status, printed = run("fit", "sweep.csv")
    assert (status, Path(name).read_text()) == (2, "mine")
    assert "--overwrite" in printed
    assert run("fit", "sweep.csv", name, "--overwrite")[0] == 2
    assert [path.name for path in Path().glob("fluid*")] == [name]
