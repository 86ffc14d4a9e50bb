"""Uniform refinement. Every new node lies on the curved shape of the cell that it came from."""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import EDGES, Integers, simplex
from hpcsolver.mesh.mesh import Mesh, connect

# The corners of the children, among the nodes of their quadratic parent.
CHILDREN = {
    1: [(0, 2), (2, 1)],
    2: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
    3: [(0, 4, 6, 7), (4, 1, 5, 8), (6, 5, 2, 9), (7, 8, 9, 3)],
}
# A tetrahedron also has an octahedron inside: each of its diagonals, and the ring round that.
OCTAHEDRON = {(4, 9): (5, 6, 7, 8), (5, 7): (4, 6, 9, 8), (6, 8): (4, 5, 9, 7)}


def refine(mesh: Mesh) -> Mesh:
    """Return the mesh with every edge halved."""
    dim, element = mesh.dim, simplex(mesh.dim, 2)
    families = [(mesh.cells, CHILDREN[dim])]
    if dim == 3:
        choice = _shortest_diagonals(mesh)
        families += [
            (mesh.cells[choice == k], [(*diagonal, ring[i - 1], ring[i]) for i in range(4)])
            for k, (diagonal, ring) in enumerate(OCTAHEDRON.items())
        ]
    corners, midpoints = [], []
    for parents, children in families:
        halfway = element.nodes[np.array(children)[:, EDGES[dim]]].mean(axis=2).reshape(-1, dim)
        weights = np.round(8 * element.values(halfway)) / 8  # they are exact eighths
        corners.append(parents[:, children].reshape(-1, dim + 1))
        midpoints.append((weights @ mesh.points[parents]).reshape(-1, len(EDGES[dim]), dim))
    tagged = {
        number: mesh.facet_nodes(facets)[:, CHILDREN[dim - 1]].reshape(-1, dim)
        for number, facets in mesh.groups.items()
    }
    fine = connect(mesh.points, np.vstack(corners), np.vstack(midpoints), tagged, mesh.names)
    return replace(fine, plane=mesh.plane)


def _shortest_diagonals(mesh: Mesh) -> Integers:
    """Choose the cut that keeps the children well shaped; of equals, the more radial one."""
    ends = mesh.points[mesh.cells[:, list(OCTAHEDRON)]] - mesh.points.mean(axis=0)
    lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1)
    rise = np.ptp(np.linalg.norm(ends, axis=-1), axis=-1)
    return np.asarray((lengths - 1e-3 * rise).argmin(axis=1))
