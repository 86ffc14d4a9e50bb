"""The base, the spread and the bounds of the temperature, from those that a job names. Collective.

With no source of heat, the fluid is nowhere colder or hotter than those. This is the maximum
principle. A source lifts the upper bound, and a sink the lower one.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import chain, product

from hpcsolver.errors import InputError, NotFiniteError
from hpcsolver.fem.flow import Flow
from hpcsolver.physics.fluid import UNBOUNDED, Fluid, Heat
from hpcsolver.physics.laws import Shift
from hpcsolver.runtime.parallel import together
from hpcsolver.settings.expressions import Values

LEAST_SPREAD = 0.01  # of the temperature: a few kelvin, by which dissipation starts to matter


def fluid_with_temperatures(flow: Flow, values: Values, flow_time: float = 1.0) -> Fluid:
    """Return the fluid, with a base and a spread from the temperatures that the job names."""
    problem, fluid = flow.problem, flow.problem.fluid(values, flow_time)
    if (heat := fluid.heat) is None:
        return fluid
    named = [
        (f, flow.part.contacts[n].points, key == "ambient_temperature")
        for n, b in problem.boundaries.items()
        for key, f in b.temperatures.items()
    ]
    if problem.initial_temperature:
        named.append((problem.initial_temperature, flow.part.points, False))
    found: list[tuple[bool, float]] = []
    with together(flow.comm):
        for (formula, points, is_ambient), t in product(named, problem.sample_times):
            with suppress(NotFiniteError):  # the run says so when it gets there
                given = formula.at(values, points, t)
                for temperature in (given.min(), given.max()) if len(given) else ():
                    if fault := _too_cold(heat.shift, temperature, is_ambient):
                        raise InputError(f"{formula.key}: {fault}.")
                    found.append((is_ambient, temperature))
    found = [*chain(*flow.comm.allgather(found))] or [(False, heat.base)]
    low, high = min(t for _, t in found), max(t for _, t in found)
    spread = max(high - low, LEAST_SPREAD * abs(high)) or 1.0
    # The fluid need come nowhere near the temperature of the air, unless it is given no other.
    own = [t for is_ambient, t in found if not is_ambient]
    own = own or [t for _, t in found if not _too_cold(heat.shift, t)] or [heat.base]
    heat = replace(heat, base=(min(own) + max(own)) / 2, spread=spread)
    return replace(fluid, heat=_with_bounds(flow, values, heat, low, high))


def _too_cold(shift: Shift | None, temperature: float, is_ambient: bool = False) -> str:
    """Say why the fluid, or the air round it, cannot have a temperature, if it cannot."""
    try:
        if shift and not (is_ambient and shift.allows_ambient(temperature)):
            shift.check_temperature(temperature)
    except ValueError as error:
        return str(error)
    return ""


def _with_bounds(flow: Flow, values: Values, heat: Heat, low: float, high: float) -> Heat:
    """Return it with the range of the named temperatures as its bounds, if walls allow.

    What the dissipation adds is known only with the flow, and bounds.py sees to it.
    """
    heats = cools = False
    with together(flow.comm):
        for name, wall in flow.problem.boundaries.items():
            unforeseen = wall.given_flux or wall.temperatures.get("ambient_temperature")
            if unforeseen and "t" in unforeseen.names:  # a pulse may lie between any two samples
                heats = cools = True
            elif wall.given_flux:
                flux = wall.given_flux.at(values, flow.part.contacts[name].points, 0.0)
                heats, cools = heats or (flux > 0).any(), cools or (flux < 0).any()
    heats, cools = map(any, zip(*flow.comm.allgather((heats, cools)), strict=True))
    return replace(heat, coldest=-UNBOUNDED if cools else low, hottest=UNBOUNDED if heats else high)
