"""Local refinement that leaves no hanging node, in 2D and 3D. New nodes lie on the curved cells.

Some edges are marked. A cell with a marked edge has its longest marked too, which keeps the angles
from shrinking (Rivara 1984). Each cell is then cut at its marked edges, longest first. All cells
rank the edges alike, so two that share a face cut it in the same way.
"""

from functools import cache

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.refine import subdivided


def bisected(mesh: Mesh, pieces: Floats, sites: Integers) -> tuple[Mesh, Integers]:
    """Return the mesh with each cell in about so many pieces, at most 2^dim, and their parents.

    Edges go by their middle nodes. Those with the same site, across a period, are cut together.
    """
    dim, edges = mesh.dim, sites[mesh.cells[:, mesh.dim + 1 :]]
    ends = mesh.points[mesh.cells[:, EDGES[dim]]]
    lengths = np.zeros(sites.max() + 1)
    np.maximum.at(lengths, edges, np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1))
    rounded = (lengths / lengths.max()).astype(np.float32)  # so that equal ones tie in any units
    ranks = 1 + np.argsort(np.argsort(rounded, kind="stable"))

    # Halving a cell takes one edge, and 2^dim pieces take them all.
    counts = np.interp(pieces, [1, 2, 2**dim], [0, 1, len(EDGES[dim])]).round()
    by_length = np.take_along_axis(edges, np.argsort(-ranks[edges], axis=1), axis=1)
    marked = np.zeros(len(lengths), bool)
    marked[by_length[np.arange(len(EDGES[dim])) < counts[:, None]]] = True
    while len(unmarked := np.flatnonzero(marked[edges].any(axis=1) & ~marked[by_length[:, 0]])):
        marked[by_length[unmarked, 0]] = True
    priorities = (ranks * marked)[sites]

    def facets(nodes: Integers) -> Integers:
        parents, corners = cut(priorities[nodes], dim - 1)
        return nodes[parents[:, None], corners]

    parents, corners = cut(priorities[mesh.cells], dim)
    return subdivided(mesh, parents, corners, facets), parents


def cut(priorities: Integers, dim: int) -> tuple[Integers, Integers]:
    """Return the parents and corners of pieces, given a priority for each node of the cells."""
    parents = np.arange(len(priorities))
    corners = np.tile(np.arange(dim + 1), (len(parents), 1))
    first, second = np.array(EDGES[dim]).T
    for _ in EDGES[dim]:
        middles = _middles(dim)[corners[:, first], corners[:, second]]
        urgency = priorities[parents[:, None], middles] * (middles > 0)
        chosen = np.flatnonzero(urgency.any(axis=1))
        edge, halves = urgency[chosen].argmax(axis=1), corners[chosen]
        middle = middles[chosen, edge]
        corners[chosen, first[edge]] = halves[np.arange(len(chosen)), second[edge]] = middle
        parents, corners = np.append(parents, parents[chosen]), np.vstack([corners, halves])
    return parents, corners


@cache
def _middles(dim: int) -> Integers:
    """Return the node between two nodes of a quadratic simplex, or 0 unless both are vertices."""
    size = dim + 1 + len(EDGES[dim])
    table = np.zeros((size, size), int)
    for node, (a, b) in enumerate(EDGES[dim], start=dim + 1):
        table[a, b] = table[b, a] = node
    return table
