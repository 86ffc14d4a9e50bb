"""What the package finds around itself: its shipped files, MPI, PETSc, SLEPc and Gmsh.

Every other module starts these libraries through this one, which sets them up for our use and
turns a missing one into a message with the cure.
"""

import ctypes
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from itertools import count, takewhile
from pathlib import Path
from typing import Any, Literal, NamedTuple

from hpcsolver.errors import InputError, SolverError, out_of_memory
from hpcsolver.runtime.parallel import Comm

_APT = "sudo apt-get install --no-install-recommends"
_PIP = f"{sys.executable} -m pip install"


def shipped(folder: Literal["jobs", "meshes", "slurm"]) -> Path:
    """Return a folder that a wheel carries inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "shipped"
    return (installed if installed.is_dir() else package.parent) / folder


class Launch(NamedTuple):
    """This process's place among those that mpiexec or srun started."""

    rank: int
    size: int


def launch() -> Launch | None:
    """Return what the launcher says of this process, without starting MPI. None if run alone."""
    names = [("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE")]
    if not _in_a_slurm_shell():
        names.append(("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    for rank, size in names:
        if rank in os.environ and size in os.environ:
            return Launch(int(os.environ[rank]), int(os.environ[size]))
    return None


def _in_a_slurm_shell() -> bool:
    """Tell whether an interactive shell or a batch script started us, as one task and not many.

    Variables cannot tell: those of `srun --pty` are inherited by every srun and sbatch typed there.
    """
    task = os.environ.get("SLURM_TASK_PID", "0")  # the process that Slurm itself started
    if task == str(os.getpid()):
        return False
    try:
        batch = b"/slurm_script\0" in Path(f"/proc/{task}/cmdline").read_bytes()
        terminal = os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    except OSError:  # as in a container, which does not see that process
        batch, terminal = False, os.isatty(0)
    return batch or terminal


def use_one_thread() -> None:
    """Keep every BLAS that is loaded from now on to one thread, as the ranks fill the cores."""
    for library in ("OMP", "OPENBLAS", "MKL", "BLIS"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def running_world() -> Comm | None:
    """Return the communicator of all ranks if MPI is running, and never start it."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def start_mpi() -> Comm:
    """Start MPI, unless it is running, and return the communicator of all ranks."""
    use_one_thread()
    try:
        with _quick_start():
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"MPI cannot be loaded: {error}\n"
            f"On Debian or Ubuntu: {_APT} openmpi-bin python3-mpi4py\n"
            f"On a cluster, load its MPI module, and then: {_PIP} --no-binary mpi4py mpi4py"
        ) from None
    started = launch()
    if started and started.size > 1 and MPI.COMM_WORLD.size == 1:
        library = MPI.Get_library_version().split(",")[0].splitlines()[0].strip("\0 ")
        raise InputError(
            f"The launcher started {started.size} separate copies, not one run on {started.size} "
            f"ranks: it does not belong to the MPI that mpi4py uses ({library}). Use that MPI's "
            "own mpiexec, or give srun an --mpi option from `srun --mpi=list`."
        )
    return MPI.COMM_WORLD


@contextmanager
def _quick_start() -> Iterator[None]:
    """Spare Open MPI the daemon and the search for networks that one machine does not need."""
    if running_world() is not None:
        yield
        return
    started = launch()
    alone = started is None and not any(name.startswith(("PMI_", "PMIX_")) for name in os.environ)
    settings = {}
    if alone:
        # Without session folders, lone runs that start together cannot remove each other's.
        settings = {"ess_singleton_isolated": "1", "orte_create_session_dirs": "0", "btl": "self"}
    if alone or (started and os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(started.size)):
        settings = {"pml": "ob1", "btl": "self,vader"} | settings  # shared memory alone
    for name, value in settings.items():
        if f"OMPI_MCA_{name}" not in os.environ:
            os.putenv(f"OMPI_MCA_{name}", value)
    yield
    if alone:
        _forget_mpi_variables()


def _forget_mpi_variables() -> None:
    """Remove what MPI put in the environment behind Python's back: it breaks a later mpiexec."""
    entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    for entry in list(takewhile(bool, (entries[index] for index in count()))):
        name = os.fsdecode(entry).partition("=")[0]
        if name.startswith(("OMPI_", "ORTE_", "PMIX_")) and name not in os.environ:
            os.unsetenv(name)


def debian_petsc4py() -> Path | None:
    """Return the folder in which Debian keeps petsc4py for real numbers, off Python's path."""
    folders = Path("/usr/lib/petscdir").glob("petsc*/*-real/lib/python3/dist-packages/petsc4py")
    newest = max(folders, default=None)
    return newest.parent if newest else None


def _petsc4py_of_petsc_dir() -> Path | None:
    """Return the folder in which the PETSc that PETSC_DIR names has a petsc4py for this Python."""
    if root := os.environ.get("PETSC_DIR"):
        library = f"petsc4py/lib/**/PETSc{sysconfig.get_config_var('EXT_SUFFIX')}"
        for folder in ("lib/python3/dist-packages", Path(os.environ.get("PETSC_ARCH", ""), "lib")):
            if any(Path(root, folder).glob(library)):
                return Path(root, folder)
    return None


@cache
def start_petsc() -> Any:
    """Start MPI and PETSc and return petsc4py's PETSc, which gets no arguments and no signals."""
    start_mpi()
    if folder := _petsc4py_of_petsc_dir():
        sys.path.insert(0, str(folder))  # ahead of the one that the set-up chose for .venv
    elif find_spec("petsc4py") is None and (folder := debian_petsc4py()):
        sys.path.append(str(folder))
    try:
        import petsc4py

        petsc4py.init(["hpcsolver", "-no_signal_handler"])
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:
        if "numpy" in str(error).lower():
            cure = f"It was built for NumPy 1: {_PIP} 'numpy<2'"
        else:
            cure = (
                f"On Debian or Ubuntu: {_APT} python3-petsc4py\n"
                "Elsewhere, load a PETSc module or build one: "
                f"PETSC_CONFIGURE_OPTIONS=--with-fc=0 {_PIP} petsc4py"
            )
        raise InputError(f"PETSc cannot be loaded: {error}\n{cure}") from None
    if PETSc.ScalarType.__name__ != "float64":
        raise InputError(
            f"The PETSc of {Path(petsc4py.__file__).parent} computes in "
            f"{PETSc.ScalarType.__name__}. Set PETSC_DIR to a build for real numbers in double "
            "precision. If that has no petsc4py of its own, then install one of its version: "
            f"{_PIP} --force-reinstall --no-deps --no-cache-dir 'petsc4py==X.Y.*'"
        )
    return PETSc


@cache
def start_slepc() -> Any:
    """Return slepc4py's SLEPc. Debian keeps it beside the PETSc that it was built for."""
    folder = str(Path(start_petsc().__file__).parents[2])
    beside = folder.replace("/usr/lib/petscdir/petsc", "/usr/lib/slepcdir/slepc")
    if beside != folder and Path(beside).is_dir():
        sys.path.insert(0, beside)
    try:
        from slepc4py import SLEPc
    except (ImportError, ValueError) as error:
        raise InputError(
            f"[stability] needs SLEPc, which cannot be loaded: {error}\n"
            f"On Debian or Ubuntu: {_APT} python3-slepc4py-real\n"
            f"Elsewhere, load the SLEPc module that belongs to your PETSc, or: {_PIP} slepc4py"
        ) from None
    return SLEPc


def import_gmsh() -> Any:
    """Return the gmsh module, not yet initialised."""
    use_one_thread()
    try:
        import gmsh
    except ImportError as error:
        raise InputError(
            f"Gmsh cannot be loaded: {error}\nInstall it: {_PIP} gmsh\n"
            f"On aarch64, which has no wheel: {_APT} python3-gmsh"
        ) from None
    except OSError as error:
        raise InputError(
            f"Gmsh lacks a system library: {error}\n"
            f"On Debian or Ubuntu: {_APT} libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 "
            "libxinerama1"
        ) from None
    return gmsh


@contextmanager
def abort_on_crash(comm: Comm | None = None) -> Iterator[None]:
    """End the whole MPI job on an unexpected exception, as other ranks would wait for ever.

    A SolverError passes, because all ranks raise it together; so does anything on a lone rank.
    """
    try:
        yield
    except SolverError:
        raise
    except (Exception, KeyboardInterrupt) as error:
        comm = running_world() if comm is None else comm
        if comm is not None and comm.size > 1:
            sys.stdout.flush()
            text, status = traceback.format_exc(), 1
            if isinstance(error, MemoryError):  # no fault of the code, but one rank's alone
                text, status = f"Error: {out_of_memory(error)}", InputError.exit_status
            print(f"Rank {comm.rank}: {text}", file=sys.stderr, flush=True)
            comm.Abort(status)
        raise
