"""Pseudo-time steps (Kelley and Keyes 1998), for a steady flow that Newton's method cannot reach.

Each step is one Newton step of an implicit step in time, in which every node keeps its own clock.
Short steps follow the flow as it would settle, which takes it past a turning point and away from
an unstable state. They grow as the changes die down, until Newton's method can finish.
"""

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.shear import local_rates
from hpcsolver.linear.solver import Diverged
from hpcsolver.nonlinear.newton import Newton

FIRST = 2.0  # the first step, in units of the time in which the flow deforms at each node
LONG = 300.0  # a step so long that it is Newton's own
CHANGE = 0.25  # the relative change of the fields at which a step keeps its length
MOST_STEPS, MOST_REJECTIONS = 30, 3


def settle(newton: Newton, equations: Equations, state: Floats, tolerance: float | None) -> Floats:
    """Return the steady solution on which a state settles, or raise Diverged."""
    flow, linear, duration = newton.flow, newton.linear, FIRST
    residual, rejections = equations.residual(state), 0
    for _ in range(MOST_STEPS):
        krylov_before = linear.iterations
        operator = Operator(equations, state, step_rates=local_rates(flow, state) / duration)
        step = newton.correction(operator, residual, 0.01)
        change = equations.relative_size(step, state + step)
        newton.record(change, krylov_before)
        trial = state + flow.layout.limited(step)
        left = equations.residual(trial)
        if newton.norm(left) == np.inf or change > 4 * CHANGE:
            duration, rejections = duration / 4, rejections + 1
            if rejections == MOST_REJECTIONS:
                break
            continue
        state, residual = trial, left
        duration *= float(np.clip(CHANGE / change, 0.5, 3))
        if duration > LONG:
            return newton.solve(equations, [state], tolerance)
    raise Diverged("steps in pseudo-time did not settle")
