"""Which files of an output directory a run wrote. No other is ever removed or replaced.

A name proves nothing, since a user may have an errors.csv too. So each file is known by what it
holds, or by what the run's history and fields say of it, which serves for every release's results.
"""

import os
import tomllib
import zlib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import Any

from hpcsolver.errors import InputError
from hpcsolver.mesh.export import msh_text
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.storage import files
from hpcsolver.storage.stored_mesh import read_mesh
from hpcsolver.storage.transaction import reading, undo_of

UNREADABLE = (OSError, KeyError, ValueError, RuntimeError)
SIGNATURE = b"# Written by hpcsolver (checksum %08x).\n"
# What some files have near their start.
MARKS = {
    files.HISTORY: b'{"row": ',
    files.REPORT: b" - hpcsolver</title><style>",
    files.SUMMARY: b'\n  "program_version": ',
}


def is_marked(path: Path) -> bool:
    """Tell whether a file begins as ours of that name do."""
    with suppress(OSError), path.open("rb") as file:
        return MARKS[path.name] in file.read(2**14)
    return False


def holds_a_run(directory: Path) -> bool:
    """Tell whether a run has written here, however damaged some of its files are."""
    for name in (files.CHECKPOINT, files.FIELDS):
        with suppress(*UNREADABLE), reading(directory / name) as file:
            if str(file.attrs["format"]).startswith("hpcsolver"):
                return True
    return any(is_marked(directory / name) for name in (files.HISTORY, files.SUMMARY))


def own_tables(directory: Path) -> list[Path]:
    """Return the tables that are there, and for which the history has rows."""
    there = [path for path in directory.glob("*.csv") if path.name != files.MONITORS]
    return [path for path in there if _in_history(directory, f'"name": "{path.name}"')]


def clear(directory: Path, inputs: Collection[Path]) -> None:
    """Remove an earlier run's files, but for its checkpoint and job, and the new job's inputs.

    The history and the fields go last, as they vouch for the others after a kill.
    """
    earlier = own_tables(directory)
    for name in (files.MESH, *files.DIES.values()):
        earlier += filter(_is_own_mesh, _named(directory, name))
    if (directory / files.HISTORY).exists() and is_marked(directory / files.REPORT):
        earlier.append(directory / files.REPORT)
    earlier += [directory / name for name in files.RESULTS if name != files.CHECKPOINT]
    earlier += [files.draft_of(directory / n) for n in (*files.RESULTS, *files.TABLES, files.MESH)]
    for path in [*earlier, undo_of(directory / files.FIELDS)]:
        if not _is_among(path, inputs):
            path.unlink(missing_ok=True)


def remove_run(directory: Path, inputs: Collection[Path]) -> None:
    """Remove all that a run wrote."""
    if holds_a_run(directory):
        clear(directory, inputs)
        for path in filter(_is_own_job, _named(directory, files.JOB)):
            if not _is_among(path, inputs):
                path.unlink()
        (directory / files.CHECKPOINT).unlink(missing_ok=True)


def write_job(directory: Path, text: str, inputs: Collection[Path]) -> None:
    """Write the resolved job as job.toml, or beside it if that file is the user's."""
    content = _signed(text.encode())
    if not any(
        _is_among(p, inputs) and p.read_bytes() == content for p in _named(directory, files.JOB)
    ):
        _write(directory, files.JOB, inputs, content)


def write_mesh(directory: Path, mesh: Mesh, inputs: Collection[Path]) -> Path:
    """Write a stored mesh as adapted.msh, or beside it if that file is the user's."""
    return _write(directory, files.MESH, inputs, _exported(mesh))


def write_die(directory: Path, mesh: Mesh, job_text: str, inputs: Collection[Path]) -> Path:
    """Write the die of a stored mesh as die.csv or die.stl, or beside the user's file."""
    return _write(directory, files.DIES[mesh.dim], inputs, _die(mesh, tomllib.loads(job_text)))


def _write(directory: Path, name: str, inputs: Collection[Path], content: bytes) -> Path:
    """Write under the first name that is free or ours, and remove our earlier copies."""
    is_own = _is_own_job if name == files.JOB else _is_own_mesh
    own = [p for p in _named(directory, name) if not _is_among(p, inputs) and is_own(p)]
    second = directory / files.BESIDE[name]
    numbered = (second.with_stem(f"{second.stem}-{number}") for number in count(2))
    names = chain([directory / name, second], numbered)
    path = next(path for path in names if path in own or not os.path.lexists(path))
    files.replace_file(path, [content])
    for stale in set(own) - {path}:
        stale.unlink()
    return path


def _named(directory: Path, name: str) -> list[Path]:
    """Return the files that have a name, or one of those that may stand in for it."""
    second = Path(files.BESIDE[name])
    patterns = name, second.name, f"{second.stem}-[0-9]*{second.suffix}"
    return [path for pattern in patterns for path in directory.glob(pattern)]


def _is_among(path: Path, inputs: Collection[Path]) -> bool:
    return path.exists() and any(other.exists() and other.samefile(path) for other in inputs)


def _in_history(directory: Path, text: str) -> bool:
    with suppress(OSError), (directory / files.HISTORY).open("rb") as file:
        return any(text.encode() in line for line in file)
    return False


def _signed(body: bytes) -> bytes:
    """Put a checksum on top, which tells our file from a copy that the user has edited."""
    return SIGNATURE % zlib.crc32(body) + body


def _is_own_job(path: Path) -> bool:
    content = path.read_bytes() if path.is_file() else b""
    return content == _signed(content.partition(b"\n")[2])


def _is_own_mesh(path: Path) -> bool:
    """Tell whether a file is, byte for byte, a mesh or a die that the run beside it has found."""
    with suppress(*UNREADABLE, InputError), reading(path.with_name(files.FIELDS)) as file:
        job = tomllib.loads(file.attrs["job"])
        # That run may have kept its first mesh, but a file from which it read it is the user's.
        first = 0 if "adapt" in job and Path(job["mesh"].get("file", "")).name != path.name else 1
        first, export = (first, _exported) if path.suffix == ".msh" else (0, partial(_die, job=job))
        for number in reversed(range(first, len(file.get("meshes", ())) + 1)):
            if export(read_mesh(file[files.mesh_group(number)])) == path.read_bytes():
                return True
    return False


def _die(mesh: Mesh, job: dict[str, Any]) -> bytes:
    from hpcsolver.mesh.shaping.die_file import die_file  # which imports SciPy

    return die_file(mesh, job)


def _exported(mesh: Mesh) -> bytes:
    """Return the file of a stored mesh, whose groups count from 0, unlike Gmsh's."""
    groups = dict(enumerate(mesh.groups.values(), 1))
    names = dict(enumerate(mesh.names.values(), 1))
    return "".join(msh_text(replace(mesh, groups=groups, names=names))).encode()
