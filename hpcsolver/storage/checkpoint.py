"""checkpoint.h5: the solver's state, and how much of the other files belongs to it.

Renaming a new checkpoint into place is the one moment at which a step becomes final.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.mesh.part import Part
from hpcsolver.runtime.parallel import Comm, together
from hpcsolver.storage.files import check_stamp
from hpcsolver.storage.history import Mark
from hpcsolver.storage.origin import Samples
from hpcsolver.storage.slices import Numbering, Slice, write_arrays
from hpcsolver.storage.transaction import File, reading


@dataclass(frozen=True)
class Checkpoint:
    """What a solver needs to go on: arrays with a row for each local node, and plain data."""

    arrays: dict[str, Floats] = field(default_factory=dict)
    progress: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Header:
    """All of a stored checkpoint but its arrays."""

    job_text: str
    mesh_hash: str  # of the job's own mesh
    mark: Mark
    progress: dict[str, Any] | None  # None until the first step is checkpointed
    checksums: dict[str, int]
    models: Samples  # empty if version 0.1.0 wrote it
    mesh_number: int  # of the mesh that the arrays are on
    present_hash: str  # and its hash
    frames: int  # that fields.h5 held; 0 if a release that did not count them wrote it


def write_checkpoint(
    path: Path,
    owned_nodes: Numbering,
    part: Part,
    stamp: Mapping[str, Any],
    mark: Mark,
    frames: int,
    models: Samples,
    checkpoint: Checkpoint | None,
    durable: bool = False,
) -> None:
    """Replace the checkpoint. None marks a run that has begun, and has nothing to keep yet."""
    comm = owned_nodes.comm
    slices = {
        name: owned_nodes.to_slice(np.asarray(array, dtype=float)[part.owns_node])
        for name, array in (checkpoint.arrays if checkpoint else {}).items()
    }
    state = {
        "history": [mark.entries, mark.size, mark.checksum],
        "progress": checkpoint.progress if checkpoint else None,
        "checksums": _checksums(comm, slices),
        "models": models,
        "mesh": [part.number, part.digest],
        "frames": frames,
    }

    def describe(file: File) -> None:
        text = json.dumps(state, default=lambda item: item.tolist())
        for name, value in {**stamp, "state": text, "crc32": _crc32(text, stamp)}.items():
            file.attrs[name] = value

    write_arrays(comm, path, slices, describe, new=True, durable=durable)


def read_header(path: Path) -> Header:
    """Return what a checkpoint says of itself, or refuse it."""
    with _opened(path) as file:
        check_stamp(path, file.attrs, "checkpoint")
        if file.attrs["crc32"] != _crc32(file.attrs["state"], file.attrs):
            raise _damaged(path, "its checksum is wrong")
        state = json.loads(file.attrs["state"])
        job_text, mesh_hash = file.attrs["job"], file.attrs["mesh_hash"]
    mark, models = Mark(*state["history"]), state.get("models", [])
    mesh = state.get("mesh", [0, mesh_hash])  # format 1 has only the job's own
    progress, checksums, frames = state["progress"], state["checksums"], state.get("frames", 0)
    return Header(job_text, mesh_hash, mark, progress, checksums, models, mesh[0], mesh[1], frames)


def read_arrays(comm: Comm, path: Path, header: Header, part: Part) -> dict[str, Floats]:
    """Return the stored arrays at this rank's nodes. Each rank reads only its slice."""
    nodes = Numbering(comm, part.node_ids, part.total_nodes)
    with together(comm), _opened(path) as file:
        slices = {
            name: Slice(file[name][nodes.start : nodes.stop], nodes.start, nodes.total)
            for name in header.checksums
        }
    if _checksums(comm, slices) != header.checksums:
        raise _damaged(path, "its arrays do not match their checksums")
    return {name: nodes.from_slice(array.rows) for name, array in slices.items()}


def _checksums(comm: Comm, slices: Mapping[str, Slice]) -> dict[str, int]:
    terms = comm.allgather([array.checksum() for array in slices.values()])
    return {name: sum(term[i] for term in terms) % 2**64 for i, name in enumerate(slices)}


def _crc32(state: str, stamp: Mapping[str, Any]) -> int:
    return zlib.crc32((state + stamp["job"] + stamp["mesh_hash"]).encode())


@contextmanager
def _opened(path: Path) -> Iterator[File]:
    try:
        with reading(path) as file:
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise _damaged(path, str(error)) from error


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"The checkpoint {path} is truncated, damaged or not a checkpoint: {cause}. "
        "Nothing was changed. Put back a whole copy, or start again with --overwrite."
    )
