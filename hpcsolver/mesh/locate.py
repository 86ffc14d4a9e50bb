"""Find the curved cell that holds each of many points, and the point's place in it.

A binary tree of boxes narrows the cells down; Newton's method then inverts each candidate's
quadratic map. All points go down the tree together, so there is no loop over points or cells.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.mesh.measure import morton_order

BATCH = 8_000  # points at a time, to bound the memory
ROUNDING = 1e-10  # of a cell's size: closer than this is inside
MARGIN = 0.01  # of a cell's size: a point on a true circle misses a quadratic edge by less


@dataclass(frozen=True)
class Located:
    """For each point, the nearest point of the mesh."""

    cells: Integers
    reference: Floats  # its coordinates in the reference cell
    distance: Floats  # zero for a point in the mesh
    inside: NDArray[np.bool_]  # in the mesh, or within the margin of it


class Locator:
    """Locates points among cells, given as (cells, nodes of a cell of order 2 or more, dim)."""

    def __init__(self, geometry: Floats) -> None:
        _, nodes, self.dim = geometry.shape
        self.element = simplex(self.dim, 2)
        if nodes != self.element.size:
            order = next(k for k in range(1, nodes) if simplex(self.dim, k).size == nodes)
            geometry = simplex(self.dim, order).values(self.element.nodes) @ geometry
        self.geometry = geometry
        if not len(geometry):
            return
        # A quadratic cell lies within the hull of its Bezier control points.
        vertices = geometry[:, : self.dim + 1]
        controls = 2 * geometry[:, self.dim + 1 :] - geometry[:, EDGES[self.dim]].mean(axis=2)
        low = np.minimum(vertices.min(axis=1), controls.min(axis=1))
        high = np.maximum(vertices.max(axis=1), controls.max(axis=1))
        self.sizes = (high - low).max(axis=1)
        self.leaves = morton_order(low + high, bits=60 // self.dim)
        pad = MARGIN * self.sizes[:, None]
        self.levels = [((low - pad)[self.leaves], (high + pad)[self.leaves])]
        while len(self.levels[-1][0]) > 1:
            low, high = self.levels[-1]
            pairs = np.arange(0, len(low), 2)
            self.levels.append((np.minimum.reduceat(low, pairs), np.maximum.reduceat(high, pairs)))

    def locate(self, points: Floats, nearest: bool = True) -> Located:
        """Return where each of (points, dim) lies.

        For a point outside, that is the `nearest` place of the mesh. Without that search, which
        is slow, cell and distance mean nothing for a point beyond the margin.
        """
        points = np.asarray(points, dtype=float).reshape(-1, self.dim)
        cells, reference = np.zeros(len(points), dtype=np.int64), np.zeros_like(points)
        distance = np.full(len(points), np.inf)
        if not len(self.geometry):
            return Located(cells, reference, distance, distance == 0)

        def improve(owners: Integers, candidates: Integers, face: tuple[int, ...]) -> None:
            places, gaps = self._nearest_on(face, candidates, points[owners])
            gaps[gaps < ROUNDING * self.sizes[candidates]] = 0
            ranked = np.lexsort((gaps, owners))
            best = ranked[np.diff(owners[ranked], prepend=-1) > 0]
            best = best[gaps[best] < distance[owners[best]]]
            won = owners[best]
            cells[won], reference[won], distance[won] = candidates[best], places[best], gaps[best]

        whole = tuple(range(self.dim + 1))
        faces = [face for size in range(2, self.dim + 1) for face in combinations(whole, size)]
        for start in range(0, len(points), BATCH):
            batch = np.arange(start, min(start + BATCH, len(points)))
            improve(*self._candidates(points, batch, nearest=False), whole)
            if len(outside := batch[distance[batch] > 0]):
                near = self._candidates(points, outside, nearest)
                for face in faces:
                    improve(*near, face)
        return Located(cells, reference, distance, distance <= MARGIN * self.sizes[cells])

    def _candidates(
        self, points: Floats, owners: Integers, nearest: bool
    ) -> tuple[Integers, Integers]:
        """Pair each point with the cells whose boxes hold it, or that may be nearest to it."""
        reach = np.full(len(points), np.inf)  # squared
        boxes = np.zeros(len(owners), dtype=np.int64)
        for height, (low, high) in reversed(list(enumerate(self.levels))):
            at = points.take(owners, axis=0)
            below = low.take(boxes, axis=0, mode="clip") - at
            gap = np.maximum(below, at - high.take(boxes, axis=0, mode="clip"))
            if nearest:  # any vertex in a box bounds the distance to the mesh
                vertex = self.geometry[self.leaves.take(boxes << height, mode="clip"), 0]
                np.minimum.at(reach, owners, ((at - vertex) ** 2).sum(axis=1))
                close = (np.maximum(gap, 0) ** 2).sum(axis=1) <= reach[owners]
            else:
                close = reduce(np.maximum, gap.T) <= 0
            kept = np.flatnonzero(close & (boxes < len(low)))  # the last box may have one child
            owners, boxes = owners[kept], boxes[kept]
            if height:
                owners, boxes = np.tile(owners, 2), np.concatenate([2 * boxes, 2 * boxes + 1])
        return owners, self.leaves[boxes]

    def _nearest_on(
        self, face: tuple[int, ...], cells: Integers, points: Floats
    ) -> tuple[Floats, Floats]:
        """Return the place on an edge, a facet or all of each cell nearest its point, and the gap.

        Gauss-Newton on x(s) = x0 + (A + H s / 2) s, in the coordinates s of that face.
        """
        corners = self.element.nodes[list(face)]
        origin, axes = corners[:1], corners[1:] - corners[:1]
        scale = self.sizes[cells]
        shape = (self.geometry[cells] - points[:, None]) / scale[:, None, None]
        offset = self.element.values(origin)[0] @ shape
        slope = (axes @ self.element.gradients(origin)[0]) @ shape
        curvatures = np.einsum("ia,jb,abn->ijn", axes, axes, self.element.hessians(origin)[0])
        bend = curvatures @ shape[:, None]

        def miss_and_tangents(which: Integers, s: Floats) -> tuple[Floats, Floats]:
            turn = np.einsum("pijx,pj->pix", bend[which], s)
            miss = offset[which] + np.einsum("pix,pi->px", slope[which] + turn / 2, s)
            return miss, slope[which] + turn

        place = np.full((len(cells), len(axes)), 1 / len(face))
        reach = 100 if len(axes) == self.dim else 0.25
        identity = np.eye(len(axes))
        moving = everything = np.arange(len(cells))
        for _ in range(20):
            miss, tangents = miss_and_tangents(moving, place[moving])
            normal = tangents @ tangents.transpose(0, 2, 1)
            normal = normal * (1 + 1e-14 * identity) + 1e-30 * identity  # never singular
            step = np.linalg.solve(normal, tangents @ miss[..., None])[..., 0]
            # Across a thin curved cell the first step may overshoot a long way, and come back.
            moved = np.clip(place[moving] - step, -reach, 1 + reach)
            going = np.abs(moved - place[moving]).max(axis=1) > 1e-9
            place[moving] = moved
            if not len(moving := moving[going]):
                break
        place = np.maximum(place, 0)
        place /= np.maximum(place.sum(axis=1, keepdims=True), 1)
        gaps = np.linalg.norm(miss_and_tangents(everything, place)[0], axis=1) * scale
        return origin + place @ axes, gaps
