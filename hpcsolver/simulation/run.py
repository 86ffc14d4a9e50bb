"""`hpcsolver.run`."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from hpcsolver.errors import ConvergenceError, InputError, NotFiniteError, SolverError, Stopped
from hpcsolver.job.resuming import origin_of
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.nonlinear.newton import Effort, Newton
from hpcsolver.results.result import Result, open_result
from hpcsolver.runtime.installation import abort_on_crash, start_mpi, start_petsc
from hpcsolver.runtime.parallel import Comm, together
from hpcsolver.runtime.timing import Stopwatch
from hpcsolver.simulation.coarse_start import coarse_start
from hpcsolver.simulation.interrupts import Interrupts
from hpcsolver.simulation.prepare import JobSource, Overrides, Prepared, load_job, prepared
from hpcsolver.simulation.progress import progress_for
from hpcsolver.simulation.recorder import WARNING, Recorder
from hpcsolver.simulation.steady import SteadyRun
from hpcsolver.simulation.transient import march
from hpcsolver.storage.store import Store, check_directory, earlier_mesh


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
    clock = Stopwatch()
    if resume and overwrite:
        raise InputError("Choose --resume to go on, or --overwrite to start again, not both.")
    with ExitStack() as stack:
        with clock("start"):
            comm = start_mpi() if comm is None else comm
            interrupts = stack.enter_context(Interrupts(comm, clock, wall_time))
            start_petsc()
        stack.enter_context(abort_on_crash(comm))
        job = load_job(job, overrides, comm)
        directory = Path(output or f"{job.path.stem if job.path else 'job'}-output")
        check_directory(comm, directory, resume, overwrite)
        origin = origin_of(job)
        recall = partial(earlier_mesh, directory, origin, resume)
        ready = stack.enter_context(prepared(job, comm, clock, recall))
        ready.plan.refuse_if_too_large()
        with clock("setup"):
            linear = stack.enter_context(closing(ready.plan.solver(ready.flow, petsc_options)))
        with clock("output"):
            store = Store(
                comm, directory, origin, ready.flow.part,
                resume=resume, overwrite=overwrite, unknowns=ready.plan.unknowns,
            )  # fmt: skip
        with store:
            _solve(ready, linear, store, interrupts)
        with together(comm):
            result = open_result(directory)
    return result


def _solve(ready: Prepared, linear: LinearSolver, store: Store, interrupts: Interrupts) -> None:
    """Solve what is left to do, and store how it ended."""
    job, flow = ready.job, ready.flow
    progress = progress_for(flow.comm, transient=job.time is not None)
    recorder = Recorder(flow, ready.monitors, store, progress, job.output.checkpoint_interval)
    for line in [*ready.description(), f"Solver: {linear.preset.description}"]:
        if line.startswith(WARNING):
            recorder.warn(line.removeprefix(WARNING))
        else:
            progress.line(line)
    if store.checkpoint:
        progress.line(f"Resuming after {store.rows} rows of results.")

    announced = linear.preset

    def watch(effort: Effort) -> None:
        nonlocal announced
        if linear.preset is not announced:
            announced = linear.preset
            progress.line(f"The solver converged too slowly. From here on: {announced.description}")
        progress.iteration(recorder.place, effort)
        interrupts.check()

    newton = Newton(linear, watch)
    status = "converged"
    ending: SolverError | None = None
    kept = f"Every converged step is in {store.directory}"
    try:
        with closing(progress):
            interrupts.check()
            if job.time:
                march(job, newton, recorder, ready.initial)
            else:
                guess, recorder.place = ready.initial, "On a coarser mesh"
                if guess is None and not store.checkpoint:
                    guess = coarse_start(ready, watch)
                newton.take_effort()
                SteadyRun(job, newton, recorder).solve(guess)
    except Stopped as cause:
        status = "stopped"
        ending = Stopped(f"Stopped early by {cause}. {kept}; --resume goes on from there.")
    except (ConvergenceError, NotFiniteError) as error:
        status, ending = "failed", ConvergenceError(f"{error} {kept}.")
    except InputError as error:
        if recorder.writing:  # the disk is at fault, so leave the last checkpoint alone
            raise
        status, ending = "failed", error
    for option in () if ending else linear.unused_options():
        recorder.warn(f"PETSc did not use the option {option}.")
    recorder.save()
    extra = {
        "solver": ready.plan.method,
        "preconditioner": linear.preset.description,
        "preconditioner_setups": linear.setups,
    }
    store.finish(status, str(ending or ""), flow.clock.seconds(), extra)
    if ending:
        raise ending
    if count := len(recorder.warnings):
        progress.line(f"Heed the {count} warning{'s' * (count > 1)} in summary.json.")
    progress.line(f"Converged in {flow.clock.elapsed:.1f} s. The results are in {store.directory}")
