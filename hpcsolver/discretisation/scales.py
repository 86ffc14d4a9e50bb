"""The length and the speed that stand for a flow, taken from what its job prescribes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from hpcsolver.discretisation.conditions import Values, mean_velocity, vector_at
from hpcsolver.discretisation.constraints import open_boundaries, velocity_boundaries
from hpcsolver.errors import NotFiniteError
from hpcsolver.job.schema import Inflow, Job
from hpcsolver.mesh.part import Part
from hpcsolver.parallel import Comm, together
from hpcsolver.physics.fluid import Fluid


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


def scales_of(
    job: Job, part: Part, comm: Comm, viscosity: float, values: Values, times: Sequence[float]
) -> Scales:
    """Return the scales, with the largest speed that anything drives at any of the times."""
    extent = part.bounds[1] - part.bounds[0]
    walls = sum(part.areas[name] for name, b in job.boundary.items() if b.type == "wall")
    length, origin = _least_extent(job, part) / 2, "half the mesh's least extent"
    if walls and part.volume / walls < 2 * length * (1 + 1e-9):
        length, origin = part.volume / walls, "the size of the domain over that of its walls"

    speeds: list[tuple[float, str]] = [(0.0, "nothing drives the flow")]
    pressures: list[list[float]] = [[] for _ in times]
    channel = length**2 / (3 * viscosity)  # the mean speed that a unit pressure gradient drives

    def note(vectors: np.typing.ArrayLike, origin: str, factor: float = 1.0) -> None:
        speeds.append((factor * np.linalg.norm(vectors, axis=-1).max(initial=0.0), origin))

    with together(comm):
        if job.initial and job.initial.velocity:
            note(vector_at(job.initial.velocity, values, times[0], part.points), "the initial flow")
        for level, t in enumerate(times):
            with suppress(NotFiniteError):  # the run says so when it gets there
                for name, given in velocity_boundaries(job).items():
                    if isinstance(given, Inflow) and given.velocity is None:
                        mean = mean_velocity(given, part, name, values, t)
                        note([[mean]], f"the mean speed on '{name}'")
                    elif given.velocity is not None:
                        velocity = vector_at(given.velocity, values, t, part.contacts[name].points)
                        note(velocity, f"the largest speed on '{name}'")
                if job.fluid.body_force:
                    force = vector_at(job.fluid.body_force, values, t, part.points)
                    note(force, "what the body force would drive in a channel", channel)
                for name, opening in open_boundaries(job).items():
                    assert opening.pressure is not None
                    pressure = opening.pressure.at(values, part.contacts[name].points, t)
                    pressures[level] += [pressure.min(), pressure.max()] if len(pressure) else []

    fastest, ranges = zip(*comm.allgather((max(speeds), pressures)), strict=True)
    drop = max(np.ptp([*chain(*level)] or [0.0]) for level in zip(*ranges, strict=True))
    driven = channel * drop / np.linalg.norm(extent), "what the pressures would drive in a channel"
    speed, cause = max(*fastest, driven)
    return Scales(length, origin, float(speed), cause)


def _least_extent(job: Job, part: Part) -> float:
    """Pass over the thickness of a slice between periodic faces or mirrors, which is arbitrary."""
    least, following = np.sort(part.bounds[1] - part.bounds[0])[:2]
    faces = {"symmetry": 1, "periodic": 2}
    cut = sum(faces.get(b.type, 0) * part.areas[name] for name, b in job.boundary.items())
    # In 2D, a strip with fluid entering is a row of obstacles, and its width is their spacing.
    row = part.dim == 2 and any(isinstance(b, Inflow) for b in job.boundary.values())
    return float(following if cut * least > 1.99 * part.volume and not row else least)
