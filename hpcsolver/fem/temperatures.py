"""The base, the spread and the bounds of the temperature, from those that a job names. Collective.

With no source of heat, the fluid is nowhere colder or hotter than those. This is the maximum
principle. A source lifts the upper bound, and a sink the lower one.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import chain, product

import numpy as np

from hpcsolver.errors import InputError, NotFiniteError
from hpcsolver.fem.flow import Flow
from hpcsolver.physics.fluid import UNBOUNDED, Fluid, Heat, heat_of
from hpcsolver.runtime.parallel import together
from hpcsolver.settings.expressions import Values

LEAST_SPREAD = 0.01  # of the temperature: a few kelvin, by which dissipation starts to matter


def fluid_with_temperatures(flow: Flow, values: Values, flow_time: float = 1.0) -> Fluid:
    """Return the fluid, with a base and a spread from the temperatures that the job names."""
    problem, fluid = flow.problem, flow.problem.fluid(values, flow_time)
    if (heat := fluid.heat) is None:
        return fluid
    wet = set[str]().union(*map(flow.part.boundaries_of, flow.part.domains))
    named = [
        (f, flow.part.contacts[n].points, key == "ambient_temperature", n not in wet)
        for n, b in problem.boundaries.items()
        for key, f in b.temperatures.items()
    ]
    if problem.initial_temperature:
        named.append((problem.initial_temperature, flow.part.points, False, False))
    found: list[tuple[bool, float]] = []
    with together(flow.comm):
        for (formula, points, is_ambient, on_solid), t in product(named, problem.sample_times):
            with suppress(NotFiniteError):  # the run says so when it gets there
                given = formula.at(values, points, t)
                for temperature in (given.min(), given.max()) if len(given) else ():
                    if fault := _too_cold(fluid, temperature, is_ambient or on_solid):
                        raise InputError(f"{formula.key}: {fault}.")
                    found.append((is_ambient or on_solid, temperature))
    found = [*chain(*flow.comm.allgather(found))] or [(False, heat.base)]
    low, high = min(t for _, t in found), max(t for _, t in found)
    spread = max(high - low, LEAST_SPREAD * abs(high)) or 1.0
    # The fluid need come nowhere near that of the air or of a solid, unless it is given no other.
    own = [t for is_ambient, t in found if not is_ambient]
    own = own or [t for _, t in found if not _too_cold(fluid, t)] or [heat.base]
    heat = replace(heat, base=(min(own) + max(own)) / 2, spread=spread)
    heat = _with_bounds(flow, values, heat, low, high)
    return fluid.each(lambda material: _like(material, heat, own, problem.label))


def _like(material: Fluid, heat: Heat, temperatures: list[float], label: str) -> Fluid:
    """Return a material with the base, the spread and the bounds of some Heat."""
    shared = {name: getattr(heat, name) for name in ("base", "spread", "coldest", "hottest")}
    own = heat_of(material)
    for name, law in (("conductivity", own.conductivity_law), ("capacity", own.capacity_law)):
        if law:
            tried = np.linspace(min(temperatures), max(temperatures), 65)
            with np.errstate(all="ignore"):
                found = law(tried)
            if len(wrong := np.flatnonzero(~((found > 0) & (found < np.inf)))):
                raise InputError(
                    f"{label}: a {'specific_heat' if name == 'capacity' else name} is not above 0 "
                    f"at {tried[wrong[0]]:g}, a temperature that the job names. Check its formula."
                )
            shared[name] = float(found[32])
    return replace(material, heat=replace(own, **shared))


def _too_cold(fluid: Fluid, temperature: float, is_ambient: bool = False) -> str:
    """Say why the fluid, or the air round it, cannot have a temperature, if it cannot."""
    try:
        for shift in filter(None, (heat_of(material).shift for material in fluid.parts)):
            if not (is_ambient and shift.allows_ambient(temperature)):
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
            # A pulse may lie between any two samples.
            if unforeseen and unforeseen.names & {"t", *flow.problem.controlled}:
                heats = cools = True
            elif wall.given_flux:
                flux = wall.given_flux.at(values, flow.part.contacts[name].points, 0.0)
                heats, cools = heats or (flux > 0).any(), cools or (flux < 0).any()
    heats, cools = map(any, zip(*flow.comm.allgather((heats, cools)), strict=True))
    return replace(heat, coldest=-UNBOUNDED if cools else low, hottest=UNBOUNDED if heats else high)
