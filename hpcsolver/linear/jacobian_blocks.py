"""Element matrices, summed in single precision into a block for each two sites that share a cell.

Preconditioners take their entries from here. Blocks are stored transposed, as in blocks.py.
"""

from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import sparse

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem.flow import Flow
from hpcsolver.linear.blocks import Sparse
from hpcsolver.linear.frontal import Singles
from hpcsolver.linear.matrix import neighbours
from hpcsolver.runtime.library import load_file, pointer
from hpcsolver.runtime.parallel import exchange

SOURCE = Path(__file__).with_suffix(".c")
_library = cache(partial(load_file, SOURCE, None))


class LocalBlocks:
    """The blocks of one rank's cells, between its sites and its ghosts. Making it is collective."""

    def __init__(self, flow: Flow) -> None:
        load_file(SOURCE, flow.comm)  # so that one rank compiles it
        self.sites = flow.halo.local
        rows, columns = neighbours(flow.geometry.sites, self.sites)
        self.starts = np.searchsorted(rows, np.arange(self.sites + 1)).astype(np.int32)
        self.columns = columns.astype(np.int32)
        self._pattern = pointer(self.starts, np.int32), pointer(self.columns, np.int32)

    def places(self, sites: Integers) -> Integers:
        """Return where the blocks of some elements are: (elements, nodes, nodes)."""
        sites = np.ascontiguousarray(sites, np.int32)
        places = np.empty((*sites.shape, sites.shape[1]), np.int32)
        given, found = pointer(sites, np.int32), pointer(places, np.int32)
        _library().locate(*sites.shape, given, *self._pattern, found)
        return places

    def times(self, values: Singles, vector: Singles) -> Singles:
        """Return this rank's share of a product. Both vectors include the ghosts."""
        product = np.empty((self.sites, values.shape[2]), np.float32)
        arrays = (pointer(array, np.float32) for array in (values, vector, product))
        _library().multiply(self.sites, *self._pattern, *values.shape[:0:-1], *arrays)
        return product


def add(places: Integers, matrices: Floats, own: Singles, lent: Singles | None = None) -> None:
    """Add element matrices to some blocks. A negative place p stands for lent[-1 - p]."""
    _library().add(
        *places.shape[:2], pointer(places, np.int32), *own.shape[:0:-1], pointer(matrices),
        pointer(own, np.float32), pointer(lent, np.float32),
    )  # fmt: skip


class OwnRows:
    """The blocks of all ranks' cells in the rows of one rank's sites. It is all collective.

    Attributes:
        pattern: those rows, with a column for each site of any rank.
        places: of each local block in the pattern; or among the `lent` ones, in other ranks' rows.
    """

    def __init__(self, flow: Flow, local: LocalBlocks) -> None:
        halo, self.comm = flow.halo, flow.comm
        firsts = np.cumsum([0, *self.comm.allgather(halo.owned)])
        numbers = halo.global_sites.astype(np.int64)
        keys = numbers.repeat(np.diff(local.starts)) * halo.total + numbers[local.columns]
        own, lent = np.split(keys, [local.starts[halo.owned]])
        owners = np.searchsorted(firsts, lent // halo.total, "right") - 1
        self._out = {int(rank): np.flatnonzero(owners == rank) for rank in np.unique(owners)}
        arriving = exchange(self.comm, {rank: lent[some] for rank, some in self._out.items()})

        keys = np.sort(np.concatenate([own, *arriving]), kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        self._in = [np.searchsorted(keys, some) for some in arriving]
        self.lent = len(lent)
        self.places = np.append(np.searchsorted(keys, own), -1 - np.arange(self.lent))
        self.places = self.places.astype(np.int32)
        starts = np.searchsorted(
            keys, (firsts[self.comm.rank] + np.arange(halo.owned + 1)) * halo.total
        )
        entries = np.arange(len(keys)), keys % halo.total, starts
        self.pattern: Sparse = sparse.csr_matrix(entries, (halo.owned, halo.total))

    def complete(self, own: Singles, lent: Singles) -> None:
        """Add to the own rows what other ranks have found for them."""
        arriving = exchange(self.comm, {rank: lent[some] for rank, some in self._out.items()})
        for places, values in zip(self._in, arriving, strict=True):
            own[places] += values
