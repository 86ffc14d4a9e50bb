"""The flow rate ∫ u·n of a formula through a boundary's facets, however coarse they are."""

from collections.abc import Callable

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.errors import NotFiniteError
from hpcsolver.mesh import measure

Velocity = Callable[[Floats], Floats]

ROUNDING = 1e-13  # of ∫ |u|: a smaller difference between two flow rates is none
DEEPEST = 45  # halvings, which take a jump in a formula down to that
MOST_SPLIT = 500  # facets, or parts of them, at a time: a jump along a line in 3D never settles
# On an edge, Lobatto's rule. It includes the ends, so that no jump can hide beside one.
_LOBATTO = (1 + np.array([[-1], [-((3 / 7) ** 0.5)], [0], [(3 / 7) ** 0.5], [1]])) / 2
RULES = {1: (_LOBATTO, np.array([9, 49, 64, 49, 9]) / 180), 2: quadrature(2, 8)}
# The corners of the halves of an edge and the quarters of a triangle, as its quadratic nodes.
CHILDREN = {1: [[0, 2], [2, 1]], 2: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [4, 5, 3]]}


def area_vectors(geometry: Floats, axisymmetric: bool) -> tuple[Floats, Floats]:
    """Return the points of RULES on quadratic facets, and n dA at each: (facets, points, dim)."""
    dim = geometry.shape[-1] - 1
    at, weights = RULES[dim]
    points = simplex(dim, 2).values(at) @ geometry
    areas = measure.normals(geometry, at) * weights[:, None]
    return points, areas * (2 * np.pi * points[..., 1:] if axisymmetric else 1)


def outflows(velocity: Velocity, geometry: Floats, axisymmetric: bool) -> Floats | None:
    """Return ∫ u·n over each facet, which is split until that settles.

    None means that the formula has no value between the nodes, as may happen where straight
    edges cut across a round rim.
    """
    dim = geometry.shape[-1] - 1
    shape = simplex(dim, 2)
    places = shape.lattice / 2 @ shape.nodes[CHILDREN[dim]]
    to_children = np.stack([shape.values(nodes) for nodes in places])

    def integrals(geometry: Floats) -> tuple[Floats, float]:
        points, areas = area_vectors(geometry, axisymmetric)
        flux = velocity(points.reshape(-1, dim + 1)).reshape(points.shape) * areas
        return flux.sum(axis=(1, 2)), np.abs(flux).sum()

    total, facets = None, np.arange(len(geometry))
    try:
        parents, size = integrals(geometry)
        total = parents.copy()
        for _ in range(DEEPEST):
            geometry = (to_children @ geometry[:, None]).reshape(-1, *geometry.shape[1:])
            children = integrals(geometry)[0]
            changes = children.reshape(len(facets), -1).sum(axis=1) - parents
            np.add.at(total, facets, changes)
            unsettled = np.abs(changes) > ROUNDING * size / len(total)
            if not 0 < unsettled.sum() <= MOST_SPLIT:
                break
            again = unsettled.repeat(len(to_children))
            facets = facets.repeat(len(to_children))[again]
            geometry, parents = geometry[again], children[again]
    except NotFiniteError:
        pass  # what was found before stands
    return total
