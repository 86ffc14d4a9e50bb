"""The output directory of a run. Calls here are collective, and fail on all ranks or none."""

from __future__ import annotations

import os
import re
import resource
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcsolver import __version__
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.mesh.making.earlier import Earlier
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.part import Part
from hpcsolver.runtime.machine import usable_cores
from hpcsolver.runtime.parallel import Comm, on_root
from hpcsolver.storage import files, history, ownership
from hpcsolver.storage.checkpoint import (
    Checkpoint,
    Header,
    read_arrays,
    read_header,
    write_checkpoint,
)
from hpcsolver.storage.directory import (
    Lock,
    check_contents,
    check_shared,
    check_writable,
)
from hpcsolver.storage.fields_file import FieldsFile, opened
from hpcsolver.storage.origin import Origin
from hpcsolver.storage.slices import Numbering
from hpcsolver.storage.stored_mesh import read_mesh, stored_mesh

# Waiting for the disk guards against a crash of the whole machine. It is done after any step that
# took this many seconds; quicker ones would mostly wait. Against a kill it is not needed.
DURABLE_AFTER = 0.5
UNFINISHED = "The run is still going, or it was killed. If it was, --resume goes on."


def check_directory(
    comm: Comm,
    directory: str | Path,
    resume: bool = False,
    overwrite: bool = False,
    tables: Sequence[str] = (),
) -> None:
    """Refuse a directory that a run could not use, before the mesh is made. Changes nothing."""

    def check(path: Path) -> None:
        with files.writing(path):
            check_writable(path)
            if (path / files.LOCK).exists():
                Lock(path, patient=resume or overwrite).release(tidy=False)
            check_contents(path, resume, overwrite, tables)
        if resume and (path / files.CHECKPOINT).exists():
            read_header(path / files.CHECKPOINT)

    on_root(comm, lambda: check(Path(directory)))
    check_shared(comm, Path(directory))


def earlier_mesh(directory: Path, origin: Origin, resume: bool) -> Earlier | None:
    """Return the mesh of the run that a job is to continue, if there is one. Not collective."""
    header = _header_to_resume(directory) if resume else None
    if header is None:
        return None
    origin.check_continues(header.job_text, header.models, 0, [])  # the store looks at the sweep
    try:
        return stored_mesh(directory / files.FIELDS, header.mesh_hash, header.mesh_number)
    except InputError:
        if header.progress is None:  # the file will be replaced, and may be an overwritten run's
            return Earlier(header.mesh_hash)
        raise


def has_state(directory: Path) -> bool:
    """Tell whether a resumed run would go on from a stored state. Not collective."""
    header = _header_to_resume(directory)
    return header is not None and header.progress is not None


def _header_to_resume(directory: Path) -> Header | None:
    """Return the checkpoint's header, unless earlier runs left nothing that could be lost."""
    if not (directory / files.CHECKPOINT).exists():
        return None
    header = read_header(directory / files.CHECKPOINT)
    log = directory / files.HISTORY
    begun = header.progress is not None or (log.is_file() and log.stat().st_size > 0)
    return header if begun else None


class Store:
    """Writes a run's results, so that it can be killed at any moment and resumed.

    Attributes:
        checkpoint: what a resumed run goes on from, or None to start at the beginning.
        rows: the number of rows in monitors.csv.
    """

    def __init__(
        self,
        comm: Comm,
        directory: str | Path,
        origin: Origin,
        part: Part,
        *,
        resume: bool = False,
        overwrite: bool = False,
        unknowns: int | None = None,
    ) -> None:
        self.comm, self.directory, self.origin, self.part = comm, Path(directory), origin, part
        self.columns, self.text = origin.columns, origin.text
        self.checkpoint: Checkpoint | None = None
        self.rows, self._mark = 0, history.Mark()
        self._history = self.directory / files.HISTORY
        self._lock: Lock | None = None
        self._changed = False
        self._first_digest = part.digest  # of the job's own mesh, by which the files know the run
        self._extra: dict[str, Any] = {"unknowns": unknowns, "cores": usable_cores(comm)}
        self._nodes = Numbering(comm, part.node_ids[part.owns_node], part.total_nodes)
        # ParaView takes the first and the last time for their range, and equal times for one.
        rising = origin.values_rise
        self._fields = FieldsFile(self.directory, part, self._nodes, time_is_index=not rising)
        try:
            self._open(on_root(comm, lambda: self._claim(resume, overwrite)))
        except BaseException:
            self.close()
            raise
        self._last_commit = time.monotonic()

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def committed(self, name: str) -> list[Any]:
        """Return one of the summary's lists as it stands, with the items of earlier runs."""
        return on_root(self.comm, lambda: list(history.items(self._history, name)))

    def commit(
        self,
        value: float | None,
        row: Sequence[float] | None = None,
        fields: Mapping[str, Floats] | None = None,
        steps: Sequence[Mapping[str, Any]] = (),
        checkpoint: Checkpoint | None = None,
        warnings: Sequence[str] = (),
        material: Mapping[str, float] | None = None,
        points: Floats | None = None,
        more: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        """Store a step: a row of monitors, a frame of fields at `value`, and items for the summary.

        `material` holds numbers of the fluid, which are kept with the frame. So are `points`, the
        present positions of the local nodes, if the mesh has moved. `more` holds items for the
        history's other lists, by name.
        A resumed run keeps exactly what had been committed with or before the last checkpoint.
        """
        if row is not None and len(row) != len(self.columns):
            raise ValueError(f"a row of {len(row)} numbers for the columns {self.columns}")
        durable, more = time.monotonic() - self._last_commit > DURABLE_AFTER, more or {}
        if fields is not None:
            self._fields.append(value, self._mark.entries, fields, durable, material or {}, points)

        def record() -> history.Mark:
            with files.writing(self._history):
                lists = {"steps": steps, "warnings": warnings, **more}
                mark = history.append_entry(self._history, self._mark, row, lists)
                if durable:
                    files.flush_to_disk(self._history)
            if row is not None:
                with files.writing(monitors := self.directory / files.MONITORS):
                    files.replace_tail(monitors, history.csv_row(row).encode())
            if "tables" in more:
                with files.writing(self.directory):
                    history.write_tables(self.directory, self._history)
            return mark

        self._mark = on_root(self.comm, record)
        self.rows += row is not None
        if checkpoint is not None:
            self._write_checkpoint(checkpoint, durable)
        self._last_commit = time.monotonic()

    def change_mesh(self, part: Part, checkpoint: Checkpoint, unknowns: int) -> None:
        """Go on from a checkpoint on the next mesh. A kill before the end leaves the old one."""
        assert part.number == self.part.number + 1
        durable = time.monotonic() - self._last_commit > DURABLE_AFTER
        self.part, self.checkpoint, self._extra["unknowns"] = part, checkpoint, unknowns
        self._nodes = Numbering(self.comm, part.node_ids[part.owns_node], part.total_nodes)
        self._fields.change_mesh(part, self._nodes, durable)
        self._write_checkpoint(checkpoint, durable)

    def whole_mesh(self, number: int | None = None) -> Mesh:
        """Return the present mesh or an earlier one, as drawn and numbered. Not collective."""
        with opened(self.directory / files.FIELDS, self._first_digest) as file:
            return read_mesh(file[files.mesh_group(self.part.number if number is None else number)])

    def save_mesh(self) -> Path:
        """Write the present mesh for other jobs, and return its file."""

        def write() -> Path:
            with files.writing(self.directory / files.MESH):
                return ownership.write_mesh(self.directory, self.whole_mesh(), self.origin.inputs)

        return on_root(self.comm, write)

    def save_die(self) -> Path:
        """Write the die of the present mesh for CAD, and return its file."""

        def write() -> Path:
            with files.writing(self.directory / files.DIES[self.part.dim]):
                mesh = self.whole_mesh()
                return ownership.write_die(self.directory, mesh, self.text, self.origin.inputs)

        return on_root(self.comm, write)

    def finish(
        self,
        status: str,
        message: str = "",
        seconds: Mapping[str, float] | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> None:
        """Write summary.json. `seconds` is this rank's time in each phase."""
        self._extra |= extra or {}
        self._write_summary(status, message, seconds or {}, finished=True)

    def close(self) -> None:
        """Let other runs use the directory."""
        if self._lock is not None:
            self._lock.release(tidy=self._changed)

    def _claim(self, resume: bool, overwrite: bool) -> tuple[Header, int] | None:
        """Take the lock, and return the checkpoint to go on from with its number of rows."""
        with files.writing(self.directory):
            check_writable(self.directory)
            self.directory.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(self.directory, patient=resume or overwrite)
            check_contents(self.directory, resume, overwrite, self.origin.tables)
            header = _header_to_resume(self.directory) if resume else None
            return None if header is None else (header, self._check_resumable(header))

    def _check_resumable(self, header: Header) -> int:
        """Refuse a checkpoint that this run does not continue, or return its number of rows."""
        cure = "or start again with --overwrite."
        path = self.directory / files.CHECKPOINT
        if (header.mesh_number, header.present_hash) != (self.part.number, self.part.digest):
            keys = "".join(f"; {c}" for c in self.origin.mesh_changes(header.job_text))
            raise InputError(
                f"{self.origin.label}: cannot resume from {path}, because the mesh has changed: "
                f"its hash was {header.mesh_hash[:12]} and is now {self.part.digest[:12]}{keys}. "
                f"Use the earlier mesh, choose another --output, {cure}"
            )
        if not history.reaches(self._history, header.mark):
            raise InputError(
                f"The checkpoint {path} does not belong to {self._history}: one of them is "
                f"truncated, missing or from another run. Put the right files back, {cure}"
            )
        rows, last = 0, []
        for last in history.rows(self._history, header.mark.entries):  # noqa: B007
            rows += 1
        self.origin.check_continues(header.job_text, header.models, rows, last)
        return rows

    def _open(self, earlier: tuple[Header, int] | None) -> None:
        kept_frames = None
        if earlier is not None and earlier[0].progress is not None:
            header, self.rows = earlier
            arrays = read_arrays(self.comm, self.directory / files.CHECKPOINT, header, self.part)
            self.checkpoint, self._mark = Checkpoint(arrays, earlier[0].progress), header.mark
            self._first_digest = header.mesh_hash
            before = header.mark.entries, header.mesh_hash, header.frames
            kept_frames = on_root(self.comm, lambda: self._fields.frames_before(*before))
            if kept_frames is None:  # fields.h5 is gone, and its frames are no longer to be missed
                self._write_checkpoint(self.checkpoint, durable=False)
        else:
            self._write_checkpoint(None, durable=False)  # first: it disowns an earlier run's files
        self._changed = True
        on_root(self.comm, self._cut_back)
        self._write_summary("stopped", UNFINISHED, {}, finished=False)
        self._fields.open(files.stamp("fields", self._first_digest, self.text), kept_frames)

    def _cut_back(self) -> None:
        """Bring the tables to the state of the checkpoint."""
        with files.writing(self.directory):
            if self.checkpoint is None:
                ownership.clear(self.directory, self.origin.inputs)
            for path in ownership.own_tables(self.directory):  # while the history vouches for them
                path.unlink()
            self._history.touch()
            os.truncate(self._history, self._mark.size)
            history.write_monitors(self.directory / files.MONITORS, self.columns, self._history)
            history.write_tables(self.directory, self._history)
            ownership.write_job(self.directory, self.text, self.origin.inputs)

    def _write_checkpoint(self, checkpoint: Checkpoint | None, durable: bool) -> None:
        stamp = files.stamp("checkpoint", self._first_digest, self.text)
        path = self.directory / files.CHECKPOINT
        write_checkpoint(
            path, self._nodes, self.part, stamp, self._mark, self._fields.count,
            self.origin.models, checkpoint, durable,
        )  # fmt: skip

    def _write_summary(
        self, status: str, message: str, seconds: Mapping[str, float], finished: bool
    ) -> None:
        ranks = self.comm.gather((dict(seconds), len(self.part.cells), _peak_memory_mib()))

        def write() -> None:
            times, cells, memory = zip(*ranks or [], strict=True)
            by_rank = {phase: [t.get(phase, 0.0) for t in times] for own in times for phase in own}
            head = {
                "status": status,
                "message": message,
                "finished": finished,
                "format_version": files.FORMAT_VERSION,
                "program_version": __version__,
                "parameter": self.origin.parameter,
                "columns": self.columns,
                "ranks": self.comm.size,
                "nodes": self.part.total_nodes,
                "cells": self.part.total_cells,
                "frames": self._fields.count if finished else None,
                "seconds": {phase: max(values) for phase, values in by_rank.items()},
                "seconds_by_rank": by_rank,
                "cells_by_rank": cells,
                "peak_memory_mib": memory,
            }
            with files.writing(path := self.directory / files.SUMMARY):
                history.write_summary(path, head | self._extra, self._history)

        on_root(self.comm, write)


def _peak_memory_mib() -> float:
    """Return this process's peak. Linux's rusage would count a larger parent process's too."""
    with suppress(OSError):
        if found := re.search(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes()):
            return int(found[1]) / 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
