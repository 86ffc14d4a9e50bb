"""Sizes, normals and quality of quadratic cells and facets, each given by its points."""

from collections.abc import Iterator

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex

FEW_PAIRS = 2_000_000  # whose distances take less time than importing SciPy's tree does


def place(point: Floats) -> str:
    """Return coordinates as a message shows them."""
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in point) + ")"


def nearest(among: Floats, points: Floats) -> tuple[Floats, Integers]:
    """Return each point's distance from the nearest of some others, and which one that is."""
    if not 0 < len(among) * len(points) <= FEW_PAIRS:
        from scipy.spatial import KDTree

        distances, which = KDTree(among).query(points)
        return distances, which
    squares = sum(np.subtract.outer(own, other) ** 2 for own, other in zip(points.T, among.T))
    return np.sqrt(np.min(squares, axis=1)), np.argmin(squares, axis=1)


def distances_to(points: Floats, vertices: Floats) -> Floats:
    """Return the distance from each cell's centre to the nearest of some points, or inf."""
    if len(points) == 0:
        return np.full(len(vertices), np.inf)
    return nearest(points, vertices.mean(axis=1))[0]


def morton_order(points: Floats, bits: int) -> Integers:
    """Return an order that keeps neighbours together, to an even number of bits a coordinate."""
    dim, points = points.shape[1], points - points.min(axis=0)
    grid = (points * ((2**bits - 1) / (points.max() or 1))).astype(np.int64)
    # Spread the bits of half a coordinate at a time, by table.
    half = np.arange(2 ** (bits // 2))
    spread = sum(((half >> bit) & 1) << (dim * bit) for bit in range(bits // 2))
    high, low = np.divmod(grid, len(half))
    woven = np.take(spread, high) << (dim * bits // 2) | np.take(spread, low)
    return np.argsort((woven << np.arange(dim)).sum(axis=1), kind="stable")


def in_batches(points: Floats, cells: Integers) -> Iterator[Floats]:
    """Yield the cells' points, a few thousand cells at a time so that they stay in the cache."""
    for start in range(0, len(cells), 4096):
        yield points.take(cells[start : start + 4096], axis=0)


def tangents(geometry: Floats, dim: int, at: Floats) -> Floats:
    """Return dx/dξ of elements of a dimension at reference points: (ξ, x, elements, points)."""
    relative = (geometry - geometry[:, :1]).transpose(2, 0, 1)  # exact far from the origin too
    flat = relative.reshape(-1, relative.shape[-1])
    gradients = simplex(dim, 2).gradients(at).transpose(1, 2, 0)
    return (flat @ gradients).reshape(dim, *relative.shape[:2], len(at))


def _normal(along: Floats) -> Floats:
    if len(along) == 1:
        return np.stack([along[0, 1], -along[0, 0]])
    return np.cross(along[0], along[1], axis=0)


def jacobians(geometry: Floats, at: Floats) -> Floats:
    """Return det(dx/dξ) of cells at reference points: (cells, points)."""
    along = tangents(geometry, geometry.shape[-1], at)
    return np.asarray((along[0] * _normal(along[1:])).sum(axis=0))


def normals(geometry: Floats, at: Floats) -> Floats:
    """Return facets' outward normals, as long as the surface Jacobian: (facets, points, dim)."""
    return _normal(tangents(geometry, geometry.shape[-1] - 1, at)).transpose(1, 2, 0)


def area_vectors(corners: Floats) -> Floats:
    """Return the normals of triangles, as long as their areas."""
    return np.asarray(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2)


def volume(points: Floats, cells: Integers) -> float:
    """Return the volume of cells, which is an area in 2D."""
    return float(sum(cell_volumes(batch, False).sum() for batch in in_batches(points, cells)))


def cell_volumes(geometry: Floats, axisymmetric: bool) -> Floats:
    """Return each cell's volume, per radian if it goes round the axis."""
    at, weights = quadrature(geometry.shape[-1], 4)
    sizes = jacobians(geometry, at)
    if axisymmetric:
        sizes *= geometry[..., 1] @ simplex(2, 2).values(at).T
    return np.asarray(sizes @ weights)


def area(geometry: Floats) -> float:
    """Return the area of facets, which is a length in 2D."""
    at, weights = quadrature(geometry.shape[-1] - 1, 8)
    return float((np.linalg.norm(normals(geometry, at), axis=-1) @ weights).sum())


def edge_lengths(geometry: Floats) -> Floats:
    """Return the straight distances between cells' corners: (cells, edges)."""
    start, end = np.array(EDGES[geometry.shape[-1]]).T
    corners = np.ascontiguousarray(geometry[:, : geometry.shape[-1] + 1].T)
    return np.asarray(np.linalg.norm(corners[:, end] - corners[:, start], axis=0).T)


def quality(geometry: Floats) -> Floats:
    """Return each cell's least Jacobian over that of a regular cell with the same longest edge.

    It is 1 for an equilateral cell, 0 for a flat one and negative for one that is inside out.
    """
    dim = geometry.shape[-1]
    least = jacobians(geometry, simplex(dim, 6 if dim == 2 else 4).nodes).min(axis=1)
    regular = np.sqrt((dim + 1) / 2**dim) * edge_lengths(geometry).max(axis=1) ** dim
    return np.asarray(least / np.maximum(regular, np.finfo(float).tiny))


def inverted(tangents: Floats) -> tuple[Floats, Floats]:
    """Return ∂ξ/∂x as (x, ξ, ...) and det ∂x/∂ξ, by cofactors: LAPACK takes ten times as long."""
    if len(tangents) == 2:
        (a, b), (c, d) = tangents
        cofactors = np.array([[d, -c], [-b, a]])
    else:
        cofactors = np.cross(tangents[[1, 2, 0]], tangents[[2, 0, 1]], axis=1)
    determinant = np.einsum("k...,k...->...", tangents[0], cofactors[0])
    return cofactors.swapaxes(0, 1) / determinant, determinant
