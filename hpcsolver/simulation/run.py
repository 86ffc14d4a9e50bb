"""`hpcsolver.run`."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from hpcsolver.analyses.analysis import Analysis, Findings, Run
from hpcsolver.analyses.chosen import analyses_of, cost_of
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import (
    ConvergenceError,
    InputError,
    NoScratchSpace,
    NotFiniteError,
    SolverError,
    Stopped,
)
from hpcsolver.job.resuming import origin_of
from hpcsolver.job.schema import Job
from hpcsolver.nonlinear.newton import Effort
from hpcsolver.nonlinear.solved import DeadEnd, Restart, Solved
from hpcsolver.planning.prepare import JobSource, Overrides, Prepared, load_job, prepared
from hpcsolver.results.result import Result, open_result
from hpcsolver.runtime.installation import abort_on_crash, start_mpi, start_petsc
from hpcsolver.runtime.parallel import Comm, on_root, together
from hpcsolver.runtime.timing import Stopwatch
from hpcsolver.simulation.coarse_start import coarse_start
from hpcsolver.simulation.interrupts import Interrupts
from hpcsolver.simulation.loop import Solver, solve_on_mesh
from hpcsolver.simulation.progress import Progress, progress_for
from hpcsolver.simulation.recorder import Recorder, checkpoint_at
from hpcsolver.simulation.sheared_start import sheared_start
from hpcsolver.simulation.stage import Stage
from hpcsolver.simulation.transient import march
from hpcsolver.storage.store import Store, check_directory, earlier_mesh, has_state


def run(
    job: JobSource,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Overrides = (),
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    petsc_options: Sequence[str] = (),
    comm: Comm | None = None,
) -> Result:
    """Solve a job and return its results, as `hpcsolver run` does. Call it on every rank.

    Args:
        job: the job file, or its tables as a dictionary. Paths in a dictionary are relative to the
            current directory.
        output: the directory for the results. By default, JOB-output in the current directory.
        overrides: changes to the job, as in `["mesh.level=2"]` or `{"mesh.level": 2}`.
        resume: go on from the directory's last checkpoint, if it has one.
        overwrite: replace the results that the directory holds.
        wall_time: seconds within which to stop, so that the run can be resumed.
        petsc_options: as on the command line, such as `["-ksp_monitor"]`.
        comm: the ranks that take part. By default, all.

    Raises:
        InputError, ConvergenceError or Stopped, on all ranks together.
    """
    with started(comm, wall_time) as interrupts:
        job = load_job(job, overrides, interrupts.comm)
        directory = Path(output or default_output(job))
        with closing(Stage(petsc_options)) as stage:
            solve(job, directory, stage, interrupts, interrupts.clock, resume, overwrite)
            with together(interrupts.comm):
                result = open_result(directory)
    return result


def default_output(job: Job) -> str:
    """Return the directory for a job's results, if the user names none."""
    return f"{job.path.stem if job.path else 'job'}-output"


@contextmanager
def started(comm: Comm | None, wall_time: float | None) -> Iterator[Interrupts]:
    """Start MPI and PETSc, and listen for what may stop the work."""
    clock = Stopwatch()
    with ExitStack() as stack:
        with clock("start"):
            comm = start_mpi() if comm is None else comm
            interrupts = stack.enter_context(Interrupts(comm, clock, wall_time))
            start_petsc()
        with abort_on_crash(comm):
            yield interrupts


def solve(
    job: Job,
    directory: Path,
    stage: Stage,
    interrupts: Interrupts,
    clock: Stopwatch,
    resume: bool,
    overwrite: bool,
    guess: Callable[[Prepared], Floats] | None = None,
) -> Solved | Restart | None:
    """Run a job, and leave its last mesh on the stage.

    Return its last row, or its checkpoint if it was resumed with none left to solve.
    """
    comm = interrupts.comm
    origin = origin_of(job, [name for kind in analyses_of(job) for name in kind.tables])
    check_directory(comm, directory, resume, overwrite, origin.tables)
    resumed = resume and on_root(comm, partial(has_state, directory))
    recall = partial(earlier_mesh, directory, origin, resume)
    ready = stage.held.enter_context(prepared(job, cost_of(job), comm, clock, recall, resumed))
    stage.start(replace(ready, initial=guess(ready)) if guess else ready)
    del ready  # or it would outlive its mesh
    with clock("output"):
        store = Store(
            comm, directory, origin, stage.ready.flow.part,
            resume=resume, overwrite=overwrite, unknowns=stage.ready.plan.unknowns,
        )  # fmt: skip
    with store:
        recorder = _solve(stage, store, interrupts)
        return recorder.last_row or recorder.resumed()


def _solve(stage: Stage, store: Store, interrupts: Interrupts) -> Recorder:
    """Solve what is left to do, and store how it ended. Return the last mesh's recorder."""
    job, clock = stage.ready.job, stage.ready.flow.clock
    progress = progress_for(store.comm, transient=job.time is not None)
    recorder, analyses = _begin(stage, store, progress, interrupts)
    if store.checkpoint:
        progress.line(f"Resuming after {store.rows} rows of results.")

    status = "converged"
    ending: SolverError | None = None
    kept = f"Every converged step is in {store.directory}"
    try:
        with closing(progress):
            while True:
                found = solve_on_mesh(_solver(stage, recorder, interrupts), analyses, recorder)
                if not found.wish:
                    break
                if found.wish.reason:
                    progress.line(found.wish.reason)
                checkpoint = checkpoint_at(stage.change(found.wish), stage.ready.flow)
                with recorder.output():
                    store.change_mesh(stage.ready.flow.part, checkpoint, stage.ready.plan.unknowns)
                recorder, analyses = _begin(stage, store, progress, interrupts)
        if found.failure:
            status, ending = "failed", ConvergenceError(f"{found.failure} {kept}.")
    except Stopped as cause:
        status = "stopped"
        ending = Stopped(f"{cause} {kept}; --resume goes on from there.")
    except NoScratchSpace as error:
        status, ending = "stopped", InputError(f"{error} {kept}; --resume goes on from there.")
    except (ConvergenceError, NotFiniteError) as error:
        status, ending = "failed", ConvergenceError(f"{error} {kept}.")
    except InputError as error:
        if recorder.writing:  # the disk is at fault, so leave the last checkpoint alone
            raise
        status, ending = "failed", error
    linear = stage.linear
    for option in () if ending else linear.unused_options():
        recorder.warn(f"PETSc did not use the option {option}.")
    recorder.save()
    extra = {
        "solver": stage.ready.plan.method,
        "preconditioner": linear.preset.description,
        "preconditioner_setups": linear.setups,
    } | {name: entry for analysis in analyses for name, entry in analysis.summary().items()}
    store.finish(status, str(ending or ""), clock.seconds(), extra)
    if ending:
        raise ending
    if count := len(recorder.warnings):
        progress.line(f"Heed the {count} warning{'s' * (count > 1)} in summary.json.")
    progress.line(f"Converged in {clock.elapsed:.1f} s. The results are in {store.directory}")
    return recorder


def _begin(
    stage: Stage, store: Store, progress: Progress, interrupts: Interrupts
) -> tuple[Recorder, list[Analysis]]:
    """Describe the present mesh in the log, and return its recorder and its analyses."""
    ready = stage.ready
    recorder = Recorder(ready, store, progress)
    for line in ready.description():
        progress.line(line)
    recorder.print(text for text in ready.warnings if text in recorder.warnings)  # on a resume
    recorder.note(Findings(warnings=ready.warnings))
    progress.line(f"Solver: {stage.linear.preset.description}")
    run = Run(ready, stage.linear, store, recorder, recorder.resumed(), interrupts.check)
    return recorder, [kind(run) for kind in analyses_of(ready.job)]


def _solver(stage: Stage, recorder: Recorder, interrupts: Interrupts) -> Solver:
    """Return what finds the solutions on the present mesh."""
    ready, linear, progress = stage.ready, stage.linear, recorder.progress
    announced = linear.preset

    def watch(effort: Effort) -> None:
        nonlocal announced
        if linear.preset is not announced:
            announced = linear.preset
            progress.line(f"The solver converged too slowly. From here on: {announced.description}")
        progress.iteration(recorder.place, effort)
        interrupts.check()

    def solutions(start: Restart | None) -> Iterator[Solved | DeadEnd]:
        interrupts.check()
        first, values = start or ready.initial, ready.job.values()
        controls = {name: values[name] for name in ready.job.control}
        controls |= start.position.get("controls", {}) if start else {}
        newton = ready.newton(linear, watch, controls)
        if ready.job.time:
            return march(ready.job, newton, recorder, first)
        if first is None:
            recorder.place = "On a coarser mesh"
            first = coarse_start(ready, watch, controls)
        shortcut = partial(sheared_start, ready, interrupts.check, controls)
        sweep = ready.sweep(newton, recorder, recorder.store.rows, shortcut)
        return sweep.solutions(first)

    return solutions
