"""One rank's sparse matrices of dense blocks, in single precision, and their ILU. See blocks.c."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Integers
from hpcsolver.linear.frontal import Singles
from hpcsolver.runtime.library import load_file, pointer, pointers

SOURCE = Path(__file__).with_suffix(".c")
COMPLETE = 127  # levels of fill: the most that blocks.c counts

Sparse = Any  # SciPy's, in compressed rows
_library = cache(lambda block: load_file(SOURCE, None, N=block))


def _structure(starts: Integers, columns: Integers, values: Singles) -> Any:
    return pointers(*(pointer(a, np.int32) for a in (starts, columns)), pointer(values, np.float32))


def _blocks(count: int, columns: int, rows: int) -> Singles:
    """Return zero blocks, with room beyond the last for C to read whole vectors."""
    return np.zeros(int(count) * columns * rows + 8, np.float32)[:-8].reshape(count, columns, rows)


class BlockMatrix:
    """Row i has the blocks starts[i] to starts[i + 1] - 1. `values` holds each one transposed."""

    def __init__(self, starts: Integers, columns: Integers, block: int) -> None:
        self.starts, self.columns = starts.astype(np.int32), columns.astype(np.int32)
        self.block, self.rows = block, len(starts) - 1
        self.values = _blocks(len(columns), block, block)
        self.address = _structure(self.starts, self.columns, self.values)

    @classmethod
    def diagonal(cls, count: int, block: int) -> "BlockMatrix":
        """Return a block diagonal matrix of zeros."""
        return cls(np.arange(count + 1), np.arange(count), block)

    def times(self, vector: Singles, rows: int, taken_from: Singles | None = None) -> Singles:
        """Return the first rows of the product with a vector (columns, block), or what is left
        when that is taken from another.
        """
        product = np.empty((rows, self.block), np.float32)
        arrays = (pointer(array, np.float32) for array in (vector, taken_from, product))
        _library(self.block).multiply(rows, self.address, *arrays)
        return product

    def galerkin(
        self, diagonal: "BlockMatrix", weights: Sparse, first: int, pattern: Sparse, out: Singles
    ) -> None:
        """Write the rows of Wᵀ D A D W from `first` on, whose sorted pattern is given."""
        _library(self.block).galerkin(
            self.rows,
            self.address,
            pointer(diagonal.values, np.float32),
            _structure(weights.indptr, weights.indices, weights.data),
            weights.shape[1],
            first,
            pattern.shape[0],
            _structure(pattern.indptr, pattern.indices, out),
        )


def scale_blocks(left: Singles, pattern: Sparse, right: Singles, values: Singles) -> None:
    """Multiply a matrix, in place, by a block diagonal one on each side."""
    matrix = _structure(pattern.indptr, pattern.indices, values)
    sides = pointer(left, np.float32), pointer(right, np.float32)
    _library(values.shape[1]).scale(pattern.shape[0], matrix, *sides)


class IncompleteLU:
    """Block ILU, with so many levels of fill for each row. Columns beyond the rows are left out."""

    def __init__(self, matrix: BlockMatrix, order: Integers, levels: Integers | int = 1) -> None:
        self.matrix, self.order = matrix, order.astype(np.int32)
        rows, block = matrix.rows, matrix.block
        self.place = np.full(matrix.columns.max(initial=0) + 1, rows, np.int32)
        self.place[order] = np.arange(rows)
        self._order = pointer(self.order, np.int32), pointer(self.place, np.int32)
        self._library, room = _library(block), 2 * len(matrix.columns) + 1
        levels = np.broadcast_to(levels, rows)[order].astype(np.int32)
        while True:
            triangles = [(np.empty(rows + 1, np.int32), np.empty(room, np.int32)) for _ in "LU"]
            found = [pointer(array, np.int32) for arrays in triangles for array in arrays]
            given = matrix.address, *self._order, pointer(levels, np.int32)
            if not self._library.ilu_pattern(rows, *given, room, *found):
                break
            room *= 2
        self.triangles = [
            (starts, columns[: starts[-1]].copy(), _blocks(starts[-1], (block + 1) // 2, block))
            for starts, columns in triangles
        ]
        self.pivots = _blocks(rows, block, block)
        lower, upper = (_structure(*triangle) for triangle in self.triangles)
        self._factors = lower, upper, pointer(self.pivots, np.float32)

    def factorise(self, of_own: Singles, of_dropped: Singles) -> None:
        """Factorise the matrix as it now is. The diagonal of each of a block's unknowns is raised
        by a share of itself, and by a share of the fill that is dropped.
        """
        matrix, shares = self.matrix, (pointer(of_own, np.float32), pointer(of_dropped, np.float32))
        self._library.ilu_factorise(
            matrix.rows, matrix.address, *shares, *self._order, *self._factors
        )

    def add_solution(self, right_side: Singles, target: Singles) -> None:
        """Add as many rows of the solution as the target has."""
        work = np.empty_like(right_side)
        given, room, out = (pointer(array, np.float32) for array in (right_side, work, target))
        self._library.ilu_solve(
            self.matrix.rows, self._order[0], *self._factors, given, room, len(target), out
        )
