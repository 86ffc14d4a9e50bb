"""Batch scripts: what to ask Slurm for, and a script that resumes when time runs out."""

import math
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcsolver import __version__
from hpcsolver.cluster.clock import format_duration
from hpcsolver.cluster.site import Site
from hpcsolver.errors import InputError
from hpcsolver.runtime.installation import shipped

PROGRAM = (sys.executable, "-P", "-m", "hpcsolver")  # -P: never a package in the working folder
MEMORY_MARGIN = 1.5
COMPILER_MIB = 250  # beside one rank, on first use: gcc takes 170 for a kernel in 3D
TIME_MARGIN = 3
SEARCHING = 6  # solves from rest: about what a design or an inverse die takes
SHORTEST_REQUEST = 15 * 60


@dataclass(frozen=True)
class Request:
    """What a job asks Slurm for."""

    name: str
    ranks: int
    memory_mib: int  # per rank
    seconds: float
    basis: str  # where these figures come from
    subcommand: str = "run"


def time_limit(seconds: float) -> int:
    """Return the seconds to ask for, given the estimate."""
    return 60 * math.ceil(max(TIME_MARGIN * seconds, SHORTEST_REQUEST) / 60)


def memory_limit(mib: float, ranks: int) -> int:
    """Return the MiB to ask for each rank, given the estimate. A node's ranks pool theirs."""
    return 100 * math.ceil(max(MEMORY_MARGIN * mib, mib + COMPILER_MIB / ranks) / 100)


def estimate_request(
    job_file: Path,
    overrides: Sequence[str],
    ranks: int,
    site: Site,
    seconds: float | None = None,
    memory_mib: int | None = None,
) -> Request:
    """Validate a job, and size its request from the estimates where no figure is given."""
    from hpcsolver.job.reading import read_job
    from hpcsolver.simulation.foresight import estimate

    sizes = estimate(job := read_job(job_file, overrides), ranks)
    sizes["seconds"] *= SEARCHING if job.design or job.inverse else 1
    if seconds is None:
        seconds = min(time_limit(sizes["seconds"]), site.longest_time)
    elif seconds > site.longest_time:
        raise InputError(
            f"--time is more than the site's longest_time, {format_duration(site.longest_time)}. "
            "Ask for no more: the job requeues itself and resumes."
        )
    return Request(
        name=re.sub(r"[^\w.-]+", "_", job_file.stem, flags=re.ASCII),
        ranks=ranks,
        memory_mib=memory_mib or memory_limit(sizes["rank_memory_mib"], ranks),
        seconds=seconds,
        basis=f"{sizes['unknowns']:,} unknowns. Estimates: {sizes['rank_memory_mib']:.0f} MiB "
        f"of memory per rank, and {format_duration(sizes['seconds'])} of time.",
        subcommand="design" if job.design else "run",
    )


def run_arguments(
    job_file: Path, output: Path, overrides: Sequence[str], models: Sequence[Path] = ()
) -> list[str]:
    """Return the arguments of `hpcsolver run`, such that they hold in any directory."""
    settings = [word for override in overrides for word in ("--set", override)]
    settings += [word for path in models for word in ("--models", str(path.absolute()))]
    return [str(job_file.absolute()), "--output", str(output.absolute()), *settings]


def batch_script(
    request: Request, site: Site, arguments: Sequence[str], timed: bool = False
) -> str:
    """Return a script for `hpcsolver run` with these arguments.

    A `timed` run has its nodes to itself, and is not resumed, which would spoil its times.
    """
    options = [f"job-name={request.name}"]
    options += [f"account={site.account}"] if site.account else []
    options += [f"partition={site.partition}"] if site.partition else []
    options += [f"ntasks={request.ranks}"]
    if site.cores_per_node:
        options += [f"nodes={math.ceil(request.ranks / site.cores_per_node)}"]
    # Slurm may send the signal up to a minute early.
    warning = round(min(max(request.seconds / 10, 120), request.seconds / 4, 900))
    options += [
        "cpus-per-task=1",
        "threads-per-core=1",  # Slurm's "CPU" may be a hyperthread
        # On whole nodes Slurm would multiply mem-per-cpu by all their CPUs. 0 is all the memory.
        "mem=0" if timed else f"mem-per-cpu={request.memory_mib}M",
        f"time={format_duration(request.seconds)}",
        f"signal=B:USR1@{max(warning, 1)}",
        *(["exclusive", "no-requeue"] if timed else ["requeue", "open-mode=append"]),
    ]
    functions = (shipped("slurm") / "functions.sh").read_text().partition("\n\n")[2]
    lines = [
        "#!/usr/bin/env bash",
        f"# Written by hpcsolver {__version__}. {request.basis}",
        *(f"#SBATCH --{option}" for option in options),
        "# shellcheck disable=SC1003,SC1112,SC2016  # whatever is in single quotes is text",
        "",
        f"program=({shlex.join(PROGRAM)})",
        f"modules={shlex.quote(site.modules)}",
        f"launcher={shlex.quote(site.launcher)}",
        f"requeues={site.requeues}",
        f"subcommand={'run' if timed else request.subcommand}",
        "",
        functions,
        "prepare",
        shlex.join(["run_ranks" if timed else "solve", *arguments]),
    ]
    return "\n".join(lines) + "\n"


def submit(script: Path) -> str:
    """Hand a script to Slurm, with its log beside it, and return the job's number."""
    try:
        done = subprocess.run(
            ["sbatch", "--parsable", script.name], cwd=script.parent, capture_output=True, text=True
        )
    except FileNotFoundError:
        raise InputError("There is no sbatch here. Submit from a cluster's login node.") from None
    if done.returncode:
        raise InputError(f"Slurm refused {script}: {done.stderr.strip()}")
    return done.stdout.strip().partition(";")[0]
