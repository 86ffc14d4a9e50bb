"""Arguments and options that several commands share."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from hpcsolver.cluster.clock import parse_duration
from hpcsolver.runtime.installation import start_mpi

PARALLEL_COMMANDS = {"check", "run", "converge"}  # under mpiexec, rank 0 does the others alone
PATH = click.Path(path_type=Path, readable=False)  # whoever opens it gives the better message

job_argument = click.argument("job", metavar="JOB.toml", type=PATH)

set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key of the job, such as mesh.level=2 or 'sweep.Wi=[0.1, 0.5]'. Repeatable.",
)


def _load_models(
    context: click.Context, _: click.Parameter, paths: tuple[Path, ...]
) -> tuple[Path, ...]:
    if not paths:
        return ()
    from hpcsolver.job.model_files import load_models
    from hpcsolver.runtime.parallel import together

    paths = tuple(dict.fromkeys(path.absolute() for path in paths))
    # One node of a cluster may be unable to see the file.
    on_all_ranks = context.parent is context.find_root() and context.info_name in PARALLEL_COMMANDS
    # The output of the other commands may be a batch script, which a print in the file would spoil.
    with together(start_mpi()) if on_all_ranks else redirect_stdout(sys.stderr):
        for path in paths:
            load_models(path)
    return paths


def models_option(passed_on: bool = False) -> Callable[[Any], Any]:
    """Return the option --models. A command that starts other runs gets the files' paths."""
    return click.option(
        "--models",
        type=PATH,
        multiple=True,
        metavar="FILE.py",
        callback=_load_models,
        expose_value=passed_on,
        help="Run this Python file first, so that the job can name its models. Repeatable.",
    )


def output_option(description: str, metavar: str = "DIR") -> Callable[[Any], Any]:
    """Return the option --output, which reaches the command as a Path or None."""
    return click.option("--output", "-o", type=PATH, metavar=metavar, help=description)


class Duration(click.ParamType):
    """A positive time, given in seconds or as [DAYS-]HH:MM:SS."""

    name = "SECONDS|HH:MM:SS"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return parse_duration(str(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)


overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace the results that the directory holds."
)

wall_time_option = click.option(
    "--wall-time", type=Duration(), help="Stop in time to be resumed, with status 75."
)

site_option = click.option(
    "--site",
    "site_file",
    type=PATH,
    metavar="FILE",
    envvar="HPCSOLVER_SITE",
    help="Your copy of slurm/site.sh. Default: $HPCSOLVER_SITE, or else the shipped one.",
)


def _only_options(_: click.Context, __: click.Parameter, words: tuple[str, ...]) -> tuple[str, ...]:
    if words and not words[0].startswith("-"):
        raise click.UsageError(
            f"Unexpected argument '{words[0]}'. Give one job file, put --set before each "
            "KEY=VALUE, and quote a value that has spaces."
        )
    return words


petsc_argument = click.argument(
    "petsc_options", nargs=-1, metavar="[-- PETSC_OPTIONS]", callback=_only_options
)
