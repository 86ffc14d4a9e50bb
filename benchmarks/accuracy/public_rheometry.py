"""Fits of public rheometer files: their errors and times, and the fitted LDPE in a capillary.

    python benchmarks/accuracy/public_rheometry.py FOLDER

FOLDER holds these files from GitHub, under the names that this script uses:

    jorge-ramirez-upm/RepTate, data/      the Dow LDPE's master curve and start-ups, and the
                                          polyisoprene of 95 kg/mol
    imewei/rheojax, examples/data/        the polystyrene, the emulsion and the ethyl cellulose
    3mcloud/hermes-rheo, tutorials        the TRIOS export

The reference errors are those of plain least squares in SciPy on the relative errors, with free
relaxation times and no solvent. The errors here are worked out again from the written fluid.
"""

import argparse
import csv
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np

import hpcsolver
from hpcsolver.job.fluids import fluid_of
from hpcsolver.job.reading import read_material
from hpcsolver.studies import rheometer

# The errors with 4, 6 and 8 modes, and the zero-shear viscosity with 8.
SPECTRA = {
    "ldpe-160c.tts": (0.126, 0.0366, 0.0129, 3.88e5),
    "polystyrene-190c.csv": (0.0845, 0.0197, 0.0106, 8.61e4),
    "polyisoprene-95k.tts": (0.172, 0.0570, 0.0271, 1.11e8),
}
LAWS = {"emulsion-80pct.csv": 0.028, "ethyl-cellulose-7pct.csv": 0.0073}
MASTER_CURVES = ("polystyrene-*.csv", "trios-20-temperatures.txt")
# The start-ups head their stress as a viscosity, and some state the wrong temperature.
MISSTATED = ("--column", "*.shear:2=stress", "--column", "*.uext:2=stress")
MISSTATED += ("--value", "temperature=160C")
CAPILLARY = Path(__file__).parents[2] / "jobs" / "melt" / "job.toml"
misses = []


def judge(what: str, figure: float, limit: float) -> None:
    misses.append(not figure <= limit)
    print(f"  {what}: {figure:.4g} (at most {limit:.4g}){'  MISSED' * misses[-1]}")


def fit(output: Path, files: list[Path], *flags: object, seconds: float = 3) -> list[dict] | None:
    """Fit some files, judge the time, and return the points."""
    if not files or not files[0].exists():
        misses.append(True)
        print("  MISSED: its files are not there")
        return None
    command = [sys.executable, "-m", "hpcsolver", "fit", *files, *flags, "-o", output]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([*map(str, command), "--overwrite"], check=True, stdout=subprocess.DEVNULL)
    judge("seconds of CPU", sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, seconds)
    with output.with_name(f"{output.stem}-points.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def error(output: Path, points: list[dict]) -> float:
    """Return the error of a written fluid, by the virtual rheometer."""
    material = read_material(output)
    fluid = fluid_of(material, material.values())
    rates, measured = (np.array([float(p[name]) for p in points]) for name in ("rate", "measured"))
    if points[0]["test"] == "flow curve":
        found = fluid.solvent_at(rates) * rates
    elif points[0]["test"] == "frequency sweep":
        table = rheometer.oscillation(fluid, rates)
        found = np.array([table[p["quantity"]][k] for k, p in enumerate(points)])
    else:
        found = np.array([float(p["fitted"]) for p in points])
    return float(np.sqrt(np.mean((found / measured - 1) ** 2)))


def linear(folder: Path, output: Path) -> None:
    for name, (*errors, viscosity) in SPECTRA.items():
        for count, reference in zip((4, 6, 8, None), (*errors, None)):
            print(f"{name}, {count or 'default'} modes")
            if points := fit(output, [folder / name], *(["--modes", count] if count else [])):
                fluid = fluid_of(material := read_material(output), material.values())
                limit = 1.1 * reference if count else 0.02
                judge(f"error with {len(fluid.modes)}", error(output, points), limit)
                if count in (8, None):
                    judge("error of the viscosity", abs(fluid.viscosity / viscosity - 1), 0.05)
    for name, reference in LAWS.items():
        print(name)
        if points := fit(output, [folder / name]):
            judge("error", error(output, points), 1.1 * reference)
    for pattern in MASTER_CURVES:
        print(pattern)
        if points := fit(output, sorted(folder.glob(pattern))):
            print(f"  error: {error(output, points):.4g}")


def nonlinear(folder: Path, output: Path) -> None:
    print("The LDPE as XPP")
    files = [folder / "ldpe-160c.tts", *sorted(folder.glob("ldpe-start-up/*"))]
    flags = MISSTATED if len(files) > 2 else ()
    if not (points := fit(output, files, "--model", "xpp", *flags, seconds=60)):
        return
    for test in sorted({point["test"] for point in points if point["t"]}):
        own = [point for point in points if point["test"] == test]
        late = [point for point in own if float(point["rate"]) * float(point["t"]) >= 0.5] or own
        print(f"  {test}: {error(output, own):.3f}, or {error(output, late):.3f} beyond strain 0.5")
    changes = {"fluid.from": output.absolute()}
    result = hpcsolver.run(
        CAPILLARY, output.parent / "capillary", overrides=changes, overwrite=True
    )
    print(f"  capillary: {result.status}, pressures {result.monitors['barrel_pressure']}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path("output/benchmarks/public-rheometry"))
    options = parser.parse_args()
    linear(options.folder, options.output / "linear.toml")
    nonlinear(options.folder, options.output / "xpp.toml")
    return int(any(misses))


if __name__ == "__main__":
    sys.exit(main())
