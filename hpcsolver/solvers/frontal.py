"""One rank's LU of a sum of element matrices, in single precision. See frontal.c."""

import ctypes
import weakref
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcsolver.discretisation.assembly import neighbours
from hpcsolver.mesh.simplex import Floats, Integers
from hpcsolver.native import blas
from hpcsolver.native.library import load_file, pointer

SOURCE = Path(__file__).with_suffix(".c")

Singles = NDArray[np.float32]
Terms = Iterable[tuple[Integers, Floats]]  # batches of element matrices, with their sites


@cache
def _library() -> ctypes.CDLL:
    library = load_file(SOURCE, None)
    library.plan.restype = ctypes.c_void_p
    library.entries.restype = library.workspace.restype = ctypes.c_int64
    library.operations.restype = ctypes.c_double
    return library


def dissection(cells: Integers, sites: Integers, count: int) -> Integers:
    """Return some of a mesh's `count` sites in METIS's nested-dissection order."""
    import pymetis

    label = np.full(count, -1)
    label[sites] = np.arange(len(sites))
    rows, columns = (label[side] for side in neighbours(cells, count))
    edges = (rows != columns) & (rows >= 0) & (columns >= 0)
    if not edges.any():
        return sites
    starts = np.searchsorted(rows[edges], np.arange(len(sites) + 1))
    return sites[
        np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(starts, columns[edges]))[0])
    ]


class Frontal:
    """Eliminates some sites, in about the order given, and leaves the Schur complement on others.

    `cliques` are arrays (elements, sites of an element) that cover every term to come.
    """

    def __init__(
        self, cliques: Sequence[Integers], eliminate: Integers, keep: Integers, block: int
    ) -> None:
        library, self.block, self.eliminated = _library(), block, len(eliminate)
        self.order = np.concatenate([eliminate, keep])
        count = len(self.order)
        parent, below, postorder = np.empty((3, count), np.int32)
        tree = [pointer(array, np.int32) for array in (parent, below, postorder)]
        for _ in range(2):  # the second pass sees the sites in postorder
            self.place = np.argsort(self.order).astype(np.int32)
            pattern = _pattern([self.place[clique] for clique in cliques], count)
            rows = [pointer(array, np.int32) for array in pattern]
            library.analyse(count, self.eliminated, *rows, *tree)
            self.order = self.order[postorder]
        self.order = np.argsort(self.place)
        routines = blas.addresses("sgemm", "sgemv", "sgetrf", "sgetri")
        self._tree = ctypes.c_void_p(
            library.plan(count, self.eliminated, block, *rows, *tree[:2], routines)
        )
        weakref.finalize(self, library.discard, self._tree)
        self.operations: float = library.operations(self._tree)
        self.factors = np.empty(library.entries(self._tree), np.float32)

    def factorise(self, terms: Terms) -> Floats:
        """Return the Schur complement on the kept sites; NaN if the rest is singular."""
        library, factors = _library(), pointer(self.factors, np.float32)
        self.factors.fill(0)
        for sites, matrices in terms:
            places = self.place[sites]
            library.add(
                self._tree, factors, *sites.shape, pointer(places, np.int32), pointer(matrices)
            )
        work = np.empty(library.workspace(self._tree), np.float32)
        if library.factorise(self._tree, factors, pointer(work, np.float32)):
            self.factors.fill(np.nan)
        size = (len(self.order) - self.eliminated) * self.block
        schur = self.factors[len(self.factors) - size**2 :].reshape(size, size)
        return np.array(schur.T, dtype=float, order="C")

    def forward(self, right_side: Singles) -> Singles:
        """Return what the elimination leaves, on the kept sites, of a right side (sites, block)."""
        self._work = right_side[self.order]
        _library().forward(
            self._tree, *(pointer(a, np.float32) for a in (self.factors, self._work))
        )
        return self._work[self.eliminated :]

    def backward(self, kept: Singles) -> Singles:
        """Return the solution on all sites, given that on the kept ones."""
        self._work[self.eliminated :] = kept
        _library().backward(
            self._tree, *(pointer(a, np.float32) for a in (self.factors, self._work))
        )
        return self._work[self.place]


def _pattern(cliques: Sequence[Integers], count: int) -> tuple[Integers, Integers]:
    """Join each element's sites to its first, which gives the same factors as joining them all."""
    filled = [clique for clique in cliques if clique.size]
    pairs = [(c.astype(np.int64) * count + c.min(axis=1, keepdims=True)).ravel() for c in filled]
    rows, lower = np.divmod(np.sort(np.concatenate([np.zeros(0, np.int64), *pairs])), max(count, 1))
    return np.searchsorted(rows, np.arange(count + 1)).astype(np.int32), lower.astype(np.int32)
