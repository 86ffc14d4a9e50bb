"""Turns each solution into monitors, stored fields, a checkpoint and a line of progress."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from hpcsolver.analyses.analysis import Findings
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.monitors.gauge import material
from hpcsolver.nonlinear.newton import Effort
from hpcsolver.nonlinear.solved import DeadEnd, Log, Restart, Solved
from hpcsolver.physics.fluid import Fluid
from hpcsolver.planning.prepare import Prepared
from hpcsolver.simulation.progress import Progress
from hpcsolver.storage.checkpoint import Checkpoint
from hpcsolver.storage.store import Store


class Recorder(Log):
    """Stores what it hears on one mesh. Every method is collective."""

    def __init__(self, ready: Prepared, store: Store, progress: Progress) -> None:
        self.flow, self.gauge, self.store, self.progress = ready.flow, ready.gauge, store, progress
        self.warnings: list[str] = store.committed("warnings")
        self.writing = False  # stays true if the disk fails
        self._interval = ready.job.output.checkpoint_interval
        self._controlled = [*ready.job.control]
        self._saved_at = self.flow.clock.elapsed
        self._unsaved: Checkpoint | None = None
        self.last_row: Solved | None = None

    def line(self, text: str) -> None:
        self.progress.line(text)

    def warn(self, text: str) -> None:
        self.note(Findings(warnings=[text]))

    def resumed(self) -> Restart | None:
        """Return where the run goes on from, unless it is at its beginning."""
        if (checkpoint := self.store.checkpoint) is None or "unsolved" in checkpoint.progress:
            return None
        arrays = {name: nodal.by_site(self.flow, rows) for name, rows in checkpoint.arrays.items()}
        return Restart(arrays["unknowns"], checkpoint.progress, *map(arrays.get, ("rates", "ages")))

    def record(self, solved: Solved, found: Findings) -> None:
        """Store a solution.

        If the mesh is to change, the next checkpoint is that on the new one. So a run that is
        killed before then keeps neither the wish nor its findings, and comes to them again.
        """
        flow, value, equations, state = self.flow, solved.value, solved.equations, solved.state
        fields, row, points = None, None, None
        measured: dict[str, float] = {}
        step = _step(value, solved.effort) | {"requested": solved.kind == "row"}
        if solved.kind == "row":
            self.last_row = solved
            with flow.clock("monitors"):
                fields, measured = self.gauge.measure(equations, state, found.fields.get("age"))
            measured |= {name: equations.regime.values[name] for name in self._controlled}
            fields = fields | found.fields if solved.is_frame else None
            row, points = [*[value] * (value is not None), *measured.values()], self._points(state)
        if equations.fluid.least_rate:
            step["least_shear_rate"] = equations.fluid.least_rate
        if solved.restart:
            self._unsaved = checkpoint_at(solved.restart, flow)
        waited = flow.comm.bcast(flow.clock.elapsed - self._saved_at)
        is_due = solved.restart and not found.wish and waited >= self._interval
        new = self._commit(
            found, value, row=row, fields=fields, material=material(equations.fluid), points=points,
            steps=[step], checkpoint=self._due() if is_due else None,
        )  # fmt: skip
        self.progress.solved(solved.place, measured, solved.effort, step["seconds"])
        self.print(new)

    def note(self, found: Findings) -> None:
        """Store findings that belong to no solution."""
        if found.tables or found.lists or {*found.warnings} - {*self.warnings}:
            self.print(self._commit(found))

    def print(self, warnings: Iterable[str]) -> None:
        """Put some warnings in the log."""
        for text in warnings:
            self.line(f"Warning: {text}")

    def record_start(self, t: float, fluid: Fluid, state: Floats, ages: Floats | None) -> None:
        """Store the initial fields of a transient run."""
        fields = self.gauge.fields(fluid, state)
        if ages is not None:
            fields["age"] = nodal.by_node(self.flow, ages)[:, 0]
        points = self._points(state)
        self._commit(Findings(), t, fields=fields, material=material(fluid), points=points)

    def record_failure(self, end: DeadEnd) -> None:
        """Store the history of the attempts that did not converge."""
        self._commit(Findings(), steps=[_step(end.value, end.effort) | {"converged": False}])

    def save(self) -> None:
        """Write a checkpoint of the last solution, unless there is one."""
        if self._unsaved is not None:
            self._commit(Findings(), checkpoint=self._due())

    @contextmanager
    def output(self) -> Iterator[None]:
        """Mark a block that writes to the store."""
        self.writing = True
        with self.flow.clock("output"):
            yield
        self.writing = False

    def _commit(self, found: Findings, value: float | None = None, **contents: Any) -> list[str]:
        """Store findings and other contents. Return the warnings that are new."""
        new = [text for text in found.warnings if text not in self.warnings]
        more = found.lists | ({"tables": found.tables} if found.tables else {})
        with self.output():
            self.store.commit(value, warnings=new, more=more, **contents)
        self.warnings += new
        return new

    def _due(self) -> Checkpoint | None:
        due, self._unsaved, self._saved_at = self._unsaved, None, self.flow.clock.elapsed
        return due

    def _points(self, state: Floats) -> Floats | None:
        """Return where the nodes are, if that is not where they were drawn."""
        part = self.gauge.at(state).part
        return None if part is self.flow.part else part.points


def checkpoint_at(restart: Restart, flow: Flow) -> Checkpoint:
    """Return what to store in order to go on from somewhere. Collective."""
    arrays = {"unknowns": restart.coordinates, "rates": restart.rates, "ages": restart.ages}
    by_node = {name: nodal.by_node(flow, rows) for name, rows in arrays.items() if rows is not None}
    return Checkpoint(by_node, restart.position)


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
