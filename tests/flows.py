"""A Flow and its Newton solver on a mesh of meshing.py, for tests that look inside."""

from contextlib import closing

from hpcsolver.discretisation.flow import Flow
from hpcsolver.job.reading import build_job
from hpcsolver.solvers.linear import LinearSolver
from hpcsolver.solvers.newton import Newton
from hpcsolver.solvers.presets import PRESETS


def flow_on(grid, comm, mesh=(), **tables):
    """Return the flow, to be closed by the caller."""
    job = build_job({"mesh": {"file": "unused.msh", **dict(mesh)}} | tables)
    inflows = [name for name, boundary in job.boundary.items() if boundary.type == "inflow"]
    part = grid.part(
        comm, order=job.mesh.order, axisymmetric=job.mesh.axisymmetric, inflows=inflows
    )
    return Flow(job, part, comm)


def solution(flow, guess):
    with closing(LinearSolver(flow, PRESETS["reused-lu"](flow))) as linear:
        return Newton(flow, linear, lambda effort: None).solve([guess])
