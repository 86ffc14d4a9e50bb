"""`hpcsolver converge`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hpcsolver.cli.options import job_options, run_options
from hpcsolver.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from hpcsolver.studies.convergence import Finding, Study

TIMES_SHOWN = 10


@click.command("converge")
@click.option(
    "--levels",
    type=click.IntRange(3, 10),
    default=3,
    show_default=True,
    help="How many meshes, starting with the job's own.",
)
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.01,
    show_default=True,
    help="The largest relative error that counts as converged.",
)
@job_options("Where the runs and convergence.csv go. Default: JOB-convergence.")
@run_options("Keep the meshes that are done, and go on.")
def command(
    job: Path, tolerance: float, output: Path | None, overrides: tuple[str, ...], **options: Any
) -> None:
    """Solve a job on finer and finer meshes, and estimate its errors.

    Each mesh halves the edges, and the time step if there is one. For each monitor it gives the
    observed order, an extrapolated value and the finest mesh's error, or says that the monitor
    is not converging.
    """
    from hpcsolver.job.reading import read_job
    from hpcsolver.runtime.installation import start_mpi
    from hpcsolver.runtime.parallel import on_root
    from hpcsolver.studies.convergence import TABLE, run_study

    comm = start_mpi()
    read = on_root(comm, lambda: read_job(job, overrides))
    if not read.monitor:
        raise InputError(f"{job}: the job has no monitor to study. Add a [monitor.NAME] table.")
    directory = output or Path(f"{job.stem}-convergence")
    options["announce"] = lambda heading: click.echo(f"\n{heading}")
    study = run_study(comm, read, directory, tolerance=tolerance, **options)
    for name in read.monitor:
        findings = [found for found in study.findings if found.monitor == name]
        click.echo(f"\n{name}\n{table(study, findings)}\n{conclusion(study, name, findings)}")
    click.echo(
        f"\nThe error is that of the finest mesh; converged means within {100 * tolerance:g}%. "
        f"All values are in {directory / TABLE}."
    )
    if study.failures:
        *_, finest = study.failures.values()
        raise ConvergenceError(f"The run failed on {', '.join(study.failures)}. {finest}")


def table(study: Study, findings: list[Finding]) -> str:
    """Return a monitor's findings as aligned text; of a run in time, a few evenly spread."""
    stride = math.ceil(len(findings) / TIMES_SHOWN) if findings and study.parameter == "t" else 1
    rows = [[study.parameter or "", *study.meshes, "order", "extrapolated", "error", "verdict"]]
    for found in findings[::-stride][::-1]:
        judged = found.estimate
        numbers = [(found.at, "g"), *((value, ".8g") for value in found.values)]
        numbers += [(judged.order, ".1f"), (judged.extrapolated, ".8g"), (judged.error, ".1e")]
        verdict = f"{judged.verdict} ({judged.remark})" if judged.remark else judged.verdict
        rows.append([*("-" if n is None else format(n, form) for n, form in numbers), verdict])
    rows = [row[0 if study.parameter else 1 :] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows)][:-1]
    return "\n".join("  ".join(["", *map(str.rjust, row, widths), row[-1]]) for row in rows)


def conclusion(study: Study, name: str, findings: list[Finding]) -> str:
    """Say in a sentence where a monitor can be trusted."""
    doubtful = [found.at for found in findings if found.estimate.verdict != "converged"]
    if findings and not doubtful:
        return f"{name} is converged."
    if not study.parameter or not findings:
        return f"{name} is not converged."
    places = ", ".join(f"{place:g}" for place in doubtful[:TIMES_SHOWN])
    more = f" and {len(doubtful) - TIMES_SHOWN} more" if len(doubtful) > TIMES_SHOWN else ""
    return f"{name} is not converged at {study.parameter} = {places}{more}."
