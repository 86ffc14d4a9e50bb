"""A job's mesh: scripts, refinement, the names of boundaries, and `hpcsolver mesh`."""

import meshing
import meshio
import numpy as np
import pytest

from hpcsolver.errors import InputError
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import build_job
from hpcsolver.mesh import measure
from hpcsolver.mesh.distributing.hand_out import distribute
from hpcsolver.mesh.making.load import load
from hpcsolver.mesh.refine import refine

WALL = {"type": "wall"}
WALLS = dict.fromkeys(["left", "right", "bottom", "top"], WALL)
DISC = """
SetFactory("OpenCASCADE");
DefineConstant[ radius = 1 ];
fixed = 2;
Disk(1) = {0, 0, 0, radius};
Transfinite Curve{1} = 9;
Physical Curve("rim") = {1};
"""


def job_of(boundary=None, monitor=None, **mesh):
    mesh = {key: str(value) if key == "file" else value for key, value in mesh.items()}
    fluid = {"density": 0, "solvent_viscosity": 1}
    tables = {"boundary": boundary or WALLS, "monitor": monitor or {}}
    return build_job({"mesh": mesh, "fluid": fluid, **tables})


def part_of(grid, tmp_path, boundary=None, monitor=None, **mesh):
    job = job_of(boundary, monitor, file=grid.write(tmp_path / "a.msh"), **mesh)
    return distribute(mesh_request(job), load(mesh_request(job))).part(0)


def with_section(grid, flip=()):
    """Add the line x = 0.5 as a group, drawn upwards but for the edges in `flip`."""
    corners = np.unique(grid.cells[:, :3])
    line = corners[grid.points[corners, 0] == 0.5]
    edges = np.column_stack([line[:-1], line[1:]])
    edges[list(flip)] = edges[list(flip), ::-1]
    return meshing.Grid(grid.points, grid.cells, grid.boundaries | {"section": edges})


@pytest.mark.parametrize(("level", "edges", "nodes"), [(1, 48, 5353), (2, 96, 20785)])
def test_the_cylinder_has_the_papers_size_and_curved_even_edges(level, edges, nodes):
    mesh = load(mesh_request(job_of(builtin="cylinder", level=level)))
    groups = {name: mesh.groups[number] for number, name in mesh.names.items()}
    assert set(groups) == {"inlet", "outlet", "wall", "cylinder", "axis"}
    assert len(mesh.points) == pytest.approx(nodes, rel=0.05)
    x, y = mesh.points[np.unique(mesh.facet_nodes(groups["cylinder"]))].T
    assert np.hypot(x, y) == pytest.approx(1, abs=1e-12)
    assert np.sort(np.arctan2(y, x)) == pytest.approx(
        np.linspace(0, np.pi, 2 * edges + 1), abs=1e-6
    )
    assert measure.volume(mesh.points, mesh.cells) == pytest.approx(60 - np.pi / 2, abs=1e-6)


def test_a_script_takes_parameters_and_is_refined_on_its_true_geometry(tmp_path, capfd):
    path = tmp_path / "my düse.geo"
    path.write_text(DISC + 'Printf("hello"); Mesh.ElementOrder = 3;')
    mesh = load(mesh_request(job_of(file=path, parameters={"radius": 3}, refine=2, scale=0.001)))
    (rim,) = mesh.groups.values()
    assert len(rim) == 4 * 8
    assert np.linalg.norm(mesh.points[mesh.facet_nodes(rim)], axis=-1) == pytest.approx(
        0.003, rel=1e-10
    )
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("script", "settings", "message"),
    [
        (DISC, {"parameters": {"radios": 1}}, "radios.*Did you mean 'radius'"),
        (DISC, {"parameters": {"fixed": 3}}, "overwrites mesh.parameters.fixed.*DefineConstant"),
        (DISC + "Line(7 = {1, 2};", {}, "line 7"),
        (DISC + "Exit;", {}, "Remove any `Exit`"),
        (DISC.replace("= 9", "= 200"), {"refine": 10}, "memory"),
        (DISC + "Mesh.MeshSizeMax = 1e-6;", {}, "memory"),
        (DISC + "MeshSize{:} = 1e-6;", {}, "memory"),
        ("Point(1) = {0, 0, 0};", {}, "draws no surface"),
    ],
    ids=[
        "misspelt",
        "overwritten",
        "syntax",
        "exit",
        "refined",
        "tiny size",
        "tiny at points",
        "no surface",
    ],
)
def test_a_bad_script_is_refused(tmp_path, script, settings, message):
    (tmp_path / "a.geo").write_text(script)
    with pytest.raises(InputError, match=f"a.geo: .*{message}"):
        load(mesh_request(job_of(file=tmp_path / "a.geo", **settings)))


def bend(points):
    return points + 0.2 * np.roll(points, 1, axis=1) ** 2


@pytest.mark.parametrize("grid", [meshing.rectangle(2, 1), meshing.box(1, 1, 1)], ids=["2D", "3D"])
def test_refinement_keeps_the_curved_domain_its_groups_and_the_cells_quality(grid):
    coarse = grid.mapped(bend).mesh()
    fine = refine(refine(coarse))
    assert len(fine.cells) == len(coarse.cells) * 4**coarse.dim
    before, after = (measure.volume(mesh.points, mesh.cells) for mesh in (coarse, fine))
    assert after == pytest.approx(before, rel=1e-12)
    assert sum(map(len, fine.groups.values())) == np.sum(fine.neighbours < 0)
    for number in coarse.groups:
        before, after = (
            measure.area(m.points[m.facet_nodes(m.groups[number])]) for m in (coarse, fine)
        )
        assert after == pytest.approx(before, rel=1e-6)
    before, after = (measure.quality(mesh.points[mesh.cells]).min() for mesh in (coarse, fine))
    assert after > 0.7 * before


def test_boundaries_go_by_any_case_or_by_number_and_keep_the_jobs_spelling(tmp_path):
    boundary = {"LEFT": WALL, "2": WALL, "Bottom": {"type": "periodic", "partner": "Top"}}
    part = part_of(meshing.rectangle(x=(0, 3)), tmp_path, boundary, scale=2)
    assert part.areas == pytest.approx({"LEFT": 2, "2": 2, "Bottom": 6, "Top": 6})
    assert part.contacts["2"].points[:, 0] == pytest.approx(6)


def test_an_interior_group_serves_a_flux_with_its_normal_on_one_side(tmp_path):
    flux = {"q": {"type": "integral", "boundary": "section", "expression": "u_x * n_x"}}
    part = part_of(with_section(meshing.rectangle()), tmp_path, monitor=flux, refine=1)
    assert part.areas["section"] == pytest.approx(1)
    assert part.contacts["section"].normals[:, 0] == pytest.approx(1)
    with pytest.raises(InputError, match=r"changes sides at \(0.5, 0.75\)"):
        part_of(with_section(meshing.rectangle(), flip=[3]), tmp_path, monitor=flux)


def without(*names):
    return {name: WALL for name in WALLS if name not in names}


SQUARE = meshing.rectangle()
UNTAGGED = meshing.Grid(
    SQUARE.points, SQUARE.cells, {n: SQUARE.boundaries[n] for n in without("top")}
)
UNEVEN = SQUARE.mapped(lambda p: p + [0, 0.05] * p[:, :1] * np.sin(np.pi * p[:, 1:]))
JOINED = without("left", "right") | {"left": {"type": "periodic", "partner": "right"}}
OPEN = {"section": {"type": "outflow"}}
FORCE = {"F": {"type": "force", "boundary": "section", "component": "x"}}


@pytest.mark.parametrize(
    ("grid", "job", "message"),
    [
        (SQUARE, {"boundary": without("top")}, r"no condition on 'top'.*1\).*\[boundary.top\]"),
        (SQUARE, {"boundary": WALLS | {"lefft": WALL}}, "boundary.lefft.*Did you mean 'left'"),
        (SQUARE, {"boundary": WALLS | {"1": WALL}}, "two conditions: 'left' and '1'"),
        (SQUARE, {"monitor": FORCE}, "monitor.F.boundary.*no boundary 'section'"),
        (SQUARE.named(left="AB", right="ab"), {"boundary": {"Ab": WALL}}, "could mean both"),
        (UNTAGGED, {"boundary": without("top")}, "4 edges.*in no physical group.*Physical Curve"),
        (meshing.Grid(SQUARE.points, SQUARE.cells, {}), {}, "no physical groups.*Physical Curve"),
        (with_section(SQUARE), {"boundary": WALLS | OPEN}, "inside the mesh.*Only a wall.*region"),
        (with_section(SQUARE), {"monitor": FORCE}, "inside the mesh"),
        (UNEVEN, {"boundary": JOINED}, r"'left' and 'right' do not match: the node at \(0, "),
        (meshing.rectangle(y=(-1e-6, 1)), {"axisymmetric": True}, r"-1e-06\) lies across the axis"),
        (meshing.box(), {"axisymmetric": True}, "3D, so it cannot be axisymmetric"),
        (meshing.box(), {"refine": 10}, "memory"),
        (SQUARE, {"parameters": {"size": 1}}, "for .geo scripts"),
    ],
)
def test_a_job_that_does_not_fit_its_mesh_is_refused(tmp_path, grid, job, message):
    with pytest.raises(InputError, match=f"a.msh: .*{message}"):
        part_of(grid, tmp_path, **job)


def test_rounding_errors_do_not_take_a_node_across_the_axis(tmp_path):
    part = part_of(meshing.rectangle(y=(-1e-16, 1)), tmp_path, axisymmetric=True, order=3)
    assert np.all(part.contacts["bottom"].points[:, 1] == 0)


def test_the_command_describes_a_file(cli, tmp_path):
    path = with_section(UNTAGGED).mapped(lambda p: p * [3, 1]).write(tmp_path / "a.msh")
    lines = [" ".join(line.split()) for line in cli("mesh", path).stdout.splitlines()]
    assert "area 3.00000" in lines
    assert "3 bottom 4 edges, length 3, within (0, 0) to (3, 0)" in lines
    assert "5 fluid 32 cells" in lines
    quality = 3 / (np.sqrt(3) / 2 * 10)  # of a right triangle with legs 3 and 1
    for start in (
        "4 of the 16 boundary edges are in no group",
        f"worst cell quality {quality:.3f}",
    ):
        assert any(line.startswith(start) for line in lines)


def test_the_command_writes_a_builtin_that_other_programs_read(cli, tmp_path):
    path = tmp_path / "coarse.msh"
    arguments = ("mesh", "cylinder", "--level", 2, "--parameter", "edges=12", "--output", path)
    assert cli(*arguments).returncode == 0
    written = meshio.read(path, "gmsh")
    assert {block.type for block in written.cells} == {"line3", "triangle6"}
    tags = written.cell_data_dict["gmsh:physical"]["line3"]
    assert np.sum(tags == written.field_data["cylinder"][0]) == 24
    assert "exists" in cli(*arguments).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cylnder"], "Did you mean 'cylinder'"),
        (["cylinder", "--level", "6"], "1 to 5"),
        (["cylinder", "--parameter", "edges=1,5"], "a name and a number"),
        (["cylinder", "--parameter", "layers=0"], "at least one cell"),
        (["nowhere.msh"], "nowhere.msh: there is no such mesh file"),
    ],
)
def test_the_command_refuses(cli, arguments, message):
    outcome = cli("mesh", *arguments)
    assert outcome.returncode == 2
    assert message in outcome.stderr
