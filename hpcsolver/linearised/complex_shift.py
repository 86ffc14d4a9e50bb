"""Solves (J + sM) x = b for a complex s = a + iω, with a PETSc that has real numbers. Collective.

The real and the imaginary part of x stand where a state has its time levels, and obey

    [ J + aM    -ωM   ] [ Re x ]   [ Re b ]
    [   ωM     J + aM ] [ Im x ] = [ Im b ]

Such a shift lies close to many eigenvalues, where only an LU is a good preconditioner. Its factors
take four times the memory of J's.
"""

from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.distributed_lu import DistributedLU, substructure_of
from hpcsolver.linear.matrix import assemble, block_matrix, product_matrix
from hpcsolver.linear.solver import Diverged

STORED_BLOCK = 7  # unknowns of a site, up to which a matrix is quicker to read than to compute
MOST_ITERATIONS = 30  # with factors in single precision, a solve takes two to five
TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])


class Product:
    """Multiplies by an operator many times."""

    def __init__(self, operator: Operator) -> None:
        flow = operator.equations.flow
        if flow.layout.block <= STORED_BLOCK and not flow.is_coupled:
            self._matrix = block_matrix(flow.halo, flow.geometry.sites, flow.layout.block)
        else:
            self._matrix = product_matrix(flow.halo, flow.layout.block)
        assemble(self._matrix, operator)
        self.operator, (self._in, self._out) = operator, self._matrix.createVecs()

    def __call__(self, scaled: Floats) -> Floats:
        """Return the product with a real vector, or with both parts of a complex one."""
        product = np.empty_like(scaled)
        for part in range(scaled.shape[1]):
            self._in.array_w[:] = scaled[:, part].ravel()
            self._matrix.mult(self._in, self._out)
            product[:, part] = self._out.array_r.reshape(-1, scaled.shape[2])
        return product

    def close(self) -> None:
        """Free PETSc's objects."""
        for thing in (self._matrix, self._in, self._out):
            thing.destroy()


def factors_mib(flow: Flow) -> float:
    """Return the memory that a complex shift takes, on all ranks together."""
    entries, workspace, _ = DistributedLU(substructure_of(flow), 2 * flow.layout.block).counts
    return float(1.5 * 4 * (entries + workspace) / 2**20)  # with the vectors, and J itself


class ComplexSolver:
    """FGMRES for one shift. It is its own Python matrix and preconditioner for PETSc."""

    def __init__(self, real_part: Operator, mass: Product, frequency: float) -> None:
        flow = self.flow = real_part.equations.flow
        petsc, width = flow.halo.petsc, flow.layout.block
        self._real_part, self._mass, self._turn = Product(real_part), mass, frequency * TIMES_I
        self._shape = flow.halo.owned, 2, width
        self._lu = DistributedLU(substructure_of(flow), 2 * width)
        with flow.clock("preconditioner"):
            self._lu.clear()
            for operator, factor in ((real_part, np.eye(2)), (mass.operator, self._turn)):
                for sites, matrices in operator.element_matrices():
                    by_site = matrices.reshape(*sites.shape, 1, width, sites.shape[1], 1, width)
                    self._lu.add(sites, by_site * factor[:, None, None, :, None])
            self._lu.factorise()
        size = (int(np.prod(self._shape)), None)
        self._matrix = petsc.Mat().createPython((size, size), self, flow.comm)
        self._matrix.setUp()
        self._solution, self._right_side = self._matrix.createVecs()
        self._ksp = petsc.KSP().create(flow.comm)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("fgmres")
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(self)

    def solve(self, right_side: Floats, tolerance: float) -> Floats:
        """Return the solution, with the residual reduced by the given factor."""
        self._right_side.array_w[:] = right_side.ravel()
        self._ksp.setTolerances(rtol=tolerance, atol=0.0, max_it=MOST_ITERATIONS)
        with self.flow.clock("linear"):
            self._ksp.solve(self._right_side, self._solution)
        if self._ksp.getConvergedReason() <= 0 or not np.isfinite(self._solution.norm()):
            raise Diverged("a linear solve with a complex shift did not converge")
        return np.array(self._solution.array_r).reshape(self._shape)

    def mult(self, _matrix: Any, vector: Any, product: Any) -> None:
        """Multiply by J + sM."""
        x = vector.array_r.reshape(self._shape)
        product.array_w[:] = (self._real_part(x) + self._turn @ self._mass(x)).ravel()

    def apply(self, _pc: Any, right_side: Any, solution: Any) -> None:
        """Solve with the factors."""
        rows = right_side.array_r.reshape(-1, self._lu.block)
        solution.array_w[:] = self._lu.solve(rows)[: len(rows)].ravel()

    def close(self) -> None:
        """Free PETSc's objects, and the factors."""
        self._real_part.close()
        for thing in (self._ksp, self._solution, self._right_side, self._matrix):
            thing.destroy()
        vars(self).clear()
