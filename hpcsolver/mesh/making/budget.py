"""How many cells can fit, so that a hopeless mesh is refused before it is made."""

import os
from dataclasses import dataclass

from hpcsolver.errors import InputError

MESHING_BYTES = {2: 1200, 3: 2000}  # for each cell, at the peak of making a mesh
COUPLINGS = {2: 23, 3: 38}  # pairs of neighbouring quadratic nodes, for each cell


@dataclass(frozen=True)
class Budget:
    """This machine's memory for the mesh, and that of some machines like it for a solve."""

    machines: int = 0  # 0 if nothing will be solved
    modes: int = 0

    def cells(self, dim: int) -> int:
        """Return a number of cells above which there is no hope."""
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        most = min(memory // MESHING_BYTES[dim], 100_000_000)
        if not self.machines:
            return most
        unknowns = dim + 1 + self.modes * dim * (dim + 1) // 2
        jacobian = 8 * COUPLINGS[dim] * unknowns**2  # any preconditioner takes as much again
        return min(most, self.machines * memory // (2 * jacobian))

    def refusal(self, cause: str, dim: int) -> InputError:
        """Return the message for a mesh with more cells than that."""
        return InputError(
            f"{cause} would give more cells than fit in memory, which is at most about "
            f"{float(f'{self.cells(dim):.2g}'):,.0f} here. Use larger cells: halving the edges "
            f"multiplies their number by {2**dim}."
        )


MESH_ONLY = Budget()
