"""Chooses how strictly `keeping_bounds`, of physics/heat.py, holds the temperature. Collective.

That term switches on at the bounds, and Newton's method finds the places where it does only a few
cells at a time. So a flow is first solved without it, and each solution that is to be kept then
gets as much of it as it needs. One whose layers the mesh resolves needs none.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.bounds import extremes, overshoot
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.jumps import bernstein
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.solver import Diverged
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.physics.fields import TEMPERATURE
from hpcsolver.physics.fluid import UNBOUNDED, Heat

ENOUGH = 1e-3  # of the spread: an overshoot that is left alone
IN_TIME = 5e-3  # the same for a slab, of which there are many
FACTOR = 4.0  # from one strictness to the next, which about halves the overshoot
STRICTEST = 1024
NEARLY = 1e-3  # the error allowed on the way
MOST_FAILURES = 4
HEATED = 0.05  # of the spread: once dissipation has added more, a slab seeks no upper bound
SAFETY = 1.5  # on the rise by dissipation, whose peak may lie between the nodes


def bounded(newton: Newton, equations: Equations, state: Floats) -> tuple[Equations, Floats]:
    """Return stricter equations and their solution, or else those that were given."""
    enough = IN_TIME if equations.step_rate else ENOUGH

    def is_beyond(equations: Equations, state: Floats) -> bool:
        heat = equations.fluid.heat
        return heat is not None and overshoot(equations.flow, heat, state) > enough + heat.margin

    if (heat := equations.fluid.heat) and equations.step_rate:
        equations = _for_slab(equations, heat)
    if heat and heat.dissipation and is_beyond(equations, state):
        equations = _with_dissipation(newton, equations, state)
    if is_beyond(equations, state):
        equations = _with_room_for_boundaries(equations)
    found, strictness, factor, failures = [(equations, state)], 1 / FACTOR, FACTOR, 0
    while is_beyond(*found[-1]) and strictness < STRICTEST and failures < MOST_FAILURES:
        stricter = _with(equations, strictness=strictness * factor)
        try:
            closer = newton.solve(stricter, [found[-1][1]], NEARLY)
        except Diverged:
            factor, failures = factor**0.5, failures + 1
        else:
            found, strictness = [found[0], *found[1:][-1:], (stricter, closer)], strictness * factor
    for stricter, guess in found[:0:-1]:  # only the one that is kept is solved in full
        with suppress(Diverged):
            return stricter, newton.solve(stricter, [guess])
    return found[0]


def _for_slab(equations: Equations, heat: Heat) -> Equations:
    """Widen the bounds to the slab's own boundary values, and to the fluid that it starts from."""
    flow, column = equations.flow, equations.flow.layout.where[TEMPERATURE]
    assert equations.before is not None
    low, high = extremes(flow, heat, equations.before[: flow.halo.owned, None])
    given, allowed = equations.given[..., column], IN_TIME * heat.spread
    coldest = min(heat.coldest, low + allowed, heat.base - flow.largest(given.clip(max=0)))
    hottest = max(heat.hottest, high - allowed, heat.base + flow.largest(given.clip(min=0)))
    if heat.dissipation and high > heat.hottest + HEATED * heat.spread:
        hottest = UNBOUNDED
    return _with(equations, coldest=coldest, hottest=hottest)


def _with_room_for_boundaries(equations: Equations) -> Equations:
    """Leave a margin for the control values of a given profile, which pass its peak.

    They cannot yield, so the term would make heat beside them, and the more the stricter it is.
    """
    flow, heat = equations.flow, equations.fluid.heat
    assert heat is not None
    given = flow.constraints.held_temperatures(equations.given, equations.projectors)
    controls = heat.base + given @ np.linalg.inv(bernstein(flow.part.order)).T
    beyond = flow.largest(controls - controls.clip(heat.coldest, heat.hottest))
    return _with(equations, margin=heat.margin + beyond / heat.spread)


def _with_dissipation(newton: Newton, equations: Equations, state: Floats) -> Equations:
    """Widen the bounds by what the dissipation adds. A polymer that recoils may also cool."""
    flow, heat, scaled = equations.flow, equations.fluid.heat, newton.scaled(equations)
    assert heat is not None
    rise = fall = UNBOUNDED
    with suppress(Diverged):
        unheated = _with(scaled, heating=0.0).residual(state)
        # The flow and its dissipation stay as they are, so the temperature's equation is linear.
        frozen = Operator(_with(scaled, heating=0.0, coupling=0.0), state)
        change = scaled.unscaled(
            newton.linear.solve(frozen, unheated - scaled.residual(state), 1e-3)
        )
        added = SAFETY * change[..., flow.layout.where[TEMPERATURE]]
        rise, fall = flow.largest(added.clip(min=0)), flow.largest(added.clip(max=0))
    fall *= bool(equations.fluid.modes)
    return _with(equations, coldest=heat.coldest - fall, hottest=heat.hottest + rise)


def _with(equations: Equations, **changes: Any) -> Equations:
    """Return the equations with other numbers for their Heat, which only the cells read."""
    regime, cells = equations.regime.with_heat(**changes), equations.flow.kernels[None]
    data = equations.data[None]._replace(
        constants=cells.constants(regime.fluid, equations.step_rate)
    )
    return replace(equations, regime=regime, data=equations.data | {None: data})
