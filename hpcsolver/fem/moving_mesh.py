"""Which nodes of a mesh with free surfaces may move, and which equations move them.

A node on a wall or an inflow stays where it is. One on any other boundary slides along it, in the
directions in which that is straight. A node on a free surface obeys the kinematic condition along
its drawn normal, and the mesh's own equation at right angles to that.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from hpcsolver.boundaries.inflow import Inflow
from hpcsolver.boundaries.kind import Motion, Side
from hpcsolver.boundaries.outflow import Outflow
from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.errors import InputError
from hpcsolver.fem.halo import Halo
from hpcsolver.fem.layout import Layout
from hpcsolver.fem.problem import Problem
from hpcsolver.mesh import measure
from hpcsolver.mesh.part import Part
from hpcsolver.physics.fields import DISPLACEMENT, VELOCITY, Field, Surroundings
from hpcsolver.runtime.parallel import together
from hpcsolver.settings.expressions import vector_at
from hpcsolver.settings.values import COORDINATES

STRAIGHT = 1e-6  # the mean square of the normals along a direction: rounding gives less
REACH = 1.5  # of the fluid's depth under the surfaces: the mesh further back in a die stays still

Mask = NDArray[np.bool_]  # by site
Weights = list[tuple[slice, Floats]]  # some unknowns, and by site a matrix for their equations


class MovingMesh:
    """Making one is collective. Arrays by site include the ghosts.

    Attributes:
        problem: the given one, in which each extrudate's end knows that it is one.
        lip_distances: from each cell to the nearest place where a surface leaves a wall.
        free: (sites, dim, dim), the projector on the directions in which a site may move.
        normals: (sites, dim), that in which a surface moves it, or zero.
        on_outflows: which sites are on an outflow that a surface meets.
        depth: the largest distance of a surface from the fluid beneath it.
        is_standing: whether a steady flow holds the surfaces as drawn: see linearised/standing.py.
    """

    def __init__(self, problem: Problem, part: Part, halo: Halo, sides: Mapping[str, Side]) -> None:
        self._halo, self._sides, self.part, self.problem = halo, sides, part, problem
        self.surfaces = problem.boundaries_with(Motion.CARRIED)
        self._on = {name: part.touching([name]) for name in sides}
        on_surface = part.touching(self.surfaces)
        self.meeting = [n for n in sides if n not in self.surfaces and self._meets(n, on_surface)]
        outflows = [n for n in self.meeting if isinstance(problem.boundaries[n], Outflow)]
        holding = [n for n, b in problem.boundaries.items() if b.holds_mesh and n not in outflows]
        held = part.touching(holding)

        for name in outflows:
            self._check_uniform(name)
        self._check_walls_stay()
        fed = any(isinstance(b, Inflow | Outflow) for b in problem.boundaries.values())
        self.is_standing = problem.only_modes and not fed
        if not problem.span and not self.is_standing:
            self._check_held_in_place(held)
        self.depth, distances = self._distances(on_surface, held)
        self.free = self._straight_directions(sides.keys() - self.surfaces.keys())
        self.free[held | (distances > REACH * self.depth)] = 0
        outward = self._total(self.surfaces, lambda normals: normals)
        self.normals = _unit((self.free @ outward[..., None])[..., 0])
        self._check_contact_lines(on_surface & ~held)

        ends = [name for name in outflows if not self._meets(name, held)]
        self._tension_shares, self.on_outflows = np.ones(halo.local), part.touching(outflows)
        for name in ends:
            self._end_extrudate(name, on_surface, outward)
        walls = part.touching(n for n in holding if problem.boundaries[n].on_mesh().is_wall)
        lips = self._everywhere(on_surface & walls)
        self.lip_distances = measure.distances_to(lips, part.geometry[:, : part.dim + 1])

    def weights(
        self, layout: Layout, around: Surroundings, scale: Floats, release: float
    ) -> dict[str | None, Weights]:
        """Return for each kernel what picks its equations for the displacement, and sizes them.

        With a `release` below 1, the mesh's own equation holds the surfaces back.
        """
        where, heights = layout.displacement, np.sqrt(around.volume / around.stiffness)
        unit = (heights / scale[:, where.start] ** 2)[:, None, None]
        across = release * self.normals[:, :, None] * self.normals[:, None]
        in_cells = unit * (np.eye(layout.dim) - across) / (8 * around.stiffness)[:, None, None]
        kinematic = unit * across / (around.volume * around.passing_rate)[:, None, None]
        pulls = self._tension_shares[:, None, None] * np.eye(layout.space.directions)
        on_surface = [(where, kinematic), (layout.velocity, pulls)]
        return {None: [(where, in_cells)], **dict.fromkeys(self.surfaces, on_surface)}

    def sources(self, name: str) -> dict[Field, Floats]:
        """Return what a boundary's kinematic condition reads, at the nodes of its facets."""
        if name not in self.surfaces:
            return {}
        directions = self.normals[self.part.sites[self._sides[name].facet_nodes]]
        unpinned = directions.any(axis=2, keepdims=True).all(axis=1, keepdims=True)
        corners = self._sides[name].facet_points[:, : self.part.dim]
        sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
        return {DISPLACEMENT: directions, VELOCITY: directions * unpinned * sizes[:, None, None]}

    def lost_volume(self, displacement: Floats) -> Floats:
        """Return for each cell the share of its region's volume that has gone, if that is sealed.

        The slabs keep a volume to their order in time. Giving back what they miss keeps the error
        from adding up. Collective.
        """
        if not self.sealed.any():
            return np.zeros(len(self.part.cells))
        lost = 1 / (1 + self.swelling(displacement)) - 1
        return np.asarray((lost * self.sealed)[self.part.cell_regions])

    def swelling(self, displacement: Floats) -> Floats:
        """Return the share by which each region is larger than it was drawn. Collective."""
        return self._volumes(self.part.moved(displacement)) / self._drawn_volumes - 1

    @cached_property
    def sealed(self) -> Floats:
        """Which regions no fluid enters or leaves."""
        boundaries = self.problem.boundaries
        crossed = {n for n, b in boundaries.items() if b.drives or b.motion is Motion.NORMAL}
        return np.array([crossed.isdisjoint(region.boundaries) for region in self.part.regions])

    @cached_property
    def _drawn_volumes(self) -> Floats:
        return self._volumes(self.part)

    def _volumes(self, part: Part) -> Floats:
        sizes = measure.cell_volumes(part.geometry, part.axisymmetric)
        by_region = np.bincount(part.cell_regions, sizes, len(part.regions))
        return np.asarray(self._halo.comm.allreduce(by_region))

    def _end_extrudate(self, name: str, on_surface: Mask, outward: Floats) -> None:
        """Let the surface tension go on beyond an outflow, as it does in an endless extrudate.

        A sheet then pulls with all of the force on its rim, and a thread with half of it, since
        Laplace's pressure pushes back.
        """
        end, rim = self.problem.boundaries[name], self._on[name] & on_surface
        assert isinstance(end, Outflow)
        surface = next(b for n, b in self.surfaces.items() if self._meets(n, rim))
        normals = np.concatenate(self._halo.comm.allgather(_unit(outward[rim])))
        is_thread = self.part.axisymmetric or np.abs(normals @ normals[0]).min() < 0.99
        if not end.drives:
            self._tension_shares[rim] = 0.5 if is_thread else 0.0
        end = end.ending(self.depth, surface.contents()["pressure"])
        self.problem = replace(self.problem, boundaries={**self.problem.boundaries, name: end})

    def _distances(self, on_surface: Mask, held: Mask) -> tuple[float, Floats]:
        """Return the depth, and each site's distance from the surfaces."""
        part, halo = self.part, self._halo
        loose, pinned = self._everywhere(on_surface & ~held), self._everywhere(on_surface & held)
        distances, nearest = measure.nearest(np.vstack([loose, pinned]), part.points)
        depth = max(halo.comm.allgather(distances[nearest < len(loose)].max(initial=0.0)))
        by_site = np.zeros(halo.local)
        by_site[part.sites] = distances
        return depth, halo.with_ghosts(by_site[: halo.owned])

    def _straight_directions(self, names: Iterable[str]) -> Floats:
        """Return the projectors on the directions that lie in all facets round each site."""

        def spread(normals: Floats) -> Floats:
            mean = np.einsum("fni,fnj->fij", normals, normals) / normals.shape[1]
            return np.repeat(mean[:, None], normals.shape[1], axis=1)

        amounts, directions = np.linalg.eigh(self._total(sorted(names), spread))
        straight = directions * (amounts <= STRAIGHT * amounts[:, -1:])[:, None]
        return np.asarray(straight @ straight.swapaxes(1, 2))

    def _check_uniform(self, outflow: str) -> None:
        pressure = self.problem.boundaries[outflow].contents()["pressure"]
        for name in sorted(pressure.names & set(COORDINATES) - self.problem.values.keys()):
            raise InputError(
                f"{self._sides[outflow].label}.pressure: it uses {name}, but the nodes there "
                "follow a free surface. Give a value that is the same everywhere."
            )

    def _check_walls_stay(self) -> None:
        """A plate that is meant to stretch or squeeze a bridge would pass fluid instead."""
        for name in self.meeting:
            wall = self.problem.boundaries[name]
            if not (wall.on_mesh().is_wall and wall.formula):
                continue
            contacts, problem = self.part.contacts[name], self.problem
            normals = _unit(self._total([name], lambda normals: normals))[contacts.sites]
            at = partial(vector_at, wall.formula, problem.values, points=contacts.points)
            velocities = np.array([*map(at, problem.sample_times)])[..., : self.part.dim]
            own = np.sum(velocities * normals, axis=-1), velocities
            largest = self._halo.comm.allgather([np.abs(part).max(initial=0) for part in own])
            across, speed = np.max(largest, axis=0)
            if across > 0.1 * speed:
                raise InputError(
                    f"{self._sides[name].label}.velocity: it points across the wall, but a wall "
                    "that holds a free surface can only move along itself. To feed fluid through "
                    'it, use type = "inflow".'
                )

    def _check_held_in_place(self, held: Mask) -> None:
        """A steady surface is a sheet of streamlines, which the place where they start decides."""
        boundaries = self.problem.boundaries
        for region in self.part.regions:
            fed = any(isinstance(boundaries.get(n), Inflow | Outflow) for n in region.boundaries)
            for name in sorted(self.surfaces.keys() & set(region.boundaries)):
                if not (fed and self._meets(name, held)):
                    lack = "starts at no wall and at no inflow" if fed else "has no flow through it"
                    raise InputError(
                        f"{self._sides[name].label}: nothing holds this surface in place in steady "
                        f"flow, because {'it' if fed else 'its fluid'} {lack}. Let it start at the "
                        "edge of a die that an inflow feeds, or add [time] and let it settle."
                        + " [stability] takes it as it is drawn, but [sensitivity] cannot."
                        * (not fed)
                    )

    def _check_contact_lines(self, loose: Mask) -> None:
        with together(self._halo.comm):
            stuck = loose & ~self.normals.any(axis=1)
            for name in (name for name in self.meeting if (stuck & self._on[name]).any()):
                point = self.part.points[(stuck & self._on[name])[self.part.sites]][0]
                raise InputError(
                    f"{self._sides[name].label}: a free surface meets it where it is curved, at "
                    f"{measure.place(point)}, and can slide only along a straight boundary. Draw "
                    'it straight there, or pin the surface with type = "wall".'
                )

    def _total(self, names: Iterable[str], of_normals: Callable[[Floats], Floats]) -> Floats:
        """Return by site the sum of something of the unit normals at the nodes of some facets."""
        part, at = self.part, simplex(self.part.dim - 1, 2).nodes
        nodes = np.vstack(
            [np.zeros((0, len(at)), int), *(self._sides[n].facet_nodes for n in names)]
        )
        normals = np.zeros((*nodes.shape, part.dim))
        if len(nodes):
            normals = _unit(measure.normals(part.points[nodes], at))
        return self._halo.at_sites(part.sites[nodes], of_normals(normals))

    def _meets(self, name: str, sites: Mask) -> bool:
        return any(self._halo.comm.allgather((self._on[name] & sites).any()))

    def _everywhere(self, sites: Mask) -> Floats:
        """Return the positions of some sites' nodes, from all ranks."""
        return np.vstack(self._halo.comm.allgather(self.part.points[sites[self.part.sites]]))


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 1e-9 * lengths.max(initial=0), lengths, np.inf))
