"""Fill the shape of a CAD or STL file with quadratic tetrahedra.

Gmsh meshes true solids. Triangles have their cracks closed, are evened by Mmg and rid of slivers,
and Gmsh fills those. Both ways are quick, but neither stands shells that overlap. fTetWild (Hu et
al. 2020) does, and is slow. So they are tried in that order, and each mesh is checked against the
shape.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh import measure
from hpcsolver.mesh.bending import untangled
from hpcsolver.mesh.cad.evening import evened
from hpcsolver.mesh.cad.kept import kept
from hpcsolver.mesh.cad.meshers import ask
from hpcsolver.mesh.cad.shape import Shape, shape_of
from hpcsolver.mesh.cad.sizes import Sizes, sizes_for
from hpcsolver.mesh.cad.surface import Surface
from hpcsolver.mesh.cad.tidying import FEW_FAULTS, faults, outwards
from hpcsolver.mesh.cad.zipping import zipped
from hpcsolver.mesh.making.budget import Budget
from hpcsolver.mesh.making.scratch import say
from hpcsolver.mesh.mesh import Mesh, connect
from hpcsolver.mesh.reading.convert import convert
from hpcsolver.mesh.regions import connected
from hpcsolver.mesh.remeshing.bisection import bisected
from hpcsolver.mesh.request import MeshSettings
from hpcsolver.mesh.shapes import TETRAHEDRON, TRIANGLE, Block, Drawing

FLAT, FEW = 1e-3, 1e-3  # cells on a sliver have a lower quality, and so few of them do no harm
LONGEST = 2.6  # times the wanted size: once such edges are halved, the mean is about that size
ENVELOPE = 0.12  # of a narrow gap: how far fTetWild may stray, before its nodes are put back


def filled(settings: MeshSettings, budget: Budget) -> Drawing:
    """Return the mesh before `scale`, with a group for each face, each solid and each name."""
    return kept(settings, partial(_filled, settings, budget))


def _filled(settings: MeshSettings, budget: Budget) -> Drawing:
    shape, name = shape_of(settings), settings.file.name if settings.file else ""
    sizes = sizes_for(shape.surface, (settings.size or np.inf) / settings.scale)
    if not sizes.cells < budget.cells(3):
        width = f"{shape.surface.diagonal * settings.scale:.3g}"
        cause = f"mesh.size = {settings.size:g}, in a shape {width} wide," if settings.size else ""
        raise budget.refusal(cause or "the narrow gaps of this shape", 3)
    failure, usable = "", None
    for mesher, attempt in _attempts(settings, shape, sizes):
        if usable and mesher not in ("Mmg", "fTetWild"):  # these alone take slivers away
            continue
        if failure:
            say(f"{failure}. Trying {mesher}.")
        try:
            drawing = attempt(f"Meshing {name} with {mesher}")
            _check(mesh := convert(drawing), shape.surface, sizes)
        except InputError as error:
            last = str(error).rstrip(".")
            failure = f"{mesher} made no sound mesh: {last.partition('. ')[0]}"
            continue
        drawing = replace(
            _named(drawing, shape), format=f"{settings.cad_format}, meshed by {mesher}"
        )
        qualities = np.hstack([*map(measure.quality, measure.in_batches(mesh.points, mesh.cells))])
        if np.mean(qualities < FLAT) <= FEW and qualities.min() > FLAT**2:
            return drawing
        usable, worst = usable or drawing, mesh.points[mesh.cells[qualities.argmin()]].mean(axis=0)
        failure = f"{mesher} made flat cells, as near {measure.place(worst)}"
    if usable:
        return usable
    raise InputError(
        f"no mesher could fill this shape. Of the last, {mesher}: {last}. In the program that "
        "drew it, close its holes, give each baffle a thickness and remove its smallest details. "
        "Or try a smaller mesh.size."
    )


def _attempts(
    settings: MeshSettings, shape: Shape, sizes: Sizes
) -> Iterator[tuple[str, Callable[[str], Drawing]]]:
    if shape.for_gmsh:
        yield "Gmsh", partial(_by_gmsh, shape, sizes, 0.5, 6)
        yield "Gmsh, with finer curves", partial(_by_gmsh, shape, sizes, 0.1, 1)
    surface = shape_of(settings, curved=True).surface
    if faults(closed := zipped(shape.surface)) < FEW_FAULTS:
        yield "Mmg", partial(_by_mmg, surface, closed, sizes)
    yield "fTetWild", partial(_by_ftetwild, surface, closed, sizes, True)
    yield "fTetWild alone", partial(_by_ftetwild, surface, closed, sizes, False)


def _by_gmsh(shape: Shape, sizes: Sizes, least: float, algorithm: int, doing: str) -> Drawing:
    """A cell on a tight curve may be as small as `least` times the size that is wanted."""
    limit = 30 + 0.005 * (sizes.cells + len(shape.surface.triangles))
    wishes = {"at": sizes.points / shape.unit, "lengths": sizes.lengths / shape.unit}
    task = shape.for_gmsh | wishes | {"least": least, "algorithm": algorithm}
    drawing = ask("with_gmsh", doing, limit, **task)["drawing"]
    if drawing.dim < 3:
        raise InputError("it left the solid empty")
    return untangled(replace(drawing, points=drawing.points * shape.unit))


def _by_mmg(surface: Surface, closed: Surface, sizes: Sizes, doing: str) -> Drawing:
    skin = evened(closed, sizes, doing)
    origin, unit = surface.corners.mean(axis=(0, 1)), surface.diagonal
    found = ask(
        "inside", doing, 30 + 0.005 * (sizes.cells + len(skin.triangles)),
        points=(skin.points - origin) / unit, triangles=skin.triangles,
        at=(sizes.points - origin) / unit, lengths=sizes.lengths / unit,
    )  # fmt: skip
    points, cells = origin + unit * found["points"], found["cells"].astype(int)
    in_fluid = outwards(skin).winding(points[cells].mean(axis=1)) > 0.5  # it fills cavities too
    mesh = _straight(points, cells[in_fluid])
    return _drawing(mesh, surface, skin.faces[skin.nearest(_outer(mesh).mean(axis=1))[1]])


def _by_ftetwild(
    surface: Surface, closed: Surface, sizes: Sizes, evenly: bool, doing: str
) -> Drawing:
    """It takes many times as long on needles, so it gets those only if Mmg has failed."""
    origin, unit = surface.corners.mean(axis=(0, 1)), surface.diagonal
    skin = evened(closed, sizes, doing) if evenly else closed
    found = ask(
        "with_ftetwild", doing, 900 + 0.002 * len(skin.triangles),
        points=(skin.points - origin) / unit, triangles=skin.triangles, simplify=not evenly,
        envelope=ENVELOPE * np.clip(sizes.narrow / unit, 1e-3, 1e-2),
    )  # fmt: skip
    points, cells = origin + unit * found["points"], found["cells"]
    mesh = _straight(points, cells[surface.winding(points[cells].mean(axis=1)) > 0.5])
    mesh = _without_crumbs(mesh)
    while True:  # its cells are as large as their shapes allow
        geometry = mesh.points[mesh.cells]
        wanted = sizes.at(geometry.mean(axis=1))
        is_long = measure.edge_lengths(geometry).max(axis=1) > LONGEST * wanted
        if is_long.mean() < 0.03:
            return _drawing(mesh, surface, surface.faces_under(_outer(mesh)))
        mesh = bisected(mesh, 1.0 + is_long, np.arange(len(mesh.points)))[0]


def _straight(points: Floats, cells: Integers) -> Mesh:
    if not len(cells):
        raise InputError("it left the solid empty")
    return connect(points, cells, points[cells[:, EDGES[3]]].mean(axis=2), {}, {})


def _without_crumbs(mesh: Mesh) -> Mesh:
    """Drop stray cells that share no facet with the fluid, as between walls that overlap."""
    cells, sides = np.nonzero(mesh.neighbours >= 0)
    pieces = connected(len(mesh.cells), cells, mesh.neighbours[cells, sides])
    volumes = np.bincount(pieces, measure.cell_volumes(mesh.points[mesh.cells], False))
    return _straight(mesh.points, mesh.cells[volumes[pieces] > 1e-3 * volumes.sum(), :4])


def _outer(mesh: Mesh) -> Floats:
    return mesh.points[mesh.facet_nodes(np.argwhere(mesh.neighbours < 0))]


def _drawing(mesh: Mesh, surface: Surface, faces: Integers) -> Drawing:
    """Return a mesh on the true surface, given the face of each facet of its boundary."""
    mesh = surface.snapped(mesh, faces)
    facets = mesh.facet_nodes(np.argwhere(mesh.neighbours < 0))
    blocks = [Block(TRIANGLE, facets[faces == n], (n,)) for n in np.unique(faces).tolist()]
    cells = Block(TETRAHEDRON, mesh.cells[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]], ())
    return Drawing(mesh.points, [*blocks, cells])


def _named(drawing: Drawing, shape: Shape) -> Drawing:
    """Give the faces and the solids the file's names. Faces of one name are one boundary."""
    faces = tuple(drawing.groups(2))
    names = {(2, number): shape.surface.names.get(number, "") for number in faces}
    names |= {(3, number): name for number, name in shape.solids.items()}
    return replace(drawing, names=names, faces=faces)


def _check(mesh: Mesh, surface: Surface, sizes: Sizes) -> None:
    """Raise InputError unless the mesh has all of the fluid and no more."""
    nodes = mesh.facet_nodes(np.argwhere(mesh.neighbours < 0))
    quarters = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3)
    skin = Surface.of_triangles(mesh.points, quarters)
    # Only a point that is well inside counts: the middle of a gap may be near another wall.
    inner = sizes.middles[surface.distances(sizes.middles) > sizes.gaps / 4]
    if len(lost := inner[skin.winding(inner) < 0.5]) > 0.002 * len(inner):
        raise InputError(f"it lost the fluid near {measure.place(lost[len(lost) // 2])}")
    # Where solids overlap, a face lies inside the fluid and bounds nothing.
    is_wall = surface.winding(sizes.points + 1e-4 * surface.diagonal * sizes.normals) < 0.75
    if len(lost := sizes.points[is_wall & (skin.distances(sizes.points) > sizes.lengths / 2)]) > 10:
        raise InputError(f"it lost the wall near {measure.place(lost[len(lost) // 2])}")
    centres = skin.corners.mean(axis=1)
    astray = surface.distances(centres) > 0.5 * np.sqrt(skin.areas)
    if skin.areas[astray].sum() > 0.005 * skin.areas.sum():
        where = measure.place(centres[np.argmax(astray * skin.areas)])
        raise InputError(f"the surface has a hole near {where}, so it bounds no closed volume")
