"""Starting MPI, PETSc and Gmsh, and what the user is told when one is missing."""

import os
import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from types import SimpleNamespace

import pytest

from hpcsolver.errors import InputError
from hpcsolver.runtime import installation, machine
from hpcsolver.runtime.machine import own_cores, usable_cores


def break_module(monkeypatch, folder, name, error):
    """Put a module that raises this error in the real one's place."""
    (folder / f"{name}.py").write_text(f"raise {error}")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, name, raising=False)


@pytest.mark.parametrize(
    ("name", "error", "cure"),
    [
        ("mpi4py", "ImportError('libmpi.so.40')", "apt-get install .* openmpi-bin"),
        ("mpi4py", "RuntimeError('cannot load MPI library')", "--no-binary mpi4py"),
        ("petsc4py", "ImportError('libpetsc.so')", "apt-get install .* python3-petsc4py"),
        ("petsc4py", "ValueError('numpy.dtype size changed')", "pip install 'numpy<2'"),
        ("gmsh", "ImportError('no gmsh')", "pip install gmsh"),
        ("gmsh", "OSError('libGLU.so.1')", "apt-get install .* libglu1-mesa"),
    ],
)
def test_a_missing_library_gives_the_cure(comm, monkeypatch, tmp_path, name, error, cure):
    break_module(monkeypatch, tmp_path, name, error)
    start = installation.import_gmsh if name == "gmsh" else installation.start_petsc.__wrapped__
    with pytest.raises(InputError, match=cure):
        start()


@pytest.mark.parametrize(
    ("rank", "size"), [("PMI_RANK", "PMI_SIZE"), ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")]
)
def test_lone_copies_from_another_mpis_launcher_are_refused(comm, monkeypatch, rank, size):
    monkeypatch.setenv(rank, "0")
    monkeypatch.setenv(size, "4")
    with pytest.raises(InputError, match="4 separate copies"):
        installation.start_mpi()


@pytest.mark.parametrize("task", ["shell", "wrapper", "program"])
def test_only_the_interactive_shell_itself_is_one_rank(monkeypatch, task):
    ours, terminal = os.openpty()
    with subprocess.Popen(["cat"], stdin=terminal if task == "shell" else subprocess.PIPE) as other:
        number = os.getpid() if task == "program" else other.pid
        variables = {"PROCID": 0, "STEP_NUM_TASKS": 4, "PTY_PORT": 1, "TASK_PID": number}
        for name, value in variables.items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        started = installation.launch()
        other.kill()
    os.close(ours)
    os.close(terminal)
    assert started == (None if task == "shell" else (0, 4))


@pytest.mark.parametrize(
    ("folder", "suffix", "used"),
    [
        ("lib/python3/dist-packages", EXTENSION_SUFFIXES[0], True),  # Debian's
        ("arch-opt/lib", EXTENSION_SUFFIXES[0], True),  # --with-petsc4py
        ("arch-opt/lib", ".cpython-36m-x86_64-linux-gnu.so", False),
    ],
)
def test_petsc_dir_chooses_the_petsc(python, tmp_path, folder, suffix, used):
    package = tmp_path / folder / "petsc4py"
    (package / "lib").mkdir(parents=True)
    (package / f"lib/PETSc{suffix}").touch()
    (package / "__init__.py").write_text("def init(arguments): pass")
    (package / "PETSc.py").write_text("ScalarType = complex")
    script = "from hpcsolver.runtime.installation import start_petsc; start_petsc()"
    done = python("-c", script, env={"PETSC_DIR": str(tmp_path), "PETSC_ARCH": "arch-opt"})
    assert (done.returncode, f"{package} computes in complex" in done.stderr) == (used, used)


@pytest.mark.parametrize(
    "files",
    [
        {
            "/proc/self/cgroup": "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/box\n0::/",
            "/sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes": str(2**63 - 4096),
            "/sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": str(300 * 2**20),
            "/sys/fs/cgroup/cpu/box/cpu.cfs_quota_us": "200000",
            "/sys/fs/cgroup/cpu/box/cpu.cfs_period_us": "100000",
            "/sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1",
        },
        {
            "/proc/self/cgroup": "0::/job_7/step_0",
            "/sys/fs/cgroup/job_7/step_0/memory.max": "max",
            "/sys/fs/cgroup/job_7/memory.max": str(300 * 2**20),
            "/sys/fs/cgroup/job_7/step_0/cpu.max": "max 100000",
            "/sys/fs/cgroup/job_7/cpu.max": "200000 100000",
        },
    ],
    ids=["version 1", "version 2"],
)
def test_the_limits_of_a_control_group_are_seen(comm, monkeypatch, files):
    monkeypatch.setattr(machine, "_read", lambda path: files.get(str(path), ""))
    assert machine.available_memory_mib(comm) == 300
    eight = SimpleNamespace(rank=0, bcast=int, gather=lambda _: [("a", {n}) for n in range(8)])
    assert usable_cores(eight) == 2


def test_petsc_takes_neither_arguments_nor_signals(python):
    script = """
import os, signal
from hpcsolver.runtime.installation import start_petsc
signal.signal(signal.SIGTERM, lambda *_: print("ours"))
print(start_petsc().Options().hasName("ksp_view"))
os.kill(os.getpid(), signal.SIGTERM)
"""
    assert python("-c", script, "-ksp_view").stdout.split() == ["False", "ours"]


def test_no_module_starts_mpi_when_it_is_imported(python):
    script = """
import importlib, pkgutil, sys, hpcsolver
for module in pkgutil.walk_packages(hpcsolver.__path__, "hpcsolver."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
print("hpcsolver.linear.multigrid" in sys.modules, "mpi4py.MPI" in sys.modules)
"""
    done = python("-c", script)
    assert done.stdout.split() == ["True", "False"], done.stderr


def test_a_script_that_has_solved_can_still_start_mpiexec(comm):
    command = [shutil.which("mpiexec"), "-n", "2", "echo", "started"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.stdout.split() == ["started", "started"]


def test_ranks_that_share_a_core_count_as_one(python, comm):
    script = f"""
import os
from hpcsolver.runtime import installation
from hpcsolver.runtime import machine
comm = installation.start_mpi()
os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}])
print(machine.usable_cores(comm))
"""
    assert "".join(python("-c", script, ranks=2).stdout.split()) == "11"
    assert usable_cores(comm) == 1 <= len(own_cores())
