"""The heat that enters through the walls, as the discrete balance of energy has it.

The slope of the temperature is least accurate at a wall, and means little where a layer is thinner
than the cells. As with the forces of loads.py, the residual R before a temperature is imposed
holds the same flux, and is conserved: R(w) = ∮ w q for every shape function w.

So the flux from the slopes is corrected by a piecewise linear one, until it has the right integral
round each vertex. Where the mesh resolves the layer, that correction is tiny.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import SOLIDS, Flow
from hpcsolver.fem.operator import shares
from hpcsolver.mesh.part import Part
from hpcsolver.monitors.recovery import Recovery
from hpcsolver.monitors.samples import FacetSamples, integration_rule, on_facets
from hpcsolver.physics.derived import WALLS
from hpcsolver.physics.fields import TEMPERATURE, VELOCITY
from hpcsolver.physics.fluid import Fluid, by_material, heat_of
from hpcsolver.tape import added, total

SLIVER = 0.1  # of the area round a vertex: a wall with less to itself takes no correction there

Mask = NDArray[np.bool_]


def conductivities(fluid: Fluid, part: Part, temperature: Floats) -> Floats:
    """Return k at the nodes."""
    excess = temperature - heat_of(fluid).base
    found = by_material(
        fluid, part.node_materials, lambda own: heat_of(own).conductivity_at(excess)
    )
    return found + 0 * excess


class WallHeat:
    """Arrays are by site, ghosts included, unless they are fields. Every method is collective."""

    def __init__(self, flow: Flow, part: Part, recovery: Recovery) -> None:
        """`part` is where the mesh is now."""
        self.flow, self.part, self.recovery = flow, part, recovery
        boundaries = flow.problem.boundaries
        self.held = [n for n, b in boundaries.items() if "temperature" in b.temperatures]
        walls = [n for n, b in boundaries.items() if b.kind in WALLS]
        # A node has one value, and the first wall here that touches it decides on that.
        exchanging = flow.exchanges.values()
        self.wetted = [  # those through which the fluid takes what a solid gives it
            name
            for name in walls
            if name not in self.held and flow.comm.allreduce(len(part.far_sides.get(name, ())))
        ]
        self.walls = sorted(walls, key=lambda n: (n not in self.held, n not in exchanging, n))
        rule = integration_rule(part, part.dim - 1)
        self.at: dict[str, FacetSamples] = {}
        for name in sorted({*walls, *self.held}):
            at = on_facets(part, part.facets[name], rule)
            # Rounding must give no area to a node that is off the boundary.
            self.at[name] = replace(at, shapes=at.shapes * (np.abs(at.shapes) > 1e-11))

        _, first = np.unique(part.sites[part.cells], return_index=True)
        cells, nodes = np.divmod(first, part.element.size)
        vertices = part.sites[part.cells[cells, : part.dim + 1]]
        self._vertices, self._shares = vertices, part.element.lattice[nodes] / part.order
        self._nodes = part.cells[cells, nodes]  # one for each site
        self.areas = {
            name: self._round_vertices(self._loads(at, 1)) for name, at in self.at.items()
        }

    def flux(self, equations: Equations, state: Floats, temperature: Floats) -> Floats:
        """Return the field `heat_flux`. Its integral over each wall is that wall's heat."""
        part, conductivity = self.part, conductivities(equations.fluid, self.part, temperature)
        slopes = self.recovery.of_heat(temperature, conductivity)["heat_flux"]
        conducted = {
            name: self._round_vertices(
                self._loads(at, at.interpolate(conductivity) * at.slope(temperature))
            )
            for name, at in self.at.items()
            if name in self.held or name in self.wetted
        }
        heats = self._of_reactions(conducted, self.held, partial(self.reactions, equations, state))
        if self.wetted:
            heats |= self._from_solids(conducted, equations, state)
        flux, taken = np.zeros(part.local_sites), np.zeros(part.local_sites, bool)
        for name in self.walls:
            own = self.part.touching([name]) & ~taken
            if name in heats:
                flux = np.where(own, self._on_sites(name, slopes), flux)
            else:
                given = self.given(name, equations, temperature)
                flux, heats[name] = (
                    np.where(own, given, flux),
                    self._given_round(name, equations, temperature),
                )
            flux += self._correction(name, own, heats[name] - self._round(name, flux))
            taken |= own
        return flux[part.sites]

    def reactions(
        self,
        equations: Equations,
        state: Floats,
        more: Sequence[str] = (),
        without: Sequence[str] = (),
    ) -> Floats:
        """Return this rank's share of the heat that holds each site to its given temperature.

        It may take in `more` boundaries, and do `without` some kernels.
        """
        column = self.flow.layout.where[TEMPERATURE].start
        residual, on = shares(equations, state, without)[:, -1, column], [*self.held, *more]
        return heat_of(equations.fluid).spread * np.where(self.part.touching(on), residual, 0)

    def _from_solids(
        self, conducted: dict[str, Floats], equations: Equations, state: Floats
    ) -> dict[str, Floats]:
        """Return the heat of the wetted walls, which is what the fluid's own balance lacks."""
        part = self.part
        wet = set[str]().union(*map(part.boundaries_of, part.domains))
        outer = [key for key, n in self.flow.exchanges.items() if n in self.wetted or n not in wet]
        reactions = partial(self.reactions, equations, state, self.wetted, [SOLIDS, *outer])
        heats = self._of_reactions(conducted, [n for n in conducted if n in wet], reactions)
        return {name: heats[name] for name in self.wetted}

    def _on_sites(self, name: str, by_node: Floats) -> Floats:
        """Return a field's values by site, from the nodes on a boundary's own side of any seam."""
        if self.flow.idle is None:
            return by_node[self._nodes]
        nodes, halo = self.flow.sides[name].facet_nodes, self.flow.halo
        sums, counts = (
            halo.at_sites(self.part.sites[nodes], x) for x in (by_node[nodes], np.ones(nodes.shape))
        )
        return sums / np.maximum(counts, 1)

    def _of_reactions(
        self, conducted: dict[str, Floats], held: Sequence[str], reactions: Callable[[], Floats]
    ) -> dict[str, Floats]:
        """Return the walls' heat round each vertex. Where two meet, their slopes part it."""
        if not (walls := [name for name in self.walls if name in held]):
            return {}
        rest = self._round_vertices(reactions()) - sum(conducted[name] for name in held)
        area = np.stack([self.areas[name] for name in walls]).sum(axis=0)
        # An inflow passes no more heat than is conducted. The rest feeds the layer on its rim.
        for inflow in (name for name in held if name not in walls):
            touching = self.part.touching([inflow])
            stray, rim = self._totals(rest * (touching & (area == 0)), area * touching)
            rest += stray * area * touching / (rim or np.inf)
        rest /= np.where(area, area, np.inf)
        return {name: conducted[name] + rest * self.areas[name] for name in walls}

    def given(self, name: str, equations: Equations, temperature: Floats) -> Floats:
        """Return q + α (θ∞ - θ) on a wall that has no temperature of its own."""
        wall, contacts = self.flow.problem.boundaries[name], self.flow.part.contacts[name]
        sites, first = np.unique(contacts.sites, True)
        spread = np.zeros((self.part.local_sites, 3))
        if sources := wall.exchange(equations.regime.values, equations.t, contacts.points[first]):
            spread[sites] = np.column_stack([sources[TEMPERATURE], sources[VELOCITY]])
        outside, coefficient, flux = spread.T
        return flux + coefficient * (outside - temperature[self._nodes])

    def _given_round(self, name: str, equations: Equations, temperature: Floats) -> Floats:
        """Return its integral round each vertex, as the equations have it."""
        if (key := next((k for k, n in self.flow.exchanges.items() if n == name), None)) is None:
            return np.zeros(self.part.local_sites)
        at, sources, where = self.at[name], equations.data[key].sources, self.flow.layout.where
        assert sources is not None
        at_points = np.moveaxis(at.shapes @ sources[:, -1], -1, 0)
        (coefficient, flux), outside = (
            at_points[where[VELOCITY]][:2],
            at_points[where[TEMPERATURE]][0],
        )
        flux = flux + np.maximum(coefficient, 0) * (outside - at.interpolate(temperature))
        return self._round_vertices(self._loads(at, flux))

    def _correction(self, name: str, own: Mask, lacking: Floats) -> Floats:
        """Return a flux at a wall's own sites that brings the heat lacking round each vertex."""
        room = self._round_vertices(own * self._loads(self.at[name], 1))
        fits = room > SLIVER * self.areas[name]
        left, whole = self._totals(lacking * ~fits, room)
        locally = np.sum((lacking / np.where(fits, room, np.inf))[self._vertices] * self._shares, 1)
        return own * (locally + left / (whole or np.inf))

    def _totals(self, *by_site: Floats) -> Floats:
        sums = [values[: self.part.owned_sites].sum() for values in by_site]
        return total(self.flow.comm, np.stack(sums))

    def _round(self, name: str, flux: Floats) -> Floats:
        """Return the integral of a flux over a boundary, round each vertex."""
        at = self.at[name]
        return self._round_vertices(self._loads(at, at.interpolate(flux[self.part.sites])))

    def _loads(self, at: FacetSamples, flux: Floats | float) -> Floats:
        """Return this rank's share of ∫ w q for each shape function w."""
        loads = np.einsum("fq,fqn->fn", flux * at.weights, at.shapes)
        return added(self.part.sites[at.nodes], loads, self.part.local_sites)

    def _round_vertices(self, loads: Floats) -> Floats:
        """Return the sum of all ranks' loads for the linear shape functions."""
        return self.flow.halo.at_sites(self._vertices, loads[:, None] * self._shares)
