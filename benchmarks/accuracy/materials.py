"""Drops, layers and solids. Times are processor times.

    python benchmarks/accuracy/materials.py [CASE]...

The closed forms of layers and of conduction, and the waves on an interface, are among the tests.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.accuracy.design import timed
from benchmarks.bench import Bench

HERE = Path(__file__).resolve().parent
WALL, SYMMETRY = {"type": "wall"}, {"type": "symmetry"}


def liquid(viscosity, density=0, **more):
    return {"solvent_viscosity": viscosity, "density": density} | more


def in_drop(expression):
    return {"type": "mean", "region": "drop", "expression": expression}


def interface(tension):
    return {"type": "interface", "surface_tension": tension}


def hadamard(bench):
    """A drop rises at (2/3) (Δρ g a²/μ) (1 + κ)/(2 + 3κ)."""
    for ratio in (0.1, 5):
        job = {
            "mesh": {"file": HERE / "drop_in_box.geo", "axisymmetric": True},
            "fluid": liquid(1),
            "region": {"drop": {"fluid": liquid(ratio, body_force=[1, 0])}},
            "boundary": {"between": interface(1), "mirror": SYMMETRY, "ends": WALL, "side": WALL},
            "time": {"step": 0.5, "end": 2},
            "monitor": {"centre": in_drop("x")},
        }
        rise = timed(bench, job)[0].monitors["centre"][-1] / 2
        bench.near(f"speed, κ = {ratio}", rise, 2 / 3 * (1 + ratio) / (2 + 3 * ratio), 0.01)


def taylor(bench):
    """A drop in slow shear has (L - B)/(L + B) = Ca (19κ + 16)/(16κ + 16)."""
    capillary, ratio = 0.02, 2
    job = {
        "mesh": {"file": HERE / "drop_in_ball.geo"},
        "fluid": liquid(1),
        "region": {"drop": {"fluid": liquid(ratio)}},
        "boundary": {"between": interface(1), "mirror": SYMMETRY}
        | {"far": WALL | {"velocity": [f"{capillary} * y", 0, 0]}},
        "time": {"step": 4, "end": 32},
        "monitor": {a + b: in_drop(f"{a} * {b}") for a, b in ("xx", "xy", "yy")},
    }
    result, seconds = timed(bench, job)
    xx, xy, yy = (result.monitors[name][-1] for name in job["monitor"])
    short, long = np.sqrt(np.linalg.eigvalsh([[xx, xy], [xy, yy]]))
    expected = capillary * (19 * ratio + 16) / (16 * ratio + 16)
    bench.near("deformation", (long - short) / (long + short), expected, 0.01)
    print(f"  {result.summary['unknowns']} unknowns, {seconds:.0f} s")


def hysing(bench):
    """The first bubble of Hysing and others (2009), which rises along x from 0."""
    sizes = {"a": 0.25, "behind": 0.5, "ahead": 1.5, "width": 0.5, "near": 0.04, "far": 0.08}
    heavy, light = (
        liquid(mu, rho, body_force=[-0.98 * rho, 0]) for mu, rho in [(10, 1000), (1, 100)]
    )
    job = {
        "mesh": {"file": HERE / "drop_in_box.geo", "parameters": sizes},
        "fluid": heavy,
        "region": {"drop": {"fluid": light}},
        "boundary": {"between": interface(24.5), "mirror": SYMMETRY, "ends": WALL}
        | {"side": {"type": "slip"}},
        "time": {"step": 0.05, "end": 3},
        "monitor": {"centre": in_drop("x + 0.5"), "rise": in_drop("u_x")},
    }
    result, seconds = timed(bench, job)
    t, rise = result.monitors["t"], result.monitors["rise"]
    near = slice(rise.argmax() - 1, rise.argmax() + 2)
    parabola = np.polynomial.Polynomial.fit(t[near], rise[near], 2)
    (when,) = parabola.deriv().roots()
    bench.near("fastest rise", parabola(when), 0.2417, 0.005)
    bench.near("its time", when, 0.921, 0.005)
    bench.near("centre at t = 3", result.monitors["centre"][-1], 1.0813, 0.005)
    print(f"  {result.summary['unknowns']} unknowns, {seconds:.0f} s")


def square_duct(bench):
    """Two melts side by side. Without the second normal stress, their interface would be flat."""

    def melt(alpha):
        mode = {"model": "giesekus", "viscosity": 0.8, "relaxation_time": 1, "alpha": alpha}
        return liquid(0.2, mode=[mode])

    shapes, across = [], np.linspace(0, 0.4, 5)
    for cells in ({"across": 3, "along": 12}, {"across": 4, "along": 16}):
        entry = {"type": "inflow", "mean_velocity": 1}
        job = {
            "mesh": {"file": HERE / "side_by_side.geo", "parameters": cells, "keep": True},
            "fluid": melt(0.4),
            "region": {"upper": {"fluid": melt(0.1)}},
            "boundary": {"first": entry, "second": entry, "outlet": {"type": "outflow"}}
            | {"wall": WALL, "mirror": SYMMETRY, "between": interface(0)},
            "monitor": {
                f"y{k}": {"type": "mean", "boundary": "between", "expression": "y"}
                | {"where": f"(abs(x - 4.5) < 0.5) * (abs(z - {z + 0.04}) < 0.04)"}
                for k, z in enumerate(across)
            },
        }
        result, seconds = timed(bench, job)
        shapes.append(np.array([result.monitors[name][0] for name in job["monitor"]]))
        print(
            f"  {result.summary['unknowns']} unknowns, {seconds:.0f} s: y = {shapes[-1].round(4)}"
        )
    difference = np.abs(shapes[0] - shapes[1]).max()
    bench.show("difference, over the layer's thickness", difference / shapes[1].min(), 0, 0.02)
    bench.show("difference, over the deflection", difference / abs(shapes[1] - 0.5).max(), 0, 0.02)


def nozzle(bench):
    errors = [row["heat_error"] for row in bench.run("heater-block/job.toml").summary["balances"]]
    bench.show("largest error in the balance of heat", np.abs(errors).max(), 0, 0.005)


def sheet(bench):
    """Far from the die both melts move as a plug, so the core has its share of the output."""
    found = bench.run("three-layer-sheet/job.toml").monitors
    bench.near("the core's share", found["core"][0] / found["swell"][0], 0.8, 1e-3)
    bench.show("seconds", bench.processor_seconds, 0, 120)


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (hadamard, taylor, hysing, square_duct, nozzle, sheet)
}

if __name__ == "__main__":
    sys.exit(Bench(CASES, __doc__).main())
