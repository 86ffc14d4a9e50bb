"""The shapes and sizes of a rank's cells, as the kernels read them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsolver.elements.simplex import FACETS, Floats, Integers, Simplex
from hpcsolver.fem.halo import Halo
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.remeshing.metric import of_eigenvalues, to_equilateral

CORNER_REACH = 20  # cells, over which the stress behind a corner is too steep for any mesh
DEPTH = 4  # cells between a boundary and the middle of a passage that is well resolved
SLIVER = 0.1  # of its neighbours' h. Less leaves a flat tetrahedron loose, and more slows FGMRES
ROUND = 2  # heights: a tetrahedron that is no longer than this counts as equally long every way
LIP = 0.1  # of a corner's diffusion at a die's lip: more lowers the swell, and less lets it stall

Patch = Sequence[float]  # a radius, and then a centre


@dataclass(frozen=True)
class Geometry:
    """Equations hold a Geometry, and take nothing else from the positions of the cells."""

    element: Simplex
    sites: Integers  # (cells, nodes of a cell)
    shapes: Floats  # (cells, quadratic nodes, dim)
    sizes: Floats  # h of each cell
    volumes: Floats  # of each cell, from its vertices, and with 2πr if axisymmetric
    near_corner: Floats  # of each cell: 1 near a re-entrant corner, and less further off
    room: Floats  # of each cell: 1 if its passage has 2 DEPTH cells across, or 0; more at a lip
    wedged: Floats  # of each cell: 1 if at most two of its nodes lie off the walls, or else 0
    squeeze: Floats  # (cells, 3, 3) in 3D: the map that leaves a cell no more than ROUND h long
    site_volumes: Floats  # each site's share of the volume; ghosts included
    site_stiffness: Floats  # and of the volume over h²
    site_shares: Floats  # (sites, materials): the share of each in that volume

    @classmethod
    def of(
        cls,
        part: Part,
        halo: Halo,
        walls: Iterable[str],
        lip_distances: Floats | float,
        lip_length: float = 0.0,
        materials: int = 1,
    ) -> Geometry:
        """Return that of a mesh as drawn. The velocity is given on `walls`. Collective."""
        sites = np.ascontiguousarray(part.sites[part.cells], np.int32)
        heights, volumes = _heights_and_volumes(part.geometry[:, : part.dim + 1])
        if part.axisymmetric:
            volumes *= 2 * np.pi * part.geometry[:, :3, 1].mean(axis=1)
        if part.dim == 3:
            weighted = np.column_stack([volumes * heights, volumes])[:, None].repeat(4, axis=1)
            around = halo.at_sites(sites[:, :4], weighted)[sites[:, :4]].sum(axis=1)
            heights = np.maximum(heights, SLIVER * np.divide(*around.T))
        sizes = heights * (2 / part.order) ** 2  # as the inverse estimates go, from order 2
        # At a lip, cells that are smaller than its length spread the stress as those would.
        larger = np.maximum(lip_length / heights, 1)
        near_corner = np.minimum(1, CORNER_REACH * heights / part.corner_distances) ** 2
        near_lip = (
            LIP * (larger * np.minimum(1, CORNER_REACH * larger * heights / lip_distances)) ** 2
        )
        larger[near_corner >= near_lip] = 1
        near_corner = np.maximum(near_corner, near_lip)
        shares = np.column_stack([volumes, volumes / sizes**2])[:, None].repeat(sites.shape[1], 1)
        by_site = halo.at_sites(sites, shares).T / part.element.size
        shapes = np.ascontiguousarray(part.geometry)
        room = _room(part, halo, sites[:, : part.dim + 1])
        room = np.maximum(room, np.minimum(larger - 1, 1)) * larger**2
        # A mesh with no corner may hold a smooth flow, whose order of convergence must stay.
        wedged = 1.0 * ((~part.touching(walls)[sites]).sum(axis=1) <= 2) * (near_corner > 0)
        squeeze = _squeeze(part.geometry[:, :4], heights) if part.dim == 3 else np.zeros(0)
        by_cell = sizes, volumes, near_corner, room, wedged, squeeze
        site_shares = np.ones((halo.local, 1))
        if materials > 1:
            own = (np.eye(materials)[part.materials] * volumes[:, None])[:, None]
            site_shares = halo.at_sites(sites, own.repeat(sites.shape[1], 1))
            site_shares /= site_shares.sum(axis=1, keepdims=True)
        return cls(part.element, sites, shapes, *by_cell, by_site[0], by_site[1], site_shares)

    def patched(self, patches: Sequence[Patch]) -> Geometry:
        """Return a copy in which Ψ is spread in some patches as it is at a corner.

        The first patch on a cell gives it a tenth of a corner's diffusion, and each further one
        four times what it had.
        """
        weights, room = self.near_corner, self.room
        for radius, *centre in patches:
            centres = self.shapes[:, : self.element.dim + 1].mean(axis=1)
            inside = np.maximum(np.linalg.norm(centres - centre, axis=1) / radius, 1) ** -4
            weights = np.maximum(weights * (1 + 3 * inside), inside / 10)
            room = np.maximum(room, inside)  # or nothing would be spread at a wall
        return replace(self, near_corner=weights, room=room)


def _room(part: Part, halo: Halo, vertices: Integers) -> Floats:
    """Return which cells are near a vertex that lies DEPTH cells from every boundary."""
    shallow = halo.grown(vertices, part.touching(part.contacts)[vertices].any(axis=1), DEPTH - 2)
    deep = halo.at_sites(vertices[shallow], np.ones(vertices[shallow].shape)) == 0
    return np.asarray(halo.grown(vertices, deep[vertices].any(axis=1), DEPTH - 1), float)


def _squeeze(vertices: Floats, heights: Floats) -> Floats:
    maps = to_equilateral(vertices) * (ROUND * heights)[:, None, None]
    return of_eigenvalues(lambda squares: np.sqrt(squares.clip(0, 1)), maps.swapaxes(1, 2) @ maps)


def _heights_and_volumes(vertices: Floats) -> tuple[Floats, Floats]:
    """Return each cell's smallest height, which suits stretched cells, and its volume."""
    dim = vertices.shape[-1]
    spanned = np.abs(np.linalg.det(vertices[:, 1:] - vertices[:, :1]))
    largest = np.zeros(len(vertices))
    for first, *others in FACETS[dim]:
        edges = [vertices[:, other] - vertices[:, first] for other in others]
        facet = edges[0] if dim == 2 else np.cross(edges[0], edges[1])
        largest = np.maximum(largest, np.linalg.norm(facet, axis=1))
    return spanned / largest, spanned / (2 if dim == 2 else 6)
