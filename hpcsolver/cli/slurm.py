"""`hpcsolver slurm`."""

from pathlib import Path

import click

from hpcsolver.cli.init import write_new_files
from hpcsolver.cli.options import PATH, Duration, job_options, petsc_argument, site_option
from hpcsolver.cluster.batch import batch_script, estimate_request, run_arguments
from hpcsolver.cluster.site import read_site
from hpcsolver.runtime.installation import shipped


def _copy_templates(context: click.Context, _: click.Parameter, directory: Path | None) -> None:
    if directory is None:
        return
    root = shipped("slurm").parent
    sources = [*root.glob("slurm/*.s*"), *root.glob("jobs/cylinder/m?.toml")]
    write_new_files(directory, {str(s.relative_to(root)): s.read_bytes() for s in sources})
    submit = directory / "slurm/submit.sh"
    submit.chmod(submit.stat().st_mode | 0o100)
    click.echo(f"Wrote the templates. Your cluster's settings go in {directory / 'slurm/site.sh'}.")
    context.exit()


@click.command("slurm")
@click.option(
    "--ranks", "-n", required=True, type=click.IntRange(1), metavar="N", help="The number of cores."
)
@job_options("Where the results go. Default: JOB-output in the current directory.", passed_on=True)
@click.option("--time", type=Duration(), help="The time limit, in place of the estimate.")
@click.option(
    "--memory",
    type=click.IntRange(1),
    metavar="MIB",
    help="For each rank, in place of the estimate.",
)
@site_option
@click.option(
    "--templates",
    type=PATH,
    metavar="DIR",
    is_eager=True,
    expose_value=False,
    callback=_copy_templates,
    help="Instead, copy the shipped templates and site.sh to DIR/slurm.",
)
@petsc_argument
def command(
    job: Path,
    ranks: int,
    output: Path | None,
    overrides: tuple[str, ...],
    models: tuple[Path, ...],
    time: float | None,
    memory: int | None,
    site_file: Path | None,
    petsc_options: tuple[str, ...],
) -> None:
    """Print an sbatch script for a job.

    The job stops before its time limit, puts itself back in the queue and resumes. One with
    [design] is run by `hpcsolver design`.

    \b
    hpcsolver slurm job.toml --ranks 32 | sbatch
    """
    site = read_site(site_file)
    request = estimate_request(job, overrides, ranks, site, time, memory)
    arguments = run_arguments(job, output or Path(f"{job.stem}-output"), overrides, models)
    if petsc_options:
        arguments += ["--", *petsc_options]
    click.echo(batch_script(request, site, arguments), nl=False)
