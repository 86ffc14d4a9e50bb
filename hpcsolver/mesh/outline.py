"""Walk along the edges of a boundary in 2D, from end to end."""

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers, simplex

PIECES = 64  # straight pieces between two nodes, for measuring length


def walk(edges: Integers, points: Floats) -> list[Integers]:
    """Return the edges of each connected stretch in turn, starting from its lowest x, then y."""
    starting = {int(node): i for i, node in enumerate(edges[:, 0])}
    by_place = np.lexsort(points[edges[:, 0]].T[::-1])
    opens = ~np.isin(edges[by_place, 0], edges[:, 1])
    seen, stretches = np.zeros(len(edges), dtype=bool), []
    for first in [*by_place[opens], *by_place[~opens]]:
        walked, edge = [], first
        while edge is not None and not seen[edge]:
            seen[edge] = True
            walked.append(edge)
            edge = starting.get(int(edges[edge, 1]))
        if walked:
            stretch = edges[walked]
            if tuple(points[stretch[-1, 1]]) < tuple(points[stretch[0, 0]]):
                stretch = stretch[::-1][:, [1, 0, *range(edges.shape[1] - 1, 1, -1)]]
            stretches.append(stretch)
    return sorted(stretches, key=lambda stretch: tuple(points[stretch[0, 0]]))


def along(edges: Integers, points: Floats, count: int | None) -> tuple[Floats, Integers, Floats]:
    """Return places along a boundary: their arc length, their edge's nodes, and their weights.

    The places are the nodes, or `count` evenly spaced ones. Gaps between stretches add no length.
    """
    order = edges.shape[1] - 1
    line, stretches = simplex(1, order), walk(edges, points)
    edges = np.concatenate(stretches)
    fine = np.linspace(0, 1, PIECES * order + 1)
    pieces = np.linalg.norm(np.diff(line.values(fine[:, None]) @ points[edges], axis=1), axis=2)
    lengths = np.concatenate([[0], np.cumsum(pieces)])
    positions = np.linspace(0, len(edges), len(lengths))  # edge number plus the place on it
    if count is None:
        wanted = np.ones((len(edges), order + 1), dtype=bool)
        wanted[:, order] = False  # the next edge's first node, unless the stretch ends here
        wanted[np.cumsum([len(stretch) for stretch in stretches]) - 1, order] = True
        edge, node = np.nonzero(wanted)
        weights = np.eye(order + 1)[np.argsort(line.nodes[:, 0])[node]]
        return np.interp(edge + node / order, positions, lengths), edges[edge], weights
    arc = np.linspace(0, lengths[-1], count)
    position = np.interp(arc, lengths, positions)
    edge = np.minimum(position.astype(np.int64), len(edges) - 1)
    return arc, edges[edge], line.values(np.subtract(position, edge, dtype=float)[:, None])
