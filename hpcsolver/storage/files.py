"""The files of an output directory, and what all of them share. See docs/reference/results.md."""

import errno
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcsolver import __version__
from hpcsolver.errors import InputError

FORMAT_VERSION = 2

CHECKPOINT = "checkpoint.h5"
EIGENVALUES = "eigenvalues.csv"
ERRORS = "errors.csv"
FIELDS = "fields.h5"
HISTORY = "history.jsonl"
JOB = "job.toml"
LOCK = ".hpcsolver.lock"
MESH = "adapted.msh"
MONITORS = "monitors.csv"
PARTITION = "partition.h5"
REPORT = "report.html"
SENSITIVITIES = "sensitivities.csv"
SPECTRUM = "spectrum.csv"
SUMMARY = "summary.json"
XDMF = "fields.xdmf"

DIES = {2: "die.csv", 3: "die.stl"}  # by dimension
# What a file is called if its first name is the user's.
BESIDE = {JOB: "job.resolved.toml", MESH: "adapted-again.msh"}
BESIDE |= {name: name.replace("die", "die-found") for name in DIES.values()}
# Those that only some jobs write, each with the table of the job that asks for it.
TABLES = {
    EIGENVALUES: "stability",
    ERRORS: "adapt",
    SENSITIVITIES: "sensitivity",
    SPECTRUM: "stability",
}
RESULTS = (CHECKPOINT, FIELDS, HISTORY, MONITORS, PARTITION, SUMMARY, XDMF)


def mesh_group(number: int) -> str:
    """Return where fields.h5 keeps a mesh. Number 0 is the job's own."""
    return f"meshes/{number}" if number else "mesh"


def draft_of(path: Path) -> Path:
    """Return the name under which a file is written until it is whole."""
    return path.with_name(f".{path.name}.draft")


def replace_file(path: Path, pieces: Iterable[bytes]) -> None:
    """Write a file so that a reader, or a kill, finds either all of the old or all of the new."""
    draft = draft_of(path)
    try:
        with draft.open("wb") as file:
            file.writelines(pieces)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_at(descriptor: int, data: bytes | bytearray | memoryview, offset: int) -> None:
    """Write all of the data: a single system call may write only some of it."""
    rest = memoryview(data).cast("B")
    while rest:
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written


def replace_tail(path: Path, data: bytes, old_tail: bytes = b"") -> None:
    """Append to a file, in place of its closing text. A failure leaves the file as it was."""
    with path.open("r+b", buffering=0) as file:
        start = file.seek(-len(old_tail), os.SEEK_END)
        try:
            write_at(file.fileno(), data, start)
        except OSError:
            file.truncate(start + len(old_tail))
            write_at(file.fileno(), old_tail, start)
            raise


def flush_to_disk(path: Path) -> None:
    """Wait until a file would survive a crash of the whole machine."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a message for the user."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InputError(
                f"Cannot write {path}: the disk is full, or a quota or a limit on file size is "
                f"reached ({cause}). The last checkpoint, if there is one, is kept. "
                "Free some space, then go on with --resume."
            ) from error
        raise InputError(
            f"Cannot write {path}: {cause}. Check the directory, or choose another with --output."
        ) from error


def to_json(value: Any) -> str:
    """Return strict JSON on one line: NumPy values become plain ones, and NaN becomes null."""
    text = json.dumps(value, default=lambda item: item.tolist())
    return json.dumps(json.loads(text, parse_constant=lambda _: None))


def stamp(kind: str, mesh_hash: str, job_text: str) -> dict[str, Any]:
    """Return the attributes by which a stored file says what it is and what made it."""
    return {
        "format": f"hpcsolver {kind}",
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "mesh_hash": mesh_hash,
        "job": job_text,
    }


def check_stamp(path: Path, attributes: Mapping[str, Any], kind: str) -> None:
    """Refuse a file that another program wrote, or a later version in a newer format."""
    if str(attributes.get("format")) != f"hpcsolver {kind}":
        raise InputError(
            f"{path} is not a {kind} file of hpcsolver. Put the right file back, "
            "or start again with --overwrite."
        )
    version = int(attributes["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than the format "
            f"{FORMAT_VERSION} that hpcsolver {__version__} reads. Upgrade hpcsolver."
        )


def count_frames(names: Iterable[str], least: int) -> int:
    """Return the number of frames in fields.h5, or raise ValueError if one is missing."""
    stored = set(names)
    for index in range(max(len(stored), least)):
        if str(index) not in stored:
            raise ValueError(f"frame {index} is missing")
    return len(stored)


def check_not_a_result(path: Path, directory: Path) -> None:
    """Refuse to write something else over one of a run's own files."""
    if path.resolve() in [(directory / name).resolve() for name in (*RESULTS, *TABLES, JOB)]:
        raise InputError(f"{path} is part of the result. Choose another name with --output.")
