"""A triangle of high order as straight ones, for programs that draw only those."""

import numpy as np

from hpcsolver.elements.simplex import Integers, simplex


def subtriangles(order: int) -> Integers:
    """Return the nodes of the order^2 small triangles between an element's nodes."""
    node = {(i, j): n for n, (_, i, j) in enumerate(simplex(2, order).lattice.tolist())}
    upward = [((i, j), (i + 1, j), (i, j + 1)) for i, j in node if i + j < order]
    downward = [((i + 1, j), (i + 1, j + 1), (i, j + 1)) for i, j in node if i + j < order - 1]
    return np.array([[node[corner] for corner in corners] for corners in upward + downward])
