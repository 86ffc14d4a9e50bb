"""Which combinations of a boundary site's unknowns are prescribed, and which stay free.

Each constrained site has an orthogonal projector on its free unknowns, so a symmetry plane or an
outflow may face any way, and no unknown is ever rotated.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.boundaries.kind import FLUSH, Boundary, Given, Moment, Motion, Side
from hpcsolver.boundaries.outflow import Outflow
from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem.jumps import edges_of, without_overshoot
from hpcsolver.fem.layout import Layout
from hpcsolver.fem.moving_mesh import MovingMesh
from hpcsolver.fem.problem import Problem
from hpcsolver.mesh.part import Part
from hpcsolver.physics.fields import TEMPERATURE
from hpcsolver.physics.fluid import heat_of
from hpcsolver.tape import added

# Two mirrors at an angle θ give about θ²/2: a wedge of one degree counts, and rounding does not.
UNCHANGED = 5e-5
VANISHING = 0.02  # of the area of the facets round a node: a true share is a twelfth or more
SQUARE = np.cos(np.radians(75 / 2))  # the mean of two normals that are 75° apart
JUMP = 0.01  # of the spread of the temperatures: a smaller step may belong to a smooth profile


class Constraints:
    """The constrained sites of one rank, ghosts included.

    Attributes:
        sites: those sites, in the order of the rows of their values and projectors.
        row: each site's row, or -1.
        known: what some boundaries give, if the flow serves one moment and that is known already.
    """

    def __init__(
        self,
        problem: Problem,
        part: Part,
        sides: Mapping[str, Side],
        layout: Layout,
        pinned: Integers,
        moving: MovingMesh | None,
        shares: Floats,
    ) -> None:
        """`pinned` holds this rank's sites among those that fix the closed regions' pressures.

        `shares` has that of each material in each site.
        """
        solids = ~layout.held[:, layout.velocity.start]
        # An inflow holds no temperature on a solid, which it would chill, nor within the edges that
        # lead there, where the bounds would then draw the solid's down to its own.
        self._near_solids = near = shares[:, solids].any(axis=1)
        if solids.any():
            edges = edges_of(part)
            near[edges[near[edges[:, [0, -1]]].any(axis=1), 1:-1]] = True
        self._layout, self._sides, self._moving = layout, sides, moving
        self.known: dict[str, list[Given]] = {}
        mobility = moving.mobility if moving else None
        for name, boundary in problem.boundaries.items():
            boundary.check_on(sides[name])
        holding = {n: b for n, b in problem.boundaries.items() if b.motion is not Motion.FREE}
        self._in_order = sorted(holding.items(), key=lambda item: (item[1].precedence, item[0]))
        self.sites = np.unique(np.concatenate([pinned, *(part.contacts[n].sites for n in holding)]))
        if turn := part.turn:
            self.sites = np.union1d(self.sites, on_axis := part.sites[turn.on_axis])
            self._turning = layout.turning(turn.rotation)
        if mobility is not None:
            restricted = np.trace(mobility, axis1=1, axis2=2) < part.dim - 0.5
            self.sites = np.union1d(self.sites, np.flatnonzero(restricted))
        self.row = np.full(part.local_sites, -1, np.int32)
        self.row[self.sites] = np.arange(len(self.sites))
        if TEMPERATURE in layout.where:
            edges = self.row[edges_of(part)]
            self._edges = edges[(edges >= 0).all(axis=1)]

        self._free = np.tile(np.eye(layout.width), (len(self.sites), 1, 1))
        if mirrors := problem.boundaries_with(Motion.MIRRORED):
            self._mirror(*self._touching(mirrors))
        if turn:  # on the axis, only what the turn leaves unchanged is free
            change, free = self._turning - np.eye(layout.width), self._free[self.row[on_axis]]
            amounts, axes = np.linalg.eigh(change.T @ change + np.eye(layout.width) - free)
            axes = axes * (amounts < UNCHANGED)[:, None]
            self._free[self.row[on_axis]] = axes @ axes.swapaxes(1, 2)
        self._pushes = self._slide(problem.boundaries_with(Motion.SLIDING))
        # The projectors on the directions that mirrors and sliding walls bar.
        self._barred = np.eye(layout.dim) - self._free[:, : layout.dim, : layout.dim]
        if openings := [name for name, b in problem.boundaries.items() if b.keeps_direction]:
            self._keep_normal(*self._touching(openings)[:3])
        if take_ups := [
            n for n, b in problem.boundaries.items() if isinstance(b, Outflow) and b.stretches
        ]:
            self._hold_normal(*self._touching(take_ups)[:3])
        self._free[
            self.row[pinned], layout.pressure + shares[pinned][:, ~solids].argmax(axis=1)
        ] = 0
        if mobility is not None:
            self._free[:, layout.displacement, layout.displacement] = mobility[self.sites]

    def at(self, levels: Sequence[Moment], travel: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the given unknowns, (rows, levels, width), and the projectors.

        `travel` has the displacements of the walls that move: (sites, levels, dim).
        """
        layout = self._layout
        given = np.zeros((len(self.sites), len(levels), layout.width))
        held = np.zeros(given.shape, bool)
        own = np.zeros((*given.shape[:2], layout.dim))  # what the sliding walls push before them
        for name, boundary in self._in_order:
            side = self._sides[name]
            rows = self.row[side.contacts.sites]
            if boundary.motion is Motion.SLIDING:
                given[rows, :, : layout.dim] = 0  # unless it says otherwise
            for level, now in enumerate(levels if len(rows) else ()):
                there = side
                if travel is not None and boundary.travels:
                    there = replace(side, part=side.part.moved(travel[:, level]))
                    given[rows, level, layout.displacement] = travel[side.contacts.sites, level]
                for own_rows, columns, unknowns, holding in self._given(boundary, there, now):
                    given[own_rows, level, columns], held[holding, level, columns] = unknowns, True
            velocity, normals = (
                given[rows, :, : layout.dim],
                side.contacts.at_sites(side.contacts.normals),
            )
            if boundary.motion is Motion.SLIDING:
                own[rows] += velocity @ self._pushes[name]
                given[rows, :, : layout.dim] = own[rows]
            elif boundary.motion is Motion.GIVEN:
                velocity -= _leaking(velocity - own[rows], self._barred[rows], normals)
                given[rows, :, : layout.dim] = velocity
        for level, now in enumerate(levels):
            if now.fluid.heat:
                column = layout.where[TEMPERATURE].start
                self._join_temperatures(given[:, level, column], held[:, level, column], now)
        # Where the flow turns round within a slab, what it carries is free for that slab.
        projectors = self._free * ~held.all(axis=1)[:, :, None]
        if self._moving:  # even on a wall to which it sticks, the fluid takes a contact line along
            sites = np.flatnonzero(self._moving.on_contact_lines)
            sites = sites[held[self.row[sites], 0, 0]]
            ways = self._moving.normals[sites]
            projectors[self.row[sites], : layout.dim, : layout.dim] = (
                ways[..., None] * ways[:, None]
            )
        return given, projectors

    def _given(
        self, boundary: Boundary, side: Side, now: Moment
    ) -> Iterator[tuple[Integers, slice, Floats, Integers]]:
        """Yield some rows and columns, what a boundary gives there, and the rows that it holds."""
        sites, materials = side.contacts.sites, side.contacts.materials
        for number in side.materials:
            layout, fluid = self._layout.of_material(number), now.fluid.parts[number]
            if not (
                own := np.broadcast_to(materials is None or materials == number, len(sites))
            ).any():
                continue
            found = self.known.get(side.name) or boundary.given(side, replace(now, fluid=fluid))
            for field, values, where in found:
                if not (fluid.flows or field == TEMPERATURE):
                    continue
                if field == TEMPERATURE and boundary.kind == "inflow":
                    where = ~self._near_solids[sites]
                unknowns = field.to_unknowns(layout.space, fluid, layout.coordinates(field, values))
                unknowns = self._at_sites(side, layout.where[field], unknowns)
                yield (
                    self.row[sites[own]],
                    layout.where[field],
                    unknowns[own],
                    self.row[sites[own & where]],
                )

    def _at_sites(self, side: Side, where: slice, unknowns: Floats) -> Floats:
        """Return a field's unknowns at a boundary's contacts as their sites have them."""
        if (turns := side.contacts.turns) is None:
            return unknowns
        is_turned = (turns != np.eye(3)).any(axis=(1, 2))
        return np.where(is_turned[:, None], unknowns @ self._turning[where, where], unknowns)

    def held_temperatures(self, given: Floats, projectors: Floats) -> Floats:
        """Return the given temperatures along each edge that has them: (edges, levels, nodes)."""
        column = self._layout.where[TEMPERATURE].start
        edges = self._edges[(projectors[:, column, column] == 0)[self._edges].all(axis=1)]
        return given[edges, :, column].swapaxes(1, 2)

    def _join_temperatures(self, values: Floats, held: NDArray[np.bool_], now: Moment) -> None:
        """An inflow's holds on its rim too, or the wall's would add to the heat that flows in."""
        for name, boundary in self._in_order:
            if boundary.kind == "inflow" and (formula := boundary.temperatures.get("temperature")):
                contacts = self._sides[name].contacts
                entering = formula.at(now.values, contacts.points, now.t)
                values[self.row[contacts.sites]] = entering - heat_of(now.fluid).base
        edges = self._edges[held[self._edges].all(axis=1)]
        values[:] = without_overshoot(values, edges, JUMP * heat_of(now.fluid).spread)

    def _touching(self, names: Iterable[str]) -> tuple[Integers, Integers, Floats, Floats]:
        """Return the rows that some boundaries touch; and each contact's row, normal and point."""
        touching = [self._sides[name].contacts for name in names]
        sites = np.concatenate([contacts.sites for contacts in touching])
        rows, which = np.unique(self.row[sites], return_inverse=True)
        normals = np.concatenate([contacts.at_sites(contacts.normals) for contacts in touching])
        return rows, which, normals, np.concatenate([contacts.points for contacts in touching])

    def _slide(self, names: Iterable[str]) -> dict[str, Floats]:
        """Hold the velocity along each site's ∫ φ n, so that not a drop crosses a curved wall.

        That integral all but vanishes at a vertex in 3D and on the axis, and there the facets' mean
        normal serves. In a corner that two walls enclose, the flow stagnates, and each holds its
        own. Round a blunt or a re-entrant one, that would be a drag.

        Return for each wall the matrices that take its velocity at its contacts to its part of the
        held velocity, since walls that meet may move differently.
        """
        layout, plane = self._layout, slice(self._layout.dim)
        sides = [self._sides[name] for name in names]
        walls = np.zeros((len(sides), len(self.sites), layout.dim))
        onward = np.zeros(walls.shape[1:])  # from each site to the facets round it
        for side, wall in zip(sides, walls, strict=True):
            contacts, inlet = side.contacts, side.inlet
            ids, first = np.unique(contacts.node_ids, return_index=True)
            nodes = np.searchsorted(inlet.surface.node_ids, ids)
            areas = inlet.node_sizes[nodes, None]
            shares = inlet.shares[nodes]
            vanishes = np.linalg.norm(shares, axis=1, keepdims=True) < VANISHING * areas
            mean = added(np.searchsorted(ids, contacts.node_ids), contacts.normals, len(ids))
            shares = np.where(vanishes, VANISHING * areas * mean, shares)
            np.add.at(wall, self.row[contacts.sites[first]], contacts.at_sites(shares, first))
            corners = inlet.points[inlet.facets]
            ways = added(inlet.facets, corners.mean(axis=1)[:, None] - corners, len(inlet.points))
            np.add.at(
                onward, self.row[contacts.sites[first]], contacts.at_sites(ways[nodes], first)
            )
        mean = np.sum(walls / (np.linalg.norm(walls, axis=2, keepdims=True) + 1e-300), axis=0)
        is_sharp = np.linalg.norm(mean, axis=1) < SQUARE * walls.any(axis=2).sum(axis=0)
        enclosed = is_sharp & (np.sum(mean * onward, axis=1) < 0)
        normals = np.where(enclosed[:, None], walls, walls.sum(axis=0))
        # Each wall's term of Σ n (n·u - n·v) = 0, which holds u·n for each distinct n.
        parts = walls[..., None] * normals[..., None, :]
        parts /= np.maximum(np.sum(normals**2, axis=-1), 1e-300)[..., None, None]
        free = self._free[:, plane, plane]
        amounts, axes = np.linalg.eigh(free @ parts.sum(axis=0) @ free)
        held = axes * (amounts >= UNCHANGED)[:, None]
        free -= held @ held.swapaxes(1, 2)
        pushes = parts @ (held / np.maximum(amounts, UNCHANGED)[:, None]) @ held.swapaxes(1, 2)
        return {s.name: push[self.row[s.contacts.sites]] for s, push in zip(sides, pushes)}

    def _mirror(self, rows: Integers, which: Integers, normals: Floats, points: Floats) -> None:
        """Leave free what every mirror M = I - 2 n nᵀ leaves unchanged: u = M u, Ψ = M Ψ M."""
        layout = self._layout
        n = np.pad(normals, ((0, 0), (0, 3 - layout.dim)))
        if layout.space.copies and layout.space.axisymmetric:  # waves.py sees to the axis
            is_plane = (points[:, 1] != 0) | (np.abs(normals[:, 1]) < 0.5)
            which, n = which[is_plane], n[is_plane]
        elif layout.space.swirl:  # nothing turns on the axis itself
            on_axis = which[points[:, 1] == 0]
            which = np.append(which, on_axis)
            n = np.vstack([n, np.eye(3)[np.full(len(on_axis), 2)]])
        counts = np.bincount(which, minlength=len(rows)).clip(1)
        mirror = np.eye(3) - 2 * n[:, :, None] * n[:, None, :]
        for field, basis in layout.bases.items():
            if basis.ndim == 1:
                continue
            images = (
                basis @ mirror if basis.ndim == 2 else mirror[:, None] @ basis @ mirror[:, None]
            )
            changed = added(
                which, np.eye(len(basis)) - layout.coordinates(field, images), len(rows)
            )
            amounts, directions = np.linalg.eigh(changed / counts[:, None, None])
            unchanged = directions * (amounts < UNCHANGED)[:, None, :]
            where = layout.where[field]
            self._free[rows, where, where] = unchanged @ unchanged.swapaxes(1, 2)

    def _keep_normal(self, rows: Integers, which: Integers, normals: Floats) -> None:
        """Leave free u along the mean normal, as far as the rest allow it, and any swirl."""
        velocity = slice(self._layout.dim)
        allowed = self._free[rows, velocity, velocity] @ added(which, normals[..., None], len(rows))
        length2 = (allowed**2).sum(axis=1, keepdims=True)
        length2[length2 < 1e-12] = np.inf
        self._free[rows, velocity, velocity] = allowed * allowed.swapaxes(1, 2) / length2
        space = self._layout.space
        self._free[rows, space.dim + space.swirl : space.directions] = 0  # that of a wave

    def _hold_normal(self, rows: Integers, which: Integers, normals: Floats) -> None:
        """Leave free all of u that the rest allow, but for that along the normal and any swirl."""
        velocity, layout = slice(self._layout.dim), self._layout
        allowed = self._free[rows, velocity, velocity]
        self._keep_normal(rows, which, normals)
        self._free[rows, velocity, velocity] = allowed - self._free[rows, velocity, velocity]
        self._free[rows, layout.dim : layout.space.directions] = 0


def _leaking(velocity: Floats, barred: Floats, normals: Floats) -> Floats:
    """Return what to take from a boundary's velocity so that none is left in the barred directions.

    It lies in that boundary, whose own flow rate so stays as it is, unless the normal is barred.
    """
    across = np.einsum("rxy,ry->rx", barred, normals)
    cosines2 = np.sum(across**2, axis=1, keepdims=True)
    along = (normals - across) * (cosines2 <= FLUSH**2) / np.maximum(1 - cosines2, 1 - FLUSH**2)
    return np.asarray(velocity @ (barred - across[:, :, None] * along[:, None, :]))
