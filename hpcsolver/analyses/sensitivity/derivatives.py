"""The derivatives of the monitors K(U, p) of a steady flow by a parameter p. Collective.

    J dU/dp = -∂R/∂p        dK/dp = ∂K/∂U dU/dp + ∂K/∂p

One solve with the Jacobian J serves every monitor. Or one *adjoint* solve, Jᵀ λ = ∂K/∂U, serves
every parameter, with dK/dp = ∂K/∂p - λ·∂R/∂p. J and ∂K/∂U are exact. A parameter may enter
anywhere, as in a developed inflow or the places of the nodes, so the derivatives by p are
differences of R and of K. They need no further solution, and carry no error of Newton's method.

The step is a small part of the parameter. But where the parameter hardly matters, such a step is
lost in rounding. Ever longer ones are then tried, with a solution of its own at each end, and each
monitor takes the step whose derivative agrees best with the next.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError, NotFiniteError
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.solver import Diverged, LinearSolver
from hpcsolver.monitors.gradients import Gradients
from hpcsolver.transfer.reshaped import Case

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


class NoDerivative(Exception):
    """Says why, on all ranks together."""


class Derivatives(NamedTuple):
    """Those of all monitors by one parameter."""

    values: Floats
    errors: Floats  # 0 where they are too small to matter


class Differentiator:
    """Differentiates some monitors of one solution, by one parameter after another.

    `adjoint` says which way to solve. The linear solves stop at `tolerance`.
    """

    def __init__(
        self,
        linear: LinearSolver,
        case: Case,
        state: Floats,
        monitors: Sequence[str],
        adjoint: bool,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._linear, self._case, self._state, self._monitors = linear, case, state, monitors
        self._jacobian, self._tolerance = Operator(case.equations, state), tolerance
        gradients = Gradients(case.gauge, case.equations, state)
        self._slopes, self._is_adjoint = np.array([gradients(n)[0] for n in monitors]), adjoint

    def __call__(self, case_at: Callable[[float], Case], value: float) -> Derivatives:
        """Return those by one parameter, given the case as its function."""
        equations, state = self._case.equations, self._state
        step, found, size = self._linearised(case_at, value)
        if size > FELT and ROUNDING / step * max(abs(value), 1) < NEGLIGIBLE:
            return Derivatives(found, 0 * found)
        if size > FELT and not np.any(self._noise / step > ACCURATE * abs(found)):
            return Derivatives(found, 0 * found)

        def between_solutions(step: float) -> tuple[Floats, float]:
            rule, near = _neighbours(case_at, value, step)
            states = {k: _solved(self._linear, near[k].equations, state) for k in rule}
            size = max(equations.relative_size(other - state, state) for other in states.values())
            return _difference(rule, [self._row(near[k], states[k]) for k in rule], step), size

        if not value and not size:  # nothing says what its scale is
            found, step = 0 * found, SHORTEST
        return _with_longer_steps(between_solutions, found, step, self._noise, max(abs(value), 1))

    def _linearised(
        self, case_at: Callable[[float], Case], value: float
    ) -> tuple[float, Floats, float]:
        """Return a short step, the derivatives by it, and by how much it changes the flow."""
        state, step = self._state, STEP * (abs(value) or 1.0)
        for tries_left in range(3, -1, -1):
            rule, near = _neighbours(case_at, value, step)
            fluids = [case.equations.fluid for case in near.values()]
            modes = [[(m.viscosity, m.relaxation_time) for m in f.modes] for f in fluids]
            if np.any(np.ptp(modes, axis=0) > 0.5 * np.max(modes, axis=0)):
                return step, np.zeros(len(self._slopes)), 0.0  # J is singular where either is 0
            slope = sum(weight * near[k].equations.residual(state) for k, weight in rule.items())
            by_flow, size = self._response(np.asarray(slope))
            if not size or not tries_left or (size < 100 * STEP and (size > FELT or value)):
                break
            step *= STEP / size  # a parameter that is zero has no scale
        direct = _difference(rule, [self._row(near[k], state) for k in rule], step)
        return step, by_flow / step + direct, size

    def _response(self, residual: Floats) -> tuple[Floats, float]:
        """Return how the flow that removes a residual changes the monitors, and itself."""
        equations, state = self._case.equations, self._state
        if self._is_adjoint:  # the flow's change is known only by the Jacobian's diagonal
            changes = -equations.flow.comm.allreduce(np.tensordot(self._adjoints, residual, 3))
            return changes, equations.relative_size(equations.unscaled(residual), state)
        change = -equations.unscaled(self._linear.solve(self._jacobian, residual, self._tolerance))
        changes = equations.flow.comm.allreduce(np.tensordot(self._slopes, change, 3))
        return changes, equations.relative_size(change, state)

    @cached_property
    def _adjoints(self) -> Floats:
        """Each monitor's λ. One that has no value has no derivative."""
        equations, solve = self._case.equations, self._linear.solve_transposed
        return np.array(
            [
                solve(self._jacobian, equations.unscaled(slope), self._tolerance)
                if equations.flow.norm(slope) < np.inf
                else slope * np.nan
                for slope in self._slopes
            ]
        )

    @cached_property
    def _noise(self) -> Floats:
        """About how much each monitor is off by rounding, even one whose value is 0."""
        case, state, nudge = self._case, self._state, 1e-8
        plain = self._row(case, state)
        nudged = self._row(case, state + nudge * case.equations.magnitudes(state))
        return np.asarray(ROUNDING * (abs(plain) + abs(nudged - plain) / nudge))

    def _row(self, case: Case, state: Floats) -> Floats:
        return np.array([*map(case.row(state).get, self._monitors)])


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


def _neighbours(
    case_at: Callable[[float], Case], value: float, step: float
) -> tuple[dict[int, float], dict[int, Case]]:
    for rule in RULES:
        try:
            return rule, {k: case_at(value + k * step) for k in rule}
        except InputError:
            continue
    raise NoDerivative("the job is not valid on either side of this value")
