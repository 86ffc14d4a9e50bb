"""Compare the cylinder's meshes with the paper's, and set up the finest on several ranks.

    python benchmarks/speed/cylinder_meshes.py [--level 5] [--ranks 8] [--sizes-only]

The set-up is timed from the launch of mpiexec until the residual has been assembled.
"""

import argparse
import json
import resource
import subprocess
import sys
import time

import numpy as np

from hpcsolver.job.problem import mesh_request, problem_of
from hpcsolver.job.reading import read_job
from hpcsolver.mesh.making.load import load
from hpcsolver.runtime.installation import abort_on_crash, shipped, start_mpi, start_petsc
from hpcsolver.runtime.machine import mpiexec_environment, own_cores

# Knechtges, Behr and Elgeti (2014): the edges on the half cylinder, and the nodes.
PAPER = {1: (48, 5353), 2: (96, 20785), 3: (192, 81889), 4: (384, 326595), 5: (768, 1298307)}
SECONDS, MEMORY_MIB, IMBALANCE = 180, 1536, 0.05


def job_of(level: int):
    return read_job(shipped("jobs") / "cylinder" / f"m{level}.toml")


def has_the_papers_size(level: int) -> bool:
    mesh = load(mesh_request(job_of(level)))
    (edges,) = (len(mesh.groups[n]) for n, name in mesh.names.items() if name == "cylinder")
    excess = len(mesh.points) / PAPER[level][1] - 1
    print(
        f"M{level}: {edges} edges (paper {PAPER[level][0]}), {len(mesh.cells)} cells, "
        f"{len(mesh.points)} nodes (paper {PAPER[level][1]}, {excess:+.1%})"
    )
    return edges == PAPER[level][0] and abs(excess) <= 0.05


def set_up_this_rank(level: int) -> None:
    from hpcsolver.fem.equations import steady
    from hpcsolver.fem.flow import Flow
    from hpcsolver.fem.scales import Regime
    from hpcsolver.mesh.distributing.hand_out import hand_out

    comm, job = start_mpi(), job_of(level)
    start_petsc()
    with abort_on_crash(comm):
        part = hand_out(mesh_request(job), comm)
        flow = Flow(problem_of(job), part, comm)
        residual = steady(flow, Regime.of(flow, job.values())).residual(flow.at_rest())
        # Gmsh is a child of rank 0, which holds next to nothing while it runs.
        own, gmsh = (
            resource.getrusage(who).ru_maxrss / 1024
            for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        found = comm.gather((len(part.cells), own, gmsh, float(np.sum(residual**2))))
    if comm.rank == 0:
        print(json.dumps(found))


def sets_up_within_limits(level: int, ranks: int) -> bool:
    command = [
        "mpiexec",
        "-n",
        str(ranks),
        sys.executable,
        __file__,
        "--as-rank",
        f"--level={level}",
    ]
    start = time.perf_counter()
    output = subprocess.check_output(command, env=mpiexec_environment(ranks), timeout=3 * SECONDS)
    seconds = time.perf_counter() - start
    cells, own, gmsh, squares = np.array(json.loads(output.splitlines()[-1])).T
    imbalance = np.abs(cells / cells.mean() - 1).max()
    print(
        f"M{level} on {ranks} ranks and {len(own_cores())} cores; "
        f"residual {squares.sum() ** 0.5:.6g}"
    )
    print(f"  time      {seconds:.0f} s, expected at most {SECONDS}")
    print(
        f"  memory    {own.max():.0f} MiB per rank and {gmsh[0]:.0f} for Gmsh, "
        f"expected at most {MEMORY_MIB}"
    )
    print(f"  imbalance {imbalance:.3%}, expected at most {IMBALANCE:.0%}")
    fits = own.max() + gmsh[0] <= MEMORY_MIB
    return seconds <= SECONDS and fits and imbalance <= IMBALANCE and 0 < squares.sum() < np.inf


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--level", type=int, default=5, choices=PAPER)
    parser.add_argument("--ranks", type=int, default=8)
    parser.add_argument("--sizes-only", action="store_true", help="do not time the set-up")
    parser.add_argument("--as-rank", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.as_rank:
        set_up_this_rank(options.level)
        return 0
    passed = [] if options.sizes_only else [sets_up_within_limits(options.level, options.ranks)]
    passed += [has_the_papers_size(level) for level in range(1, options.level + 1)]
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
