"""What enters through an inflow: a developed velocity, its shear, and the polymer's state in it.

Every rank holds the whole inflow and works out the same values, so nothing is communicated.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsolver.boundaries.developed import flux
from hpcsolver.boundaries.developed.flux import Velocity
from hpcsolver.boundaries.developed.line import across_line
from hpcsolver.boundaries.developed.section import Rim, Section, surface_gradients
from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.errors import InputError, blaming
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.part import Surface
from hpcsolver.mesh.regions import connected
from hpcsolver.physics.fields import Space, field_of_mode
from hpcsolver.physics.flow_curve import FlowCurve
from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.friction import SlipLaw
from hpcsolver.physics.homogeneous import steady_log_conformation
from hpcsolver.physics.polymer import emphasis
from hpcsolver.tape import added

FLAT = 1e-3  # how far the normals of a flat inflow may differ: mesh files round their coordinates
GRAZING = 0.05  # flow at a smaller angle to the boundary says nothing of the shear across it


@dataclass(frozen=True)
class Neighbour:
    """A boundary that touches the inflow: its type in the job, and its velocity or its partner."""

    kind: str
    velocity: Velocity | None = None
    partner: str | None = None
    slip: SlipLaw | None = None
    flush: tuple[int, ...] = ()  # the nodes at which fluid could enter only through it


class Inlet:
    """One inflow boundary. Results have a row for each node of its surface."""

    def __init__(self, name: str, surface: Surface, order: int, axisymmetric: bool) -> None:
        self.name, self.surface, self.axisymmetric = name, surface, axisymmetric
        self.points, self.facets = surface.points, surface.facets
        self.dim = self.points.shape[1]
        self.element = simplex(self.dim - 1, order)
        corners = self.points[self.facets]
        self._maps, _ = surface_gradients(self.element, corners, self.element.nodes)
        self._nodal_gradients = self._maps @ self.element.gradients(self.element.nodes)
        if self.dim == 2:
            normals = self._maps[:, :, ::-1, 0] * [1, -1]
        else:
            normals = np.cross(self._maps[..., 0], self._maps[..., 1])
        self.normals = _unit(self._average(_unit(normals)))  # outward

        self._geometry = self.element.values(simplex(self.dim - 1, 2).nodes) @ corners
        areas = flux.area_vectors(self._geometry, axisymmetric)[1]
        self._facet_areas = np.linalg.norm(areas, axis=-1).sum(axis=1)
        shapes = self.element.values(flux.RULES[self.dim - 1][0])
        # ∫ φ n: with u, each node's share of ∫ u·n.
        self.shares = added(self.facets, shapes.T @ areas, len(self.points))
        around = self._facet_areas.repeat(self.element.size)
        self.node_sizes = np.bincount(self.facets.ravel(), around)  # the area round each node

    def developed(
        self, fluid: Fluid, mean_velocity: float, neighbours: Mapping[str, Neighbour]
    ) -> tuple[Floats, Floats]:
        """Return the fluid's own developed velocity (n, dim) and its gradient (n, 3, 3).

        Each separate piece of the inflow carries the mean velocity along its own inward normal.
        """
        curve = FlowCurve(fluid)
        velocity, gradients = np.zeros(self.points.shape), np.zeros((len(self.points), 3, 3))
        with blaming(f"[boundary.{self.name}]"):
            for nodes in self._pieces:
                inward = -self._flat_normal(nodes)
                speed, slope = self._profile(nodes, inward, curve, mean_velocity, neighbours)
                velocity[nodes] = speed[:, None] * inward
                gradients[nodes, : self.dim, : self.dim] = inward[:, None] * slope[:, None, :]
        outflows = -mean_velocity * self._facet_areas
        return self._carrying(outflows, velocity, neighbours), gradients

    def given(self, velocity: Velocity, neighbours: Mapping[str, Neighbour]) -> Floats:
        """Return nodal velocities (n, dim) with which each piece has the formula's flow rate."""
        nodal = velocity(self.points)
        outflows = flux.outflows(velocity, self._geometry, self.axisymmetric)
        if outflows is None:  # the nodes' own flow rate, shared among the facets of each
            outflows = _dot(nodal, self.shares)[:, 0] / np.bincount(self.facets.ravel())
            outflows = outflows[self.facets].sum(axis=1)
        return self._carrying(outflows, nodal, neighbours)

    def shear(self, velocity: Velocity) -> Floats:
        """Return the gradient (n, 3, 3) of the parallel flow that has this velocity on the inflow.

        It is the simple shear d ⊗ ∇(u·d), with no change along the flow's direction d. So a cut
        at any angle through a channel gives that channel's shear. Swirl adds no stress.
        """
        # A finer element than the mesh's, a little inside the facet, where the profile is defined.
        fine, centre, shrink = simplex(self.dim - 1, self.element.order + 2), 1 / self.dim, 0.98
        places = self.element.values(centre + shrink * (fine.nodes - centre))
        places = places @ self.points[self.facets]
        samples = np.asarray(velocity(places.reshape(-1, self.dim))).reshape(places.shape)
        nodes = centre + (self.element.nodes - centre) / shrink
        at_nodes = self._average(fine.values(nodes) @ samples)
        changes = np.einsum(
            "qan,fni->fqai", fine.gradients(nodes) / shrink, samples - samples[:, :1]
        )
        along_surface = self._average(self._maps @ changes)  # [node, x, i] = ∂uᵢ/∂x

        direction = self._directions(at_nodes)
        slope = np.einsum("nxi,ni->nx", along_surface, direction)
        cosine = _dot(direction, self.normals)
        steep = np.abs(cosine) > GRAZING
        off_surface = np.where(steep, self.normals / np.where(steep, cosine, 1), direction)
        slope -= off_surface * _dot(slope, direction)
        gradients = np.zeros((len(self.points), 3, 3))
        gradients[:, : self.dim, : self.dim] = direction[:, :, None] * slope[:, None, :]
        return gradients

    def log_conformations(self, fluid: Fluid, gradients: Floats) -> list[Floats]:
        """Return for each mode the Ψ (n, 3, 3) that best fits steady flow with those gradients.

        Ψ has a cusp where the shear vanishes. A polynomial through the nodes' own values would
        overshoot beside it, and the stress by the exponential of that. So each facet is fitted by
        least squares, with the weight ω that the equation for Ψ has in the cells.
        """
        at, weights = quadrature(self.dim - 1, 8 if self.dim == 3 else 4 * self.element.order + 3)
        shapes, space = self.element.values(at), Space(self.dim, self.axisymmetric)
        between = np.einsum("qn,fnij->fqij", shapes, gradients[self.facets])
        states = []
        for k, mode in enumerate(fluid.modes):
            field, psi = field_of_mode(k), steady_log_conformation(mode, between.reshape(-1, 3, 3))
            if len(missing := np.flatnonzero(~np.isfinite(psi).all(axis=(1, 2)))):
                facet, point = divmod(missing[0], len(at))
                raise InputError(
                    f"[boundary.{self.name}]: mode {k + 1} has no steady state at the shear rate "
                    f"{np.linalg.norm(between[facet, point]):.3g} near "
                    f"{self._place(self.facets[facet, shapes[point].argmax()])}. "
                    'Lower the velocity, or set stress = "zero".'
                )
            tensors = field.basis(space, fluid)
            exact = field.to_unknowns(space, fluid, np.tensordot(psi, tensors, ((1, 2), (1, 2))))
            logs = np.linalg.eigvalsh(np.tensordot(exact, tensors, 1))
            shares = emphasis((np.expm1(logs) - logs).sum(axis=1)).reshape(-1, len(at)) * weights
            fitted = self._fitted(exact.reshape(*shares.shape, -1), shares, shapes)
            states.append(np.tensordot(field.to_coordinates(space, fluid, fitted), tensors, 1))
        return states

    def _fitted(self, values: Floats, weights: Floats, shapes: Floats) -> Floats:
        """Fit values at each facet's points. A shared node follows the facets that weigh most."""
        tested = shapes.T * weights[:, None]
        masses = tested @ shapes
        shares = np.diagonal(masses, axis1=1, axis2=2)[..., None]
        local = np.linalg.solve(masses, tested @ values)
        return self._average(local * shares) / self._average(shares)

    def _carrying(
        self, outflows: Floats, profile: Floats, neighbours: Mapping[str, Neighbour]
    ) -> Floats:
        """Return a profile that has its neighbours' velocities on the rim, and the facets' ∫ u·n.

        What the rim takes from a piece, or the elements miss, is put back in proportion to the
        flow through its other nodes. So the profile keeps its shape, and a plug stays flat.
        """
        velocity, free = profile.copy(), np.ones(len(self.points), bool)
        itself = neighbours.get(self.name, Neighbour("inflow"))
        for name in self._by_precedence(neighbours):
            rim, other = self.surface.rims[name], neighbours[name]
            if other.flush:
                rim, other = np.array(other.flush), Neighbour("wall", other.velocity)
            free[rim] &= other.kind not in ("wall", "inflow")
            # Of two inflows, a formula holds against a developed flow, and else the later name.
            holds = other.velocity and not other.slip and (name > self.name or not itself.velocity)
            if other.kind == "wall" or holds:
                velocity[rim] = other.velocity(self.points[rim]) if other.velocity else 0
        for nodes in self._pieces:
            facets, shares = np.isin(self.facets[:, 0], nodes), self.shares[nodes]
            missing = outflows[facets].sum() - np.sum(shares * velocity[nodes])
            if abs(missing) <= flux.ROUNDING * np.abs(shares * velocity[nodes]).sum():
                continue
            if not free[nodes].any():
                raise InputError(
                    f"[boundary.{self.name}]: every node near {self._place(nodes[0])} is on a "
                    "wall, so nothing can flow there. Refine the mesh."
                )
            normals, direction = self.normals[nodes], self._directions(profile)[nodes]
            cosine = _dot(direction, normals)
            steep = np.abs(cosine) > GRAZING
            # The second term serves a profile that is zero at the nodes, as beside a sliding wall.
            through = np.abs(_dot(profile[nodes], normals))
            through += abs(missing) / self._facet_areas[facets].sum()
            shape = np.where(steep, direction / np.where(steep, cosine, 1), normals) * through
            shape[~free[nodes]] = 0
            velocity[nodes] += shape * (missing / np.sum(shares * shape))
        return velocity

    def _by_precedence(self, neighbours: Mapping[str, Neighbour]) -> list[str]:
        """Return the rim's boundaries, the last of which holds where they meet: a wall at rest."""
        rims = sorted(name for name, rim in self.surface.rims.items() if len(rim))
        return sorted(
            rims, key=lambda n: (neighbours[n].kind == "wall", not neighbours[n].velocity)
        )

    def _profile(
        self,
        nodes: Integers,
        inward: Floats,
        curve: FlowCurve,
        mean: float,
        neighbours: Mapping[str, Neighbour],
    ) -> tuple[Floats, Floats]:
        """Return the speed along `inward` at one piece's nodes, and its gradient."""
        points = self.points[nodes]
        given, twins = self._rim_conditions(nodes, inward, neighbours)
        stuck = [rim for name, rim in self.surface.rims.items() if neighbours[name].kind == "wall"]
        is_loose = ~np.isin(nodes, np.concatenate([nodes[:0], *stuck]))
        slips = [
            (np.flatnonzero(np.isin(nodes, rim) & is_loose), law)
            for name, rim in self.surface.rims.items()
            if (law := neighbours[name].slip)
        ]
        if self.dim == 2:
            radii = points[:, 1] if self.axisymmetric else np.ones(len(nodes))
            return across_line(points, radii, curve, mean, given, slips)
        cells = np.searchsorted(nodes, self.facets[np.isin(self.facets[:, 0], nodes)])
        section = Section.of(self.element, points, cells)
        if not np.isnan(given).any() and not slips:
            raise InputError(f"every node near {self._place(nodes[0])} is on a wall. Refine it.")
        speed = np.zeros(len(self.points))
        sliding = Rim(self.element, points, cells, slips)
        speed[nodes] = section.solve(curve, mean, given, twins, sliding)
        slope = self._average(np.einsum("fqxn,fn->fqx", self._nodal_gradients, speed[self.facets]))
        slope = slope[nodes]
        return speed[nodes], slope - inward * _dot(slope, inward)

    def _rim_conditions(
        self, nodes: Integers, inward: Floats, neighbours: Mapping[str, Neighbour]
    ) -> tuple[Floats, Integers]:
        """Return a piece's prescribed speeds, NaN where free, and each node's periodic twin."""
        points = self.points[nodes]
        given, twins = np.full(len(nodes), np.nan), np.arange(len(nodes))
        rims = {name: np.flatnonzero(np.isin(nodes, on)) for name, on in self.surface.rims.items()}
        for name in self._by_precedence(neighbours):
            rim, neighbour = rims[name], neighbours[name]
            if not len(rim) or neighbour.kind == "symmetry":
                continue
            if neighbour.velocity is not None:
                given[rim] = neighbour.velocity(points[rim]) @ inward
            elif neighbour.kind in ("wall", "sliding"):
                given[rim] = 0
            elif len(opposite := rims.get(neighbour.partner or "", rim[:0])) == len(rim):
                here, there = (points[side] - points[side].mean(0) for side in (rim, opposite))
                if (sites := self.surface.sites) is not None:  # a turned pair has other offsets
                    here, there = sites[nodes[rim], None], sites[nodes[opposite], None]
                match = opposite[np.linalg.norm(here[:, None] - there, axis=2).argmin(axis=1)]
                twins[rim] = twins[match] = np.minimum(twins[rim], twins[match])
            else:
                raise InputError(
                    "a developed flow needs walls, symmetry or both sides of a periodic pair round "
                    f"the inflow, but at {self._place(nodes[rim[0]])} it meets the "
                    f"{neighbour.kind} boundary '{name}'. Give `velocity` instead."
                )
        return given, twins[twins]

    def _flat_normal(self, nodes: Integers) -> Floats:
        normal = _unit(self.normals[nodes].sum(axis=0))
        if not self._is_flat(nodes):
            worst = nodes[np.argmin(self.normals[nodes] @ normal)]
            raise InputError(
                f"a developed flow needs a flat inflow, but this one bends at {self._place(worst)}."
                " Give `velocity` instead, or cut the inflow straight across."
            )
        return normal

    def _is_flat(self, nodes: Integers) -> bool:
        return bool(np.ptp(self.normals[nodes], axis=0).max() <= FLAT)

    def _directions(self, velocity: Floats) -> Floats:
        """Return the direction of each piece's momentum flux, or normals where flow fans out."""
        direction = self.normals.copy()
        for nodes in self._pieces:
            flow = velocity[nodes]
            fastest = flow[np.argmax(_dot(flow, flow))]
            if not fastest.any():
                continue
            along = _unit(fastest)
            if np.abs(flow - _dot(flow, along) * along).max() <= 1e-9 * np.abs(fastest).max():
                direction[nodes] = along
            elif self._is_flat(nodes):
                flux = self._node_areas[nodes] @ (_dot(flow, self.normals[nodes]) * flow)
                if flux.any():
                    direction[nodes] = _unit(flux)
        return direction

    @cached_property
    def _node_areas(self) -> Floats:
        return Section.of(self.element, self.points, self.facets).shares

    @cached_property
    def _pieces(self) -> list[Integers]:
        """The nodes of each connected piece."""
        firsts = self.facets[:, 0].repeat(self.element.size)
        label = connected(len(self.points), firsts, self.facets.ravel())
        return [np.flatnonzero(label == first) for first in np.unique(label)]

    def _average(self, values: Floats) -> Floats:
        """Return at each node the mean of its facets' values: (facets, their nodes, ...) in."""
        total = added(self.facets, values, len(self.points))
        return np.asarray((total.T / np.bincount(self.facets.ravel())).T)

    def _place(self, node: int) -> str:
        return place(self.points[node])


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.sum(a * b, axis=-1, keepdims=True))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))
