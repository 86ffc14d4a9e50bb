"""A fresh 2D mesh for a fluid whose free surfaces have moved far.

Its cells are like those of the first mesh at the same place, since the user chose them. They are
smaller where a surface is sharply curved, and where the fluid has become thin. No edge on a
surface is longer than the longest that was drawn on one.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.mesh import measure
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.regions import connected
from hpcsolver.mesh.remeshing import metric
from hpcsolver.mesh.remeshing.remesh import bends, remeshed, rounded

LAYERS = 2  # of cells across a thread or a film, at the least
SLENDERNESS = 1.5  # of those cells. With 4, a viscous thread pinches 30% too fast
EVEN = 0.1  # the share by which the thickness may vary along an even thread or film
LENGTHENING = 0.15  # of the distance to its nearer end: how long the cells of such a thread may be
TURN = 0.3  # of a surface along one edge, in radians
TAIL = 1 / 3  # of a drawn edge: the radius of the thinnest hollow thread that such cells resolve
WEDGE = 0.1  # the least slope of a wedge. A flatter one is a film
PARALLEL = np.cos(np.pi / 6)  # sides at a larger angle make a corner, and not a film


def neck(mesh: Mesh, surfaces: Collection[int]) -> tuple[float, Floats]:
    """Return the least thickness of fluid under some groups of facets, and its place."""
    nodes = _nodes(mesh, surfaces)
    thicknesses = _thicknesses(mesh, nodes)
    return float(thicknesses.min()), mesh.points[nodes[thicknesses.argmin(), 2]]


def renewed(
    moved: Mesh, first: Mesh, surfaces: Collection[int], walls: Collection[int], images: Integers
) -> Mesh:
    """Return a new mesh in the outline of a moved one, or raise InputError.

    `walls` are those that move. Vertices with the same number in `images` are periodic images of
    each other.
    """
    shortest = measure.edge_lengths(moved.points[moved.cells]).min()
    moving = [*surfaces, *walls]
    rough, nodes = replace(moved, points=rounded(moved.points, shortest)), _nodes(moved, moving)
    sizes = _like(first, rough.points[: len(images)])
    edges, across = rough.points[nodes], _thicknesses(rough, nodes) / LAYERS
    chords = edges[:, 1] - edges[:, 0]
    lengths = np.linalg.norm(chords, axis=1)
    along = np.maximum(SLENDERNESS * across, LENGTHENING * _even_reach(edges[:, 2], across))
    along = np.minimum(along, _longest(first, moving))  # a bubble takes its small cells with it
    along = 1 / np.maximum(1 / along, 8 * bends(edges) / lengths**2 / TURN)
    across = np.minimum(across, along)
    tangential = np.einsum("ei,ej,e->eij", chords, chords, lengths**-2)
    limits = tangential / along[:, None, None] ** 2
    limits += (np.eye(2) - tangential) / across[:, None, None] ** 2
    for ends in nodes[:, :2].T:
        sizes[ends] = metric.intersection(sizes[ends], limits)
    logarithm = metric.feasible(rough, metric.of_eigenvalues(np.log, sizes))
    sums = np.zeros((images.max() + 1, 2, 2))
    np.add.at(sums, images, logarithm)
    return remeshed(moved, sums[images] / np.bincount(images)[images, None, None], surfaces)


def without_tails(mesh: Mesh, first: Mesh, surfaces: Collection[int]) -> Mesh:
    """Return an axisymmetric mesh in which bubbles' unresolved tails have closed on the axis.

    A polymer draws a bubble's rear into a cusp, and then into a hollow thread that thins for ever.
    """
    nodes = _nodes(mesh, surfaces)
    x, r = mesh.points[nodes].T
    least = min(TAIL * _longest(first, surfaces), r.max() / 10)
    # The fluid lies to the left of an edge, and so above one that runs along x.
    thin, narrow = (r[2] < least) & (x[1] > x[0]), r[2] < 2 * least
    pieces = connected(len(mesh.points), *nodes[narrow, :2].T)[nodes[:, 0]]
    cut = np.zeros(len(nodes), bool)
    for end, tip in np.argwhere(narrow & (r[:2] < 1e-6 * least)):
        tail, distances = narrow & (pieces == pieces[tip]), np.abs(x - x[end, tip]).max(axis=0)
        slender = tail & thin & (2 * r[2] < distances)  # which a rounded end is not
        cut |= tail & (distances <= distances[slender].max(initial=-1))
    if not cut.any():
        return mesh
    points, beside = mesh.points.copy(), nodes[np.isin(nodes, nodes[cut]).any(axis=1)]
    points[nodes[cut], 1] = 0
    points[beside[:, 2]] = points[beside[:, :2]].mean(axis=1)
    closed, groups = np.vstack([mesh.groups[number] for number in surfaces])[cut], {}
    for number, facets in mesh.groups.items():
        own = mesh.facet_nodes(facets)
        facets = facets[~np.isin(own[:, 2], nodes[cut, 2])]
        is_axis = np.isin(own[mesh.points[own[:, 2], 1] < 1e-6 * least], nodes[cut, :2]).any()
        groups[number] = np.vstack([facets, closed]) if is_axis else facets
    return replace(mesh, points=points, groups=groups)


def with_volume_of(old: Mesh, new: Mesh, surfaces: Collection[int], axisymmetric: bool) -> Mesh:
    """Return a mesh whose surfaces bulge by the little that keeps another's volume."""
    nodes, bulged = _nodes(new, surfaces), new.points.copy()
    bulged[nodes[:, 2]] += 1e-4 * (bulged[nodes[:, 1]] - bulged[nodes[:, 0]]) @ [[0, -1], [1, 0]]
    wanted, present, larger = (
        measure.cell_volumes(geometry, axisymmetric).sum()
        for geometry in (old.points[old.cells], new.points[new.cells], bulged[new.cells])
    )
    share = (wanted - present) / (larger - present)
    return replace(new, points=new.points + share * (bulged - new.points))


def _like(first: Mesh, points: Floats) -> Floats:
    """Return a mesh's own metric at some points. Beyond the mesh, the cells grow."""
    maps = metric.to_equilateral(first.points[first.cells[:, :3]])
    values, axes = np.linalg.eigh(metric.at_vertices(first, maps.swapaxes(1, 2) @ maps))
    sizes = np.exp(-values / 2)
    distances, nearest = measure.nearest(first.points[: len(sizes)], points)
    grown = np.clip(metric.GROWTH * distances[:, None], sizes[nearest], sizes.max())
    return np.asarray((axes[nearest] / grown[:, None] ** 2) @ axes[nearest].swapaxes(1, 2))


def _even_reach(points: Floats, thicknesses: Floats) -> Floats:
    """Return the distance from each point of the surfaces to the nearest of another thickness."""
    places, logarithms, found = points @ [1, 1j], np.log(thicknesses), []
    for some in np.array_split(np.arange(len(places)), len(places) // 256 + 1):
        differs = np.abs(logarithms[some, None] - logarithms) > EVEN
        distances = np.abs(places[some, None] - places)
        found.append(np.where(differs, distances, distances.max()).min(axis=1))
    return np.concatenate(found)


def _longest(mesh: Mesh, groups: Collection[int]) -> float:
    ends = mesh.points[_nodes(mesh, groups)]
    return float(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).max())


def _nodes(mesh: Mesh, groups: Collection[int]) -> Integers:
    """Return those of some groups' facets. An interface has two sides, each with its own depth."""
    facets = np.vstack([mesh.groups[number] for number in groups])
    return mesh.facet_nodes(np.vstack([facets, mesh.opposite(facets[mesh.is_interior(facets)])]))


def _thicknesses(mesh: Mesh, nodes: Integers) -> Floats:
    """Return the distance along each facet's normal to a side that faces it, or the mesh's size.

    The wedge in which a surface meets a wall has no thickness, however sharp it is.
    """
    places, found = mesh.points @ [1, 1j], []
    vertices, uses = np.unique(nodes[:, :2], return_counts=True)
    tips = places[vertices[uses == 1]]
    outline, middles = np.hsplit(
        places[mesh.facet_nodes(np.argwhere((mesh.neighbours < 0) | mesh.between()))], [2]
    )
    for facets in np.array_split(places[nodes], len(nodes) // 256 + 1):
        # Seen from a facet's middle, with the fluid above, a facing side runs from right to left.
        chords = (facets[:, 1] - facets[:, 0])[:, None]
        start, end = ((ends - facets[:, 2:]) * np.abs(chords) / chords for ends in outline.T)
        run = start.real - end.real
        facing = (start.real >= 0) & (end.real <= 0) & (run > 0)
        facing &= facets[:, 2:] != middles.T  # which is its own far side
        heights = (start.real * end.imag - end.real * start.imag) / np.where(facing, run, 1)
        heights[~facing | (heights <= 0)] = np.inf
        nearest = np.arange(len(facets)), heights.argmin(axis=1)
        parallel = run[nearest] > PARALLEL * np.abs(end - start)[nearest]
        first, last = outline[nearest[1]].T[..., None]
        off = np.abs(((tips - first) / (last - first)).imag * (last - first))
        is_tip = off < heights[nearest][:, None] / 2  # it lies about in line with that side
        reach = np.where(is_tip, np.abs(tips - facets[:, 2:]), np.inf).min(axis=1, initial=np.inf)
        parallel &= heights[nearest] < WEDGE * reach
        found.append(np.where(parallel, heights[nearest], np.inf))
    return np.minimum(np.concatenate(found), np.ptp(mesh.points, axis=0).max())
