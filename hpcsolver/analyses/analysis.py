"""The interface between a run and all that it asks of its solutions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from hpcsolver.elements.simplex import Floats
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.nonlinear.solved import Log, Restart, Solved
from hpcsolver.planning.estimate import Cost
from hpcsolver.planning.prepare import Prepared
from hpcsolver.storage.store import Store


class NewMesh(NamedTuple):
    """A wish to go on from a solution on another mesh."""

    mesh: Mesh | None  # whole, on rank 0, with a group for each boundary that the job names
    restart: Restart | None  # on the present mesh, as a rule that at hand; or None before any
    reason: str = ""  # for the log
    geometry: Floats | None = None  # of the rank's cells, if they are no longer as drawn


@dataclass(frozen=True)
class Findings:
    """What an analysis has to say. All but arrays and the mesh must be the same on every rank.

    A steady row is not kept if there is a wish for a mesh, but is solved and examined again there.
    A slab is kept, and the next one is on the new mesh.
    """

    tables: list[dict[str, Any]] = field(default_factory=list)  # each made by `history.table`
    lists: dict[str, list[Any]] = field(default_factory=dict)  # items for those of summary.json
    fields: dict[str, Floats] = field(default_factory=dict)  # by node, to store with the row's own
    warnings: list[str] = field(default_factory=list)
    wish: NewMesh | None = None
    instead: Floats | None = None  # another steady solution, to keep and to go on from
    failure: str = ""  # why the run must end, once the rest is stored

    def __add__(self, later: Findings) -> Findings:
        lists = {name: self.lists.get(name, []) + items for name, items in later.lists.items()}
        return Findings(
            self.tables + later.tables,
            self.lists | lists,
            self.fields | later.fields,
            self.warnings + later.warnings,
            self.wish or later.wish,
            self.instead if later.instead is None else later.instead,
            self.failure or later.failure,
        )


class Run(NamedTuple):
    """What a run has on its present mesh."""

    ready: Prepared
    linear: LinearSolver
    store: Store
    log: Log
    start: Restart | None  # where it has taken up its work on this mesh, unless at the beginning
    pause: Callable[[], None]  # raises Stopped if the run must end. Call it during long work


class Analysis:
    """A subclass overrides what it needs. Every method is collective.

    One is made anew for each mesh and after each resume. So whatever it must remember belongs in
    its findings, from which `store.committed` reads it back.
    """

    tables: ClassVar[tuple[str, ...]] = ()  # the names of the CSV files that it writes
    phase: ClassVar[str] = "other"  # under which summary.json books its time

    @classmethod
    def cost(cls, job: Job) -> Cost:
        """Return what it asks of the solver, from which the memory and the preset are planned."""
        return Cost()

    def __init__(self, run: Run) -> None:
        self.run, self.store, self.log = run, run.store, run.log
        self.job, self.flow, self.plan = run.ready.job, run.ready.flow, run.ready.plan
        self.gauge = run.ready.gauge

    def starting(self) -> Findings:
        """Hear that the solver is about to begin, with no solution to go on from."""
        return Findings()

    def resumed(self, start: Restart) -> Findings:
        """Look at a checkpoint, before the solver goes on from it."""
        return Findings()

    def examine(self, solved: Solved) -> Findings:
        """Look at a row of results, before it is stored."""
        return Findings()

    def stalled(self, solved: Solved) -> Findings:
        """Look at the last solution of a branch that has stalled. Only a wish is heeded."""
        return Findings()

    def finished(self, has_failed: bool) -> Findings:
        """Hear that the solver has nothing more to give on this mesh."""
        return Findings()

    def summary(self) -> dict[str, Any]:
        """Return entries for summary.json, however the run has ended."""
        return {}
