"""Who may write to an output directory."""

import errno
import fcntl
import os
import platform
import time
import uuid
import warnings
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from hpcsolver.errors import InputError
from hpcsolver.runtime.parallel import Comm, on_root
from hpcsolver.storage import files, ownership

PATIENCE = 2.0  # seconds: the ranks of a killed mpiexec take a moment to go
LAG = 10.0  # seconds for a network file system to show one node's new file to the others


def check_writable(directory: Path) -> None:
    """Refuse a directory that cannot be made or written to."""
    nearest = next(filter(os.path.lexists, _upwards(directory)))
    cure = "Choose another directory with --output."
    if not os.path.isdir(nearest):
        raise InputError(
            f"Cannot write results to {directory}: {nearest} is not a directory. {cure}"
        )
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write results to {directory}: {nearest} is not writable. {cure}")


def check_shared(comm: Comm, directory: Path) -> None:
    """Refuse a directory that is not the same one for all ranks. Collective.

    Each node may have its own /tmp/out, so the ranks look for a file that rank 0 has just made,
    in the directory or in the nearest one above it that exists.
    """
    if comm.size == 1:
        return
    folders = _upwards(directory)

    def leave_token() -> tuple[int, str, str]:
        height = [os.path.lexists(folder) for folder in folders].index(True)
        name = f".hpcsolver-{uuid.uuid4().hex}"
        with files.writing(directory):
            (folders[height] / name).touch()
        return height, name, platform.node()

    height, name, first_node = on_root(comm, leave_token)
    token = folders[min(height, len(folders) - 1)] / name
    blind = comm.allgather(None if _appears(token) else (comm.rank, platform.node()))
    on_root(comm, lambda: token.unlink(missing_ok=True))
    for rank, node in filter(None, blind):
        raise InputError(
            f"Rank {rank} on {node} does not see the directory {directory} that rank 0 on "
            f"{first_node} would write to. With --output, choose one on a file system that all "
            "nodes share, not on a node's own disk."
        )


def _upwards(directory: Path) -> list[Path]:
    return [directory, *directory.absolute().parents]


def _appears(path: Path) -> bool:
    deadline = time.monotonic() + LAG
    while not (found := os.path.exists(path)) and time.monotonic() < deadline:
        time.sleep(0.1)
        for folder in reversed(path.absolute().parents):
            with suppress(OSError):  # opening a directory makes NFS check what it has cached of it
                os.close(os.open(folder, os.O_RDONLY))
    return found


def in_the_way(directory: Path, names: Collection[str]) -> InputError:
    """Return the refusal to replace files that are not known to be ours."""
    return InputError(
        f"{directory} holds {', '.join(names)}, which would be replaced, but nothing there shows "
        f"that hpcsolver wrote {'it' if len(names) == 1 else 'them'}. Move what you need "
        "elsewhere and remove the rest, or choose another place with --output."
    )


def check_contents(
    directory: Path, resume: bool, overwrite: bool, tables: Collection[str] = ()
) -> None:
    """Refuse to change results unless that was asked for, and ever to replace a user's file.

    `tables` are those that the run will write.
    """
    if resume and overwrite:
        raise InputError("--resume and --overwrite exclude each other. Give one of them.")
    held = [name for name in files.RESULTS if os.path.lexists(directory / name)]
    foreign = [] if not held or ownership.holds_a_run(directory) else [*held]
    if there := [directory / name for name in tables if os.path.lexists(directory / name)]:
        own = ownership.own_tables(directory)
        foreign += [path.name for path in there if path not in own]
    if foreign:
        raise in_the_way(directory, foreign)
    if held and not (resume or overwrite):
        raise InputError(
            f"{directory} already holds results ({', '.join(held)}). Go on from them with "
            "--resume, replace them with --overwrite, or choose another directory with --output."
        )
    if held and resume and files.CHECKPOINT not in held:
        raise InputError(
            f"{directory} holds results, but its checkpoint {files.CHECKPOINT} is missing, so "
            "they cannot be resumed. Put it back, or start again with --overwrite."
        )


class Lock:
    """The right to write to a directory. The system takes it back when its holder dies."""

    def __init__(self, directory: Path, patient: bool) -> None:
        self.path = directory / files.LOCK
        self.made_here = not self.path.exists()
        deadline = time.monotonic() + (PATIENCE if patient else 0)
        while (file := self._try()) is None:
            if time.monotonic() > deadline:
                raise InputError(
                    f"{directory} is in use: another run is writing to it and holds its lock. "
                    "Wait for that run, stop it, or choose another directory with --output."
                )
            time.sleep(0.05)
        self.file = file

    def _try(self) -> BinaryIO | None:
        file = self.path.open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file between our opening and locking it.
            if os.path.samestat(os.fstat(file.fileno()), self.path.stat()):
                return file
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
                warnings.warn(
                    f"The file system of {self.path.parent} has no locks ({error.strerror}). "
                    "Make sure that no other run writes there.",
                    stacklevel=1,
                )
                return file
        file.close()
        return None

    def release(self, *, tidy: bool) -> None:
        """Let go. Unless asked to `tidy`, leave the directory exactly as it was found."""
        if not self.file.closed:
            if tidy or self.made_here:
                self.path.unlink(missing_ok=True)
            self.file.close()


def discard(directory: Path, inputs: Collection[Path]) -> None:
    """Remove a run's results, and its directory if nothing else is in it."""
    if directory.is_dir():
        with files.writing(directory):
            lock = Lock(directory, patient=True)
            try:
                ownership.remove_run(directory, inputs)
            finally:
                lock.release(tidy=True)
        with suppress(OSError):
            directory.rmdir()
