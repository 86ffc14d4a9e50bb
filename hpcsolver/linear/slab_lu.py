"""A preconditioner for both time levels of a slab, from the LU of one level.

The slab's matrix is I ⊗ J + R ⊗ M, where R holds the rates of fem/slab.py. R is replaced by a
matrix that differs from it in rank one, and has the double eigenvalue γ = √det R. Two solves with
J + γM then invert it. The factors take an eighth of the work and a quarter of the memory. For any
disturbance that does not grow, the error is at most 1 - 2/γ = 0.18.
"""

from typing import Protocol

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.slab import RATES
from hpcsolver.linear.frontal import Singles
from hpcsolver.linear.jacobian_blocks import LocalBlocks, add

GAMMA = np.sqrt(np.linalg.det(RATES))
SHEAR = (RATES[0, 0] - GAMMA) / RATES[1, 0]  # of the levels, which makes that matrix triangular


class Factors(Protocol):
    """What solves with a sum of element matrices, as a DistributedLU does."""

    block: int

    def clear(self) -> None: ...
    def add(self, sites: Integers, matrices: Floats) -> None: ...
    def factorise(self, equations: Equations, /) -> None: ...
    def solve(self, shares: Floats | Singles, /) -> Singles: ...


def for_all_levels(flow: Flow, of_one: Factors, local: LocalBlocks | None = None) -> Factors:
    """Return the factors for a flow's time levels, given those for one. Collective."""
    return SlabLU(of_one, local or LocalBlocks(flow)) if flow.layout.levels > 1 else of_one


class SlabLU:
    """Every method is collective."""

    def __init__(self, lu: Factors, local: LocalBlocks) -> None:
        self.lu, self.local, self.block = lu, local, 2 * lu.block
        self._memory: Singles | None = None  # R₁₀ M, which a creeping flow's own block lacks

    def clear(self) -> None:
        """Start a new matrix."""
        self.lu.clear()
        self._memory = None

    def add(self, sites: Integers, matrices: Floats) -> None:
        """Add a batch of element matrices. J and M are those of the later level."""
        (count, nodes), width = sites.shape, self.lu.block
        later = matrices.reshape(count, nodes, 2, width, nodes, 2, width)[:, :, 1]
        memory, own = (np.ascontiguousarray(later[..., level, :]) for level in range(2))
        if memory.any():
            if self._memory is None:
                self._memory = np.zeros((len(self.local.columns), width, width), np.float32)
            add(self.local.places(sites), memory, self._memory)
            own += memory * ((GAMMA - RATES[1, 1]) / RATES[1, 0])
        self.lu.add(sites, own)

    def factorise(self, equations: Equations) -> None:
        """Factorise what was added."""
        self.lu.factorise(equations)

    def solve(self, shares: Floats | Singles) -> Singles:
        """Return the solution on the rank's sites, ghosts included."""
        earlier, later = np.split(shares, 2, axis=1)
        first = self.lu.solve(earlier - SHEAR * later)
        left = (
            np.zeros_like(first) if self._memory is None else -self.local.times(self._memory, first)
        )
        left[: len(later)] += later.astype(np.float32)
        second = self.lu.solve(left)
        return np.hstack([first + np.float32(SHEAR) * second, second])
