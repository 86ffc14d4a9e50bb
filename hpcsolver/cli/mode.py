"""`hpcsolver mode`."""

from pathlib import Path

import click

from hpcsolver.cli.options import PATH, output_option


@click.command("mode")
@click.argument("directory", metavar="DIR", type=PATH)
@click.option("--number", type=int, default=1, help="Which mode, least stable first. Default: 1.")
@click.option("--value", type=float, help="The swept value. Default: the last.")
@output_option("An .xdmf file. Default: DIR/modeNUMBER.xdmf.", metavar="FILE")
def command(directory: Path, number: int, value: float | None, output: Path | None) -> None:
    """Write a mode that [stability] found on the 2D mesh in DIR as a 3D body, for ParaView.

    It spans one wavelength across the plane, or the full turn round the axis. Its arrays go into
    an .h5 file of the same name.
    """
    from hpcsolver.results.result import open_result
    from hpcsolver.results.solid_mode import write_mode
    from hpcsolver.storage import files

    result, path = open_result(directory).frame(value), output or directory / f"mode{number}.xdmf"
    if path.suffix != ".xdmf":
        raise click.BadParameter(f"'{path}' does not end in .xdmf.", param_hint="--output")
    for name in (path, path.with_suffix(".h5")):
        files.check_not_a_result(name, directory)
    write_mode(result, number, path)
    click.echo(f"Wrote {path}")
