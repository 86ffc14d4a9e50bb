"""Bend quadratic cells to a curved boundary as far as they can go without inverting."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.mesh.measure import in_batches, inverted, jacobians, tangents
from hpcsolver.mesh.mesh import label_rows
from hpcsolver.mesh.shapes import TETRAHEDRON, Drawing

LEAST = 0.1  # of the least Jacobian that a cell had before it was bent
YIELDING = 12  # rounds in which the nodes inside give way, before any node on the boundary does
RETREAT = 0.85  # of its move, what a node keeps in each later round
ROUNDS = 60  # after which it keeps nothing
SAMPLES = simplex(3, 4).nodes  # the places at which `measure.quality` judges a tetrahedron


def bent(start: Floats, goal: Floats, cells: Integers, free: NDArray[np.bool_]) -> Floats:
    """Return points as near to `goal` as keeps the tetrahedra valid, as they are at `start`.

    The nodes that are `free` may go anywhere. Straightening a cell takes fluid from a tube, and the
    pressure goes as the radius to the power of -4, so the others give way last and least.
    """
    points = goal.copy()
    before = np.concatenate([jacobians(batch, SAMPLES) for batch in in_batches(start, cells)])
    signs, least = np.sign(before[:, :1]), np.abs(before).min(axis=1)
    reach = np.linalg.norm(goal - start, axis=1)[cells].max(axis=1)
    suspects, turn = np.flatnonzero(reach > 0), 0
    while len(suspects):
        now = signs[suspects] * jacobians(points[cells[suspects]], SAMPLES)
        is_bad = now.min(axis=1) < LEAST * least[suspects]
        bad, now = suspects[is_bad], now[is_bad]
        nodes = np.unique(cells[bad])
        if turn < YIELDING and len(bad):
            slopes = _slopes(points[cells[bad]], now.argmin(axis=1)) * signs[bad, None]
            slopes *= free[cells[bad], None]
            steepness = np.linalg.norm(slopes, axis=(1, 2)) + 1e-300
            steps = (2 * LEAST * least[bad] - now.min(axis=1)) / steepness
            steps = np.minimum(steps, reach[bad] / 4) * (steps < 4 * reach[bad])
            np.add.at(points, cells[bad], slopes / steepness[:, None, None] * steps[:, None, None])
        else:
            points[nodes] = start[nodes] + (points - start)[nodes] * RETREAT * (turn < ROUNDS)
        suspects, turn = np.flatnonzero(np.isin(cells, nodes).any(axis=1)), turn + 1
    return points


def _slopes(geometry: Floats, where: Integers) -> Floats:
    """Return ∂(det ∂x/∂ξ)/∂x of each node, at one of the samples of each cell."""
    along = tangents(geometry, 3, SAMPLES)[..., np.arange(len(where)), where]
    with np.errstate(all="ignore"):
        inverse, determinant = inverted(along)
        cofactors = np.nan_to_num(inverse * determinant)
    return np.asarray(np.einsum("xkc,ckn->cnx", cofactors, simplex(3, 2).gradients(SAMPLES)[where]))


def untangled(drawing: Drawing) -> Drawing:
    """Return a mesher's drawing with its tetrahedra straightened, if any is inside out."""
    blocks = drawing.of_dim(3)
    if not blocks or any(b.shape is not TETRAHEDRON or b.nodes.shape[1] != 10 for b in blocks):
        return drawing
    cells = np.vstack([block.nodes for block in blocks])[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
    measured = (jacobians(batch, SAMPLES) for batch in in_batches(drawing.points, cells))
    if all((values.min(axis=1) * values.max(axis=1) > 0).all() for values in measured):
        return drawing
    straight = drawing.points.copy()
    straight[cells[:, 4:]] = drawing.points[cells[:, EDGES[3]]].mean(axis=2)
    facets = cells[:, simplex(3, 2).facet_nodes].reshape(-1, 6)
    _, first, counts = np.unique(label_rows(facets[:, :3]), return_index=True, return_counts=True)
    free = np.ones(len(straight), bool)
    for held in (cells[:, :4], facets[first[counts == 1]], *(b.nodes for b in drawing.of_dim(2))):
        free[held] = False
    return replace(drawing, points=bent(straight, drawing.points, cells, free))
