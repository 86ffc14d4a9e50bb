"""Run dies that are drawn at random, from STEP and from STL, with default settings.

    python -m benchmarks.cad [--seed 1] [--count 20] [--only 3 7]

A file passes if its run converges, its volume is within 1% of OpenCASCADE's, and what leaves is
within 0.1% of what was fed. A die passes if both of its files do, with pressures within 10%.
"""

import argparse
import io
import os
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import hpcsolver
from benchmarks.cad.dies import Die, save

FLOW_RATE = 1e-6


def job(path: Path, die: Die) -> dict:
    def over(boundary, expression):
        return {"type": "integral", "boundary": boundary, "expression": expression}

    return {
        "mesh": {"file": str(path), "scale": 0.001 if path.suffix == ".stl" else 1},
        "fluid": {"density": 0, "solvent_viscosity": 1000},
        "boundary": {
            "inlet": {"type": "inflow", "flow_rate": FLOW_RATE, "where": "x < 1e-4"},
            "outlet": {"type": "outflow", "where": f"x > {die.length / 1000 - 1e-4}"},
            "wall": {"type": "wall", "where": "rest"},
        },
        "monitor": {
            "volume": {"type": "integral", "expression": 1e9 / die.volume},
            "out": over("outlet", f"u_x / {FLOW_RATE}"),
            "power": over("inlet", f"p * u_x / {FLOW_RATE}"),
        },
    }


def pressure(path: Path, die: Die) -> float | None:
    """Print a line, and return the pressure at the inlet if the file passes."""
    started = sum(os.times()[:4])
    try:
        with redirect_stdout(log := io.StringIO()):
            result = hpcsolver.run(job(path, die), path.with_name(f"{path.name}-output"))
    except (hpcsolver.InputError, hpcsolver.ConvergenceError) as error:
        print(f"{path.name:<26} FAILS: {error}", flush=True)
        return None
    volume, out, found = (result.monitors[name][-1] for name in ("volume", "out", "power"))
    passes = abs(volume - 1) < 0.01 and abs(out - 1) < 0.001
    print(
        f"{path.name:<26} {result.summary['unknowns']:>7} unknowns, volume {volume - 1:+.2%}, "
        f"outflow {out - 1:+.3%}, {found / 1e6:7.3f} MPa, {log.getvalue().count('Trying')} meshers "
        f"gave up, {len(result.summary['warnings'])} warnings, "
        f"{sum(os.times()[:4]) - started:.0f} s{'' if passes else '  FAILS'}",
        flush=True,
    )
    return found if passes else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of some dies")
    asked = parser.parse_args()
    numbers, passed = asked.only or range(asked.count), 0
    with tempfile.TemporaryDirectory() as folder:
        for number in numbers:
            die = save(number, asked.seed, Path(folder))
            step, stl = (pressure(Path(folder, die.name + end), die) for end in (".step", ".stl"))
            passed += bool(step and stl and abs(stl / step - 1) < 0.1)
    print(f"{passed} of {len(numbers)} dies pass.")
    sys.exit(passed < 0.95 * len(numbers))


if __name__ == "__main__":
    main()
