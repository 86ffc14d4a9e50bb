"""Read Gmsh's .msh formats 2.2 and 4.1, text and binary.

Gmsh's own reader will not do for files from elsewhere. It ties groups to geometric entities, so
that a file whose edges all name entity 0 has its whole boundary in every group, and it executes
as a script any file that it does not recognise.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh.shapes import ELEMENTS, Block, Drawing, Shape
from hpcsolver.runtime.text import decoded

SAVE_AGAIN = "Save it again from Gmsh, in format 4.1 or 2.2."
VIEWS = {"NodeData", "ElementData", "ElementNodeData"}
SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
NAME = re.compile(r'^\s*(\d)\s+-?(\d+)\s+"?(.*?)"?\s*$', re.MULTILINE)


class Numbers:
    """The numbers of one section, taken from the front. Raises ValueError if they run out."""

    def __init__(self, body: bytes, byte_order: str, size_bytes: int, whole: bool = False):
        self.body, self.byte_order, self.size_bytes, self.at = body, byte_order, size_bytes, 0
        if not byte_order:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # NumPy 1 only warns of a word that is no number
                try:
                    self.values = np.fromstring(body, np.int64 if whole else float, sep=" ")
                except (DeprecationWarning, ValueError):
                    raise ValueError("holds something that is not a number") from None

    def _take(self, count: int, code: str) -> NDArray[np.generic]:
        step = np.dtype(code).itemsize if self.byte_order else 1
        start, self.at = self.at, self.at + count * step
        if count < 0 or self.at > len(self.body if self.byte_order else self.values):
            raise ValueError("is shorter than it says")
        if self.byte_order:
            return np.frombuffer(self.body, self.byte_order + code, count, start)
        return self.values[start : self.at]

    def floats(self, count: int) -> Floats:
        """Take floating-point numbers."""
        return self._take(count, "f8").astype(float)

    def sizes(self, count: int, code: str = "") -> Integers:
        """Take whole numbers of the width that format 4.1 has for counts and node numbers."""
        return _whole(self._take(count, code or f"i{self.size_bytes}"))

    def size(self) -> int:
        """Take one count."""
        return int(self.sizes(1)[0])

    def ints(self, count: int) -> list[int]:
        """Take a few short whole numbers."""
        return [int(value) for value in self.sizes(count, "i4")]

    def finish(self) -> None:
        """Make sure that nothing is left."""
        if self.body[self.at :].strip() if self.byte_order else self.at < len(self.values):
            raise ValueError("is longer than it says")


def read_msh(path: Path) -> Drawing:
    """Return the contents of a .msh file."""
    sections = _sections(path.read_bytes())
    header = re.match(
        rb"\s*([\d.]+)\s+([01])\s+([48])[ \t\r]*\n(.{4})?", sections["MeshFormat"], re.S
    )
    if not header:
        raise InputError(f"the section $MeshFormat is damaged. {SAVE_AGAIN}")
    version, binary, size_bytes = header[1].decode(), header[2] == b"1", int(header[3])
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"the file has format {version}, which is not supported. {SAVE_AGAIN}")
    byte_order = "" if not binary else ">" if header[4] == b"\0\0\0\1" else "<"

    section = "Entities"
    try:
        if version == "4.1":
            groups: dict[tuple[int, int], tuple[int, ...]] = {}
            for section in sorted(sections.keys() & {"Entities", "PartitionedEntities"}):
                numbers = Numbers(sections[section], byte_order, size_bytes)
                groups |= _entities(numbers, partitioned=section != "Entities")
            section = "Nodes"
            tags, points = _nodes_4(Numbers(sections[section], byte_order, size_bytes))
            section = "Elements"
            numbers = Numbers(sections[section], byte_order, size_bytes, whole=True)
            blocks = list(_elements_4(numbers, groups))
        else:
            section = "Nodes"
            tags, points = _nodes_2(sections[section], byte_order)
            section = "Elements"
            blocks = list(_elements_2(sections[section], byte_order))
        blocks = _by_row([block for block in blocks if len(block.nodes)], tags)
    except ValueError as fault:
        raise InputError(
            f"the file is truncated or damaged: its section ${section} {fault}. {SAVE_AGAIN}"
        ) from None
    listed = NAME.findall(decoded(sections.get("PhysicalNames", b"")).lstrip().partition("\n")[2])
    names = {(int(dim), int(number)): name.strip() for dim, number, name in listed}
    if version != "4.1" and names and blocks and not any(block.groups for block in blocks):
        raise InputError(
            "the file names physical groups, but no element is in one: with Mesh.SaveAll = 1 "
            '("Save all elements"), Gmsh drops them from format 2.2. Save it in format 4.1, or '
            "with Mesh.SaveAll = 0 and a physical group for the fluid."
        )
    return Drawing(points, blocks, names, f"Gmsh {version} {'binary' if binary else 'text'}")


def _sections(data: bytes) -> dict[str, bytes]:
    if not re.search(rb"(?m)^[ \t]*\$MeshFormat", data[:100_000]):  # so it is no binary mesh
        data = decoded(data).encode()
    if b"$MeshFormat" not in data[:100_000]:
        raise InputError(
            f"this is {'not a Gmsh mesh: it has no $MeshFormat' if data else 'an empty file'}. "
            "Give a .geo file, a .msh file in Gmsh's format 4.1 or 2.2, or a CAD file that ends in "
            ".step, .iges, .brep or .stl."
        )
    parts: list[dict[str, bytes]] = [{}]
    at = 0
    while start := SECTION.search(data, at):
        name, at = start[1].decode(), data.find(b"$End" + start[1], start.end())
        if at < 0:
            raise InputError(f"the file is truncated inside its section ${name}. {SAVE_AGAIN}")
        if name == "MeshFormat" and name in parts[-1]:  # Gmsh appends a view as a whole file
            parts.append({})
        if name in parts[-1] and name in ("Nodes", "Elements"):
            raise InputError(f"the file has two sections ${name}. {SAVE_AGAIN}")
        parts[-1][name] = data[start.end() : at]
        at += 1
    sections, *others = [part for part in parts if "Nodes" in part] or parts[:1]
    if any(VIEWS.isdisjoint(part) for part in others):
        raise InputError(
            "the file holds several meshes, one after another. Merge them in Gmsh, or save each "
            "in a file of its own."
        )
    if "ParametricNodes" in sections:
        raise InputError("the nodes are parametric. Save the mesh with Mesh.SaveParametric = 0.")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise InputError(
                f"the file has no section ${name}: it is truncated, or was saved before meshing. "
                + SAVE_AGAIN
            )
    return sections


def _whole(values: NDArray[np.generic]) -> Integers:
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    if values.dtype.kind == "f" and np.any(whole != values):
        raise ValueError("has a fraction in place of a whole number")
    return whole


def _element(kind: int) -> tuple[Shape, int]:
    if 20 <= kind <= 140:
        raise InputError(
            f"the file has elements of Gmsh's type {kind}, but only those of first and second "
            "order can be read. Mesh it again with Mesh.ElementOrder = 2."
        )
    if kind not in ELEMENTS:
        raise ValueError(f"has an element of the unknown type {kind}")
    return ELEMENTS[kind]


def _by_row(blocks: list[Block], tags: Integers) -> list[Block]:
    """Replace the file's node numbers, which may have gaps, by rows of its list of nodes."""
    order = np.argsort(tags, kind="stable")
    ascending = tags[order]
    if len(tags) == 0:
        return []
    if len(twice := ascending[1:][np.diff(ascending) == 0]):
        raise ValueError(f"uses node {twice[0]}, which is listed twice")
    gapless = int(ascending[-1]) - int(ascending[0]) == len(tags) - 1
    renumbered = []
    for block in blocks:
        rows = block.nodes - ascending[0] if gapless else np.searchsorted(ascending, block.nodes)
        rows = rows.clip(0, len(tags) - 1)
        if len(missing := block.nodes[ascending[rows] != block.nodes]):
            raise ValueError(f"uses node {missing[0]}, which is not in $Nodes")
        renumbered.append(Block(block.shape, order[rows], block.groups))
    return renumbered


def _entities(numbers: Numbers, partitioned: bool) -> dict[tuple[int, int], tuple[int, ...]]:
    """Return the physical groups of each geometric entity, by its dimension and number."""
    if partitioned:
        numbers.size()
        numbers.ints(2 * numbers.size())
    groups = {}
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (entity,), parent_dim = numbers.ints(1), dim
            if partitioned:
                parent_dim, _parent = numbers.ints(2)
                numbers.ints(numbers.size())
            numbers.floats(6 if dim else 3)
            physical = {abs(number) for number in numbers.ints(numbers.size())}
            groups[dim, entity] = tuple(sorted(physical)) if parent_dim == dim else ()
            if dim:
                numbers.ints(numbers.size())
    return groups


def _nodes_4(numbers: Numbers) -> tuple[Integers, Floats]:
    tags: list[Integers] = [np.empty(0, np.int64)]
    points = [np.empty((0, 3))]
    for _ in range(numbers.sizes(4)[0]):
        dim, _entity, parametric = numbers.ints(3)
        count, width = numbers.size(), 3 + (min(abs(dim), 3) if parametric else 0)
        tags.append(numbers.sizes(count))
        points.append(numbers.floats(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(
    numbers: Numbers, groups: dict[tuple[int, int], tuple[int, ...]]
) -> Iterator[Block]:
    for _ in range(numbers.sizes(4)[0]):
        dim, entity, kind = numbers.ints(3)
        count, (shape, size) = numbers.size(), _element(kind)
        rows = numbers.sizes(count * (size + 1)).reshape(count, size + 1)
        yield Block(shape, rows[:, 1:], groups.get((dim, entity), ()))
    numbers.finish()


def _count(body: bytes) -> tuple[int, bytes]:
    """Split off the count that opens a section of format 2.2, which is text in any file."""
    line, _, rest = body.lstrip().partition(b"\n")
    if not line.strip().isdigit():
        raise ValueError("does not start with a count")
    return int(line), rest


def _nodes_2(body: bytes, byte_order: str) -> tuple[Integers, Floats]:
    count, body = _count(body)
    numbers = Numbers(body, byte_order, 4)
    if byte_order:
        words = numbers.sizes(7 * count).astype(byte_order + "i4").reshape(count, 7)
        tags, points = words[:, 0], words[:, 1:].copy().view(byte_order + "f8")
    else:
        rows = numbers.floats(4 * count).reshape(count, 4)
        tags, points = rows[:, 0], rows[:, 1:]
    numbers.finish()
    return _whole(tags), points.astype(float)


def _elements_2(body: bytes, byte_order: str) -> Iterator[Block]:
    """Read elements in runs of equal layout. One in two groups is listed twice."""
    remaining, body = _count(body)
    numbers = Numbers(body, byte_order, 4, whole=True)
    words = numbers.sizes(len(body) // 4 if byte_order else len(numbers.values))
    runs: dict[int, list[Integers]] = {}
    at = 0
    while remaining > 0:
        if at + 3 > len(words):
            raise ValueError("is shorter than it says")
        first, second, tags = map(int, words[at : at + 3])
        # Text: (number, type, tags) heads each element. Binary: (type, count, tags) heads several.
        kind, count, skip = (first, second, 1) if byte_order else (second, 1, 0)
        size = _element(kind)[1]
        stride = 3 + count * (skip + tags + size)
        if count < 1 or tags < 0 or at + stride > len(words):
            raise ValueError("is shorter than it says")
        repeats = min((len(words) - at) // stride, 4096)
        rows = words[at : at + repeats * stride].reshape(repeats, stride)
        alike = (rows[:, 1 - skip : 3] == rows[0, 1 - skip : 3]).all(axis=1)
        rows = rows if alike.all() else rows[: alike.argmin()]
        elements = rows[:, 3:].reshape(-1, skip + tags + size)
        group = np.abs(elements[:, skip]) if tags else np.zeros(len(elements), np.int64)
        runs.setdefault(kind, []).append(np.column_stack([group, elements[:, -size:]]))
        at, remaining = at + rows.size, remaining - len(elements)
    if remaining or at < len(words):
        raise ValueError("is longer than it says")
    for kind, pieces in runs.items():
        table = np.concatenate(pieces)
        for number in np.unique(table[:, 0]):
            nodes = table[table[:, 0] == number, 1:]
            yield Block(ELEMENTS[kind][0], nodes, (int(number),) if number else ())
