"""A preconditioner made of the LU factors of the Jacobian's diagonal blocks.

With one block it is the LU of a Jacobian that may by now be out of date. With the flow as the
first block and each mode as another it is a block Gauss-Seidel step: the flow under the present
stress, then each stress in that flow. What it leaves out, the polymer's answer to a change of
velocity, is never stiffer than a viscosity, so the iterations do not grow with the mesh.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Integers
from hpcsolver.fem.flow import Flow
from hpcsolver.linear.distributed_lu import DistributedLU, substructure_of
from hpcsolver.linear.matrix import operator_of

OPERATIONS_PER_ENTRY = 14  # that factorising does in the time that an iteration reads one entry
FIXED_COST = 6  # iterations' worth of computing and placing the element matrices


class BlockLU:
    """A PETSc Python preconditioner. `groups` hold the unknowns of a site that form each block."""

    def __init__(self, flow: Flow, groups: Sequence[Integers]) -> None:
        self.block, self.groups = flow.layout.block, groups
        self.factors = [DistributedLU(substructure_of(flow), len(group)) for group in groups]

    def destroy(self, _pc: Any) -> None:
        """Free the factors."""
        self.factors = []

    def setup_cost(self) -> float:
        """Return about how many iterations take as long as a set-up."""
        entries, _, operations = np.sum([lu.counts for lu in self.factors], axis=0)
        reads = entries * min(len(self.groups), 2)  # a split also multiplies by the Jacobian twice
        return float(FIXED_COST + operations / OPERATIONS_PER_ENTRY / reads)

    def setUp(self, pc: Any) -> None:
        """Factorise the latest Jacobian's blocks."""
        for lu in self.factors:
            lu.clear()
        for sites, matrices in operator_of(pc).element_matrices():
            count, nodes = sites.shape
            whole = matrices.reshape(count, nodes, self.block, nodes, self.block)
            for lu, group in zip(self.factors, self.groups, strict=True):
                own = whole if len(group) == self.block else whole.take(group, 2).take(group, 4)
                lu.add(sites, own)
        for lu in self.factors:
            lu.factorise()

    def apply(self, pc: Any, right_side: Any, solution: Any) -> None:
        """Solve for the first block, and then for the others."""
        left = right_side.array_r.reshape(-1, self.block)
        solution.set(0)
        for k, (lu, group) in enumerate(zip(self.factors, self.groups, strict=True)):
            if k == 1:
                product = solution.duplicate()
                pc.getOperators()[0].mult(solution, product)
                left = left - product.array_r.reshape(left.shape)
                product.destroy()
            rows = solution.array.reshape(left.shape)
            rows[:, group] = lu.solve(left.take(group, 1))[: len(rows)]
