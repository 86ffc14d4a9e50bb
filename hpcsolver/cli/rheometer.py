"""`hpcsolver rheometer`."""

import math
from pathlib import Path

import click

from hpcsolver.cli.options import (
    job_options,
)
from hpcsolver.errors import InputError

PLOT = "rheometer.png"
LEAST, MOST = 1e-30, 1e30
MOST_WEISSENBERG = 1e12


def _positive(
    _: click.Context, __: click.Parameter, given: float | tuple[float, ...] | None
) -> float | tuple[float, ...] | None:
    for number in (given,) if isinstance(given, float) else given or ():
        if not LEAST <= number <= MOST:
            raise click.BadParameter(f"{number:g} is not a positive number of a usual size.")
    return given


@click.command("rheometer")
@job_options("Where to write. Default: JOB-rheometer, in the current directory.")
@click.option(
    "--rates",
    type=float,
    nargs=2,
    callback=_positive,
    metavar="LOW HIGH",
    help="The range of rates and angular frequencies. Default: two decades beyond each end of "
    "the relaxation spectrum.",
)
@click.option(
    "--start-up",
    "start_up_rates",
    type=float,
    multiple=True,
    callback=_positive,
    metavar="RATE",
    help="A rate for the start-up tests. Repeatable. Default: four, from Wi of about 0.1 to 100.",
)
@click.option(
    "--end",
    type=float,
    callback=_positive,
    metavar="TIME",
    help="How long start-up lasts. Default: 10 times the longest relaxation time.",
)
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier measurement.")
def command(
    job: Path,
    output: Path | None,
    overrides: tuple[str, ...],
    rates: tuple[float, float] | None,
    start_up_rates: tuple[float, ...],
    end: float | None,
    overwrite: bool,
) -> None:
    """Put a job's fluid through steady shear, start-up, oscillation and extension.

    Writes a CSV file for each test and one plot, in the job's own units. The job needs only
    [fluid]. A swept parameter takes its first value.
    """
    import numpy as np

    from hpcsolver.job.checks import material_warnings
    from hpcsolver.job.fluids import fluid_of, replaced_models
    from hpcsolver.job.reading import read_material
    from hpcsolver.storage.history import csv_header, csv_row
    from hpcsolver.studies import rheometer
    from hpcsolver.studies.rheometer_plot import plot

    def decades(low: float, high: float, each: int) -> np.ndarray:
        return np.geomspace(low, high, math.ceil(each * math.log10(high / low) - 1e-6) + 1)

    material = read_material(job, overrides)
    values = material.values()
    fluid = fluid_of(material, values)
    output = output or Path(f"{job.stem}-rheometer")
    if (output / PLOT).exists() and not overwrite:
        raise InputError(f"{output} holds an earlier measurement. Add --overwrite, or --output.")

    spectrum = [time for mode in material.fluid.mode if (time := mode.relaxation_time(values))]
    if time := getattr(fluid.solvent, "time_constant", 0.0) * fluid.solvent_shift:
        spectrum.append(time)
    shortest, longest = min(spectrum, default=1.0), max(spectrum, default=1.0)
    slow, fast = (10.0 ** -round(math.log10(time)) for time in (longest, shortest))
    low, high = sorted(rates or (slow / 100, fast * 100))
    steps = np.unique(start_up_rates or slow * np.array([0.1, 1, 10, 100]))
    if max(high, steps[-1]) * longest > MOST_WEISSENBERG:
        raise InputError(
            f"The rate {max(high, steps[-1]):g} times the relaxation time {longest:g} exceeds "
            f"{MOST_WEISSENBERG:g}. Give lower --rates and --start-up, in the job's own units."
        )
    end = end or 10 * longest
    steady = decades(low, high, 10)
    times = decades(end / 10 ** math.ceil(math.log10(10 * max(end * steps[-1], 100))), end, 30)
    tables = {
        "steady_shear": rheometer.steady_shear(fluid, steady),
        "oscillation": rheometer.oscillation(fluid, steady),
        "steady_extension": rheometer.steady_extension(fluid, steady),
        "start_up_shear": rheometer.start_up_shear(fluid, steps, times),
        "start_up_extension": rheometer.start_up_extension(fluid, steps, times),
    }

    title = click.format_filename(job) + "".join(
        f", {name} = {values[name]:g}" for name in material.sweep
    )
    output.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        rows = "".join(map(csv_row, zip(*table.values(), strict=True)))
        (output / f"{name}.csv").write_text(csv_header(table) + rows, encoding="utf-8")
    plot(tables, title).savefig(output / PLOT, dpi=110)

    at_rest = rheometer.solvent_at_rest(fluid) + sum(mode.viscosity for mode in fluid.modes)
    plateau = f"zero-shear viscosity {at_rest:g}" if at_rest > 0 else "no zero-shear viscosity"
    click.echo(f"{title}: {plateau}")
    for text in [*material_warnings(material), *replaced_models(fluid)]:
        click.echo(f"Warning: {text}")
    for note in rheometer.remarks(tables["steady_shear"], tables["steady_extension"]):
        click.echo(note)
    click.echo(f"Wrote {PLOT} and {', '.join(f'{name}.csv' for name in tables)} in {output}")
