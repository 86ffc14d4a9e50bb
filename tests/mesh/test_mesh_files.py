"""Reading Gmsh files: every format and shape, the oddities of real files, and damaged ones."""

import random
import re

import meshing
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_jobs import WALL, fluid

from hpcsolver.elements.simplex import EDGES
from hpcsolver.errors import InputError
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import build_job
from hpcsolver.mesh import measure
from hpcsolver.mesh.making.groups import conditioned_facets
from hpcsolver.mesh.making.load import read
from hpcsolver.mesh.reading.convert import convert
from hpcsolver.mesh.shapes import ELEMENTS
from hpcsolver.runtime.installation import import_gmsh

FORMATS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]

# A quarter of an annulus: triangles up to radius 1.5, quadrilaterals from there to 2.
RING = """
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0}; Point(3) = {1.5, 0, 0}; Point(4) = {2, 0, 0};
Point(5) = {0, 1, 0}; Point(6) = {0, 1.5, 0}; Point(7) = {0, 2, 0};
Circle(1) = {2, 1, 5}; Circle(2) = {3, 1, 6}; Circle(3) = {4, 1, 7};
Line(4) = {2, 3}; Line(5) = {3, 4}; Line(6) = {5, 6}; Line(7) = {6, 7};
Curve Loop(1) = {4, 2, -6, -1}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -3, -5}; Plane Surface(2) = {2};
Transfinite Curve{1:3} = 7; Transfinite Curve{4:7} = 3; Transfinite Surface{1, 2};
Recombine Surface{2};
"""
GROUPS = """
Physical Curve("Inner", 1) = {1}; Physical Curve("middle", 2) = {2}; Physical Curve(3) = {3};
Physical Curve("cut ends", 4) = {4:7}; Physical Curve("start", 5) = {-4, 5};
Physical Point("Inner", 9) = {2};
Physical Surface("core", 1) = {1}; Physical Surface("all", 2) = {1, 2};
"""
COUNTS = {1: 6, 2: 6, 3: 6, 4: 8, 5: 4}
SOLID = """
Extrude {0, 0, 1} { Surface{1, 2}; Layers{2}; Recombine; }
Physical Volume(1) = {1, 2}; Physical Surface("skin", 1) = CombinedBoundary{ Volume{1, 2}; };
"""
PYRAMIDS = """
SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};
Transfinite Curve{:} = 3; Transfinite Surface{1}; Recombine Surface{1};
Physical Volume(1) = {1}; Physical Surface("skin", 1) = {1:6};
"""


@pytest.fixture(scope="module")
def gmsh():
    module = import_gmsh()
    module.initialize(readConfigFiles=False)
    module.option.setNumber("General.Terminal", 0)
    yield module
    module.finalize()


@pytest.fixture(scope="module")
def saved(gmsh, tmp_path_factory):
    """Have Gmsh mesh a script and save it."""

    def save(script, version=4.1, binary=0, order=2, partitions=0, **options):
        folder = tmp_path_factory.mktemp("mesh")
        (folder / "a.geo").write_text(script)
        gmsh.clear()
        gmsh.open(str(folder / "a.geo"))
        defaults = {"SaveAll": 0, "SaveParametric": 0, "SecondOrderIncomplete": 0}
        chosen = {"MshFileVersion": version, "Binary": binary, "ElementOrder": order}
        for name, value in (defaults | chosen | options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        if partitions:
            gmsh.model.mesh.partition(partitions)
        gmsh.write(str(folder / "a.msh"))
        return folder / "a.msh"

    return save


def mesh_of(path, *regions):
    return convert(read(path, {}), regions)


def volume(mesh):
    return measure.volume(mesh.points, mesh.cells)


def counts(mesh):
    return {number: len(facets) for number, facets in mesh.groups.items()}


def text_file(path, nodes, elements):
    """Write format 2.2 from {number: point} and (type, physical group, *nodes)."""
    rows = [
        f"{n} {kind} 2 {group} 0 " + " ".join(map(str, rest))
        for n, (kind, group, *rest) in enumerate(elements, 1)
    ]
    points = [f"{n} " + " ".join(repr(float(x)) for x in point) for n, point in nodes.items()]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(points)), *points]
    lines += ["$EndNodes", "$Elements", str(len(rows)), *rows, "$EndElements"]
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("kind", sorted(set(ELEMENTS) - {15}))
def test_the_order_of_nodes_is_gmshs(gmsh, kind):
    shape, size = ELEMENTS[kind]
    nodes = np.reshape(gmsh.model.mesh.getElementProperties(kind)[4], (size, -1))
    spans = [*shape.edges, *shape.quadrilaterals, range(shape.corners)]
    for node, span in zip(nodes[shape.corners :], spans, strict=False):
        assert node == pytest.approx(nodes[list(span)].mean(axis=0))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_every_format_gives_the_area_and_the_groups(saved, version, binary, order):
    mesh = mesh_of(saved(RING + GROUPS, version, binary, order))
    polygon = 6 * np.sin(np.pi / 12) / 2 * (2**2 - 1)
    assert volume(mesh) == pytest.approx(polygon if order == 1 else 3 * np.pi / 4, rel=2e-5)
    assert len(mesh.cells) == 48  # those in two regions count once
    assert counts(mesh) == COUNTS
    assert mesh.names == {1: "Inner", 2: "middle", 3: "", 4: "cut ends", 5: "start"}
    assert mesh.is_interior(mesh.groups[2]).all()


@pytest.mark.parametrize(
    "how",
    [
        {"SaveAll": 1},
        {"SaveParametric": 1},
        {"SaveParametric": 1, "binary": 1},
        {"SecondOrderIncomplete": 1},
        {"partitions": 3},
        {"partitions": 3, "binary": 1},
        {"partitions": 3, "version": 2.2},
    ],
    ids=str,
)
def test_gmshs_other_ways_of_saving(saved, how):
    mesh = mesh_of(saved(RING + GROUPS, **how))
    assert volume(mesh) == pytest.approx(3 * np.pi / 4, rel=2e-5)
    assert {n: count for n, count in counts(mesh).items() if count} == COUNTS


@pytest.mark.parametrize("with_mesh", [0, 1])
@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_appended_views_are_ignored(gmsh, saved, version, binary, with_mesh):
    path = saved(RING + GROUPS, version, binary)
    view, nodes = gmsh.view.add("size"), gmsh.model.mesh.getNodes()[0]
    gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", nodes, np.ones(len(nodes)))
    gmsh.option.setNumber("PostProcessing.SaveMesh", with_mesh)
    for _ in range(2):
        gmsh.view.write(view, str(path), append=True)
        gmsh.option.setNumber("Mesh.Binary", 1 - binary)
    assert counts(mesh_of(path)) == COUNTS


def test_two_meshes_in_one_file_are_refused(saved):
    path = saved(RING + GROUPS)
    path.write_bytes(path.read_bytes() + saved(PYRAMIDS).read_bytes())
    with pytest.raises(InputError, match="several meshes"):
        mesh_of(path)


@pytest.mark.parametrize("groups", [GROUPS, "Physical Curve(1) = {1, 3:7};\n"])
def test_groups_that_save_all_has_lost_are_blamed_on_it(saved, groups):
    path = saved(RING + groups, 2.2, SaveAll=1)
    job = build_job({"mesh": {"file": str(path)}, "fluid": fluid(), "boundary": {"1": WALL}})
    with pytest.raises(InputError, match=r"Mesh\.SaveAll = 1"):
        conditioned_facets(mesh_request(job), mesh_of(path))


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_region_turns_an_interface_into_a_boundary(saved, version):
    path = saved(RING + GROUPS, version)
    for region in ("CORE", "1"):
        mesh = mesh_of(path, region)
        assert volume(mesh) == pytest.approx(np.pi / 4 * (1.5**2 - 1), rel=2e-5)
        assert counts(mesh) == {1: 6, 2: 6, 3: 0, 4: 4, 5: 2}
        assert not mesh.is_interior(mesh.groups[2]).any()
    with pytest.raises(InputError, match=r"no region 'cor'\. Did you mean 'core'"):
        mesh_of(path, "cor")


@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 0), (2, 1)])
@pytest.mark.parametrize("solid", ["hexahedra and prisms", "pyramids"])
def test_solids_are_split_conformingly(saved, solid, order, incomplete):
    script = PYRAMIDS if solid == "pyramids" else RING + SOLID
    drawing = read(saved(script, order=order, SecondOrderIncomplete=incomplete), {})
    assert set(solid.split(" and ")) <= {block.shape.plural for block in drawing.blocks}
    expected = 1 if solid == "pyramids" else 3 * np.pi / 4 if order == 2 else 9 * np.sin(np.pi / 12)
    for periodic in (False, True):
        mesh = convert(drawing, periodic=periodic)
        assert volume(mesh) == pytest.approx(expected, rel=1e-4)
        # A face that its two cells cut differently would be a boundary outside the group.
        assert np.array_equal(np.argwhere(mesh.neighbours < 0), mesh.groups[1])


def test_straight_quadrilaterals_give_straight_triangles_even_if_not_convex(tmp_path):
    corners = np.array([(0, 0, 0), (4, -1, 0), (1, 0, 0), (4, 1, 0)], float)
    nodes = [*corners, *(corners + np.roll(corners, -1, axis=0)) / 2, corners.mean(axis=0)]
    for start in range(4):
        ring = np.roll([1, 2, 3, 4], start)
        path = text_file(
            tmp_path / "a.msh", dict(enumerate(nodes, 1)), [(10, 0, *ring, *ring + 4, 9)]
        )
        mesh = mesh_of(path)
        assert volume(mesh) == pytest.approx(1)
        geometry = mesh.points[mesh.cells]
        assert geometry[:, 3:] == pytest.approx(geometry[:, EDGES[2]].mean(axis=2))


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from([1e-9, 1e-4, 1.0, 1e6]),
    z=st.sampled_from([0.0, 2.2]),
    angle=st.floats(0, 7),
    mirror=st.sampled_from([1, -1]),
)
def test_a_mesh_is_the_same_however_it_is_placed_and_numbered(
    tmp_path_factory, seed, size, z, angle, mirror
):
    """Gaps, an unused node, either orientation, mixed shapes, and every edge on entity 0."""
    path = tmp_path_factory.getbasetemp() / "placed.msh"

    def centres(rng, matrix):
        tags = rng.choice(10**9, (6, 5), replace=False) + 1
        nodes = {tags[i, j]: (*(matrix @ (i, j)), z * size) for i, j in np.ndindex(5, 4)}
        nodes[tags[5, 4]] = (1e3, 1e3, 7)
        elements = [(1, 1, *tags[0, j : j + 2]) for j in range(3)]
        elements += [(1, 2, *tags[i : i + 2, 3]) for i in range(4)] + [(15, 1, tags[0, 0])]
        for i, j in np.ndindex(4, 3):
            a, b, c, d = tags[i, j], tags[i + 1, j], tags[i + 1, j + 1], tags[i, j + 1]
            for cell in [(a, b, c), (a, c, d)] if i == j == 0 else [(a, b, c, d)]:
                turned = np.roll(cell[:: rng.choice([1, -1])], rng.integers(4))
                elements.append((len(cell) - 1, 1, *turned))
        shuffled = {tag: nodes[tag] for tag in rng.permutation(list(nodes))}
        mesh = mesh_of(
            text_file(path, shuffled, [elements[i] for i in rng.permutation(len(elements))])
        )
        assert counts(mesh) == {1: 3, 2: 4}
        assert volume(mesh) == pytest.approx(12 * abs(np.linalg.det(matrix)), rel=1e-12)
        thrice = mesh.points[mesh.cells[:, :3]].sum(axis=1) @ np.linalg.inv(matrix).T
        return sorted(map(tuple, np.rint(thrice)))

    cos, sin = np.cos(angle), np.sin(angle)
    moved = size * np.array([[cos, -sin], [sin, cos]]) @ np.diag([1, mirror])
    assert centres(np.random.default_rng(seed), moved) == centres(
        np.random.default_rng(0), np.eye(2)
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows(tmp_path, encoding):
    path = meshing.rectangle().named(left="Entrée").write(tmp_path / "a.msh")
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert mesh_of(path).names[1] == "Entrée"


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_a_truncated_file_is_always_refused(saved, version, binary):
    path = saved(RING + GROUPS, version, binary)
    whole = path.read_bytes().rstrip()
    for length in random.Random(1).sample(range(12, len(whole)), 100):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated"):
            mesh_of(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_a_damaged_file_gives_a_message_or_a_valid_mesh(saved, version, binary):
    path = saved(RING + GROUPS, version, binary, order=1)
    whole, rng, refused = path.read_bytes(), random.Random(2), 0
    splinters = [b"", b"-1", b"0", b"nan", b" 1e308 ", b"9" * 18, b"\n", b"$", b"\xff" * 8, b","]
    for _ in range(200):
        at, splinter = rng.randrange(len(whole)), rng.choice([*splinters, rng.randbytes(2)])
        path.write_bytes(whole[:at] + splinter + whole[at + rng.choice([len(splinter), 1, 30]) :])
        try:
            mesh = mesh_of(path)
        except InputError:
            refused += 1
        else:
            assert measure.quality(mesh.points[mesh.cells]).min() > 0
    assert refused > 100


def moved_node(grid, start, end):
    return grid.mapped(lambda p: np.where(np.isclose(p, start).all(axis=1)[:, None], end, p))


def straight(grid):
    return meshing.Grid(grid.points, grid.cells[:, : grid.points.shape[1] + 1], grid.boundaries)


@pytest.mark.parametrize("size", [1e-7, 1e5])
@pytest.mark.parametrize(
    ("grid", "fault", "near"),
    [
        (straight(moved_node(meshing.rectangle(), (0.5, 0.5), (0.8, 0.6))), "inverted", 0.65),
        (straight(moved_node(meshing.rectangle(), (0.5, 0.5), (0.75, 0.5))), "flat", 0.65),
        (moved_node(meshing.rectangle(), (0.125, 0), (0.125, 0.2)), "inverted", 0.1),
        (straight(moved_node(meshing.box(4, 4, 4), (0.5,) * 3, (0.8, 0.6, 0.56))), "inverted", 0.6),
    ],
)
def test_a_bad_cell_is_refused_with_its_place(grid, fault, near, size):
    with pytest.raises(InputError, match=f"is {fault}") as caught:
        grid.mapped(lambda points: size * points).mesh()
    where = re.search(r"near \((.*?)\)", str(caught.value))[1].split(",")
    assert np.array(where, float) / size == pytest.approx(near, abs=0.3)


def test_a_very_thin_cell_is_not_flat():
    assert volume(meshing.rectangle(y=(0, 1e-7)).mesh()) == pytest.approx(1e-7)


@pytest.mark.parametrize(
    ("script", "how", "message"),
    [
        (RING + "Physical Curve(1) = {1};", {}, "no cells.*Physical Surface"),
        (PYRAMIDS.replace("Physical Volume(1) = {1};", ""), {}, "no volume.*Physical Volume"),
        (RING, {"order": 3}, "ElementOrder = 2"),
        (RING, {"version": 4.0}, "format 4,.*4.1 or 2.2"),
        (RING, {"version": 1.0}, "not a Gmsh mesh"),
    ],
    ids=["no cells", "no volume", "third order", "format 4.0", "format 1"],
)
def test_a_file_that_cannot_serve_is_told_what_it_lacks(saved, script, how, message):
    with pytest.raises(InputError, match=message):
        mesh_of(saved(script, **how))
