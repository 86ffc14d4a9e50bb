"""`hpcsolver movie`."""

from pathlib import Path

import click

from hpcsolver.cli.options import PATH, output_option, slice_option


@click.command("movie")
@click.argument("directory", metavar="DIR", type=PATH)
@click.option("--field", default="speed", metavar="NAME", help="What to show. Default: speed.")
@click.option(
    "--rate", type=click.IntRange(1, 50), default=12, help="Frames a second. Default: 12."
)
@slice_option
@output_option("A .gif, or with ffmpeg an .mp4. Default: DIR/NAME.gif.", metavar="FILE")
def command(
    directory: Path, field: str, rate: int, cut: tuple[int, float] | None, output: Path | None
) -> None:
    """Write a movie of one field through the frames in DIR, with one scale of colours.

    It has at most 400 frames, evenly chosen. output.fields_interval sets how many a run stores.
    """
    from hpcsolver.results.movie import write_movie
    from hpcsolver.results.pictures import Plane
    from hpcsolver.results.result import open_result

    path = output or directory / f"{field}.gif"
    count = write_movie(open_result(directory), path, field, rate, cut and Plane(*cut))
    click.echo(f"Wrote {path}, with {count} frames")
