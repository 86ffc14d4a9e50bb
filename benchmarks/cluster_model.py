"""A MODEL of the paper's five runs on 16 to 256 cores, from what one machine can measure.

Measured: FGMRES iterations from rest to Wi = 0.1 with the paper's numbers of subdomains, which do
not depend on the ranks; the core-seconds of their work; and each rank's share and halo when a
mesh is split for the paper's cores. Assumed: the network below, cores as fast as these even when
a node is full, and that iterations go on growing by the same factor from mesh to mesh. Then

    compute       = (iterations * iteration cost + Newton steps * step cost) * largest share
    communication = iterations * (neighbours * LATENCY + halo bytes / BANDWIDTH
                                  + 2 * log2(cores) * LATENCY)

where the last term is the two global sums of an FGMRES iteration.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np

from hpcsolver import open_result
from hpcsolver.installation import shipped
from hpcsolver.job.reading import read_job
from hpcsolver.machine import mpiexec_environment, own_cores
from hpcsolver.mesh.load import load
from hpcsolver.mesh.prepare import distribute

LATENCY = 5e-6  # seconds
BANDWIDTH = 1e9  # bytes a second for each rank
UNKNOWNS_A_NODE = 6
CORES = {1: 16, 2: 32, 3: 64, 4: 128, 5: 256}


def job_file(level):
    return shipped("jobs") / f"cylinder/m{level}.toml"


def solve(level, output):
    """Return the iterations of a run, and its costs in core-seconds a node."""
    ranks, directory = min(2, len(own_cores())), output / f"m{level}"
    if not (directory / "summary.json").exists() or open_result(directory).status != "converged":
        command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "hpcsolver", "run"]
        command += [job_file(level), "--set", "sweep.Wi=[0.1]", "-o", directory, "--overwrite"]
        subprocess.run(command, env=mpiexec_environment(ranks), check=True)
    summary = open_result(directory).summary
    newton = sum(step["newton_iterations"] for step in summary["steps"])
    linear = sum(step["linear_iterations"] for step in summary["steps"])
    cost = {
        name: sum(times) / summary["nodes"] for name, times in summary["seconds_by_rank"].items()
    }
    step_cost = (cost["jacobian"] + cost["residual"] + cost["preconditioner"]) / newton
    return newton, linear, cost["linear"] / linear, step_cost


def split(level):
    """Return the most nodes, halo nodes and neighbours of any rank, on the paper's cores."""
    job = read_job(job_file(level))
    ranks = CORES[level]
    whole = distribute(job, load(job), ranks)
    # A product with the matrix needs every node that shares a cell with one of the rank's own.
    sites = whole.sites[whole.nodes.cells].astype(np.int64)
    owners = np.searchsorted(whole.site_starts, sites, side="right") - 1
    cell, own, other = np.nonzero(owners[:, :, None] != owners[:, None, :])
    needed = np.unique(sites[cell, other] * ranks + owners[cell, own]) % ranks
    talks_to = np.unique(owners[cell, other] * ranks + owners[cell, own]) % ranks
    return np.diff(whole.site_starts).max(), np.bincount(needed).max(), np.bincount(talks_to).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--solved", type=int, default=3, choices=range(2, 6), help="last level to solve"
    )
    parser.add_argument("--output", type=Path, default=Path("output/cluster-model"), help="reused")
    options = parser.parse_args()
    runs = {level: solve(level, options.output) for level in range(1, options.solved + 1)}
    newton, linear, iteration_cost, step_cost = runs[options.solved]
    growth = (linear / runs[1][1]) ** (1 / (options.solved - 1))
    shares = {level: split(level) for level in CORES}

    print("\nMeasured\n")
    print("| mesh | subdomains | nodes a rank | halo nodes | neighbours | Newton steps | FGMRES |")
    print("|---" * 7 + "|")
    for level, share in shares.items():
        counts = runs[level][:2] if level in runs else ("", "")
        print("|", " | ".join(map(str, [f"M{level}", CORES[level], *share, *counts])), "|")
    print(
        f"\nOn M{options.solved}, a node costs {iteration_cost * 1e6:.2f} µs an iteration and",
        end=" ",
    )
    print(f"{step_cost * 1e6:.0f} µs a Newton step. Iterations grow {growth:.2f} times a mesh.")

    print("\nMODEL, not a measurement\n")
    print("| mesh | cores | FGMRES | compute (s) | communication (s) |\n" + "|---" * 5 + "|")
    for level, (nodes, halo, neighbours) in shares.items():
        extrapolated = newton, linear * growth ** (level - options.solved)
        steps, iterations = runs.get(level, extrapolated)[:2]
        compute = (iterations * iteration_cost + steps * step_cost) * nodes
        messages = neighbours + 2 * np.log2(CORES[level])
        waiting = iterations * (messages * LATENCY + 8 * UNKNOWNS_A_NODE * halo / BANDWIDTH)
        print(f"| M{level} | {CORES[level]} | {iterations:.0f} | {compute:.1f} | {waiting:.2f} |")


if __name__ == "__main__":
    main()
