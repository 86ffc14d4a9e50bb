"""Make cells shrink towards some vertices, or in 3D towards a line, but not along that line.

Each round cuts the edges that start there, at a third of the last round's distance.
"""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.mesh.measure import jacobians, nearest, quality
from hpcsolver.mesh.mesh import Mesh, connect
from hpcsolver.mesh.remeshing.bisection import cut

RATIO = 3.0
SPARED = 1.7  # an edge that reaches less than so many times the distance is left whole
STRAIGHT = 0.3  # of a curved piece's volume: the least that its corners must span
WORST = 1e-7  # the least quality of a piece
SAMPLES = 32  # along each edge of a line, from which distances are taken


def graded(mesh: Mesh, ridges: Integers, size: float) -> Mesh:
    """Return the mesh with cells of about some size at the vertices, or edges, that are given."""
    ends = mesh.points[ridges]
    shares = np.linspace(0, 1, SAMPLES + 1 if mesh.dim == 3 else 1)[:, None, None]
    line = (ends[:, 0] + shares * (ends[:, -1] - ends[:, 0])).reshape(-1, mesh.dim)
    farthest = _reaches(mesh, ridges, line).max()
    for power in range(int(np.ceil(np.log(farthest / (SPARED * size)) / np.log(RATIO))))[::-1]:
        shares = size * RATIO**power / np.maximum(_reaches(mesh, ridges, line), size)
        mesh = _cut_at(mesh, ridges, np.where(shares < 1 / SPARED, shares, 0))
    return mesh


def _reaches(mesh: Mesh, ridges: Integers, line: Floats) -> Floats:
    """Return, by its middle node, how far from the line each edge ends that starts on it."""
    ends, middles = mesh.cells[:, EDGES[mesh.dim]], mesh.cells[:, mesh.dim + 1 :]
    is_on = np.isin(ends, ridges)
    leaves = is_on.sum(axis=2) == 1
    reaches = np.zeros(len(mesh.points))
    reaches[middles[leaves]] = nearest(line, mesh.points[ends[leaves][~is_on[leaves]]])[0]
    return reaches


def _cut_at(mesh: Mesh, ridges: Integers, shares: Floats) -> Mesh:
    """Cut edges at some shares of their lengths, given by their middle nodes. 0 is no cut.

    The vertices keep their numbers. A cell stays whole if a piece would be too thin for its bend.
    """
    dim, ranks = mesh.dim, _ranks(mesh)
    while True:
        is_cut = shares[mesh.cells].any(axis=1)
        cells, priorities = mesh.cells[is_cut], ranks * (shares > 0)
        if not len(cells):
            return mesh
        parents, corners = cut(priorities[cells], dim)
        places = _places(mesh, cells, ridges, shares, parents, corners)
        straight = np.linalg.det(places[:, 1 : dim + 1] - places[:, :1])
        curved = jacobians(places, simplex(dim, 2).nodes).mean(axis=1)
        is_bad = (straight < STRAIGHT * curved) | (quality(places) < WORST)
        if not is_bad.any():
            break
        shares[cells[parents[is_bad]]] = 0

    def pieces(facets: Integers) -> Integers:
        nodes = mesh.facet_nodes(facets)
        parents, corners = cut(priorities[nodes], dim - 1)
        return nodes[parents[:, None], corners]

    points, vertices = mesh.points.copy(), cells[parents[:, None], corners]
    points[vertices[corners > dim]] = places[:, : dim + 1][corners > dim]
    vertices = np.vstack([mesh.cells[~is_cut, : dim + 1], vertices])
    middles = np.vstack([mesh.points[mesh.cells[~is_cut, dim + 1 :]], places[:, dim + 1 :]])
    tagged = {number: pieces(facets) for number, facets in mesh.groups.items()}
    zones = mesh.zones.of(np.append(np.flatnonzero(~is_cut), np.flatnonzero(is_cut)[parents]))
    return replace(
        connect(points, vertices, middles, tagged, mesh.names), plane=mesh.plane, zones=zones
    )


def _ranks(mesh: Mesh) -> Integers:
    """Rank the edges by length. A slant settles ties, alike on both of two periodic sides."""
    dim, corners = mesh.dim, mesh.points[mesh.cells[0, : mesh.dim + 1]]
    spans = np.diff(mesh.points[mesh.cells[:, EDGES[dim]]], axis=2)[:, :, 0]
    slant = np.pi ** -np.arange(dim) @ (corners[1:] - corners[0])
    slanted = (spans @ slant) ** 2 / (slant @ slant)
    lengths = np.zeros(len(mesh.points))
    lengths[mesh.cells[:, dim + 1 :]] = np.sum(spans**2, axis=2) + 1e-3 * slanted
    return np.asarray(1 + np.argsort(np.argsort(lengths)))


def _places(
    mesh: Mesh,
    cells: Integers,
    ridges: Integers,
    shares: Floats,
    parents: Integers,
    corners: Integers,
) -> Floats:
    """Return the nodes of the pieces of some cells, which lie on those cells' curved shapes."""
    dim, element, edges = mesh.dim, simplex(mesh.dim, 2), np.array(EDGES[mesh.dim])
    along = shares[cells[:, dim + 1 :]]
    along = np.where(np.isin(cells[:, edges[:, 0]], ridges), along, 1 - along)[..., None]
    nodes = np.tile(element.nodes, (len(cells), 1, 1))
    nodes[:, dim + 1 :] = (1 - along) * nodes[:, edges[:, 0]] + along * nodes[:, edges[:, 1]]
    at = nodes[parents[:, None], corners]
    at = np.concatenate([at, at[:, edges].mean(axis=2)], axis=1)
    weights = element.values(at.reshape(-1, dim)).reshape(*at.shape[:2], -1)
    geometry = mesh.points[cells[parents]]
    return np.asarray(geometry[:, :1] + weights @ (geometry - geometry[:, :1]))
