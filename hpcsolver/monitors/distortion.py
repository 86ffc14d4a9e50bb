"""How far a moving mesh is from failing. Every function is collective."""

import numpy as np

from hpcsolver.elements.simplex import Floats, simplex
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
    if (moved := flow.moved(state)) is flow:
        return ""
    kept = measure.quality(moved.part.geometry) / measure.quality(flow.part.geometry)
    if (spot := worst_cell(moved, 1 - kept)).measure < FOLDED:
        return ""
    return (
        f"A free surface would fold or break {spot}. If the true one does not, draw it nearer to "
        "the shape that it takes, or with smaller cells there."
    )


def touching(flow: Flow, state: Floats) -> str:
    """Say where a free surface has run into the fluid or across the axis, if one has."""
    if (moved := flow.moved(state)).moving_mesh is None:
        return ""
    part, comm = moved.part, moved.comm
    facets = np.vstack([moved.sides[name].facet_nodes for name in moved.moving_mesh.surfaces])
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
