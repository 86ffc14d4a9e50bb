"""Each library at work in a small job. .ci/lowest-versions runs these on the oldest ones."""

from pathlib import Path

import meshing
import numpy as np
import openpyxl
import pytest
from measured import FREQUENCIES, VISCOSITIES, column, fit, moduli

import hpcsolver
from hpcsolver.mesh.remeshing.remesh import remeshed
from hpcsolver.runtime.installation import import_gmsh

pytestmark = pytest.mark.install

CHANNEL = """
mesh = { builtin = "rectangle", parameters = { along = 4, across = 3 } }
monitor.stress = { type = "point", at = [0.5, 0.5], field = "T_xy" }
sweep.U = [1, 2]
[fluid]
density = 0
solvent_viscosity = 1
mode = [{ model = "oldroyd-b", viscosity = 1, relaxation_time = 0.01 }]
[boundary]
left = { type = "inflow", mean_velocity = "U" }
right = { type = "outflow" }
bottom = { type = "symmetry" }
top = { type = "wall" }
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_channel_on_two_ranks_with_its_report(program, cli):
    Path("job.toml").write_text(CHANNEL)
    done = program("run", "job.toml", "--output", "out", ranks=2)
    assert done.returncode == 0, done.stderr
    assert hpcsolver.open_result("out").monitors["stress"] == pytest.approx([-1.5, -3], rel=1e-3)
    assert cli("report", "out").returncode == 0
    assert "Newton and Krylov histories" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_workbook_is_fitted_and_put_through_the_rheometer(cli):
    book = openpyxl.Workbook()
    book.active.append(["f (Hz)", "G' (kPa)", "G'' (kPa)"])
    for row in np.c_[FREQUENCIES / (2 * np.pi), moduli() / 1000].tolist():
        book.active.append(row)
    book.save("sweep.xlsx")
    assert column(fit("sweep.xlsx")[0], "viscosity") == pytest.approx(VISCOSITIES, rel=1e-3)
    assert f"viscosity {VISCOSITIES.sum():g}" in cli("rheometer", "fluid.toml").stdout


def test_a_parameter_that_the_script_overwrites_is_refused(cli):
    Path("disc.geo").write_text('SetFactory("OpenCASCADE"); r = 1; Disk(1) = {0, 0, 0, r};')
    mesh = 'mesh = { file = "disc.geo", parameters = { r = 2 } }'
    Path("job.toml").write_text("\n".join([mesh, *CHANNEL.splitlines()[2:]]))
    done = cli("check", "job.toml")
    assert done.returncode == 2 and "overwrites mesh.parameters.r" in done.stderr


def test_gmsh_follows_a_slanted_metric_or_is_refused():

    old, turn = meshing.rectangle(4, 4).mesh(), np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    wanted = np.tile(turn @ np.diag(-2 * np.log([0.2, 0.02])) @ turn.T, (25, 1, 1))
    if tuple(map(int, import_gmsh().__version__.split(".")[:3])) < (4, 9, 5):
        with pytest.raises(hpcsolver.InputError, match=r"Install 4\.9\.5"):
            remeshed(old, wanted)
    else:
        new = remeshed(old, wanted)
        extents = np.ptp(new.points[new.cells] @ turn, axis=1)
        assert np.median(extents, axis=0) == pytest.approx([0.2, 0.02], rel=0.5)
