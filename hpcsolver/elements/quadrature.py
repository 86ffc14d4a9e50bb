"""Quadrature on the reference line, triangle and tetrahedron.

Every rule is symmetric, so that an answer does not depend on how a cell's vertices are numbered.
"""

from functools import cache
from itertools import permutations
from math import factorial, sqrt

import numpy as np

from hpcsolver.elements.simplex import Floats

ROOT = sqrt(15)

# For each dimension and degree: (weight, all but the last barycentric coordinate) of each orbit.
# Degree 5: Radon (1948) and Stroud (1971), rule T3:5-1. Degrees 6 and 8: Dunavant (1985).
ORBITS: dict[int, dict[int, list[tuple[float, tuple[float, ...]]]]] = {
    2: {
        5: [
            (9 / 40, (1 / 3, 1 / 3)),
            ((155 - ROOT) / 1200, ((6 - ROOT) / 21,) * 2),
            ((155 + ROOT) / 1200, ((6 + ROOT) / 21,) * 2),
        ],
        6: [
            (0.116786275726379, (0.249286745170910,) * 2),
            (0.050844906370207, (0.063089014491502,) * 2),
            (0.082851075618374, (0.053145049844817, 0.310352451033784)),
        ],
        8: [
            (0.144315607677787, (1 / 3, 1 / 3)),
            (0.095091634267285, (0.459292588292723,) * 2),
            (0.103217370534718, (0.170569307751760,) * 2),
            (0.032458497623198, (0.050547228317031,) * 2),
            (0.027230314174435, (0.008394777409958, 0.263112829634638)),
        ],
    },
    3: {
        5: [
            (16 / 135, (1 / 4,) * 3),
            ((2665 + 14 * ROOT) / 37800, ((7 - ROOT) / 34,) * 3),
            ((2665 - 14 * ROOT) / 37800, ((7 + ROOT) / 34,) * 3),
            (10 / 189, ((5 - ROOT) / 20, (5 - ROOT) / 20, (5 + ROOT) / 20)),
        ],
    },
}


@cache
def quadrature(dim: int, degree: int) -> tuple[Floats, Floats]:
    """Return the points (n, dim) and weights (n,) of the smallest rule exact to a degree."""
    if dim == 1:
        abscissae, shares = np.polynomial.legendre.leggauss(degree // 2 + 1)
        return (abscissae[:, None] + 1) / 2, shares / 2
    points, weights = [], []
    for weight, first in ORBITS[dim][min(d for d in ORBITS[dim] if d >= degree)]:
        orbit = {tuple(np.round(p, 11)): p for p in permutations((*first, 1 - sum(first)))}
        points += [barycentric[1:] for barycentric in orbit.values()]
        weights += [weight] * len(orbit)
    return np.array(points), np.array(weights) / (sum(weights) * factorial(dim))
