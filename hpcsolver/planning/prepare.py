"""All that comes before the first solve. Any fault in the input is found here."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import NotFiniteError
from hpcsolver.fem.drift import drift_warnings
from hpcsolver.fem.enclosure import closed_regions
from hpcsolver.fem.equations import Equations, on_slab, steady
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.scales import Regime
from hpcsolver.job.checks import warnings
from hpcsolver.job.control import only_drives
from hpcsolver.job.fluids import check_model, check_solvent, fluid_of, replaced_models
from hpcsolver.job.overrides import Overrides
from hpcsolver.job.problem import mesh_request, problem_of
from hpcsolver.job.reading import build_job, override, read_job
from hpcsolver.job.schema import Job
from hpcsolver.linear.presets import likely_sources
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.mesh.describe import renaming
from hpcsolver.mesh.distributing.hand_out import Recall, hand_out
from hpcsolver.mesh.part import Part
from hpcsolver.monitors.columns import Monitors
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.nonlinear.control import Aims, Controlled
from hpcsolver.nonlinear.newton import Effort, Newton
from hpcsolver.nonlinear.solved import Log
from hpcsolver.nonlinear.steady import Shortcut, Sweep
from hpcsolver.planning.estimate import Cost, Plan, plan
from hpcsolver.runtime.installation import start_slepc
from hpcsolver.runtime.parallel import Comm, on_root, together
from hpcsolver.runtime.timing import Stopwatch
from hpcsolver.transfer.initial import initial_state

JobSource = Job | Mapping[str, Any] | str | os.PathLike[str]

SWEEP_SAMPLES = 12  # values of a sweep at which the boundary data are tried out beforehand


def load_job(source: JobSource, overrides: Overrides, comm: Comm) -> Job:
    """Return the job, read by one rank, with its fluid checked at every swept value."""

    def read() -> Job:
        if isinstance(source, Job):
            return override(source, overrides)
        if isinstance(source, Mapping):
            return build_job(source, None, overrides)
        return read_job(source, overrides)

    job = on_root(comm, read)
    with together(comm):
        for values, _ in [*job.rows()][::-1]:  # so that the first fluid remains
            fluid = fluid_of(job, values)
        for mode in fluid.modes:
            check_model(mode.model)
        for law in filter(None, (material.solvent for material in fluid.parts)):
            check_solvent(law)
        if job.stability:
            start_slepc()
    return job


@dataclass(frozen=True)
class Prepared:
    """A job that is ready to be solved."""

    job: Job
    flow: Flow
    gauge: Gauge
    initial: Floats | None
    plan: Plan
    warnings: list[str]

    def sweep(
        self, newton: Newton, log: Log, done: int = 0, shortcut: Shortcut | None = None
    ) -> Sweep:
        """Return the solver of a steady job, some of whose rows may be done already."""
        job = self.job
        targets = (job.sweep_values or [None])[done:]
        return Sweep(
            newton, log, job.swept, job.values, targets, self.plan.cost.tolerance, shortcut
        )

    def newton(
        self, linear: LinearSolver, watch: Callable[[Effort], None], controls: dict[str, float]
    ) -> Newton:
        """Return Newton's method for the job. It meets any [control], and updates its values."""
        job, flow = self.job, self.flow
        if not job.control:
            return Newton(linear, watch)
        names = {name: control.monitor for name, control in job.control.items()}
        tables = {name: job.monitor[name] for name in names.values()}
        gauge = Gauge(flow, Monitors(flow.problem, tables, flow.part, flow.comm))

        def misfits(equations: Equations, state: Floats) -> Floats:
            values, t = equations.regime.values, equations.t
            wanted = [control.value(values, t=t) for control in job.control.values()]
            return np.array([[*gauge.measure(equations, state)[1].values()], wanted])

        return Controlled(
            linear, watch, Aims(names, job.values, job.swept, misfits, only_drives(job)), controls
        )

    def description(self) -> list[str]:
        """Return the lines with which the log opens."""
        flow, size = self.flow, self.plan
        shape = "axisymmetric" if flow.part.axisymmetric else f"{flow.part.dim}D"
        return [
            f"Mesh: {shape}, {size.cells} cells, {size.nodes} nodes, {size.unknowns} unknowns, "
            f"on {flow.comm.size} rank{'s' * (flow.comm.size > 1)}",
            *self._peculiarities_of_mesh(),
        ]

    def _peculiarities_of_mesh(self) -> Iterator[str]:
        problem, part = self.flow.problem, self.flow.part
        if part.plane != "xy":
            yield f"  {renaming(part.plane, part.axisymmetric)}"
        if part.turn:
            angle = np.degrees(np.arccos(np.clip((np.trace(part.turn.rotation) - 1) / 2, -1, 1)))
            yield f"  one periodic boundary is the other turned by {angle:.6g}°"
        job = self.job
        if job.region:
            names = [*(tables.region or "[fluid]" for tables in job.fluids), *job.solids]
            yield f"  the field `region` is {', '.join(f'{k} in {n}' for k, n in enumerate(names))}"
        if len(shared := part.zones.unclaimed) > 1:
            yield f"  the regions {', '.join(map(repr, shared))} all hold [fluid]"
        if len(part.domains) > 1:
            closed = len(closed_regions(problem, part))
            levels = f": {closed} closed, with a mean pressure of zero in each" if closed else ""
            yield f"  {len(part.domains)} separate regions{levels}"


@contextmanager
def prepared(
    job: Job,
    cost: Cost,
    comm: Comm,
    clock: Stopwatch,
    recall: Recall = lambda: None,
    resumed: bool = False,
) -> Iterator[Prepared]:
    """Make the mesh and the kernels, and try out everything that the job prescribes."""
    with clock("mesh"):
        part = hand_out(mesh_request(job), comm, recall)
    with prepared_on(job, cost, part, comm, clock, resumed) as ready:
        yield ready


@contextmanager
def prepared_on(
    job: Job, cost: Cost, part: Part, comm: Comm, clock: Stopwatch, resumed: bool = False
) -> Iterator[Prepared]:
    """Do the rest on a mesh. A run's later meshes start from a checkpoint, and need no trials."""
    with clock("setup"):
        problem = problem_of(job)
        of_solver = likely_sources(problem.layout(part), job.solver.preset)
        flow = Flow(problem, part, comm, clock, of_solver)
    with closing(flow):
        with clock("setup"):
            gauge = Gauge(flow, Monitors(flow.problem, job.monitor, part, comm))
            initial, found = None, []
            if not part.number:
                first, ends_early = _try_out(job, flow)
                if job.initial and not resumed:  # by now, the run that it names may be gone
                    initial = initial_state(flow, first.regime, job.initial)
                found = [*warnings(job), *replaced_models(first.fluid), *ends_early]
                found += drift_warnings(first)
            ready = Prepared(job, flow, gauge, initial, plan(job, cost, flow), found)
        yield ready


def _try_out(job: Job, flow: Flow) -> tuple[Equations, list[str]]:
    """Evaluate the boundary data through the run. Return its first equations, and any warning."""
    trials: list[Callable[[], Equations]]
    if job.time:
        slab = partial(on_slab, flow, Regime.of(flow, job.values()), before=flow.at_rest()[:, -1])
        start, step = job.time.start, min(job.time.step, job.time.end - job.time.start) / 100
        times = flow.problem.sample_times[::-1] if flow.problem.histories else []
        later = [t for t in times if t > start + step]
        trials = [partial(slab, t - step, t) for t in later]
        trials.append(partial(slab, start, start + step))
    else:
        rows = [values for values, _ in job.rows()]
        picks = np.unique(np.linspace(0, len(rows) - 1, SWEEP_SAMPLES).round().astype(int))
        trials = [partial(lambda k: steady(flow, Regime.of(flow, rows[k])), k) for k in picks[::-1]]
    found = []
    for trial in trials[:-1]:
        try:
            trial()
        except NotFiniteError as error:
            found = [f"the run will end early, as {error}"]
    return trials[-1](), found
