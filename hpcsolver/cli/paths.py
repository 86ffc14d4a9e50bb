"""`hpcsolver paths`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from hpcsolver.cli.options import PATH, output_option


@click.command("paths")
@click.argument("directory", metavar="DIR", type=PATH)
@click.option(
    "--from", "boundaries", multiple=True, required=True, metavar="NAME",
    help="The boundary on which the particles start. Repeatable.",
)  # fmt: skip
@click.option("--count", type=int, default=1000, help="How many particles. Default: 1000.")
@click.option(
    "--value",
    type=float,
    help="The swept value, or the time at which they start. Default: the last row of a sweep, "
    "and in time the first frame in which fluid enters.",
)
@click.option("--max-time", type=float, help="Follow none for longer. Default: until it leaves.")
@output_option("The CSV file. Default: standard output.", metavar="FILE")
def command(
    directory: Path,
    boundaries: tuple[str, ...],
    count: int,
    value: float | None,
    max_time: float | None,
    output: Path | None,
) -> None:
    """Follow particles through the flow in DIR, and write a row for each as CSV.

    Its `time` is that of residence, or nan if it has not left. Its `weight` is its share of the
    flow. The other columns say where it starts and ends.
    """
    from hpcsolver.results.result import open_result
    from hpcsolver.storage import files
    from hpcsolver.storage.history import csv_header, csv_row

    result = open_result(directory)
    if output:
        files.check_not_a_result(output, directory)
    table = result.paths(boundaries, count, value, max_time)
    text = csv_header(table) + "".join(map(csv_row, zip(*table.values(), strict=True)))
    if output is None:
        click.echo(text, nl=False)
    else:
        output.write_text(text, encoding="utf-8")
    for line in _account(table):
        click.echo(line, err=output is None)


def _account(table: Mapping[str, Any]) -> Iterator[str]:
    """Yield what the table says, by shares of the flow."""
    import numpy as np

    from hpcsolver.results.paths.residence import departures

    times, weights, inside = table["time"], table["weight"], np.isnan(table["time"])
    bound = "at least " if inside.any() else ""
    yield f"The mean time of residence is {bound}{weights @ table['followed']:.5g}."
    if not inside.all():
        reached = [f"{s:.0%} after {t:.4g}" for s, t in departures(table)[2].items()]
        yield f"The first leaves after {', '.join([f'{np.nanmin(times):.4g}', *reached])}."
    for name in (name for name in table if name.startswith("left_by_")):
        yield f"{weights @ table[name]:.2%} of the flow has left by {name[len('left_by_') :]}."
    if inside.any():
        yield (
            f"Warning: {inside.sum()} of {len(times)} particles, with {weights[inside].sum():.2%} "
            f"of the flow, have not left after {table['followed'][inside].min():.4g} or more. "
            "Their `time` is nan."
        )
