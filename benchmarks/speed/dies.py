"""3D dies and slabs: against an earlier version, against a viscosity law, and at scale.

    git worktree add ../earlier 44cfa12 && git worktree add ../release-2 ad52439
    EARLIER=../earlier RELEASE=../release-2 python benchmarks/speed/dies.py --inputs FOLDER

FOLDER holds the public dies' small.toml and industrial.toml, with their meshes. Times are processor
seconds of the whole process, less any compiling. `ranks` runs 64 ranks on whatever cores there are,
so it counts iterations and memory, and says nothing of time.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench
from hpcsolver.analyses.adapt.stand_in import stand_in
from hpcsolver.job.reading import read_job

ACCURACY = Path(__file__).resolve().parents[1] / "accuracy"
KEEP = "mesh.keep=true"
SLABS = "cylinder/start-up.toml", "mesh={builtin='cylinder', level=2}", "solver={}", "output={}"
MELT_DIE = """
mesh = {{ file = '{}', scale = 0.001, keep = true }}
monitor.pressure = {{ type = "mean", boundary = "inlet", expression = "p" }}
[fluid]
density = 780
mode = [
  {{ model = "giesekus", viscosity = 1100, relaxation_time = 0.03, alpha = 0.2 }},
  {{ model = "giesekus", viscosity = 2900, relaxation_time = 1.0, alpha = 0.2 }},
]
[boundary]
inlet = {{ type = "inflow", mean_velocity = 0.002 }}
outlet = {{ type = "outflow" }}
wall = {{ type = "wall" }}
"""


def cost(bench, job, *changes, **how):
    """Return the seconds, the memory and the summary of a run, and print its profile."""
    summary = bench.run(job, *changes, **how).summary
    phases = summary["seconds"]
    seconds, memory = bench.processor_seconds - phases["compile"], sum(summary["peak_memory_mib"])
    shares = ", ".join(
        f"{name} {phases.get(name, 0) / phases['total']:.0%}"
        for name in ("linear", "jacobian", "preconditioner")
    )
    print(f"  {summary['unknowns']} unknowns, {summary['solver']}: {seconds:.1f} s ({shares}), "
          f"{memory:.0f} MiB, {len(iterations(summary))} Newton steps")  # fmt: skip
    return seconds, memory, summary


def iterations(summary):
    return [count for step in summary["steps"] for count in step["krylov_iterations"]]


def against_earlier(bench, job):
    now, before = (cost(bench, job, KEEP, code=code) for code in (None, os.environ["EARLIER"]))
    bench.show("times as fast as before", before[0] / now[0], 3)
    bench.show("memory over that before", now[1] / before[1], 0, 1.02)
    return now[0]


def public(bench, name, rate):
    """`rate` is the shear rate round which the law is fitted to the melt."""
    job = (bench.options.inputs / name).resolve()
    seconds = against_earlier(bench, job)
    law = stand_in(read_job(job), None, rate).fluid.solvent
    numbers = "".join(f", {key}={value({})}" for key, value in law.parameters.items())
    viscous = f"fluid={{density=1000, solvent={{model='{law.model}'{numbers}}}}}"
    bench.show(
        "over the cost of a viscosity law", seconds / cost(bench, job, KEEP, viscous)[0], 0, 6
    )


def small(bench):
    public(bench, "small.toml", 100)


def industrial(bench):
    public(bench, "industrial.toml", 1000)


def u_profile(bench):
    against_earlier(bench, ACCURACY / "production/u-profile.toml")


def slab(bench):
    """Twenty slabs of the cylinder's start-up on M2, without the start of the process."""
    runs = [
        cost(bench, *SLABS, "time={step=0.1, end=2}", code=code)[2]
        for code in (None, os.environ["RELEASE"])
    ]
    now, before = (np.mean([step["seconds"] for step in run["steps"][1:]]) for run in runs)
    bench.show(f"a slab, {now:.2f} s, over that of release 2", now / before, 0, 1 / 3)


def melt_die(bench, size, *changes, ranks=1):
    with tempfile.TemporaryDirectory() as folder:
        (job := Path(folder, "die.toml")).write_text(MELT_DIE.format(ACCURACY / "profile_die.geo"))
        return cost(bench, job, f"mesh.parameters.size={size}", *changes, ranks=ranks)


def tenfold(bench):
    usual, large = melt_die(bench, 2.2), melt_die(bench, 0.72)
    tens = large[2]["unknowns"] / usual[2]["unknowns"] / 10
    bench.show("time at ten times the size", large[0] / usual[0] / tens, 0, 13)
    bench.show("memory at ten times the size", large[1] / usual[1] / tens, 0, 11)


def ranks(bench):
    """With the method that `auto` takes on many ranks."""
    method = "solver.preset='split-multigrid'"
    few, many = (melt_die(bench, 1.1, method, ranks=count)[2] for count in (2, 64))
    ratio = np.mean(iterations(many)) / np.mean(iterations(few))
    bench.show("iterations on 64 ranks over those on 2", ratio, 0, 1.3)
    peaks = many["peak_memory_mib"]
    bench.show("largest rank's memory over the mean", max(peaks) / np.mean(peaks), 0, 1.5)


if __name__ == "__main__":
    cases = small, industrial, u_profile, slab, tenfold, ranks
    sys.exit(Bench({case.__name__.replace("_", "-"): case for case in cases}, __doc__).main())
