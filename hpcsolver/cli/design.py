"""`hpcsolver design`."""

from pathlib import Path
from typing import Any

import click

import hpcsolver
from hpcsolver.cli.options import job_options, run_options


@click.command("design")
@job_options("Where the design goes. Default: JOB-output in the current directory.")
@run_options("Go on from the best trial so far, if there is one.")
def command(job: Path, output: Path | None, **options: Any) -> None:
    """Find the parameters that best meet a job's [design], on any number of ranks.

    DIR/design.json has the optimum, DIR/design.csv a row for each trial, and DIR/best the
    optimum's flow on a fresh mesh. If the requirements cannot be met or the search stalls, the
    status is 3, and those files hold the best trial.
    """
    hpcsolver.design(job, output, **options)
