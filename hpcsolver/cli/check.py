"""`hpcsolver check`."""

from pathlib import Path

import click

from hpcsolver.cli.options import job_argument, models_option, set_option
from hpcsolver.runtime.installation import start_mpi
from hpcsolver.runtime.parallel import on_root


@click.command("check")
@job_argument
@set_option
@models_option()
@click.option(
    "--ranks",
    "-n",
    type=click.IntRange(1),
    metavar="N",
    help="Estimate for this many. Default: those running.",
)
def command(job: Path, overrides: tuple[str, ...], ranks: int | None) -> None:
    """Validate a job and its mesh; print sizes and a memory estimate.

    It does all that `run` does before the first solve, and writes no results.
    """
    from hpcsolver.planning.prepare import load_job
    from hpcsolver.simulation.foresight import check, estimate

    comm = start_mpi()
    loaded = load_job(job, overrides, comm)
    figures = check(loaded, comm)
    count = ranks or comm.size
    if count != comm.size:
        figures |= on_root(comm, lambda: estimate(loaded, count))
    click.echo("\n".join(figures["lines"]))
    click.echo(f"Solver: {figures['method']}")
    memory = f"Estimated memory: {figures['memory_mib']:.0f} MiB"
    if count > 1:
        memory += f" on {count} ranks, and {figures['rank_memory_mib']:.0f} MiB on the largest"
    click.echo(f"{memory}\n{job} is ready to run.")
