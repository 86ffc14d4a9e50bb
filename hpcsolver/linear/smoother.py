"""Multigrid's smoother: restricted additive Schwarz, with block ILU(1) on each rank's subdomain.

ILU of the Jacobian itself is unstable, since the pressure's diagonal is tiny. So the diagonal is
raised, for Ψ only slightly. That spoils only long waves, which the coarse levels take care of.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra, reverse_cuthill_mckee

from hpcsolver.elements.simplex import Integers
from hpcsolver.fem.layout import Layout
from hpcsolver.linear.blocks import IncompleteLU, Sparse
from hpcsolver.linear.frontal import Singles
from hpcsolver.linear.overlap import Overlap

# Shares of the diagonal, for u and p and for Ψ, and the growth of an error in one step beyond
# which the next row is tried. A share s for Ψ cuts its transport short after 1/s sites, so the
# first ones are small. Only steep stress and very fine meshes need more.
SHIFTS = [
    (0.15, 0.003, 60),
    (0.15, 0.006, 80),
    (0.15, 0.02, 100),
    (0.3, 0.05, 100),
    (0.6, 0.15, 100),
    (1.2, 0.3, np.inf),
]


def sweep_order(links: Sparse, dim: int) -> Integers:
    """Return the sites by their distance from one end of each connected piece.

    In a channel the fronts then lie across the flow, and ILU carries Ψ nearly exactly. Those of
    Cuthill and McKee, who count links instead of lengths, slant. On a fine 2D mesh that costs half
    as many iterations again; but 3D meshes are less fine, and there it saves a third of the fill.
    """
    if not links.shape[0]:
        return np.zeros(0, int)
    if dim == 3:
        return np.asarray(reverse_cuthill_mckee(links, symmetric_mode=True))
    pieces = connected_components(links, directed=False)[1]
    ends = np.unique(pieces, return_index=True)[1]
    for _ in range(2):
        order = np.lexsort((-dijkstra(links, indices=ends, min_only=True), pieces))
        ends = order[np.flatnonzero(np.diff(pieces[order], prepend=-1))]
    return order


class Smoother:
    """Every method is collective. If `exact`, it is a complete LU."""

    def __init__(self, overlap: Overlap, links: Sparse, layout: Layout, exact: bool) -> None:
        self.overlap, self.layout, self.exact, matrix = overlap, layout, exact, overlap.matrix
        order = sweep_order(links[:, : matrix.rows], layout.dim)
        self.factors = IncompleteLU(matrix, overlap.graph, order, matrix.rows if exact else 1)
        rows = np.arange(matrix.rows, dtype=np.int32).repeat(np.diff(matrix.starts))
        self.diagonal = np.flatnonzero(rows == matrix.columns)  # where those blocks are
        self._row = 0  # of SHIFTS, as last used

    def factorise(self, free: Singles) -> None:
        """`free` says of each own unknown how far it is free, from 0 to 1."""
        if self.exact:  # on one rank, so every row is its own
            self.factors.factorise(np.zeros(free.shape, np.float32))
            return
        flow, stress = self._shifts(free)
        # The last Jacobian was much like this one. Starting halfway lets the shifts fall again.
        for row in range(self._row // 2, len(SHIFTS)):
            of_flow, of_stress, most = SHIFTS[row]
            self.factors.factorise(of_flow * flow + of_stress * stress)
            if self._growth() < most:
                break
        self._row = row

    def __call__(self, residual: Singles) -> Singles:
        """Return the correction."""
        return self.factors.solve(self.overlap.with_rings(residual), self.overlap.owned)

    def _shifts(self, free: Singles) -> tuple[Singles, Singles]:
        """Return the sizes of the diagonal, for u and p and for Ψ. That of p is taken from its
        Schur complement, ∇ᵀ diag(A)⁻¹ ∇.
        """
        overlap, layout, matrix = self.overlap, self.layout, self.overlap.matrix
        owned, entries = overlap.owned, overlap.entries
        flow = np.abs(matrix.values[self.diagonal[:owned]].diagonal(axis1=1, axis2=2))
        stress, mobility = np.zeros_like(flow), overlap.with_rings(free / np.maximum(flow, 1e-30))
        for first in range(0, layout.block, layout.width):
            p, end = first + layout.pressure, first + layout.width
            divergence = matrix.values[:entries, first:p, p]
            around = mobility[:, first:p].take(matrix.columns[:entries], axis=0)
            terms = np.einsum("ku,ku,ku->k", divergence, divergence, around)
            flow[:, p] = np.add.reduceat(terms, matrix.starts[:owned])
            stress[:, p + 1 : end], flow[:, p + 1 : end] = flow[:, p + 1 : end], 0
        return overlap.with_rings(flow * free), overlap.with_rings(stress * free)

    def _growth(self) -> float:
        """Return the factor by which a step on this subdomain alone raises a random error."""
        matrix, (rows, columns) = self.overlap.matrix, self.overlap.shape
        error = np.random.default_rng(0).uniform(-1, 1, (columns, matrix.block)).astype(np.float32)
        error[rows:] = 0
        left = error[:rows] - self.factors.solve(matrix.times(error, rows), rows)
        return float(np.abs(left).max(initial=0))
