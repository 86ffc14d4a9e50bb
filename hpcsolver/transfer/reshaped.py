"""A steady flow's equations for other parameters, which may shape its mesh. Collective."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcsolver.boundaries.kind import Given, Moment
from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.fem.equations import Equations, with_values
from hpcsolver.fem.flow import Flow
from hpcsolver.job.linearised import fixed_by
from hpcsolver.job.problem import problem_of
from hpcsolver.job.reading import mesh_with
from hpcsolver.job.schema import Job
from hpcsolver.mesh.request import MeshSettings
from hpcsolver.mesh.shaping.parts import reshaped
from hpcsolver.monitors.columns import Monitors
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.runtime.parallel import gather, scatter, together

if TYPE_CHECKING:
    from hpcsolver.mesh.shaping.redrawing import Reshaping

STEP = 1e-4  # of a parameter: OpenCASCADE finds the curves in which faces meet only to 1e-7
CROOKED = 0.1  # the second difference of the nodes over the first, beyond which they have jumped

Inflows = dict[str, list[Given]]


class Case(NamedTuple):
    """Some equations, and what measures their states."""

    equations: Equations
    gauge: Gauge

    def row(self, state: Floats) -> dict[str, float]:
        """Return the monitors."""
        return self.gauge.measure(self.equations, state)[1]


def inflows_of(equations: Equations) -> Inflows:
    """Return what the inflows on this rank give, since their profiles take long to find."""
    flow, now = equations.flow, Moment(equations.regime.values, equations.fluid, equations.t)
    return {
        name: boundary.given(flow.sides[name], now)
        for name, boundary in flow.problem.boundaries.items()
        if boundary.kind == "inflow" and len(flow.sides[name].contacts.sites)
        if not equations.fluid.materials
    }


def on_shape(
    equations: Equations,
    job: Job,
    values: Mapping[str, float],
    shift: Floats,
    inflows: Inflows | None = None,
) -> Case:
    """Return a job's case on the cells of some equations, given how each of their points moves.

    If only the shape changes, the equations' own `inflows` serve wherever that leaves one alone.
    """
    old = equations.flow
    part = reshaped(old.part, shift, old.comm)
    flow = Flow(problem_of(job), part, old.comm, old.clock, like=old)
    for name, given in (inflows or {}).items():
        if np.array_equal(part.surfaces[name].points, old.part.surfaces[name].points):
            flow.constraints.known[name] = given
    gauge = Gauge(flow, Monitors(flow.problem, job.monitor, part, old.comm))
    return Case(with_values(equations, values, flow), gauge)


class Shapes:
    """The shapes that a job's mesh takes. A *shift* moves each point of the part's `geometry`."""

    def __init__(self, job: Job, flow: Flow) -> None:
        self._job, self._flow = job, flow
        self._rows: list[Integers] = []  # for each rank

    def shift(self, job: Job) -> Floats:
        """Return that to the shape of another job, or raise InputError."""
        return next(self._shifts([job.mesh], [""]))

    def slopes(self, job: Job, sizes: Mapping[str, float]) -> dict[str, Floats]:
        """Return the shift for a unit of each parameter that has one, given their typical sizes."""
        values, found = job.values(), {}
        steps = {name: STEP * size for name, size in sizes.items() if fixed_by(job, name)}
        nearby = [
            (mesh_with(job, {name: values[name] + sign * step}), name)
            for name, step in steps.items()
            for sign in (1, -1)
        ]
        places = [f"as {name} passes {values[name]:.6g}, " for _, name in nearby]
        shifts = self._shifts([job.mesh, *(mesh for mesh, _ in nearby)], ["", *places])
        here = next(shifts)
        for (name, step), place in zip(steps.items(), places[::2], strict=True):
            above, below = next(shifts), next(shifts)
            way, noise = self._flow.largest(above - below), 1e-12 * np.ptp(self._flow.part.bounds)
            if self._flow.largest(above + below - 2 * here) > CROOKED * way + noise:
                raise InputError(
                    f"{place}the drawing jumps or its topology changes, so it has no derivative "
                    "there. Keep away from that value, or draw it so that it changes smoothly."
                )
            found[name] = (above - below) / (2 * step)
        return found

    def _shifts(self, variants: Sequence[MeshSettings], places: Sequence[str]) -> Iterator[Floats]:
        comm, geometry, found = self._flow.comm, self._flow.part.geometry, []
        if all(other == self._job.mesh for other in variants):
            return iter([0 * geometry] * len(variants))
        with self._flow.clock("mesh"):
            reshaping = self._reshaping
            with together(comm):
                for shift, place in zip(reshaping.shifts(variants) if reshaping else (), places):
                    if isinstance(shift, InputError):
                        raise InputError(f"{place}{shift}")
                    found.append(shift)
        return (
            scatter(comm, (found[k][rows] for rows in self._rows)).reshape(geometry.shape)
            for k in range(len(variants))
        )

    @cached_property
    def _reshaping(self) -> "Reshaping | None":
        """Rank 0's. Each point is located once, so all ranks move it alike to the last bit."""
        from hpcsolver.mesh.shaping.redrawing import Reshaping  # which imports SciPy

        part = self._flow.part
        if not (clouds := gather(self._flow.comm, part.geometry.reshape(-1, part.dim))):
            return None
        points, rows = np.unique(np.vstack(clouds), axis=0, return_inverse=True)
        self._rows = np.split(rows.ravel(), np.cumsum([*map(len, clouds)])[:-1])
        return Reshaping(self._job.mesh, points)
