"""Which nodes of a moving mesh may move, and which equations move them.

A node on an inflow stays where it is, and so does one on a wall, unless a moving wall or a contact
line travels along that. Any other node on a boundary slides along it, in the directions in which
that is straight. A node on a free surface obeys the kinematic condition along its drawn normal, and
the mesh's own equation at right angles to that.
"""

from collections.abc import Mapping, Set
from dataclasses import replace
from functools import partial

import numpy as np

from hpcsolver.boundaries.free_surface import FreeSurface
from hpcsolver.boundaries.interface import Interface
from hpcsolver.boundaries.kind import Side
from hpcsolver.boundaries.outflow import Outflow
from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.fem import surface_faults
from hpcsolver.fem.border import Border, Mask, unit, unspanned
from hpcsolver.fem.curl import Curl
from hpcsolver.fem.enclosure import closed_regions
from hpcsolver.fem.halo import Halo
from hpcsolver.fem.layout import Layout
from hpcsolver.fem.problem import Problem
from hpcsolver.fem.rims import Rim, contact_line, rim_of
from hpcsolver.fem.surface_faults import feeds
from hpcsolver.fem.travel import Travel
from hpcsolver.fem.volumes import Volumes
from hpcsolver.mesh import measure
from hpcsolver.mesh.part import Part
from hpcsolver.physics.fields import DISPLACEMENT, VELOCITY, Field, Surroundings
from hpcsolver.physics.free_surface import mesh_bending, mesh_motion, tension_going_on
from hpcsolver.physics.models import OldroydB
from hpcsolver.settings.expressions import Values
from hpcsolver.settings.values import COORDINATES

# Behind a lip the surface hardly moves, so the least error in u·n cuts grooves into a 3D extrudate.
# The mesh's own equation has this share there, and steadies it. Chosen on a coarse U profile.
STEADYING = 0.35
ON_EDGES = 0.5  # the share of the second kinematic condition on an edge, which lets no fluid out
LIP_LENGTH = 0.01  # of the depth, for an Oldroyd-B fluid, unless the job states it
HOLD = 30  # of the viscosity over the depth: how a first guess resists flow across a surface
KINK = 0.1  # the mean square of the normals across an edge: about that of faces 40° apart
REACH = 1.5  # of the fluid's depth under the surfaces: the mesh further back in a die stays still

Weights = list[tuple[slice, Floats]]  # some unknowns, and by site a matrix for their equations


class MovingMesh:
    """Making one is collective. Arrays by site include the ghosts.

    Attributes:
        surfaces, exposed: the free surfaces and the interfaces, and the former alone.
        problem: the given one, in which each outflow knows whether a surface ends on it.
        lip_distances: from each cell to the nearest place where a surface leaves a wall.
        lip_length: that over which the stress is spread there, if the cells are smaller.
        free: (sites, dim, dim), the projector on the directions in which a site may move.
        normals: (sites, dim), that in which a surface moves it, or zero.
        across: (sites, dim, dim), the projector on that, and on an edge on a second one.
        on_outflows: which sites are on an outflow that a surface meets.
        on_contact_lines: which are on a surface that slides along a wall at some angle.
        ends: for each outflow on which surfaces end and that draws nothing off, those surfaces.
        holds: for some surfaces, how firmly a first guess keeps the fluid from crossing them.
        rims, curls: those of the surfaces, and of the ends that are free to curl, by name.
        depth: the largest distance of a surface from the fluid beneath it.
        extent: the size of the box round the surfaces, if any ends at an outflow.
        is_in_air: whether they are those of an extrudate, and not of a film on a wall.
        is_standing: whether a steady flow holds the surfaces as drawn: see linearised/standing.py.
        travel: None unless a wall moves.
    """

    def __init__(
        self,
        problem: Problem,
        part: Part,
        halo: Halo,
        sides: Mapping[str, Side],
        like: "MovingMesh | None" = None,
    ) -> None:
        """It keeps the reach of one that it is `like`, on the same cells in another shape."""
        self.part, self.problem, boundaries = part, problem, problem.boundaries
        self.border = border = Border(part, halo, sides)
        self.surfaces = {
            n: b for n, b in boundaries.items() if isinstance(b, FreeSurface | Interface)
        }
        self.exposed = {n: b for n, b in boundaries.items() if isinstance(b, FreeSurface)}
        self.travelling = [name for name, b in boundaries.items() if b.travels]
        on_surface, others = part.touching(self.surfaces), sides.keys() - self.surfaces.keys()
        meeting = [n for n in sides if n in others and border.meets(n, on_surface)]
        outflows = [n for n in meeting if isinstance(boundaries[n], Outflow)]
        ends = [name for name in outflows if border.meets(name, part.touching(self.exposed))]
        self.on_outflows, self.rims = part.touching(outflows), dict[str, Rim]()
        self.on_contact_lines, wetted = self._wet_walls()

        on_travelling = part.touching(self.travelling)
        pushed = [n for n in sides if n in others and border.meets(n, on_travelling)]
        firm = [n for n, b in boundaries.items() if b.holds_mesh and n not in outflows]
        pinned = on_surface & part.touching(firm) & ~self.on_contact_lines
        sliding = [n for n in (*outflows, *wetted, *pushed) if not self._carries_its_nodes(n)]
        held = pinned | part.touching(n for n in firm if n not in sliding)
        held |= (in_solids := border.of_cells(part.cell_domains < 0))
        brushed = self._brushed(firm) if part.dim == 3 and outflows else []
        gives = part.touching(brushed) & ~in_solids
        gives &= ~part.touching(n for n in firm if n not in brushed)
        surface_faults.check_materials(border, [*sliding, *self.travelling], self.surfaces, pinned)
        self._reach: tuple[float, Floats] = (
            like._reach if like else self._distances(on_surface, held)
        )
        self.depth, distances = self._reach
        box = np.ptp(border.positions(part.touching(self.exposed)), axis=0) if ends else [0.0]
        self.extent = float(np.linalg.norm(box))
        films = [name for name in ends if border.meets(name, part.touching(firm))]
        self.is_in_air = bool(ends) and not films
        self.curls = self._curls([name for name in ends if name not in films], others)
        self.free = border.straight(others - self.curls.keys())
        if brushed:
            axis = border.facing(outflows)
            self.free[gives] = unspanned(np.eye(3) - self.free[gives] + np.outer(axis, axis), 1)
        self.free[(held & ~gives) | (distances > REACH * self.depth)] = 0
        outward = border.outward(self.surfaces)
        self.normals = unit((self.free @ outward[..., None])[..., 0])
        self.across = first = self.normals[:, :, None] * self.normals[:, None]
        if part.dim == 3 and outflows:
            self.across = first + self._round_edges(outflows)
        if not (self.curls or self.travelling):
            # Nothing moves the mesh along a straight extrudate. On long cells, rounding would.
            idle = unspanned(border.comm.allreduce(self.across.sum(axis=0))[None])
            self.free = (
                unspanned(np.eye(part.dim) - self.free + idle, 1) if idle.any() else self.free
            )

        is_fed = any(map(feeds, boundaries.values()))
        self.is_standing = problem.only_modes and not (is_fed or wetted)
        anchored = [] if problem.span or self.is_standing else self._unfed_regions(held)
        surface_faults.check_sliding(
            problem, border, self.free, [*sliding, *self.exposed], self.travelling
        )
        surface_faults.check_contacts(problem, border, meeting, pinned, unit(outward))
        surface_faults.check_stuck(border, meeting, on_surface & ~held & ~self.normals.any(axis=1))
        self.volumes, self.travel = Volumes(problem, border, self.normals, anchored), None
        if self.travelling:
            self.travel = Travel(problem, border, {n: self._dictated(n, pinned) for n in pushed})

        self.ends: dict[str, list[str]] = {}
        for name in outflows:
            if name in ends:
                self._end(name, name in films)
            self._let_surfaces_go_on(name, name in films, outward)
        self.holds = {name: HOLD for end in self.curls for name in self.ends[end]}
        for region in (part.regions[number] for number in anchored):
            self.holds |= dict.fromkeys(self.surfaces.keys() & set(region.boundaries), HOLD**2)
        if anchored and not any(
            feeds(b) or b.drives or b.on_mesh().partner for b in boundaries.values()
        ):
            # The fluid comes to rest, and its inertia would only hinder Newton's steps on the way.
            self.problem = replace(
                self.problem,
                fluid=lambda *of: problem.fluid(*of).each(partial(replace, advection=False)),
            )
        walls = part.touching(n for n in firm if boundaries[n].on_mesh().is_wall)
        # The share of the kinematic condition in a site's rows. The mesh's equation has the rest.
        self._kinematic = first + ON_EDGES * (self.across - first)
        if part.dim == 3 and outflows:
            self._kinematic[self._behind_lips(pinned & walls & ~self.normals.any(axis=1))] *= (
                1 - STEADYING
            )
        self._lips = lips = border.positions(on_surface & walls)
        stated = [s.lip_length for s in self.surfaces.values() if s.lip_length is not None]
        # Other models limit their own stress, so that their swell settles as the cells shrink.
        is_unbounded = any(
            type(m.model) is OldroydB for m in problem.fluid(problem.values, 1.0).modes
        )
        self.lip_length = max(stated, default=LIP_LENGTH * self.depth * is_fed * is_unbounded)
        self.lip_distances = measure.distances_to(lips, part.geometry[:, : part.dim + 1])

    @property
    def mobility(self) -> Floats:
        """`free`, less the direction in which its region's volume places an anchor."""
        free, anchors = self.free.copy(), self.volumes.anchors
        free[anchors] -= self.normals[anchors, :, None] * self.normals[anchors, None]
        return free

    def weights(
        self, layout: Layout, around: Surroundings, scale: Floats, release: float
    ) -> dict[str | None, Weights]:
        """Return for each kernel what picks its equations for the displacement, and sizes them.

        With a `release` below 1, the mesh's own equation holds the surfaces back.
        """
        where, heights = layout.displacement, np.sqrt(around.volume / around.stiffness)
        size = (heights / scale[:, where.start] ** 2)[:, None, None]
        across = release * self._kinematic
        in_cells = size * (np.eye(layout.dim) - across) / (8 * around.stiffness)[:, None, None]
        kinematic = size * across / (around.volume * around.passing_rate)[:, None, None]
        copies = [slice(k, k + layout.dim) for k in range(where.start, where.stop, layout.dim)]
        by_kernel = {None: in_cells, **dict.fromkeys(self.surfaces, kinematic)}
        return {name: [(some, weights) for some in copies] for name, weights in by_kernel.items()}

    @property
    def hanging(self) -> Mask:
        """Which cells lie in an extrudate that nothing holds, and so bear on no pressure drop."""
        part, border, found = self.part, self.border, np.zeros(len(self.part.cells), bool)
        for name, end in self.problem.boundaries.items():
            if isinstance(end, Outflow) and end.extrudate_width and name in self.ends:
                axis, on_sides = border.facing([name]), part.touching(self.ends[name])
                start = (border.positions(on_sides) @ axis).min()
                found |= (part.geometry @ axis).min(axis=1) > start - 1e-6 * self.extent
        return found

    def cure_at_lip(self, point: Floats, cell_size: float) -> str:
        """Return what helps if the stress fails at some point near a lip, or else nothing."""
        length = max(self.lip_length, cell_size)
        if measure.distances_to(self._lips, point[None, None])[0] > 3 * length:
            return ""
        return (
            "That is at a lip, where the stress is infinite and finer cells do not help. Give the "
            f"surface lip_length = {2 * length:.2g}, which lowers the swell a little, or give the "
            "wall `slip`."
        )

    def swing(self, layout: Layout, change: Floats) -> float:
        """Return how far a change of state moves any end that curls, over the surfaces' extent."""
        return max(
            (c.swing(layout, change) / self.extent for c in self.curls.values()), default=0.0
        )

    def sources(self, name: str) -> dict[Field, Floats]:
        """Return what a boundary's kinematic condition reads, at the nodes of its facets."""
        if name not in self.surfaces:
            return {}
        side = self.border.sides[name]
        sites = self.part.sites[side.facet_nodes]
        directions = np.zeros(side.facet_points.shape)
        if len(sites):
            own = measure.normals(side.facet_points, simplex(self.part.dim - 1, 2).nodes)
            directions = unit((self.across[sites] @ unit(own)[..., None])[..., 0])
        unpinned = directions.any(axis=2, keepdims=True).all(axis=1, keepdims=True)
        corners = side.facet_points[:, : self.part.dim]
        sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
        return {DISPLACEMENT: directions, VELOCITY: directions * unpinned * sizes[:, None, None]}

    def _behind_lips(self, lips: Mask) -> Mask:
        """Return the sites of the surfaces' facets that touch a lip."""
        nodes = np.vstack([self.border.sides[name].facet_nodes for name in self.surfaces])
        sites = (sites := self.part.sites[nodes])[lips[sites].any(axis=1)]
        return np.asarray(self.border.halo.at_sites(sites, np.ones(sites.shape)) > 0)

    def _round_edges(self, outflows: list[str]) -> Floats:
        """Return the projectors on the second direction that the flow decides on a profile's edge.

        Each of the two faces then has a kinematic condition of its own, and the edge follows a
        streamline. With one for both, the mesh would slide round the corner.
        """
        plane = self.free - self.across
        spread = self.border.spread(self.surfaces)
        amounts, directions = np.linalg.eigh(plane @ spread @ plane)
        axis = self.border.facing(outflows)
        ways = directions[..., -1] * self.normals.any(axis=1, keepdims=True)
        ways[
            (amounts[:, -1] <= KINK * np.einsum("sii->s", spread)) | (np.abs(ways @ axis) > 0.5)
        ] = 0
        return np.asarray(ways[:, :, None] * ways[:, None])

    def _wet_walls(self) -> tuple[Mask, list[str]]:
        """Make the rims that have a contact angle. Return their sites, and the walls."""
        border, sites, walls = self.border, np.zeros(self.border.halo.local, bool), list[str]()
        for name, surface in self.surfaces.items():
            for wall in surface.contact_angle or ():
                surface_faults.check_wetted(border, name, wall)
                self.rims[f"{name} on {wall}"] = contact_line(self.problem, border, name, wall)
                sites, walls = sites | (border.on[name] & border.on[wall]), [*walls, wall]
        self.contact_lines = [*self.rims]
        return sites, walls

    def _brushed(self, firm: list[str]) -> list[str]:
        """Return the walls along which an interface runs, and whose flat faces let it slide.

        The fluid sticks to them, but the streamlines next to them drift, and take the interface.
        """
        on = self.part.touching(self.surfaces.keys() - self.exposed.keys())
        walls = {n: b for n in firm if (b := self.problem.boundaries[n]).on_mesh().is_wall}
        return [
            name
            for name, wall in walls.items()
            if not (wall.formula or surface_faults.coordinates_in(self.problem, wall))
            and self.border.meets(name, on)
        ]

    def _carries_its_nodes(self, name: str) -> bool:
        """Whether a moving wall turns or bends, or its conditions are tied to its points."""
        wall = self.problem.boundaries[name]
        formulas = [*(wall.formula or ()), *wall.temperatures.values()] if wall.travels else []
        return any(f.names & set(COORDINATES) - self.problem.values.keys() for f in formulas)

    def _dictated(self, name: str, pinned: Mask) -> Floats:
        """Return the projectors on the directions in which a boundary decides how sites move."""
        border, every = self.border, np.eye(self.part.dim)
        projectors = every - border.straight([name])
        if self.problem.boundaries[name].on_mesh().is_wall:
            projectors[border.on[name] & (pinned | self._carries_its_nodes(name))] = every
        return np.asarray(projectors)

    def _curls(self, ends: list[str], others: Set[str]) -> dict[str, Curl]:
        """Return the ends that nothing keeps straight, and let the mesh bend if there are any."""
        curls, problem = dict[str, Curl](), self.problem
        self._centred = {*ends}
        for name in () if self.part.axisymmetric else ends:
            end, curl = (
                problem.boundaries[name],
                Curl(self.border, name, self.border.straight(others - {name})),
            )
            if isinstance(end, Outflow) and curl.axes.any():
                self._centred.remove(name)
                curls |= {} if end.drives or end.guided else {name: curl}
        if curls:
            once = (mesh_bending if term is mesh_motion else term for term in problem.terms.once)
            self.problem = replace(problem, terms=replace(problem.terms, once=tuple(once)))
        return curls

    def _end(self, name: str, is_film: bool) -> None:
        """Make an outflow the end of a film or of an extrudate."""
        border, end = self.border, self.problem.boundaries[name]
        assert isinstance(end, Outflow)
        surfaces = {n: b for n, b in self.exposed.items() if border.meets(n, border.on[name])}
        outside, is_centred = next(iter(surfaces.values())).pressure, name in self._centred
        end = (
            end.ending_film(self.depth) if is_film else end.ending(self.depth, outside, is_centred)
        )
        self.problem = replace(self.problem, boundaries={**self.problem.boundaries, name: end})
        if not end.drives:
            self.ends[name] = [*surfaces]

    def _let_surfaces_go_on(self, name: str, is_film: bool, outward: Floats) -> None:
        """Let the surfaces go on beyond an outflow, as those of an endless film or extrudate do.

        The rest of a film or a sheet pulls with the whole of the tension. In a thread, Laplace's
        pressure takes half of that back.
        """
        border = self.border
        if self.problem.boundaries[name].drives:
            return
        surfaces = {n: b for n, b in self.surfaces.items() if border.meets(n, border.on[name])}
        rim = border.on[name] & self.part.touching(surfaces)
        normals = np.concatenate(border.comm.allgather(unit(outward[rim])))
        is_thread = self.part.axisymmetric or np.abs(normals @ normals[0]).min() < 0.99
        for own, surface in surfaces.items():
            force = partial(_share_of_tension, surface, 0.5 if is_thread and not is_film else 1.0)
            self.rims[f"{own} on {name}"] = rim_of(border, own, name, tension_going_on, force)

    def _distances(self, on_surface: Mask, held: Mask) -> tuple[float, Floats]:
        """Return the depth, and each site's distance from the surfaces, or 0 if a wall moves."""
        part, border, halo = self.part, self.border, self.border.halo
        by_site = np.zeros(halo.local)
        if not self.surfaces:
            return 0.0, by_site
        loose, pinned = border.positions(on_surface & ~held), border.positions(on_surface & held)
        distances, nearest = measure.nearest(np.vstack([loose, pinned]), part.points)
        depth = max(halo.comm.allgather(distances[nearest < len(loose)].max(initial=0.0)))
        by_site[part.sites] = 0 if self.travelling else distances
        return depth, halo.with_ghosts(by_site[: halo.owned])

    def _unfed_regions(self, held: Mask) -> list[int]:
        """Return those whose steady surfaces keep their volume, or refuse what nothing holds."""
        unfed, part, boundaries = [], self.part, self.problem.boundaries
        for number, region in enumerate(part.regions):
            if surfaces := sorted(self.surfaces.keys() & set(region.boundaries)):
                if any(map(feeds, map(boundaries.get, region.boundaries))):
                    surface_faults.check_fed(self.border, surfaces, held | self.on_contact_lines)
                else:
                    surface_faults.check_unfed(self.problem, self.border, surfaces)
                    unfed.append(number)
        for domain in closed_regions(self.problem, part):  # one fluid takes what the others leave
            if inside := [number for number in unfed if part.regions[number].domain == domain]:
                unfed.remove(max(inside, key=self._neighbours))
        return unfed

    def _neighbours(self, number: int) -> int:
        """Return how many regions meet one at an interface, itself included."""
        on = self.border.of_cells(self.part.cell_regions == number)[
            self.part.sites[self.part.cells]
        ]
        return len(
            set().union(*self.border.comm.allgather({*self.part.cell_regions[on.any(axis=1)]}))
        )


def _share_of_tension(surface: FreeSurface | Interface, share: float, values: Values) -> float:
    return share * surface.surface_tension(values)
