"""The length and the speed that stand for a flow, taken from what its problem prescribes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from hpcsolver.boundaries.kind import Motion
from hpcsolver.errors import NotFiniteError
from hpcsolver.fem.flow import Flow
from hpcsolver.physics.fields import PRESSURE
from hpcsolver.physics.fluid import Fluid
from hpcsolver.runtime.parallel import together
from hpcsolver.settings.expressions import Values, vector_at


@dataclass(frozen=True)
class Scales:
    """They set tolerances and the first step from rest, and never enter the equations."""

    length: float
    length_origin: str
    speed: float
    speed_origin: str

    def reynolds(self, fluid: Fluid) -> float:
        """Return ρ U L / μ."""
        return fluid.density * self.speed * self.length / fluid.viscosity

    def weissenberg(self, fluid: Fluid) -> float:
        """Return λ U / L for the longest λ."""
        return fluid.longest_time * self.speed / self.length


@dataclass(frozen=True)
class Regime:
    """Values of the parameters, and the fluid and the scales that they give."""

    values: Values
    fluid: Fluid
    scales: Scales

    @classmethod
    def of(cls, flow: Flow, values: Values) -> Regime:
        """Return the regime of a flow at some values. Collective."""
        scales = scales_of(flow, values, flow.problem.sample_times)
        flow_time = scales.length / scales.speed if scales.speed else 1.0
        return cls(values, flow.problem.fluid(values, flow_time), scales)

    def ramped(self, share: float) -> Regime:
        """Return a regime that is only a share of the way from Stokes flow to this one."""
        return replace(self, fluid=self.fluid.ramped(share))


def scales_of(flow: Flow, values: Values, times: Sequence[float]) -> Scales:
    """Return the scales, with the largest speed that anything drives at any of the times."""
    problem, part, comm = flow.problem, flow.part, flow.comm
    extent, viscosity = part.bounds[1] - part.bounds[0], problem.fluid(values, 1.0).viscosity
    walls = sum(part.areas[name] for name, b in problem.boundaries.items() if b.on_mesh().is_wall)
    length, origin = _least_extent(flow) / 2, "half the mesh's least extent"
    if walls and part.volume / walls < 2 * length * (1 + 1e-9):
        length, origin = part.volume / walls, "the size of the domain over that of its walls"

    speeds: list[tuple[float, str]] = [(0.0, "nothing drives the flow")]
    pressures: list[list[float]] = [[] for _ in times]
    channel = length**2 / (3 * viscosity)  # the mean speed that a unit pressure gradient drives

    def note(vectors: np.typing.ArrayLike, origin: str, factor: float = 1.0) -> None:
        speeds.append((factor * np.linalg.norm(vectors, axis=-1).max(initial=0.0), origin))

    with together(comm):
        if initial := problem.initial_velocity:
            note(vector_at(initial, values, times[0], part.points), "the initial flow")
        for level, t in enumerate(times):
            with suppress(NotFiniteError):  # the run says so when it gets there
                for name, boundary in problem.boundaries.items():
                    if boundary.drives:
                        speeds.append(boundary.speed(flow.sides[name], values, t))
                if problem.body_force:
                    force = vector_at(problem.body_force, values, t, part.points)
                    note(force, "what the body force would drive in a channel", channel)
                for name, opening in problem.boundaries_with(Motion.NORMAL).items():
                    pressure = opening.sources(values, t, part.contacts[name].points)[PRESSURE]
                    pressures[level] += [pressure.min(), pressure.max()] if len(pressure) else []

    fastest, ranges = zip(*comm.allgather((max(speeds), pressures)), strict=True)
    drop = max(np.ptp([*chain(*level)] or [0.0]) for level in zip(*ranges, strict=True))
    driven = channel * drop / np.linalg.norm(extent), "what the pressures would drive in a channel"
    speed, cause = max(*fastest, driven)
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
