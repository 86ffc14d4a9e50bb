"""A preconditioner made of the LU factors of a Jacobian that may by now be out of date."""

from typing import Any

from hpcsolver.fem.flow import Flow
from hpcsolver.linear.distributed_lu import flow_lu
from hpcsolver.linear.matrix import operator_of

OPERATIONS_PER_ENTRY = 14  # that factorising does in the time that an iteration reads one entry
FIXED_COST = 6  # iterations' worth of computing and placing the element matrices


class WholeLU:
    """A PETSc Python preconditioner."""

    def __init__(self, flow: Flow) -> None:
        self.lu = flow_lu(flow, range(flow.layout.width))

    def destroy(self, _pc: Any) -> None:
        """Free the factors."""
        vars(self).clear()

    def setup_cost(self) -> float:
        """Return about how many iterations take as long as a set-up."""
        entries, _, operations = self.lu.counts
        return float(FIXED_COST + operations / OPERATIONS_PER_ENTRY / entries)

    def setUp(self, pc: Any) -> None:
        """Factorise the latest Jacobian."""
        self.lu.clear()
        self.of_transpose = operator_of(pc).is_transposed
        for sites, matrices in operator_of(pc).element_matrices():
            self.lu.add(sites, matrices)
        self.lu.factorise()

    def apply(self, pc: Any, right_side: Any, solution: Any) -> None:
        """Solve with the factors, which serve a matrix and its transpose."""
        transposed = operator_of(pc).is_transposed != self.of_transpose
        rows = right_side.array_r.reshape(-1, self.lu.block)
        solution.array_w[:] = self.lu.solve(rows, transposed)[: len(rows)].ravel()
