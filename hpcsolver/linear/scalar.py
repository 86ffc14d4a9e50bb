"""Linear systems for one scalar field, given as a matrix for each cell."""

from functools import partial

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.flow import Flow
from hpcsolver.linear.distributed_lu import DistributedLU, substructure_of
from hpcsolver.linear.solver import Diverged
from hpcsolver.tape import Traced, added, collective, plain

TOLERANCE, ROUNDING = 1e-11, 1e-14  # of a residual: against the right side, and the solution
MOST_ITERATIONS = 40


class ScalarSolver:
    """Solves by the LU, which is in single precision, and conjugate residuals. Collective.

    Values are (local sites, levels). Matrices have a row for each level of each node of a cell.
    """

    def __init__(self, flow: Flow, levels: int) -> None:
        self.halo, self.sites, self.levels = flow.halo, flow.geometry.sites, levels
        self._lu = DistributedLU(substructure_of(flow), levels)
        self._factorised: Floats | None = None

    def __call__(self, matrices: Floats, loads: Floats, label: str = "") -> Floats:
        """Return the solution for loads (cells, nodes, levels).

        Both may be traced. The derivative by the step with the label is then the adjoint.
        """
        inverse = partial(self._inverse, plain(matrices))
        shares = added(self.sites, loads, self.halo.local)
        found = inverse(plain(shares))
        if not isinstance(matrices, Traced):
            return found
        misfit = shares - self._times(matrices, found)  # which is zero, but has the derivative
        misfit = collective(misfit, np.asarray, np.asarray, label)
        change = collective(misfit, np.zeros_like, partial(inverse, transposed=True))
        return found + change

    def _times(self, matrices: Floats, values: Floats) -> Floats:
        rows = np.einsum("cij,cj->ci", matrices, values[self.sites].reshape(matrices.shape[:2]))
        return added(self.sites, rows.reshape(*self.sites.shape, self.levels), self.halo.local)

    def _inverse(self, matrices: Floats, shares: Floats, transposed: bool = False) -> Floats:
        halo, comm = self.halo, self.halo.comm
        if self._factorised is not matrices:
            diagonals = abs(np.einsum("cii->ci", matrices)).reshape(*self.sites.shape, -1)
            self._sizes = halo.with_ghosts(halo.summed(added(self.sites, diagonals, halo.local)))
            self._lu.clear()
            rows = self._sizes[self.sites].reshape(len(matrices), -1, 1)
            self._lu.add(self.sites, np.ascontiguousarray(matrices / rows))
            self._lu.factorise()
            self._factorised = matrices
        # Each equation is divided by its diagonal. In the transpose, each unknown is.
        of_rows, of_values = (1.0, self._sizes) if transposed else (self._sizes, 1.0)
        matrices = matrices.swapaxes(1, 2) if transposed else matrices

        def dot(a: Floats, b: Floats) -> float:
            return float(comm.allreduce(np.vdot(a[: halo.owned], b[: halo.owned])))

        residual, found = halo.summed(shares / of_rows), np.zeros_like(shares)
        first = dot(residual, residual)
        earlier: list[tuple[Floats, Floats]] = []
        for _ in range(MOST_ITERATIONS):
            size = dot(residual, residual)
            if size <= TOLERANCE**2 * first + ROUNDING**2 * dot(found, found):
                return found / of_values
            if not np.isfinite(size):
                break
            step = self._lu.solve(residual / np.sqrt(size), transposed).astype(float)
            image = halo.summed(self._times(matrices, step / of_values) / of_rows)
            for old_step, old_image in earlier:
                overlap = dot(image, old_image)
                step, image = step - overlap * old_step, image - overlap * old_image
            length = np.sqrt(dot(image, image))
            earlier.append((step / length, image / length))
            share = dot(residual, image) / length**2
            found, residual = found + share * step, residual - share * image
        raise Diverged("its equations are singular")
