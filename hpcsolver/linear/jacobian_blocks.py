"""Reads a PETSc block matrix in place, through its C interface: petsc4py would copy it twice."""

import ctypes
from ctypes import byref, c_int, c_void_p
from typing import Any

import numpy as np
from scipy import sparse

from hpcsolver.linear.blocks import BlockMatrix, Sparse
from hpcsolver.runtime.installation import start_petsc


class JacobianBlocks:
    """A rank's rows of an assembled matrix. `pattern` has a column for each site of any rank."""

    def __init__(self, matrix: Any) -> None:
        self.petsc, self.matrix, self.block = start_petsc(), matrix, matrix.getBlockSize()
        self._library = ctypes.CDLL(self.petsc.__file__)
        self._integer = np.ctypeslib.as_ctypes_type(self.petsc.IntType)
        rows_and_columns = [c_void_p, self._integer, c_int, c_int, *[c_void_p] * 4]
        for name, types in {
            "MatSeqBAIJGetArray": [c_void_p] * 2,
            "MatSeqBAIJRestoreArray": [c_void_p] * 2,
            "MatMPIBAIJGetSeqBAIJ": [c_void_p] * 4,
            "MatGetRowIJ": rows_and_columns,
            "MatRestoreRowIJ": rows_and_columns,
        }.items():
            getattr(self._library, name).argtypes = types
        own, other, numbers = self._parts()
        first, last = np.array(matrix.getOwnershipRange()) // self.block
        pieces = [self._entries(own)]
        pieces[0][1] += first
        if other:
            rows, columns = self._entries(other)
            pieces.append([rows, self._array(numbers, columns.max(initial=-1) + 1)[columns]])
        rows, columns = map(np.concatenate, zip(*pieces, strict=True))
        shape = last - first, matrix.getSize()[1] // self.block
        self.pattern: Sparse = sparse.csr_matrix((np.arange(len(rows)), (rows, columns)), shape)
        places = np.empty(len(rows), np.int32)
        places[self.pattern.data] = np.arange(len(rows))
        self._places = np.split(places, [len(pieces[0][0])])

    def copy_to(self, target: BlockMatrix) -> None:
        """Write the present values into a matrix whose first rows have the pattern."""
        for part, places in zip(self._parts()[:2], self._places, strict=True):
            if len(places):
                values = ctypes.POINTER(ctypes.c_double)()
                self._call("MatSeqBAIJGetArray", part, byref(values))
                target.put(places, self._array(values, len(places) * self.block**2))
                self._call("MatSeqBAIJRestoreArray", part, byref(values))

    def _parts(self) -> tuple[c_void_p, c_void_p, Any]:
        """Return the matrices of the rank's own columns and of the others, and their numbers."""
        own, other = c_void_p(self.matrix.handle), c_void_p()
        numbers = ctypes.POINTER(self._integer)()
        if self.matrix.getComm().getSize() > 1:
            whole = c_void_p(self.matrix.handle)
            self._call("MatMPIBAIJGetSeqBAIJ", whole, byref(own), byref(other), byref(numbers))
        return own, other, numbers

    def _entries(self, part: c_void_p) -> list[Any]:
        """Return the row and the column of each block."""
        count, done = self._integer(), c_int()
        starts, columns = (ctypes.POINTER(self._integer)() for _ in range(2))
        arguments = part, 0, 0, 1, *map(byref, (count, starts, columns, done))
        self._call("MatGetRowIJ", *arguments)
        lengths = np.diff(self._array(starts, count.value + 1))
        rows = np.arange(count.value, dtype=np.int32).repeat(lengths)
        entries = [rows, self._array(columns, len(rows)).astype(np.int32)]
        self._call("MatRestoreRowIJ", *arguments)
        return entries

    def _array(self, address: Any, count: int) -> Any:
        return np.ctypeslib.as_array(address, (count,)) if count else np.zeros(0, np.int32)

    def _call(self, function: str, *arguments: Any) -> None:
        if code := getattr(self._library, function)(*arguments):
            raise self.petsc.Error(code)
