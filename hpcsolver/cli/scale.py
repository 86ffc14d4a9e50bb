"""`hpcsolver scale`."""

import shlex
from pathlib import Path
from typing import Any

import click

from hpcsolver.cli.options import PATH, Duration, job_options, site_option, stacked
from hpcsolver.cluster import batch, study
from hpcsolver.cluster.scaling import collect
from hpcsolver.cluster.site import read_site
from hpcsolver.errors import ConvergenceError, InputError, SolverError, Stopped

TABLE = {  # column: heading, format
    "ranks": ("ranks", "d"),
    "cells": ("cells", "d"),
    "seconds": ("seconds", ".2f"),
    "speed_up": ("speed-up", ".2f"),
    "efficiency": ("efficiency", ".0%"),
    "linear_iterations": ("linear its", "d"),
    "memory_mib_a_rank": ("MiB a rank", ".0f"),
    "cell_balance": ("balance", ".3f"),
}


@click.group("scale")
def command() -> None:
    """Run, submit or collect a scaling study.

    A strong study solves the same job on more and more ranks. A weak one refines the mesh to
    keep the cells a rank constant. In --set, {ranks} stands for each run's number of ranks.
    """


def _counts(_: click.Context, __: click.Parameter, text: str) -> list[int]:
    words = text.replace(",", " ").split()
    if not words or not all(word.isdecimal() and int(word) > 0 for word in words):
        raise click.BadParameter(f"'{text}' is not a list of positive numbers, such as 1,2,4.")
    return sorted(set(map(int, words)))


_study_options = stacked(
    click.option(
        "--ranks",
        "counts",
        required=True,
        metavar="N,N,...",
        callback=_counts,
        help="The ranks of each run.",
    ),
    click.option("--weak", is_flag=True, help="Refine the mesh as the ranks grow."),
    job_options("Where the study goes. Default: JOB-scaling in the current directory.", True),
    click.option("--overwrite", is_flag=True, help="Replace the study that is there."),
)


def _planned(job: Path, output: Path | None, **options: Any) -> tuple[Path, list[study.Run]]:
    directory = output or Path(f"{job.stem}-scaling")
    return directory, study.plan_study(job, study=directory, **options)


@command.command("run")
@_study_options
@click.option("--launcher", metavar="COMMAND", help="What starts the ranks. Default: mpiexec.")
def run(overwrite: bool, launcher: str | None, **options: Any) -> None:
    """Do the runs one after another, here or inside an allocation, and collect them."""
    directory, runs = _planned(**options)
    study.local_command(runs[0], launcher)  # refuses a missing launcher before anything is written
    study.begin_study(directory, runs, options["weak"], overwrite)
    for planned in runs:
        click.echo(f"Solving on {planned.ranks} rank{'s' * (planned.ranks > 1)}")
        if status := study.run_here(planned, launcher):
            if planned != runs[0]:
                _publish(directory)
            failure = {2: InputError, 3: ConvergenceError, 75: Stopped}.get(status, SolverError)
            log = planned.directory.with_suffix(".log")
            raise failure(f"The study ends here: that run had status {status}. Its log is {log}.")
    _publish(directory)


@command.command("submit")
@_study_options
@click.option("--time", type=Duration(), help="Each run's time limit, in place of the estimate.")
@site_option
@click.option("--dry-run", is_flag=True, help="Write the scripts, but do not submit them.")
def submit(
    overwrite: bool, time: float | None, site_file: Path | None, dry_run: bool, **options: Any
) -> None:
    """Submit each run to Slurm as a job of its own, on whole nodes."""
    site = read_site(site_file)
    directory, runs = _planned(**options)
    scripts = {r.directory.with_suffix(".sbatch"): study.timed_script(r, site, time) for r in runs}
    study.begin_study(directory, runs, options["weak"], overwrite)
    for path, text in scripts.items():
        path.write_text(text, encoding="utf-8")
        click.echo(f"Wrote {path}" if dry_run else f"Submitted {path} as job {batch.submit(path)}")
    click.echo(f"When the jobs have ended: hpcsolver scale collect {shlex.quote(str(directory))}")


@command.command("collect")
@click.argument("directory", metavar="DIR", type=PATH)
def collect_command(directory: Path) -> None:
    """Write DIR/scaling.csv and DIR/scaling.png from the runs that have ended."""
    _publish(directory)


def _publish(directory: Path) -> None:
    from hpcsolver.cluster.scaling_plot import plot_scaling

    scaling = collect(directory)
    if not any(row["status"] == "converged" for row in scaling.rows):
        raise InputError(f"No run in {directory} has converged yet. Their logs are beside them.")
    click.echo("".join(f"{heading:>12}" for heading, _ in TABLE.values()))
    for row in scaling.rows:
        cells = [
            format(row[key], style) if key in row else "-" for key, (_, style) in TABLE.items()
        ]
        remark = "" if row["status"] == "converged" else f"  {row['status']}"
        if row.get("oversubscribed"):
            remark = f"  oversubscribed ({row['cores']} cores)"
        click.echo("".join(f"{cell:>12}" for cell in cells) + remark)
    scaling.write_csv(directory / "scaling.csv")
    plot_scaling(scaling, directory / "scaling.png")
    click.echo(f"Wrote {directory / 'scaling.csv'} and {directory / 'scaling.png'}")
