"""The monitors' traced derivatives, against central differences along a random change."""

from contextlib import closing

import meshing
import numpy as np
import pytest
from flows import equations_of
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, force, mode, point

from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.job.problem import problem_of
from hpcsolver.job.reading import build_job
from hpcsolver.monitors.columns import Monitors
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.monitors.gradients import Gradients
from hpcsolver.settings.functions import FUNCTIONS
from hpcsolver.tape import Traced, derivatives

SHIFT = {"model": "exponential", "coefficient": 0.05, "reference_temperature": 300}
COOLED = {"heat_transfer": 2, "ambient_temperature": 280}
EXTRUDATE = {
    "age": {},
    "fluid": fluid(mode("giesekus", alpha=0.2), density=1, shift=SHIFT),
    "heat": {"conductivity": 2, "specific_heat": 3},
    "boundary": {
        "left": {"type": "inflow", "velocity": [1, 0], "temperature": 310},
        "right": OUTFLOW,
        "bottom": WALL | {"temperature": 295},
        "top": {"type": "free-surface"} | COOLED,
    },
}
SWIRL = {
    "mesh": {"file": "unused.msh", "axisymmetric": True, "swirl": True},
    "fluid": fluid(mode("fene-p", max_extension_squared=10)),
    "boundary": {"left": WALL, "right": WALL, "bottom": SYMMETRY, "top": WALL},
}


def of(kind, expression, *boundary):
    return {"type": kind, "expression": expression, "boundary": [*boundary]}


MONITORS = {
    "drag": force("bottom", scale=3),
    "pull": force("top", method="traction"),
    "torque": {"type": "torque", "boundary": "left", "component": "z"},
    "stress": point("T_xx", 0.4, 0.7),
    "log": point("Psi1_xx", 0.4, 0.7),
    "derived": of("integral", "shear_rate * principal_stress_difference + p * u_x"),
    "wall": of("integral", "wall_shear_stress * n_y + x * p", "top"),
    "peak": of("maximum", "T_xy + y"),
    "least": of("minimum", "shear_rate", "top"),
    "region": of("integral", "(u_x + y > 0.6) * p"),
    "turning": of("integral", "flow_type * x + vorticity * y + stream_function"),
    "mean": of("mean", "p * u_x"),
    "share": {"type": "flow-rate", "boundary": "right", "where": "y < 0.8"},
    "reach": of("maximum", "(x + y) * (u_x + y < 0.6)"),
}
HEAT = {name: of("integral", "heat_flux * (1 + x)", name) for name in ("top", "bottom")}
CUP = {"cup": of("mean", "T_xx + y", "right") | {"weight": "flow", "where": "y < 0.8"}}
CUP["age"] = of("mean", "age * x")


@pytest.mark.parametrize(("tables", "more"), [(EXTRUDATE, HEAT | CUP), (SWIRL, {})])
def test_every_kind_of_monitor(comm, tables, more):
    job = build_job({"mesh": {"file": "unused.msh"}, "monitor": MONITORS | more} | tables)
    inflows = [name for name, b in job.boundary.items() if b.on_mesh().needs_surface]
    part = meshing.rectangle(3, 3).part(comm, axisymmetric=job.mesh.axisymmetric, inflows=inflows)
    with closing(Flow(problem_of(job), part, comm)) as flow:
        equations, gauge = (
            equations_of(flow),
            Gauge(flow, Monitors(flow.problem, job.monitor, part, comm)),
        )
        x, y = nodal.by_site(flow, part.points).T[..., None, None]
        k = np.arange(1, flow.layout.width + 1)
        state, change = 0.2 * np.sin(k * x + 2 * y + k), np.cos(k * y + 2 * x - k)
        state[..., flow.layout.displacement] *= 0.1
        gradients = Gradients(gauge, equations, state)
        ahead, behind = (gauge.measure(equations, state + s * change)[1] for s in (1e-6, -1e-6))
        for name in job.monitor:
            found = comm.allreduce(np.vdot(gradients(name)[0], change))
            # The edge of a region is made of short, straight pieces. A difference of two ages
            # has the rounding of their linear solves.
            close = {"region": 1e-3, "age": 1e-5}.get(name, 1e-6)
            assert found == pytest.approx((ahead[name] - behind[name]) / 2e-6, rel=close), name


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_of_an_expression(name):
    evaluate, count = FUNCTIONS[name]
    given = np.array([0.7, 0.3, 0.4][: count or 2]) + (name == "acosh")
    start = Traced(given)
    steps = 1e-6 * np.eye(len(given))
    exact = [(evaluate(*given + step) - evaluate(*given - step)) / 2e-6 for step in steps]
    assert derivatives(evaluate(*start), start, bool)["start"] == pytest.approx(exact, abs=1e-8)
