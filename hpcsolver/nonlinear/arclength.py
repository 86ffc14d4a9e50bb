"""Pseudo-arclength continuation (Keller 1977), for where the parameter turns back.

The parameter becomes an unknown, and each solution is sought on the plane that cuts the secant
through the last two at right angles, a given distance further on.
"""

from collections.abc import Iterator

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.solver import Diverged
from hpcsolver.nonlinear.continuation import EASY, Branch, Solution, extrapolate

MOST_STEPS = 60
MOST_FAILURES = 8


def round_turning_points(branch: Branch, target: float) -> Iterator[Solution]:
    """Yield solutions along the branch until it heads on beyond where it was, or raise Diverged."""
    stuck, forward = branch.value, np.sign(target - branch.value)
    last_two, length, failures, cause = branch.known[-2:], 1.0, 0, ""
    for _ in range(MOST_STEPS):
        try:
            solution = _correct(branch, last_two, length, target)
        except Diverged as error:
            branch.newton.linear.discard()
            length, failures, cause = length / 2, failures + 1, str(error)
            if failures == MOST_FAILURES:
                raise
            continue
        progress = (solution[0] - last_two[1][0]) * forward
        last_two, length = [last_two[1], solution], 2.0 if branch.newton.iterations <= EASY else 1.0
        yield solution
        if progress > 0 and (solution[0] - stuck) * forward > 0.1 * abs(target - stuck):
            branch.restart(last_two, 2 * progress / max(abs(solution[0]), progress))
            return
    raise Diverged(cause or f"{MOST_STEPS} steps along the branch did not reach it")


def _correct(branch: Branch, last_two: list[Solution], length: float, target: float) -> Solution:
    """Return the solution that lies `length` times the last secant further on."""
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
    error = np.inf
    for newton.iterations in range(1, newton.settings.max_newton_iterations + 1):  # noqa: B020
        if not low <= value <= high:
            raise Diverged("the branch left the range of the sweep")
        sensitivity = branch.sensitivity(value, state, low if 2 * value > low + high else high)
        equations = branch.equations(value)
        residual, krylov_before = equations.residual(state), linear.iterations
        if newton.norm(residual) == np.inf:
            raise Diverged("the residual is not finite")
        jacobian = Operator(equations, state)
        fixed, moving = (newton.correction(jacobian, r, 1e-5) for r in (residual, sensitivity))
        change = -distance(fixed) / (distance(moving) + across_value)
        step, error_before = fixed + change * moving, error
        state, value = state + step, value + change
        error = max(equations.relative_size(step, state), abs(change) / (high - low))
        newton.record(error, krylov_before)
        if error <= np.sqrt(newton.settings.tolerance) / 10 and low <= value <= high:
            return value, state  # only a stepping stone: the target is solved to the tolerance
        if not error < error_before:
            break
    raise Diverged("Newton's method did not converge along the branch either")
