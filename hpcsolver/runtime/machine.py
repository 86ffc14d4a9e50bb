"""The cores and the memory that a run really has."""

import math
import os
import re
import socket
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from hpcsolver.runtime.parallel import Comm


def own_cores() -> set[str]:
    """Return a name for each core that this process may use. Hyperthreads share one name."""
    if not hasattr(os, "sched_getaffinity"):
        return {str(cpu) for cpu in range(os.cpu_count() or 1)}
    cpus = Path("/sys/devices/system/cpu")
    return {
        _read(cpus / f"cpu{cpu}/topology/thread_siblings_list") or str(cpu)
        for cpu in os.sched_getaffinity(0)
    }


def usable_cores(comm: Comm) -> int:
    """Return how many of the ranks can run at once: fewer than all, if they share cores."""
    share = math.inf  # of the machine, that a container may use
    for group in _control_groups("cpu"):
        old = [_read(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        quota, period = _read(group / "cpu.max").split() or old
        if quota.isdigit():
            share = min(share, int(quota) / int(period))
    places = comm.gather((socket.gethostname(), own_cores()))
    total = 0
    if comm.rank == 0:
        cores: dict[str, set[str]] = defaultdict(set)
        for host, names in places:
            cores[host] |= names
        ranks = Counter(host for host, _ in places)
        total = sum(int(min(ranks[host], len(cores[host]), max(share, 1))) for host in ranks)
    return int(comm.bcast(total))


def available_memory_mib(comm: Comm) -> float:
    """Return the memory that the ranks' machines could still give them."""
    free = re.search(r"MemAvailable:\s*(\d+)", _read(Path("/proc/meminfo")))
    limits = [int(free[1]) / 2**10 if free else math.inf]
    for group in _control_groups("memory"):
        limit = _read(group / "memory.max") or _read(group / "memory.limit_in_bytes")
        if limit.isdigit():
            limits.append(int(limit) / 2**20)
    return float(sum(dict(comm.allgather((socket.gethostname(), min(limits)))).values()))


def mpiexec_environment(ranks: int) -> dict[str, str]:
    """Return the environment in which Open MPI starts this many ranks here, even as root."""
    settings = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    if ranks > len(own_cores()):
        settings |= {
            "OMPI_MCA_mpi_yield_when_idle": "1",
            "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
            "OMPI_MCA_hwloc_base_binding_policy": "none",
            "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
            "PRTE_MCA_hwloc_default_binding_policy": "none",
        }
    return settings | dict(os.environ)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the cgroups in which Slurm or a container may limit this process, from its own up."""
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, name = line.split(":", 2)
        # Version 1 has a tree for each controller; version 2 has one tree, and names none.
        if not controllers or controller in controllers.split(","):
            tree = Path("/sys/fs/cgroup", controller if controllers else "")
            group = Path(name.lstrip("/"))
            yield from (tree / folder for folder in (group, *group.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
