"""The derivatives of the monitors K(U, p) of a steady flow by a parameter p. Collective.

    J dU/dp = -∂R/∂p        dK/dp = ∂K/∂U dU/dp + ∂K/∂p

One solve with the Jacobian J serves every monitor. A parameter may enter anywhere, as in a
developed inflow, so the partial derivatives are differences of R and of K. They need no further
solution, and hence carry no error of Newton's method.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError, NotFiniteError
from hpcsolver.fem.equations import Equations, steady
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.scales import Regime
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.settings.expressions import Values

STEP = 2e-6  # of the parameter: ten times more is too much for a temperature in kelvin
TOLERANCE = 1e-9  # of the linear solve
# Steps, and the weights of a derivative. The one-sided rules are for the end of a valid range.
RULES = ({-1: -0.5, 1: 0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})

Measure = Callable[[Equations, Floats], Floats]


class NoDerivative(Exception):
    """Says why, on all ranks together."""


def derivatives(
    linear: LinearSolver,
    jacobian: Operator,
    values_at: Callable[[float], Values],
    value: float,
    measure: Measure,
) -> Floats:
    """Return those of all monitors by one parameter, given all the values as its function."""
    equations, state = jacobian.equations, jacobian.state
    step = STEP * (abs(value) or 1.0)
    for _ in range(4):
        rule, near = _neighbours(equations, values_at, value, step)
        slope = sum(weight * near[k].residual(state) for k, weight in rule.items())
        change = -equations.unscaled(linear.solve(jacobian, np.asarray(slope), TOLERANCE))
        size = equations.relative_size(change, state)
        # A parameter that is zero has no scale, and one near zero a misleading one.
        if not size or (size < 100 * STEP and (size > STEP / 1000 or value)):
            break
        step *= STEP / size
    moved = [weight * measure(near[k], state + k * change) for k, weight in rule.items()]
    return np.asarray(np.sum(moved, axis=0) / step)


def _neighbours(
    equations: Equations, values_at: Callable[[float], Values], value: float, step: float
) -> tuple[dict[int, float], dict[int, Equations]]:
    for rule in RULES:
        try:
            near = {k: with_values(equations, values_at(value + k * step)) for k in rule}
        except (InputError, NotFiniteError):
            continue
        sizes = np.array(
            [[(m.viscosity, m.relaxation_time) for m in e.fluid.modes] for e in near.values()]
        )
        if (np.ptp(sizes, axis=0) > 0.5 * sizes.max(axis=0)).any():
            raise NoDerivative(
                "a mode's viscosity or relaxation time is 0, where its equation is singular. "
                "Give it a small value instead"
            )
        return rule, near
    raise NoDerivative("the job is not valid on either side of this value")


def with_values(equations: Equations, values: Values) -> Equations:
    """Return the equations for other parameters, with the same smoothing of laws and corners."""
    flow, old = equations.flow, equations.regime
    regime = Regime.of(flow, values)
    if old.typical_rate:
        regime = regime.with_rate(old.typical_rate).with_least_rate(old.fluid.least_rate)
    return replace(
        steady(flow, regime),
        geometry=equations.geometry,
        shear_rates=equations.shear_rates,
        top_speed=equations.top_speed,
    )
