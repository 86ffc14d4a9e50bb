"""Give each side of a wall of no thickness its own nodes, so that p and Ψ can jump across it.

Cells go on sharing a node only if fluid can pass from one to the other round that node. So the
tip of a plate stays one node, the foot of a T becomes three, and cells that touch at nothing but
a vertex, or in 3D an edge, come apart: the fluid would leak through a pressure that they shared.
"""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Integers, simplex
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.regions import connected


def slit(mesh: Mesh, walls: Integers) -> Mesh:
    """Return the mesh cut along some interior facets. A group that had one has both its sides.

    Refine it first: `connect` would take two edges between the same corners for one.
    """
    if len(walls):
        both = np.vstack([walls, mesh.opposite(walls)])
        cut = np.zeros(mesh.neighbours.shape, bool)
        cut[tuple(both.T)] = True
        groups = {
            number: np.unique(np.vstack([rows, mesh.opposite(rows[cut[tuple(rows.T)]])]), axis=0)
            for number, rows in mesh.groups.items()
        }
        neighbours = np.where(cut, -1, mesh.neighbours)
        mesh = replace(mesh, neighbours=neighbours, groups=groups, thin_walls=both)
    return _with_a_node_for_each_side(mesh)


def parted(mesh: Mesh, labels: Integers | None = None) -> tuple[Mesh, Integers]:
    """Return the mesh cut between different labels or zones, and each node's original."""
    facets = np.argwhere(mesh.between(labels))
    apart = (
        slit(mesh, facets[facets[:, 0] < mesh.neighbours[tuple(facets.T)]]) if len(facets) else mesh
    )
    originals = np.empty(len(apart.points), np.int64)
    originals[apart.cells] = mesh.cells
    return apart, originals


def _with_a_node_for_each_side(mesh: Mesh) -> Mesh:
    element = simplex(mesh.dim, 2)
    on_boundary = np.zeros(len(mesh.points), bool)
    on_boundary[mesh.facet_nodes(np.argwhere(mesh.neighbours < 0))] = True
    uses = np.flatnonzero(on_boundary[mesh.cells])  # of such nodes by cells, as places in `cells`
    cell, local = np.divmod(uses, element.size)
    nodes = mesh.cells[cell, local]

    # A use is linked to the neighbour's across each facet that has the node.
    in_facet = (element.facet_nodes == np.arange(element.size)[:, None, None]).any(axis=2)
    here, side = np.nonzero(in_facet[local] & (mesh.neighbours[cell] > cell[:, None]))
    across = mesh.neighbours[cell[here], side].astype(np.int64)
    there = across * element.size + (mesh.cells[across] == nodes[here, None]).argmax(axis=1)
    sides = connected(len(uses), here, np.searchsorted(uses, there))
    originals = np.empty(sides.max() + 1, np.int64)
    originals[sides] = nodes
    if len(originals) == on_boundary.sum():
        return mesh

    # Copies follow their original, so that the corners still come before the edges' nodes.
    originals = np.concatenate([originals, np.flatnonzero(~on_boundary)])
    order = np.argsort(originals, kind="stable")
    cells = np.searchsorted(originals[order], mesh.cells).astype(np.int32)
    cells[cell, local] = np.argsort(order)[sides]
    return replace(mesh, points=mesh.points[originals[order]], cells=cells)
