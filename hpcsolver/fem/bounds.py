"""How far a solution lies outside the bounds of its temperature. Every function is collective.

The term `keeping_bounds`, of physics/heat.py, holds it within them as strictly as it is told to.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import SOLIDS, Flow
from hpcsolver.fem.jumps import bernstein
from hpcsolver.fem.operator import Operator
from hpcsolver.physics.fields import TEMPERATURE
from hpcsolver.physics.fluid import UNBOUNDED, Heat, heat_of

ENOUGH = 1e-3  # of the spread: an overshoot that is left alone
IN_TIME = 5e-3  # the same for a slab, of which there are many
HEATED = 0.05  # of the spread: once dissipation has added more, a slab seeks no upper bound
SAFETY = 1.5  # on the rise by dissipation, whose peak may lie between the nodes

Correction = Callable[[Operator, Floats], Floats | None]  # that removes a residual, if it is found


def extremes(flow: Flow, heat: Heat, state: Floats) -> tuple[float, float]:
    """Return the lowest and the highest temperature, at the nodes and between. Collective."""
    part, column = flow.part, flow.layout.where[TEMPERATURE]
    at_nodes = flow.halo.with_ghosts(state[:, -1, column])[flow.geometry.sites, 0]
    found = at_nodes @ part.element.values(simplex(part.dim, 2 * part.order).nodes).T
    lows, highs = zip(*flow.comm.allgather((found.min(), found.max())), strict=True)
    return heat.base + min(lows), heat.base + max(highs)


def overshoot(flow: Flow, heat: Heat, state: Floats) -> float:
    """Return the most by which the temperature passes a bound, over its range. Collective."""
    low, high = extremes(flow, heat, state)
    return float(max(heat.coldest - low, high - heat.hottest, 0) / max(heat.spread, high - low))


def is_beyond(equations: Equations, state: Floats) -> bool:
    """Say whether a state passes the bounds of its equations by more than is left alone."""
    heat, enough = equations.fluid.heat, IN_TIME if equations.step_rate else ENOUGH
    return heat is not None and overshoot(equations.flow, heat, state) > enough + heat.margin


def widened(equations: Equations, state: Floats, correction: Correction) -> Equations:
    """Return the equations with the bounds that hold for the flow of one of their solutions."""
    if (heat := equations.fluid.heat) and equations.step_rate:
        equations = _for_slab(equations, heat)
    if heat and _dissipates(equations) and is_beyond(equations, state):
        equations = _with_dissipation(equations, state, correction)
    return _with_room_for_boundaries(equations) if is_beyond(equations, state) else equations


def with_bounds(equations: Equations, **changes: Any) -> Equations:
    """Return the equations with other numbers for their Heat, which only the cells read."""
    regime, kernels = equations.regime.with_heat(**changes), equations.flow.kernels
    data = {
        name: data._replace(constants=kernels[name].constants(regime.fluid, equations.step_rate))
        for name, data in equations.data.items()
        if name in (None, SOLIDS)
    }
    return replace(equations, regime=regime, data=equations.data | data)


def _dissipates(equations: Equations) -> bool:
    return any(heat_of(material).dissipation for material in equations.fluid.parts)


def _for_slab(equations: Equations, heat: Heat) -> Equations:
    """Widen the bounds to the slab's own boundary values, and to the fluid that it starts from."""
    flow, column = equations.flow, equations.flow.layout.where[TEMPERATURE]
    assert equations.before is not None
    low, high = extremes(flow, heat, equations.before[: flow.halo.owned, None])
    given, allowed = equations.given[..., column], IN_TIME * heat.spread
    coldest = min(heat.coldest, low + allowed, heat.base - flow.largest(given.clip(max=0)))
    hottest = max(heat.hottest, high - allowed, heat.base + flow.largest(given.clip(min=0)))
    if _dissipates(equations) and high > heat.hottest + HEATED * heat.spread:
        hottest = UNBOUNDED
    return with_bounds(equations, coldest=coldest, hottest=hottest)


def _with_room_for_boundaries(equations: Equations) -> Equations:
    """Leave a margin for the control values of a given profile, which pass its peak.

    They cannot yield, so the term would make heat beside them, and the more the stricter it is.
    """
    flow, heat = equations.flow, heat_of(equations.fluid)
    given = flow.constraints.held_temperatures(equations.given, equations.projectors)
    controls = heat.base + given @ np.linalg.inv(bernstein(flow.part.order)).T
    beyond = flow.largest(controls - controls.clip(heat.coldest, heat.hottest))
    return with_bounds(equations, margin=heat.margin + beyond / heat.spread)


def _with_dissipation(equations: Equations, state: Floats, correction: Correction) -> Equations:
    """Widen the bounds by what the dissipation adds. A polymer that recoils may also cool."""
    flow, heat = equations.flow, heat_of(equations.fluid)
    rise = fall = UNBOUNDED
    heating = equations.residual(state) - with_bounds(equations, heating=0.0).residual(state)
    # The flow and its dissipation stay as they are, so the temperature's equation is linear.
    frozen = Operator(with_bounds(equations, heating=0.0, coupling=0.0), state)
    if (change := correction(frozen, heating)) is not None:
        added = SAFETY * change[..., flow.layout.where[TEMPERATURE]]
        rise, fall = flow.largest(added.clip(min=0)), flow.largest(added.clip(max=0))
    fall *= bool(equations.fluid.modes)
    return with_bounds(equations, coldest=heat.coldest - fall, hottest=heat.hottest + rise)
