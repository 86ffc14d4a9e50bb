"""Lets the ranks that hold the same item agree on it, though no rank sees all the items."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Integers
from hpcsolver.runtime.parallel import Comm, in_turn


class Directory:
    """Each rank is the home of one range of keys. Everything here is collective.

    Attributes:
        numbers: the place of each of this rank's keys among the distinct ones of all ranks.
        total: how many distinct keys there are.
    """

    def __init__(self, comm: Comm, keys: Integers) -> None:
        """The keys ascend, and are not negative."""
        self.comm = comm
        width = max(comm.allgather(int(keys[-1]))) // comm.size + 1
        self._cuts = np.searchsorted(keys, width * np.arange(1, comm.size))
        arrived = comm.alltoall(np.split(keys, self._cuts))
        self._ends = np.cumsum([len(some) for some in arrived])[:-1]
        _, self._first, self._which = np.unique(
            np.concatenate(arrived), return_index=True, return_inverse=True
        )
        count = len(self._first)
        self.numbers: Integers = self._answer(comm.scan(count) - count + self._which)
        self.total: int = comm.allreduce(count)

    def agreed(self, values: NDArray[Any], priority: NDArray[Any]) -> NDArray[Any]:
        """Return for each key the value of the rank whose priority for it is the lowest."""
        order = np.lexsort((self._ask(priority), self._which))
        winners = order[np.flatnonzero(np.diff(self._which[order], prepend=-1))]
        return self._answer(self._ask(values)[winners][self._which])

    def in_order(self, values: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Yield on rank 0 the value of every key, a range at a time. All ranks must exhaust it."""
        return in_turn(self.comm, self._ask(values)[self._first])

    def _ask(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate(self.comm.alltoall(np.split(values, self._cuts)))

    def _answer(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate(self.comm.alltoall(np.split(values, self._ends)))
