"""Pseudo-time steps (Kelley and Keyes 1998), for a steady flow that Newton's method cannot reach.

Each step is one Newton step of an implicit step in time. Short steps follow the flow as it would
settle, which takes it past a turning point and away from an unstable state. Once the changes have
died down, Newton's method can finish. Every function is collective.
"""

from collections.abc import Iterator

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.shear import local_rates
from hpcsolver.nonlinear.newton import Failure, Newton, Solution

LONG = 150.0  # times the first step: one so long is Newton's own
NUDGE = 0.01  # of the fields, in the direction of a growing mode
SETTLING = 0.03  # a step, relative to the whole way, from which Newton's method can finish
MOST_REJECTIONS = 3


def settle(
    newton: Newton, equations: Equations, start: Floats, tolerance: float | None
) -> Solution | Failure:
    """Return the steady solution on which a state settles."""
    for state, _, length in _steps(newton, equations, start, growth=0.0):
        if length > LONG:
            return newton.solve(equations, [state], tolerance)
    return Failure("steps in pseudo-time did not settle")


def switched(newton: Newton, start: Solution, shape: Floats, growth: float) -> Solution | Failure:
    """Return the other steady flow to which a mode leads that grows at some rate."""
    equations, steady = start.equations, start.state

    def way(state: Floats) -> float:
        return equations.relative_size(state - steady, state)

    nudged = steady + shape * (NUDGE / equations.relative_size(shape, steady))
    for state, speed, _ in _steps(newton, equations, nudged, growth):
        if speed < SETTLING * way(state):
            found = newton.solve(equations, [state])
            if not found or way(found.state) > way(state) / 10:
                return found
            break
    return Failure("the disturbed flow did not settle on another steady one")


def _steps(
    newton: Newton, equations: Equations, state: Floats, growth: float
) -> Iterator[tuple[Floats, float, float]]:
    """Yield each state, its relative change in a unit of time, and the length of the next step.

    If a mode is to grow, the steps are true ones, and at most a unit long, in which it doubles.
    Otherwise each node keeps its own clock, whose unit is twice the time in which it deforms.
    """
    aim, tolerance, longest, count = (0.15, 1e-4, 1.0, 150) if growth else (0.25, 0.01, np.inf, 30)
    flow, length, rejections, residual = newton.flow, 1.0, 0, equations.residual(state)
    for _ in range(count):
        krylov_before = newton.linear.iterations
        rates = None if growth else local_rates(flow, state) / (2 * length)
        operator = Operator(equations, state, mass=2 * growth / length, step_rates=rates)
        if isinstance(step := newton.correction(operator, residual, tolerance), Failure):
            return
        newton.record(change := equations.relative_size(step, state + step), krylov_before)
        trial = state + flow.layout.limited(step)
        left = equations.residual(trial)
        if flow.norm(left) == np.inf or change > 4 * aim:
            length, rejections = length / 4, rejections + 1
            if rejections == MOST_REJECTIONS:
                return
            continue
        state, residual, speed = trial, left, change / length
        length = min(length * float(np.clip(aim / change, 0.5, 3)), longest)
        yield state, speed, length
