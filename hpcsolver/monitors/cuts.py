"""Cuts cells, or facets, into pieces along the surfaces at which an expression jumps.

A rule with fixed points sees the edge of `u_x > 1` only when it passes one of them. Its integral is
then wrong by a share of each cut cell, and has the derivative 0. The corners of these pieces lie on
that edge and move with it, so an integral over them is accurate, and so is its derivative.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, Integers, Simplex, simplex
from hpcsolver.tape import plain

HALVINGS = {1: 3, 2: 6, 3: 6}  # by dimension: into parts, at whose corners a jump is sought
FURTHER = {1: 0, 2: 4, 3: 3}  # halvings of the parts that it crosses, so that it is as good as flat
BISECTIONS = 48  # that place a corner, to rounding
BATCH = 100  # cells that are cut at a time
INSIDE = 1e-9  # of the way to a piece's centre: where a corner has the value of its own side
STEP = 1e-6  # of a variable, by which an edge is moved for a derivative
DENSITY = "size per reference volume"  # a variable that no expression can name

Formula = Callable[[Mapping[str, Floats]], Floats]  # of some variables at any points


def element_for(dim: int, order: int) -> Simplex:
    """Return one whose nodes hold the fields exactly, and the shape of a curved cell closely."""
    return simplex(dim, max(order, 3 if dim == 3 else 4))


@dataclass(frozen=True)
class Pieces:
    """Simplices within some cells, and variables at the nodes of all cells: (cells, nodes)."""

    element: Simplex
    variables: Mapping[str, Floats]
    cells: Integers  # of each piece
    corners: Floats  # in its cell's reference coordinates: (pieces, dim + 1, dim)

    def samples(self, formula: Formula) -> tuple[Floats, Floats]:
        """Return the places of a rule in each piece, and their shares of a formula's integral."""
        points, weights = quadrature(self.element.dim, 5)
        places = self.corners[:, :1] + points @ (self.corners[:, 1:] - self.corners[:, :1])
        found = self.at(places, self.variables)
        return places, formula(found) * found[DENSITY] * weights * _sizes(self.corners)[:, None]

    def at_corners(self, formula: Formula) -> tuple[Floats, Floats]:
        """Return the corners, and the values that a formula tends to there from inside."""
        places = self.corners + INSIDE * (self.corners.mean(axis=1, keepdims=True) - self.corners)
        return places, formula(self.at(places, self.variables))

    def at(self, places: Floats, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return some variables at some places in each piece: (pieces, places)."""
        shapes = self.element.values(places.reshape(-1, self.element.dim))
        shapes = shapes.reshape(*places.shape[:2], self.element.size)
        return {n: np.einsum("pqn,pn->pq", shapes, v[self.cells]) for n, v in variables.items()}

    def some(self, which: Integers, corners: Floats | None = None) -> "Pieces":
        """Return some of them, perhaps with other corners."""
        corners = self.corners[which] if corners is None else corners
        return Pieces(self.element, self.variables, self.cells[which], corners)


@dataclass(frozen=True)
class Jumps:
    """A formula, and its *switches*: those with whole values, of which one changes at each jump.

    The bisection that places an edge has no derivative. So for a traced variable, the cells are cut
    again with that variable a little higher and a little lower.
    """

    element: Simplex
    variables: Mapping[str, Floats]  # at the nodes of all cells: (cells, nodes)
    switches: Sequence[Formula]
    formula: Formula

    def integral(self, by_cell: Floats) -> Floats:
        """Return it over all cells, given what a plain rule finds in each."""
        base, shifted = self._shifted()
        others = (variables for _, *pair in shifted.values() for variables in pair)
        cells = np.unique(np.concatenate([*map(self._crossed, (base, *others))]))
        found = np.where(np.isin(np.arange(len(by_cell)), cells), 0, by_cell).sum()
        for pieces in self._pieces(base, cells):
            found += pieces.samples(self.formula)[1].sum()
        for name, (step, *pair) in shifted.items():
            for sign, variables in zip((1, -1), pair, strict=True):
                for pieces in self._pieces(variables, cells):
                    places, shares = pieces.samples(self.formula)
                    moved = pieces.at(places, {name: self.variables[name]})[name]
                    found += np.sum((moved - plain(moved)) * shares) * (sign / 2 / step)
        return found

    def largest(self, sign: int) -> Floats:
        """Return for each batch of cut cells the largest of sign × the formula, beside a jump."""
        (base, shifted), found = self._shifted(), [np.zeros(0)]

        def top(variables: Mapping[str, Floats]) -> float:
            batches = self._pieces(variables, self._crossed(variables))
            return max(((sign * p.at_corners(self.formula)[1]).max() for p in batches), default=0)

        slopes = {n: (top(a) - top(b)) / (2 * step) for n, (step, a, b) in shifted.items()}
        for pieces in self._pieces(base, self._crossed(base)):
            places, values = pieces.at_corners(self.formula)
            piece, corner = np.unravel_index(np.argmax(sign * values), values.shape)
            there = pieces.at(places, {name: self.variables[name] for name in slopes})
            moves = (slopes[n] * (v - plain(v))[piece, corner] for n, v in there.items())
            found.append(sum(moves, sign * values[piece, [corner]]))
        return np.concatenate(found)

    def _shifted(self) -> tuple[dict[str, Floats], dict[str, Any]]:
        """Return the plain variables; and for each traced one a step, and those on either side."""
        base = {name: plain(values) for name, values in self.variables.items()}
        traced = [name for name in base if base[name] is not self.variables[name]]
        steps = {name: STEP * (np.abs(base[name]).max(initial=0) or 1) for name in traced}
        return base, {
            name: (step, base | {name: base[name] + step}, base | {name: base[name] - step})
            for name, step in steps.items()
        }

    def _crossed(self, variables: Mapping[str, Floats]) -> Integers:
        """Return the cells in which a switch changes."""
        corners = np.unique(_parts(self.element.dim).reshape(-1, self.element.dim), axis=0)
        shapes = self.element.values(corners)
        sampled = {name: values @ shapes.T for name, values in variables.items()}
        return np.flatnonzero(np.any([_changes(s(sampled)) for s in self.switches], axis=0))

    def _pieces(self, variables: Mapping[str, Floats], crossed: Integers) -> Iterator[Pieces]:
        """Yield the pieces of some cells, in batches."""
        parts = _parts(self.element.dim)
        for first in range(0, len(crossed), BATCH):
            cells = crossed[first : first + BATCH]
            corners = np.tile(parts, (len(cells), 1, 1))
            pieces = Pieces(self.element, variables, cells.repeat(len(parts)), corners)
            for switch in self.switches:
                pieces = _split(pieces, switch)
            yield pieces


def _split(pieces: Pieces, switch: Formula) -> Pieces:
    """Split each edge whose ends are on different sides. The new corner is on neither."""
    for left in range(FURTHER[pieces.element.dim], -1, -1):
        sides = switch(pieces.at(pieces.corners, pieces.variables))
        is_crossed = _changes(sides)
        if left:
            whole, halved = np.flatnonzero(~is_crossed), np.flatnonzero(is_crossed)
            corners = np.concatenate([pieces.corners[whole], _halves(pieces.corners[halved])])
            pieces = pieces.some(np.concatenate([whole, halved, halved]), corners)
    for a, b in combinations(range(pieces.element.dim + 1), 2):
        if not len(crossed := np.flatnonzero(abs(sides[:, a] - sides[:, b]) > 0)):
            continue
        some = pieces.some(crossed)
        start, edge = some.corners[:, [a]], some.corners[:, [b]] - some.corners[:, [a]]
        share = _crossing(some, start, edge, switch, sides[crossed, a])
        both = np.concatenate([np.arange(len(sides)), crossed])
        corners, copies = pieces.corners[both], np.arange(len(sides), len(both))
        sides = sides[both]
        corners[crossed, a] = corners[copies, b] = start[:, 0] + share[:, None] * edge[:, 0]
        sides[crossed, a] = sides[copies, b] = np.nan
        pieces = pieces.some(both, corners)
    return pieces.some(np.flatnonzero(_sizes(pieces.corners) > 1e-14))


def _crossing(pieces: Pieces, start: Floats, edge: Floats, switch: Formula, side: Floats) -> Floats:
    """Return how far along each edge a switch keeps the value that it has at the start."""
    line = simplex(1, pieces.element.order)
    on_edges = pieces.at(start + line.nodes * edge, pieces.variables)
    share = np.zeros(len(side))
    for step in 0.5 ** np.arange(1, BISECTIONS + 1):
        shapes = line.values(share[:, None] + step)
        found = switch({name: np.einsum("pn,pn->p", shapes, v) for name, v in on_edges.items()})
        share += step * (found == side)
    return share


def _changes(sides: Floats) -> NDArray[np.bool_]:
    """Return whether each row has two values. NaN counts as none."""
    return np.asarray(np.fmax.reduce(sides, axis=1) > np.fmin.reduce(sides, axis=1))


def _sizes(corners: Floats) -> Floats:
    """Return each piece's share of its cell."""
    return np.asarray(abs(np.linalg.det(corners[:, 1:] - corners[:, :1])))


def _halves(corners: Floats) -> Floats:
    """Split each one's longest edge. Return all first halves, and then all second ones."""
    ends = np.array([*combinations(range(corners.shape[1]), 2)])
    lengths = np.linalg.norm(corners[:, ends[:, 0]] - corners[:, ends[:, 1]], axis=2)
    every, (a, b) = np.arange(len(corners)), ends[lengths.argmax(axis=1)].T
    halves = np.stack([corners, corners])
    halves[0, every, a] = halves[1, every, b] = (corners[every, a] + corners[every, b]) / 2
    return np.concatenate(halves)


@cache
def _parts(dim: int) -> Floats:
    """Return the corners of the reference simplex's parts."""
    parts = simplex(dim, 1).nodes[None]
    for _ in range(HALVINGS[dim]):
        parts = _halves(parts)
    return parts
