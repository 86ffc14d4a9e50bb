"""The runs of a scaling study: planned, then run here or submitted to Slurm."""

import json
import math
import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcsolver.cluster.batch import PROGRAM, batch_script, estimate_request, run_arguments
from hpcsolver.cluster.site import Site
from hpcsolver.errors import InputError
from hpcsolver.runtime.machine import mpiexec_environment

PLAN = "study.json"
# Left alone, srun spreads a small run over all the nodes of an allocation, where each rank has
# more memory bandwidth than on a full node. Options of the launcher override these.
SRUN_PLACEMENT = {"SLURM_DISTRIBUTION": "block,Pack", "SLURM_THREADS_PER_CORE": "1"}


@dataclass(frozen=True)
class Run:
    """One job of a study."""

    job_file: Path
    ranks: int
    overrides: tuple[str, ...]
    directory: Path
    models: Sequence[Path] = ()

    @property
    def arguments(self) -> list[str]:
        """The arguments of `hpcsolver run`."""
        return run_arguments(self.job_file, self.directory, self.overrides, self.models)


def run_directory(study: Path, ranks: int) -> Path:
    """Return where a study keeps its run on this many ranks."""
    return study / f"ranks-{ranks}"


def plan_study(
    job_file: Path,
    overrides: Sequence[str],
    counts: Sequence[int],
    weak: bool,
    study: Path,
    models: Sequence[Path] = (),
) -> list[Run]:
    """Validate a study and return its runs. A weak one refines the mesh as the ranks grow."""
    from hpcsolver.job.reading import read_job
    from hpcsolver.simulation.foresight import estimate

    def settings(ranks: int) -> list[str]:
        return [override.replace("{ranks}", str(ranks)) for override in overrides]

    job = read_job(job_file, settings(counts[0]))
    if job.adapt:
        raise InputError(
            f"{job.label}: adapt: a scaling study needs the same work in every run. "
            "Remove [adapt], and give the adapted.msh of an adaptive run as mesh.file."
        )
    growth = 2 ** estimate(job, counts[0] if weak else counts[-1])["dim"]
    runs = []
    for ranks in counts:
        changes = [*settings(ranks), "mesh.keep=true"]
        if weak:
            halvings = round(math.log(ranks / counts[0], growth))
            if counts[0] * growth**halvings != ranks:
                fitting = ",".join(str(counts[0] * growth**power) for power in range(3))
                raise InputError(
                    f"--ranks: each refinement gives {growth} times the cells, so a weak study "
                    f"needs {growth} times the ranks from run to run, such as {fitting}."
                )
            key = "level" if job.mesh.builtin else "refine"
            changes.append(f"mesh.{key}={getattr(job.mesh, key) + halvings}")
        read_job(job_file, changes)
        runs.append(Run(job_file, ranks, tuple(changes), run_directory(study, ranks), models))
    return runs


def begin_study(study: Path, runs: Sequence[Run], weak: bool, overwrite: bool) -> None:
    """Record the plan, after removing what would be taken for this study's results."""
    old = [path for path in (study / PLAN, *(run.directory for run in runs)) if path.exists()]
    if old and not overwrite:
        raise InputError(f"{study} holds a study already. Use another --output, or --overwrite.")
    study.mkdir(parents=True, exist_ok=True)
    for run in runs:
        (run.directory / "summary.json").unlink(missing_ok=True)
    plan = {"format": 1, "kind": "weak" if weak else "strong", "ranks": [run.ranks for run in runs]}
    (study / PLAN).write_text(json.dumps(plan) + "\n")


def local_command(run: Run, launcher: str | None) -> list[str]:
    """Return the command that starts a run from here."""
    words = shlex.split(launcher or "mpiexec")
    if not words or shutil.which(words[0]) is None:
        raise InputError(
            f"The launcher '{launcher or 'mpiexec'}' is not on the PATH. Load your MPI, install "
            "one (sudo apt-get install openmpi-bin), or name another with --launcher."
        )
    return [*words, "-n", str(run.ranks), *PROGRAM, "run", *run.arguments, "--overwrite"]


def run_here(run: Run, launcher: str | None) -> int:
    """Do a run, with its log beside its directory, and return its exit status."""
    command = local_command(run, launcher)
    environment = dict(os.environ) if launcher else mpiexec_environment(run.ranks)
    if Path(command[0]).name == "srun":
        environment = SRUN_PLACEMENT | environment
    with run.directory.with_suffix(".log").open("w") as log:
        return subprocess.call(command, stdin=subprocess.DEVNULL, stdout=log, env=environment)


def timed_script(run: Run, site: Site, seconds: float | None) -> str:
    """Return the batch script of a run."""
    request = estimate_request(run.job_file, run.overrides, run.ranks, site, seconds)
    return batch_script(request, site, [*run.arguments, "--overwrite"], timed=True)
