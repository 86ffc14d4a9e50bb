"""The assembled Jacobian against central differences of the residual, far from any solution."""

from contextlib import closing
from dataclasses import replace

import meshing
import numpy as np
import pytest
from flows import dense, equations_of, flow_on
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, mode

from hpcsolver.fem.equations import on_slab
from hpcsolver.fem.operator import Operator

TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
BENT = meshing.rectangle(3, 2).mapped(lambda p: p + 0.1 * p[:, 1:] * np.sin(2 * p[:, ::-1]))
TURNED = BENT.mapped(lambda p: p @ TURN)
KINKED = meshing.rectangle(4, 2).mapped(lambda p: p + [0, 1] * p[:, 1:] * abs(p[:, :1] - 0.5))
BOX = meshing.box(1, 1, 2).mapped(lambda p: p + 0.1 * p[:, 1:2] * np.sin(2 * p[:, ::-1]))


def wavy(points):
    return points + 0.1 * points[:, 1:2] * np.sin(2 * points[:, :1]) * np.eye(points.shape[1])[1]


WAVY = meshing.rectangle(3, 2).mapped(wavy)
SLANTED = WAVY.mapped(lambda p: p @ TURN)
HEATED = fluid(
    mode(),
    density=3,
    solvent_viscosity=0,
    solvent={"model": "herschel-bulkley", "yield_stress": 2, "consistency": 1, "index": 0.5},
    shift={"model": "wlf", "c1": 4, "c2": 10, "reference_temperature": 300},
)
SLIPPING = WALL | {
    "slip": {"coefficient": 0.3, "exponent": 2, "onset_stress": 1},
    "heat_transfer": 2,
    "ambient_temperature": 302,
}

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
    "swirl": (BENT, {"axisymmetric": True, "swirl": True}, fluid(mode(), density=3), None),
    "heat and slip": (BENT, {"axisymmetric": True}, HEATED, None),
    "heat and slip on a slab": (BENT, {"axisymmetric": True}, HEATED, {"step": 0.5, "end": 1}),
    "free surface": (SLANTED, {}, fluid(mode(), density=3), None),
    "free surface with heat on a slab": (
        WAVY,
        {"axisymmetric": True},
        HEATED,
        {"step": 0.5, "end": 1},
    ),
    "free surface in 3D": (meshing.box(2, 1, 2).mapped(wavy), {}, fluid(density=3), None),
    "free surface that curls on a slab": (SLANTED, {}, fluid(density=3), {"step": 0.5, "end": 1}),
    "free surface that curls in 3D": (meshing.box(2, 1, 2), {}, fluid(density=3), None),
    "free surface on a wall": (SLANTED, {}, fluid(mode(), density=3), None),
    "free surface in a cup": (WAVY, {"axisymmetric": True}, fluid(density=3), None),
    "3D": (BOX, {}, fluid(mode(), density=3), None),
}


@pytest.mark.parametrize("case", CASES)
def test_jacobian_is_the_derivative_of_the_residual(comm, case):
    grid, mesh, material, time = CASES[case]
    inflow = {"type": "inflow", "velocity": [1, 0, 0][: grid.points.shape[1] + ("swirl" in mesh)]}
    sides = {"left": inflow, "right": OUTFLOW, "bottom": SYMMETRY}
    boundary = dict.fromkeys(grid.boundaries, WALL) | sides
    tables = {"fluid": material, "boundary": boundary} | ({"time": time} if time else {})
    if material is HEATED:
        boundary |= {"top": SLIPPING, "left": inflow | {"temperature": 300}}
        tables["heat"] = {"conductivity": 0.1, "specific_heat": 2}
    if "free surface" in case:
        boundary["top"] = {"type": "free-surface", "surface_tension": 2, "pressure": 1}
    if "curls" in case:
        boundary = dict.fromkeys(boundary, boundary["top"]) | {"left": inflow, "right": OUTFLOW}
    if "on a wall" in case:
        boundary["bottom"] = WALL
    if "cup" in case:
        boundary |= {"left": WALL, "right": WALL}
        boundary["top"]["contact_angle"] = {"right": 50}
    with closing(flow_on(grid, comm, mesh, **tables)) as flow:
        assert flow.moving_mesh or flow.geometry.near_corner.any() == (grid is KINKED)
        rng = np.random.default_rng(1)
        state, before = rng.uniform(-0.7, 0.7, (2, *flow.at_rest().shape))
        state[..., flow.layout.displacement] *= 0.02  # so that no cell folds
        equations = equations_of(flow)
        if time:
            equations = on_slab(flow, equations.regime, 0, 0.5, before[:, -1])
        matrix = dense(Operator(equations, state))
        for field in range(flow.layout.width):
            change = np.zeros_like(state)
            change[..., field] = rng.normal(size=state.shape[:2])
            product = matrix @ change.ravel()
            without_matrix = Operator(equations, state).times(change).ravel()
            assert without_matrix == pytest.approx(product, abs=1e-12 * np.abs(product).max())
            step = equations.unscaled(change)
            size = 3e-5 / np.abs(step).max()  # where rounding and curvature cost about as much
            difference = equations.residual(state + size * step) - equations.residual(
                state - size * step
            )
            error = product - difference.ravel() / (2 * size)
            assert np.abs(error).max() < 1e-6 * np.abs(product).max()


def test_the_mass_matrix_is_the_derivative_by_the_rate_of_change(comm):
    """A state that has just changed by x at the rate σ has the residual R + σ M x."""
    boundary = dict.fromkeys(TURNED.boundaries, WALL) | {"right": OUTFLOW}
    with closing(flow_on(TURNED, comm, fluid=fluid(mode(), density=3), boundary=boundary)) as flow:
        equations, rng = equations_of(flow), np.random.default_rng(2)
        state, change = rng.uniform(-0.7, 0.7, (2, *flow.at_rest().shape))
        step, inputs = 1e-6 * equations.unscaled(change), equations.inputs(state)
        moving = replace(inputs, before=(state - step)[:, 0], rates=np.ones((1, 1)))
        shares = np.zeros((2, *state.shape))
        for name, kernel in flow.kernels.items():
            for given, share in zip((inputs, moving), shares):
                kernel.add_residual(given, equations.data[name], share)
        expected = (shares[1] - shares[0])[:, 0] * equations.scale / 1e-6
        found = (dense(Operator(equations, state, 0, 1)) @ change.ravel()).reshape(expected.shape)
        inside = flow.constraints.row < 0
        assert found[inside] == pytest.approx(expected[inside], abs=1e-6 * np.abs(expected).max())
