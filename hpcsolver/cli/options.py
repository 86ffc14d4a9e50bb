"""Arguments and options that several commands share."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path, readable=False)  # whoever opens it gives the better message

job_argument = click.argument("job", metavar="JOB.toml", type=PATH)

set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key of the job, such as mesh.level=2 or 'sweep.Wi=[0.1, 0.5]'. Repeatable.",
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
        seconds = 0.0
        if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", str(value)):
            parts = zip(clock.groups("0"), (86400, 3600, 60, 1))
            seconds = sum(float(part) * unit for part, unit in parts)
        elif re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", str(value)):
            seconds = float(value)
        if not 0 < seconds < 1e10:
            self.fail(f"'{value}' is not a positive time, such as 5400 or 01:30:00.", param, ctx)
        return seconds
