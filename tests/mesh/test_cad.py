"""STEP, IGES, BREP and STL files as meshes."""

import re
import sys

import gmsh
import numpy as np
import pytest
from small_jobs import OUTFLOW, WALL, fluid

import hpcsolver
from benchmarks.cad.__main__ import pressure
from benchmarks.cad.dies import save, write_stl
from hpcsolver.mesh import measure
from hpcsolver.mesh.cad import filling, kept, shape, tidying
from hpcsolver.mesh.cad.zipping import zipped
from hpcsolver.mesh.making import load, scratch
from hpcsolver.mesh.making.budget import MESH_ONLY
from hpcsolver.mesh.request import MeshSettings
from hpcsolver.settings.building import build_table
from hpcsolver.settings.values import Scope

CONE = np.pi * 4 / 3 * (1 + 0.5 + 0.25)
FORK = """
SetFactory("OpenCASCADE");
Cylinder(1) = {0,0,0, 0,0,7, 0.8}; Sphere(2) = {0,0,7, 0.8};
Cylinder(3) = {0,0,7, 4,0,15, 0.6}; Cylinder(4) = {0,0,7, -4,0,15, 0.6};
BooleanUnion{ Volume{1}; Delete; }{ Volume{2:4}; Delete; }
Mesh.MeshSizeMax = 1;
"""


@pytest.fixture(autouse=True)
def nothing_kept(monkeypatch, tmp_path):
    monkeypatch.setattr(kept, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.chdir(tmp_path)


def drawn(path, draw):
    """Save what a function draws with OpenCASCADE, and return its volume."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.StlAngularDeflection", 0.15)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
        return sum(gmsh.model.occ.getMass(*solid) for solid in gmsh.model.getEntities(3))
    finally:
        gmsh.finalize()


def cone(occ):
    occ.addCone(0, 0, 0, 0, 0, 4, 1, 0.5)


def settings(path, **keys):
    return build_table(MeshSettings, {"file": str(path), **keys}, Scope(), "mesh")


def meshed(path, **keys):
    asked = settings(path, **keys)
    drawing = load.drawing_for(asked)
    return load.refined(load.converted(drawing, asked), asked, asked.refine, MESH_ONLY)[0]


def volume(mesh):
    return measure.volume(mesh.points, mesh.cells)


def box(low=(0, 0, 0), high=(4, 1, 1)):
    """Return (6, 2, 3, 3): two triangles for each side, the ends at x first. Half face inwards."""
    square = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])
    sides = [np.insert(square, axis, end, axis=2) for axis in range(3) for end in (0, 1)]
    return low + np.array(sides) * np.subtract(high, low).astype(float)


def stl(path, *pieces, binary=False):
    write_stl(path, np.concatenate([piece.reshape(-1, 3, 3) for piece in pieces]), binary)
    return path


@pytest.mark.parametrize(
    ("name", "unit", "error"),
    [("a.STEP", 1e-3, 1e-3), ("a.iges", 1e-3, 1e-3), ("a.brep", 1, 1e-3), ("a.stl", 1, 3e-3)],
)
def test_a_cone_has_its_volume_in_each_format(tmp_path, name, unit, error):
    drawn(saved := tmp_path / name.lower(), cone)
    mesh = meshed(saved.rename(tmp_path / name))
    assert volume(mesh) / unit**3 == pytest.approx(CONE, rel=error)
    assert len(mesh.groups) == 3


def test_a_step_file_in_inches_arrives_in_metres_and_is_refined_on_its_surface(tmp_path):
    drawn(path := tmp_path / "a.step", cone)
    inch = (
        "( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9002) );\n"
        "#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9003);\n"
        "#9002 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n#9003 = \\g<0>"
    )
    path.write_text(re.sub(r"\( LENGTH_UNIT\(\) NAMED_UNIT.*", inch, path.read_text()))
    mesh = meshed(path, refine=1, size=0.011)
    assert volume(mesh) / 0.0254**3 == pytest.approx(CONE, rel=3e-5)
    x, y, z = mesh.points[mesh.facet_nodes(mesh.groups[1])].reshape(-1, 3).T / 0.0254
    assert np.hypot(x, y) == pytest.approx(1 - z / 8, abs=3e-5)


def test_a_pipe_from_a_step_file_has_poiseuilles_pressure_and_resumes(tmp_path, monkeypatch):
    drawn(tmp_path / "pipe.step", lambda occ: occ.addCylinder(0, 0, 0, 6, 0, 0, 1))
    job = {
        "mesh": {"file": "pipe.step"},
        "fluid": fluid(solvent_viscosity=1000),
        "boundary": {
            "inlet": {"type": "inflow", "flow_rate": "Q", "where": "x < 0.002"},
            "outlet": OUTFLOW | {"where": "x > 0.0059"},
            "wall": WALL | {"where": "rest"},
        },
        "monitor": {
            "p": {"type": "integral", "boundary": "inlet", "expression": "p / (pi * 1e-6)"}
        },
    }
    hpcsolver.run(job | {"sweep": {"Q": [1e-8]}}, "out")
    monkeypatch.setattr(load, "filled", None)  # a resumed run meshes nothing
    result = hpcsolver.run(job | {"sweep": {"Q": [1e-8, 2e-8]}}, "out", resume=True)
    exact = 8 * 1000 * 0.006 * np.array([1e-8, 2e-8]) / (np.pi * 1e-12)
    assert result.monitors["p"] == pytest.approx(exact, rel=0.005)


def test_the_command_lists_and_draws_the_faces_of_named_solids(tmp_path, cli):
    texts = [
        stl(tmp_path / "a.stl", piece).read_text().replace("solid", f"solid {name}")
        for name, piece in [("in $x^$", box()[:1]), ("wall", box()[1:4]), ("wall", box()[4:])]
    ]
    (tmp_path / "duct.stl").write_text("".join(texts), newline="\r\n")
    done = cli("mesh", "duct.stl", "--scale", 2, "--size", 0.5)
    assert done.returncode == 0, done.stderr
    assert re.search(r"in \$x\^\$ .* area 4, .* flat, facing \(-1, 0, 0\)", done.stdout)
    assert done.stdout.count(" wall ") == 5
    assert float(re.search(r"edge lengths .* to (\S+)", done.stdout)[1]) < 1.1
    assert (tmp_path / "duct-faces.png").read_bytes().startswith(b"\x89PNG")


def test_gaps_and_overlaps_are_meshed_the_same_each_time(tmp_path, monkeypatch):
    """The wall reaches past the inlet, and the outlet stands off it."""
    wall, ends = box(low=(-0.1, 0, 0), high=(2, 1, 1))[2:], box(high=(2.001, 1, 1))[:2]
    path = stl(tmp_path / "a.stl", wall, ends, wall[0], binary=True)
    monkeypatch.setattr(kept, "SLOW", np.inf)
    one = meshed(path)
    assert volume(one) == pytest.approx(2.001, rel=1e-4)
    monkeypatch.setattr(kept, "SLOW", 0)
    assert np.array_equal(meshed(path).points, one.points)
    monkeypatch.setattr(filling, "sizes_for", None)
    again = meshed(path)
    assert np.array_equal(again.points, one.points)
    assert again.names == one.names


def test_a_long_wall_a_ledge_and_a_film_of_steel_need_no_slow_mesher(tmp_path, monkeypatch):
    """A tube of 24 sides has a ledge, and round its core a film, both a 500th of its radius.

    A stray triangle stands on the rim of its outlet.
    """
    outline = [(0, 0), (0, 1), (-0.3, 1), (2, 1), (2, 0.998), (3, 0.998)]
    outline += [(3, 0.501), (1, 0.501), (1, 0.499), (3, 0.499), (3, 0)]
    (x, r), turns = np.transpose(outline), np.pi * (np.arange(25) % 24)[:, None] / 12
    rings = np.stack([x + 0 * turns, r * np.cos(turns), r * np.sin(turns)], axis=2)
    a, b, c, d = rings[:-1, :-1], rings[:-1, 1:], rings[1:, 1:], rings[1:, :-1]
    halves = np.stack([np.stack([a, b, c], axis=2), np.stack([a, c, d], axis=2)])
    monkeypatch.setattr(filling, "_by_ftetwild", lambda *_: pytest.fail("fTetWild was needed"))
    stray = np.array([rings[0, 5], rings[1, 5], (3.01, 1, 0.1)])
    mesh = meshed(stl(tmp_path / "a.stl", np.delete(halves, 1, axis=2), stray))
    assert volume(mesh) == pytest.approx(12 * np.sin(np.pi / 12) * (2 + 0.998**2 - 0.004), rel=2e-3)
    assert mesh.points[:, 0].min() == pytest.approx(0, abs=1e-6)
    assert measure.quality(mesh.points[mesh.cells]).min() > 0.01


def test_a_random_die_with_gaps_runs_from_its_loose_faces(tmp_path):
    die = save(3, 1, tmp_path)
    assert pressure(tmp_path / f"{die.name}.step", die)  # which checks its volume and its flow


def test_a_crack_between_different_triangles_is_closed():
    fan = np.array(
        [[(0, 0.5, 0.5), (0, 0, a), (0, 0, b)] for a, b in [(0, 0.3), (0.3, 0.4), (0.4, 1)]]
    )
    rim = [(0, 0, 1), (0, 1, 1), (0, 1, 0), (0, 0, 0)]
    others = np.array([[(0, 0.5, 0.5), rim[k], rim[k + 1]] for k in range(3)])
    cracked = tidying.of_stl({"": np.vstack([fan - 0.002, others - 0.002, *box()[1:]])})
    assert not tidying.is_watertight(cracked)
    assert tidying.is_watertight(closed := zipped(cracked))
    assert np.linalg.det(closed.corners).sum() / 6 == pytest.approx(4, rel=0.005)


def test_a_body_inside_an_stl_file_is_a_cavity(tmp_path):
    path = stl(tmp_path / "a.stl", box(high=(3, 3, 3)), box((1, 1, 1), (2, 2, 2)))
    assert volume(meshed(path)) == pytest.approx(26)


@pytest.mark.parametrize("name", ["two.brep", "two.stl"])
def test_several_solids_need_a_choice(tmp_path, name):
    drawn(tmp_path / name, lambda occ: [occ.addBox(0, 0, 0, 2, 2, 2), occ.addBox(3, 0, 0, 1, 1, 1)])
    with pytest.raises(hpcsolver.InputError, match=r"(?s)2 solids.*mesh\.region.* to \(4, 1, 1\)"):
        meshed(tmp_path / name)
    assert volume(meshed(tmp_path / name, region=2)) == pytest.approx(1)


def test_solids_that_overlap_are_joined(tmp_path):
    path = tmp_path / "two.brep"
    drawn(path, lambda occ: [occ.addBox(0, 0, 0, 2, 1, 1), occ.addBox(1, 0, 0, 1, 2, 1)])
    mesh = meshed(path, region=[1, 2])
    assert volume(mesh) == pytest.approx(3)
    assert measure.area(mesh.points[mesh.facet_nodes(np.argwhere(mesh.neighbours < 0))]) == (
        pytest.approx(14)
    )


def test_curved_cells_that_invert_are_straightened_only_a_little(tmp_path):
    (path := tmp_path / "fork.geo").write_text(FORK)
    exact = drawn(tmp_path / "fork.brep", lambda _: gmsh.open(str(path)))
    assert volume(meshed(path)) == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.stl", lambda path: stl(path, box()[1:]), r"no closed volume.* near \(0\.?0*\d*, 0\.5"),
        ("a.stl", lambda path: stl(path, box()[2:5:2]), "no closed volume"),
        ("a.stl", lambda path: path.write_bytes(b""), "empty"),
        ("a.stl", lambda path: stl(path, box() * np.nan), "damaged"),
        ("a.stl", lambda path: path.write_text(stl(path, box()).read_text()[:-60]), "truncated"),
        ("a.step", lambda path: path.write_text("ISO-10303-21;"), "cannot read it as STEP"),
        (
            "a.step",
            lambda path: drawn(path, lambda o: o.addDisk(0, 0, 0, 1, 1)),
            "no closed volume",
        ),
        ("a.iges", lambda path: path.open("wb").truncate(101_000_000), "limit is 100 MB"),
    ],
)
def test_a_bad_file_gets_one_message(tmp_path, cli, name, make, message):
    make(tmp_path / name)
    done = cli("mesh", name)
    assert done.returncode == 2
    assert re.search(message, done.stderr)


def test_a_size_in_the_wrong_unit_and_too_many_triangles_are_refused(tmp_path, monkeypatch):
    with pytest.raises(hpcsolver.InputError, match=r"mesh\.size = 0\.0001, .* more cells than fit"):
        meshed(stl(tmp_path / "a.stl", box()), size=1e-4)
    monkeypatch.setattr(shape, "MOST_TRIANGLES", 11)
    with pytest.raises(hpcsolver.InputError, match="12 triangles, and the limit is 11"):
        meshed(stl(tmp_path / "b.stl", box()))


def test_a_mesher_shows_its_progress_and_has_a_limit(monkeypatch, capsys):
    monkeypatch.setattr(scratch, "SILENCE", 0)
    assert scratch.run_mesher([sys.executable, "-c", "while 1: 0"], "Work", 1) == scratch.OVERDUE
    assert "Work: 0 s so far" in capsys.readouterr().out
