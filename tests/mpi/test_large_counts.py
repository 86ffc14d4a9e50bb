"""Counts that pass 32 bits on a cluster. Here the limits are lowered to meet a tiny job."""

import pickle

import meshing
import pytest
from small_jobs import duct, fluid, force, mode, solve

from hpcsolver import InputError
from hpcsolver.fem import halo
from hpcsolver.linear import ilut, multigrid
from hpcsolver.runtime import parallel
from hpcsolver.simulation import coarse_start

JOB = {
    "grid": meshing.rectangle(12, 6, x=(0, 2)),
    "fluid": fluid(mode(relaxation_time=0.1)),
    "boundary": duct(),
    "monitor": {"drag": force("top")},
}
NUMBERS, BYTES = 1000, 20_000


def narrow(comm):
    """Return the same ranks, with an MPI that counts only as far as NUMBERS and BYTES."""

    def limited(name, size, limit):
        def method(self, message, *arguments, **keywords):
            if size(message) > limit:
                raise OverflowError(f"{name} of {size(message)}")
            return getattr(type(comm), name)(self, message, *arguments, **keywords)

        return method

    objects = "send", "ssend", "bcast", "gather", "allgather", "scatter", "alltoall"
    methods = {name: limited(name, lambda m: len(pickle.dumps(m)), BYTES) for name in objects}
    methods |= {name: limited(name, lambda m: m.size, NUMBERS) for name in ("Send", "Isend")}
    methods["__module__"] = "mpi4py.MPI"  # by which petsc4py knows a communicator
    return type("Intracomm", (type(comm),), methods)(comm)


def test_no_single_message_grows_with_the_mesh(comm, shared_path, monkeypatch):
    monkeypatch.setattr(parallel, "PIECE", NUMBERS)
    monkeypatch.setattr(coarse_start, "WORTH_IT", 0)
    job = JOB | {"comm": narrow(comm), "mesh": {"refine": 1}}
    first = solve(shared_path, **job)
    assert len(first.summary["steps"]) == 1  # so the coarse start took place
    start = {"from": str(shared_path / "run0")}
    job |= {"mesh": {}, "initial": start, "solver": {"preset": "multigrid"}}
    second = solve(shared_path, **job)
    assert second.monitors["drag"] == pytest.approx(first.monitors["drag"], rel=1e-4)


@pytest.mark.parametrize(
    ("preset", "module", "name", "limit", "message"),
    [
        ("auto", halo, "largest_index", lambda: 1900, "1,950 unknowns.*--with-64-bit-indices"),
        ("asm-ilut", halo, "largest_index", lambda: 20_000, r"the Jacobian.*at least \d+ ranks"),
        ("multigrid", multigrid, "MOST_BLOCKS", 500, r"multigrid.*at least \d+ ranks"),
        ("asm-ilut", ilut, "MOST_ENTRIES", 500, r"subdomain.*at least \d+ ranks"),
    ],
)
def test_more_than_the_indices_can_count_is_refused(
    comm, shared_path, monkeypatch, preset, module, name, limit, message
):
    monkeypatch.setattr(module, name, limit)
    with pytest.raises(InputError, match=message):
        solve(shared_path, comm=comm, solver={"preset": preset}, **JOB)
