"""A preconditioner made of the LU factors of a Jacobian that may by now be out of date."""

from typing import TYPE_CHECKING, Any

from hpcsolver.fem.flow import Flow
from hpcsolver.linear.distributed_lu import flow_lu
from hpcsolver.linear.matrix import operator_of

if TYPE_CHECKING:  # it imports SciPy, which would slow the start of a steady job
    from hpcsolver.linear.slab_lu import Factors

OPERATIONS_PER_ENTRY = 14  # that factorising does in the time that an iteration reads one entry
FIXED_COST = 6  # iterations' worth of computing and placing the element matrices


class WholeLU:
    """A PETSc Python preconditioner. Unless it is `exact`, it factorises one level of a slab."""

    def __init__(self, flow: Flow, exact: bool) -> None:
        self._lu = flow_lu(flow, range(flow.layout.width), flow.layout.levels if exact else 1)
        self.lu: Factors = self._lu
        if not exact:
            from hpcsolver.linear.slab_lu import for_all_levels

            self.lu = for_all_levels(flow, self._lu)

    def destroy(self, _pc: Any) -> None:
        """Free the factors."""
        vars(self).clear()

    def setup_cost(self) -> float:
        """Return about how many iterations take as long as a set-up."""
        entries, _, operations = self._lu.counts
        solves = self.lu.block // self._lu.block
        return float(FIXED_COST + operations / OPERATIONS_PER_ENTRY / entries / solves)

    def setUp(self, pc: Any) -> None:
        """Factorise the latest Jacobian."""
        self.lu.clear()
        self.of_transpose = operator_of(pc).is_transposed
        for sites, matrices in operator_of(pc).element_matrices():
            self.lu.add(sites, matrices)
        self.lu.factorise(operator_of(pc).equations)

    def apply(self, pc: Any, right_side: Any, solution: Any) -> None:
        """Solve with the factors, which serve a matrix and its transpose."""
        transposed = operator_of(pc).is_transposed != self.of_transpose
        rows = right_side.array_r.reshape(-1, self.lu.block)
        found = self._lu.solve(rows, transposed) if transposed else self.lu.solve(rows)
        solution.array_w[:] = found[: len(rows)].ravel()
