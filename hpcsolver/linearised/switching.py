"""From a steady flow to the one that a growing mode leads to. Collective.

Newton's method would fall back on the flow that it came from. Steps in time do not. They are steps
of the implicit Euler method, each with one Newton iteration and so long that the mode doubles.
"""

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.solver import Diverged
from hpcsolver.linearised.modes import Mode
from hpcsolver.nonlinear.newton import Newton

NUDGE = 0.01  # of the fields
LONGEST = 0.15  # change of the fields in one step
SETTLING = 0.03  # a step, relative to the whole way, from which Newton's method can finish
MOST_STEPS = 150


def switched(newton: Newton, equations: Equations, start: Floats, mode: Mode) -> Floats:
    """Return the other steady flow, or raise Diverged."""
    flow, shape = newton.flow, mode.shape.real
    if flow.is_standing:
        raise Diverged("no inflow feeds the free surface. Start a transient run from the mode")
    state = start + shape * (NUDGE / equations.relative_size(shape, start))
    rate = slowest = 2 * mode.value.real  # 1 / Δt
    for _ in range(MOST_STEPS):
        residual = equations.residual(state)
        if newton.norm(residual) == np.inf:
            break
        step = newton.correction(Operator(equations, state, mass=rate), residual, 1e-4)
        newton.record(size := equations.relative_size(step, state), newton.linear.iterations)
        if size > 2 * LONGEST:
            rate *= 4
            continue
        state = state + flow.layout.limited(step)
        way = equations.relative_size(state - start, state)
        if size * rate < SETTLING * way * slowest:
            state = newton.solve(equations, [state])
            if equations.relative_size(state - start, state) > way / 10:
                return state
            break
        rate = max(slowest, rate * max(0.5, size / LONGEST))
    raise Diverged("the disturbed flow did not settle on another steady one")
