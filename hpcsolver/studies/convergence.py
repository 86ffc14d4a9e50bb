"""A convergence study: one job on finer and finer meshes, and each monitor's error."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

import hpcsolver
from hpcsolver.errors import ConvergenceError, InputError, Stopped, blaming
from hpcsolver.job.reading import override
from hpcsolver.job.resuming import origin_of
from hpcsolver.job.schema import Job
from hpcsolver.mesh.making.load import source
from hpcsolver.monitors.kinds import Force, Point, Torque
from hpcsolver.results.result import Result, open_result
from hpcsolver.runtime.parallel import Comm, on_root
from hpcsolver.storage.directory import discard, in_the_way
from hpcsolver.storage.files import replace_file, writing
from hpcsolver.storage.history import csv_header
from hpcsolver.storage.store import check_directory
from hpcsolver.studies.extrapolation import Estimate, Verdict, estimate

TABLE = "convergence.csv"
CONCLUSIONS = ["verdict", "order", "extrapolated", "error", "remark"]  # its last columns
NOISE = 10  # monitors that differ by less than this many Newton tolerances count as equal
NEAR_ZERO = 1e-4  # zero has no relative error, so it may err by this much of its natural size


@dataclass(frozen=True)
class Finding:
    """One monitor at one swept value or time. A mesh that did not get there has the value None."""

    monitor: str
    at: float | None
    values: list[float | None]
    estimate: Estimate


@dataclass(frozen=True)
class Study:
    meshes: list[str]
    parameter: str | None
    findings: list[Finding]
    failures: dict[str, str]  # the message of each mesh whose run did not converge


def refinements(job: Job, count: int) -> dict[str, Job]:
    """Return the job and its refinements, by the names of their directories.

    The time step is halved with the edges, or the study would not see the error in time.
    """
    if job.adapt:
        raise InputError(
            f"{job.label}: adapt: a study of convergence needs meshes that stay as they are. "
            "Remove [adapt], or use `hpcsolver run`, which then estimates the errors itself."
        )
    key, first = ("level", job.mesh.level) if job.mesh.builtin else ("refine", job.mesh.refine)
    jobs = {}
    for finer in range(count):
        changes: dict[str, float] = {f"mesh.{key}": first + finer, "mesh.keep": True}
        for name in ("step", "min_step", "max_step", "tolerance"):
            if job.time and (value := getattr(job.time, name)):
                # The tolerance bounds the jump between slabs, which falls as the step squared.
                changes[f"time.{name}"] = value / (4 if name == "tolerance" else 2) ** finer
        jobs[f"{key}-{first + finer}"] = refined = override(job, changes)
        with blaming(f"{job.label}, refined {finer} times"):
            source(refined.mesh)  # a level that does not exist is refused before any is solved
    return jobs


def run_study(
    comm: Comm,
    job: Job,
    directory: Path,
    levels: int,
    tolerance: float,
    *,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    petsc_options: Sequence[str] = (),
    announce: Callable[[str], None] = print,
) -> Study:
    """Solve each refinement into a directory of its own, and write convergence.csv beside them."""
    started = time.monotonic()
    jobs = on_root(comm, lambda: refinements(job, levels))
    for name in jobs:
        check_directory(comm, directory / name, resume=resume, overwrite=overwrite)
    on_root(comm, lambda: _make_way(directory, jobs, overwrite))
    failures = {}
    for number, (name, refined) in enumerate(jobs.items(), start=1):
        left = comm.bcast(None if wall_time is None else started + wall_time - time.monotonic())
        if left is not None and left <= 0:
            raise Stopped(f"The wall time ended before {name}. Go on with --resume.")
        announce(f"Mesh {number} of {levels}: {name}")
        try:
            hpcsolver.run(
                refined,
                directory / name,
                resume=resume,
                overwrite=overwrite,
                wall_time=left,
                petsc_options=petsc_options,
                comm=comm,
            )
        except ConvergenceError as error:  # a finer mesh may get further
            failures[name] = str(error)

    def conclude() -> Study:
        results = [open_result(directory / name) for name in jobs]
        study = Study(list(jobs), job.first_column, compare(job, results, tolerance), failures)
        write_table(study, directory / TABLE)
        return study

    return on_root(comm, conclude)


def _make_way(directory: Path, jobs: dict[str, Job], overwrite: bool) -> None:
    """Refuse to replace a user's table. If asked, remove an earlier study's, and its other runs."""
    if not (table := directory / TABLE).exists():
        return
    with writing(table):
        header = table.read_text("utf-8", "replace").partition("\n")[0].split(",")
        if header[-len(CONCLUSIONS) :] != CONCLUSIONS:
            raise in_the_way(directory, [TABLE])
        if overwrite:
            inputs = origin_of(next(iter(jobs.values()))).inputs
            for name in header:
                if re.fullmatch(r"(level|refine)-\d+", name) and name not in jobs:
                    discard(directory / name, inputs)
            table.unlink()


def compare(job: Job, results: Sequence[Result], tolerance: float) -> list[Finding]:
    """Judge each monitor at each of the coarsest run's rows. `tolerance` is relative."""
    findings = []
    places, rows = matching_rows(job, results)
    for name in job.monitor:
        columns = [result.monitors[name] for result in results]
        largest = float(np.abs(columns[-1]).max(initial=0))
        natural = natural_size(job, name, results[-1])
        noise = NOISE * job.solver.tolerance * max(largest, natural)
        for place, indices in zip(places, rows):
            values = [None if i is None else float(c[i]) for c, i in zip(columns, indices)]
            run = last_unbroken(values)
            # A signal in time passes through zero, so its error is measured against its peak.
            size = largest if job.time or not run else abs(run[-1])
            judged = estimate(run, tolerance * size, noise)
            if judged.error is not None and abs(run[-1]) <= judged.error <= NEAR_ZERO * natural:
                judged = Estimate(Verdict.CONVERGED, None, None, judged.error, "zero within error")
            findings.append(Finding(name, place, values, judged))
    return findings


def matching_rows(
    job: Job, results: Sequence[Result]
) -> tuple[list[float | None], list[list[int | None]]]:
    """Return the swept values or times to compare at, and for each its row in every result."""
    if not job.time:
        places: list[float | None] = list(job.sweep_values) or [None]
        counts = [len(next(iter(result.monitors.values()))) for result in results]
        return places, [[i if i < count else None for count in counts] for i in range(len(places))]
    times = [result.monitors["t"] for result in results]
    slack = 1e-6 * job.time.step / 2 ** len(results)
    places, rows = [], []
    for moment in times[0].tolist():
        found = [int(np.searchsorted(column, moment - slack)) for column in times]
        row = [i if i < len(c) and c[i] <= moment + slack else None for c, i in zip(times, found)]
        if None not in row or moment == times[0][-1]:  # adaptive steps meet only at the end
            places.append(moment)
            rows.append(row)
    return places, rows


def last_unbroken(values: Sequence[float | None]) -> list[float]:
    """Return the finest values that come from successive meshes."""
    run: list[float] = []
    for value in reversed(values):
        if value is not None:
            run.insert(0, value)
        elif run:
            break
    return run


def natural_size(job: Job, name: str, result: Result) -> float:
    """Return a monitor's size if nothing cancelled, by which to judge one that is zero."""
    monitor = job.monitor[name]
    if not isinstance(monitor, Point | Force | Torque) or not result.field_names:
        return 0.0
    kind = monitor.field.split("_")[0] if isinstance(monitor, Point) else "p"
    family = ("p", "T") if kind in ("p", "T") else (kind,)
    names = [field for field in result.field_names if field.split("_")[0] in family]
    size = max((np.abs(result.field(field)).max() for field in names), default=0.0)
    if not isinstance(monitor, Point):
        width = np.ptp(result.points, axis=0).min()
        size *= width ** (result.dim - 1 + result.axisymmetric + isinstance(monitor, Torque))
    return float(size * abs(monitor.scale(job.values())))


def write_table(study: Study, path: Path) -> None:
    first = [study.parameter] if study.parameter else []
    lines = [csv_header(["monitor", *first, *study.meshes, *CONCLUSIONS])]
    for found in study.findings:
        entries = [*[found.at] * len(first), *found.values, *astuple(found.estimate)]
        name = csv_header([found.monitor]).rstrip("\n")  # a user's text, so quoted as a header is
        lines.append(",".join([name, *("" if e is None else str(e) for e in entries)]) + "\n")
    with writing(path):
        replace_file(path, (line.encode() for line in lines))
