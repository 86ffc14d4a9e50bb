"""The true surface of a CAD or STL file, and how to put the boundary of a mesh on it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh.bending import bent
from hpcsolver.mesh.measure import area_vectors
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.tape import added

TANGENT = np.cos(np.radians(20))  # faces that meet at a smaller angle count as one smooth surface
INSTALL = "Install it with `make setup`, or with: pip install --no-deps"


def libigl() -> Any:
    """Return the library that searches among triangles."""
    try:
        import igl
    except ImportError as error:
        raise InputError(f"CAD files need libigl: {error}. {INSTALL} libigl") from None
    return igl


def unit(vectors: Floats) -> Floats:
    """Return vectors of length 1, or 0 for those that have none."""
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300))


@dataclass(frozen=True)
class Surface:
    """Triangles that face out of the fluid. They may have gaps between them, and may overlap.

    A *face* is a face of a CAD file, or the triangles of an STL file within sharp edges.
    """

    points: Floats
    triangles: Integers
    faces: Integers  # each triangle's, counted from 1
    bulges: Floats  # (triangles, 3, 3): from the middle of each edge to a CAD file's curved face
    names: dict[int, str] = field(default_factory=dict)  # of those faces that have one

    @classmethod
    def of_triangles(cls, points: Floats, triangles: Integers) -> Surface:
        """Return flat triangles as one face."""
        return cls(
            points, triangles, np.ones(len(triangles), int), np.zeros((len(triangles), 3, 3))
        )

    def of(self, triangles: Any) -> Surface:
        """Return some of the triangles."""
        some, faces = self.triangles[triangles], self.faces[triangles]
        return replace(self, triangles=some, faces=faces, bulges=self.bulges[triangles])

    def scaled(self, factor: float) -> Surface:
        """Return it in other units."""
        return replace(self, points=self.points * factor, bulges=self.bulges * factor)

    @cached_property
    def corners(self) -> Floats:
        """(triangles, 3, 3)."""
        return self.points[self.triangles]

    @cached_property
    def areas(self) -> Floats:
        """Of the triangles."""
        return np.asarray(np.linalg.norm(area_vectors(self.corners), axis=1))

    @cached_property
    def normals(self) -> Floats:
        """Of the triangles."""
        return unit(area_vectors(self.corners))

    @cached_property
    def diagonal(self) -> float:
        """Of the box round it."""
        return float(np.linalg.norm(np.ptp(self.corners, axis=(0, 1))))

    @cached_property
    def _frame(self) -> tuple[Floats, Floats, Integers]:
        """libigl's tolerances are absolute, so it sees the triangles at the origin, 1000 wide."""
        used, triangles = np.unique(self.triangles, return_inverse=True)
        origin = self.points[used].mean(axis=0)
        points = (self.points[used] - origin) * (1000 / self.diagonal)
        return origin, points, triangles.reshape(-1, 3).astype(np.int64)

    def _framed(self, points: Floats) -> Floats:
        return np.ascontiguousarray((points - self._frame[0]) * (1000 / self.diagonal))

    @cached_property
    def _tree(self) -> Any:
        tree = libigl().AABB()
        tree.init(*self._frame[1:])
        return tree

    @cached_property
    def _by_face(self) -> dict[int, Surface]:
        order = np.argsort(self.faces, kind="stable")
        numbers, starts = np.unique(self.faces[order], return_index=True)
        return dict(zip(numbers.tolist(), map(self.of, np.split(order, starts[1:])), strict=True))

    def nearest(self, points: Floats) -> tuple[Floats, Integers]:
        """Return the nearest point of the surface to each of some points, and its triangle."""
        _, which, feet = self._tree.squared_distance(*self._frame[1:], self._framed(points))
        feet = self._frame[0] + feet * (self.diagonal / 1000)
        if self.bulges.any():
            spokes = self.corners[which] - feet[:, None]
            shares = np.cross(spokes[:, [1, 2, 0]], spokes[:, [2, 0, 1]])
            shares = np.linalg.norm(shares, axis=2)
            shares /= shares.sum(axis=1, keepdims=True)
            feet += np.einsum("pe,pex->px", 4 * shares * shares[:, [1, 2, 0]], self.bulges[which])
        return feet, which

    def distances(self, points: Floats) -> Floats:
        """Return how far some points are from it."""
        return np.asarray(np.linalg.norm(self.nearest(points)[0] - points, axis=1))

    def hits(self, starts: Floats, directions: Floats) -> tuple[Floats, Integers]:
        """Return how far rays go to the surface, and the triangle that they hit; or inf and -1."""
        directions, step = np.ascontiguousarray(directions), 1e-4  # off their own triangles
        which, lengths, _ = self._tree.intersect_ray_first(
            *self._frame[1:], self._framed(starts) + step * directions, directions
        )
        return np.where(which < 0, np.inf, (lengths + step) * self.diagonal / 1000), which

    def winding(self, points: Floats) -> Floats:
        """Return the winding number: 1 in the fluid and 0 outside, and a half in an opening."""
        return np.asarray(libigl().fast_winding_number(*self._frame[1:], self._framed(points)))

    def crossings(self) -> Integers:
        """Return the pairs of triangles that cut each other."""
        from igl.predicates import find_self_intersections

        return np.asarray(find_self_intersections(*self._frame[1:])[1])

    def samples(self, by_area: int, by_triangle: int) -> tuple[Floats, Integers]:
        """Return points, which are the same each time, and their triangles."""
        random = np.random.RandomState(0)  # whose stream NumPy keeps from release to release
        shares = np.cumsum(self.areas) / self.areas.sum()
        even = np.searchsorted(shares, (np.arange(by_area) + 0.5) / by_area)
        which = np.append(even, random.permutation(len(shares))[:by_triangle])
        weights = random.dirichlet([1, 1, 1], len(which))
        return np.einsum("pn,pnx->px", weights, self.corners[which]), which

    def faces_under(self, facets: Floats) -> Integers:
        """Return the face on which each of a mesh's boundary facets lies, given their six nodes."""
        vectors = area_vectors(facets)
        normals, sizes = unit(vectors), np.sqrt(np.linalg.norm(vectors, axis=1))[:, None]
        inner = simplex(2, 2).values(np.array([[2, 2], [1, 1], [4, 1], [1, 4]]) / 6) @ facets
        # Beside an edge, the nearest face may be the other one. It faces another way.
        probes = np.hstack([inner, inner[:, :1] + 0.2 * (sizes * normals)[:, None]])
        feet, which = self.nearest(probes.reshape(-1, 3))
        feet, which = feet.reshape(probes.shape), which.reshape(len(facets), -1)
        misfits = np.linalg.norm(feet - inner[:, :1], axis=2) / sizes
        misfits += 2 * (1 - np.einsum("fpx,fx->fp", self.normals[which], normals))
        return np.asarray(self.faces[which[np.arange(len(which)), misfits.argmin(axis=1)]])

    def snapped(self, mesh: Mesh, faces: Integers | None = None) -> Mesh:
        """Return a valid mesh with its boundary nodes on the surface, as far as it stays valid.

        A node between faces that meet at an angle goes to their edge, or to their corner. `faces`
        are those of the boundary's facets, if they are known.
        """
        nodes = mesh.facet_nodes(np.argwhere(mesh.neighbours < 0))
        faces = self.faces_under(mesh.points[nodes]) if faces is None else faces
        inside = np.ones(len(mesh.points), bool)
        inside[nodes] = False
        for rows in mesh.groups.values():
            inside[mesh.facet_nodes(rows)] = False
        points, ends, middles = mesh.points, mesh.cells[:, EDGES[3]], mesh.cells[:, 4:]
        lengths = np.zeros(len(points))
        lengths[middles] = np.linalg.norm(np.diff(points[ends], axis=2)[:, :, 0], axis=2)
        np.maximum.at(lengths, ends, lengths[middles, None])

        moves = self._moves(points, nodes[:, :3], faces, lengths)
        moves[middles] = moves[ends].mean(axis=2)
        points = bent(points, points + moves, mesh.cells, np.zeros_like(inside))
        inside[ends] = False
        moves = self._moves(points, nodes[:, 3:], faces, lengths)
        return replace(mesh, points=bent(points, points + moves, mesh.cells, inside))

    def _moves(self, points: Floats, nodes: Integers, faces: Integers, lengths: Floats) -> Floats:
        """Return what takes some nodes of facets to the tangent planes of those facets' faces."""
        faces, nodes = np.unique([faces.repeat(3), nodes.ravel()], axis=1)
        ids, rows = np.unique(nodes, return_inverse=True)
        numbers, starts = np.unique(faces, return_index=True)
        places: Floats = points[ids]
        feet, normals = np.empty((2, len(rows), 3))
        for _ in range(4):
            for number, own in zip(numbers, np.split(np.arange(len(rows)), starts[1:])):
                face = self._by_face[number]
                feet[own], which = face.nearest(places[rows[own]])
                normals[own] = face.normals[which]
            # A facet may reach from its own face on to one that carries on smoothly from it.
            closest, which = self.nearest(places)
            closest, which = closest[rows], which[rows]
            beyond = np.sum(self.normals[which] * normals, axis=1) > TANGENT
            feet[beyond], normals[beyond] = closest[beyond], self.normals[which[beyond]]
            projectors = normals[:, :, None] * normals[:, None]
            misses = np.einsum("pxy,py->px", projectors, feet - places[rows])
            planes, misses = added(rows, projectors, len(ids)), added(rows, misses, len(ids))
            places += np.einsum("pxy,py->px", np.linalg.pinv(planes, 0.01, True), misses)
        moves = np.zeros_like(points)
        moves[ids] = places - points[ids]
        # A long way leads to the wrong face, and rounding errors would only spoil a flat one.
        sensible = np.linalg.norm(moves, axis=1, keepdims=True) < 0.5 * lengths[:, None]
        return np.asarray(moves * sensible * (np.abs(moves) > 1e-12 * self.diagonal))
