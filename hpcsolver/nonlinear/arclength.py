"""Pseudo-arclength continuation (Keller 1977), for where the parameter turns back.

The parameter becomes an unknown, and each solution is sought on the plane that cuts the secant
through the last two at right angles, a given distance further on.
"""

from collections.abc import Iterator

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.operator import Operator
from hpcsolver.nonlinear.continuation import EASY, Branch, Point, extrapolate
from hpcsolver.nonlinear.newton import Failure, Solution

MOST_STEPS = 60
MOST_FAILURES = 8


def round_turning_points(branch: Branch, target: float) -> Iterator[tuple[float, Solution]]:
    """Yield solutions along the branch. If it heads on beyond where it was, it is restarted."""
    stuck, forward = branch.value, np.sign(target - branch.value)
    last_two, length, failures = branch.known[-2:], 1.0, 0
    for _ in range(MOST_STEPS):
        if not (found := _correct(branch, last_two, length, target)):
            branch.newton.linear.discard()
            length, failures = length / 2, failures + 1
            if failures == MOST_FAILURES:
                return
            continue
        value, solution = found
        progress = (value - last_two[1][0]) * forward
        last_two = [last_two[1], (value, solution.state)]
        length = 2.0 if len(solution.errors) <= EASY else 1.0
        yield found
        if progress > 0 and (value - stuck) * forward > 0.1 * abs(target - stuck):
            branch.restart(last_two, 2 * progress / max(abs(value), progress), solution)
            return


def _correct(
    branch: Branch, last_two: list[Point], length: float, target: float
) -> tuple[float, Solution] | None:
    """Return the solution that lies `length` times the last secant further on, if it is found."""
    newton, flow, linear = branch.newton, branch.newton.flow, branch.newton.linear
    (value_before, state_before), (value, state) = last_two
    low, high = sorted((branch.origin, target))
    secant = state - state_before
    across = secant / branch.equations(value).magnitudes(state) ** 2 / flow.part.total_sites
    across_value = (value - value_before) / (high - low) ** 2

    def distance(change: Floats) -> float:
        return float(flow.comm.allreduce(np.vdot(across, change)))

    state = extrapolate([(-1.0, state_before), (0.0, state)], length)
    value += length * (value - value_before)
    errors = [np.inf]
    while len(errors) <= newton.settings.max_newton_iterations and low <= value <= high:
        sensitivity = branch.sensitivity(value, state, low if 2 * value > low + high else high)
        equations = branch.equations(value)
        residual, krylov_before = equations.residual(state), linear.iterations
        if flow.norm(residual) == np.inf:
            break
        jacobian = Operator(equations, state)
        fixed, moving = (newton.correction(jacobian, r, 1e-5) for r in (residual, sensitivity))
        if isinstance(fixed, Failure) or isinstance(moving, Failure):
            break
        change = -distance(fixed) / (distance(moving) + across_value)
        step = fixed + change * moving
        state, value = state + step, value + change
        errors.append(max(equations.relative_size(step, state), abs(change) / (high - low)))
        newton.record(errors[-1], krylov_before)
        # It is only a stepping stone: the target is solved to the tolerance.
        if errors[-1] <= np.sqrt(newton.settings.tolerance) / 10 and low <= value <= high:
            return value, Solution(branch.equations(value), state, errors[1:])
        if not errors[-1] < errors[-2]:
            break
    return None
