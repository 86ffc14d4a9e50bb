"""Multigrid where it is hardest, and how close its cycle comes to the memory's bandwidth."""

import sys
import time
import timeit
from contextlib import closing

import numpy as np

from benchmarks.bench import Bench
from hpcsolver.fem.equations import steady
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.scales import Regime
from hpcsolver.job.problem import mesh_request, problem_of
from hpcsolver.job.reading import read_job
from hpcsolver.linear.presets import multigrid
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.mesh.distributing.hand_out import hand_out
from hpcsolver.mesh.making.load import load
from hpcsolver.mesh.measure import edge_lengths, jacobians
from hpcsolver.runtime.installation import shipped, start_mpi

MOST = 20  # iterations a Newton step


def iterations(bench, job, *changes):
    summary = bench.run(job, *changes, "solver={preset='multigrid'}").summary
    counts = [count for step in summary["steps"] for count in step["krylov_iterations"]]
    print(f"  {summary['unknowns']} unknowns, {len(counts)} Newton steps, the worst {max(counts)}")
    bench.show("iterations a Newton step", np.mean(counts), 0, MOST)


def stretched(bench):
    """The cylinder, with thin layers of cells at the channel's wall, and then in a long channel."""
    for mesh in ("across_stretch=0.003", "half_length=500"):
        changes = [f"mesh.parameters={{{mesh}}}", "sweep.Wi=[0.1, 0.2, 0.3, 0.4]"]
        drawn = load(mesh_request(read_job(shipped("jobs") / "cylinder/m1.toml", changes)))
        cells = drawn.points[drawn.cells]
        areas = jacobians(cells, np.full((1, 2), 1 / 3))[:, 0]
        bench.show("length over height", np.max(edge_lengths(cells).max(axis=1) ** 2 / areas), 1000)
        iterations(bench, "cylinder/m1.toml", *changes)


def melt(bench):
    """The LDPE, which has no solvent, up to 1000 1/s."""
    iterations(bench, "ldpe/job.toml")


def contraction(bench):
    """Refined once, with a ninth of solvent."""
    iterations(bench, "contraction/job.toml", "mesh.refine=1", "sweep.De=[0.5, 1, 2]")


def bandwidth(bench):
    """The finest level of M3 on one core, against a dot product of as many bytes."""
    job, comm = read_job(shipped("jobs") / "cylinder/m3.toml", ["solver={}"]), start_mpi()
    with closing(Flow(problem_of(job), hand_out(mesh_request(job), comm), comm)) as flow:
        operator = Operator(steady(flow, Regime.of(flow, job.values())), flow.at_rest())
        with closing(LinearSolver(flow, job.solver, multigrid(flow, job.solver))) as solver:
            solver.solve(operator, operator.equations.residual(operator.state), 0.5)
            level = solver.ksp.getPC().getPythonContext().hierarchy.finest
            matrix, vector = level.overlap.matrix, np.ones_like(operator.state[:, 0], np.float32)
            stream, smoothed = np.ones(matrix.values.size, np.float32), 0 * vector
            factors = getattr(level.smoother, "factors", None)
            stored = [a for triangle in getattr(factors, "triangles", ()) for a in triangle]
            tasks = {
                "dot product": (lambda: stream @ stream, [stream]),
                "matrix": (lambda: level.overlap.times(vector), [matrix.values, matrix.columns]),
                "smoother": (lambda: level.smoother.correct(smoothed, vector), stored),
            }
            rates = {
                name: sum(a.nbytes for a in read) / least(f) for name, (f, read) in tasks.items()
            }
    for name, rate in rates.items():
        bench.show(f"{name}, {rate / 1e9:.1f} GB/s", rate / rates["dot product"], 0.7)


def least(task):
    return min(timeit.repeat(task, timer=time.perf_counter, repeat=15, number=1))


if __name__ == "__main__":
    cases = (stretched, melt, contraction, bandwidth)
    sys.exit(Bench({case.__name__: case for case in cases}, __doc__).main())
