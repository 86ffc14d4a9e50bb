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
    mesh: Mesh, sites: Integers, facets: Mapping[str, Integers]
) -> tuple[Integers, list[Region]]:
    """Return the region of each cell, and the regions. `sites` has the global sites of each cell.

    Periodic boundaries share their sites, and so join regions. The mesh must have been slit.
    """
    corners = sites[:, : mesh.dim + 1]
    pieces = connected(sites.max() + 1, corners[:, 0].repeat(mesh.dim), corners[:, 1:].ravel())
    _, first_cells, of_cell = np.unique(
        pieces[corners[:, 0]], return_index=True, return_inverse=True
    )
    places = mesh.points[mesh.cells[first_cells, : mesh.dim + 1]].mean(axis=1)
    touched = {name: set(of_cell[rows[:, 0]].tolist()) for name, rows in facets.items()}
    regions = [
        Region(place, tuple(name for name in facets if number in touched[name]))
        for number, place in enumerate(places)
    ]
    return of_cell.astype(np.int32), regions
