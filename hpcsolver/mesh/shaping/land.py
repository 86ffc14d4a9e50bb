"""The land of a die and its extrudate, as they follow the outline of the die's exit. No MPI.

The *rim* is the outline of the extrudate's end as it was first drawn, which is the one that is
wanted. An *offset* moves each of the rim's nodes across the flow, to the outline of another exit.
The whole extrudate is drawn from that exit, and the land leads straight up to it.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh import measure
from hpcsolver.mesh.mesh import Mesh, find_groups
from hpcsolver.mesh.shaping.spreading import Spreading
from hpcsolver.tape import added

BLEND = 0.5  # of the land, unless the job gives a length
ON_OUTLINE = 0.01  # of the end's thickness: a node that is so near lies straight behind the rim
PIECES = 8  # into which an edge of the rim is cut, to find places on it
FOLDED = 0.02  # of a cell's quality


class Roles(NamedTuple):
    """The facets of a mesh, by what they are to [inverse]."""

    land: Integers
    end: Integers
    surfaces: Integers
    mirrors: Integers
    others: dict[str, Integers]

    @classmethod
    def of(cls, mesh: Mesh, job: Mapping[str, Any]) -> "Roles":
        """Return them, given a job's tables."""
        inverse, kinds = job["inverse"], {n: table["type"] for n, table in job["boundary"].items()}

        def facets(names: Sequence[str]) -> Integers:
            groups = [n for name in names for n in find_groups(name, mesh.names, "boundary")]
            return np.vstack([np.zeros((0, 2), int), *(mesh.groups[n] for n in groups)])

        surfaces, mirrors = (
            [n for n in kinds if kinds[n] == k] for k in ("free-surface", "symmetry")
        )
        named = {*inverse["wall"], inverse["end"], *surfaces, *mirrors}
        others = {name: facets([name]) for name in kinds if name not in named}
        land, end = facets(inverse["wall"]), facets([inverse["end"]])
        return cls(land, end, facets(surfaces), facets(mirrors), others)

    def lip(self, mesh: Mesh) -> Integers:
        """Return the nodes at which the extrudate leaves the land."""
        return np.intersect1d(mesh.facet_nodes(self.land), mesh.facet_nodes(self.surfaces))


def area_vector(facets: Floats) -> Floats:
    """Return the integral of some facets' normal."""
    at, weights = quadrature(facets.shape[-1] - 1, 4)
    return np.asarray(weights @ measure.normals(facets, at).sum(axis=0))


class Land:
    """Made from the mesh as it was first drawn. It raises InputError if that has no land.

    Attributes:
        axis: the direction of the flow.
        end, rim: the nodes of the end's facets, and of its outline.
        size: the diagonal of the box round the end.
    """

    def __init__(self, mesh: Mesh, roles: Roles, blend: float | None, axisymmetric: bool) -> None:
        self.mesh, self._axisymmetric, points = mesh, axisymmetric, mesh.points
        self.end = mesh.facet_nodes(roles.end)
        surface, land = (np.unique(mesh.facet_nodes(f)) for f in (roles.surfaces, roles.land))
        vector, self.rim = area_vector(points[self.end]), np.intersect1d(self.end, surface)
        self.size = float(np.linalg.norm(np.ptp(points[self.end.ravel()], axis=0)))
        self.axis = vector / np.linalg.norm(vector)
        heights, self._across = (
            points @ self.axis,
            np.eye(mesh.dim) - np.outer(self.axis, self.axis),
        )
        if not len(self.rim) or np.ptp(heights[self.end]) > 1e-3 * self.size:
            raise InputError("end: it must be flat, and a free surface must end on it. Check it.")
        lip = roles.lip(mesh)
        for name, facets in roles.others.items():
            for node in np.intersect1d(surface, mesh.facet_nodes(facets))[:1]:
                raise InputError(
                    f"wall: the extrudate also leaves '{name}', at {measure.place(points[node])}. "
                    "List every wall that ends at the die's exit."
                )
        if not len(lip):
            raise InputError("wall: no free surface leaves it. Name the wall of the die's exit.")

        self._edges = self._edges_of_rim()
        self._moved = np.union1d(surface, land)
        self._nodes, self._weights, gaps = self._feet(points[self._moved])
        is_off = gaps > ON_OUTLINE * self.thickness
        for node in self._moved[is_off & np.isin(self._moved, surface)][:1]:
            raise InputError(
                f"end: the extrudate leaves its outline at {measure.place(points[node])}. Draw it "
                "straight from a die of the wanted shape, or let [mesh.extrudate] grow it."
            )
        behind = np.maximum(heights[lip].min() - heights, 0)
        along = behind[self._moved]
        length = along[along < along[is_off].min(initial=np.inf)].max()
        if length < self.thickness / 4 or (blend or 0) > length * (1 + 1e-6):
            raise InputError(
                f"wall: it runs straight for only {length:.3g} before the exit, which leaves no "
                "room to blend. Draw a longer land of the wanted shape, or lower inverse.blend."
            )
        share = np.clip((length - behind) / (blend or BLEND * length), 0, 1)
        share, cells = share**2 * (3 - 2 * share), mesh.cells
        # A long, thin cell would fold if it had to follow the curve between its vertices.
        share[cells[:, mesh.dim + 1 :]] = share[cells[:, np.array(EDGES[mesh.dim])]].mean(axis=2)
        self._weights *= (share[self._moved] * ~is_off)[:, None]
        self._hold(roles)

    @property
    def thickness(self) -> float:
        """That of the wanted profile, from its area and its outline."""
        points = self.mesh.points
        area = measure.area(points[self.end])
        if self.mesh.dim == 2:
            return area
        return (
            2
            * area
            / np.linalg.norm(np.diff(points[self.rim[self._edges[:, :2]]], axis=1), axis=2).sum()
        )

    def shift(self, offset: Floats) -> Floats:
        """Return how far each node moves, or raise InputError if the die could not be made."""
        mesh, shift = self.mesh, np.zeros_like(self.mesh.points)
        shift[self._moved] = np.einsum("pn,pnx->px", self._weights, offset[self._nodes])
        directions = zip(self._directions, self._spreadings, strict=True)
        parts = [spread((shift @ way * ~held)[:, None]) for way, (spread, held) in directions]
        shift = np.hstack(parts) @ self._directions
        outline = (mesh.points + shift)[self.rim]
        if self._axisymmetric and outline[:, 1].min() <= 0:
            raise InputError("the die would cross its axis.")
        if mesh.dim == 3 and (place := _crossing(outline[self._edges], self._directions)):
            raise InputError(f"the die's outline would cross itself near {place}.")
        before = mesh.points[mesh.cells]
        kept = measure.quality(before + shift[mesh.cells]) / measure.quality(before)
        if not kept.min() > FOLDED:
            place = measure.place(before[kept.argmin()].mean(axis=0))
            raise InputError(
                f"the die's walls would cross near {place}, or the cells there are too long to "
                "follow them, which a longer inverse.blend would cure."
            )
        return shift

    def misfit(self, present: Floats, is_free: bool, is_drawn_off: bool) -> Floats:
        """Return how far each node of the rim is from its place, given where all nodes are.

        An end that `is_free` to curl is first turned back and centred. The area of one that
        `is_drawn_off` does not depend on the die, so its outline is taken at the wanted area.
        """
        wanted, outline = self.mesh.points[self.rim], present[self.rim]
        if is_free:
            vector, outline = area_vector(present[self.end]), outline - outline.mean(axis=0)
            normal = vector / np.linalg.norm(vector)
            halfway = normal + self.axis  # two mirrors make the least rotation
            for mirror in (halfway / np.linalg.norm(halfway), self.axis):
                outline = outline - 2 * np.outer(outline @ mirror, mirror)
            outline = self._laid_on(outline, wanted)
        misfit = (outline - wanted) @ self._across
        if is_drawn_off:
            widening = self._widening
            misfit -= widening * (
                np.vdot(self._area_slopes, misfit) / np.vdot(self._area_slopes, widening)
            )
        return np.asarray(misfit)

    def area(self, present: Floats) -> float:
        """Return that of the end, given where all nodes are. Round an axis it is per radian."""
        facets = present[self.end]
        if self._axisymmetric:
            return float(np.abs(np.diff(facets[:, :2, 1] ** 2)).sum() / 2)
        return float(np.linalg.norm(area_vector(facets)))

    @cached_property
    def _area_slopes(self) -> Floats:
        """The derivatives of the area by the rim's nodes."""
        points = self.mesh.points
        if self.mesh.dim == 2:
            outward = points[self.rim] - points[self.end].mean(axis=(0, 1))
            return np.asarray(
                np.sign(outward @ self._across)
                * np.where(self._axisymmetric, points[self.rim, 1:], 1)
            )
        ends = points[self.rim[self._edges[:, :2]]]
        outward = np.cross(ends[:, 1] - ends[:, 0], self.axis)
        return added(
            self._edges, outward[:, None] * np.array([1, 1, 4])[:, None] / 6, len(self.rim)
        )

    @cached_property
    def _widening(self) -> Floats:
        """An offset that is alike all round, and leaves the mirrors alone."""
        slopes = self._area_slopes
        return np.asarray(
            self._allowed
            * (slopes / np.linalg.norm(slopes, axis=1, keepdims=True) @ self._directions.T)
            @ self._directions
        )

    def _laid_on(self, outline: Floats, wanted: Floats) -> Floats:
        """Return an outline turned and moved on to another, as far as the mirrors allow."""
        own, goal = (
            outline @ self._directions.T,
            (wanted - wanted.mean(axis=0)) @ self._directions.T,
        )
        if self.mesh.dim == 3 and self._allowed.all():
            own, goal = own @ [1, 1j], goal @ [1, 1j]
            own = (own * np.exp(1j * np.angle(np.vdot(own, goal))))[:, None].view(float)
        centres = []
        for k, is_free in enumerate(self._allowed.T):
            anchors = is_free if is_free.all() else ~is_free
            centres.append(np.mean(wanted[anchors] @ self._directions[k] - own[anchors, k]))
        return np.asarray((own + centres) @ self._directions)

    def _edges_of_rim(self) -> Integers:
        """Return its edges in 3D, turning as the end does, as places among its nodes."""
        if self.mesh.dim == 2:
            return np.arange(len(self.rim))[:, None]
        edges = self.end[:, [[*ends, 3 + k] for k, ends in enumerate(EDGES[2])]].reshape(-1, 3)
        return self.rim.searchsorted(edges[np.isin(edges, self.rim).all(axis=1)])

    def _feet(self, points: Floats) -> tuple[Integers, Floats, Floats]:
        """Return the nearest place of the rim across the flow, as nodes, weights and distance."""
        rim, points = self.mesh.points[self.rim] @ self._across, points @ self._across
        if self.mesh.dim == 2:
            gaps, nodes = measure.nearest(rim, points)
            return nodes[:, None], np.ones((len(points), 1)), gaps
        line, shapes = simplex(1, 2), rim[self._edges]
        along = (np.arange(PIECES)[:, None] + 0.5) / PIECES
        samples = (line.values(along) @ shapes).reshape(-1, 3)
        near = KDTree(samples).query(points, min(4, len(samples)))[1]
        edges, at = (near // PIECES).ravel(), along[near.ravel() % PIECES]
        shapes, targets = shapes[edges], points.repeat(near.shape[1], axis=0)
        for _ in range(4):  # of Gauss and Newton
            miss = np.einsum("pn,pnx->px", line.values(at), shapes) - targets
            tangents = np.einsum("pn,pnx->px", line.gradients(at)[:, 0], shapes)
            step = np.sum(miss * tangents, axis=1) / np.sum(tangents**2, axis=1)
            at = np.clip(at - step[:, None], 0, 1)
        gaps = np.linalg.norm(np.einsum("pn,pnx->px", line.values(at), shapes) - targets, axis=1)
        best = np.arange(len(points)) * near.shape[1] + gaps.reshape(near.shape).argmin(axis=1)
        return self._edges[edges[best]], line.values(at[best]), gaps[best]

    def _hold(self, roles: Roles) -> None:
        """Find directions across the flow, and the nodes that are given along each of them."""
        mesh = self.mesh
        nodes, centre = mesh.facet_nodes(roles.mirrors), np.full((1, mesh.dim - 1), 1 / mesh.dim)
        normals = (
            measure.normals(mesh.points[nodes], centre)[:, 0]
            if len(nodes)
            else nodes[:, : mesh.dim]
        )
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        first = normals[0] if len(normals) else self._across[self._across.diagonal().argmax()]
        first = first / np.linalg.norm(first)
        self._directions = np.array(
            [first] if mesh.dim == 2 else [first, np.cross(self.axis, first)]
        )
        cosines = np.abs(normals @ self._directions.T)
        if len(cosines) and cosines.max(axis=1).min() < 1 - 1e-6:
            raise InputError(
                "end: the mirrors must run along the flow, and be parallel or at right angles. "
                "Draw a half or a quarter of the die, or all of it."
            )
        given = np.concatenate(
            [self._moved, *(mesh.facet_nodes(f).ravel() for f in roles.others.values())]
        )
        self._spreadings, allowed = [], []
        for is_across in cosines.T > 0.5:
            held = np.zeros(len(mesh.points), bool)
            held[nodes[is_across]] = True
            allowed.append(~held[self.rim])
            on_mirror = held.copy()
            held[given] = True
            self._spreadings.append((Spreading(mesh.points, mesh.cells, held, 0), on_mirror))
        self._allowed = np.transpose(allowed)


def _crossing(edges: Floats, directions: Floats) -> str:
    """Return where two halves of some quadratic edges cross, or nothing."""
    halves = edges[:, [[0, 2], [2, 1]]].reshape(-1, 2, 3)
    start, end = (halves @ directions.T @ [1, 1j]).T
    sides = [
        ((point[None] - start[:, None]) / (end - start)[:, None]).imag for point in (start, end)
    ]
    straddles = sides[0] * sides[1] < -1e-12
    crossed = np.flatnonzero((straddles & straddles.T).any(axis=1))
    return measure.place(halves[crossed[0], 0]) if len(crossed) else ""
