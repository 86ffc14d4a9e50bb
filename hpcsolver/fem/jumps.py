"""Given temperatures that jump, as they do where cold fluid enters between hot walls.

A polynomial through such values overshoots, by an eighth of the jump on a quadratic edge of any
length. Bernstein's polynomial of the same values stays between them, and takes its place there.
"""

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.mesh.part import Part

SUDDEN = 0.9  # of all the change along an edge: so much between two of its nodes is a jump


def edges_of(part: Part) -> Integers:
    """Return the sites along each edge of each cell, from one end to the other."""
    inner = part.dim + 1 + np.arange(len(EDGES[part.dim]) * (part.order - 1))
    ends = np.array(EDGES[part.dim])
    local = np.column_stack([ends[:, 0], inner.reshape(len(ends), -1), ends[:, 1]])
    return part.sites[part.cells[:, local]].reshape(-1, part.order + 1)


def without_overshoot(values: Floats, edges: Integers, least: float) -> Floats:
    """Return the values, changed within those edges that hold a jump of more than `least`."""
    steps = np.abs(np.diff(values[edges]))
    sudden = edges[steps.max(axis=1) > np.maximum(SUDDEN * steps.sum(axis=1), least)]
    eased = values.copy()
    eased[sudden] = values[sudden] @ bernstein(edges.shape[1] - 1).T
    return eased


def bernstein(order: int) -> Floats:
    """Return the matrix from an edge's control values to its values, both from end to end."""
    line = simplex(1, order)
    in_turn = np.argsort(line.nodes[:, 0])
    return line.bernstein[in_turn][:, in_turn]
