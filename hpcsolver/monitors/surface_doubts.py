"""Warns of results that depend on where a free surface was cut off, or on its cells. Collective."""

import numpy as np

from hpcsolver.boundaries.kind import in_plane
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.monitors.samples import integration_rule, on_facets
from hpcsolver.physics.flow_curve import FlowCurve

CHANGING = 0.02  # of the section's area, over the last third of an extrudate or a film
CURLED, FINE = 0.01, 0.1  # of an extrudate's length, and of its depth for the cells at its lip
DRAGGED = 0.01  # a capillary number μV/γ, at which the flow bends a surface by some degrees


def surface_doubts(equations: Equations, state: Floats) -> list[str]:
    """Return the warnings. Their words are the same for every solution, so none is repeated."""
    flow, found = equations.flow, list[str]()
    if (moving := flow.moving_mesh) is None:
        return found
    if not flow.problem.span and moving.swing(flow.layout, state) >= CURLED:
        # Unlike cells at two lips bend an extrudate as an unbalanced die would.
        near = moving.lip_distances < moving.depth / 2
        if flow.largest(flow.geometry.sizes * near) >= FINE * moving.depth:
            found.append(
                "The extrudate curls, and the cells at the die's exit are too coarse to say how "
                "far: even a balanced die may seem to bend it by a tenth of its length. Check the "
                "curl with mesh.refine = 1. If the die is symmetric, draw half of it."
            )
    velocity = nodal.by_node(flow, state[:, -1])[:, : flow.part.dim]
    for name, surfaces in () if flow.problem.span else moving.ends.items():
        if abs(change := _late_growth(flow, name, surfaces, velocity)) > CHANGING:
            found.append(
                f"boundary.{name}: the fluid is still {'swelling' if change > 0 else 'thinning'} "
                f"at this end. Its section changes by more than {CHANGING:.0%} in the last third "
                "of the way, so the size here is not the final one. For that, draw it longer."
            )
    for name, surface in moving.surfaces.items():
        tension = surface.surface_tension(equations.regime.values)
        for wall in surface.contact_angle or ():
            if _drag(equations, name, wall, velocity) > DRAGGED * tension > 0:
                found.append(
                    f"boundary.{wall}: the contact line of '{name}' is dragged along this wall, "
                    "to which the fluid sticks. It then slips over one cell, so the shape near it "
                    "depends on that cell's size. To state the length, give the wall `slip`."
                )
    return found


def _late_growth(flow: Flow, end: str, surfaces: list[str], velocity: Floats) -> float:
    """Return the share by which the surfaces slow down in the last third of their drawn length."""
    assert flow.moving_mesh is not None
    part, comm, border = flow.part, flow.comm, flow.moving_mesh.border
    axis = border.facing([end])
    facets = np.vstack([part.facets[name] for name in surfaces])
    at = on_facets(part, facets, integration_rule(part, part.dim - 1))
    way, speed = at.points @ axis, np.linalg.norm(at.shapes @ velocity[at.nodes], axis=-1)
    ends = np.array(comm.allgather([way.min(initial=np.inf), way.max(initial=-np.inf)]))
    first, last = ends[:, 0].min(), ends[:, 1].max()
    if not last > first:
        return 0.0
    way = 3 * (way - last) / (last - first)
    basis = np.stack([np.ones(way.shape), way], axis=-1)  # of a straight line through the speeds
    weighted = basis * (at.weights * (way > -1))[..., None]
    sums = comm.allreduce(np.einsum("fqa,fqb->ab", weighted, np.dstack([basis, speed])))
    final, slope = np.linalg.pinv(sums[:, :2]) @ sums[:, 2]
    return float(-slope / final) if final > 0 else 0.0


def _drag(equations: Equations, surface: str, name: str, velocity: Floats) -> float:
    """Return μV, where V is the most that a contact line slides on a wall that has no slip."""
    flow, wall = equations.flow, equations.flow.problem.boundaries[name]
    assert flow.moving_mesh is not None
    if not wall.on_mesh().is_wall or wall.has_friction_law:
        return 0.0
    on = flow.moving_mesh.border.on
    nodes = (on[surface] & on[name])[flow.part.sites]
    sliding, values = velocity[nodes], equations.regime.values
    if wall.formula:
        sliding = sliding - in_plane(wall.formula, values, equations.t, flow.part.points[nodes])
    speed = flow.largest(sliding)
    rate = np.array([speed / equations.regime.scales.length + 1e-100])
    return float(speed * FlowCurve(equations.regime.typical_fluid)(rate)[0][0])
