"""Multigrid's smoother: restricted additive Schwarz, with block ILU on each rank's subdomain.

ILU of the Jacobian itself is unstable. So the diagonal is raised by the fill that is dropped (Ajiz
and Jennings 1984), which is little wherever ILU is nearly exact. A fixed share of the diagonal
would swamp what a melt's bulk viscosity leaves soft, and yet not hold Ψ in stretched cells.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem.layout import Layout
from hpcsolver.linear.blocks import COMPLETE, BlockMatrix, IncompleteLU, Sparse
from hpcsolver.linear.frontal import Singles
from hpcsolver.linear.overlap import Overlap

# Shares of the dropped fill
VISCOUS = 1.0  # for u
VISCOUS_ON_COARSE_LEVELS = 2.0  # with 1 their errors grow, up to fourfold a sweep on a fine mesh
VISCOUS_WITH_MORE_FILL = 0.4  # a melt's bulk viscosity makes that fill large, and harmless
TRANSPORTED = 0.25  # more cuts the transport short
PRESSURE = 2.0

PRESSURE_PIVOT = 0.3  # a share of itself: less slows solutions down, and more slows melts
MORE_FILL = 3  # levels
FLAT = np.radians(150)


def flat_cells(corners: Floats) -> NDArray[np.bool_]:
    """Return which triangles, (cells, 3, 2), have an angle beyond FLAT.

    An anisotropic mesher makes them. Their sites do not line up across the cells, so any error of
    interpolation along them is a steep gradient across them, and no coarse level helps there.
    """
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    short, middle, long = np.sort(sides, axis=1).T
    return np.asarray(short**2 + middle**2 - long**2 < 2 * short * middle * np.cos(FLAT))


def dissection_order(links: Sparse) -> Integers:
    """Return the sites in an order in which a complete LU has little fill."""
    import pymetis

    if not links.nnz:
        return np.arange(links.shape[0])
    graph = pymetis.CSRAdjacency(links.indptr.astype(int), links.indices.astype(int))
    return np.asarray(pymetis.nested_dissection(graph)[0])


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
    """Every method is collective. Own sites that are `flat` come last, and keep all their fill."""

    def __init__(
        self,
        overlap: Overlap,
        links: Sparse,
        layout: Layout,
        flat: NDArray[np.bool_] | None,
        coarse: bool,
    ) -> None:
        self.overlap, self.layout, rows = overlap, layout, overlap.matrix.rows
        self._flat = np.zeros(rows, bool) if flat is None else overlap.with_rings(flat)
        links, last = links[:, :rows], np.flatnonzero(self._flat)
        order, last = sweep_order(links, layout.dim), last[dissection_order(links[last][:, last])]
        viscous = VISCOUS_ON_COARSE_LEVELS if coarse else VISCOUS
        self._prepare(np.concatenate([order[~self._flat[order]], last]), 1, viscous)

    def strengthen(self) -> None:
        """Keep more fill, from the next factorisation on."""
        order = self.factors.order
        del self.factors
        self._prepare(order, MORE_FILL, VISCOUS_WITH_MORE_FILL)

    def _prepare(self, order: Integers, levels: int, viscous: float) -> None:
        layout, by_site = self.layout, np.where(self._flat, COMPLETE, levels)
        self.factors = IncompleteLU(self.overlap.matrix, order, by_site)
        shares = np.zeros((2, layout.width), np.float32)
        shares[1] = np.where(layout.transported, TRANSPORTED, viscous)
        shares[:, layout.pressures] = [PRESSURE_PIVOT], [PRESSURE]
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
