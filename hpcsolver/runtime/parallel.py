"""Ranks fail together, and send each other messages of any size.

MPI counts in 32 bits. mpi4py's own methods therefore fail at 2 GiB of Python objects, summed over
the ranks in a gather or a scatter, and at 2³¹ numbers of an array. Whatever grows with the volume
of the mesh goes through the functions here.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from hpcsolver.errors import InputError, SolverError

Comm = Any  # mpi4py's Intracomm. Importing it would start MPI, which reading a result must not do
T = TypeVar("T")
PIECE = 2**27  # numbers of an array in one message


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


def led_by_root(comm: Comm, lead: Callable[..., T], *tasks: Callable[[Any], Any]) -> T:
    """Return on all ranks what `lead` finds on rank 0, given functions that make all do a task.

    So a library decides on one rank alone, and rounding cannot send the ranks different ways.
    """

    def ask(number: int, argument: Any) -> Any:
        comm.bcast((number, argument))
        return tasks[number](argument)

    if comm.rank == 0:
        found = lead(*(partial(ask, number) for number in range(len(tasks))))
        comm.bcast((None, found))
        return found
    while (order := comm.bcast(None))[0] is not None:
        tasks[order[0]](order[1])
    shared: T = order[1]
    return shared


def refuse_overflow(comm: Comm, count: int, limit: int, what: str) -> None:
    """Raise InputError on all ranks if any has more of something than its integers can count."""
    largest = max(comm.allgather(int(count)))
    if largest > limit:
        raise InputError(
            f"One rank would hold {largest:,} {what}, but its indices allow for {limit:,}. "
            f"Use at least {comm.size * largest // limit + 1} ranks."
        )


def unlimited(comm: Comm) -> Comm:
    """Return the same ranks, with a `send` and a `recv` for any size. Both ends must use it."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)


def exchange(comm: Comm, outgoing: Mapping[int, T]) -> list[T]:
    """Send some ranks an object each, and return those that arrive, in the order of the ranks."""
    large, sending = unlimited(comm), comm.alltoall([k in outgoing for k in range(comm.size)])
    requests = [large.isend(thing, rank) for rank, thing in outgoing.items()]
    incoming = [large.recv(source=rank) for rank, sends in enumerate(sending) if sends]
    for request in requests:
        request.wait()
    return incoming


def gather(comm: Comm, own: T) -> list[T]:
    """Return every rank's object on rank 0, and an empty list on the others."""
    return exchange(comm, {0: own})


def scatter(comm: Comm, each: Iterable[T] | None) -> T:
    """Return this rank's item of those that rank 0 alone gives, or makes one at a time."""
    if comm.rank:
        return unlimited(comm).recv(source=0)
    own = next(items := iter(each or ()))
    for rank, item in enumerate(items, 1):
        unlimited(comm).send(item, dest=rank)
    return own


def in_turn(comm: Comm, own: T) -> Iterator[T]:
    """Yield on rank 0 every rank's object, one at a time. All ranks must exhaust it."""
    if comm.rank:
        return unlimited(comm).ssend(own, dest=0)  # synchronous, or they would pile up on rank 0
    yield own
    yield from (unlimited(comm).recv(source=rank) for rank in range(1, comm.size))


def pieces(array: Any) -> list[Any]:
    """Return views of a contiguous array, each short enough for one message."""
    flat = array.reshape(-1)
    return [flat[start : start + PIECE] for start in range(0, len(flat), PIECE)]
