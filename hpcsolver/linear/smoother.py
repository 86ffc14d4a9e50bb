"""Multigrid's smoother: restricted additive Schwarz, with block ILU(1) on each rank's subdomain.

ILU of the Jacobian itself is unstable. So the diagonal is raised by the fill that is dropped (Ajiz
and Jennings 1984), which is little wherever ILU is nearly exact. A fixed share of the diagonal
would swamp what a melt's bulk viscosity leaves soft, and yet not hold Ψ in stretched cells.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from hpcsolver.elements.simplex import Integers
from hpcsolver.fem.layout import Layout
from hpcsolver.linear.blocks import BlockMatrix, IncompleteLU, Sparse
from hpcsolver.linear.frontal import Singles
from hpcsolver.linear.overlap import Overlap

VISCOUS = 1.0  # of the dropped fill, for u: with half of it, fine meshes' coarse levels diverge
TRANSPORTED = 0.25  # of the same: more cuts the transport short
PRESSURE = 0.3  # of its own pivot: less slows solutions down, and more slows melts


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
    """Every method is collective."""

    def __init__(self, overlap: Overlap, links: Sparse, layout: Layout) -> None:
        self.overlap, matrix = overlap, overlap.matrix
        self.factors = IncompleteLU(matrix, sweep_order(links[:, : matrix.rows], layout.dim))
        shares = np.zeros((2, layout.width), np.float32)
        shares[1] = np.where(layout.transported, TRANSPORTED, VISCOUS)
        shares[:, layout.pressure] = PRESSURE, 0
        self._shares = np.tile(shares, layout.levels)

    def factorise(self) -> None:
        """Take the matrix as it now is."""
        self.factors.factorise(*self._shares)

    def correct(self, solution: Singles, residual: Singles) -> None:
        """Improve a solution in place."""
        self.factors.add_solution(self.overlap.with_rings(residual), solution)


class Exact:
    """Takes the smoother's place on the coarsest level, which one rank holds."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self.matrix = matrix

    def factorise(self) -> None:
        """As a Smoother does."""
        matrix = self.matrix
        whole = sparse.bsr_matrix((matrix.values.swapaxes(1, 2), matrix.columns, matrix.starts))
        try:
            self.factors = splu(whole.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError:  # singular
            self.factors = None

    def correct(self, solution: Singles, residual: Singles) -> None:
        """As a Smoother does. What is not finite ends FGMRES."""
        change = self.factors.solve(residual.ravel()) if self.factors else residual * np.nan
        solution += change.reshape(solution.shape)
