"""Spreads the motion of some nodes over a mesh, by the equation of a mesh that moves.

    ∇·(∇d / hˢ) = 0

The vertices obey it, and a node on an edge stays midway between that edge's ends.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from hpcsolver.elements.simplex import EDGES, Floats, Integers

Mask = NDArray[np.bool_]  # by node


class Spreading:
    """Serves quadratic cells, or the triangles of a face in space.

    `stiffening` is s. With 1 the small cells keep their shape, and with 0 a stretch stays even.
    """

    def __init__(self, points: Floats, cells: Integers, held: Mask, stiffening: float = 1) -> None:
        dim = 2 if cells.shape[1] == 6 else 3
        corners, self.held = cells[:, : dim + 1], held
        edges = points[corners[:, 1:]] - points[corners[:, :1]]
        metric = edges @ edges.swapaxes(1, 2)
        volumes = np.sqrt(np.abs(np.linalg.det(metric)))
        slopes = np.vstack([-np.ones(dim), np.eye(dim)])
        entries = slopes @ np.linalg.inv(metric) @ slopes.T
        entries *= volumes[:, None, None] ** (1 - stiffening / dim)
        rows, columns = corners.repeat(dim + 1, axis=1), np.tile(corners, dim + 1)
        places = rows.ravel(), columns.ravel()
        matrix = sparse.csr_matrix((entries.ravel(), places), (len(points),) * 2)
        self._free = np.setdiff1d(corners, np.flatnonzero(held))
        self._rows = matrix[self._free]
        if len(self._free):
            self._factors = splu(self._rows[:, self._free].tocsc(), "MMD_AT_PLUS_A")
        middles, first = np.unique(cells[:, dim + 1 :], return_index=True)
        self._middles = middles[~held[middles]]
        self._ends = cells[:, EDGES[dim]].reshape(-1, 2)[first][~held[middles]]

    def __call__(self, shifts: Floats) -> Floats:
        """Return a row for each node, given those of the held ones."""
        shifts = shifts * self.held[:, None]
        if len(self._free):
            shifts[self._free] = -self._factors.solve(self._rows @ shifts)
        shifts[self._middles] = shifts[self._ends].mean(axis=1)
        return shifts
