"""Exchanges values between each site's owner and the ranks that hold it as a ghost."""

from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh.part import Part
from hpcsolver.runtime.installation import start_petsc
from hpcsolver.runtime.parallel import Comm
from hpcsolver.tape import Traced, added, collective


def largest_index() -> int:
    """Return the most that PETSc can count."""
    return int(np.iinfo(start_petsc().IntType).max)


class Halo:
    """Arrays have a row for each site, and any shape beyond that."""

    def __init__(self, part: Part, comm: Comm) -> None:
        self.comm, self.petsc = comm, start_petsc()
        self.owned, self.local = part.owned_sites, part.local_sites
        self.total, self.largest_index = comm.allreduce(self.owned), largest_index()
        first = comm.scan(self.owned) - self.owned
        numbers = np.concatenate([first + np.arange(self.owned), part.ghost_sites])
        self.global_sites: Integers = numbers.astype(self.petsc.IntType)
        self._vectors: dict[int, Any] = {}

    def with_ghosts(self, owned: Floats) -> Floats:
        """Return the owned rows followed by the ghosts' rows."""
        if isinstance(owned, Traced):
            return collective(owned, self.with_ghosts, self.summed)
        vector, local = self._vector(owned)
        local[: self.owned] = owned
        vector.ghostUpdate()
        return local.copy()

    def summed(self, shares: Floats) -> Floats:
        """Return for each owned site the sum of all ranks' rows for it."""
        if isinstance(shares, Traced):
            return collective(shares, self.summed, self.with_ghosts)
        vector, local = self._vector(shares)
        local[:] = shares
        vector.ghostUpdate(self.petsc.InsertMode.ADD_VALUES, self.petsc.ScatterMode.REVERSE)
        return local[: self.owned].copy()

    def at_sites(self, sites: Integers, rows: Floats) -> Floats:
        """Return for each site, ghosts included, the sum of the rows that any rank has for it.

        `rows` has a row for each entry of `sites`, such as each node of each cell.
        """
        return self.with_ghosts(self.summed(added(sites, rows, self.local)))

    def labels(self, sites: Integers, by_cell: Integers) -> Integers:
        """Return each site's label, on which the cells round it agree but for those with -1."""
        rows = np.column_stack([by_cell + 1, by_cell >= 0])[:, None].repeat(sites.shape[1], 1)
        sums, counts = self.at_sites(sites, rows.astype(float)).T
        return np.asarray(np.rint(sums / np.maximum(counts, 1)).astype(int) - 1)

    def grown(self, sites: Integers, cells: Any, rings: int = 1) -> Any:
        """Return a mask of cells, with those that share any of their `sites` added ring by ring."""
        for _ in range(rings):
            cells = self.at_sites(sites[cells], np.ones(sites[cells].shape))[sites].any(axis=1)
        return cells

    def check_width(self, width: int) -> None:
        """Raise InputError if PETSc cannot number so many values for each site."""
        if self.total * width > self.largest_index:
            raise InputError(
                f"The job has {self.total * width:,} unknowns, but this PETSc's indices allow "
                f"for {self.largest_index:,}. Use one built --with-64-bit-indices."
            )

    def close(self) -> None:
        """Free PETSc's vectors. All ranks must do so together."""
        for vector, _ in self._vectors.values():
            vector.destroy()
        self._vectors.clear()

    def _vector(self, like: Floats) -> tuple[Any, Floats]:
        width = int(np.prod(like.shape[1:]))
        if width not in self._vectors:
            self.check_width(width)
            local = np.zeros(self.local * width)
            vector = self.petsc.Vec().createGhostWithArray(
                self.global_sites[self.owned :], local, (self.owned * width, None), width, self.comm
            )
            self._vectors[width] = vector, local
        vector, local = self._vectors[width]
        return vector, local.reshape(self.local, *like.shape[1:])
