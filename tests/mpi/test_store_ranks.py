"""The store on several ranks: the same files as on one, and failures that reach every rank."""

import errno
import os

import h5py
import numpy as np
import pytest
from stored import JOB, box_part, commit, open_store, run

from hpcsolver.errors import InputError
from hpcsolver.storage import slices
from hpcsolver.storage.store import check_directory


@pytest.fixture
def alone(comm):
    return comm.Split(comm.rank)


@pytest.fixture(autouse=True)
def parallel_hdf5_at_any_size(monkeypatch):
    monkeypatch.setattr(slices, "PARALLEL_BYTES", 0)


def everything_in(path):
    def note(name, item):
        found[name] = dict(item.attrs), item[()].tolist() if hasattr(item, "shape") else None

    found = {}
    with h5py.File(path, locking=False) as file:
        note("/", file)
        file.visititems(note)
    return found


@pytest.mark.parametrize(("dim", "order"), [(2, 2), (2, 3), (3, 2)])
def test_the_files_do_not_depend_on_the_ranks(comm, alone, shared_path, dim, order):
    together, single = shared_path / "together", shared_path / f"alone {comm.rank}"
    run(comm, together, part=box_part(comm, dim, order))
    run(alone, single, part=box_part(alone, dim, order))
    for name in ("fields.h5", "checkpoint.h5"):
        assert everything_in(together / name) == everything_in(single / name), name
    for name in ("fields.xdmf", "monitors.csv"):
        assert (together / name).read_bytes() == (single / name).read_bytes(), name
    with h5py.File(together / "partition.h5", locking=False) as file:
        np.testing.assert_array_equal(file["rank"], np.arange(len(file["rank"])) % comm.size)


def test_a_checkpoint_of_one_rank_reaches_every_node_of_many(comm, alone, shared_path):
    if comm.rank == 0:
        run(alone, shared_path)
    with open_store(comm, shared_path, JOB.replace("3]", "3, 4]"), resume=True) as store:
        np.testing.assert_array_equal(store.checkpoint.arrays["state"], 3 * store.part.points)
        assert (store.rows, store._fields.count, store.checkpoint.progress) == (3, 3, {"value": 3})


@pytest.mark.parametrize("writes", [0, 8, 16, 24])
def test_a_full_disk_stops_every_rank(comm, shared_path, monkeypatch, writes):
    pwrite, count = os.pwrite, iter(range(10**6))

    def full_once(*arguments):
        if next(count) == writes:
            raise OSError(errno.ENOSPC, "No space left on device")
        return pwrite(*arguments)

    with open_store(comm, shared_path) as store:
        monkeypatch.setattr(os, "pwrite", full_once)
        with pytest.raises(InputError, match="disk is full"):
            for value in (1.0, 2.0, 3.0):
                commit(store, value)
    assert run(comm, shared_path, resume=True).rows == 3


@pytest.mark.parametrize("output", [".", "new/out"])
def test_a_directory_that_one_rank_cannot_see_is_refused(comm, shared_path, monkeypatch, output):
    """The last rank has another directory of the same name, as on a node with its own disk."""
    monkeypatch.setattr("hpcsolver.storage.directory.LAG", 0)
    own = shared_path / ("there" if comm.rank == comm.size - 1 else "here")
    own.mkdir(exist_ok=True)
    check_directory(comm, shared_path / output)
    with pytest.raises(InputError, match=f"Rank {comm.size - 1} on .* does not see"):
        check_directory(comm, own / output)
    assert sorted(path.name for path in shared_path.rglob("*")) == ["here", "there"]
