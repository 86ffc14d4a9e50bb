"""What every call of Gmsh's process needs: a folder for its files, and an eye on signals."""

import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcsolver.errors import InputError, SolverError, Stopped

PROBE = bytes(2**16)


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
