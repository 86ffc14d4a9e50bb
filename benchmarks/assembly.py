"""The time to assemble a Jacobian into PETSc's matrix, for each cell, on one core."""

import sys
import time
from contextlib import closing

import numpy as np
from bench import Bench

from hpcsolver.discretisation.flow import Flow
from hpcsolver.installation import shipped, start_mpi
from hpcsolver.job.reading import read_job
from hpcsolver.mesh.prepare import prepare


def microseconds(bench, job_file, limit):
    job, comm = read_job(shipped("jobs") / job_file), start_mpi()
    with closing(Flow(job, prepare(job, comm), comm)) as flow:
        flow.set_steady(job.values())
        state = np.random.default_rng(0).uniform(-1, 1, flow.at_rest().shape)
        for name, assemble in (("residual", flow.residual), ("Jacobian", flow.jacobian)):
            times = []
            for _ in range(5):
                start = time.perf_counter()
                assemble(state)
                times.append(time.perf_counter() - start)
            bench.show(
                f"{name}, µs a cell", 1e6 * np.median(times) / flow.part.total_cells, 0, limit
            )


if __name__ == "__main__":
    cases = {
        "triangles": lambda bench: microseconds(bench, "cylinder/m2.toml", 40),
        "tetrahedra": lambda bench: microseconds(bench, "duct-cylinder/job.toml", 600),
    }
    sys.exit(Bench(cases, __doc__).main())
