"""How far a moving mesh is from failing. Every function is collective."""

import numpy as np

from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.roughness import worst_cell
from hpcsolver.mesh import measure
from hpcsolver.mesh.locate import Locator

FOLDED = 0.8  # of a cell's quality: with that much lost, a failure is taken to be the mesh's
STEP_OUT = 0.02  # of a cell's height: more than the locator's rounding on a curved facet


def distortion(flow: Flow, state: Floats) -> float:
    """Return the largest factor by which a cell has lost quality, or changed in size."""
    drawn, moved = flow.part.geometry, flow.moved(state).part.geometry
    centre = np.full((1, flow.part.dim), 1 / (flow.part.dim + 1))
    growth = (measure.jacobians(moved, centre) / measure.jacobians(drawn, centre))[:, 0]
    kept = np.abs(np.minimum(growth, 1 / growth)) ** (1 / flow.part.dim)
    kept = np.minimum(kept, measure.quality(moved) / measure.quality(drawn))
    if flow.part.axisymmetric:  # a cell is a ring, whose inner side may close on the axis
        off_axis = drawn[..., 1] > 1e-6 * drawn[..., 1].max(axis=1, keepdims=True)
        kept = np.append(kept, moved[off_axis, 1] / drawn[off_axis, 1])
    return 1 / max(min(flow.comm.allgather(float(kept.min(initial=1)))), 1e-9)


def folding(flow: Flow, state: Floats) -> str:
    """Return the cause and the cure if a moving mesh is all but folded, and else nothing."""
    if (moving := (moved := flow.moved(state)).moving_mesh) is None:
        return ""
    kept = measure.quality(moved.part.geometry) / measure.quality(flow.part.geometry)
    if (spot := worst_cell(moved, 1 - kept)).measure < FOLDED:
        return ""
    if moving.travelling:
        return (
            f"The moving wall has crushed the cells {spot}. If it would meet another boundary "
            "there, end the run sooner, or let its velocity die away."
        )
    if moving.surfaces.keys() - moving.exposed.keys():
        return (
            f"A layer would thin to nothing, or a surface would fold, {spot}. If the true layer "
            "only becomes thin, draw its interface nearer to where it will be. Or feed it more."
        )
    return (
        f"A free surface would fold or break {spot}. If the true one does not, draw it nearer to "
        "the shape that it takes, or with smaller cells there."
    )


def curling(flow: Flow) -> str:
    """Return a further cure for a failure, if an extrudate is free to curl."""
    return "".join(
        f" If the extrudate curls or sags too far, draw it shorter, or give '{name}' guided = true."
        for name in (flow.moving_mesh.curls if flow.moving_mesh else ())
    )


def collision(flow: Flow, state: Floats, step: float) -> str:
    """Return the cause and the cure if a moving wall would leave the fluid within a step."""
    if (moving := (moved := flow.moved(state)).moving_mesh) is None or not moving.travelling:
        return ""
    part, comm = moved.part, moved.comm
    facets = np.vstack([moved.sides[name].facet_nodes for name in moving.travelling])
    velocity, ahead = nodal.by_node(flow, state[:, -1])[:, : part.dim], np.zeros((0, part.dim))
    if len(facets):
        centre = np.full((1, part.dim - 1), 1 / part.dim)
        shapes, normals = (
            simplex(part.dim - 1, 2).values(centre)[0],
            measure.normals(part.points[facets], centre)[:, 0],
        )
        way = step * shapes @ velocity[facets]
        ahead = (shapes @ part.points[facets] + way)[np.sum(way * normals, axis=1) < 0]
    ahead = np.vstack(comm.allgather(ahead))
    inside = Locator(part.geometry).locate(ahead, nearest=False).distance == 0
    if (inside := np.any(comm.allgather(inside), axis=0)).all():
        return ""
    return (
        f"A moving wall would meet another boundary near {measure.place(ahead[inside.argmin()])}, "
        "and cannot pass through it. End the run sooner, or let its velocity die away."
    )


def touching(flow: Flow, state: Floats) -> str:
    """Say where a free surface or a moving wall has run into the fluid or across the axis."""
    if (moving := (moved := flow.moved(state)).moving_mesh) is None:
        return ""
    part, comm = moved.part, moved.comm
    if not (names := [*moving.exposed, *moving.travelling]):
        return ""
    facets = np.vstack([moved.sides[name].facet_nodes for name in names])
    outside = np.zeros((0, part.dim))
    if len(facets):
        centre, geometry = np.full((1, part.dim - 1), 1 / part.dim), part.points[facets]
        normals = measure.normals(geometry, centre)[:, 0]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) ** (1 - 1 / (part.dim - 1))
        outside = simplex(part.dim - 1, 2).values(centre)[0] @ geometry + STEP_OUT * normals
    outside = np.vstack(comm.allgather(outside))
    inside = Locator(part.geometry).locate(outside, nearest=False).distance == 0
    inside = np.any(comm.allgather(inside), axis=0) | (part.axisymmetric & (outside[:, 1] < 0))
    if not inside.any():
        return ""
    return (
        "a free surface touches itself or another boundary near "
        f"{measure.place(outside[inside.argmax()])}. Surfaces cannot merge or wet a wall, so the "
        "run ends here."
    )
