"""The mesh of a stored frame, with its nodes where they then were."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.mesh.locate import Locator
from hpcsolver.monitors.recovery import Recovery
from hpcsolver.storage.files import mesh_group

if TYPE_CHECKING:
    import h5py

Reader = Callable[[Callable[["h5py.File"], Any]], Any]  # applies a function to fields.h5


class FrameMesh:
    """Arrays are read when they are asked for."""

    def __init__(self, read: Reader, number: int, moved: int | None, walls: Collection[str]):
        """`moved` is the frame that has the positions, if they are not the mesh's own."""
        self._read, self.number, self.moved, self._walls = read, number, moved, walls
        self._group = mesh_group(number)
        read(self._read_attributes)

    @cached_property
    def points(self) -> Floats:
        """The coordinates of the nodes."""
        return self._array(
            f"{self._group if self.moved is None else f'frames/{self.moved}'}/points"
        )

    @cached_property
    def cells(self) -> Integers:
        """The nodes of each cell."""
        return self._array(f"{self._group}/cells")

    @cached_property
    def locator(self) -> Locator:
        """Finds points in the cells."""
        return Locator(self.points[self.cells])

    @cached_property
    def recovery(self) -> Recovery:
        """Gives the derived fields."""
        walls = [self.sides(name) for name in self.boundaries if name in self._walls]
        facets = np.vstack([np.zeros((0, 2), int), *walls])
        return Recovery(self.element, self.cells, self.points, facets, self.axisymmetric)

    def facets(self, boundary: str) -> Integers:
        """Return the nodes of each facet of a boundary."""
        cell, facet = self.sides(boundary).T
        return np.asarray(self.cells[cell[:, None], self.element.facet_nodes[facet]])

    def sides(self, boundary: str) -> Integers:
        """Return each facet of a boundary as its cell and the opposite vertex."""
        return self._array(f"{self._group}/boundaries/{self.boundaries.index(boundary)}")

    def _array(self, path: str) -> np.ndarray[Any, Any]:
        return np.asarray(self._read(lambda file: file[path][()]))

    def _read_attributes(self, file: h5py.File) -> None:
        mesh = file[self._group]
        self.hash = str(mesh.attrs.get("hash", file.attrs["mesh_hash"]))
        self.element = simplex(int(mesh["points"].shape[1]), int(mesh.attrs["order"]))
        self.axisymmetric = bool(mesh.attrs["axisymmetric"])
        stored = mesh["boundaries"]
        self.boundaries = [str(stored[str(i)].attrs["name"]) for i in range(len(stored))]
