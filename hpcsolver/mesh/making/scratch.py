"""What every mesher's process needs: a folder for its files, a limit, and an eye on signals."""

import os
import resource
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcsolver.errors import InputError, SolverError, Stopped

PROBE = bytes(2**16)
SILENCE = 5  # seconds after which a mesher's work is first shown; then after 15, 30, 45...
BUSY = 10  # a machine may be so busy that a second of the processor takes this many
OVERDUE = -signal.SIGXCPU  # the status of a mesher that has used up its time


@contextmanager
def scratch_folder(failure: type[SolverError]) -> Iterator[Path]:
    """Yield a temporary folder, and raise `failure` if its disk is at fault."""
    try:
        with tempfile.TemporaryDirectory(prefix="hpcsolver-") as folder:
            try:
                yield Path(folder)
            except InputError:  # Gmsh does not say that it found no room, so see if there is any
                for path in [*Path(folder).iterdir(), Path(folder, "probe")]:
                    with path.open("ab") as file:
                        file.write(PROBE)
                raise
    except OSError as error:
        raise failure(
            f"Cannot write Gmsh's files in the temporary directory: {error.strerror}. The disk may "
            "be full. Free some space, or set TMPDIR to another directory."
        ) from error


def stop_if_signalled(status: int) -> None:
    """Ctrl-C and a batch system signal Gmsh along with the run, and the mesh is not to blame."""
    if status in (-signal.SIGINT, -signal.SIGTERM):
        name = signal.Signals(-status).name
        raise Stopped(f"Stopped early by {name} while Gmsh was making a mesh.")


def run_mesher(command: Sequence[str], work: str, limit: float, folder: Path | None = None) -> int:
    """Return the exit status of a program that may take `limit` seconds of the processor.

    That does not depend on what else the machine does, so neither does the mesh.
    """
    quiet, started, due = subprocess.DEVNULL, time.monotonic(), SILENCE
    alone = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with subprocess.Popen(
        command, stdin=quiet, stdout=quiet, stderr=quiet, cwd=folder, env=alone
    ) as process:
        try:
            with suppress(
                AttributeError, OSError, ValueError
            ):  # not Linux, or a lower limit is set
                resource.prlimit(process.pid, resource.RLIMIT_CORE, (0, 0))
                resource.prlimit(process.pid, resource.RLIMIT_CPU, (int(limit), int(limit) + 5))
                memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
                resource.prlimit(process.pid, resource.RLIMIT_DATA, (memory, memory))
            while due < BUSY * limit:
                with suppress(subprocess.TimeoutExpired):
                    stop_if_signalled(status := process.wait(started + due - time.monotonic()))
                    return status
                say(f"{work}: {due} s so far")
                due = (due // 15 + 1 + due // 150) * 15
            return OVERDUE
        finally:
            process.kill()


def say(text: str) -> None:
    """Tell the user how the meshing goes. A closed pipe is no reason to stop."""
    with suppress(OSError, UnicodeEncodeError):
        print(text, flush=True)
