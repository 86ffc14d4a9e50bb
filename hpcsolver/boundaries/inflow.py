"""type = "inflow"."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from hpcsolver.boundaries.developed.inlet import Neighbour
from hpcsolver.boundaries.kind import FLUSH, Boundary, Given, Moment, Motion, Side, in_plane
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.mesh.request import Condition
from hpcsolver.physics.fields import (
    PRESSURE,
    TEMPERATURE,
    VELOCITY,
    Field,
    field_of_mode,
    fields_of_scalars,
)
from hpcsolver.physics.homogeneous import steady_scalars
from hpcsolver.physics.open_boundary import ON_OPEN_BOUNDARIES
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Expression, Values
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import Distribution, History, Vector

DRIVES = ("velocity", "mean_velocity", "flow_rate", "pressure")  # an inflow has one
NEGLIGIBLE = 1e-3  # of the top speed: mesh files round the places at which a profile is zero


class Inflow(Boundary):
    """Fluid enters. Give exactly one of `velocity`, `mean_velocity`, `flow_rate` and `pressure`."""

    type: Literal["inflow"] = key(TYPE)
    velocity: Vector | None = key("The velocity.", None)
    mean_velocity: History | None = key("The mean speed of this fluid's developed profile.", None)
    flow_rate: History | None = key(
        "The volume per time of that profile, through this boundary as meshed: per unit depth if "
        "planar, and for the full revolution if axisymmetric.",
        None,
    )
    pressure: Distribution | None = key("The pressure that drives the flow.", None)
    stress: Literal["developed", "zero"] = key(
        "The entering polymer's stress: its steady shear under this velocity, or none.", "developed"
    )
    temperature: Distribution | None = key("With `[heat]`: that of the entering fluid.", None)

    def check(self) -> None:
        given = [way for way in DRIVES if getattr(self, way) is not None]
        if len(given) != 1:
            raise ValueError(
                f"an inflow needs exactly one of {', '.join(DRIVES)}, "
                f"but has {' and '.join(given) or 'none'}."
            )

    @property
    def motion(self) -> Motion:
        return Motion.GIVEN if self.drives else Motion.NORMAL

    @property
    def drives(self) -> bool:
        return self.pressure is None

    @property
    def temperatures(self) -> dict[str, Expression]:
        return {"temperature": self.temperature} if self.temperature else {}

    def on_mesh(self) -> Condition:
        return Condition(needs_surface=True)

    def check_on(self, side: Side) -> None:
        super().check_on(side)
        if len(side.materials) > 1 and (self.flow_rate or self.mean_velocity):
            raise InputError(
                f"{side.label}: it spans two fluids, and nothing says how they share its flow. "
                "Give each fluid an inflow of its own, or give this one `velocity` or `pressure`."
            )

    def given(self, side: Side, now: Moment) -> list[Given]:
        surface, fluid, shifts = side.part.surfaces[side.name], now.fluid, np.ones(1)
        nodes, given = np.searchsorted(surface.node_ids, side.contacts.node_ids), []
        if self.temperature and (heat := fluid.heat):
            temperatures = self.temperature.at(now.values, surface.points, now.t)
            given.append(Given(TEMPERATURE, temperatures[nodes]))
            # The profile is that of the mean temperature, and the stress that of the local one.
            mean_shift = float(heat.factor(temperatures.mean() - heat.base))
            fluid = fluid.shifted(mean_shift, temperatures.mean())
            shifts = shifts * heat.factor(temperatures - heat.base) / mean_shift
        if not self.drives:
            return given
        inlet = side.inlet
        neighbours: dict[str, Neighbour] = {}
        for name, other in side.others.items():
            neighbours |= other.as_neighbours(name, now.values, now.t)
        for name, rim in side.flush_rims.items():
            neighbours[name] = replace(neighbours[name], flush=tuple(rim))
        developed = self.stress == "developed" and now.fluid.modes
        if self.velocity is None:  # its channel ends where the interface starts
            joints = (name for name, other in side.others.items() if other.kind == "interface")
            neighbours |= dict.fromkeys(joints, Neighbour("wall"))
            mean = self._mean_speed(side, now.values, now.t)
            velocity, gradients = inlet.developed(fluid, mean, neighbours)
            asked = velocity
        else:
            formula = partial(in_plane, self.velocity, now.values, now.t)
            velocity, asked = inlet.given(formula, neighbours), formula(surface.points)
            if developed:
                gradients = inlet.shear(formula)
            swirl = [c.at(now.values, surface.points, now.t) for c in self.velocity[inlet.dim :]]
            velocity = np.column_stack([velocity, *swirl])
        _refuse_crossing_a_flush_mirror(side, velocity[:, : inlet.dim])
        still = np.zeros((len(velocity), 3, 3))
        gradients = gradients * shifts[:, None, None] if developed else still
        states = (
            inlet.log_conformations(fluid, gradients) if developed else [still] * len(fluid.modes)
        )

        # Ψ travels with the fluid, so it cannot be prescribed where the fluid leaves.
        entering = (asked[nodes] * side.contacts.normals).sum(axis=1) <= 1e-8 * np.abs(asked).max()
        given.append(Given(VELOCITY, velocity[nodes]))
        for k, (mode, psi) in enumerate(zip(fluid.modes, states, strict=True)):
            given.append(Given(field_of_mode(k), psi[nodes], entering))
            if fields := fields_of_scalars(field_of_mode(k), mode.model.scalars):
                columns = steady_scalars(mode, gradients[nodes]).T
                given += [Given(*pair, entering) for pair in zip(fields, columns, strict=True)]
        return given

    def terms(self) -> Terms | None:
        return None if self.drives else ON_OPEN_BOUNDARIES

    def sources(self, values: Values, t: float, points: Floats) -> dict[Field, Floats]:
        given = {PRESSURE: self.pressure, TEMPERATURE: self.temperature}
        return {field: formula.at(values, points, t) for field, formula in given.items() if formula}

    def speed(self, side: Side, values: Values, t: float) -> tuple[float, str]:
        if self.velocity or self.pressure:
            return super().speed(side, values, t)
        return abs(self._mean_speed(side, values, t)), f"the mean speed on '{side.name}'"

    def as_neighbours(self, name: str, values: Values, t: float) -> dict[str, Neighbour]:
        if self.drives:
            return super().as_neighbours(name, values, t)
        return {name: Neighbour("pressure-driven")}

    def _mean_speed(self, side: Side, values: Values, t: float) -> float:
        """Return it as given, or as the flow rate over the area."""
        if self.mean_velocity is not None:
            return float(self.mean_velocity(values, t=t))
        assert self.flow_rate is not None
        area, surface = side.part.areas[side.name], side.part.surfaces[side.name]
        if side.part.axisymmetric:  # each facet sweeps out the side of a cone
            start, end = surface.points[surface.facets[:, :2].T]
            area = np.pi * (start + end)[:, 1] @ np.linalg.norm(end - start, axis=1)
        return float(self.flow_rate(values, t=t) / area)


def _refuse_crossing_a_flush_mirror(side: Side, velocity: Floats) -> None:
    """At the rim of a slot in a symmetry plane, what enters would enter through the plane too."""
    inlet = side.inlet
    for name, rim in inlet.surface.rims.items():
        if side.others[name].motion is not Motion.MIRRORED:
            continue
        mirror = side.part.contacts[name]
        shared = np.isin(mirror.node_ids, inlet.surface.node_ids[rim])
        nodes = np.searchsorted(inlet.surface.node_ids, mirror.node_ids[shared])
        normals = mirror.normals[shared]
        flush = np.abs(np.sum(normals * inlet.normals[nodes], axis=1)) > FLUSH
        crossing = np.abs(np.sum(normals * velocity[nodes], axis=1))
        if np.any(flush & (crossing > NEGLIGIBLE * np.abs(velocity).max())):
            raise InputError(
                f"{side.label}: it lies in the plane of the symmetry boundary '{name}', through "
                f"which its rim would leak. Give '{name}' type = \"slip\", or give the inflow a "
                "`velocity` that is zero on the rim."
            )
