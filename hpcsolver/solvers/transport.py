"""An inexact solver for one mode's block of the Jacobian, with memory in proportion to its size.

That block carries Ψ along the streamlines. A few FGMRES iterations with overlapping additive
Schwarz and block ILU(1) solve it well enough; ILU(0) is unstable on quadratic elements.
"""

from typing import Any

import numpy as np

from hpcsolver.discretisation.assembly import block_matrix
from hpcsolver.discretisation.flow import Flow
from hpcsolver.mesh.simplex import Floats, Integers
from hpcsolver.solvers.subdomains import share

PREFIX = "stress_"
FILL = {2: 1.9, 3: 3.2}  # entries of ILU(1) for each of the matrix, by dimension


def options(flow: Flow) -> dict[str, Any]:
    """Return the PETSc options."""
    settings = {
        "ksp_type": "fgmres",
        "ksp_rtol": 0.03,
        "ksp_max_it": 12,
        "pc_type": "asm",
        "pc_asm_local_blocks": share(flow, flow.job.solver.subdomains or 1),
        "sub_pc_type": "ilu",
        "sub_pc_factor_levels": 1,
        "sub_pc_factor_fill": FILL[flow.part.dim],
        "sub_pc_factor_mat_ordering_type": "rcm",
    }
    return {PREFIX + name: value for name, value in settings.items()}


class Transport:
    """Used as a DistributedLU is. Every method is collective."""

    def __init__(self, flow: Flow, block: int) -> None:
        self.halo, self.block, self.ksp = flow.halo, block, flow.halo.petsc.KSP().create(flow.comm)
        self.matrix = block_matrix(flow.halo, flow.assembler.inputs.sites, block)
        self.solution, self.right_side = self.matrix.createVecs()
        self.ksp.setOptionsPrefix(PREFIX)
        self.counts = np.zeros(3)  # it is set up in the time of a few solves

    def clear(self) -> None:
        """Start a new matrix."""
        self.matrix.zeroEntries()

    def add(self, sites: Integers, matrices: Floats) -> None:
        """Add a batch of element matrices."""
        numbers, add = self.halo.global_sites[sites], self.halo.petsc.InsertMode.ADD_VALUES
        self.matrix.setValuesBlockedRCV(numbers, numbers, matrices.reshape(len(sites), -1), add)

    def factorise(self) -> None:
        """Factorise the subdomains."""
        self.matrix.assemble()
        self.ksp.setOperators(self.matrix)
        self.ksp.setFromOptions()
        self.ksp.setUp()
        self.ksp.setUpOnBlocks()

    def solve(self, right_side: Floats) -> Floats:
        """Return an approximate solution on the rank's own sites."""
        self.right_side.array_w[:] = right_side.ravel()
        self.ksp.solve(self.right_side, self.solution)
        return np.array(self.solution.array_r).reshape(right_side.shape)

    def close(self) -> None:
        """Free PETSc's objects."""
        for thing in (self.ksp, self.solution, self.right_side, self.matrix):
            thing.destroy()
