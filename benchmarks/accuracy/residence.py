"""Times of residence by paths and by the age: in a pipe, and in a die for a T profile.

    python benchmarks/accuracy/residence.py [pipe] [die]

In the pipe, the time at the radius r is the mean over 2 (1 - r²). In the die, the mean by flow is
the volume over the flow rate.
"""

import contextlib
import io
import sys
import time
from pathlib import Path

import numpy as np

import hpcsolver

HERE, OUTPUT = Path(__file__).parent, Path("output/benchmarks/residence")
WALL, OUTFLOW, SYMMETRY = {"type": "wall"}, {"type": "outflow"}, {"type": "symmetry"}
MULTIPLES = 1, 2, 10  # of the mean time, up to which the largest error is printed


def timed(function, *arguments, **options):
    start = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        return function(*arguments, **options), time.process_time() - start


def pipe():
    inflow, good = {"type": "inflow", "mean_velocity": 1}, True
    flat = {"builtin": "rectangle", "axisymmetric": True, "parameters": {"length": 4}}
    round_ = {"file": str(HERE / "round_pipe.geo")}
    for name, mesh, sides in [
        ("axis", flat, {"left": inflow, "right": OUTFLOW, "top": WALL, "bottom": SYMMETRY}),
        ("3D", round_, {"inlet": inflow, "outlet": OUTFLOW, "wall": WALL}),
    ]:
        job = {"mesh": mesh, "fluid": {"density": 0, "solvent_viscosity": 1}, "boundary": sides}
        result, _ = timed(hpcsolver.run, job | {"age": {}}, OUTPUT / name, overwrite=True)
        paths = result.paths(next(iter(sides)), 2000)
        across = [paths[axis] for axis in "yz"[: result.dim - 1]]
        exact = 2 / (1 - np.sum(np.square(across), axis=0))
        ends = np.column_stack([np.full(len(exact), 4), *across])
        found = {
            "paths": paths["time"],
            "age": result.sample(ends, "age", outside="nearest")["age"],
        }
        for way, times in found.items():
            errors = [abs(times / exact - 1)[exact < 4 * k].max() for k in MULTIPLES]
            listed = (f"{e:.2%} up to {k} times the mean" for e, k in zip(errors, MULTIPLES))
            print(f"{name}, {len(result.cells)} cells, {way}: {', '.join(listed)}")
            good &= way == "age" or errors[-1] < 0.005
    return good


def die():
    rate = 1.24e-6
    solvent = {"model": "carreau-yasuda", "viscosity": 4150, "time_constant": 1, "index": 0.5}
    inflow = {"type": "inflow", "flow_rate": rate}
    job = {
        "mesh": {"file": str(HERE / "t_die.geo"), "scale": 0.001},
        "fluid": {"density": 780, "solvent": solvent},
        "boundary": {"inlet": inflow, "outlet": OUTFLOW, "wall": WALL, "mirror": SYMMETRY},
        "age": {},
        "monitor": {
            "exact": {"type": "integral", "expression": 1 / rate},
            "age": {"type": "mean", "boundary": "outlet", "expression": "age", "weight": "flow"},
        },
    }
    result, whole = timed(hpcsolver.run, job, OUTPUT / "die", overwrite=True)
    phases, exact = result.summary["seconds"], result.monitors["exact"][0]
    of_age = whole * phases["monitors"] / (phases["total"] - phases["mesh"])
    errors = [result.monitors["age"][0] / exact - 1]
    print(f"die, {len(result.cells)} cells: the volume over the flow rate is {exact:.4f} s")
    print(f"the flow takes {whole - of_age:.1f} s of processor time")
    print(f"the age takes {of_age:.1f} s, and its mean is off by {errors[0]:+.2%}")
    for count in (1000, 10_000):
        paths, seconds = timed(result.paths, "inlet", count)
        errors.append(paths["weight"] @ paths["time"] / exact - 1)
        print(f"{count} paths take {seconds:.1f} s, and their mean is off by {errors[-1]:+.2%}")
    return np.all(np.abs(errors) < 0.02) and seconds < whole - of_age


if __name__ == "__main__":
    cases = {"pipe": pipe, "die": die}
    verdicts = [cases[name]() for name in sys.argv[1:] or cases]
    sys.exit(int(not all(verdicts)))
