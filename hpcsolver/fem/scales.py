"""The length and the speed that stand for a flow, taken from what its problem prescribes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from hpcsolver.boundaries.kind import Motion
from hpcsolver.errors import NotFiniteError
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.temperatures import fluid_with_temperatures
from hpcsolver.physics.fields import PRESSURE
from hpcsolver.physics.fluid import Fluid, heat_of
from hpcsolver.runtime.parallel import together
from hpcsolver.settings.expressions import Expression, Values, vector_at

LOOSE = 0.03  # of the typical shear rate: with that least rate, any law takes few Newton steps


@dataclass(frozen=True)
class Scales:
    """They set tolerances and the first step from rest, and never enter the equations."""

    length: float
    length_origin: str
    speed: float
    speed_origin: str

    def reynolds(self, fluid: Fluid) -> float:
        """Return ρ U L / μ."""
        return fluid.density * self.speed * self.length / fluid.at_base_temperature().viscosity

    def weissenberg(self, fluid: Fluid) -> float:
        """Return λ U / L for the longest λ."""
        return fluid.at_base_temperature().longest_time * self.speed / self.length


@dataclass(frozen=True)
class Regime:
    """Values of the parameters, and the fluid and the scales that they give."""

    values: Values
    fluid: Fluid
    scales: Scales
    typical_rate: float = 0.0  # of the fastest passage, if the fluid has a least rate
    share: float = 1.0  # of the way from Stokes flow
    release: float = 1.0  # 0 holds any free surface where it was drawn

    @classmethod
    def of(cls, flow: Flow, values: Values) -> Regime:
        """Return the regime of a flow at some values. Collective."""
        scales = scales_of(flow, values, flow.problem.sample_times)
        # A flow that only recoils or comes to rest has no speed that the job names.
        start, end = flow.problem.span or (0.0, 1.0)
        flow_time = scales.length / scales.speed if scales.speed else end - start
        release = 0.0 if flow.is_standing else 1.0
        fluid = fluid_with_temperatures(flow, values, flow_time)
        regime = cls(values, fluid, scales, release=release)
        return regime.with_rate(1 / flow_time) if flow.problem.needs_tightening else regime

    @property
    def typical_fluid(self) -> Fluid:
        """The fluid that is the same everywhere, from which scales are taken."""
        return self.fluid.at_base_temperature()

    def with_rate(self, typical: float) -> Regime:
        """Return the regime for a typical shear rate, with the loose least rate that suits it."""
        fluid = self.fluid.with_least_rate(LOOSE * typical)
        fluid = fluid.each(lambda f: replace(f, solvent_viscosity=float(f.solvent_at(typical))))
        return replace(self, fluid=fluid, typical_rate=typical)

    def with_least_rate(self, least: float) -> Regime:
        """Return the regime with another δ."""
        return replace(self, fluid=self.fluid.with_least_rate(least))

    def with_heat(self, **changes: Any) -> Regime:
        """Return the regime with other numbers for its Heat."""
        fluid = self.fluid.each(lambda f: replace(f, heat=replace(heat_of(f), **changes)))
        return replace(self, fluid=fluid)

    def ramped(self, share: float) -> Regime:
        """Return a regime that is only a share of the way from Stokes flow to this one."""
        # It has no bound, so that close to Stokes flow even the fastest passage is Newtonian.
        smoother = (1 + LOOSE) / (share + min(share, LOOSE))
        eased = self.with_least_rate(self.fluid.least_rate * smoother)
        return replace(self, fluid=eased.fluid.ramped(share), share=share)


def rate_for_stress(fluid: Fluid, stress: float) -> float:
    """Return the shear rate at which the stress exceeds any yield stress by so much."""
    rates = np.logspace(-30, 30, 601)
    with np.errstate(all="ignore"):
        stresses = rates * replace(fluid, least_rate=0.0).solvent_at(rates)
        stresses += rates * sum(mode.viscosity for mode in fluid.modes)
        rising = np.log(np.fmax.accumulate(np.fmax(stresses - stresses[0], 1e-300)))
        return float(np.exp(np.interp(np.log(stress), rising, np.log(rates)))) if stress else 0.0


def scales_of(flow: Flow, values: Values, times: Sequence[float]) -> Scales:
    """Return the scales, with the largest speed that anything drives at any of the times."""
    problem, part, comm = flow.problem, flow.part, flow.comm
    extent = np.ptp(part.bounds, axis=0)
    fluid = fluid_with_temperatures(flow, values).at_base_temperature()
    wet = set[str]().union(*map(part.boundaries_of, part.domains))
    walls = sum(
        part.areas[n] for n, b in problem.boundaries.items() if b.on_mesh().is_wall and n in wet
    )
    length, origin = _least_extent(flow) / 2, "half the mesh's least extent"
    if walls and part.volume / walls < 2 * length * (1 + 1e-9):
        length, origin = part.volume / walls, "the size of the domain over that of its walls"

    speeds: list[tuple[float, str]] = [(0.0, "nothing drives the flow")]
    pressures: list[list[float]] = [[] for _ in times]

    def channel(gradient: float) -> float:
        """Return about the mean speed that a pressure gradient drives."""
        if fluid.solvent is None:
            return gradient * length**2 / (3 * fluid.viscosity)
        return rate_for_stress(fluid, gradient * length) * length / 3

    def fastest(vector: Sequence[Expression], t: float) -> float:
        return float(np.linalg.norm(vector_at(vector, values, t, part.points), axis=1).max())

    with together(comm):
        if initial := problem.initial_velocity:
            speeds.append((fastest(initial, times[0]), "the initial flow"))
        for level, t in enumerate(times):
            with suppress(NotFiniteError):  # the run says so when it gets there
                for name, boundary in problem.boundaries.items():
                    if boundary.drives:
                        speeds.append(boundary.speed(flow.sides[name], values, t))
                if problem.has_body_force:
                    speed = channel(
                        np.linalg.norm(problem.body_force(values, t, part), axis=1).max()
                    )
                    speeds.append((speed, "what the body force would drive in a channel"))
                for surface in problem.boundaries_with(Motion.CARRIED).values():
                    pull = surface.numbers(values).tension * bool(problem.span or flow.is_unfed)
                    resisted = fluid.viscosity + np.sqrt(fluid.density * pull * length)
                    speeds.append((pull / resisted, "what the surface tension would drive"))
                for name, opening in (
                    item for item in problem.boundaries.items() if item[1].is_open
                ):
                    pressure = opening.sources(values, t, part.contacts[name].points)[PRESSURE]
                    pressures[level] += [pressure.min(), pressure.max()] if len(pressure) else []

    tops, ranges = zip(*comm.allgather((max(speeds), pressures)), strict=True)
    drop = max(np.ptp([*chain(*level)] or [0.0]) for level in zip(*ranges, strict=True))
    driven = channel(drop / np.linalg.norm(extent)), "what the pressures would drive in a channel"
    speed, cause = max(*tops, driven)
    return Scales(length, origin, float(speed), cause)


def _least_extent(flow: Flow) -> float:
    """Pass over the thickness of a slice between periodic faces or mirrors, which is arbitrary."""
    problem, part = flow.problem, flow.part
    least, following = np.sort(part.bounds[1] - part.bounds[0])[:2]
    conditions = {name: boundary.on_mesh() for name, boundary in problem.boundaries.items()}
    cut = sum(part.areas[name] for name in problem.boundaries_with(Motion.MIRRORED))
    cut += sum(2 * part.areas[name] for name, condition in conditions.items() if condition.partner)
    # In 2D, a strip with fluid entering is a row of obstacles, and its width is their spacing.
    row = part.dim == 2 and any(condition.needs_surface for condition in conditions.values())
    return float(following if cut * least > 1.99 * part.volume and not row else least)
