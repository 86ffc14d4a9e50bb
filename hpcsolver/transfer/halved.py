"""A flow and its copy with every edge halved, whose elements hold all that its own do.

An estimate of the error needs the very same polynomials on both meshes, and values back in their
parent cells. carried.py gives neither, since the new nodes on a curved wall leave the old cells.
"""

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.refine import children
from hpcsolver.runtime.parallel import gather, scatter
from hpcsolver.storage.slices import Numbering


class Halved:
    """Passes values between the two, which have partitions of their own. All is collective.

    A *family* array has a row for each of the rank's coarse cells, and in that one for each child.
    """

    def __init__(self, coarse: Flow, fine: Flow, meshes: tuple[Mesh, Mesh] | None) -> None:
        """Rank 0 gives both whole meshes."""
        self.coarse, self.fine, comm, dim = coarse, fine, coarse.comm, coarse.part.dim
        held, shares = gather(comm, coarse.part.cell_ids), None
        if meshes:
            ids = np.argsort(children(meshes[0])[0], kind="stable").reshape(-1, 2**dim)
            # The fine mesh's vertices are the coarse mesh's nodes.
            vertices = meshes[1].cells[ids, : dim + 1]
            places = (vertices[..., None] == meshes[0].cells[:, None, None]).argmax(axis=-1)
            shares = [(ids[cells], places[cells]) for cells in held]
        ids, places = scatter(comm, shares)
        self._shape = ids.shape
        self._by_parent = Numbering(comm, ids.ravel(), fine.part.total_cells)
        self._by_child = Numbering(comm, fine.part.cell_ids, fine.part.total_cells)

        # For each way in which a child can lie in its parent: where, and the parent's functions.
        kinds, which = np.unique(places.reshape(-1, dim + 1), axis=0, return_inverse=True)
        element, self.kinds = coarse.part.element, which.reshape(ids.shape)
        self.corners: Floats = simplex(dim, 2).nodes[kinds]
        self._weights = [element.values(element.lattice / element.order @ c) for c in self.corners]

    def families(self, by_fine_cell: Floats) -> Floats:
        """Return a family array, given rows for the rank's fine cells."""
        rows = self._by_parent.from_slice(self._by_child.to_slice(by_fine_cell).rows)
        return rows.reshape(*self._shape, *rows.shape[1:])

    def in_families(self, state: Floats) -> Floats:
        """Return a fine state as (cells, children, nodes, width)."""
        return self.families(nodal.by_node(self.fine, state[:, 0])[self.fine.part.cells])

    def in_children(self, by_cell: Floats) -> Floats:
        """Return the same for polynomials in the coarse cells, given as (cells, nodes, width)."""
        found = np.empty((*self._shape, *by_cell.shape[1:]))
        for kind, weights in enumerate(self._weights):
            cell, child = np.nonzero(self.kinds == kind)
            found[cell, child] = weights @ by_cell[cell]
        return found

    def in_parents(self, families: Floats) -> Floats:
        """Return the values at the coarse cells' nodes, each of which is a node of a child."""
        found = np.empty((len(families), *families.shape[2:]))
        for kind, weights in enumerate(self._weights):
            cell, child = (index[:, None] for index in np.nonzero(self.kinds == kind))
            own, parents = np.nonzero(np.abs(weights - 1) < 1e-9)
            found[cell, parents] = families[cell, child, own]
        return found

    def fine_state(self, families: Floats) -> Floats:
        """Undo `in_families`."""
        rows = self._by_parent.to_slice(families.reshape(-1, *families.shape[2:])).rows
        part = self.fine.part
        by_node = np.empty((len(part.points), families.shape[-1]))
        by_node[part.cells] = self._by_child.from_slice(rows)
        return nodal.by_site(self.fine, by_node)[:, None]

    def split(self, state: Floats) -> tuple[Floats, Floats]:
        """Return a fine state at the coarse cells' nodes, and the rest of it in their children."""
        families = self.in_families(state)
        held = self.in_parents(families)
        return held, families - self.in_children(held)

    def injected(self, state: Floats) -> Floats:
        """Return the fine state that has the same fields as a coarse one."""
        cells: Integers = self.coarse.part.cells
        return self.fine_state(self.in_children(nodal.by_node(self.coarse, state[:, 0])[cells]))
