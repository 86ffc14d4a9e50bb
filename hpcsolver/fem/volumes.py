"""The volume of a fluid that nothing enters or leaves, under its free surfaces. Collective.

In steady flow every volume has a shape of its own. One of the kinematic conditions is then spare,
since their sum says only that no fluid is lost. At one node, the *anchor*, V = V₀ takes its place.
"""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.errors import InputError
from hpcsolver.fem.border import Border
from hpcsolver.fem.problem import Problem
from hpcsolver.mesh import measure
from hpcsolver.mesh.part import Part


class Volumes:
    """Those of the regions. A displacement is given by site, with the ghosts.

    Attributes:
        sealed: which regions no fluid enters or leaves.
        anchors: the rank's sites, ghosts included, that are the anchor of a region.
    """

    def __init__(
        self, problem: Problem, border: Border, normals: Floats, anchored: Collection[int]
    ) -> None:
        """`normals` has the directions in which the surfaces move their nodes."""
        self._part, self._halo = part, halo = border.part, border.halo
        crossed = {name for name, b in problem.boundaries.items() if b.may_be_crossed}
        self.sealed = np.array([crossed.isdisjoint(region.boundaries) for region in part.regions])
        self.is_anchored, self.anchors = bool(anchored), np.zeros(0, int)
        if not anchored:
            return
        uses = sum(border.of_cells(part.cell_regions == number) * 1 for number in anchored)
        if place := border.place(np.greater(uses, 1)):
            raise InputError(
                f"{problem.label}: two fluids meet at {place} that each keep their own volume, "
                "which a steady flow cannot do. Add [time], and let them settle."
            )
        labels = np.where(np.isin(part.cell_regions, [*anchored]), part.cell_regions, -1)
        self.regions = halo.labels(part.sites[part.cells], labels)  # of each site, or -1
        closing = [n for n, b in problem.boundaries.items() if not b.on_mesh().partner]
        cells, sides = np.vstack([f[n] for f in (part.facets, part.far_sides) for n in closing]).T
        self._facets = part.cells[cells[:, None], part.element.facet_nodes[sides]][
            labels[cells] >= 0
        ]
        self._anchor(normals, anchored)

    def lost(self, displacement: Floats) -> Floats:
        """Return for each cell the share of its region's volume that has gone, if that is sealed.

        The slabs keep a volume to their order in time. Giving back what they miss keeps the error
        from adding up.
        """
        if not self.sealed.any():
            return np.zeros(len(self._part.cells))
        lost = 1 / (1 + self.swelling(displacement)) - 1
        return np.asarray((lost * self.sealed)[self._part.cell_regions])

    def swelling(self, displacement: Floats) -> Floats:
        """Return the share by which each region is larger than it was drawn."""
        return self._of(self._part.moved(displacement)) / self._drawn - 1

    def excess(self, displacement: Floats) -> Floats:
        """Return for each anchor (V - V₀) / A: how far its surfaces stand out, in the mean."""
        heights = self.swelling(displacement) * self._drawn / self._areas
        return np.asarray(heights[self.regions[self.anchors]])

    def excess_slopes(self, displacement: Floats) -> Floats:
        """Return its derivative by the displacement of each site of the same region."""
        return self._growth(self._part.moved(displacement)) / self._areas[self.regions, None]

    def _anchor(self, normals: Floats, regions: Collection[int]) -> None:
        """Choose the node that sweeps the most volume, which is the same on any ranks."""
        halo, part = self._halo, self._part
        swept, own = np.sum(self._growth(part) * normals, axis=1), slice(halo.owned)
        areas = np.bincount(self.regions[own].clip(0), abs(swept[own]), len(part.regions))
        self._areas = np.maximum(halo.comm.allreduce(areas.astype(float)), 1e-300)
        numbers = np.full(halo.local, np.iinfo(np.int64).max)
        np.minimum.at(numbers, part.sites, part.node_ids)
        chosen, rounded = list[int](), abs(swept).astype(np.float32)
        for region in regions:
            here = np.flatnonzero(self.regions[own] == region)
            best = here[np.lexsort([numbers[here], rounded[here]])[-1:]]
            offers = [(rounded[s], numbers[s], halo.global_sites[s], swept[s]) for s in best]
            *_, site, outward = max(halo.comm.allreduce(offers))
            chosen.append(site)
            self._areas[region] *= np.sign(outward)  # the normal of an interface may point inwards
        self.anchors = np.flatnonzero(np.isin(halo.global_sites, chosen))

    def _growth(self, part: Part) -> Floats:
        """Return ∂V/∂d = ∫ φ n dA."""
        points, (at, weights) = part.points[self._facets], quadrature(part.dim - 1, 6)
        shapes, rows = simplex(part.dim - 1, 2).values(at), np.zeros(points.shape)
        if len(points):
            radii = points[..., 1] @ shapes.T if part.axisymmetric else np.ones((len(points), 1))
            rows = np.einsum("qn,fq,fqx->fnx", shapes, radii * weights, measure.normals(points, at))
        return self._halo.at_sites(part.sites[self._facets], rows)

    @cached_property
    def _drawn(self) -> Floats:
        return self._of(self._part)

    def _of(self, part: Part) -> Floats:
        sizes = measure.cell_volumes(part.geometry, part.axisymmetric)
        by_region = np.bincount(part.cell_regions, sizes, len(part.regions))
        return np.asarray(self._halo.comm.allreduce(by_region))
