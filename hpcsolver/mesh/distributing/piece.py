"""Refine a mesh after it has been shared out. Every function that takes `comm` is collective.

The nodes and cells get the very numbers, and the nodes the very coordinates, that refine.py gives
the whole mesh. Stored results therefore do not depend on who refined.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers
from hpcsolver.mesh.distributing.directory import Directory
from hpcsolver.mesh.distributing.distribute import Distribution
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.refine import refine, shortest_diagonals
from hpcsolver.runtime.parallel import Comm, scatter, together

BOUNDARY = -1  # a group beside the mesh's own, with the whole boundary


@dataclass(frozen=True)
class Piece:
    """Some cells of a mesh, as a mesh whose nodes and cells stand in the order of the whole."""

    mesh: Mesh
    node_ids: Integers
    cell_ids: Integers
    regions: Integers  # of each cell
    counts: tuple[int, int, int]  # the vertices, nodes and cells of the whole

    def cut(self, cells: Integers) -> "Piece":
        """Return some of the cells, given in ascending order. Their neighbours are left out."""
        mesh, groups = self.mesh, {}
        nodes, table = np.unique(mesh.cells[cells], return_inverse=True)
        for number, rows in mesh.groups.items():
            rows = rows[np.isin(rows[:, 0], cells)]
            groups[number] = np.column_stack([np.searchsorted(cells, rows[:, 0]), rows[:, 1]])
        table = table.reshape(-1, mesh.cells.shape[1])
        mesh = Mesh(mesh.points[nodes], table, mesh.neighbours[:0], groups, mesh.names)
        ids = self.node_ids[nodes], self.cell_ids[cells]
        return Piece(mesh, *ids, self.regions[cells], self.counts)


def hand_out_pieces(comm: Comm, whole: Distribution | None) -> Piece:
    """Return this rank's piece of what rank 0 has."""
    if whole is None:
        return scatter(comm, None)
    mesh = whole.mesh
    mesh = replace(mesh, groups=mesh.groups | {BOUNDARY: np.argwhere(mesh.neighbours < 0)})
    counts = int(mesh.cells[:, : mesh.dim + 1].max()) + 1, len(mesh.points), len(mesh.cells)
    piece = Piece(mesh, np.arange(counts[1]), np.arange(counts[2]), whole.cell_regions, counts)
    shares = np.split(whole.cell_order, whole.cell_starts[1:-1])
    return scatter(comm, (piece.cut(np.sort(share)) for share in shares))


def refined(comm: Comm, piece: Piece) -> Piece:
    """Return the piece with every edge halved."""
    coarse, dim, (_, vertices, total) = piece.mesh, piece.mesh.dim, piece.counts
    parents, fours, centre = np.arange(len(piece.cell_ids)), piece.cell_ids, None
    if dim == 3:
        centre = _mean_node(comm, piece)
        diagonals = shortest_diagonals(coarse, centre)
        inner = np.argsort(diagonals, kind="stable")
        parents = np.concatenate([parents, inner])
        inside = Directory(comm, (diagonals * total + piece.cell_ids)[inner]).numbers
        fours = np.concatenate([fours, total + inside])
    cell_ids = (4 * fours[:, None] + np.arange(4)).ravel()
    with together(comm):
        fine = refine(coarse, centre)

    # Edges are numbered by their ends, and the first cell that has one places its node.
    old = len(coarse.points)
    keys, first = np.full((2, len(fine.points) - old), np.iinfo(np.int64).max)
    for column, pair in enumerate(EDGES[dim], dim + 1):
        one, other = piece.node_ids[fine.cells[:, pair].T]
        edge = fine.cells[:, column] - old
        keys[edge] = np.minimum(one, other) * vertices + np.maximum(one, other)
        np.minimum.at(first, edge, cell_ids)
    edges = Directory(comm, keys)
    fine.points[old:] = edges.agreed(fine.points[old:], first)
    node_ids = np.concatenate([piece.node_ids, vertices + edges.numbers])
    counts = vertices, vertices + edges.total, total * 2**dim
    return Piece(fine, node_ids, cell_ids, piece.regions[parents].repeat(4), counts)


def _mean_node(comm: Comm, piece: Piece) -> Floats:
    """Sum in the order of the whole mesh, since rounding decides between equal diagonals."""
    total = np.zeros(3)
    for points in Directory(comm, piece.node_ids).in_order(piece.mesh.points):
        total = np.vstack([total, points]).sum(axis=0)
    return np.asarray(comm.bcast(total) / piece.counts[1])
