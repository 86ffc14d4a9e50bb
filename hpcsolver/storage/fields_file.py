"""Write fields.h5, which holds the meshes and the frames, and the files that go with it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.mesh.part import Part
from hpcsolver.runtime.parallel import on_root
from hpcsolver.storage import files, xdmf
from hpcsolver.storage.slices import Numbering, Slice, write_arrays
from hpcsolver.storage.transaction import File, reading, roll_back, undo_of


@contextmanager
def opened(path: Path, digest: str) -> Iterator[File]:
    """Open the file of a run that is to be resumed, or refuse it."""
    cure = (
        "Nothing was changed. Put back a whole copy, "
        "or move the file away to resume without the earlier frames."
    )
    try:
        with reading(path) as file:
            files.check_stamp(path, file.attrs, "fields")
            if file.attrs["mesh_hash"] != digest:
                raise InputError(f"{path} belongs to another mesh. {cure}")
            yield file
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is truncated or damaged: {error}. {cure}") from error


class FieldsFile:
    """Adds frames to fields.h5 and fields.xdmf. Every method is collective."""

    def __init__(
        self, directory: Path, part: Part, owned_nodes: Numbering, time_is_index: bool
    ) -> None:
        self.path, self.xdmf = directory / files.FIELDS, directory / files.XDMF
        self.part, self.nodes, self.comm = part, owned_nodes, owned_nodes.comm
        self.time_is_index = time_is_index
        self.count = 0

    def frames_before(self, entry: int, digest: str, least: int) -> int | None:
        """Check the file, and count its frames before an entry of the history. Not collective."""
        if not self.path.exists():
            return None
        with opened(self.path, digest) as file:
            files.count_frames(file["frames"], least)
            return sum(int(frame.attrs["entry"] < entry) for frame in file["frames"].values())

    def open(self, stamp: Mapping[str, Any], kept_frames: int | None) -> None:
        """Keep the first frames of the stored file, or with None start a new one."""
        part, comm = self.part, self.comm
        self.count, stamp = kept_frames or 0, {**stamp, "mesh_fingerprint": part.fingerprint}
        on_root(comm, lambda: self._start_xdmf(resumed=kept_frames is not None))
        if kept_frames is None:
            self._write_mesh(stamp)
        else:

            def drop_frames(file: File) -> None:
                file.attrs.update(stamp)
                for index in reversed(range(self.count, len(file["frames"]))):
                    del file[f"frames/{index}"]
                for number in range(len(file.get("meshes", ())), part.number, -1):
                    del file[files.mesh_group(number)]

            write_arrays(comm, self.path, {}, drop_frames, new=False)
        self._write_partition()

    def change_mesh(self, part: Part, owned_nodes: Numbering, durable: bool) -> None:
        """Add a mesh, on which the next frames will be."""
        self.part, self.nodes = part, owned_nodes
        self._write_mesh(None, durable)
        self._write_partition()

    def _write_partition(self) -> None:
        """It has a file of its own, so that fields.h5 is the same on any number of ranks."""
        part, comm = self.part, self.comm
        cells = Numbering(comm, part.cell_ids, part.total_cells)
        ranks = {"rank": cells.to_slice(np.full(len(part.cells), comm.rank, dtype=np.int32))}
        partition = self.path.with_name(files.PARTITION)
        write_arrays(comm, partition, ranks, lambda f: f.attrs.update(mesh=part.number), new=True)

    def append(
        self,
        value: float | None,
        entry: int,
        fields: Mapping[str, Floats],
        durable: bool,
        material: Mapping[str, float],
        points: Floats | None,
    ) -> None:
        """Add a frame, with the positions of its nodes if they are not the mesh's own."""
        part = self.part
        columns = np.stack([field[part.owns_node] for field in fields.values()], axis=1)
        table = self.nodes.to_slice(columns.astype(float, copy=False))
        arrays = {name: replace(table, rows=table.rows[:, i]) for i, name in enumerate(fields)}
        velocity = np.zeros((len(table.rows), 3))
        for axis, name in enumerate(["u_x", "u_y", "u_z"]):
            velocity[:, axis] = arrays[name].rows if name in arrays else 0
        arrays["velocity"] = replace(table, rows=velocity)
        if points is not None:
            arrays["points"] = self.nodes.to_slice(np.asarray(points, float)[part.owns_node])
        group, label = f"frames/{self.count}", 0.0 if value is None else float(value)

        def describe(file: File) -> None:
            file.create_group(group).attrs.update(
                material, value=label, entry=entry, mesh=part.number
            )

        def list_frame() -> None:
            with files.writing(self.xdmf):
                grid = xdmf.Grid(
                    part.dim, part.order, part.total_nodes, part.total_cells, part.number
                )
                text = self._frame_text(grid, self.count, label, [*arrays])
                files.replace_tail(self.xdmf, text + xdmf.TAIL, xdmf.TAIL)

        named = {f"{group}/{name}": array for name, array in arrays.items()}
        write_arrays(self.comm, self.path, named, describe, new=False, durable=durable)
        on_root(self.comm, list_frame)
        self.count += 1

    def _frame_text(self, grid: xdmf.Grid, index: int, value: float, names: list[str]) -> bytes:
        return grid.frame(index, float(index) if self.time_is_index else value, names)

    def _start_xdmf(self, resumed: bool) -> None:
        def pieces() -> Iterator[bytes]:
            yield xdmf.HEAD
            if self.count:
                with reading(self.path) as file:
                    for index in range(self.count):
                        frame = file[f"frames/{index}"]
                        value = float(frame.attrs["value"])
                        grid = _stored_grid(file, int(frame.attrs.get("mesh", 0)))
                        yield self._frame_text(grid, index, value, [*frame])
            yield xdmf.TAIL

        with files.writing(self.xdmf):
            if resumed:
                roll_back(self.path)
            undo_of(self.path).unlink(missing_ok=True)
            files.replace_file(self.xdmf, pieces())

    def _write_mesh(self, stamp: Mapping[str, Any] | None, durable: bool = False) -> None:
        """Write the present mesh: into a new file, if given the stamp for one."""
        part, group = self.part, files.mesh_group(self.part.number)
        cells = Numbering(self.comm, part.cell_ids, part.total_cells)
        table = cells.to_slice(part.node_ids[part.cells].astype(np.int64))
        arrays = {
            f"{group}/points": self.nodes.to_slice(part.points[part.owns_node]),
            f"{group}/cells": table,
        }
        checksum = self.comm.allreduce(sum(array.checksum() for array in arrays.values())) % 2**64
        if part.zones.names:
            arrays[f"{group}/zones"] = cells.to_slice(part.zones.marks.astype(np.int64))
        if part.order != 2:
            split = part.element.subtriangles
            rows = table.rows[:, split].reshape(-1, 3)
            arrays[f"{group}/subcells"] = Slice(
                rows, table.start * len(split), table.total * len(split)
            )
        # Boundaries are small beside the mesh, so rank 0 may hold them whole.
        own = {n: np.c_[part.cell_ids[rows[:, 0]], rows[:, 1]] for n, rows in part.facets.items()}
        facets = self.comm.gather(own)

        def describe(file: File) -> None:
            if stamp:
                file.attrs.update(stamp)
                file.create_group("frames")
            mesh = file.create_group(group)
            mesh.attrs.update(order=part.order, axisymmetric=int(part.axisymmetric))
            mesh.attrs.update(plane=part.plane, checksum=np.uint64(checksum), hash=part.digest)
            mesh["thin_walls"] = part.thin_walls.astype(np.int64)
            if part.zones.names:
                mesh["copies"], mesh.attrs["zones"] = part.copies, json.dumps(part.zones.names)
            boundaries = mesh.create_group("boundaries")
            for index, name in enumerate(part.facets):
                pairs = np.unique(np.concatenate([held[name] for held in facets or []]), axis=0)
                boundaries.create_dataset(str(index), data=pairs, dtype="i8").attrs["name"] = name

        write_arrays(self.comm, self.path, arrays, describe, new=bool(stamp), durable=durable)


def _stored_grid(file: File, number: int) -> xdmf.Grid:
    mesh = file[files.mesh_group(number)]
    nodes, dim = mesh["points"].shape
    return xdmf.Grid(dim, int(mesh.attrs["order"]), nodes, len(mesh["cells"]), number)
