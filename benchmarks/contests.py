"""hpcsolver against pyoomph 0.2.2 on the cylinder at Wi = 0.1 to 0.6, each as a whole process.

    python -m venv peer && peer/bin/pip install pyoomph==0.2.2
    PEER_PYTHON=peer/bin/python python benchmarks/contests.py --ranks 2

Each side may use all the cores. Both first run a tiny mesh, which fills their compile caches.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from bench import TINY, Bench, published_drags

SWEEP = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]


def peer(bench, *arguments):
    """Return the seconds, the peak memory in MiB, the unknowns and the drags."""
    command = [os.environ["PEER_PYTHON"], Path(__file__).with_name("peer.py")]
    command += [bench.options.output / "peer", *map(str, arguments)]
    threads = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS"], str(bench.options.ranks))
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | threads)
    report = json.loads(process.stdout.read().splitlines()[-1])
    memory = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
    return time.perf_counter() - start, memory, report["unknowns"], report["drags"]


def ours(bench, job, *changes):
    result = bench.run(job, *changes)
    summary = result.summary
    return bench.seconds, sum(summary["peak_memory_mib"]), summary["unknowns"], result.monitors["K"]


def compare(bench, job, changes, peer_runs, repeats):
    """Return the ratios of time and of memory, with each side's best run."""
    peer(bench, 16, 6, 3, 6)
    ours(bench, job, *changes, TINY, "mesh.level=1", "sweep.Wi=[0.1]")
    runs = {"pyoomph": [], "hpcsolver": []}
    for _ in range(repeats):
        runs["pyoomph"] += [peer(bench, *arguments) for arguments in peer_runs]
        runs["hpcsolver"].append(ours(bench, job, *changes))
    best = {name: min(found, key=lambda run: run[0]) for name, found in runs.items()}
    for name, (_, memory, unknowns, drags) in best.items():
        times = ", ".join(f"{run[0]:.2f}" for run in runs[name])
        print(f"  {name}: {unknowns} unknowns, {memory:.0f} MiB, seconds {times}")
        bench.show("largest error", np.abs(drags - published_drags(SWEEP)).max(), 0, 0.001)
    return [best["pyoomph"][k] / best["hpcsolver"][k] for k in (0, 1)]


def accuracy(bench):
    peer_runs = [(56, 28, 8, 20)]
    speed, _ = compare(bench, "cylinder/fast.toml", [], peer_runs, repeats=2)
    bench.show("times as fast", speed, 1.5)


def size(bench):
    changes, peer_runs = (
        ["solver={}", f"sweep.Wi={SWEEP}"],
        [(212, 84, 26, 76, "--tolerance", 1e-7)],
    )
    speed, memory = compare(bench, "cylinder/m3.toml", changes, peer_runs, repeats=1)
    bench.show("times as fast", speed, 3)
    bench.show("times less memory", memory, 2)


if __name__ == "__main__":
    sys.exit(Bench({"accuracy": accuracy, "size": size}, __doc__).main())
