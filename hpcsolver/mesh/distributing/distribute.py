"""Cut a whole mesh into the parts that the ranks hold."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh import measure
from hpcsolver.mesh.corners import corner_distances
from hpcsolver.mesh.distributing.numbering import Nodes, number_nodes, sites_and_turn
from hpcsolver.mesh.distributing.partition import partition
from hpcsolver.mesh.making.materials import far_sides
from hpcsolver.mesh.making.slit import parted
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.part import Contacts, Part, Surface
from hpcsolver.mesh.regions import find_regions

SIDESTEP = 0.01  # of the way to a cell's centre: more than two meshes of a curved wall differ by


class Distribution:
    """The numbering and the partition of a mesh, from which the parts are made one by one."""

    def __init__(
        self,
        mesh: Mesh,
        facets: Mapping[str, Integers],
        ranks: int = 1,
        *,
        order: int = 2,
        axisymmetric: bool = False,
        periodic: Sequence[tuple[str, str]] = (),
        inflows: Sequence[str] = (),
        watched: Mapping[str, Integers] | None = None,
        materials: Integers | None = None,
        fluids: int = 1,
    ):
        """`facets` are those of the boundaries with conditions, `watched` those of monitors.

        `materials` has that of each cell. Those from the number `fluids` on are solid.
        """
        self.mesh, self.axisymmetric = mesh, axisymmetric
        self.facets = {**facets, **(watched or {})}
        self.nodes = number_nodes(mesh, order)
        sites, self.turn = sites_and_turn(self.nodes, facets, periodic)
        if self.turn and axisymmetric:
            raise InputError(
                "two periodic boundaries lie at an angle, which round an axis has no meaning. "
                "Make them parallel, or remove mesh.axisymmetric."
            )
        self.materials = np.zeros(len(mesh.cells), np.int32) if materials is None else materials
        is_fluid = self.materials < fluids
        self.corner_distances = corner_distances(_of_fluid(mesh, is_fluid), sites)
        self.far_sides = {n: far_sides(mesh, self.materials, f) for n, f in self.facets.items()}
        self.copies = np.zeros(0, int)
        if self.materials.any():
            sites = sites[self._part_the_seams()]
        self.cell_order, self.cell_starts = partition(mesh, ranks)
        self.cell_place = np.argsort(self.cell_order)

        visits = self.nodes.cells[self.cell_order].ravel()
        visit_starts = self.cell_starts * self.nodes.cells.shape[1]
        claims = _claims(sites[visits], visit_starts)
        self.site_starts = np.searchsorted(np.sort(claims), visit_starts)
        self.sites = np.argsort(np.argsort(claims))[sites]  # each node's global site
        node_claims = _claims(visits, visit_starts) if len(claims) < len(sites) else claims
        self.node_owner = np.searchsorted(visit_starts, node_claims, side="right") - 1

        self.contacts = {name: self._contacts(rows) for name, rows in self.facets.items()}
        self.surfaces = {name: self._surface(name, facets) for name in inflows}
        self.areas = {
            name: measure.area(mesh.points[mesh.facet_nodes(rows)])
            for name, rows in self.facets.items()
        }
        self.volume = measure.volume(
            mesh.points, mesh.cells if is_fluid.all() else mesh.cells[is_fluid]
        )
        both = {name: np.vstack([rows, self.far_sides[name]]) for name, rows in facets.items()}
        self.cell_regions, self.regions = find_regions(
            mesh, self.sites[self.nodes.cells], both, self.materials, fluids
        )
        self.sidesteps = self._sidesteps() if len(mesh.thin_walls) else None
        self.bounds = np.stack([mesh.points.min(axis=0), mesh.points.max(axis=0)])
        digest = hashlib.sha256(bytes([mesh.dim, order]))
        for array in (mesh.points + 0.0, mesh.cells, *mesh.groups.values(), mesh.zones.marks):
            digest.update(np.ascontiguousarray(array).data)
        self.digest = digest.hexdigest()

    def part(self, rank: int) -> Part:
        """Return what one rank holds."""
        first_cell, end_cell = self.cell_starts[rank : rank + 2]
        cell_ids = self.cell_order[first_cell:end_cell]

        def local(rows: Integers) -> Integers:
            places = self.cell_place[rows[:, 0]]
            mine = (first_cell <= places) & (places < end_cell)
            return np.column_stack([places - first_cell, rows[:, 1]])[mine].astype(np.int32)

        owned = range(*self.site_starts[rank : rank + 2])
        held = numbered_locally(self.nodes, cell_ids, self.sites, owned, self.contacts)
        node_ids = held["node_ids"]
        return Part(
            **held,
            dim=self.mesh.dim,
            order=self.nodes.order,
            axisymmetric=self.axisymmetric,
            cell_ids=cell_ids,
            geometry=self.mesh.points[self.mesh.cells[cell_ids]],
            owns_node=self.node_owner[node_ids] == rank,
            facets={name: local(rows) for name, rows in self.facets.items()},
            far_sides={name: local(rows) for name, rows in self.far_sides.items()},
            zones=self.mesh.zones.of(cell_ids),
            surfaces=self.surfaces,
            total_cells=len(self.mesh.cells),
            total_nodes=len(self.nodes.points),
            total_sites=int(self.site_starts[-1]),
            bounds=self.bounds,
            volume=self.volume,
            areas=self.areas,
            digest=self.digest,
            corner_distances=self.corner_distances[cell_ids],
            regions=self.regions,
            cell_regions=self.cell_regions[cell_ids],
            sidesteps=0.0 if self.sidesteps is None else self.sidesteps[node_ids],
            plane=self.mesh.plane,
            turn=self.turn and self.turn.of(node_ids),
        )

    def _part_the_seams(self) -> Integers:
        """Give each material its own nodes, so that fields can jump. Return their originals."""
        apart, quadratic = parted(self.mesh, self.materials)
        joined, self.nodes = self.nodes, number_nodes(apart, self.nodes.order)
        originals = np.empty(len(self.nodes.points), int)
        originals[self.nodes.cells] = joined.cells
        self.turn = self.turn and self.turn.of(originals)
        self.copies = 1 + np.flatnonzero(np.diff(quadratic) == 0)
        return originals

    def _sidesteps(self) -> Floats:
        mesh, points = self.mesh, self.nodes.points
        on_walls = self.nodes.of_facets(mesh.thin_walls)
        centres = mesh.points[mesh.cells[mesh.thin_walls[:, 0]]].mean(axis=1, keepdims=True)
        steps = np.zeros_like(points)
        np.add.at(steps, on_walls, SIDESTEP * (centres - points[on_walls]))
        counts = np.bincount(on_walls.ravel(), minlength=len(points))
        return steps / np.maximum(counts, 1)[:, None]  # a mean, so that no numbering matters

    def _contacts(self, facets: Integers) -> Contacts:
        """Return the contacts of a whole boundary, with global sites."""
        mesh = self.mesh
        ids = self.nodes.of_facets(facets).ravel().astype(np.int64)
        at = simplex(mesh.dim - 1, self.nodes.order).nodes
        normals = measure.normals(mesh.points[mesh.facet_nodes(facets)], at).reshape(-1, mesh.dim)
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        turn, turns = self.turn, None
        if turn:
            turns = np.where(turn.is_turned[ids, None, None], turn.rotation, np.eye(3))
        materials = self.materials[facets[:, 0]].repeat(len(at)) if self.materials.any() else None
        return Contacts(self.sites[ids], ids, self.nodes.points[ids], normals, turns, materials)

    def _surface(self, name: str, facets: Mapping[str, Integers]) -> Surface:
        nodes = self.nodes.of_facets(facets[name])
        ids = np.unique(nodes).astype(np.int64)
        shared = {
            other: np.flatnonzero(
                np.isin(ids, self.nodes.of_facets(np.vstack([rows, self.far_sides[other]])))
            )
            for other, rows in facets.items()
            if other != name
        }
        rims: dict[str, Integers] = {other: rim for other, rim in shared.items() if len(rim)}
        sites = self.sites[ids] if self.turn else None
        return Surface(self.nodes.points[ids], ids, np.searchsorted(ids, nodes), rims, sites)


def _of_fluid(mesh: Mesh, is_fluid: NDArray[np.bool_]) -> Mesh:
    """Return a mesh whose only boundary is that of its fluid."""
    if is_fluid.all():
        return mesh
    neighbours = np.where(mesh.between(1 * is_fluid), -1, mesh.neighbours)
    return replace(mesh, neighbours=neighbours * is_fluid[:, None])


def numbered_locally(
    nodes: Nodes,
    cell_ids: Integers,
    sites: Integers,
    owned: range,
    contacts: Mapping[str, Contacts],
) -> dict[str, Any]:
    """Return the fields of a Part that number the nodes and sites of some cells."""
    node_ids, cells = np.unique(nodes.cells[cell_ids], return_inverse=True)
    held = sites[node_ids]
    ghosts = np.unique(held[(held < owned.start) | (held >= owned.stop)])

    def local(some: Integers) -> Integers:
        """Return the local numbers of global sites, or -1 where this rank has none."""
        own = (owned.start <= some) & (some < owned.stop)
        ghost = len(owned) + np.searchsorted(ghosts, some)
        ghost[~np.isin(some, ghosts)] = -1
        return np.where(own, some - owned.start, ghost).astype(np.int32)

    def touching(every: Contacts) -> Contacts:
        touched = local(every.sites)
        mine = touched >= 0
        rows = (None if array is None else array[mine] for array in [*vars(every).values()][1:])
        return Contacts(touched[mine], *rows)  # type: ignore[arg-type]

    held = local(held)
    by_site = np.argsort(held, kind="stable")
    node_ids = node_ids[by_site].astype(np.int64)
    return {
        "cells": np.argsort(by_site).astype(np.int32)[cells].reshape(len(cell_ids), -1),
        "points": nodes.points[node_ids],
        "node_ids": node_ids,
        "sites": held[by_site],
        "owned_sites": len(owned),
        "ghost_sites": ghosts,
        "contacts": {name: touching(every) for name, every in contacts.items()},
    }


def goes_to_lower(low: Integers, high: Integers) -> NDArray[np.bool_]:
    """Say whether the lowest or the highest of the ranks that hold an item owns it.

    It goes by the parity of their sum, so that seams stay in one piece and no rank collects them
    all.
    """
    return np.asarray((low == high) | ((low + high) % 2 == 1))


def _claims(visits: Integers, starts: Integers) -> Integers:
    """Return, for each item, the visit that claims it for the visiting rank.

    `visits` lists the items of every cell, rank after rank.
    """
    count, turns = int(visits.max()) + 1, np.arange(len(visits))
    first, last = np.full(count, len(visits)), np.zeros(count, np.int64)
    np.minimum.at(first, visits, turns)
    np.maximum.at(last, visits, turns)
    low, high = np.searchsorted(starts, [first, last], side="right")
    return np.where(goes_to_lower(low, high), first, last)
