"""One rank's sparse matrices of dense blocks, in single precision, and their ILU. See blocks.c."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.linear.frontal import Singles
from hpcsolver.runtime.library import load_file, pointer

SOURCE = Path(__file__).with_suffix(".c")

Sparse = Any  # SciPy's, in compressed rows


@cache
def _library(block: int) -> ctypes.CDLL:
    return load_file(SOURCE, None, N=block)


def _structure(starts: Integers, columns: Integers, values: Singles) -> Any:
    addresses = pointer(starts, np.int32), pointer(columns, np.int32), pointer(values, np.float32)
    return (ctypes.c_void_p * 3)(*addresses)


def _blocks(count: int, block: int) -> Singles:
    """Return zero blocks, with room beyond the last for C to read whole vectors."""
    return np.zeros(count * block**2 + 8, np.float32)[:-8].reshape(count, block, block)


class BlockMatrix:
    """Row i has the blocks starts[i] to starts[i + 1] - 1. `values` holds each one transposed."""

    def __init__(self, starts: Integers, columns: Integers, block: int) -> None:
        self.starts, self.columns = starts.astype(np.int32), columns.astype(np.int32)
        self.block, self.rows, self.values = block, len(starts) - 1, _blocks(len(columns), block)
        self.address = _structure(self.starts, self.columns, self.values)

    @classmethod
    def diagonal(cls, count: int, block: int) -> "BlockMatrix":
        """Return a block diagonal matrix of zeros."""
        return cls(np.arange(count + 1), np.arange(count), block)

    def put(self, places: Integers, values: Floats) -> None:
        """Set some blocks from transposed ones in double precision."""
        given = pointer(values), pointer(places, np.int32)
        _library(self.block).round_blocks(len(places), *given, pointer(self.values, np.float32))

    def times(self, vector: Singles, rows: int) -> Singles:
        """Return the first rows of the product with a vector (columns, block)."""
        product = np.empty((rows, self.block), np.float32)
        arrays = pointer(vector, np.float32), pointer(product, np.float32)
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
    """Block ILU with some levels of fill. Columns beyond the matrix's rows are left out."""

    def __init__(self, matrix: BlockMatrix, pattern: Sparse, order: Integers, levels: int) -> None:
        self.matrix, self.order, rows = matrix, order.astype(np.int32), matrix.rows
        self.place = np.full(pattern.shape[1], rows, np.int32)
        self.place[order] = np.arange(rows)
        permuted = pattern[order][:, order].sorted_indices()
        given = pointer(permuted.indptr, np.int32), pointer(permuted.indices, np.int32)
        self._library, room = _library(matrix.block), 2 * permuted.nnz + 1
        while True:
            triangles = [(np.empty(rows + 1, np.int32), np.empty(room, np.int32)) for _ in "LU"]
            found = [pointer(array, np.int32) for arrays in triangles for array in arrays]
            if not self._library.ilu_pattern(rows, *given, levels, room, *found):
                break
            room *= 2
        self.lower, self.upper = (
            BlockMatrix(starts, columns[: starts[-1]], matrix.block)
            for starts, columns in triangles
        )
        self.pivots = _blocks(rows, matrix.block)
        self._factors = self.lower.address, self.upper.address, pointer(self.pivots, np.float32)

    def factorise(self, shift: Singles) -> None:
        """Factorise the matrix as it now is, with (rows, block) added to its diagonal."""
        given = self.matrix.address, pointer(shift, np.float32)
        order = pointer(self.order, np.int32), pointer(self.place, np.int32)
        self._library.ilu_factorise(self.matrix.rows, *given, *order, *self._factors)

    def solve(self, right_side: Singles, rows: int) -> Singles:
        """Return the first rows of the solution."""
        work = right_side.take(self.order, axis=0)
        self._library.ilu_solve(self.matrix.rows, *self._factors, pointer(work, np.float32))
        return work.take(self.place[:rows], axis=0)
