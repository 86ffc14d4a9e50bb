"""Uniform refinement. Every new node lies on the curved shape of the cell that it came from."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.mesh.mesh import Mesh, connect

# The corners of the children, among the nodes of their quadratic parent.
CHILDREN = {
    1: [(0, 2), (2, 1)],
    2: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
    3: [(0, 4, 6, 7), (4, 1, 5, 8), (6, 5, 2, 9), (7, 8, 9, 3)],
}
# A tetrahedron also has an octahedron inside: each of its diagonals, and the ring round that.
OCTAHEDRON = {(4, 9): (5, 6, 7, 8), (5, 7): (4, 6, 9, 8), (6, 8): (4, 5, 9, 7)}
THIN_WALLS = -(2**40)  # a number that no group has


def refine(mesh: Mesh, centre: Floats | None = None) -> Mesh:
    """Return the mesh with every edge halved. A piece of a mesh needs the whole one's mean node."""
    return subdivided(mesh, *children(mesh, centre), halved_facets)


def children(mesh: Mesh, centre: Floats | None = None) -> tuple[Integers, Integers]:
    """Return each refined cell's parent, and its corners among that one's nodes.

    Cells come in fours: those at the corners of each parent, and in 3D then those inside each,
    sorted by its diagonal.
    """
    families: list[tuple[Integers, Any]] = [(np.arange(len(mesh.cells)), CHILDREN[mesh.dim])]
    if mesh.dim == 3:
        choice = shortest_diagonals(mesh, mesh.points.mean(axis=0) if centre is None else centre)
        families += [
            (np.flatnonzero(choice == k), [(*diagonal, ring[i - 1], ring[i]) for i in range(4)])
            for k, (diagonal, ring) in enumerate(OCTAHEDRON.items())
        ]
    return (
        np.concatenate([parents.repeat(len(cut)) for parents, cut in families]),
        np.vstack(
            [np.tile(np.array(cut, np.int8), (len(parents), 1)) for parents, cut in families]
        ),
    )


def halved_facets(nodes: Integers) -> Integers:
    """Return the corners of the children of facets, given their nodes."""
    dim = 2 if nodes.shape[1] == 3 else 3
    return nodes[:, CHILDREN[dim - 1]].reshape(-1, dim)


def subdivided(
    mesh: Mesh, parents: Integers, corners: Integers, cut: Callable[[Integers], Integers]
) -> Mesh:
    """Return the mesh of some children. `cut` gives those of facets, as `halved_facets` does."""
    dim, element = mesh.dim, simplex(mesh.dim, 2)
    midpoints = np.empty((len(parents), len(EDGES[dim]), dim))
    kinds = corners @ element.size ** np.arange(dim + 1)
    for kind in np.unique(kinds):
        alike = np.flatnonzero(kinds == kind)
        halfway = element.nodes[corners[alike[0]][np.array(EDGES[dim])]].mean(axis=1)
        weights = np.round(8 * element.values(halfway)) / 8  # they are exact eighths
        midpoints[alike] = weights @ mesh.points[mesh.cells[parents[alike]]]
    groups = {**mesh.groups, THIN_WALLS: mesh.thin_walls}
    tagged = {number: cut(mesh.facet_nodes(facets)) for number, facets in groups.items()}
    fine = connect(
        mesh.points, mesh.cells[parents[:, None], corners], midpoints, tagged, mesh.names
    )
    del fine.names[THIN_WALLS]
    walls = fine.groups.pop(THIN_WALLS)
    return replace(fine, plane=mesh.plane, thin_walls=walls, zones=mesh.zones.of(parents))


def shortest_diagonals(mesh: Mesh, centre: Floats) -> Integers:
    """Choose the cut that keeps the children well shaped; of equals, the more radial one."""
    ends = mesh.points[mesh.cells[:, list(OCTAHEDRON)]] - centre
    lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1)
    rise = np.ptp(np.linalg.norm(ends, axis=-1), axis=-1)
    return np.asarray((lengths - 1e-3 * rise).argmin(axis=1))
