"""A stored velocity, changed a little so that it keeps the volume of every parcel of fluid.

The solver's velocity is free of divergence only on average. Near a wall, the error is as large as
the true velocity across the stream, so particles would drift into the wall and stay there.

With ρ for the volume per reference volume and λ for a cell's barycentric coordinates, the *fluxes*
Fᵥ = ρ u·∇λᵥ are polynomials. They add up to zero, and on facet v, Fᵥ is the flow into the cell.
They are corrected in three steps, each most where the fluid is fastest:

1. Nothing passes through a sealed boundary.
2. Each cell loses what it gains, by the least changes of the flows through the facets.
3. Inside each cell the divergence vanishes, by the least changes that no facet feels.

The result lies in the divergence-free space of Brezzi, Douglas and Marini (1985).
"""

from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, Simplex, simplex
from hpcsolver.physics.derived import POROUS
from hpcsolver.results.frame_mesh import FrameMesh
from hpcsolver.results.paths.passages import OPEN, Passages

MOST_GROUPS = 5000  # of cells, in the solve for their balance
STILL = 1e-9  # of the top speed: what fluid at rest counts as, so that every cell can be mended


class Cells:
    """Those of one frame. Arrays begin with (cells, nodes of `element`)."""

    def __init__(self, mesh: FrameMesh) -> None:
        self.mesh, dim = mesh, mesh.element.dim
        self.element = simplex(dim, mesh.element.order + 1)  # which holds r u
        self._shapes = mesh.element.values(self.element.nodes)
        tangents = mesh.element.gradients(self.element.nodes) @ mesh.points[mesh.cells][:, None]
        radii = np.abs(self.at_nodes(mesh.points)[..., 1])
        self.revolution = 2 * np.pi * radii if mesh.axisymmetric else np.ones_like(radii)
        self.density = np.linalg.det(tangents) * self.revolution
        self._slopes = np.linalg.inv(tangents) @ -self.element.facet_normals.T  # (dim, vertices)
        self._slopes *= self.density[..., None, None]
        self.areas = self.on_facets(np.linalg.norm(self._slopes, axis=2))

    def at_nodes(self, nodal: Floats) -> Floats:
        """Return a vector field that is given at the mesh's nodes."""
        return self._shapes @ nodal[self.mesh.cells]

    def fluxes(self, velocity: Floats) -> Floats:
        """Return F of a velocity at the mesh's nodes: (cells, nodes, vertices)."""
        return np.einsum("cnx,cnxv->cnv", self.at_nodes(velocity), self._slopes)

    def on_facets(self, by_vertex: Floats) -> Floats:
        """Return entry v at the nodes of facet v: (all facets, nodes of a facet)."""
        nodes = self.element.facet_nodes
        return by_vertex[:, nodes, np.arange(len(nodes))[:, None]].reshape(-1, nodes.shape[1])

    def with_inflows(self, fluxes: Floats, changes: Floats) -> Floats:
        """Return the fluxes with changes on the facets, which the other entries make up for."""
        nodes, added = self.element.facet_nodes, np.zeros_like(fluxes)
        added[:, nodes, np.arange(len(nodes))[:, None]] = changes.reshape(-1, *nodes.shape)
        corners = self.element.lattice / self.element.order
        return np.asarray(fluxes + added - corners * added.sum(axis=2, keepdims=True))

    def sealed(self, fluxes: Floats, is_sealed: Any) -> Floats:
        """Return the fluxes with nothing passing through some facets."""
        return self.with_inflows(fluxes, -self.on_facets(fluxes) * is_sealed[:, None])

    def integrals(self, on_facets: Floats) -> Floats:
        """Return the integral over each reference facet."""
        points, weights = quadrature(self.element.dim - 1, 5)
        return on_facets @ (weights @ simplex(points.shape[1], self.element.order).values(points))


def conserving(
    cells: Cells, passages: Passages, velocity: Floats, surfaces_move: bool
) -> tuple[Floats, Any]:
    """Return the corrected fluxes, and which facets are exits."""
    fluxes, speeds = cells.fluxes(velocity), np.linalg.norm(cells.at_nodes(velocity), axis=2)
    speeds += STILL * (speeds.max() or 1)
    shares = cells.on_facets(np.broadcast_to(speeds[..., None], fluxes.shape)) * cells.areas
    entering, widths = cells.integrals(cells.on_facets(fluxes)), cells.integrals(shares)

    is_open, is_free = np.zeros((2, len(widths)), bool)
    is_open[passages.of(*OPEN)] = True
    for name, table in passages.conditions.items():
        if table["type"] == "wall" and "velocity" in table:
            facets = passages.facets[name]
            is_open[facets] = abs(entering[facets]) > POROUS * widths[facets]
    is_free[passages.of("free-surface")] = surfaces_move
    fluxes = cells.sealed(fluxes, (passages.twins < 0) & ~is_open & ~is_free)

    is_free |= is_open & (entering < 0)
    gains = cells.integrals(cells.on_facets(fluxes)).reshape(len(fluxes), -1).sum(axis=1)
    changes = _balancing(passages, widths * (is_free | (passages.twins >= 0)), gains)
    fluxes = cells.with_inflows(fluxes, changes[:, None] * shares)

    ease = (speeds + 0.1 * speeds.max(axis=1, keepdims=True)) * cells.revolution
    return _without_divergence(cells.element, fluxes, ease), is_open


def _balancing(passages: Passages, widths: Floats, gains: Floats) -> Floats:
    """Return what to add to each facet's inflow, over its width: the drop of a potential."""
    from scipy.sparse import csr_matrix, diags

    twins, own = passages.twins, np.arange(len(widths)) // passages.sides
    inner, diagonal = twins >= 0, np.bincount(own, widths)
    diagonal = np.where(diagonal > 0, diagonal * (1 + 1e-12), 1)  # a closed region has no level
    links = csr_matrix((widths[inner], (own[inner], own[twins[inner]])), (len(gains),) * 2)
    potential = _solved(diags(diagonal) - links, links, gains)
    return np.asarray((potential[own[twins]] * inner - potential[own]) * (widths > 0))


def _solved(matrix: Any, links: Any, gains: Floats) -> Floats:
    """Solve by conjugate gradients, with an LU for groups of linked cells.

    An LU for the cells themselves takes minutes in 3D, from 100,000 of them on.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra
    from scipy.sparse.linalg import LinearOperator, cg, splu

    cells, diagonal = np.arange(len(gains)), matrix.diagonal()
    seeds = np.random.default_rng(0).permutation(cells)[:MOST_GROUPS]
    *_, nearest = dijkstra(links, True, seeds, True, unweighted=True, min_only=True)
    groups = csr_matrix((np.ones(len(cells)), (cells, np.unique(nearest, return_inverse=True)[1])))
    coarse = splu((groups.T @ matrix @ groups).tocsc())
    within = (len(cells) > MOST_GROUPS) / diagonal  # or else the LU is exact
    guess = LinearOperator(matrix.shape, lambda r: within * r + groups @ coarse.solve(groups.T @ r))
    potential = np.zeros(len(cells))
    for _ in range(2):  # each gains five digits
        potential += cg(matrix, gains - matrix @ potential, M=guess, atol=0, maxiter=2000)[0]
    return potential


def _without_divergence(element: Simplex, fluxes: Floats, ease: Floats) -> Floats:
    """Return the fluxes with the bubbles that cancel it, given how readily each node changes."""
    bubbles, divergence = _bubbles(element)
    effects = bubbles.reshape(len(bubbles), -1) @ divergence
    ease = ease[:, abs(bubbles).sum(axis=2).argmax(axis=1)]
    ease = ease / ease.max(axis=1, keepdims=True) + 1e-8
    matrices = np.tensordot(ease, effects[:, :, None] * effects[:, None], 1)
    found = np.linalg.solve(matrices, (fluxes.reshape(len(fluxes), -1) @ divergence)[..., None])
    return fluxes - np.tensordot(ease * (found[..., 0] @ effects.T), bubbles, 1)


@cache
def _bubbles(element: Simplex) -> tuple[Floats, Floats]:
    """Return the fluxes that cross no facet, and the matrix for the divergences that they make."""
    nodes, vertices = np.eye(element.size), np.eye(element.dim + 1)
    bubbles = np.array([
        np.outer(nodes[n], vertices[a] - vertices[b])
        for n, corners in enumerate(element.lattice)
        for a, b in combinations(np.flatnonzero(corners), 2)
    ])  # fmt: skip
    slopes = element.gradients(simplex(element.dim, element.order - 1).nodes)
    divergence = np.pad(slopes.T, ((0, 0), (1, 0), (0, 0))).reshape(-1, len(slopes))
    made = np.linalg.svd(bubbles.reshape(len(bubbles), -1) @ divergence)[2][:-1]  # all but the mean
    return bubbles, divergence @ made.T
