"""Pseudo-time steps (Kelley and Keyes 1998), for a steady flow that Newton's method cannot reach.

Each step is one Newton step of an implicit step in time. Short steps follow the flow as it would
settle, which takes it past a turning point and away from an unstable state. Once the changes have
died down, Newton's method can finish. Every function is collective.
"""

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.shear import local_rates
from hpcsolver.nonlinear.newton import Failure, Newton, Solution

FAST = 20  # a Weissenberg number
FIRST, SHORTEST, LONG = 3.0, 1e-4, 150.0  # lengths of a step. One so long is Newton's own
STRETCH = 1.8  # by which a step aims to change Ψ in any cell, as a root mean square
SHARE = 0.25  # and any other field, of its size
OVERSHOOT = 2.5  # of that aim, beyond which the step is taken again
PATIENCE, MOST_STEPS = 35, 150  # with no step longer than all before it, and in all
WARINESS, MOST_WARY = 1.2, 3.0  # factors by which each such step lowers the aim, and all of them
CALMING = 1.1  # by which each other step raises the aim again
AT_A_STALL = 1.5  # and by which it is lowered where a branch has failed already
LOOSELY = 0.1  # the linear tolerance of a step
NUDGE = 0.01  # of the fields, in the direction of a growing mode
SETTLING = 0.03  # a step, relative to the whole way, from which Newton's method can finish
MOST_REJECTIONS = 3


def suits(equations: Equations, rate: float) -> bool:
    """Say whether settling beats Newton's method from a rough guess, at a passage's shear rate.

    The steps hold back neither a free surface nor a viscosity's answer to heat or to yielding.
    """
    fluid = equations.fluid
    is_plain = not (equations.flow.moving_mesh or fluid.heat or fluid.has_solid)
    return is_plain and fluid.longest_time * rate > FAST


def settle(
    newton: Newton,
    equations: Equations,
    state: Floats,
    tolerance: float | None,
    least_caution: float = 1.0,
) -> Solution | Failure:
    """Return the steady solution on which a state settles. Caution divides a step's aim.

    Each node keeps its own clock, whose unit is twice the time in which it deforms. All take a
    step of the same length on it: nodes that were held back alone would tear the stress apart.
    """
    flow, state = newton.flow, equations.admissible(state)
    length, longest, waited, caution, residual = FIRST, 0.0, 0, least_caution, None
    for _ in range(MOST_STEPS):
        if residual is None:
            equations = equations.scaled_for(state)
            residual, rates = equations.residual(state), _clocks(equations, state)
        if length < SHORTEST or waited == PATIENCE or flow.norm(residual) == np.inf:
            break
        krylov_before, waited = newton.linear.iterations, waited + 1
        operator = Operator(equations.damped(1 / length), state, step_rates=rates / length)
        if isinstance(step := newton.correction(operator, residual, LOOSELY), Failure):
            length = min(length, FIRST) / 5
            continue
        sizes = equations.magnitudes(state + step)
        newton.record(flow.largest(step / sizes), krylov_before)
        if (excess := caution * _over_aim(equations, step, sizes)) > OVERSHOOT:
            caution = min(caution * WARINESS, MOST_WARY)
            length = min(length, 10 * FIRST) / min(excess, 5)
            continue
        state, residual = state + flow.layout.limited(step), None
        caution = max(caution / CALMING, least_caution)
        if length > LONG and excess < 0.25:
            if found := newton.solve(equations, [state], tolerance):
                return found
            length, caution = FIRST, MOST_WARY
        if length > longest:
            longest, waited = length, 0
        length *= min(1 / excess, np.sqrt(5 / excess))
    newton.effort.failures += 1
    newton.linear.discard()
    return Failure("steps in pseudo-time did not settle")


def _clocks(equations: Equations, state: Floats) -> Floats:
    """Return one over each site's unit of time. Where walls hold a cell, it is the next's."""
    flow, longest = equations.flow, equations.regime.typical_fluid.longest_time
    rates = local_rates(flow, state)
    of_cells = flow.halo.with_ghosts(rates)[flow.geometry.sites].mean(axis=1)
    around = nodal.mean_round_sites(flow, of_cells[:, None, None])[:, 0]
    return np.asarray(np.hypot(np.maximum(rates, around), 1 / (longest or np.inf)) / 2)


def _over_aim(equations: Equations, step: Floats, sizes: Floats) -> float:
    """Return a step over the change that it aims at. The pressure follows the rest at once."""
    flow, layout = equations.flow, equations.flow.layout
    shares, worst = step * layout.for_modes(0) / (SHARE * sizes), 1e-6
    shares[..., layout.pressures] = 0
    for mode in layout.modes:
        squares = flow.halo.with_ghosts(np.sum(step[:, 0, layout.where[mode]] ** 2, axis=1))
        in_cells = np.sqrt(squares[flow.geometry.sites].mean(axis=1))
        worst = max(worst, flow.largest(in_cells) / STRETCH)
    return max(worst, flow.largest(shares))


def switched(newton: Newton, start: Solution, shape: Floats, growth: float) -> Solution | Failure:
    """Return the other steady flow to which a mode leads that grows at some rate.

    The steps are true ones, and at most a unit long, in which the mode doubles.
    """
    flow, equations, steady = newton.flow, start.equations, start.state
    aim, length, rejections = 0.15, 1.0, 0

    def way(state: Floats) -> float:
        return equations.relative_size(state - steady, state)

    state = steady + shape * (NUDGE / equations.relative_size(shape, steady))
    residual = equations.residual(state)
    for _ in range(150):
        krylov_before = newton.linear.iterations
        operator = Operator(equations, state, mass=2 * growth / length)
        if isinstance(step := newton.correction(operator, residual, 1e-4), Failure):
            break
        newton.record(change := equations.relative_size(step, state + step), krylov_before)
        trial = state + flow.layout.limited(step)
        left = equations.residual(trial)
        if flow.norm(left) == np.inf or change > 4 * aim:
            length, rejections = length / 4, rejections + 1
            if rejections == MOST_REJECTIONS:
                break
            continue
        state, residual = trial, left
        if change / length < SETTLING * way(state):
            found = newton.solve(equations, [state])
            if not found or way(found.state) > way(state) / 10:
                return found
            break
        length = min(length * float(np.clip(aim / change, 0.5, 3)), 1.0)
    return Failure("the disturbed flow did not settle on another steady one")
