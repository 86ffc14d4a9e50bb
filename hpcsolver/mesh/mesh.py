"""A whole mesh of quadratic triangles or tetrahedra, oriented and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import EDGES, FACETS, Floats, Integers, simplex
from hpcsolver.errors import InputError, suggestion
from hpcsolver.mesh.measure import in_batches, place, quality

FLAT = 1e-11  # a quality that rounding errors alone can give a cell of no volume


@dataclass(frozen=True)
class Zones:
    """Which cells lie in the physical groups that a job names as regions."""

    names: tuple[str, ...] = ()
    # Of each cell, if there are names. Bit k is set if it lies in the group of name k.
    marks: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    unclaimed: tuple[str, ...] = ()  # the groups of cells for which the job has no material

    def of(self, cells: Integers) -> "Zones":
        """Return those of some of the cells, or of children, given their parents."""
        return replace(self, marks=self.marks[cells]) if self.names else self

    def holding(self, name: str) -> NDArray[np.bool_]:
        """Tell which cells lie in a group."""
        return np.asarray(self.marks >> self.names.index(name) & 1, bool)


@dataclass(frozen=True)
class Mesh:
    """Every node belongs to a cell, and every cell is positively oriented."""

    points: Floats  # (nodes, dim): first the cells' corners, then a node on each edge
    cells: Integers  # (cells, simplex(dim, 2).size)
    neighbours: Integers  # (cells, dim + 1): the cell across each facet, or -1 on the boundary
    groups: dict[int, Integers]  # by number, (facets, 2): a cell and which of its facets
    names: dict[int, str]  # of the same groups; empty if a group has a number only
    # Both sides of the walls of no thickness along which it has been slit, as (facets, 2).
    thin_walls: Integers = field(default_factory=lambda: np.zeros((0, 2), np.int32))
    plane: str = "xy"  # the drawing's coordinates that have become x and y
    zones: Zones = field(default_factory=Zones)

    @property
    def dim(self) -> int:
        """2 or 3."""
        return int(self.points.shape[1])

    def facet_nodes(self, facets: Integers) -> Integers:
        """Return the nodes of (cell, facet) pairs, corners first."""
        return self.cells[facets[:, :1], simplex(self.dim, 2).facet_nodes[facets[:, 1]]]

    def is_interior(self, facets: Integers) -> NDArray[np.bool_]:
        """Tell which (cell, facet) pairs have a cell on their other side too."""
        return self.neighbours[facets[:, 0], facets[:, 1]] >= 0

    def opposite(self, facets: Integers) -> Integers:
        """Return interior facets as the cells on their other side have them."""
        across = self.neighbours[tuple(facets.T)]
        sides = (self.neighbours[across] == facets[:, :1]).argmax(axis=1)
        return np.column_stack([across, sides]).astype(np.int32)

    def between(self, labels: Integers | None = None) -> NDArray[np.bool_]:
        """Tell which facets of each cell face a cell with another label, or in another zone."""
        labels = self.zones.marks if labels is None else labels
        if not len(labels):
            return np.zeros(self.neighbours.shape, bool)
        return np.asarray((self.neighbours >= 0) & (labels[self.neighbours] != labels[:, None]))


def find_groups(word: str, names: Mapping[int, str], kind: str) -> list[int]:
    """Return the numbers of the groups that a user means by a name in any case, or a number."""
    word = word.strip()
    exact = [number for number, name in names.items() if name and name == word]
    alike = [
        number for number, name in names.items() if name and name.casefold() == word.casefold()
    ]
    if not exact and len({names[number] for number in alike}) > 1:
        spellings = " and ".join(f"'{names[number]}'" for number in alike)
        raise InputError(f"'{word}' could mean both {spellings}. Spell it as one of them.")
    numbered = [number for number in names if word.isdecimal() and number == int(word)]
    if found := exact or alike or numbered:
        return found
    labels = [*dict.fromkeys(name or str(number) for number, name in names.items())]
    cure = suggestion(word, labels) or "It has no physical groups of that kind: add them in Gmsh."
    if cure.startswith("Did"):
        cure += f" It has: {', '.join(labels)}."
    raise InputError(f"the mesh has no {kind} '{word}'. {cure}")


def label_rows(rows: Integers) -> Integers:
    """Return a number for each row of node numbers: the same for rows with the same nodes."""
    columns = np.sort(rows, axis=1).T
    base = int(rows.max(initial=0)) + 1
    labels = columns[0].astype(np.int64)
    for column in columns[1:]:
        if (int(labels.max(initial=0)) + 1) * base >= 2**63:
            labels = np.unique(labels, return_inverse=True)[1]
        labels = labels * base + column
    return labels


def weld(points: Floats, nodes: Integers) -> tuple[Floats, Integers]:
    """Return the distinct places of some nodes, and in the nodes' shape which place each has."""
    places, which = np.unique(points[nodes.ravel()], axis=0, return_inverse=True)
    return places, which.reshape(nodes.shape)


def connect(
    points: Floats,
    corners: Integers,
    midpoints: Floats,
    tagged: Mapping[int, Integers],
    names: Mapping[int, str],
) -> Mesh:
    """Return the mesh of cells given by their corners and a point halfway along each edge.

    `tagged` has the corners of each group's facets. Those that no cell has are left out.
    """
    dim = points.shape[1]
    used = np.zeros(len(points), bool)
    used[corners] = True
    renumbered = np.cumsum(used) - 1
    corners = renumbered[corners]
    tagged = {number: renumbered[rows[used[rows].all(axis=1)]] for number, rows in tagged.items()}

    labels = label_rows(corners[:, EDGES[dim]].reshape(-1, 2))
    _, first, edges = np.unique(labels, return_index=True, return_inverse=True)
    cells = np.hstack([corners, used.sum() + edges.reshape(len(corners), -1)]).astype(np.int32)
    points = np.vstack([points[used], midpoints.reshape(-1, dim).take(first, axis=0)])
    del labels, first, edges, corners

    _orient(points, cells)
    neighbours, groups = match_facets(points, cells, tagged)
    return Mesh(points, cells, neighbours, groups, {n: names.get(n, "") for n in groups})


def describe_cell(points: Floats, cell: Integers) -> str:
    """Return a cell's place for a message."""
    corners = points[cell[: points.shape[1] + 1]]
    return f"near {place(corners.mean(axis=0))}, with corners {', '.join(map(place, corners))}"


def _orient(points: Floats, cells: Integers) -> None:
    """Mirror the numbering of the cells that turn the wrong way; refuse flat and tangled ones."""
    dim = points.shape[1]
    mirror = [0, 2, 1, 5, 4, 3] if dim == 2 else [0, 2, 1, 3, 6, 5, 4, 7, 9, 8]
    measured = []
    for batch in in_batches(points, cells):
        volumes = np.linalg.det(batch[:, 1 : dim + 1] - batch[:, :1])
        batch[volumes < 0] = batch[volumes < 0][:, mirror]
        measured.append([volumes, quality(batch)])
    signs, qualities = np.hstack(measured)
    cells[signs < 0] = cells[signs < 0][:, mirror]
    bad = np.flatnonzero(~(qualities > FLAT))
    if len(bad) == 0:
        return
    where = describe_cell(points, cells[bad[0]])
    others = f" So are {len(bad) - 1} more." if len(bad) > 1 else ""
    geometry = points[cells[bad[0]]]
    if abs(signs[bad[0]]) <= 100 * FLAT * np.ptp(geometry, axis=0).max() ** dim:
        raise InputError(
            f"the cell {where}, is flat: it has no {'area' if dim == 2 else 'volume'}.{others} "
            "Mesh that place again, and merge points that coincide (Coherence in Gmsh)."
        )
    raise InputError(
        f"the curved cell {where}, is inverted: an edge bends through it.{others} Use shorter "
        "cells along the curved boundary, or set Mesh.HighOrderOptimize = 2 in Gmsh."
    )


def sense(facets: Integers) -> NDArray[np.bool_]:
    """Tell the two ways of going round each facet apart, by the parity of its corners' order."""
    pairs = combinations(facets.T, 2)
    return np.asarray(np.logical_xor.reduce([a < b for a, b in pairs]))


def match_facets(
    points: Floats, cells: Integers, tagged: Mapping[int, Integers]
) -> tuple[Integers, dict[int, Integers]]:
    """Find the cell across each facet, and the cell that has each tagged facet."""
    dim = points.shape[1]
    facets = cells[:, FACETS[dim]].reshape(-1, dim)
    labels = label_rows(np.vstack([facets, *(rows.astype(np.int32) for rows in tagged.values())]))
    order = np.argsort(labels[: len(facets)], kind="stable")
    ascending = labels[order]
    shared = np.flatnonzero(ascending[1:] == ascending[:-1])
    one, other = order[shared], order[shared + 1]

    # Two cells on opposite sides of a facet go round it in opposite senses. A cell that has been
    # folded over its neighbours looks sound by itself, and shows only here.
    senses = sense(facets)
    overlap = senses[one] == senses[other]
    overlap[1:] |= np.diff(shared) == 1
    if overlap.any():
        suspects = np.concatenate([one[overlap], other[overlap]]) // (dim + 1)
        worst = np.bincount(suspects).argmax()
        raise InputError(
            f"the cell {describe_cell(points, cells[worst])}, is inverted: it overlaps its "
            "neighbours. Mesh that place again, and see that no two regions cover each other."
        )
    neighbours = np.full(len(facets), -1, np.int32)
    neighbours[one], neighbours[other] = other // (dim + 1), one // (dim + 1)

    groups: dict[int, Integers] = {}
    start = len(facets)
    for number, rows in tagged.items():
        wanted, once = np.unique(labels[start : start + len(rows)], return_index=True)
        left = np.asarray(ascending.searchsorted(wanted, "left"))
        right = np.asarray(ascending.searchsorted(wanted, "right"))
        there = left < right
        one, other = order[left[there]], order[right[there] - 1]
        # Inside the mesh, take the cell that makes the normal follow the way the facet was drawn.
        members = np.sort(np.where(senses[one] == sense(rows[once[there]]), one, other))
        groups[number] = np.column_stack(np.divmod(members, dim + 1)).astype(np.int32)
        start += len(rows)
    return neighbours.reshape(-1, dim + 1), groups
