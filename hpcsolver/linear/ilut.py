"""Saad's ILUT, which PETSc lacks, as a subdomain solver for its additive Schwarz method."""

import ctypes
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from hpcsolver.elements.simplex import Floats
from hpcsolver.runtime.installation import start_petsc
from hpcsolver.runtime.library import load_file, pointer

SOURCE = Path(__file__).with_suffix(".c")
MOST_ENTRIES = 2**31 - 1  # of a subdomain's matrix, which ilut.c counts in 32 bits
ENTRY = np.dtype([("column", np.int32), ("value", np.float32)])
_library = cache(partial(load_file, SOURCE, None))


class Factors:
    """L and U of a sparse matrix, in the order in which it is given."""

    def __init__(self, matrix: Any, fill: int, drop_tolerance: float) -> None:
        self.size = size = matrix.shape[0]
        fill = min(fill, size)
        self.starts = np.empty((2, size + 1), np.int64)
        self.entries = np.empty((2, size * fill), ENTRY)  # pages never written take no memory
        self.pivots = np.empty(size)
        self._arrays = [
            ctypes.c_void_p(array.ctypes.data)
            for array in (self.starts[0], self.entries[0], self.starts[1], self.entries[1])
        ] + [pointer(self.pivots)]
        given = [pointer(matrix.indptr, np.int32), pointer(matrix.indices, np.int32)]
        _library().factorise(
            size, *given, pointer(matrix.data), fill, drop_tolerance, *self._arrays
        )

    def solve(self, right_side: Floats) -> Floats:
        """Return x with L U x = b."""
        solution = np.array(right_side, dtype=float)
        _library().substitute(self.size, *self._arrays, pointer(solution))
        return solution


class Ilut:
    """A PETSc Python preconditioner, with the options pc_ilut_fill and pc_ilut_drop_tolerance."""

    def setUp(self, pc: Any) -> None:
        """Scale the subdomain's matrix, put it in reverse Cuthill-McKee order and factorise it."""
        operator = pc.getOperators()[1]
        block = operator.getBlockSize()
        matrix = sparse.csr_matrix(operator.getValuesCSR()[::-1], shape=operator.getSize())
        if not hasattr(self, "order"):
            sites = reverse_cuthill_mckee(matrix[::block, ::block], symmetric_mode=True)
            self.order = (sites[:, None] * block + np.arange(block)).ravel()
        matrix = matrix[self.order][:, self.order]
        # The floor is for a fluid with no solvent, whose momentum rows have no diagonal.
        self.scale = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-2))
        matrix.data *= self.scale[matrix.indices] * self.scale.repeat(np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        options = start_petsc().Options(pc.getOptionsPrefix())
        self.factors = Factors(
            matrix, options.getInt("pc_ilut_fill"), options.getReal("pc_ilut_drop_tolerance")
        )

    def apply(self, _pc: Any, right_side: Any, solution: Any) -> None:
        """Solve with the factors."""
        scaled = right_side.array_r[self.order] * self.scale
        solution.array_w[self.order] = self.factors.solve(scaled) * self.scale
