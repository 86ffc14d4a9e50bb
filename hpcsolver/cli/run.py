"""`hpcsolver run`."""

from pathlib import Path
from typing import Any

import click

import hpcsolver
from hpcsolver.cli.options import job_options, run_options


@click.command("run")
@job_options("Where the results go. Default: JOB-output in the current directory.")
@run_options("Go on from the last checkpoint, if there is one.")
def command(job: Path, output: Path | None, **options: Any) -> None:
    """Solve a job, on as many ranks as mpiexec or srun starts.

    Options after -- go to PETSc, and override those of the solver's preset.
    """
    hpcsolver.run(job, output, **options)
