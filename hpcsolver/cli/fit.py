"""`hpcsolver fit`."""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from hpcsolver.cli.options import PATH, assignments, models_option, output_option
from hpcsolver.errors import InputError
from hpcsolver.settings.limits import MAX_MODES

COLDEST, HOTTEST = 200, 3000  # K. Below the first, degrees Celsius were most likely meant


def _kelvin(_: click.Context, __: click.Parameter, given: float | None) -> float | None:
    if given is not None and not COLDEST < given < HOTTEST:
        raise click.BadParameter(f"it is in kelvin, and {given:g} °C is {given + 273.15:g} K.")
    return given


def _repeatable(*names: str, metavar: str, help: str, **more: Any) -> Callable[[Any], Any]:
    return click.option(*names, multiple=True, metavar=metavar, help=f"{help} Repeatable.", **more)


@click.command("fit")
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=PATH)
@output_option("The fluid's file. Default: fluid.toml.", "FILE.toml")
@click.option(
    "--model",
    metavar="NAME",
    help="A model of a mode, or a viscosity law. Default: giesekus for sweeps, xpp if there are "
    "tests in extension, and the best law for flow curves alone.",
)
@click.option(
    "--modes",
    type=click.IntRange(1, MAX_MODES),
    metavar="N",
    help="Default: the fewest that reach --tolerance, or the noise of the data.",
)
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 1, max_open=True),
    default=0.02,
    metavar="ERROR",
    help="The relative error of G′ and G″ that is good enough. Default: 0.02.",
)
@click.option(
    "--temperature",
    type=float,
    callback=_kelvin,
    metavar="KELVIN",
    help="The temperature to write the fluid for. Default: the middle one of the data.",
)
@click.option(
    "--shift",
    type=click.Choice(["arrhenius", "wlf"], case_sensitive=False),
    help="Default: Arrhenius's law, unless WLF fits clearly better.",
)
@_repeatable("--fix", metavar="NAME=NUMBER", callback=assignments, help="Hold a parameter.")
@_repeatable(
    "--guess", metavar="NAME=NUMBER", callback=assignments, help="Fit a parameter, from this value."
)
@click.option(
    "--rates",
    type=float,
    nargs=2,
    default=(0, math.inf),
    metavar="LOW HIGH",
    help="Use only the data measured at these rates and angular frequencies, in 1/s.",
)
@_repeatable(
    "--column",
    metavar="[FILES:]COLUMN=QUANTITY",
    help="Say what a column holds, as in 2=stress. COLUMN is its number or heading.",
)
@_repeatable(
    "--unit",
    metavar="[FILES:]COLUMN=UNIT",
    help="Give the unit of a column or a quantity, as in frequency=Hz or modulus=kPa.",
)
@_repeatable(
    "--value",
    metavar="[FILES:]QUANTITY=VALUE",
    help="Give a test's temperature, shear-rate or extension-rate, as in 'hot*:temperature=190C'.",
)
@_repeatable("--table", metavar="[FILES:]NUMBERS", help="Use only these tables, as in 1,4-6.")
@click.option(
    "--decimal",
    type=click.Choice(["point", "comma"]),
    help="The decimal mark, for numbers such as 1,234 that could have either.",
)
@models_option()
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier fit.")
def command(
    files: tuple[Path, ...],
    output: Path | None,
    fix: dict[str, float],
    guess: dict[str, float],
    rates: tuple[float, float],
    decimal: str | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Fit a fluid to what a rheometer exported: frequency sweeps, flow curves and start-ups.

    Writes the fluid in SI units, and beside it a plot (NAME.png) and the data with the fit
    (NAME-points.csv). A job takes the fluid in with `from = "fluid.toml"` under [fluid]. In the
    flags, FILES is a name or a pattern. Without it, a flag holds for all files.
    """
    from hpcsolver.fitting.account import Account
    from hpcsolver.fitting.exports.hints import FORMS, Hint, Hints
    from hpcsolver.fitting.exports.reading import read_curves
    from hpcsolver.fitting.fit import Request, fit_fluid
    from hpcsolver.fitting.parameters import Choices
    from hpcsolver.fitting.plot import picture
    from hpcsolver.fitting.writing import fluid_text, points_text

    output = output or Path("fluid.toml")
    plot, points = _other_outputs(output, files, overwrite)
    given = [Hint.parse(flag, typed) for flag in FORMS for typed in options.pop(flag[2:])]
    hints, account = Hints(given, {"point": ".", "comma": ","}.get(decimal or "")), Account(_echo)
    span = min(rates), max(rates)
    once = {path.resolve(): path for path in files}.values()
    curves = [curve for path in once for curve in read_curves(path, hints, account, span)]
    hints.refuse_unused()
    fitted = fit_fluid(curves, Request(choices=Choices(fix, guess), **options), account)

    drawn = picture(fitted)
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_text(fluid_text(fitted, output.name, account), "utf-8", "replace")
    points.write_text(points_text(fitted), "utf-8", "replace")
    plot.write_bytes(drawn)
    _echo("")
    for text in account.warnings:
        _echo(f"Warning: {text}")
    _echo(f"Wrote {output}, {plot} and {points}")


def _other_outputs(output: Path, files: tuple[Path, ...], overwrite: bool) -> tuple[Path, Path]:
    """Return the names of the plot and the table, once it is sure that nothing will be lost."""
    if output.suffix.lower() != ".toml" or output.is_dir():
        raise InputError(f"--output {output}: name a file that ends in .toml, such as fluid.toml.")
    others = output.with_suffix(".png"), output.with_name(f"{output.stem}-points.csv")
    for path in (path for path in (output, *others) if path.exists() or path.is_symlink()):
        if path.exists() and any(file.exists() and path.samefile(file) for file in files):
            raise InputError(f"{path} is one of the files to read. Choose another --output.")
        if not overwrite:
            raise InputError(f"{path} exists already. Add --overwrite, or choose another --output.")
    return others


def _echo(line: str) -> None:
    """Print a line, also where the terminal lacks a heading's Greek letters."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(line.encode(encoding, "replace").decode(encoding))
