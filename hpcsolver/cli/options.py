"""Arguments and options that several commands share."""

import math
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import reduce
from pathlib import Path
from typing import Any

import click

from hpcsolver.cluster.clock import parse_duration
from hpcsolver.runtime.installation import start_mpi

PARALLEL_COMMANDS = {"check", "run", "design", "converge"}  # rank 0 does the others alone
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


def stacked(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return several options as one decorator."""
    return lambda command: reduce(lambda inner, option: option(inner), options[::-1], command)


def job_options(output: str, passed_on: bool = False) -> Callable[[Any], Any]:
    """Return the job's file, --output with its description, --set and --models."""
    return stacked(job_argument, output_option(output), set_option, models_option(passed_on))


def run_options(resume: str) -> Callable[[Any], Any]:
    """Return the options of a command that solves, given the description of --resume."""
    return stacked(
        click.option("--resume", is_flag=True, help=resume),
        click.option(
            "--overwrite", is_flag=True, help="Replace the results that the directory holds."
        ),
        click.option(
            "--wall-time", type=Duration(), help="Stop in time to be resumed, with status 75."
        ),
        petsc_argument,
    )


def assignments(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    """Return the numbers of a repeatable option NAME=NUMBER."""
    found = {}
    for text in given:
        name, _equals, number = text.partition("=")
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise click.BadParameter(f"'{text}' is not NAME=NUMBER. Write a name and a number.")
        found[name.strip().replace("-", "_")] = value
    return found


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


def _plane(_context: Any, _option: Any, text: str | None) -> tuple[int, float] | None:
    named = re.fullmatch(r"([xyz])=([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)", (text or "").lower())
    if text is not None and not named:
        raise click.BadParameter(f"'{text}' is not a plane such as z=0.5.", param_hint="--slice")
    return ("xyz".index(named[1]), float(named[2])) if named else None


slice_option = click.option(
    "--slice", "cut", metavar="AXIS=POSITION", callback=_plane,
    help="The plane shown of 3D, such as z=0.5.",
)  # fmt: skip
