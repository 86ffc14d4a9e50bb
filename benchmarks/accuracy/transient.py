"""The transient examples against their references, and what a slab costs.

python benchmarks/accuracy/transient.py [CASE]... [--ranks N] [--set KEY=VALUE]...
"""

import sys

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.accuracy.waters_king import centre_velocity
from benchmarks.bench import Bench


def peak(result, name):
    """Return the time and the value of a monitor's maximum, which may lie between slab ends."""
    t = result.monitors["t"]
    fine = np.linspace(t[0], t[-1], 50 * len(t))
    values = CubicSpline(t, result.monitors[name])(fine)
    return fine[values.argmax()], values.max()


def start_up(bench):
    result = bench.run("start-up/job.toml")
    error = result.monitors["centre_velocity"] - centre_velocity(result.monitors["t"])
    bench.show("largest error of the centre velocity", np.abs(error).max(), 0, 1e-3)
    bench.effort(result)


def order(bench):
    """The cavity at a Reynolds number of 10, whose viscous time the steps resolve."""
    changes = ["fluid.density=10", "time.end=1", "mesh.parameters={along=12, across=12}"]
    changes += ['boundary.top.velocity=["16 * sin(pi * t / 2)^4 * x^2 * (1 - x)^2", 0]']
    changes += ['monitor.stress={type="integral", expression="T_xx + T_yy"}', "mesh.order=3"]
    runs = [
        bench.run("cavity/job.toml", *changes, f"time.step={1 / n}").monitors for n in (8, 16, 32)
    ]
    for name in ("energy", "stress"):
        at_shared_times = [run[name][2**k - 1 :: 2**k] for k, run in enumerate(runs)]
        coarse, fine = np.abs(np.diff(at_shared_times, axis=0)).max(axis=1)
        bench.show(f"order of the {name}", np.log2(coarse / fine), 2.7)


def settling(bench):
    """The cylinder on M1 at Wi = 0.3, from rest. Short steps start from the steady state."""
    steady = bench.run("cylinder/m1.toml", "solver.preset=auto", "sweep.Wi=[0.3]")
    drag, case = steady.monitors["K"][0], bench.case
    print(f"  steady drag {drag:.6f}")
    changes = ["solver.preset=auto", "sweep={}", "parameters.Wi=0.3"]
    source = f"initial.from='{(bench.options.output / case).resolve()}'"
    for step, end, start in ((0.6, 7.2, []), (0.2, 7.2, []), (0.02, 0.6, [source])):
        bench.case = f"{case}-{step}"
        result = bench.run("cylinder/m1.toml", *changes, *start, f"time={{step={step}, end={end}}}")
        bench.show(
            f"step {step}: last drag - steady drag", result.monitors["K"][-1] - drag, -1e-4, 1e-4
        )


def cavity(bench):
    result = bench.run("cavity/job.toml")
    when, energy = peak(result, "energy")
    bench.show(f"peak energy, at t = {when:.3f}", energy, 0.0178, 0.0181)
    bench.show("energy at t = 8", result.monitors["energy"][-1], 0.0113, 0.0116)
    bench.effort(result)


def schaefer_turek(bench):
    found = {name: row[0] for name, row in bench.run("schaefer-turek/job.toml").monitors.items()}
    bench.near("drag", found["drag"], 5.57953523, 0.001)
    bench.near("lift", found["lift"], 0.01061895, 0.02)
    bench.near("pressure difference", found["p_front"] - found["p_back"], 0.11752017, 0.005)


def vortex_shedding(bench):
    result = bench.run("vortex-shedding/job.toml")
    for name, expected, share in (("drag", 2.95092, 0.005), ("lift", 0.47795, 0.03)):
        bench.near(f"largest {name} at a slab's end", result.monitors[name].max(), expected, share)
    bench.effort(result)


def ranks(bench):
    for job in ("start-up/job.toml", "cavity/job.toml", "vortex-shedding/job.toml"):
        changes = "time.end=0.5", "time.step=0.1"
        one, *more = (bench.run(job, *changes, ranks=count).monitors for count in (1, 2, 3))
        gap = max(np.abs(m[n] - one[n]).max() / np.abs(one[n]).max() for m in more for n in one)
        bench.show(f"{job}: 2 and 3 ranks from 1", gap, 0, 1e-6)


def memory(bench):
    short, long = (
        max(bench.run("start-up/job.toml", f"time.end={0.02 * slabs}").summary["peak_memory_mib"])
        for slabs in (100, 1000)
    )
    bench.show(f"1000 slabs over 100 ({long:.0f} and {short:.0f} MiB)", long / short, 0, 1.1)


if __name__ == "__main__":
    every = start_up, order, settling, cavity, schaefer_turek, vortex_shedding, ranks, memory
    sys.exit(Bench({case.__name__.replace("_", "-"): case for case in every}, __doc__).main())
