"""The inlets and exits of a stored flow, and what passes through them."""

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.mesh import measure
from hpcsolver.mesh.regions import connected
from hpcsolver.results.result import Result


def boundaries_of(result: Result, *kinds: str) -> dict[str, Integers]:
    """Return the facets of each boundary of these types that touches the mesh."""
    tables = result.job.get("boundary", {}).items()
    names = [n for n, table in tables if table["type"] in kinds and n in result.boundaries]
    return {name: facets for name in names if len(facets := result.facets(name))}


def facets_of(result: Result, *kinds: str) -> Integers:
    """Return those facets all together."""
    none = np.zeros((0, simplex(result.dim - 1, result.order).size), int)
    return np.concatenate([none, *boundaries_of(result, *kinds).values()])


class Opening:
    """Facets through which fluid passes.

    Attributes:
        normal: the mean of their outward normals. It is shorter than 1 unless they are flat.
        flow_rate: outwards. If planar it is per unit depth, and if axisymmetric for a full turn.
    """

    def __init__(self, result: Result, facets: Integers, velocity: Floats) -> None:
        self.result, self.facets, self._velocity = result, facets, velocity
        self.element = simplex(result.dim - 1, result.order)
        self._at, weights = quadrature(result.dim - 1, 8)
        normals = self._normals(self._at) * weights[:, None]
        if result.axisymmetric:
            normals *= 2 * np.pi * self.values(result.points, self._at)[..., 1:]
        self._areas = np.linalg.norm(normals, axis=2)
        self.area = float(self._areas.sum())
        self.normal = normals.sum(axis=(0, 1)) / self.area
        self.flow_rate = float((self.values(velocity, self._at) * normals).sum())

    def values(self, field: Floats, at: Floats) -> Floats:
        """Return a nodal field at the same reference points of each facet."""
        return np.asarray(np.einsum("pn,fn...->fp...", self.element.values(at), field[self.facets]))

    def speed(self, at: Floats) -> Floats:
        """Return the outward velocity there."""
        normals = self._normals(at)
        flux = (self.values(self._velocity, at) * normals).sum(axis=2)
        return np.asarray(flux / np.linalg.norm(normals, axis=2))

    def mean(self, field: Floats) -> float:
        """Return a nodal field's mean by area."""
        return float((self.values(field, self._at) * self._areas).sum() / self.area)

    def holes(self) -> list["Opening"]:
        """Return the parts that do not touch one another."""
        links = self.facets.ravel(), self.facets[:, 0].repeat(self.facets.shape[1])
        labels = connected(len(self._velocity), *links)[self.facets[:, 0]]
        return [
            Opening(self.result, self.facets[labels == label], self._velocity)
            for label in np.unique(labels)
        ]

    def _normals(self, at: Floats) -> Floats:
        quadratic = self.values(self.result.points, simplex(self.result.dim - 1, 2).nodes)
        return measure.normals(quadratic, at)
