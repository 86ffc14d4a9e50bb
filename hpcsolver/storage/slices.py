"""Arrays spread over the ranks, stored in the mesh's own order whatever the partition.

Rows are first exchanged so that each rank holds one contiguous slice of every array. The slices
then go to the file through parallel HDF5 where h5py has it, and else one by one through rank 0.
Either way no rank holds more than its share.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Integers
from hpcsolver.runtime.parallel import Comm, in_turn, on_root, together
from hpcsolver.storage.files import draft_of, write_at, writing
from hpcsolver.storage.transaction import VERSION_BOUNDS, File, Transaction, reserve

Array = NDArray[Any]

# Up to this many bytes, opening a file on every rank costs more than sending rank 0 the data.
PARALLEL_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Slice:
    """This rank's rows of a stored array."""

    rows: Array
    start: int
    total: int

    @property
    def row_bytes(self) -> int:
        """The size of one row."""
        return int(np.prod(self.rows.shape[1:])) * self.rows.itemsize

    def checksum(self) -> int:
        """Return this slice's term of a sum, modulo 2^64, that weights each number by its place."""
        words = np.ascontiguousarray(self.rows).reshape(-1).view(np.uint64)
        places = np.arange(words.size, dtype=np.uint64) + np.uint64(
            self.start * self.row_bytes // 8
        )
        return int((words * (2 * places + 1)).sum())


class Numbering:
    """The exchange between the rows that a rank holds, numbered `ids`, and its slice."""

    def __init__(self, comm: Comm, ids: Integers, total: int) -> None:
        self.comm, self.total = comm, total
        bounds = np.arange(comm.size + 1) * total // comm.size
        self.start, self.stop = int(bounds[comm.rank]), int(bounds[comm.rank + 1])
        self._order = np.argsort(ids)
        ascending = np.asarray(ids, dtype=np.int64)[self._order]
        self._held = np.diff(np.searchsorted(ascending, bounds))
        self._sliced = np.array(comm.alltoall(self._held.tolist()))
        self._places = self._exchange(ascending, self._held, self._sliced) - self.start

    def to_slice(self, held: Array) -> Slice:
        """Return this rank's slice. Where several ranks hold a row, they must agree on it."""
        rows = np.empty((self.stop - self.start, *held.shape[1:]), held.dtype)
        rows[self._places] = self._exchange(held[self._order], self._held, self._sliced)
        return Slice(rows, self.start, self.total)

    def from_slice(self, rows: Array) -> Array:
        """Return the rows numbered `ids`, given this rank's slice."""
        held = np.empty((len(self._order), *rows.shape[1:]), rows.dtype)
        held[self._order] = self._exchange(rows[self._places], self._sliced, self._held)
        return held

    def _exchange(self, rows: Array, sent: Integers, received: Integers) -> Array:
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self.comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [result, received * width])
        return result


def write_arrays(
    comm: Comm,
    path: Path,
    arrays: Mapping[str, Slice],
    describe: Callable[[File], None],
    *,
    new: bool,
    durable: bool = False,
) -> None:
    """Add arrays to an HDF5 file, or replace it by a `new` one, wholly or not at all.

    Rank 0 calls `describe` to make the arrays' groups and whatever else is small.
    """
    import h5py

    change = Transaction(draft_of(path) if new else path, new=new, durable=durable)
    size = sum(array.total * array.row_bytes for array in arrays.values())
    parallel = comm.size > 1 and size > PARALLEL_BYTES and h5py.get_config().mpi

    def make_room() -> dict[str, int]:
        with writing(path):
            with change.edit() as file:
                describe(file)
                offsets = {n: reserve(file, n, a.total, a.rows) for n, a in arrays.items()}
            if parallel and hasattr(os, "posix_fallocate"):  # MPI-IO reports a full disk poorly
                with change.path.open("r+b") as raw:
                    first = min(offsets.values())
                    os.posix_fallocate(raw.fileno(), first, change.size - first)
        return offsets

    try:
        offsets = on_root(comm, make_room)
        with together(comm), writing(path):
            if parallel:
                _write_in_parallel(comm, change.path, arrays)
            elif arrays:
                _write_through_root(comm, change.path, arrays, offsets)
            if comm.rank == 0:
                change.finish()
                if new:
                    change.path.replace(path)
    except BaseException:
        if comm.rank == 0:
            change.abandon()
        raise


def _write_in_parallel(comm: Comm, path: Path, arrays: Mapping[str, Slice]) -> None:
    import h5py

    failure = None
    with h5py.File(path, "r+", driver="mpio", comm=comm, libver=VERSION_BOUNDS) as file:
        try:
            for name, array in arrays.items():
                if len(array.rows):
                    file[name][array.start : array.start + len(array.rows)] = array.rows
        except OSError as error:
            failure = error
    failure = next(filter(None, comm.allgather(failure)), None)
    if failure is not None:
        raise failure


def _write_through_root(
    comm: Comm, path: Path, arrays: Mapping[str, Slice], offsets: Mapping[str, int]
) -> None:
    pieces = [
        (offsets[name] + array.start * array.row_bytes, array.rows.tobytes())
        for name, array in arrays.items()
    ]
    incoming = chain.from_iterable(in_turn(comm, pieces))
    try:
        if comm.rank == 0:
            with path.open("r+b", buffering=0) as file:
                for offset, data in incoming:
                    write_at(file.fileno(), data, offset)
    finally:
        for _ in incoming:  # the others send here. After a failure they would wait for ever
            pass
