"""All that comes before the first solve. Any fault in the input is found here."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcsolver.discretisation.drift import drift_warnings
from hpcsolver.discretisation.enclosure import closed_regions
from hpcsolver.discretisation.flow import Flow
from hpcsolver.errors import NotFiniteError
from hpcsolver.job.checks import warnings
from hpcsolver.job.reading import override, read_job
from hpcsolver.job.schema import Job
from hpcsolver.mesh.describe import renaming
from hpcsolver.mesh.prepare import Recall, prepare
from hpcsolver.mesh.simplex import Floats
from hpcsolver.parallel import Comm, on_root, together
from hpcsolver.physics.build import check_model, fluid_of, replaced_models
from hpcsolver.results.monitors import Monitors
from hpcsolver.simulation.estimate import Plan, plan
from hpcsolver.simulation.initial import initial_state
from hpcsolver.timing import Stopwatch

JobSource = Job | str | os.PathLike[str]
Overrides = Sequence[str] | Mapping[str, Any]

SWEEP_SAMPLES = 12  # values of a sweep at which the boundary data are tried out beforehand


def load_job(source: JobSource, overrides: Overrides, comm: Comm) -> Job:
    """Return the job, read by one rank, with its fluid checked at every swept value."""
    job = on_root(
        comm,
        lambda: (
            override(source, overrides) if isinstance(source, Job) else read_job(source, overrides)
        ),
    )
    with together(comm):
        for values in _swept(job, len(job.sweep_values)):
            fluid = fluid_of(job, values)
        for mode in fluid.modes:
            check_model(mode.model)
    return job


def _swept(job: Job, most: int) -> list[dict[str, float]]:
    """Return the parameters at some values of the sweep, evenly picked; its first comes last."""
    if job.swept is None:
        return [job.values()]
    picks = np.unique(np.linspace(0, len(job.sweep_values) - 1, most).round().astype(int))
    return [job.values({job.swept: job.sweep_values[k]}) for k in picks[::-1]]


@dataclass(frozen=True)
class Prepared:
    """A job that is ready to be solved."""

    flow: Flow
    monitors: Monitors
    initial: Floats | None
    plan: Plan
    omens: list[str]  # of trouble later in the run

    def description(self) -> list[str]:
        """Return the lines with which the log opens."""
        flow, size = self.flow, self.plan
        job = flow.job
        shape = "axisymmetric" if job.mesh.axisymmetric else f"{flow.part.dim}D"
        return [
            f"Mesh: {shape}, {size.cells} cells, {size.nodes} nodes, {size.unknowns} unknowns, "
            f"on {flow.comm.size} rank{'s' * (flow.comm.size > 1)}",
            *self._peculiarities_of_mesh(),
            *(
                f"Warning: {text}"
                for text in [*warnings(job), *replaced_models(flow.fluid), *self.omens]
            ),
        ]

    def _peculiarities_of_mesh(self) -> Iterator[str]:
        job, part = self.flow.job, self.flow.part
        if part.plane != "xy":
            yield f"  {renaming(part.plane, part.axisymmetric)}"
        if len(part.regions) > 1:
            closed = len(closed_regions(job, part))
            levels = f": {closed} closed, with a mean pressure of zero in each" if closed else ""
            yield f"  {len(part.regions)} separate regions{levels}"


@contextmanager
def prepared(
    job: Job, comm: Comm, clock: Stopwatch, recall: Recall = lambda: None
) -> Iterator[Prepared]:
    """Make the mesh and the kernels, and try out everything that the job prescribes."""
    with clock("mesh"):
        part = prepare(job, comm, recall)
    with clock("setup"):
        flow = Flow(job, part, comm, clock)
    with closing(flow):
        with clock("setup"):
            monitors = Monitors(job, part, comm)
            omens = _try_out(flow) + drift_warnings(flow)
            ready = Prepared(flow, monitors, initial_state(flow), plan(flow), omens)
        yield ready


def _try_out(flow: Flow) -> list[str]:
    """Evaluate the boundary data through the run, and last at its start. Return any warning."""
    job, omens = flow.job, []
    if job.time:
        rest, start = flow.at_rest()[:, -1], job.time.start
        step = min(job.time.step, job.time.end - start) / 100
        trials = [partial(flow.set_slab, t - step, t, rest) for t in flow.sample_times[:0:-1]]
        trials.append(partial(flow.set_slab, start, start + step, rest))
    else:
        trials = [partial(flow.set_steady, values) for values in _swept(job, SWEEP_SAMPLES)]
    for trial in trials[:-1]:
        try:
            trial()
        except NotFiniteError as error:
            omens = [f"the run will end early, as {error}"]
    trials[-1]()
    return omens
