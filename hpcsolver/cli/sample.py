"""`hpcsolver sample`."""

import math
import re
from pathlib import Path

import click

from hpcsolver.cli.options import PATH, output_option
from hpcsolver.errors import InputError
from hpcsolver.runtime.text import decoded

POINT = "X,Y[,Z]"


@click.command("sample")
@click.argument("directory", metavar="DIR", type=PATH)
@click.option("--point", "points", multiple=True, metavar=POINT, help="At a point. Repeatable.")
@click.option("--points", "file", type=PATH, metavar="FILE", help="At points, one on each line.")
@click.option("--line", nargs=2, metavar=f"{POINT} {POINT}", help="Along a straight line.")
@click.option("--boundary", metavar="NAME", help="Along a boundary.")
@click.option(
    "--count",
    type=click.IntRange(2, 10**7),
    help="How many evenly spaced places. Default: 200 on a line; on a boundary, its nodes.",
)
@click.option("--field", "fields", multiple=True, metavar="NAME", help="Repeatable. Default: all.")
@click.option("--value", type=float, help="A swept value, or any time. Default: the last.")
@output_option("The CSV file. Default: standard output.", metavar="FILE")
def command(
    directory: Path,
    points: tuple[str, ...],
    file: Path | None,
    line: tuple[str, str] | None,
    boundary: str | None,
    count: int | None,
    fields: tuple[str, ...],
    value: float | None,
    output: Path | None,
) -> None:
    """Write the fields in DIR at points, along a line or along a boundary as CSV.

    The columns are the distance s along a line or a 2D boundary, the coordinates, and the fields.
    Where a line leaves the fluid, the fields are nan.
    """
    from hpcsolver.results.result import open_result
    from hpcsolver.storage import files
    from hpcsolver.storage.history import csv_header, csv_row

    if bool(points or file) + bool(line) + (boundary is not None) != 1:
        raise click.UsageError("Say where, in one way: --point or --points, --line, or --boundary.")
    if count and (points or file):
        raise click.UsageError("--count goes with --line or --boundary.")
    result = open_result(directory)
    names = [name.strip() for listed in fields for name in listed.split(",")] or None
    if line:
        start, end = (_point(text, result.dim, "--line") for text in line)
        table = result.sample_line(start, end, count or 200, names, value)
    elif boundary is not None:
        table = result.sample_boundary(boundary, count, names, value)
    else:
        places = [_point(text, result.dim, "--point") for text in points]
        places += _points_in(file, result.dim) if file else []
        table = dict(zip("xyz", zip(*places, strict=True), strict=False))  # type: ignore[arg-type]
        table |= result.sample(places, names, value)
    text = csv_header(table) + "".join(map(csv_row, zip(*table.values(), strict=True)))
    if output is None:
        click.echo(text, nl=False)
    else:
        files.check_not_a_result(output, directory)
        output.write_text(text, encoding="utf-8")


def _point(text: str, dim: int, place: str) -> list[float]:
    try:
        point = [float(word) for word in re.split(r"\s*,\s*|\s+", text.strip("[]() \t"))]
    except ValueError:
        point = []
    if len(point) != dim or not all(map(math.isfinite, point)):
        example = ",".join(["1.5", "0", "0"][:dim])
        raise InputError(
            f"{place}: '{text[:60]}' is not a point of this {dim}D mesh, such as {example}."
        )
    return point


def _points_in(file: Path, dim: int) -> list[list[float]]:
    """Read points, passing over blank lines, comments, and a header such as x,y."""
    lines = decoded(file.read_bytes()).splitlines()
    points = [
        _point(line, dim, f"{file}, line {number}")
        for number, line in enumerate(lines, start=1)
        if not re.fullmatch(r"\s*(#.*)?|[xyzXYZ,\"\s]+", line)
    ]
    if not points:
        raise InputError(f"{file} holds no points. Write the coordinates of one on each line.")
    return points
