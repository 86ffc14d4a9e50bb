"""A resumed run goes on from the mesh that it stored, unless the geometry has changed."""

import shutil
from dataclasses import replace

import h5py
import meshing
import numpy as np
import pytest
from divided import NEWTONIAN, two_lanes, with_group
from small_jobs import WALL, force
from stored import contents

import hpcsolver
from hpcsolver.errors import InputError
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import build_job
from hpcsolver.job.resuming import origin_of
from hpcsolver.mesh.distributing import hand_out
from hpcsolver.mesh.making.fingerprint import fingerprint
from hpcsolver.mesh.making.load import load
from hpcsolver.storage.store import Store
from hpcsolver.storage.stored_mesh import stored_mesh

SQUARE = """
DefineConstant[ size = 0.4 ];
Include "sizes.txt";
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, width, 1};
Mesh.MeshSizeMax = size;
Physical Curve("wall") = {1:4};
Physical Surface("fluid") = {1};
"""


def tank(mesh, values=(1,)):
    """Fluid at rest, whose weight is g times its area."""
    return build_job(
        {
            "mesh": mesh,
            "fluid": NEWTONIAN | {"body_force": [0, "-g"]},
            "boundary": {"wall": WALL},
            "monitor": {"weight": force("wall", "y")},
            "sweep": {"g": list(values)},
        }
    )


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tank")
    (folder / "square.geo").write_text(SQUARE)
    (folder / "sizes.txt").write_text("width = 2;\n")
    hpcsolver.run(tank({"file": str(folder / "square.geo")}), folder / "out")
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved")


def resume(folder, **mesh):
    job = tank({"file": str(folder / "square.geo"), **mesh}, [1, 2])
    return hpcsolver.run(job, folder / "out", resume=True)


def on_another_processor(monkeypatch, error):
    def moved(*arguments):
        mesh = load(*arguments)
        return replace(mesh, points=mesh.points * (1 + error))

    monkeypatch.setattr(hand_out, "load", moved)


def forget_the_fingerprint(directory):
    with h5py.File(directory / "fields.h5", "r+") as file:
        del file.attrs["mesh_fingerprint"]


def test_an_unchanged_geometry_is_not_meshed_again(folder, monkeypatch):
    before = hpcsolver.open_result(folder / "out").mesh_hash
    (folder / "square.geo").write_text(f"// A comment changes nothing.\n{SQUARE}")
    monkeypatch.delattr(hand_out, "load")
    result = resume(folder)
    assert result.monitors["weight"] == pytest.approx([-2, -4])
    assert result.mesh_hash == before


def test_a_result_with_no_fingerprint_allows_for_rounding(folder, monkeypatch):
    forget_the_fingerprint(folder / "out")
    on_another_processor(monkeypatch, 1e-4)
    with pytest.raises(InputError, match="mesh has changed"):
        resume(folder)
    on_another_processor(monkeypatch, 1e-13)
    assert resume(folder).monitors["weight"] == pytest.approx([-2, -4])
    monkeypatch.delattr(hand_out, "load")
    assert resume(folder).status == "converged"


def test_a_changed_geometry_is_refused(folder):
    before = contents(folder / "out")
    with pytest.raises(InputError, match=r"mesh\.parameters\.size"):
        resume(folder, parameters={"size": 0.3})
    (folder / "sizes.txt").write_text("width = 2.001;\n")
    with pytest.raises(InputError, match="mesh has changed"):
        resume(folder)
    assert contents(folder / "out") == before


def test_a_damaged_mesh_is_refused(folder):
    with h5py.File(folder / "out/fields.h5", "r+") as file:
        file["mesh/points"][7, 0] += 1e-3
    with pytest.raises(InputError, match=r"fields\.h5 is truncated or damaged"):
        resume(folder)


@pytest.mark.parametrize(
    ("script", "other"),
    [
        ('Merge "part.step";', "part.step"),
        ('v() = ShapeFromFile("cad//part.brep");', "cad/part.brep"),
        ('Include "cad/inner.geo";', "cad/sizes.pos"),
        ("", "main.geo.opt"),
    ],
)
def test_the_fingerprint_covers_all_that_a_script_reads(tmp_path, script, other):
    (tmp_path / "cad").mkdir()
    (tmp_path / "cad/inner.geo").write_text('Merge "sizes.pos";')
    (tmp_path / "main.geo").write_text(script)
    found = set()
    for text in ("a = 1;", "a = 2;"):
        (tmp_path / other).write_text(text)
        found.add(fingerprint(tmp_path / "main.geo"))
    assert len(found - {""}) == 2


def test_a_script_that_computes_a_name_is_meshed_to_see_if_it_changed(folder):
    (folder / "square.geo").write_text(SQUARE.replace('"sizes.txt"', 'StrCat("sizes", ".txt")'))
    assert resume(folder).status == "converged"
    (folder / "sizes.txt").write_text("width = 3;\n")
    with pytest.raises(InputError, match="mesh has changed"):
        resume(folder)


def short_plate():
    """A plate of one edge, whose two sides have the same corners, in curved cells."""
    grid = meshing.rectangle(3, 3, (0, 3), (0, 3)).named(**dict.fromkeys(meshing.SIDES[0], "top"))
    grid = with_group(grid, lambda x, y: (y == 1) & (x >= 1) & (x <= 2))
    grid = grid.mapped(lambda points: points + 0.03 * points[:, ::-1] ** 2)
    return {"grid": grid, "fluid": NEWTONIAN, "boundary": dict.fromkeys(grid.boundaries, WALL)}


@pytest.mark.parametrize(
    ("tables", "order"),
    [(short_plate(), 2), (short_plate(), 3), (short_plate(), 4), (two_lanes(3)[0], 2)],
)
def test_the_mesh_comes_back_whole(comm, tmp_path, tables, order):
    tables = dict(tables)
    path = tables.pop("grid").write(tmp_path / "mesh.msh")
    job = build_job({"mesh": {"file": str(path), "order": order}, **tables})
    part = hand_out.hand_out(mesh_request(job), comm)
    Store(comm, tmp_path, origin_of(job), part).close()
    made = hand_out.distribute(mesh_request(job), load(mesh_request(job)))
    stored = stored_mesh(tmp_path / "fields.h5", part.digest).mesh
    for name in ("cells", "neighbours", "thin_walls"):
        np.testing.assert_array_equal(getattr(stored, name), getattr(made.mesh, name))
    np.testing.assert_allclose(stored.points, made.mesh.points, rtol=0, atol=1e-13)
    for number, name in stored.names.items():
        np.testing.assert_array_equal(stored.groups[number], made.facets[name])
