"""Find the separate regions of a mesh, between which no fluid can pass."""

from collections.abc import Mapping

import numpy as np

from hpcsolver.elements.simplex import Integers
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.part import Region


def connected(count: int, one: Integers, other: Integers) -> Integers:
    """Return the connected piece of each of `count` items, given links from `one` to `other`.

    Pieces are numbered in the order of their first items. SciPy's csgraph would do the same, but
    importing it takes longer than this does on most meshes, and every run comes here.
    """
    first = np.arange(count)
    while len(one):
        np.minimum.at(first, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(earlier := first[first], first):
            first = earlier
        one, other = first[one], first[other]
        apart = one != other
        one, other = one[apart], other[apart]
    return np.asarray(np.cumsum(first == np.arange(count))[first] - 1)


def find_regions(
    mesh: Mesh, sites: Integers, facets: Mapping[str, Integers], materials: Integers, fluids: int
) -> tuple[Integers, list[Region]]:
    """Return the region of each cell, and the regions. `sites` has the global sites of each cell.

    Periodic boundaries share their sites, and so join regions. The mesh must have been slit.
    """
    corners = sites[:, : mesh.dim + 1]
    first_cells, of_cell = _pieces(corners, materials)
    firsts, joined = (
        _pieces(corners, 1 * (materials >= fluids)) if materials.any() else (first_cells, of_cell)
    )
    places = mesh.points[mesh.cells[first_cells, : mesh.dim + 1]].mean(axis=1)
    touched = {name: set(of_cell[rows[:, 0]].tolist()) for name, rows in facets.items()}
    regions = [
        Region(
            place,
            tuple(name for name in facets if number in touched[name]),
            int(materials[cell]),
            int(of_cell[firsts[joined[cell]]]) if materials[cell] < fluids else None,
        )
        for number, (place, cell) in enumerate(zip(places, first_cells, strict=True))
    ]
    return of_cell.astype(np.int32), regions


def _pieces(corners: Integers, labels: Integers) -> tuple[Integers, Integers]:
    """Return the first cell of each connected piece that has one label, and each cell's piece."""
    items = corners.astype(np.int64) * (int(labels.max()) + 1) + labels[:, None]
    pieces = connected(
        items.max() + 1, items[:, 0].repeat(items.shape[1] - 1), items[:, 1:].ravel()
    )
    return np.unique(pieces[items[:, 0]], return_index=True, return_inverse=True)[1:]
