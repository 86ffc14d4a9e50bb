"""`hpcsolver.design`: a search on one mesh after another, until a fresh one confirms it.

Each mesh is that of an ordinary run, which refines it or adapts it as any run does. Its trials then
move that mesh. Every function is collective.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError, InputError, SolverError, Stopped
from hpcsolver.job.reading import override, with_parameters
from hpcsolver.job.schema import Job
from hpcsolver.job.writing import job_text
from hpcsolver.optimisation.aims import Aims, Trial
from hpcsolver.optimisation.book import Book
from hpcsolver.optimisation.search import Ending, Search
from hpcsolver.optimisation.trials import Trials
from hpcsolver.planning.prepare import JobSource, Overrides, Prepared, load_job
from hpcsolver.results.result import open_result
from hpcsolver.runtime.parallel import Comm, led_by_root, on_root
from hpcsolver.runtime.timing import Stopwatch
from hpcsolver.simulation.interrupts import Interrupts
from hpcsolver.simulation.run import default_output, solve, started
from hpcsolver.simulation.stage import Stage
from hpcsolver.storage import files
from hpcsolver.storage.design_files import BEST, FIRST, read_design
from hpcsolver.storage.directory import Lock, discard
from hpcsolver.storage.store import check_directory

AGREEING = 5e-3  # of a monitor: a fresh mesh that changes none by more has confirmed a trial
SEARCHES = 3  # that may end with another outcome than a worn mesh
NEARLY = 0.01  # of its terms: a requirement that fresh meshes miss by less only gets a warning


def design(
    job: JobSource,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Overrides = (),
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    petsc_options: Sequence[str] = (),
    comm: Comm | None = None,
) -> dict[str, Any]:
    """Search as a job's [design] asks, and return what design.json holds. Call it on every rank.

    The arguments and the errors are those of `run`. The optimum's flow is in the folder `best`.
    """
    with started(comm, wall_time) as interrupts:
        comm = interrupts.comm
        job = load_job(job, overrides, comm)
        if job.design is None:
            cure = "`hpcsolver run` finds the die of [inverse]." if job.inverse else "Add one."
            raise InputError(f"{job.label}: the job has no [design] table. {cure}")
        directory = Path(output or default_output(job))
        for folder in (FIRST, BEST):
            check_directory(comm, directory / folder, resume, overwrite)
        book = Book(job, aims := Aims(job), directory, comm, resume, overwrite)
        if book.earlier.get("status") == "optimum":
            book.log.line(f"The design in {directory} is finished already.")
            return book.earlier
        with closing(_Designer(job, aims, book, directory, interrupts)) as designer:
            try:
                designer.run(petsc_options, resume, overwrite)
            except SolverError as error:
                if book.trials and not designer.has_ended:
                    book.write("stopped" if isinstance(error, Stopped) else "failed", str(error))
                raise
        return on_root(comm, lambda: read_design(directory) or {})


class _Designer:
    def __init__(
        self, job: Job, aims: Aims, book: Book, directory: Path, interrupts: Interrupts
    ) -> None:
        self._job, self._aims, self._book = job, aims, book
        self._directory, self._interrupts, self._comm = directory, interrupts, interrupts.comm
        self._lock: Lock | None = None
        self.has_ended = False

    def close(self) -> None:
        if self._lock:
            self._lock.release(tidy=True)

    def run(self, petsc_options: Sequence[str], resume: bool, overwrite: bool) -> None:
        book, interrupts = self._book, self._interrupts
        guess: Callable[[Prepared], Floats] | None = None
        if book.mesh and not book.on_this_mesh():  # `best` may still hold the mesh before
            resume = on_root(self._comm, self._holds_present_mesh)
            overwrite = not resume
        while not self.has_ended:
            folder = self._directory / (BEST if book.mesh else FIRST)
            with closing(Stage(petsc_options)) as stage:
                job = self._job_of_mesh()
                last = solve(job, folder, stage, interrupts, Stopwatch(), resume, overwrite, guess)
                assert last is not None
                on_root(self._comm, self._claim)
                guess = self._on_mesh(Trials(self._aims, stage, last, interrupts.check))
            resume, overwrite = False, True

    def _job_of_mesh(self) -> Job:
        job, book = override(self._job, ["design=none"]), self._book
        if not book.mesh:
            return job
        job = override(job, ["initial=none"]) if job.initial else job
        return with_parameters(job, book.trials[book.endings[-1][1] - 1].parameters)

    def _holds_present_mesh(self) -> bool:
        path = self._directory / BEST / files.JOB
        return path.is_file() and job_text(self._job_of_mesh()) in path.read_text(encoding="utf-8")

    def _claim(self) -> None:
        """Take the directory once the first guess is solved, so that bad input loses nothing."""
        with files.writing(self._directory):
            self._lock = self._lock or Lock(self._directory, patient=True)
        if not self._book.trials:
            discard(self._directory / BEST, [self._job.path or Path()])

    def _on_mesh(self, trials: Trials) -> Callable[[Prepared], Floats] | None:
        """Search on from a run. End the design, or return the guess for the next mesh."""
        book, aims, earlier = self._book, self._aims, self._book.on_this_mesh()
        number = earlier[0].number if earlier else len(book.trials) + 1
        start = fresh = trials.unmoved(number, book.mesh)
        if not np.isfinite(aims.row(fresh)).all():
            raise InputError(
                f"{self._job.label}: design: the goal or a requirement has no value at "
                f"{_shown(fresh)}. Look for a monitor that is NaN, or a division by zero."
            )
        if not earlier:
            book.add(fresh)
            if book.mesh and self._is_last(fresh):
                return None

        def attempt(parameters: dict[str, float]) -> Trial:
            self._interrupts.check()
            return book.add(trials.solve(len(book.trials) + 1, book.mesh, parameters))

        def lead(*tasks: Any) -> tuple[Ending, float]:
            search = Search(aims, tasks[0], tasks[1], book.trials[0], book.steepness)
            return search.run(start, len(book.trials)), search.steepness

        if earlier and (best := aims.best(earlier, book.trials[0])).number != fresh.number:
            start = fresh if (again := attempt(best.parameters)).failure else again
        ending, book.steepness = led_by_root(self._comm, lead, attempt, trials.slopes)
        if book.mesh and ending.trial.number == fresh.number:
            self._end(ending)
            return None
        book.endings.append((ending.outcome, ending.trial.number, ending.cause))
        book.write(kept=ending.trial)
        why = "The mesh has moved far" if ending.outcome == "worn" else "The search has ended"
        book.log.line(f"{why}. Solving trial {ending.trial.number} again on a fresh mesh.")
        return trials.guess(ending.trial)

    def _is_last(self, fresh: Trial) -> bool:
        """End the design if a fresh mesh confirms the last search, or no further one is due."""
        book, aims, first = self._book, self._aims, self._book.trials[0]
        outcome, number, cause = book.endings[-1]
        moved, missed = book.trials[number - 1], aims.violations(fresh, first).max(initial=0)
        changes = {
            name: abs(now - moved.monitors[name])
            / (max(abs(now), 0.1 * abs(first.monitors[name])) or 1)
            for name, now in fresh.monitors.items()
            if name in aims.monitors
        }
        change = max(changes.values(), default=0.0)
        if outcome == "optimum" and missed <= aims.table.tolerance and change <= AGREEING:
            self._end(Ending("optimum", fresh))
        elif outcome == "infeasible" and missed > max(10 * change, aims.table.tolerance):
            self._end(Ending("infeasible", fresh))
        elif outcome != "worn" and sum(e[0] != "worn" for e in book.endings) >= SEARCHES:
            if outcome != "optimum":
                self._end(Ending("stalled", fresh, cause))
            name = max(changes, key=changes.__getitem__)
            noise = (
                f"Each fresh mesh changes the monitors, the last {name} by {change:.2%}, and the "
                f"optimum is no more certain than that. Refine the mesh, or add [adapt]."
            )
            if missed > max(NEARLY, aims.table.tolerance):
                self._end(Ending("stalled", fresh, noise))
            self._end(Ending("optimum", fresh), noise)
        return self.has_ended

    def _end(self, ending: Ending, *warnings: str) -> None:
        """Write the result, and raise ConvergenceError unless it is an optimum."""
        book, aims, (outcome, trial, cause) = self._book, self._aims, ending
        violations = zip(aims.table.require, aims.violations(trial, book.trials[0]), strict=True)
        missed = "; ".join(
            f"'{requirement.text}' is missed by {share:.2%}"
            for requirement, share in violations
            if share > aims.table.tolerance
        )
        place, near = aims.place(trial), aims.table.tolerance
        bound = ", ".join(n for n, x in zip(aims.names, place) if not near < x < 1 - near)
        notes = f" There, {missed}." * bool(missed) + f" On a bound: {bound}." * bool(bound)
        message = {
            "optimum": f"{'The optimum is' if aims.table.minimise else 'The requirements are met'} "
            f"at {_shown(trial)}.{notes}",
            "infeasible": f"The requirements cannot all be met near {_shown(trial)}, which comes "
            f"closest.{notes} Ease them, widen the bounds, or start from another guess.",
        }.get(
            outcome, f"The search stalled at {_shown(trial)}, which is no optimum.{notes} {cause}"
        )
        kept = self._directory / BEST
        of_flow = on_root(self._comm, lambda: open_result(kept).summary["warnings"])
        book.write(outcome, message, trial, (*warnings, *of_flow))
        self.has_ended = True
        if outcome != "optimum":
            raise ConvergenceError(f"{message} That trial is in {kept}.")
        for text in warnings:
            book.log.line(f"Warning: {text}")
        book.log.line(f"{message} It took {len(book.trials)} trials, and its flow is in {kept}")


def _shown(trial: Trial) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in trial.parameters.items())
