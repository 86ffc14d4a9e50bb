"""Find the re-entrant corners of a mesh, at which the stress is singular."""

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.mesh.measure import distances_to, normals
from hpcsolver.mesh.mesh import Mesh

SHARP = np.radians(40)  # a smaller turn is taken for a smooth wall, drawn as a polygon


def reentrant_corners(mesh: Mesh) -> Floats:
    """Return the nodes at which the boundary turns sharply away from the fluid: (nodes, dim).

    At the tip of a thin wall it turns right back.
    """
    dim = mesh.dim
    nodes = mesh.facet_nodes(np.argwhere(mesh.neighbours < 0))
    geometry = mesh.points[nodes]
    # Two facets meet at a corner node in 2D, and in 3D along an edge with a node in its middle.
    joints = [0, 1] if dim == 2 else [3, 4, 5]
    outward = normals(geometry, simplex(dim - 1, 2).nodes[joints]).reshape(-1, dim)
    outward = outward / np.linalg.norm(outward, axis=1, keepdims=True)
    meeting = nodes[:, joints].ravel()
    order = np.argsort(meeting, kind="stable")
    pairs = np.flatnonzero(np.diff(meeting[order]) == 0)
    one, other = order[pairs], order[pairs + 1]

    # Summed in sorted order, the two sides of a thin wall have the same centre to the last bit.
    centres = np.repeat(np.sort(geometry, axis=1).mean(axis=1), len(joints), axis=0)
    sharp = (outward[one] * outward[other]).sum(axis=1) < np.cos(SHARP)
    concave = ((centres[other] - centres[one]) * (outward[one] - outward[other])).sum(axis=1) >= 0
    return mesh.points[meeting[one[sharp & concave]]]


def _periodic_tips(mesh: Mesh, sites: Integers) -> Floats:
    """Return where a thin wall ends on a periodic boundary, which joins its two sides again."""
    if not len(mesh.thin_walls):
        return mesh.points[:0]
    vertices = np.unique(mesh.facet_nodes(mesh.thin_walls)[:, : mesh.dim])
    rows = np.column_stack([sites[vertices], mesh.points[vertices]])
    _, first, counts = np.unique(rows, axis=0, return_index=True, return_counts=True)
    rejoined = sites[vertices[first[counts > 1]]]
    return mesh.points[np.flatnonzero(np.isin(sites, rejoined))]


def corner_distances(mesh: Mesh, sites: Integers) -> Floats:
    """Return the distance from each cell's centre to the nearest re-entrant corner, or inf.

    `sites` has each node's site, for elements of any order: their vertices are the mesh's.
    """
    corners = np.vstack([reentrant_corners(mesh), _periodic_tips(mesh, sites)])
    return distances_to(corners, mesh.points[mesh.cells[:, : mesh.dim + 1]])
