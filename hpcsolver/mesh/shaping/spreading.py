"""Spreads the motion of some nodes over a mesh, by the equation of a mesh that moves.

    ∇·(∇d / hˢ) = 0

The vertices move first, and the edges stay straight. How far the held edges bow is then spread on
quadratic elements, so that thin cells bend with the wall beside them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex

Mask = NDArray[np.bool_]  # by node


class Spreading:
    """Serves the cells of a mesh, or the triangles of a face in space.

    `stiffening` is s. With 1 the small cells keep their shape, and with 0 a stretch stays even.
    """

    def __init__(self, points: Floats, cells: Integers, held: Mask, stiffening: float = 1) -> None:
        dim, self.held = 2 if cells.shape[1] == 6 else 3, held
        edges = points[cells[:, 1 : dim + 1]] - points[cells[:, :1]]
        metric = edges @ edges.swapaxes(1, 2)
        sizes = np.abs(np.linalg.det(metric))[:, None, None] ** ((1 - stiffening / dim) / 2)
        weighted = sizes * np.linalg.inv(metric)
        self._middles, self._ends = cells[:, dim + 1 :], cells[:, np.array(EDGES[dim])]
        self._vertices = _Laplace(weighted, cells[:, : dim + 1], held, order=1)
        self._bows = _Laplace(weighted, cells, held, order=2)

    def __call__(self, shifts: Floats) -> Floats:
        """Return a row for each node, given those of the held ones."""
        straight = self._vertices(shifts * self.held[:, None])
        straight[self._middles] = straight[self._ends].mean(axis=2)
        return straight + self._bows((shifts - straight) * self.held[:, None])


class _Laplace:
    """The equation on elements of one order, factorised."""

    def __init__(self, weighted: Floats, cells: Integers, held: Mask, order: int) -> None:
        dim, count = weighted.shape[1], cells.shape[1]
        at, weights = quadrature(dim, 2)
        slopes = simplex(dim, order).gradients(at)
        entries = np.tensordot(weighted, np.einsum("q,qam,qbn->abmn", weights, slopes, slopes), 2)
        places = cells.repeat(count, axis=1).ravel(), np.tile(cells, count).ravel()
        self._free = np.setdiff1d(cells, np.flatnonzero(held))
        self._rows = sparse.csr_matrix((entries.ravel(), places), (len(held),) * 2)[self._free]
        if len(self._free):
            inner, symmetric = self._rows[:, self._free].tocsc(), {"SymmetricMode": True}
            self._factors = splu(inner, "MMD_AT_PLUS_A", 0, options=symmetric)

    def __call__(self, shifts: Floats) -> Floats:
        """Fill in the free nodes' rows, which are zero."""
        if len(self._free):
            shifts[self._free] = -self._factors.solve(self._rows @ shifts)
        return shifts
