"""A Flow and its Newton solver on a mesh of meshing.py, for tests that look inside."""

from contextlib import closing

import numpy as np

from hpcsolver.fem.equations import steady
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.scales import Regime
from hpcsolver.job.problem import problem_of
from hpcsolver.job.reading import build_job
from hpcsolver.linear.presets import PRESETS
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.linear.solver_table import Solver
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.settings.building import build_table
from hpcsolver.settings.values import Scope


def flow_on(grid, comm, mesh=(), **tables):
    """Return the flow, to be closed by the caller."""
    job = build_job({"mesh": {"file": "unused.msh", **dict(mesh)}} | tables)
    conditions = {name: boundary.on_mesh() for name, boundary in job.boundary.items()}
    inflows = [name for name, c in conditions.items() if c.needs_surface or c.slides]
    part = grid.part(
        comm, order=job.mesh.order, axisymmetric=job.mesh.axisymmetric, inflows=inflows
    )
    return Flow(problem_of(job), part, comm)


def equations_of(flow):
    return steady(flow, Regime.of(flow, flow.problem.values))


def linear_solver(flow, preset="reused-lu", **settings):
    table = build_table(Solver, settings, Scope(), "solver")
    return closing(LinearSolver(flow, table, PRESETS[preset](flow, table)))


def solution(equations, guess):
    with linear_solver(equations.flow, tolerance=1e-10) as linear:
        return Newton(linear, lambda effort: None).solve(equations, [guess]).state


def dense(operator):
    """Return the whole matrix, summed from the element matrices of all ranks."""
    flow = operator.equations.flow
    block = flow.layout.block
    matrix = np.zeros((flow.halo.total * block,) * 2)
    for sites, matrices in operator.element_matrices():
        rows = (flow.halo.global_sites[sites, None] * block + np.arange(block)).reshape(
            len(sites), -1
        )
        np.add.at(matrix, (rows[:, :, None], rows[:, None]), matrices.reshape(*rows.shape, -1))
    if flow.is_coupled:
        assert flow.comm.size == 1
        for column, unit in zip(matrix.T, np.eye(len(matrix)), strict=True):
            product = np.zeros(operator.state.shape)
            operator.add_couplings(unit.reshape(product.shape), product)
            column += product.ravel()
    return flow.comm.allreduce(matrix)
