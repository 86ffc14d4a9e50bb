"""From a state to its named fields and its monitors."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from hpcsolver.boundaries.kind import Motion
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.operator import shares
from hpcsolver.monitors.age import Age
from hpcsolver.monitors.balances import Balance, Balances
from hpcsolver.monitors.columns import Monitors, Reading
from hpcsolver.monitors.recovery import Recovery
from hpcsolver.monitors.streams import stream_function
from hpcsolver.monitors.wall_heat import WallHeat, conductivities
from hpcsolver.physics import derived
from hpcsolver.physics.fields import REGION
from hpcsolver.physics.fluid import Fluid, by_material


class Gauge:
    """Measures the states of one flow. Every method is collective.

    `part`, `monitors`, `recovery` and `walls` are on one shape of the mesh. `at` gives another's.
    """

    def __init__(self, flow: Flow, monitors: Monitors) -> None:
        self.flow, self.monitors, self.part = flow, monitors, monitors.part
        self._moved: tuple[Floats, Gauge] | None = None
        self._balance: tuple[Floats, Balance] | None = None

    def at(self, state: Floats) -> Gauge:
        """Return the gauge on the mesh where a state has it. Asking twice costs nothing."""
        if (flow := self.flow).moving_mesh is None:
            return self
        if self._moved is None or self._moved[0] is not state:
            with flow.clock("monitors"):
                part, tables = flow.moved(state).part, self.monitors.tables
                self._moved = state, Gauge(flow, Monitors(flow.problem, tables, part, flow.comm))
        return self._moved[1]

    def measure(
        self, equations: Equations, state: Floats, age: Floats | None = None
    ) -> tuple[dict[str, Floats], dict[str, float]]:
        """Return the fields to store, and the monitors."""
        fields, reading = self.read(equations, state, age)
        return fields, self.at(state).monitors(reading)

    def read(
        self, equations: Equations, state: Floats, age: Floats | None = None
    ) -> tuple[dict[str, Floats], Reading]:
        """Return the fields to store, and all that the monitors need. The state may be traced.

        The `age` at the nodes must be given in time. A steady one is found if a monitor reads it.
        """
        here, flow, fluid = self.at(state), self.flow, equations.fluid
        if age is None and self.ages_needed > 1:
            age = self.age.steady(state)[flow.part.sites]
        if flow.enclosure:
            state = flow.enclosure.with_zero_mean_pressure(state)
        seen = fields = here._with_properties(fluid, nodal.fields(flow, fluid, state))
        if fluid.heat:
            fields["heat_flux"] = here.walls.flux(equations, state, fields["temperature"])
        if self.monitors.needs_derived:
            seen = fields | here.recovery.derived(fields, material(fluid))
        if derived.STREAM_FUNCTION in self.monitors.named:
            seen = seen | {derived.STREAM_FUNCTION: here._stream_function(fields)}
        if age is not None:
            seen = seen | {"age": age}
        reaction = None
        if self.monitors.needs_reaction:
            # A wall's friction is a load on it, and so is its pull on a contact line.
            loads = [*flow.problem.boundaries_with(Motion.SLIDING)]
            loads += flow.moving_mesh.contact_lines if flow.moving_mesh else []
            reaction = shares(equations, state, loads)[:, -1, flow.layout.velocity]
        return fields, Reading(equations.regime.values, equations.t, seen, fluid, reaction)

    def fields(self, fluid: Fluid, state: Floats) -> dict[str, Floats]:
        """Return the fields to store, with the solvent's viscosity if that varies.

        With no equations at hand, `heat_flux` is that of the slopes.
        """
        here = self.at(state)
        fields = here._with_properties(fluid, nodal.fields(self.flow, fluid, state))
        if fluid.heat:
            conductivity = fields.get("conductivity", fluid.heat.conductivity)
            fluxes = here.recovery.of_heat(fields["temperature"], conductivity)
            fields["heat_flux"] = fluxes["heat_flux"]
        return fields

    def balance(self, equations: Equations, state: Floats, least_power: float = 0.0) -> Balance:
        """Return a solution's balances of mass and power. Asking twice costs nothing."""
        if self._balance is None or self._balance[0] is not state:
            with self.flow.clock("balances"):
                moved = self.flow.moved(state)
                balances = self._balances if moved is self.flow else Balances(moved)
                self._balance = state, balances(equations, state, least_power)
        return self._balance[1]

    @cached_property
    def age(self) -> Age:
        """Solves for the age of the fluid."""
        return Age(self.flow)

    @property
    def ages_needed(self) -> int:
        """None without [age], and two if a monitor reads it, since the second checks that."""
        return self.flow.problem.has_age * (1 + ("age" in self.monitors.named))

    @cached_property
    def _balances(self) -> Balances:
        return Balances(self.flow)

    @cached_property
    def recovery(self) -> Recovery:
        """Gives the derived fields."""
        flow, part = self.flow, self.part
        walls = [
            part.facets[n] for n, b in flow.problem.boundaries.items() if b.kind in derived.WALLS
        ]

        total = partial(nodal.summed_by_node, flow)
        facets = np.vstack([np.zeros((0, 2), int), *walls])
        return Recovery(part.element, part.cells, part.points, facets, part.axisymmetric, total)

    @cached_property
    def walls(self) -> WallHeat:
        """Gives the heat that passes through the walls."""
        return WallHeat(self.flow, self.part, self.recovery)

    def _stream_function(self, fields: dict[str, Floats]) -> Floats:
        part, ranks = self.part, (self.flow.comm, self.part.node_ids)
        rims = np.vstack([part.facets[name] for name in self.flow.problem.boundaries])
        velocity = derived.velocity_of(fields)[:, :2]
        return stream_function(
            part.element,
            part.cells,
            part.points,
            velocity,
            rims,
            part.axisymmetric,
            ranks,
            REGION in fields,
        )

    def _with_properties(self, fluid: Fluid, fields: dict[str, Floats]) -> dict[str, Floats]:
        """Add the viscosity and the conductivity, if they vary from place to place."""
        materials = self.part.node_materials
        if fluid.materials or fluid.solvent or (fluid.is_shifted and fluid.solvent_viscosity):
            rates = derived.shear_rate(self.recovery.twice_strain(fields))
            fields["solvent_viscosity"] = by_material(
                fluid, materials, lambda own: own.solvent_at(rates, derived.shift_of(own, fields))
            )
        if fluid.heat and (fluid.materials or fluid.heat.conductivity_law):
            fields["conductivity"] = conductivities(fluid, self.part, fields["temperature"])
        return fields


def material(fluid: Fluid) -> dict[str, float]:
    """Return the numbers that the derived fields need, where no field stands in their place."""
    of_heat = {"conductivity": fluid.heat.conductivity} if fluid.heat else {}
    return {"solvent_viscosity": fluid.solvent_viscosity} | of_heat
