"""`hpcsolver run`."""

from pathlib import Path
from typing import Any

import click

import hpcsolver
from hpcsolver.cli.options import (
    job_argument,
    models_option,
    output_option,
    overwrite_option,
    petsc_argument,
    set_option,
    wall_time_option,
)


@click.command("run")
@job_argument
@output_option("Where the results go. Default: JOB-output in the current directory.")
@set_option
@models_option()
@click.option("--resume", is_flag=True, help="Go on from the last checkpoint, if there is one.")
@overwrite_option
@wall_time_option
@petsc_argument
def command(job: Path, output: Path | None, **options: Any) -> None:
    """Solve a job, on as many ranks as mpiexec or srun starts.

    Options after -- go to PETSc, and override those of the solver's preset.
    """
    hpcsolver.run(job, output, **options)
