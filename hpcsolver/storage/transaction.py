"""Change an HDF5 file so that a kill or a full disk never loses what it held.

HDF5 updates its tables in place, in many small writes, and cannot recover if they stop halfway.
So it never touches the disk here. It edits an overlay in memory; the bytes that the overlay is
about to replace are saved in an undo file; and only then is the overlay written. While an undo
file exists, readers look through it and see the file as it was, and the next writer restores it.
Large arrays bypass the overlay: they are only given room, and are filled in place afterwards.
"""

import io
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.storage.files import flush_to_disk, replace_file, write_at

File = Any  # h5py's File or Group. Importing h5py is slow, so that waits until a file is opened
PAGE = 4096
NUMBER = struct.Struct("<Q")
# HDF5 1.8's layout: any HDF5 in use reads it, and adding to a large group costs no more.
VERSION_BOUNDS = ("v108", "v108")


class Overlay(io.RawIOBase):
    """A file as it would be after some writes, which are kept in memory by the page."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.size = os.fstat(descriptor).st_size
        self.pages: dict[int, bytearray] = {}
        self.position = 0

    def stored_page(self, number: int) -> bytes:
        """Return a page as the disk has it."""
        return os.pread(self.descriptor, PAGE, number * PAGE).ljust(PAGE, b"\0")

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        target = memoryview(buffer).cast("B")
        stored = os.pread(self.descriptor, len(target), self.position)
        target[:] = stored.ljust(len(target), b"\0")
        for number, in_page, in_buffer in self._advance(len(target)):
            if number in self.pages:
                target[in_buffer] = self.pages[number][in_page]
        return len(target)

    def write(self, buffer: memoryview) -> int:  # type: ignore[override]
        source = memoryview(buffer).cast("B")
        for number, in_page, in_buffer in self._advance(len(source)):
            if number not in self.pages:
                self.pages[number] = bytearray(self.stored_page(number))
            self.pages[number][in_page] = source[in_buffer]
        self.size = max(self.size, self.position)
        return len(source)

    def _advance(self, length: int) -> Iterator[tuple[int, slice, slice]]:
        start, stop = self.position, self.position + length
        self.position = stop
        for number in range(start // PAGE, -(-stop // PAGE)):
            base = number * PAGE
            low, high = max(start, base), min(stop, base + PAGE)
            yield number, slice(low - base, high - base), slice(low - start, high - start)

    def store(self) -> None:
        """Write the pages, last first: new tables are then there before old ones point to them."""
        if self.size > os.fstat(self.descriptor).st_size:
            os.ftruncate(self.descriptor, self.size)
        for number in sorted(self.pages, reverse=True):
            start = number * PAGE
            write_at(self.descriptor, self.pages[number][: max(self.size - start, 0)], start)


def undo_of(path: Path) -> Path:
    """Return the name of a file's undo file: its old size, then numbered pages."""
    return path.with_name(f".{path.name}.undo")


def _as_it_was(path: Path, descriptor: int) -> Overlay | None:
    """Return the file without its unfinished change, if it has one."""
    try:
        saved = undo_of(path).read_bytes()
    except FileNotFoundError:
        return None
    if len(saved) % (NUMBER.size + PAGE) != NUMBER.size:
        return None  # emptied by a crash of the machine
    overlay = Overlay(descriptor)
    (overlay.size,) = NUMBER.unpack_from(saved)
    for start in range(2 * NUMBER.size, len(saved), NUMBER.size + PAGE):
        (number,) = NUMBER.unpack_from(saved, start - NUMBER.size)
        overlay.pages[number] = bytearray(saved[start : start + PAGE])
    return overlay


def roll_back(path: Path) -> None:
    """Take back an unfinished change, if there is one."""
    with path.open("r+b", buffering=0) as file:
        if (overlay := _as_it_was(path, file.fileno())) is not None:
            overlay.store()
            file.truncate(overlay.size)
    undo_of(path).unlink(missing_ok=True)


@contextmanager
def reading(path: Path) -> Iterator[File]:
    """Open a file as its last finished change left it, without locking or changing it."""
    import h5py

    with (
        path.open("rb", buffering=0) as file,
        h5py.File(_as_it_was(path, file.fileno()) or file, "r") as opened,
    ):
        yield opened


class Transaction:
    """One change to a file: `edit` its tables, fill the reserved arrays, then `finish`."""

    def __init__(self, path: Path, *, new: bool, durable: bool = False) -> None:
        self.path, self.new, self.durable = path, new, durable
        self.size = 0

    @contextmanager
    def edit(self) -> Iterator[File]:
        """Give the file to h5py, then write what it changed."""
        import h5py

        with self.path.open("w+b" if self.new else "r+b", buffering=0) as file:
            overlay = Overlay(file.fileno())
            old_size = overlay.size
            with h5py.File(overlay, "w" if self.new else "r+", libver=VERSION_BOUNDS) as opened:
                yield opened
            if not self.new:
                old = [n for n in overlay.pages if n * PAGE < old_size]
                pages = [NUMBER.pack(n) + overlay.stored_page(n) for n in old]
                replace_file(undo_of(self.path), [NUMBER.pack(old_size), *pages])
                if self.durable:
                    flush_to_disk(undo_of(self.path))
            overlay.store()
            self.size = overlay.size

    def finish(self) -> None:
        """Make the change final."""
        if self.durable:
            flush_to_disk(self.path)
        if not self.new:
            undo_of(self.path).unlink()
            if self.path.stat().st_size > self.size:
                os.truncate(self.path, self.size)

    def abandon(self) -> None:
        """Take the change back. If even that fails, the undo file stays for the next run."""
        with suppress(OSError):
            if self.new:
                self.path.unlink()
            else:
                roll_back(self.path)


def reserve(file: File, name: str, count: int, like: np.ndarray) -> int:
    """Make an array of so many rows without writing it, and return its offset in the file."""
    from h5py import h5d, h5p, h5s, h5t

    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5d.FILL_TIME_NEVER)
    properties.set_obj_track_times(False)
    space = h5s.create_simple((count, *like.shape[1:]))
    dataset = h5d.create(file.id, name.encode(), h5t.py_create(like.dtype), space, dcpl=properties)
    return int(dataset.get_offset())
