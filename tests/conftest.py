"""Ways to run the program in a test: in this process, as a new one, and under mpiexec.

The tests in tests/mpi run on several ranks at once. A plain `pytest` leaves them to
test_mpi_suite.py, which starts them under mpiexec and fails unless every one of them ran.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hpcsolver.runtime.installation import launch, running_world, start_mpi, use_one_thread
from hpcsolver.runtime.machine import mpiexec_environment

use_one_thread()

MPI_TESTS = Path(__file__).parent / "mpi"
if launch() is None:
    os.environ.update(mpiexec_environment(ranks=sys.maxsize))
    os.environ.update(OMPI_MCA_odls_base_sigkill_timeout="0")  # or mpiexec lingers on a failure
    # Inside a cluster's allocation, mpiexec would otherwise start its ranks through that Slurm.
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_", "SRUN_"))]:
        del os.environ[name]


def pytest_ignore_collect(collection_path, config):
    return True if collection_path == MPI_TESTS and not config.getoption("--with-mpi") else None


def pytest_collection_modifyitems(config, items):
    for item in items:
        if MPI_TESTS in item.path.parents:
            if not config.getoption("--with-mpi"):
                raise pytest.UsageError("Run these as: mpiexec -n 2 pytest --with-mpi tests/mpi")
            start_mpi()
            item.add_marker(pytest.mark.mpi(min_size=2))
            # A signal cannot interrupt a rank that waits inside MPI; a thread can end it.
            item.add_marker(pytest.mark.timeout(120, method="thread"))


def pytest_runtest_logreport(report):
    """End all ranks when a test fails on one, as the others may be waiting for it."""
    world = running_world()
    if report.failed and world is not None and world.size > 1:
        print(f"\n{report.nodeid} failed on rank {world.rank}:\n{report.longreprtext}", flush=True)
        world.Abort(1)


@pytest.fixture(scope="session")
def comm():
    """All the ranks: one in tests/, two or three in tests/mpi."""
    return start_mpi()


@pytest.fixture
def shared_path(comm, tmp_path):
    """An empty directory, the same on every rank."""
    return comm.bcast(tmp_path)


@pytest.fixture(scope="session")
def python():
    """Run Python with these arguments in a new process, or under mpiexec if given `ranks`."""

    def run(*arguments, ranks=None, timeout=120, cwd=None, env=None):
        launcher = [shutil.which("mpiexec") or "mpiexec", "-n", str(ranks)] if ranks else []
        command = [*launcher, sys.executable, *map(str, arguments)]
        with subprocess.Popen(
            command,
            cwd=cwd,
            env=os.environ | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                stdout, stderr = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                process.terminate()  # mpiexec takes its ranks with it, which a kill would not
                try:
                    stdout, stderr = process.communicate(timeout=10)
                finally:
                    process.kill()
                pytest.fail(f"{command} took more than {timeout} s:\n{stdout}\n{stderr}")
        return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)

    return run


@pytest.fixture(scope="session")
def program(python):
    """Run `hpcsolver` with these arguments in a new process, or under mpiexec if given `ranks`."""
    return lambda *arguments, **how: python("-m", "hpcsolver", *arguments, **how)


@pytest.fixture
def cli(capfd):
    """Run `hpcsolver` with these arguments in this process, which saves its start-up."""
    from hpcsolver.cli.main import main

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return subprocess.CompletedProcess(arguments, status, *capfd.readouterr())

    return run
