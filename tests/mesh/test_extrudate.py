"""[mesh.extrudate]. Sizes are checked against those of prisms, and the swell against a peer's."""

from dataclasses import replace

import meshing
import numpy as np
import pytest
from click.testing import CliRunner
from small_jobs import ENTRY, OUTFLOW, WALL, fluid

import hpcsolver
from hpcsolver.cli.mesh import command
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import build_job
from hpcsolver.job.writing import job_text
from hpcsolver.mesh.distributing.hand_out import distribute
from hpcsolver.mesh.making.load import load
from hpcsolver.mesh.measure import area, volume

FREE, MIRROR = {"type": "free-surface"}, {"type": "symmetry"}
NEWTONIAN = fluid(solvent_viscosity=1)
SLIT = {"left": ENTRY, "top": WALL, "bottom": MIRROR, "surface": FREE, "end": OUTFLOW}
DIE = meshing.rectangle(4, 2, x=(0, 2))


def job(tmp_path, boundary=SLIT, grid=DIE, mesh=(), **extrudate):
    outlet = {} if "where" in extrudate else {"boundary": "right"}
    settings = {"extrudate": outlet | {"length": 3} | extrudate, **dict(mesh)}
    settings["file"] = str(grid.write(tmp_path / "grid.msh"))
    return {"mesh": settings, "fluid": NEWTONIAN, "boundary": boundary}


def sizes(*arguments, **keys):
    """Return each boundary's area, and the volume. `distribute` sees that they cover the mesh."""
    request = mesh_request(build_job(job(*arguments, **keys)))
    whole = distribute(request, load(request))
    mesh = whole.mesh
    found = {name: area(mesh.points[mesh.facet_nodes(rows)]) for name, rows in whole.facets.items()}
    return pytest.approx(found | {"volume": volume(mesh.points, mesh.cells)})


@pytest.mark.parametrize("refine", [0, 1])
def test_a_mirror_goes_on_and_a_wall_ends(tmp_path, refine):
    right = {"left": 1, "top": 2, "bottom": 5, "surface": 3, "end": 1, "volume": 5}
    assert sizes(tmp_path, mesh={"refine": refine}) == right
    turned = DIE.mapped(lambda p: p @ [[0.6, 0.8], [-0.8, 0.6]])
    assert sizes(tmp_path, grid=turned, mesh={"refine": refine}) == right


@pytest.mark.parametrize(
    ("bottom", "keys", "length"),
    [
        (WALL, {}, 2),
        (WALL | {"velocity": [1, 0]}, {}, 5),
        (WALL | {"velocity": [0, 1]}, {}, 2),
        ({"type": "slip"}, {"along": "bottom"}, 5),
    ],
)
def test_a_web_goes_on(tmp_path, bottom, keys, length):
    right = {"left": 1, "top": 2, "bottom": length, "surface": 8 - length, "end": 1, "volume": 5}
    assert sizes(tmp_path, SLIT | {"bottom": bottom}, **keys) == right


def test_boundaries_by_place(tmp_path):
    boundary = {
        "in": ENTRY | {"where": "x == 0"},
        "mirror": MIRROR | {"where": "y == 0"},
        "wall": WALL | {"where": "rest"},
        "bath": FREE | {"where": "x >= 4"},
        "surface": FREE,
        "puller": OUTFLOW | {"where": "x == 5"},
    }
    keys = {"where": "x > 1.99", "first_layer": 1}
    assert sizes(tmp_path, boundary, replace(DIE, boundaries={}), **keys) == (
        {"in": 1, "mirror": 5, "wall": 2, "bath": 1, "surface": 2, "puller": 1, "volume": 5}
    )


def test_the_dies_own_names_keep_their_meaning(tmp_path):
    grid = DIE.named(top="surface", right="end")
    boundary = {"left": ENTRY, "surface": WALL, "bottom": MIRROR, "end": OUTFLOW}
    with pytest.raises(hpcsolver.InputError, match="no condition on 'extrudate-surface'"):
        sizes(tmp_path, boundary, grid, where=["end"])
    assert sizes(tmp_path, boundary | {"extrudate-surface": FREE}, grid, where=["end"]) == (
        {"left": 1, "surface": 2, "bottom": 5, "extrudate-surface": 3, "end": 1, "volume": 5}
    )


def test_separate_outlets_each_grow_along_their_normal(tmp_path):
    boundary = {"top": ENTRY, "bottom": MIRROR, "surface": FREE, "end": OUTFLOW}
    assert sizes(tmp_path, boundary, where=["left", "right"]) == (
        {"top": 2, "bottom": 8, "surface": 6, "end": 2, "volume": 8}
    )


def test_a_hollow_profile_keeps_its_curved_rims(tmp_path):
    def bent(p):
        radius, angle = 1 + p[:, 1], p[:, 2] * np.pi / 2
        return np.column_stack([p[:, 0], radius * np.cos(angle), radius * np.sin(angle)])

    boundary = SLIT | {"bottom": WALL, "back": MIRROR, "front": MIRROR}
    boundary["bore"] = FREE | {"where": "(x >= 1) * (y^2 + z^2 < 2)"}
    ring, arc = 3 * np.pi / 4, np.pi / 2
    found = sizes(tmp_path, boundary, meshing.box(1, 1, 6).mapped(bent)).expected
    assert found == pytest.approx(
        {"left": ring, "top": 2 * arc, "bottom": arc, "back": 4, "front": 4, "end": ring}
        | {"surface": 6 * arc, "bore": 3 * arc, "volume": 4 * ring},
        rel=1e-4,  # a polygon would miss by 1e-2
    )


def test_periodic_sides_are_cut_alike(tmp_path):
    boundary = SLIT | {"back": {"type": "periodic", "partner": "front"}}
    request = mesh_request(build_job(job(tmp_path, boundary, meshing.box(1, 3, 2))))
    whole = distribute(request, load(request))
    centres = [
        np.unique(whole.mesh.points[whole.mesh.facet_nodes(rows), :2].mean(axis=1).round(9), axis=0)
        for rows in (whole.facets["back"], whole.facets["front"])
    ]
    assert centres[0][:, 0].max() > 3
    assert centres[0] == pytest.approx(centres[1])


@pytest.mark.parametrize("grid", [DIE, meshing.box(2, 1, 1, x=(0, 2))], ids=["2D", "3D"])
def test_the_cells_shrink_towards_the_lip_but_not_along_it(tmp_path, grid):
    sides = {"back": MIRROR, "front": MIRROR} if "back" in grid.boundaries else {}
    mesh = load(mesh_request(build_job(job(tmp_path, SLIT | sides, grid, lip_size=0.01))))
    corners = mesh.points[mesh.cells[:, : mesh.dim + 1]]
    distances = np.linalg.norm(corners[..., :2] - [2, 1], axis=2)
    assert 0.009 < distances[distances.min(axis=1) == 0].max() < 0.02
    assert len(np.unique(corners[distances == 0], axis=0)) == mesh.dim - 1


def test_a_jet_swells_as_it_should_and_resumes(tmp_path):
    grid = meshing.rectangle(8, 6, x=(-1, 0)).mapped(
        lambda p: np.column_stack(
            [
                -np.interp(-p[:, 0], np.linspace(0, 1, 9), [0, *np.geomspace(0.004, 3, 8)]),
                1 - np.interp(1 - p[:, 1], np.linspace(0, 1, 7), [0, *np.geomspace(0.004, 1, 6)]),
            ]
        )
    )
    tables = job(tmp_path, SLIT, grid, {"axisymmetric": True}, length=5, growth=1.7)
    tables["boundary"] = SLIT | {"left": {"type": "inflow", "mean_velocity": "U"}}
    tables["monitor"] = {
        "swell": {"type": "maximum", "boundary": "end", "expression": "y"},
        "flow": {"type": "integral", "boundary": "right", "expression": "u_x * n_x / pi"},
    }
    hpcsolver.run(tables | {"sweep": {"U": [1]}}, tmp_path / "out")
    found = hpcsolver.run(tables | {"sweep": {"U": [1, 2]}}, tmp_path / "out", resume=True).monitors
    assert found["swell"] == pytest.approx([1.1268] * 2, abs=0.002)  # by pyoomph
    assert found["flow"] == pytest.approx([1, 2], rel=1e-3)
    tables["mesh"]["extrudate"]["length"] = 6
    with pytest.raises(hpcsolver.InputError, match=r"mesh\.extrudate\.length was"):
        hpcsolver.run(tables | {"sweep": {"U": [1, 2]}}, tmp_path / "out", resume=True)


def test_the_mesh_command_takes_a_job(tmp_path):
    (tmp_path / "job.toml").write_text(job_text(build_job(job(tmp_path))))
    lines = CliRunner().invoke(command, [str(tmp_path / "job.toml")]).output.splitlines()
    assert any("surface" in line and "length 3, within (2, 1) to (5, 1)" in line for line in lines)


HORSESHOE = meshing.sector(1, 12, angles=(0, 1.75 * np.pi))
RING = {"start": ENTRY, "inner": WALL, "outer": WALL, "surface": FREE, "end": OUTFLOW}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": ["right", "top"]}, "not flat"),
        ({"where": "x > 9"}, r"mesh\.extrudate\.where: none of"),
        ({"where": ["rihgt"]}, "Did you mean"),
        ({"where": "rest"}, "names no outlet"),
        ({"length": 1e9}, "units"),
        ({"along": "left"}, "does not touch"),
        ({"boundary": SLIT | {"right": OUTFLOW}}, r"boundary\.right: the extrudate grows"),
        ({"boundary": {"left": ENTRY, "wall": WALL | {"where": "rest"}}}, "on 'surface', 'end'"),
        ({"grid": DIE.mapped(lambda p: p @ [[1, 0.3], [0, 1]])}, "not at right angles"),
        ({"grid": HORSESHOE, "boundary": RING, "where": ["end"]}, "run into the die"),
        ({"mesh": {"axisymmetric": True}, "where": ["bottom"]}, "cross the axis"),
    ],
)
def test_what_cannot_be_grown_is_refused(tmp_path, keys, message):
    with pytest.raises(hpcsolver.InputError, match=message):
        sizes(tmp_path, **keys)


def test_a_short_extrudate_stops_before_the_die(tmp_path):
    assert sizes(tmp_path, RING, HORSESHOE, where=["end"], length=0.9).expected["end"] > 0.999
