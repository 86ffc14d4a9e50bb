"""The LU that leaves out the displacement where the mesh stays still."""

from contextlib import closing

import meshing
import numpy as np
import pytest
from flows import dense, equations_of, flow_on
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid

from hpcsolver.fem.equations import on_slab
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.distributed_lu import DistributedLU, flow_lu, substructure_of


@pytest.mark.parametrize("time", [None, {"step": 0.5, "end": 1}])
def test_it_solves_as_the_whole_matrix_does_with_smaller_factors(comm, time):
    grid = meshing.rectangle(14, 2, x=(-12, 2))
    top = grid.boundaries["top"]
    is_free = grid.points[top, 0].mean(axis=1) > 0
    grid = meshing.Grid(
        grid.points, grid.cells, grid.boundaries | {"top": top[~is_free], "jet": top[is_free]}
    )
    boundary = {"left": {"type": "inflow", "velocity": [1, 0]}, "right": OUTFLOW, "top": WALL}
    boundary |= {"bottom": SYMMETRY, "jet": {"type": "free-surface", "surface_tension": 1}}
    with closing(flow_on(grid, comm, fluid=fluid(), boundary=boundary, time=time)) as flow:
        layout, state, equations = flow.layout, flow.at_rest(), equations_of(flow)
        state[..., 0] = 1
        if time:
            equations = on_slab(flow, equations.regime, 0, 0.5, state[:, -1])
        operator, lu = Operator(equations, state), flow_lu(flow, range(layout.width), layout.levels)
        lu.clear()
        for sites, matrices in operator.element_matrices():
            lu.add(sites, matrices)
        lu.factorise()
        residual = equations.residual(state)
        exact = np.linalg.solve(dense(operator), residual.ravel())
        found = lu.solve(residual.reshape(-1, layout.block)).ravel()
        assert found == pytest.approx(exact, abs=1e-3 * np.abs(exact).max())
        assert lu.counts[0] < 0.65 * DistributedLU(substructure_of(flow), layout.block).counts[0]
