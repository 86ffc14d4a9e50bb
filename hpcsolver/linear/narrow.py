"""A rank's LU that spends nothing on the displacement where the mesh stays still, as in a die.

The still part is eliminated first, without those unknowns. What it leaves on the sites that it
shares with the rest is one more element of the rest.
"""

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.linear.frontal import Frontal, Singles


class Narrowed:
    """Stands in for a Frontal. `still` marks sites whose other unknowns have rows of the identity.

    `needed` lists the unknowns of a block that those sites do have equations for.
    """

    def __init__(
        self,
        cells: Integers,
        eliminate: Integers,
        keep: Integers,
        block: int,
        still: NDArray[np.bool_],
        needed: Integers,
    ) -> None:
        self._block, self._needed = block, needed
        self._is_first = still.copy()
        self._is_first[keep] = self._is_first[cells[~still[cells].all(axis=1)]] = False
        are_first = self._is_first[cells].any(axis=1)
        first, later = (eliminate[self._is_first[eliminate] == side] for side in (True, False))
        between = np.setdiff1d(cells[are_first], first)
        self._sites = np.concatenate([first, between]), np.concatenate([later, keep])
        self._labels = np.full((2, len(still)), -1)
        for labels, sites in zip(self._labels, self._sites, strict=True):
            labels[sites] = np.arange(len(sites))
        narrow, wide = self._labels
        self._between = wide[between]
        self._narrow = Frontal(
            [narrow[cells[are_first]]], narrow[first], narrow[between], len(needed)
        )
        cliques = [wide[cells[~are_first]], self._between[None]]
        self._wide = Frontal(cliques, wide[later], wide[keep], block)
        self.counts = self._narrow.counts + self._wide.counts

    def clear(self) -> None:
        """Start a new matrix."""
        self._narrow.clear()
        self._wide.clear()

    def add(self, sites: Integers, matrices: Floats) -> None:
        """Add a batch of element matrices."""
        are_first, matrices = self._is_first[sites].any(axis=1), matrices.reshape(len(sites), -1)
        if not are_first.all():
            self._wide.add(self._labels[1, sites[~are_first]], matrices[~are_first])
        if are_first.any():
            entries = matrices[are_first].take(self._entries(sites.shape[1]), axis=1)
            self._narrow.add(self._labels[0, sites[are_first]], entries)

    def factorise(self) -> Floats:
        """Return the Schur complement on the kept sites."""
        schur, count = self._narrow.factorise(), len(self._between)
        if count:
            widened = np.zeros((1, (count * self._block) ** 2))
            widened[0, self._entries(count)] = schur.ravel()
            self._wide.add(self._between[None], widened)
        return self._wide.factorise()

    def forward(self, right_side: Singles, transposed: bool = False) -> Singles:
        """Return what the elimination leaves, on the kept sites, of a right side (sites, block)."""
        self._solution = right_side.copy()  # which is right for the rows of the identity
        narrow, wide = (right_side[sites] for sites in self._sites)
        left = self._narrow.forward(np.ascontiguousarray(narrow[:, self._needed]), transposed)
        wide[self._between[:, None], self._needed] = left
        return self._wide.forward(wide, transposed)

    def backward(self, kept: Singles) -> Singles:
        """Return the solution on all sites, given that on the kept ones."""
        self._solution[self._sites[1]] = wide = self._wide.backward(kept)
        narrow = self._narrow.backward(wide[self._between[:, None], self._needed])
        self._solution[self._sites[0][:, None], self._needed] = narrow
        return self._solution

    def _entries(self, sites: int) -> Integers:
        """Return where the needed rows and columns lie in the flat matrix of so many sites."""
        rows = (np.arange(sites)[:, None] * self._block + self._needed).ravel()
        return np.asarray((rows[:, None] * (sites * self._block) + rows).ravel())
