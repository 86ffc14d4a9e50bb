"""Ranks fail together: an error that one rank finds is raised on all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from hpcsolver.errors import SolverError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm as Comm
else:
    Comm = Any  # importing mpi4py would start MPI, which reading a result must not do

T = TypeVar("T")


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Run a block on every rank, then raise the first rank's SolverError on all of them.

    The block must not communicate: a rank that fails would leave the others waiting in it.
    """
    failure = None
    try:
        yield
    except SolverError as error:
        failure = error
    first = min(comm.allgather(comm.size if failure is None else comm.rank))
    if first < comm.size:
        shared = comm.bcast(failure, root=first)
        raise failure if failure is not None and comm.rank == first else shared


def on_root(comm: Comm, task: Callable[[], T]) -> T:
    """Do a task on rank 0 alone, and give its result, or its SolverError, to every rank."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = task()
    shared: T = comm.bcast(result, root=0)
    return shared
