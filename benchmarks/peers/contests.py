"""hpcsolver against pyoomph 0.2.2 on the cylinder, steady and starting up, each as a whole process.

    python -m venv peer && peer/bin/pip install pyoomph==0.2.2
    PEER_PYTHON=peer/bin/python python benchmarks/peers/contests.py --ranks 2

Each side may use all the cores. Its first run starts with an empty cache of compiled code.
pyoomph needs 6.5 GiB and over four minutes for each run of `size`.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, published_drags

SWEEP = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
TIMES = [0.5, 1, 2, 4]
START_UP = "cylinder/start-up.toml"


def peer(bench, cache, *arguments):
    """Return the seconds, the peak memory in MiB, the unknowns and the drags."""
    command = [os.environ["PEER_PYTHON"], Path(__file__).with_name("peer.py")]
    command += [Path(cache, "peer"), *map(str, arguments)]
    threads = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS"], str(bench.options.ranks))
    environment = os.environ | threads | {"PYOOMPH_JIT_CACHE_DIR": str(Path(cache, "compiled"))}
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)
    report = json.loads(process.stdout.read().splitlines()[-1])
    memory = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
    return time.perf_counter() - start, memory, report["unknowns"], report["drags"]


def ours(bench, cache, job, *changes):
    result = bench.run(job, *changes, cache=cache)
    summary = result.summary
    drags = result.monitors["K"]
    if "t" in result.monitors:
        drags = np.interp(TIMES, result.monitors["t"], drags)
    return bench.seconds, sum(summary["peak_memory_mib"]), summary["unknowns"], drags


def compare(bench, job, counts, repeats, times_as_fast, expected=None, allowed=0.001):
    """Show the ratio of each side's best time, and of its first. Return that of the memory."""
    runs = {"pyoomph": [], "hpcsolver": []}
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(1 + repeats):
            runs["pyoomph"].append(peer(bench, cache, *counts))
            runs["hpcsolver"].append(ours(bench, cache, *job))
    theirs, own = (min(found, key=lambda run: run[0]) for found in runs.values())
    for name, (_, memory, unknowns, drags) in zip(runs, (theirs, own)):
        times = ", ".join(f"{run[0]:.2f}" for run in runs[name])
        print(f"  {name}: {unknowns} unknowns, {memory:.0f} MiB, seconds {times}")
        errors = drags - (published_drags(SWEEP) if expected is None else expected)
        bench.show("largest error", np.abs(errors).max(), 0, allowed)
    bench.show("times as fast", theirs[0] / own[0], times_as_fast)
    bench.show("from an empty cache", runs["pyoomph"][0][0] / runs["hpcsolver"][0][0], 1)
    return theirs[1] / own[1]


def accuracy(bench):
    compare(bench, ["cylinder/fast.toml"], (56, 28, 8, 20), 3, 12)


def at_level(bench, level, *counts):
    job = f"cylinder/m{level}.toml", "solver={}", f"sweep.Wi={SWEEP}"
    bench.show("times less memory", compare(bench, job, (*counts, "--tolerance", 1e-7), 1, 25), 2)


def quarter_size(bench):
    at_level(bench, 2, 108, 42, 13, 38)


def size(bench):
    at_level(bench, 3, 212, 84, 26, 76)


def in_time(bench, allowed, changes, counts, repeats):
    """Nothing is published. The drags are our own with 85 slabs, and pyoomph must meet them too."""
    fine = "time.step=0.05", "time.stops=[0.005, 0.0125, 0.025, 0.075, 0.125]"
    expected = ours(bench, None, START_UP, *fine, "solver.tolerance=1e-6")[3]
    counts = *counts, "--tolerance", 1e-2, "--reuse"
    compare(bench, [START_UP, *changes], counts, repeats, 15, expected, allowed)


def cells(*counts):
    names = "edges", "across", "layers", "upstream", "downstream"
    return [f"mesh.parameters.{name}={count}" for name, count in zip(names, counts)]


def start_up(bench):
    changes = ["mesh.order=3", *cells(16, 3, 6, 2, 3), "time.stops=[0.2, 0.5, 0.72, 1, 2]"]
    counts = 28, 14, 4, 10, "--steps", 12, 9, 6, 8
    in_time(bench, 0.1, [*changes, "solver.tolerance=1e-3"], counts, 2)


def close_start_up(bench):
    stops = "time.stops=[0.04, 0.11, 0.19, 0.28, 0.38, 0.5, 0.65, 0.82, 1, 1.3, 1.6, 2, 2.6, 3.3]"
    counts = 52, 26, 8, 18, "--steps", 64, 28, 18, 14
    in_time(bench, 0.01, [*cells(16, 3, 6, 2, 4), stops, "solver.tolerance=1e-4"], counts, 1)


if __name__ == "__main__":
    cases = {"accuracy": accuracy, "quarter-size": quarter_size, "size": size}
    cases |= {"start-up": start_up, "close-start-up": close_start_up}
    sys.exit(Bench(cases, __doc__).main())
