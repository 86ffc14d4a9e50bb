"""Fixed points in a rank's cells or on its facets, at which monitors read the fields."""

from dataclasses import dataclass

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.mesh.part import Part
from hpcsolver.physics import derived

Rule = tuple[Floats, Floats]  # reference points and their weights


def integration_rule(part: Part, dim: int) -> Rule:
    """Return a rule for cells or facets that integrates the square of a field."""
    return quadrature(dim, min(2 * part.order + 2, {1: 10, 2: 8, 3: 5}[dim]))


def search_rule(part: Part, dim: int) -> Rule:
    """Return the nodes and points between them, for an extremum. Their weights mean nothing."""
    points = simplex(dim, part.order * (8 if dim == 1 else 2)).nodes
    return points, np.zeros(len(points))


@dataclass(frozen=True)
class Samples:
    """The same number of points in each of some cells."""

    nodes: Integers  # (cells, nodes of a cell)
    shapes: Floats  # (points, nodes of a cell), or one such table for each cell
    points: Floats  # (cells, points, dim)
    weights: Floats  # (cells, points), with 2πr if axisymmetric

    def interpolate(self, nodal: Floats) -> Floats:
        """Return a nodal field's values: (cells, points)."""
        if self.shapes.ndim == 2:
            return nodal[self.nodes] @ self.shapes.T
        return (self.shapes @ nodal[self.nodes][..., None])[..., 0]


@dataclass(frozen=True)
class FacetSamples(Samples):
    """Points on one facet of each cell."""

    normals: Floats  # (cells, points, dim), pointing out of the cell
    gradients: Floats  # (cells, points, dim, nodes of a cell)

    def slope(self, nodal: Floats) -> Floats:
        """Return a nodal field's derivative along the normal: (cells, points)."""
        return np.einsum("fqx,fqxn,fn->fq", self.normals, self.gradients, nodal[self.nodes])

    def outward(self, vectors: Floats) -> Floats:
        """Return each point's share of ∫ v·n."""
        return np.sum(vectors * self.normals, axis=-1) * self.weights

    def twice_strain(self, velocity: Floats, axisymmetric: bool) -> Floats:
        """Return 2ε, (cells, points, 3, 3), from the velocity at the rank's nodes."""
        at_nodes, radii = velocity[self.nodes], self.points[..., 1] if axisymmetric else None
        return derived.twice_strain(
            self.shapes @ at_nodes, self.gradients @ at_nodes[:, None], radii
        )


def in_cells(part: Part, rule: Rule, cells: Integers | slice = slice(None)) -> Samples:
    """Return a rule's points in some cells of this rank."""
    reference, weights = rule
    shape, geometry = simplex(part.dim, 2), part.geometry[cells]
    points = shape.values(reference) @ geometry
    volumes = [np.linalg.det(slopes @ geometry) for slopes in shape.gradients(reference)]
    weights = weights * np.stack(volumes, axis=1) * _revolution(part, points)
    return Samples(part.cells[cells], part.element.values(reference), points, weights)


def on_facets(part: Part, facets: Integers, rule: Rule) -> FacetSamples:
    """Return a rule's points on facets, each given as a local cell and which of its facets."""
    cells, sides = facets.T
    shape, element, geometry = simplex(part.dim, 2), part.element, part.geometry[cells]
    places = [element.on_facet(side, rule[0]) for side in range(part.dim + 1)]

    points = np.stack([shape.values(at) for at in places])[sides] @ geometry
    tangents = np.stack([shape.gradients(at) for at in places])[sides] @ geometry[:, None]
    inverse = np.linalg.inv(tangents)
    # Nanson's formula gives the normal times the ratio of areas.
    normals = np.einsum("fqxa,fa->fqx", inverse, element.facet_normals[sides])
    lengths = np.linalg.norm(normals, axis=-1)
    return FacetSamples(
        nodes=part.cells[cells],
        shapes=np.stack([element.values(at) for at in places])[sides],
        points=points,
        weights=rule[1] * lengths * np.linalg.det(tangents) * _revolution(part, points),
        normals=normals / lengths[..., None],
        gradients=inverse @ np.stack([element.gradients(at) for at in places])[sides],
    )


def _revolution(part: Part, points: Floats) -> Floats | float:
    return 2 * np.pi * points[..., 1] if part.axisymmetric else 1.0
