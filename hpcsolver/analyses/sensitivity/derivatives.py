"""The derivatives of the monitors K(U, p) of a steady flow by a parameter p. Collective.

    J dU/dp = -∂R/∂p        dK/dp = ∂K/∂U dU/dp + ∂K/∂p

One solve with the Jacobian J serves every monitor, and J and ∂K/∂U are exact. A parameter may enter
anywhere, as in a developed inflow, so the derivatives by p are differences of R and of K. They need
no further solution, and hence carry no error of Newton's method.

The step is a small part of the parameter. But where the parameter hardly matters, such a step is
lost in rounding. Ever longer ones are then tried, with a solution of its own at each end, and each
monitor takes the step whose derivative agrees best with the next.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError, NotFiniteError
from hpcsolver.fem.equations import Equations, with_values
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.solver import Diverged, LinearSolver
from hpcsolver.settings.expressions import Values

STEP = 2e-6  # of the parameter: ten times more is too much for a temperature in kelvin
FELT = STEP / 1000  # the least change of the flow that leaves six digits above the rounding
ROUNDING = 1e-15  # of a field's size
ACCURATE = 1e-6  # of a derivative
NEGLIGIBLE = 1e-6  # of a monitor, over the larger of the parameter and 1: a derivative as good as 0
SHORTEST, LONGEST = 1e-30, 1e6  # steps; the second is times the parameter, if that is above 1
LONGER, LEAP = 30, 1e4  # from one step to the next, and if nothing has felt the first
CURVED = 1e-3  # a change of the flow beyond which a longer step is seldom of use
SOLVED, MOST_ITERATIONS = 1e-7, 8  # a Newton step that leaves only rounding, and how many to try
TOLERANCE = 1e-9  # of the linear solve
# Steps, and the weights of a derivative. The one-sided rules are for the end of a valid range.
RULES = ({-1: -0.5, 1: 0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})

Measure = Callable[[Equations, Floats], Floats]


class NoDerivative(Exception):
    """Says why, on all ranks together."""


class Derivatives(NamedTuple):
    """Those of all monitors by one parameter."""

    values: Floats
    errors: Floats  # 0 where they are too small to matter


def derivatives(
    linear: LinearSolver,
    jacobian: Operator,
    values_at: Callable[[float], Values],
    value: float,
    measure: Measure,
    slopes: Floats,
) -> Derivatives:
    """Return those by one parameter, given all the values as its function, and each ∂K/∂U."""
    equations, state = jacobian.equations, jacobian.state
    step, found, size = _linearised(linear, jacobian, values_at, value, measure, slopes)
    if size > FELT and ROUNDING / step * max(abs(value), 1) < NEGLIGIBLE:
        return Derivatives(found, 0 * found)
    noise = _rounding(equations, state, measure)
    if size > FELT and not np.any(noise / step > ACCURATE * abs(found)):
        return Derivatives(found, 0 * found)

    def between_solutions(step: float) -> tuple[Floats, float]:
        rule, near = _neighbours(equations, values_at, value, step)
        states = {k: _solved(linear, near[k], state) for k in rule}
        size = max(equations.relative_size(other - state, state) for other in states.values())
        return _difference(rule, [measure(near[k], states[k]) for k in rule], step), size

    if not value and not size:  # nothing says what its scale is
        found, step = 0 * found, SHORTEST
    return _with_longer_steps(between_solutions, found, step, noise, max(abs(value), 1))


def _linearised(
    linear: LinearSolver,
    jacobian: Operator,
    values_at: Callable[[float], Values],
    value: float,
    measure: Measure,
    slopes: Floats,
) -> tuple[float, Floats, float]:
    """Return a short step, the derivatives by it, and by how much it changes the flow."""
    equations, state, step = jacobian.equations, jacobian.state, STEP * (abs(value) or 1.0)
    for tries_left in range(3, -1, -1):
        rule, near = _neighbours(equations, values_at, value, step)
        modes = [[(m.viscosity, m.relaxation_time) for m in e.fluid.modes] for e in near.values()]
        if np.any(np.ptp(modes, axis=0) > 0.5 * np.max(modes, axis=0)):
            return step, 0 * measure(equations, state), 0.0  # J is singular where either is 0
        slope = sum(weight * near[k].residual(state) for k, weight in rule.items())
        change = -equations.unscaled(linear.solve(jacobian, np.asarray(slope), TOLERANCE))
        size = equations.relative_size(change, state)
        if not size or not tries_left or (size < 100 * STEP and (size > FELT or value)):
            break
        step *= STEP / size  # a parameter that is zero has no scale
    by_flow = equations.flow.comm.allreduce(np.tensordot(slopes, change, 3)) / step
    return step, by_flow + _difference(rule, [measure(near[k], state) for k in rule], step), size


def _with_longer_steps(
    difference: Callable[[float], tuple[Floats, float]],
    found: Floats,
    step: float,
    noise: Floats,
    scale: float,
) -> Derivatives:
    """Improve on those found by one step. `difference` also says how far a step moves the flow."""
    best, errors, is_open = found, np.full(len(found), np.inf), np.isfinite(found)
    negligible = NEGLIGIBLE * noise / ROUNDING / scale
    while is_open.any() and step < LONGEST * scale:
        is_felt = np.any(abs(found) * step > 1e3 * noise)
        try:
            longer, size = difference(step * (growth := LONGER if is_felt else LEAP))
        except (NoDerivative, NotFiniteError, Diverged):
            break
        error = abs(longer - found) + noise / step
        is_better = is_open & (error < errors)
        best, errors = np.where(is_better, found, best), np.where(is_better, error, errors)
        is_open &= (error <= 10 * errors) & (errors >= ACCURATE * abs(best))
        if size > CURVED or np.any(abs(longer) * step * growth * ROUNDING > CURVED * noise):
            is_open &= errors > negligible
        found, step = longer, step * growth
    if step == SHORTEST:
        raise NoDerivative("no flow was found for a value close by")
    errors = np.where(np.isfinite(errors), errors, noise / step)
    return Derivatives(best, np.where(errors > negligible, errors, 0.0))


def _difference(rule: dict[int, float], measured: list[Floats], step: float) -> Floats:
    """The first value is taken from all, so that one that does not change gives exactly 0."""
    return np.asarray(np.dot([*rule.values()], np.array(measured) - measured[0]) / step)


def _solved(linear: LinearSolver, equations: Equations, state: Floats) -> Floats:
    """Return the solution to rounding, whatever the job's tolerance is, or raise Diverged."""
    for _ in range(MOST_ITERATIONS):
        found = linear.solve(Operator(equations, state), equations.residual(state), TOLERANCE)
        state = state - equations.unscaled(found)
        if equations.relative_size(equations.unscaled(found), state) < SOLVED:
            return state
    raise Diverged("no flow was found for a value close by")


def _rounding(equations: Equations, state: Floats, measure: Measure) -> Floats:
    """Return about how much each monitor is off by rounding, even one whose value is 0."""
    plain, nudge = measure(equations, state), 1e-8
    nudged = measure(equations, state + nudge * equations.magnitudes(state))
    return np.asarray(ROUNDING * (abs(plain) + abs(nudged - plain) / nudge))


def _neighbours(
    equations: Equations, values_at: Callable[[float], Values], value: float, step: float
) -> tuple[dict[int, float], dict[int, Equations]]:
    for rule in RULES:
        try:
            return rule, {k: with_values(equations, values_at(value + k * step)) for k in rule}
        except (InputError, NotFiniteError):
            continue
    raise NoDerivative("the job is not valid on either side of this value")
