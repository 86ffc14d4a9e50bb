"""The time to assemble a Jacobian into PETSc's matrix: for each cell, and on two ranks."""

import subprocess
import sys
import time
import timeit
from functools import partial

import numpy as np

from benchmarks.bench import Bench
from hpcsolver.fem.equations import steady
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.scales import Regime
from hpcsolver.job.problem import mesh_request, problem_of
from hpcsolver.job.reading import read_job
from hpcsolver.linear.matrix import assemble, block_matrix
from hpcsolver.mesh.distributing.hand_out import hand_out
from hpcsolver.runtime.installation import shipped, start_mpi
from hpcsolver.runtime.machine import mpiexec_environment, own_cores


def assembler(job, comm):
    flow = Flow(problem_of(job), hand_out(mesh_request(job), comm), comm)
    state = np.random.default_rng(0).uniform(-1, 1, flow.at_rest().shape)
    operator = Operator(steady(flow, Regime.of(flow, job.values())), state)
    work = partial(
        assemble, block_matrix(flow.halo, flow.geometry.sites, flow.layout.block), operator
    )
    work()
    return flow, work, operator


def kernels(job_file):
    """Print the least of the processor's seconds for a Jacobian, and for a product with it."""
    _, work, operator = assembler(read_job(shipped("jobs") / job_file), start_mpi())
    for task in (work, partial(operator.times, operator.state)):
        print(min(timeit.repeat(task, timer=time.process_time, repeat=4, number=1)))


def measure(job_file, repeats=20):
    """Print microseconds a cell on one rank and on all, taken in turns so that noise cancels."""
    job, comm = read_job(shipped("jobs") / job_file), start_mpi()
    flows = [assembler(job, ranks) for ranks in (comm.Split(comm.rank), comm)]
    flows.append(flows[0])  # a whole copy on every rank at once: all that the machine can give
    times = np.zeros((repeats, 3))
    for repeat in range(repeats):
        for k, (_, work, _) in enumerate(flows):
            start = time.perf_counter()
            if k or comm.rank == repeat % comm.size:  # the cores need not be equally fast
                work()
            times[repeat, k] = time.perf_counter() - start
            arrived = comm.Ibarrier()
            while not arrived.Test():  # a rank that spins would slow the one that works
                time.sleep(0.002)
    times = np.max(comm.allgather(times), axis=0)
    if comm.rank == 0:
        print(1e6 * np.median(times[:, 0]) / flows[0][0].part.total_cells)
        print(*np.median(times[:, :1] / times[:, 1:], axis=0) * [1, comm.size])


def measured(job_file, ranks):
    command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, "--measure", job_file]
    lines = subprocess.check_output(command, env=mpiexec_environment(ranks), timeout=600).split()
    return [float(line) for line in lines]


def triangles(bench):
    if len(own_cores()) < 2:
        sys.exit("This needs two cores.")
    microseconds, ratio, ceiling = measured("cylinder/m2.toml", 2)
    bench.show("µs a cell", microseconds, 0, 40)
    bench.show("times as fast on 2 ranks", ratio, 1.8)
    print(f"  Two copies that exchange nothing do {ceiling:.2f} times the work of one.")


def tetrahedra(bench):
    bench.show("µs a cell", measured("duct-cylinder/job.toml", 1)[0], 0, 600)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    elif sys.argv[1:2] == ["--kernels"]:
        kernels(sys.argv[2])
    else:
        sys.exit(Bench({"triangles": triangles, "tetrahedra": tetrahedra}, __doc__).main())
