"""A solution's balance of heat, and whether its temperature can be trusted.

    heat_supplied + heat_conducted + heat_generated = heat_carried + heat_stored

The method conserves heat, so the balance closes on a coarse mesh too. It then spreads a thin layer
over a whole cell, and the wall has to supply what that cell holds. The slope at the wall no longer
agrees with the flux, and `layer_error` is the difference. `inflow_error` is the same for the heat
that the inflows conduct.
"""

from collections.abc import Mapping

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem import nodal
from hpcsolver.fem.bounds import overshoot
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import SOLIDS, Flow
from hpcsolver.monitors.samples import in_cells, integration_rule, on_facets
from hpcsolver.monitors.wall_heat import WallHeat, conductivities
from hpcsolver.physics.fields import TEMPERATURE
from hpcsolver.physics.fluid import Fluid, by_material, heat_of

NEGLIGIBLE = 1e-3  # of the spread: heat that would warm the fluid by less is no measure of an error
INSTANT = 1e-3  # of a slab: the time over which a rate of change is taken
LIMITS = {
    "heat_error": (0.05, "the balance of heat is off by {:.1%}"),
    "inflow_error": (0.05, "the slope at an inflow misses what it conducts by {:.1%} of the heat"),
    "layer_error": (
        0.4,
        "a layer at a wall is thinner than its cells, so `heat_flux` may be far too large, or the "
        "wall's temperature too near the fluid's ({:.0%} of the heat is not explained by the "
        "slope there)",
    ),
    "overshoot": (0.01, "the temperature passes its bounds by {:.1%} of its range"),
}


def heat_balance(
    walls: WallHeat, equations: Equations, state: Floats, generated: float
) -> dict[str, float]:
    """Return the figures for summary.json. Collective."""
    flow, part, heat = equations.flow, walls.part, heat_of(equations.fluid)
    unknowns, column = nodal.by_node(flow, state[:, -1]), flow.layout.where[TEMPERATURE].start
    excess, velocity = unknowns[:, column], unknowns[:, : part.dim]
    flux = walls.flux(equations, state, heat.base + excess)
    names = ["supplied", "conducted", "carried", "stored", "gross", "layer", "inflow", "passing"]
    mine, rule = dict.fromkeys(names, 0.0), integration_rule(part, part.dim - 1)
    of_walls, fluid = 0.0, equations.fluid
    conductivity = conductivities(fluid, part, heat.base + excess)
    for name, boundary in flow.problem.boundaries.items():
        at = on_facets(part, part.facets[name], rule)
        outward = at.outward(at.shapes @ velocity[at.nodes])
        materials = part.materials[part.facets[name][:, :1]]
        passing = at.interpolate(excess)
        if boundary.kind == "inflow" and SOLIDS in flow.kernels:  # see `entering_heat`
            given = boundary.temperatures["temperature"].at(
                equations.regime.values, at.points, equations.t
            )
            passing = np.where(outward < 0, given - heat.base, passing)
        leaving = np.sum(outward * _contents(fluid, materials, passing))
        if boundary.may_be_crossed:
            mine["carried"] += leaving
            mine["passing"] += np.abs(outward).sum()
        conducted = at.interpolate(conductivity) * at.slope(excess) * at.weights
        if name in walls.walls:
            entering = at.interpolate(flux) * at.weights
            # What a solid passes on to the fluid has been counted where it entered the solid.
            given = at.interpolate(walls.given(name, equations, heat.base + excess)[part.sites])
            mine["supplied"] += np.sum(given * at.weights if name in walls.wetted else entering)
            mine["gross"] += np.abs(entering.sum(axis=1)).sum()
            if boundary.temperatures or boundary.given_flux or name in walls.wetted:
                mine["layer"] += np.abs((entering - conducted).sum(axis=1)).sum()
            of_walls += entering.sum() * (name in walls.held)
        elif name in walls.held:
            mine["inflow"] += conducted.sum()
            mine["gross"] += np.abs(conducted).sum()
    if set(walls.held) - set(walls.walls):
        mine["conducted"] = walls.reactions(equations, state).sum() - of_walls
    if equations.before is not None:  # as the slab has it, with the jump from the one before
        instant = INSTANT / equations.step_rate
        change = instant * equations.rates @ (state - equations.before[: len(state), None])
        later, earlier = (_content(flow, fluid, state + sign * change) for sign in (1, -1))
        mine["stored"] = (later - earlier) / (2 * instant)
    total = dict(zip(mine, flow.comm.allreduce(np.array([*mine.values()])).tolist(), strict=True))
    total["generated"] = generated

    gained = [total[name] for name in ("supplied", "conducted", "generated")]
    taken = [total[name] for name in ("carried", "stored")]
    volume = flow.comm.allreduce(equations.geometry.volumes @ (part.cell_domains >= 0))
    length = equations.regime.scales.length
    per_kelvin = heat.capacity * total["passing"] + heat.conductivity * volume / length**2
    size = max(total["gross"], *map(abs, gained + taken), NEGLIGIBLE * heat.spread * per_kelvin)
    return {
        f"heat_{name}": total[name]
        for name in ("supplied", "conducted", "generated", "carried", "stored")
    } | {
        "heat_error": abs(sum(gained) - sum(taken)) / size,
        "inflow_error": abs(total["conducted"] - total["inflow"]) / size,
        "layer_error": total["layer"] / size,
        "overshoot": overshoot(flow, heat, state),
    }


def _contents(fluid: Fluid, materials: Integers, excess: Floats) -> Floats:
    """Return the heat per volume, beyond that at the base temperature."""
    return np.asarray(by_material(fluid, materials, lambda own: heat_of(own).content(excess)))


def _content(flow: Flow, fluid: Fluid, state: Floats) -> float:
    """Return this rank's share of its integral, where the mesh then is."""
    part = flow.moved(state).part
    at = in_cells(part, integration_rule(part, part.dim))
    excess = nodal.by_node(flow, state[:, -1, flow.layout.where[TEMPERATURE]])[:, 0]
    return float(
        np.sum(_contents(fluid, part.materials[:, None], at.interpolate(excess)) * at.weights)
    )


def heat_faults(figures: Mapping[str, float], said: str) -> list[str]:
    """Return what is over its limit among some figures, and not among what has been `said`."""
    return [
        text.format(figures[name])
        for name, (limit, text) in LIMITS.items()
        if figures[name] > limit and text.partition("{")[0] not in said
    ]
