"""The assembled Jacobian against central differences of the residual, far from any solution."""

from contextlib import closing

import meshing
import numpy as np
import pytest
from flows import flow_on
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, mode

TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
BENT = meshing.rectangle(3, 2).mapped(lambda p: p + 0.1 * p[:, 1:] * np.sin(2 * p[:, ::-1]))
TURNED = BENT.mapped(lambda p: p @ TURN)
KINKED = meshing.rectangle(4, 2).mapped(lambda p: p + [0, 1] * p[:, 1:] * abs(p[:, :1] - 0.5))
BOX = meshing.box(1, 1, 2).mapped(lambda p: p + 0.1 * p[:, 1:2] * np.sin(2 * p[:, ::-1]))

CASES = {
    "planar": (TURNED, {}, fluid(mode(), density=900), None),
    "quartic": (TURNED, {"order": 4}, fluid(mode()), None),
    "axisymmetric": (BENT, {"axisymmetric": True}, fluid(mode(), density=3), None),
    "slab": (TURNED, {}, fluid(mode(), density=3), {"step": 0.5, "end": 1}),
    "two modes, no solvent": (
        TURNED,
        {},
        fluid(
            mode("giesekus", alpha=0.3),
            mode("fene-p", max_extension_squared=60),
            solvent_viscosity=0,
        ),
        None,
    ),
    "re-entrant corner": (KINKED, {}, fluid(mode()), None),
    "3D": (BOX, {}, fluid(mode(), density=3), None),
}


@pytest.mark.parametrize("case", CASES)
def test_jacobian_is_the_derivative_of_the_residual(comm, case):
    grid, mesh, material, time = CASES[case]
    inflow = {"type": "inflow", "velocity": [1, 0, 0][: grid.points.shape[1]]}
    sides = {"left": inflow, "right": OUTFLOW, "bottom": SYMMETRY}
    boundary = dict.fromkeys(grid.boundaries, WALL) | sides
    tables = {"fluid": material, "boundary": boundary} | ({"time": time} if time else {})
    with closing(flow_on(grid, comm, mesh, **tables)) as flow:
        assert flow.assembler.inputs.corner.any() == (grid is KINKED)
        rng = np.random.default_rng(1)
        state, before = rng.uniform(-0.7, 0.7, (2, *flow.at_rest().shape))
        if time:
            flow.set_slab(0, 0.5, before[:, -1])
        else:
            flow.set_steady({})
        matrix = flow.jacobian(state)
        direction, product = matrix.createVecs()
        for field in range(flow.layout.fields):
            change = np.zeros_like(state)
            change[..., field] = rng.normal(size=state.shape[:2])
            direction.array[:] = change.ravel()
            matrix.mult(direction, product)
            step = flow.unscaled(change)
            size = 1e-6 / np.abs(step).max()
            difference = flow.residual(state + size * step) - flow.residual(state - size * step)
            error = product.array - difference.ravel() / (2 * size)
            assert np.abs(error).max() < 1e-6 * np.abs(product.array).max()
