"""The ways in which a run ends early, each with its exit status."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class SolverError(Exception):
    """An expected failure. Its text is the whole message for the user: cause, place and cure."""

    exit_status = 1


class InputError(SolverError):
    """The job, the mesh, the output directory or the installation is at fault."""

    exit_status = 2


class NotFiniteError(InputError):
    """An expression gave NaN or infinity. Part of the way through a run, that is a failed solve."""


class NoScratchSpace(SolverError):
    """A new mesh found no room on the disk. The run tries no other way to make one."""

    exit_status = 2


class ConvergenceError(SolverError):
    """A solve failed. Every step that converged before it has been kept."""

    exit_status = 3


class Stopped(SolverError):
    """The wall time or a signal ended the run, which can be resumed."""

    exit_status = 75


@contextmanager
def blaming(place: object, kind: type[Exception] = InputError) -> Iterator[None]:
    """Turn one kind of error into an InputError that begins with a file or a key."""
    try:
        yield
    except kind as error:
        stop = "." * (kind is ValueError and not str(error).endswith((".", "?")))
        raise InputError(f"{place}: {error}{stop}") from None


def out_of_memory(error: MemoryError) -> InputError:
    """Return the message for an allocation that failed."""
    return InputError(f"Out of memory. {error}\nAsk for more, or use a coarser mesh.")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the cure for a misspelt name: the nearest known one, or else all of them."""
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Choose from: {', '.join(names.values())}." if names else ""
