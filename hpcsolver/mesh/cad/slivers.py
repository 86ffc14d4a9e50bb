"""Mend closed triangles where the shape has details that are far thinner than a cell.

Mmg keeps both edges of a ledge and both sides of a film, and coarsens each by itself until they
cross. Gmsh then refuses the surface, or fills it with flat cells. So a needle loses its short edge,
and a triangle whose tip lies by its long edge has that edge turned (Botsch and Kobbelt 2001). Sides
that cross are drawn apart, and an edge that is open or has too many triangles shrinks to a point.
The mesh's nodes go back to the true surface afterwards.
"""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.mesh.cad.surface import Surface, unit
from hpcsolver.mesh.cad.tidying import faulty_sides, neighbours, once_each
from hpcsolver.tape import added

ROUNDS = 40  # of taking out slivers, in each of which no two changes touch
STEPS = 12  # by which sides are drawn apart, each half as long as a triangle's least height
FOLDED = -np.cos(np.radians(1))


def without_slivers(surface: Surface, least: Floats, true: Surface) -> Surface:
    """Return triangles that are as high as `least` is at their vertices, and that do not cross."""
    random = np.random.RandomState(0)
    for _ in range(STEPS):
        for _ in range(ROUNDS):
            if (fewer := _thinned(surface, least, random)) is surface:
                break
            surface = fewer
        pairs = neighbours(surface)
        is_folded = surface.normals[pairs].prod(axis=0).sum(axis=1) < FOLDED
        if not len(crossing := np.union1d(surface.crossings(), pairs[:, is_folded])):
            break
        surface = replace(
            surface, points=surface.points + _apart(surface.of(crossing), true) * least[:, None] / 2
        )
    return surface


def _apart(crossing: Surface, true: Surface) -> Floats:
    """Return for each vertex the way that thickens the film there, be it of steel or of fluid."""
    feet, which = true.nearest(crossing.corners.mean(axis=1))
    feet = 0.99 * feet + 0.01 * true.corners[which].mean(axis=1)
    steel, fluid = (true.hits(feet, way * true.normals[which])[0] for way in (1, -1))
    return unit(_at_vertices(crossing, np.where(fluid < steel, 1, -1)[:, None] * crossing.normals))


def _thinned(surface: Surface, least: Floats, random: np.random.RandomState) -> Surface:
    """Return the surface after one round, or itself if nothing can be changed."""
    from scipy.sparse import csr_array

    points, triangles, count = surface.points, surface.triangles, len(surface.points)
    # A side of a triangle runs from a to b and faces c. Its twin faces d.
    a, b, c = (np.roll(triangles, -k, axis=1).ravel() for k in range(3))
    order = np.argsort(keys := a * count + b)
    linked = csr_array((np.ones(len(a)), (a, b)), (count, count))
    lengths = np.linalg.norm(points[b] - points[a], axis=1).reshape(-1, 3)
    limits = least[triangles].min(axis=1)
    faults = faulty_sides(surface)
    is_faulty = faults.any(axis=1)
    thin = np.flatnonzero(is_faulty | (2 * surface.areas < limits * lengths.max(axis=1)))
    is_needle = lengths[thin].min(axis=1) < 2 * limits[thin]
    shortest, longest = (3 * thin + pick(lengths[thin], axis=1) for pick in (np.argmin, np.argmax))
    # An edge whose ends have a third neighbour in common goes round something.
    is_needle &= (linked[a[shortest]] * linked[b[shortest]]).sum(axis=1) == 2
    sides = np.where(is_needle, shortest, longest)
    sides = np.where(is_faulty[thin], 3 * thin + faults[thin].argmax(axis=1), sides)
    is_needle |= is_faulty[thin]
    twins = order[np.searchsorted(keys, (b * count + a)[sides], sorter=order) % len(keys)]
    a, b, c, d = a[sides], b[sides], c[sides], c[twins]
    cosines = sum(
        np.sum(unit(points[a] - points[tip]) * unit(points[b] - points[tip]), axis=1)
        for tip in (c, d)
    )
    may_turn = (cosines < -1e-6) & ~np.isin(c * count + d, keys)
    may_turn &= c != d
    quads = np.column_stack([a, b, c, d])
    if not len(able := np.flatnonzero(is_needle | may_turn)):
        return surface
    ranks, first = random.permutation(len(able)), np.full(count, len(able))
    np.minimum.at(first, quads[able], ranks[:, None])
    np.minimum.at(nearby := first.copy(), triangles, first[triangles].min(axis=1, keepdims=True))
    chosen = able[nearby[quads[able]].min(axis=1) == ranks]

    triangles, faces, turned = triangles.copy(), surface.faces.copy(), chosen[~is_needle[chosen]]
    own, other = thin[turned], twins[turned] // 3
    triangles[own], triangles[other] = quads[turned][:, [2, 0, 3]], quads[turned][:, [3, 1, 2]]
    faces[own] = faces[other]
    planes = np.einsum("t,tx,ty->txy", surface.areas, surface.normals, surface.normals)
    planes = _at_vertices(surface, planes)
    # The tip goes to the long edge, unless bending that edge to it changes the shape less.
    a, b, c = a[turned], b[turned], c[turned]
    along, offsets = unit(points[b] - points[a]), points[a] - points[c]
    offsets -= along * np.sum(offsets * along, axis=1, keepdims=True)
    bending = surface.areas[other] * np.sum(surface.normals[other] * offsets, axis=1) ** 2
    points = points.copy()
    points[c] += offsets * (_change(planes[c], offsets) < bending)[:, None]

    (a, b), same = quads[chosen[is_needle[chosen]], :2].T, np.arange(count)
    is_firmer = _change(planes[a] - planes[b], points[b] - points[a]) >= 0
    same[np.where(is_firmer, b, a)] = np.where(is_firmer, a, b)
    return once_each(replace(surface, points=points, triangles=same[triangles], faces=faces))


def _at_vertices(surface: Surface, rows: Floats) -> Floats:
    return np.asarray(added(surface.triangles.ravel(), rows.repeat(3, axis=0), len(surface.points)))


def _change(planes: Floats, moves: Floats) -> Floats:
    """Return how much moving vertices changes the shape, given Σ A n nᵀ round each."""
    return np.asarray(np.einsum("px,pxy,py->p", moves, planes, moves))
