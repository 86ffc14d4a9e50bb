"""From a state to its named fields and its monitors."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.monitors.columns import Monitors
from hpcsolver.monitors.recovery import Recovery
from hpcsolver.monitors.wall_heat import WallHeat
from hpcsolver.physics import derived
from hpcsolver.physics.fluid import Fluid


class Gauge:
    """Measures the states of one flow. Every method is collective.

    Attributes:
        part: the mesh where the latest state has it. `monitors` and `recovery` are on that.
    """

    def __init__(self, flow: Flow, monitors: Monitors) -> None:
        self.flow, self.monitors, self.part = flow, monitors, flow.part

    def move(self, state: Floats) -> None:
        """Put all that measures on the mesh where it is now."""
        flow = self.flow
        if flow.moving_mesh is None:
            return
        with flow.clock("monitors"):
            self.part = flow.moved(state).part
            self.monitors = Monitors(flow.problem, self.monitors.tables, self.part, flow.comm)
            vars(self).pop("recovery", None)
            vars(self).pop("walls", None)

    def measure(
        self, equations: Equations, state: Floats
    ) -> tuple[dict[str, Floats], dict[str, float]]:
        """Return the fields to store, and the monitors."""
        self.move(state)
        if self.flow.enclosure:
            state = self.flow.enclosure.with_zero_mean_pressure(state)
        regime = equations.regime
        fields = self._with_viscosity(regime.fluid, nodal.fields(self.flow, regime.fluid, state))
        if equations.fluid.heat:
            fields["heat_flux"] = self.walls.flux(equations, state, fields["temperature"])
        reaction = nodal.reaction(equations, state) if self.monitors.needs_reaction else None
        seen = self._with_derived(regime.fluid, fields)
        return fields, self.monitors(regime.values, equations.t, seen, regime.fluid, reaction)

    def fields(self, fluid: Fluid, state: Floats) -> dict[str, Floats]:
        """Return the fields to store, with the solvent's viscosity if that varies.

        With no equations at hand, `heat_flux` is that of the slopes.
        """
        fields = self._with_viscosity(fluid, nodal.fields(self.flow, fluid, state))
        if fluid.heat:
            fluxes = self.recovery.of_heat(fields["temperature"], fluid.heat.conductivity)
            fields["heat_flux"] = fluxes["heat_flux"]
        return fields

    def seen(self, fluid: Fluid, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return all that the monitors read, given `nodal.fields`."""
        return self._with_derived(fluid, self._with_viscosity(fluid, dict(fields)))

    @cached_property
    def recovery(self) -> Recovery:
        """Gives the derived fields."""
        flow, part = self.flow, self.part
        walls = [
            part.facets[n] for n, b in flow.problem.boundaries.items() if b.kind in derived.WALLS
        ]

        def total(rows: Floats) -> Floats:
            by_site = np.zeros((flow.halo.local, rows.shape[1]))
            np.add.at(by_site, part.sites, rows)
            return nodal.by_node(flow, flow.halo.summed(by_site))

        facets = np.vstack([np.zeros((0, 2), int), *walls])
        return Recovery(part.element, part.cells, part.points, facets, part.axisymmetric, total)

    @cached_property
    def walls(self) -> WallHeat:
        """Gives the heat that passes through the walls."""
        return WallHeat(self.flow, self.part, self.recovery)

    def _with_viscosity(self, fluid: Fluid, fields: dict[str, Floats]) -> dict[str, Floats]:
        if fluid.solvent or (fluid.heat and fluid.heat.shift and fluid.solvent_viscosity):
            rates = derived.shear_rate(self.recovery.twice_strain(fields))
            fields["solvent_viscosity"] = fluid.solvent_at(rates, derived.shift_of(fluid, fields))
        return fields

    def _with_derived(self, fluid: Fluid, fields: dict[str, Floats]) -> dict[str, Floats]:
        if not self.monitors.needs_derived:
            return fields
        return fields | self.recovery.derived(fields, material(fluid))


def material(fluid: Fluid) -> dict[str, float]:
    """Return the numbers that the derived fields need."""
    of_heat = {"conductivity": fluid.heat.conductivity} if fluid.heat else {}
    return {"solvent_viscosity": fluid.solvent_viscosity} | of_heat
