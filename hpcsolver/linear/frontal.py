"""One rank's LU of a sum of element matrices, in single precision. See frontal.c."""

import weakref
from collections.abc import Sequence
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats, Integers, Simplex
from hpcsolver.linear.matrix import neighbours
from hpcsolver.runtime import blas
from hpcsolver.runtime.library import load_file, pointer

SOURCE = Path(__file__).with_suffix(".c")

Singles = NDArray[np.float32]
_library = cache(partial(load_file, SOURCE, None))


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


def dissection_by_vertices(element: Simplex, cells: Integers, wanted: Integers) -> Integers:
    """Return some sites in an order with as little fill, in a tenth of the time.

    Only the vertices are dissected. A site on an edge or a face comes just before the first of its
    vertices, and one inside a cell before all others.
    """
    count, corners = cells.max(initial=-1) + 1, cells[:, : element.dim + 1]
    vertices = dissection(corners, np.intersect1d(corners, wanted), count)
    turn = np.full(count, len(vertices))
    turn[vertices] = np.arange(len(vertices))
    keys = np.zeros((3, count), int)
    weights = np.column_stack([1 - element.nodes.sum(axis=1), element.nodes])
    for sites, around in zip(cells.T, weights > 1e-9, strict=True):
        turns = turn[corners[:, around]]
        keys[0, sites], keys[1, sites] = turns.max(axis=1), -around.sum()
        keys[2, sites] = -1 if around.all() else turns.min(axis=1)
    return wanted[np.lexsort(keys[:, wanted])]


class Frontal:
    """Eliminates some sites, in about the order given, and leaves the Schur complement on others.

    `cliques` are arrays (elements, sites of an element) that cover every term to come. `counts`
    holds the entries of the factors, those of the workspace, and the operations to factorise.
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
        self._tree = library.plan(count, self.eliminated, block, *rows, *tree[:2])
        weakref.finalize(self, library.discard, self._tree)
        measures = (library.entries, library.workspace, library.operations)
        self.counts = np.array([measure(self._tree) for measure in measures], float)

    @cached_property
    def factors(self) -> Singles:
        """The storage, made when it is first needed."""
        _library().use_blas(blas.addresses("sgemm", "sgemv", "sgetrf", "sgetri"))
        return np.empty(_library().entries(self._tree), np.float32)

    def clear(self) -> None:
        """Start a new matrix."""
        self.factors.fill(0)

    def add(self, sites: Integers, matrices: Floats) -> None:
        """Add a batch of element matrices."""
        places = self.place[sites]
        self._call("add", *sites.shape, pointer(places, np.int32), pointer(matrices))

    def factorise(self) -> Floats:
        """Return the Schur complement on the kept sites; NaN if the rest is singular."""
        work = np.empty(_library().workspace(self._tree), np.float32)
        if self._call("factorise", pointer(work, np.float32)):
            self.factors.fill(np.nan)
        size = (len(self.order) - self.eliminated) * self.block
        schur = self.factors[len(self.factors) - size**2 :].reshape(size, size)
        return np.array(schur.T, dtype=float, order="C")

    def forward(self, right_side: Singles, transposed: bool = False) -> Singles:
        """Return what the elimination leaves, on the kept sites, of a right side (sites, block)."""
        self._work = right_side.take(self.order, axis=0)
        self._which = "_transposed" * transposed
        self._call(f"forward{self._which}", pointer(self._work, np.float32))
        return self._work[self.eliminated :]

    def backward(self, kept: Singles) -> Singles:
        """Return the solution on all sites, given that on the kept ones."""
        self._work[self.eliminated :] = kept
        self._call(f"backward{self._which}", pointer(self._work, np.float32))
        return self._work.take(self.place, axis=0)

    def _call(self, function: str, *arguments: object) -> int | None:
        factors = pointer(self.factors, np.float32)
        return getattr(_library(), function)(self._tree, factors, *arguments)


def _pattern(cliques: Sequence[Integers], count: int) -> tuple[Integers, Integers]:
    """Join each element's sites to its first, which gives the same factors as joining them all."""
    filled = [clique for clique in cliques if clique.size]
    pairs = [(c.astype(np.int64) * count + c.min(axis=1, keepdims=True)).ravel() for c in filled]
    rows, lower = np.divmod(np.sort(np.concatenate([np.zeros(0, np.int64), *pairs])), max(count, 1))
    return np.searchsorted(rows, np.arange(count + 1)).astype(np.int32), lower.astype(np.int32)
