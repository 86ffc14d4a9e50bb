"""Turns each solution into monitors, stored fields, a checkpoint and a line of progress."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

from hpcsolver.analyses.checks.fitted_range import FittedRange
from hpcsolver.analyses.checks.process_check import ProcessCheck
from hpcsolver.analyses.checks.self_check import SelfCheck
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.job.schema import Job
from hpcsolver.mesh.measure import place
from hpcsolver.monitors.columns import Monitors
from hpcsolver.monitors.distortion import overlap
from hpcsolver.monitors.gauge import Gauge, material
from hpcsolver.nonlinear.newton import Effort
from hpcsolver.nonlinear.stepping import rates_of_change
from hpcsolver.physics.fluid import Fluid
from hpcsolver.simulation.progress import Progress
from hpcsolver.storage.checkpoint import Checkpoint
from hpcsolver.storage.store import Store

Position = dict[str, Any]  # what a checkpoint needs beside the unknowns, in order to go on
WARNING = "Warning: "  # how such a line of the log begins


@dataclass(frozen=True)
class Findings:
    """What is stored with a row beside its monitors: fields, and items for the history's lists."""

    fields: dict[str, Floats] = field(default_factory=dict)
    lists: dict[str, list[Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __add__(self, other: "Findings") -> "Findings":
        lists = {name: self.lists.get(name, []) + items for name, items in other.lists.items()}
        warnings = self.warnings + other.warnings
        return Findings(self.fields | other.fields, self.lists | lists, warnings)


class Solved(NamedTuple):
    """A solution, and what it took."""

    value: float | None  # of the swept parameter, or the time
    equations: Equations
    state: Floats
    effort: Effort
    findings: Findings = Findings()


Restart = tuple[Solved, Position]


class Listener:
    """Hears of each solution, and keeps nothing but the latest."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self.place = ""  # what is being solved, in the user's words
        self.latest: Floats | None = None
        self.rows = 0  # of results that an earlier run left

    def warn(self, text: str) -> None:
        """Take a warning."""

    def resumed(self) -> tuple[Floats, Position] | None:
        """Return the last level's coordinates, and the position, from which a run resumes."""
        return None

    def record(self, solved: Solved, restart: Restart | None, row: bool, frame: bool) -> None:
        """Take a solution. A later run can go on from `restart`."""
        self.latest = solved.state

    def record_failure(self, value: float | None, effort: Effort) -> None:
        """Take the history of the attempts that did not converge."""


class Recorder(Listener):
    """Stores what it hears. Every method is collective."""

    def __init__(
        self, job: Job, flow: Flow, monitors: Monitors, store: Store, progress: Progress
    ) -> None:
        super().__init__(progress)
        self.flow, self.store, self.rows = flow, store, store.rows
        self._interval, self.gauge = job.output.checkpoint_interval, Gauge(flow, monitors)
        self.measure = self.gauge.measure
        self._fitted_range = FittedRange(job, flow)
        self.process_check = ProcessCheck(self.gauge, store.origin.parameter)
        self.writing = False  # stays true if the disk fails
        self._unsaved: Restart | None = None
        self._saved_at = flow.clock.elapsed
        self.warnings: list[str] = store.committed("warnings")
        with flow.clock("balances"):
            self.self_check = SelfCheck(flow, store.origin.parameter, store.committed("balances"))

    def warn(self, text: str) -> None:
        """Print a warning, and keep it for the summary unless it is there already."""
        self.progress.line(f"{WARNING}{text}")
        if text not in self.warnings:
            self.warnings.append(text)
            self._commit(None, warnings=[text])

    def resumed(self) -> tuple[Floats, Position] | None:
        checkpoint = self.store.checkpoint
        if checkpoint is None:
            return None
        return nodal.by_site(self.flow, checkpoint.arrays["unknowns"]), checkpoint.progress

    def resumed_rates(self) -> Floats:
        """Return the unknowns' rates of change there, or zeros if the checkpoint has none."""
        assert self.store.checkpoint is not None
        arrays = self.store.checkpoint.arrays
        return nodal.by_site(self.flow, arrays.get("rates", 0 * arrays["unknowns"]))

    def record(self, solved: Solved, restart: Restart | None, row: bool, frame: bool) -> None:
        flow, fields, (value, equations, state, effort, found) = self.flow, None, solved
        measured: dict[str, float] = {}
        if flow.moving_mesh and (point := overlap(flow.moved(state))) is not None:
            raise ConvergenceError(
                f"For {self.place}, a free surface touches itself or another boundary near "
                f"{place(point)}. Surfaces cannot merge or wet a wall, so the run ends here."
            )
        if row:
            with flow.clock("monitors"):
                fields, measured = self.measure(equations, state)
                fields = fields | found.fields
        balances: list[dict[str, Any]] = []
        warnings: list[str] = []
        if row and self.self_check.is_due(value):
            with flow.clock("balances"):
                figures, warnings = self.self_check(value, equations, state)
                if warnings and self.process_check.conditions.unborne_weight(equations, state):
                    warnings = []  # the mesh is not to blame
                beyond = self._fitted_range(value, equations, state)
            warnings += [text for text in beyond if text not in self.warnings]
            balances.append(figures)
        with flow.clock("balances"):
            warnings += self.self_check.noise(equations, state, self.warnings)
        if row:
            with flow.clock("balances"):
                warnings += self.process_check(equations, state, balances, self.warnings)
        warnings += found.warnings
        step = _step(value, effort) | {"requested": row}
        if equations.fluid.least_rate:
            step["least_shear_rate"] = equations.fluid.least_rate
        self._unsaved = restart or self._unsaved
        waited = flow.comm.bcast(flow.clock.elapsed - self._saved_at)
        due = restart is not None and waited >= self._interval
        first_column = [] if value is None else [value]
        self._commit(
            value,
            row=[*first_column, *measured.values()] if row else None,
            fields=fields if frame else None,
            material=material(equations.fluid),
            points=self.gauge.part.points if row and flow.moving_mesh else None,
            steps=[step],
            checkpoint=self._checkpoint() if due else None,
            balances=balances,
            warnings=warnings,
            more=found.lists,
        )
        self.progress.solved(self.place, measured, effort, step["seconds"])
        self.warnings += warnings
        for text in warnings:
            self.warn(text)

    def record_start(self, t: float, fluid: Fluid, state: Floats) -> None:
        """Store the initial fields of a transient run."""
        self.gauge.move(state)
        points = self.gauge.part.points if self.flow.moving_mesh else None
        fields = self.gauge.fields(fluid, state)
        self._commit(t, fields=fields, material=material(fluid), points=points)

    def record_failure(self, value: float | None, effort: Effort) -> None:
        self._commit(value, steps=[_step(value, effort) | {"converged": False}])

    def note(self, **lists: list[Any]) -> None:
        """Add items to some of the history's lists."""
        self._commit(None, more=lists)

    def save(self) -> None:
        """Write a checkpoint of the last solution, unless there is one."""
        if self._unsaved is not None:
            self._commit(None, checkpoint=self._checkpoint())

    @contextmanager
    def output(self) -> Iterator[None]:
        """Mark a block that writes to the store."""
        self.writing = True
        with self.flow.clock("output"):
            yield
        self.writing = False

    def _commit(self, value: float | None, **contents: Any) -> None:
        with self.output():
            self.store.commit(value, **contents)

    def _checkpoint(self) -> Checkpoint:
        assert self._unsaved is not None
        (solved, position), self._unsaved = self._unsaved, None
        self._saved_at = self.flow.clock.elapsed
        coordinates = self.flow.layout.to_coordinates(solved.equations.fluid, solved.state[:, -1])
        arrays = {"unknowns": coordinates}
        if self.flow.moving_mesh and solved.equations.step_rate:
            arrays["rates"] = rates_of_change(solved.equations, solved.state)
        return Checkpoint({k: nodal.by_node(self.flow, v) for k, v in arrays.items()}, position)


def _step(value: float | None, effort: Effort) -> dict[str, Any]:
    """Return an entry for `steps` in summary.json."""
    return {
        "value": value,
        "newton_iterations": len(effort.errors),
        "linear_iterations": sum(effort.krylov_iterations),
        "residual": effort.errors[-1] if effort.errors else 0.0,
        "seconds": perf_counter() - effort.started,
        "residuals": effort.errors,
        "krylov_iterations": effort.krylov_iterations,
        "failed_attempts": effort.failures,
    }
