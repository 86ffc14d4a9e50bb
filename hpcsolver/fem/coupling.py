"""The part of a Jacobian that no element holds, since it ties a whole boundary together.

If the equations read a number c(U), such as a volume, their Jacobian has the term (∂R/∂c) (∂c/∂U).
It is dense, but of rank one. Products include it, and preconditioners leave it out, which costs
FGMRES an iteration or two.
"""

from typing import NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.runtime.parallel import Comm


class Coupling(NamedTuple):
    """One such term for each of some pieces of the mesh, which share no site."""

    sites: Integers  # the rank's own that lie in any piece
    pieces: Integers  # of those sites
    size: int  # the number of pieces, on all ranks
    effect: Floats  # ∂R/∂c at those sites: (sites, levels, width)
    cause: Floats  # ∂c/∂U, likewise

    @property
    def transposed(self) -> "Coupling":
        """The transpose."""
        return self._replace(effect=self.cause, cause=self.effect)

    def add_product(self, comm: Comm, vector: Floats, product: Floats) -> None:
        """Add the term times a vector in the shape of a state. Collective."""
        shares = np.einsum("slw,slw->s", self.cause, vector[self.sites])
        changes = comm.allreduce(np.bincount(self.pieces, shares, self.size).astype(float))
        product[self.sites] += self.effect * changes[self.pieces, None, None]
