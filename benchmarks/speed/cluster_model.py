"""A MODEL of the paper's five runs on 16 to 256 cores, from what one machine can measure.

Measured: FGMRES iterations to 1e-6 for the first Newton system, with the paper's numbers of
subdomains, which need not be the ranks'; the core-seconds of that work on M1; and each rank's
share and halo when a mesh is split for the paper's cores. Assumed: the network below, cores as
fast as these even when a node is full, and that iterations go on growing by the same factor from
mesh to mesh. Then

    compute       = (iterations * iteration cost + Newton steps * step cost) * largest share
    communication = iterations * (neighbours * LATENCY + halo bytes / BANDWIDTH
                                  + 2 * log2(cores) * LATENCY)

where the last term is the two global sums of an FGMRES iteration.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from hpcsolver import open_result
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import read_job
from hpcsolver.mesh.distributing.hand_out import distribute
from hpcsolver.mesh.making.load import load
from hpcsolver.runtime.installation import shipped
from hpcsolver.runtime.machine import mpiexec_environment

LATENCY = 5e-6  # seconds
BANDWIDTH = 1e9  # bytes a second for each rank
UNKNOWNS_A_NODE = 6
CORES = {1: 16, 2: 32, 3: 64, 4: 128, 5: 256}


def job_file(level):
    return shipped("jobs") / f"cylinder/m{level}.toml"


def solve(level, output, ranks):
    """Return the summary of one Newton step from rest."""
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "hpcsolver", "run"]
    command += [job_file(level), "--set", "sweep.Wi=[0.03]", "--output", output / f"m{level}"]
    command += ["--overwrite", "--set", "solver.tolerance=0.9", "--", "-ksp_rtol", "1e-6"]
    subprocess.run(command, env=mpiexec_environment(ranks), check=True)
    return open_result(output / f"m{level}").summary


def counts(summary):
    """Return a run's Newton steps and FGMRES iterations."""
    names = ("newton_iterations", "linear_iterations")
    return [sum(step[name] for step in summary["steps"]) for name in names]


def costs(output):
    """Return M1's counts, and the core-seconds a node of an iteration and of a Newton step.

    M1 is about as large as a rank's share of M5. On one rank no waiting is counted as work.
    """
    before = os.times()
    summary = solve(1, output, ranks=1)
    *_, user, system, elapsed = np.subtract(os.times(), before)
    busy = (user + system) / elapsed  # below 1 if other programs had the core meanwhile
    cost = {phase: busy * time / summary["nodes"] for phase, time in summary["seconds"].items()}
    newton, linear = counts(summary)
    step = (cost["jacobian"] + cost["residual"] + cost["preconditioner"]) / newton
    return [newton, linear], cost["linear"] / linear, step


def split(level):
    """Return the most nodes, halo nodes and neighbours of any rank, on the paper's cores."""
    job = read_job(job_file(level))
    ranks = CORES[level]
    whole = distribute(mesh_request(job), load(mesh_request(job)), ranks)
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
    parser.add_argument("--output", type=Path, default=Path("output/cluster-model"))
    parser.add_argument("--ranks", type=int, default=2)
    options = parser.parse_args()
    runs = {}
    runs[1], iteration_cost, step_cost = costs(options.output)
    for level in range(2, options.solved + 1):
        runs[level] = counts(solve(level, options.output, options.ranks))
    newton, linear = runs[options.solved]
    growth = (linear / runs[1][1]) ** (1 / (options.solved - 1))
    shares = {level: split(level) for level in CORES}

    print("\nMeasured\n")
    print("| mesh | subdomains | nodes a rank | halo nodes | neighbours | Newton steps | FGMRES |")
    print("|---" * 7 + "|")
    for level, share in shares.items():
        measured = runs.get(level, ("", ""))
        print("|", " | ".join(map(str, [f"M{level}", CORES[level], *share, *measured])), "|")
    print(
        f"\nA node costs {iteration_cost * 1e6:.2f} µs an iteration and",
        end=" ",
    )
    print(f"{step_cost * 1e6:.0f} µs a Newton step. Iterations grow {growth:.2f} times a mesh.")

    print("\nMODEL, not a measurement\n")
    print("| mesh | cores | FGMRES | compute (s) | communication (s) |\n" + "|---" * 5 + "|")
    for level, (nodes, halo, neighbours) in shares.items():
        extrapolated = newton, linear * growth ** (level - options.solved)
        steps, iterations = runs.get(level, extrapolated)
        compute = (iterations * iteration_cost + steps * step_cost) * nodes
        messages = neighbours + 2 * np.log2(CORES[level])
        waiting = iterations * (messages * LATENCY + 8 * UNKNOWNS_A_NODE * halo / BANDWIDTH)
        print(f"| M{level} | {CORES[level]} | {iterations:.0f} | {compute:.1f} | {waiting:.2f} |")


if __name__ == "__main__":
    main()
