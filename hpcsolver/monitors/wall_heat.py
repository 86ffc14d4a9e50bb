"""The heat that enters through the walls, as the discrete balance of energy has it.

The slope of the temperature is least accurate at a wall, and means little where a layer is thinner
than the cells. As with the forces of loads.py, the residual R before a temperature is imposed
holds the same flux, and is conserved: R(w) = ∮ w q for every shape function w.

So the flux from the slopes is corrected by a piecewise linear one, until it has the right integral
round each vertex. Where the mesh resolves the layer, that correction is tiny.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.operator import shares
from hpcsolver.mesh.part import Part
from hpcsolver.monitors.recovery import Recovery
from hpcsolver.monitors.samples import FacetSamples, integration_rule, on_facets
from hpcsolver.physics.derived import WALLS
from hpcsolver.physics.fields import TEMPERATURE
from hpcsolver.physics.fluid import heat_of
from hpcsolver.tape import added, total

SLIVER = 0.1  # of the area round a vertex: a wall with less to itself takes no correction there

Mask = NDArray[np.bool_]


class WallHeat:
    """Arrays are by site, ghosts included, unless they are fields. Every method is collective."""

    def __init__(self, flow: Flow, part: Part, recovery: Recovery) -> None:
        """`part` is where the mesh is now."""
        self.flow, self.part, self.recovery = flow, part, recovery
        boundaries = flow.problem.boundaries
        self.held = [n for n, b in boundaries.items() if "temperature" in b.temperatures]
        walls = [n for n, b in boundaries.items() if b.kind in WALLS]
        # A node has one value, and the first wall here that touches it decides on that.
        self.walls = sorted(walls, key=lambda n: (n not in self.held, not boundaries[n].terms(), n))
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
        part, conductivity = self.part, heat_of(equations.fluid).conductivity
        rough = self.recovery.of_heat(temperature, conductivity)["heat_flux"][self._nodes]
        heats = self._of_held_walls(equations, state, temperature)
        flux, taken = np.zeros(part.local_sites), np.zeros(part.local_sites, bool)
        for name in self.walls:
            own = self.part.touching([name]) & ~taken
            if name in self.held:
                flux = np.where(own, rough, flux)
            else:
                given = self._given(name, equations, temperature)
                flux, heats[name] = np.where(own, given, flux), self._round(name, given)
            flux += self._correction(name, own, heats[name] - self._round(name, flux))
            taken |= own
        return flux[part.sites]

    def reactions(self, equations: Equations, state: Floats) -> Floats:
        """Return this rank's share of the heat that holds each site to its given temperature."""
        residual = shares(equations, state)[:, -1, self.flow.layout.where[TEMPERATURE].start]
        return heat_of(equations.fluid).spread * np.where(
            self.part.touching(self.held), residual, 0
        )

    def _of_held_walls(
        self, equations: Equations, state: Floats, temperature: Floats
    ) -> dict[str, Floats]:
        """Return their heat round each vertex. Where two meet, their slopes tell them apart."""
        heat, walls = heat_of(equations.fluid), [name for name in self.walls if name in self.held]
        if not walls:
            return {}
        conducted = {
            name: self._round_vertices(self._loads(at, heat.conductivity * at.slope(temperature)))
            for name, at in self.at.items()
            if name in self.held
        }
        rest = self._round_vertices(self.reactions(equations, state)) - sum(conducted.values())
        area = np.stack([self.areas[name] for name in walls]).sum(axis=0)
        # An inflow passes no more heat than is conducted. The rest feeds the layer on its rim.
        for inflow in (name for name in self.held if name not in walls):
            touching = self.part.touching([inflow])
            stray, rim = self._totals(rest * (touching & (area == 0)), area * touching)
            rest += stray * area * touching / (rim or np.inf)
        rest /= np.where(area, area, np.inf)
        return {name: conducted[name] + rest * self.areas[name] for name in walls}

    def _given(self, name: str, equations: Equations, temperature: Floats) -> Floats:
        """Return q + α (θ∞ - θ) on a wall that has no temperature of its own."""
        wall, contacts = self.flow.problem.boundaries[name], self.part.contacts[name]
        values, (sites, first) = equations.regime.values, np.unique(contacts.sites, True)
        flux = -wall.numbers(values).heat_transfer * temperature[self._nodes]
        source = wall.sources(values, equations.t, contacts.points[first]).get(TEMPERATURE, 0.0)
        return flux + added(sites, source * np.ones(len(sites)), len(flux))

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
