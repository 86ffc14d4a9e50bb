"""`hpcsolver report`."""

from pathlib import Path

import click

from hpcsolver.cli.options import PATH, output_option, slice_option


@click.command("report")
@click.argument("directory", metavar="DIR", type=PATH)
@output_option("Where the page goes. Default: DIR/report.html.", metavar="FILE")
@click.option("--value", type=float, help="Picture the fields at this value or time, not the last.")
@slice_option
def command(
    directory: Path, output: Path | None, value: float | None, cut: tuple[int, float] | None
) -> None:
    """Write one HTML page about the result in DIR, be it finished or not.

    The page shows the monitors, a 3D die to turn by hand, the exits, an extrudate's outline, the
    flow, the mesh, the solver's work and the job. For a design it also shows the trials, and the
    shape before and after. It needs no other file and no network, and making it needs neither MPI
    nor a display.
    """
    from hpcsolver.results.result import open_result
    from hpcsolver.storage import files
    from hpcsolver.storage.design_files import BEST, FIRST, read_design
    from hpcsolver.storage.directory import in_the_way
    from hpcsolver.storage.ownership import is_marked

    design, folder = read_design(directory), directory
    if design:  # `best` is there once a search has ended
        folder /= BEST if (directory / BEST / files.SUMMARY).exists() else FIRST
    result = open_result(folder)
    path = output or directory / files.REPORT
    files.check_not_a_result(path, folder)
    if output is None and path.exists() and not is_marked(path):
        raise in_the_way(directory, [path.name])

    from hpcsolver.results.pictures import Plane
    from hpcsolver.results.report import write_report

    write_report(result, path, value, cut and Plane(*cut), design)
    click.echo(f"Wrote {path}")
