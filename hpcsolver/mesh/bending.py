"""Bend quadratic cells to a curved boundary as far as they can go without inverting."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.mesh.measure import in_batches, inverted, jacobians
from hpcsolver.mesh.mesh import label_rows
from hpcsolver.mesh.shapes import TETRAHEDRON, Drawing

LEAST = 0.2  # of a straight cell's Jacobian: bending takes it no lower anywhere
YIELDING = 12  # rounds in which the nodes inside give way, before any node on the boundary does
RETREAT = 0.85  # of its move, what a node keeps in each later round
ROUNDS = 60  # after which it keeps nothing
ORDER = 8  # of the lattice on which a cell is judged: `measure.quality` uses it for its children


def bent(start: Floats, goal: Floats, cells: Integers, free: NDArray[np.bool_]) -> Floats:
    """Return points as near to `goal` as keeps the tetrahedra valid, as they are at `start`.

    The nodes that are `free` may go anywhere. Straightening a cell takes fluid from a tube, and the
    pressure goes as the radius to the power of -4, so the others give way last and least.
    """
    points = goal.copy()
    straight = np.linalg.det(start[cells[:, 1:4]] - start[cells[:, :1]])
    signs, least = np.sign(straight), LEAST * np.abs(straight)
    reach = np.linalg.norm(goal - start, axis=1)[cells].max(axis=1)
    suspects, turn = np.flatnonzero(reach > 1e-13 * np.abs(start).max()), 0
    while len(suspects):
        roughly = _least(points, cells[suspects], signs[suspects], 3)[0]
        suspects = suspects[roughly < 0.6 * np.abs(straight[suspects])]
        now, where = _least(points, cells[suspects], signs[suspects], ORDER)
        low = suspects[now < least[suspects]]  # but it may have been so from the start
        least[low] = np.minimum(least[low], _least(start, cells[low], signs[low], ORDER)[0])
        is_bad = now < least[suspects] - 1e-9 * np.abs(straight[suspects])
        bad, now, where = suspects[is_bad], now[is_bad], where[is_bad]
        nodes = np.unique(cells[bad])
        if turn < YIELDING and len(bad):
            slopes = _slopes(points[cells[bad]], where) * signs[bad, None, None]
            slopes *= free[cells[bad], None]
            steepness = np.linalg.norm(slopes, axis=(1, 2)) + 1e-300
            steps = (2 * least[bad] - now) / steepness
            steps = np.minimum(steps, reach[bad] / 4) * (steps < 4 * reach[bad])
            np.add.at(points, cells[bad], slopes / steepness[:, None, None] * steps[:, None, None])
        else:
            points[nodes] = start[nodes] + (points - start)[nodes] * RETREAT * (turn < ROUNDS)
        suspects, turn = np.flatnonzero(np.isin(cells, nodes).any(axis=1)), turn + 1
    return points


def _least(points: Floats, cells: Integers, signs: Floats, order: int) -> tuple[Floats, Integers]:
    """Return each cell's least Jacobian on a lattice, and at which of its nodes that is."""
    least, where, done = np.empty(len(cells)), np.empty(len(cells), int), 0
    for batch in in_batches(points, cells):
        rows = slice(done, done := done + len(batch))
        values = signs[rows, None] * jacobians(batch, simplex(3, order).nodes)
        least[rows], where[rows] = values.min(axis=1), values.argmin(axis=1)
    return least, where


def _slopes(geometry: Floats, where: Integers) -> Floats:
    """Return ∂(det ∂x/∂ξ)/∂x of each node, at one node of the lattice for each cell."""
    gradients = simplex(3, 2).gradients(simplex(3, ORDER).nodes)[where]
    along = np.einsum("ckn,cnx->kxc", gradients, geometry - geometry[:, :1])
    with np.errstate(all="ignore"):
        inverse, determinant = inverted(along)
        cofactors = np.nan_to_num(inverse * determinant)
    return np.asarray(np.einsum("xkc,ckn->cnx", cofactors, gradients))


def untangled(drawing: Drawing, only_if_inverted: bool = False) -> Drawing:
    """Return a mesher's drawing with no tetrahedron that is inside out, or nearly so."""
    blocks = drawing.of_dim(3)
    if not blocks or any(b.shape is not TETRAHEDRON or b.nodes.shape[1] != 10 for b in blocks):
        return drawing
    cells = np.vstack([block.nodes for block in blocks])[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
    signs = np.sign(np.linalg.det(drawing.points[cells[:, 1:4]] - drawing.points[cells[:, :1]]))
    if only_if_inverted and _least(drawing.points, cells, signs, 4)[0].min() > 0:
        return drawing
    straight = drawing.points.copy()
    straight[cells[:, 4:]] = drawing.points[cells[:, EDGES[3]]].mean(axis=2)
    facets = cells[:, simplex(3, 2).facet_nodes].reshape(-1, 6)
    _, first, counts = np.unique(label_rows(facets[:, :3]), return_index=True, return_counts=True)
    free = np.ones(len(straight), bool)
    for held in (cells[:, :4], facets[first[counts == 1]], *(b.nodes for b in drawing.of_dim(2))):
        free[held] = False
    return replace(drawing, points=bent(straight, drawing.points, cells, free))
