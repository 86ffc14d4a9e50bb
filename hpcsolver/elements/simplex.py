"""Lagrange elements of any order on the reference line, triangle and tetrahedron.

Vertex 0 is the origin and vertex k the k-th unit vector. Facet f lies opposite vertex f.
Nodes come as vertices, then edge by edge, then the rest; for order 2 that is VTK's order.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from math import factorial

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]

EDGES = {
    1: ((0, 1),),
    2: ((0, 1), (1, 2), (2, 0)),
    3: ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)),
}
# The vertices of each facet, turning so that the facet's own normal points out of the cell.
FACETS = {
    2: ((1, 2), (2, 0), (0, 1)),
    3: ((1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)),
}


@dataclass(frozen=True)
class Simplex:
    """The element with equally spaced nodes. Get one from `simplex`, which keeps its tables."""

    dim: int
    order: int

    @cached_property
    def lattice(self) -> Integers:
        """Each node's barycentric coordinates times the order: (nodes, dim + 1)."""
        order, corner = self.order, np.eye(self.dim + 1, dtype=np.int64)
        nodes = [tuple(order * vertex) for vertex in corner]
        for a, b in EDGES[self.dim]:
            nodes += [tuple((order - k) * corner[a] + k * corner[b]) for k in range(1, order)]
        everything = product(range(order + 1), repeat=self.dim + 1)
        return np.array(nodes + [n for n in everything if sum(n) == order and n not in nodes])

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.lattice)

    @cached_property
    def nodes(self) -> Floats:
        """The reference coordinates of the nodes: (nodes, dim)."""
        return self.lattice[:, 1:] / self.order

    @cached_property
    def facet_nodes(self) -> Integers:
        """The nodes of each facet, in the order of the element one dimension down."""
        number = {tuple(node): i for i, node in enumerate(self.lattice)}
        corner = np.eye(self.dim + 1, dtype=np.int64)
        lower = simplex(self.dim - 1, self.order).lattice
        return np.array(
            [[number[tuple(n)] for n in lower @ corner[list(f)]] for f in FACETS[self.dim]]
        )

    @cached_property
    def facet_normals(self) -> Floats:
        """Outward normals, as long as each facet is large against the reference facet."""
        return np.vstack([np.ones(self.dim), -np.eye(self.dim)])

    @cached_property
    def bernstein(self) -> Floats:
        """Bernstein's polynomials, which are never negative, at the nodes: (nodes, polynomials)."""
        powers = (self.lattice[:, None] / self.order) ** self.lattice
        orderings = np.vectorize(factorial)(self.lattice)
        return np.asarray(factorial(self.order) * np.prod(powers / orderings, axis=2))

    @cached_property
    def subtriangles(self) -> Integers:
        """The order² triangles between a triangle's nodes, for programs that draw only those."""
        node = {(i, j): n for n, (_, i, j) in enumerate(self.lattice.tolist())}
        up = [((i, j), (i + 1, j), (i, j + 1)) for i, j in node if i + j < self.order]
        down = [((i + 1, j), (i + 1, j + 1), (i, j + 1)) for i, j in node if i + j < self.order - 1]
        return np.array([[node[corner] for corner in corners] for corners in up + down])

    def on_facet(self, facet: int, points: Floats) -> Floats:
        """Return the cell's reference coordinates of points given in those of one facet."""
        corners = self.nodes[list(FACETS[self.dim][facet])]
        return corners[0] + points @ (corners[1:] - corners[0])

    def values(self, points: Floats) -> Floats:
        """Return the shape functions at reference points: (points, nodes)."""
        return self._monomials(points) @ self._coefficients

    def gradients(self, points: Floats) -> Floats:
        """Return their reference gradients: (points, dim, nodes)."""
        return (
            np.stack([self._monomials(points, a) for a in range(self.dim)], 1) @ self._coefficients
        )

    def hessians(self, points: Floats) -> Floats:
        """Return their reference second derivatives: (points, dim, dim, nodes)."""
        axes = range(self.dim)
        rows = [np.stack([self._monomials(points, a, b) for b in axes], 1) for a in axes]
        return np.stack(rows, 1) @ self._coefficients

    @cached_property
    def _coefficients(self) -> Floats:
        return np.asarray(np.linalg.inv(self._monomials(self.nodes)), dtype=float)

    def _monomials(self, points: Floats, *derivatives: int) -> Floats:
        powers, factors = self.lattice[:, 1:].copy(), np.ones(self.size)
        for axis in derivatives:
            factors *= powers[:, axis]
            powers[:, axis] = np.maximum(powers[:, axis] - 1, 0)
        for along, exponents in zip(np.transpose(points), powers.T, strict=True):
            factors = factors * np.vander(along, self.order + 1, True)[:, exponents]
        return factors


@cache
def simplex(dim: int, order: int) -> Simplex:
    """Return the Lagrange element of a dimension and an order."""
    return Simplex(dim, order)
