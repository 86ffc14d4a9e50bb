"""The cylinder on M1 to M5: its drag, and how the work grows with the mesh and the ranks.

python benchmarks/speed/sweeps.py [CASE]... --ranks 2
"""

import sys
from itertools import pairwise

import numpy as np

from benchmarks.bench import Bench, published_drags
from hpcsolver.job.reading import read_job
from hpcsolver.runtime.installation import shipped
from hpcsolver.simulation.foresight import estimate

DRAG_ERRORS = {1: 0.03, 2: 0.01, 3: 0.003, 4: 0.001, 5: 0.001}
GIB = 1024


def cylinder(bench, level, *changes, ranks=None):
    """Return the summary of a run with the default solver, with its drags and totals added."""
    result = bench.run(f"cylinder/m{level}.toml", "solver={}", *changes, ranks=ranks)
    summary = result.summary
    newton, linear = (
        sum(step[f"{kind}_iterations"] for step in summary["steps"])
        for kind in ("newton", "linear")
    )
    memory = sum(summary["peak_memory_mib"])
    phases = ", ".join(f"{name} {s:.1f}" for name, s in summary["seconds"].items() if s >= 0.5)
    print(
        f"  M{level}, {summary['ranks']} ranks, {summary['solver']}: {bench.seconds:.1f} s, ",
        end="",
    )
    print(f"{memory:.0f} MiB, {newton} Newton and {linear} linear iterations ({phases})")
    totals = {"wall": bench.seconds, "memory": memory, "each": linear / newton}
    return summary | totals | result.monitors


def check_drag(bench, level, run):
    errors = run["K"] - published_drags(run["Wi"])
    print(f"  K = {np.round(run['K'], 4).tolist()}")
    bench.show("largest error in the drag", np.abs(errors).max(), 0, DRAG_ERRORS[level])


def growth(bench):
    runs = {}
    for level in (1, 2, 3, 4):
        runs[level] = run = cylinder(bench, level)
        check_drag(bench, level, run)
        job = read_job(shipped("jobs") / f"cylinder/m{level}.toml", ["solver={}"])
        bench.near("estimated MiB", estimate(job, run["ranks"])["memory_mib"], run["memory"], 0.3)
    for coarse, fine in pairwise((2, 3, 4)):
        for name, limit in (("wall", 5), ("memory", 4.5)):
            bench.show(
                f"{name}, M{fine} over M{coarse}", runs[fine][name] / runs[coarse][name], 0, limit
            )
    bench.show("linear iterations a step, M4 over M2", runs[4]["each"] / runs[2]["each"], 0, 1.5)
    bench.show("M4, minutes", runs[4]["wall"] / 60, 0, 20)
    bench.show("M4, GiB", runs[4]["memory"] / GIB, 0, 12)


def finest(bench):
    at_one_value(bench, 5)


def fine(bench):
    at_one_value(bench, 4)


def at_one_value(bench, level):
    """Compare the last solve at Wi = 0.7 with multigrid's on M2."""
    coarse = cylinder(bench, 2, "sweep.Wi=[0.7]", "solver.preset=multigrid")
    run = cylinder(bench, level, "sweep.Wi=[0.7]")
    check_drag(bench, level, run)
    few, many = (np.mean(found["steps"][-1]["krylov_iterations"]) for found in (coarse, run))
    bench.show(f"iterations a step, {many:.1f} over M2's {few:.1f}", many / few, 0, 1.3)
    bench.show("GiB", run["memory"] / GIB, 0, 12)


def wake(bench):
    """The largest polymer stress on the axis, which converges far more slowly than the drag."""
    monitor = 'monitor.wake={type="maximum", boundary="axis", expression="T_xx"}'
    runs = [cylinder(bench, level, "sweep.Wi=[0.5, 0.6, 0.7]", monitor) for level in (2, 3, 4, 5)]
    for run in runs:
        print(f"  T_xx = {np.round(run['wake'], 2).tolist()}")
    check_drag(bench, 5, runs[-1])
    bench.near("at Wi = 0.5, M4 against M5", runs[-2]["wake"][0], runs[-1]["wake"][0], 0.01)


def newton(bench):
    for level, last in ((1, 7), (2, 10)):
        sweep = [tenths / 10 for tenths in range(last + 1)]
        run = cylinder(bench, level, "solver.preset=direct", f"sweep.Wi={sweep}")
        counts = [step["newton_iterations"] for step in run["steps"]]
        print(f"  Newton steps: {counts}")
        bench.show("solves for each value", len(counts) / len(sweep), 1, 1)
        bench.show("most Newton steps", max(counts), 1, 5)
        bench.show("Newtonian drag", run["K"][0], 132.35, 132.37)


def elastic(bench):
    run = cylinder(bench, 2, f"sweep.Wi={[0.1, *(k / 5 for k in range(1, 10))]}")
    print(f"  K = {np.round(run['K'], 3).tolist()}")
    bench.show("last Wi", run["Wi"][-1], 1.8, 1.8)


def ranks(bench):
    """Only drags and iterations are compared, so more ranks than cores do no harm."""
    drags = [
        cylinder(bench, 1, f"solver.preset={preset}", "sweep.Wi=[0.1]", ranks=count)["K"][0]
        for preset in ("direct", "asm-ilut")
        for count in (1, 2, 3, 16)
    ]
    bench.show("relative spread of the drag", np.ptp(drags) / drags[0], 0, 1e-6)


def subdomains(bench):
    """Multigrid has a subdomain a rank. Only iterations are compared."""
    changes = "sweep.Wi=[0.1, 0.2, 0.3, 0.4]", "solver.preset=multigrid"
    few, many = (cylinder(bench, 2, *changes, ranks=count) for count in (4, 64))
    bench.show("iterations a step, 64 over 4", many["each"] / few["each"], 0, 1.5)


def presets(bench):
    for job, change in (("contraction", "sweep.De=[0.5]"), ("cavity", "time.end=0.6")):
        seconds = {}
        for preset in ("auto", "auto", "direct", "asm-ilut"):  # the first one may have to compile
            bench.run(f"{job}/job.toml", change, f"solver.preset={preset}")
            seconds[preset] = bench.seconds
        for other in ("direct", "asm-ilut"):
            what = f"{job}, {other} over auto's {seconds['auto']:.1f} s"
            bench.show(what, seconds[other] / seconds["auto"], 1)


if __name__ == "__main__":
    cases = (growth, fine, finest, wake, newton, elastic, ranks, subdomains, presets)
    sys.exit(Bench({case.__name__: case for case in cases}, __doc__).main())
