"""Metrics: symmetric tensors M in which the wanted cells have edges of length √(eᵀ M e) = 1.

They are averaged and interpolated as logarithms, which keeps a thin cell thin.
"""

from collections.abc import Callable

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats
from hpcsolver.mesh.mesh import Mesh

# From the reference simplex to the equilateral one with edges of length 1, by dimension.
EQUILATERAL = {dim: np.linalg.cholesky((np.eye(dim) + 1) / 2).T for dim in (2, 3)}
GROWTH = 0.8  # by which a size may grow over a distance, as a share of that distance
MOST_STRETCH = 1e3  # a cell's length over its height
BULGE = 0.1  # of a cell's height: how far its edge on a curved boundary may bend into it


def of_eigenvalues(function: Callable[[Floats], Floats], tensors: Floats) -> Floats:
    """Return a function of symmetric tensors."""
    values, axes = np.linalg.eigh(tensors)
    return np.asarray((axes * function(values)[..., None, :]) @ axes.swapaxes(-1, -2))


def to_equilateral(vertices: Floats) -> Floats:
    """Return for simplices, (cells, dim + 1, dim), the linear maps A that make them equilateral.

    Their own metric is AᵀA.
    """
    edges = (vertices[:, 1:] - vertices[:, :1]).swapaxes(1, 2)
    return np.asarray(EQUILATERAL[vertices.shape[-1]] @ np.linalg.inv(edges))


def of_size(mesh: Mesh, shapes: Floats, counts: Floats) -> Floats:
    """Return multiples of the cells' tensors: the metrics that ask for so many cells in each."""
    own = np.linalg.det(to_equilateral(mesh.points[mesh.cells[:, : mesh.dim + 1]]))
    return shapes * ((counts * own) ** 2 / np.linalg.det(shapes))[:, None, None] ** (1 / mesh.dim)


def at_vertices(mesh: Mesh, by_cell: Floats) -> Floats:
    """Return the logarithm of a metric at the vertices, given the metric by cell."""
    corners = mesh.cells[:, : mesh.dim + 1]
    sums = np.zeros((corners.max() + 1, mesh.dim, mesh.dim))
    np.add.at(sums, corners, of_eigenvalues(np.log, by_cell)[:, None])
    return np.asarray(sums / np.bincount(corners.ravel())[:, None, None])


def cell_count(mesh: Mesh, logarithm: Floats) -> float:
    """Return the number of cells that the metric at the vertices asks for."""
    corners = mesh.cells[:, : mesh.dim + 1]
    own = np.abs(np.linalg.det(to_equilateral(mesh.points[corners])))
    densities = np.trace(logarithm, axis1=1, axis2=2)[corners] / 2
    return float(np.sum(np.exp(densities[:, EDGES[mesh.dim]].mean(axis=2)).mean(axis=1) / own))


def feasible(mesh: Mesh, logarithm: Floats, bulge: float = BULGE) -> Floats:
    """Return a finer metric that a mesher can follow: graded, and true to curved boundaries."""
    extent = np.ptp(mesh.points, axis=0).min()

    def bounded(values: Floats) -> Floats:
        least = np.maximum(values[:, -1:] - 2 * np.log(MOST_STRETCH), -2 * np.log(4 * extent))
        return np.exp(np.maximum(values, least))

    metric = of_eigenvalues(bounded, logarithm)
    if mesh.dim == 3:  # Mmg heeds the curvature itself
        return of_eigenvalues(np.log, _graded(mesh, metric))
    metric = _graded(mesh, _short_on_curves(mesh, metric, bulge))
    return of_eigenvalues(np.log, _short_on_curves(mesh, metric, bulge))


def _short_on_curves(mesh: Mesh, metric: Floats, bulge: float) -> Floats:
    """An edge of length l on a curvature κ bends by κ l² / 8, which its cell must have room for."""
    nodes = mesh.facet_nodes(np.vstack([np.argwhere(mesh.neighbours < 0), *mesh.groups.values()]))
    start, end, middle = mesh.points[nodes].swapaxes(0, 1)
    lengths = np.linalg.norm(end - start, axis=1)
    along = (end - start) / lengths[:, None]
    across = along @ [[0, 1], [-1, 0]]
    curvatures = 8 * np.abs(np.sum((middle - start) * across, axis=1)) / lengths**2
    curved = curvatures * lengths > 1e-6
    along, across, curvatures = along[curved], across[curved], curvatures[curved]
    metric = metric.copy()
    for ends in nodes[curved, :2].T:
        heights = np.sqrt(np.einsum("ei,eij,ej->e", across, np.linalg.inv(metric[ends]), across))
        squares = np.minimum(8 * bulge * heights / curvatures, (0.5 / curvatures) ** 2)
        limit = along[:, :, None] * along[:, None, :] / squares[:, None, None]
        metric[ends] = intersection(metric[ends], limit)
    return metric


def _graded(mesh: Mesh, metric: Floats) -> Floats:
    """Let each vertex limit its neighbours' sizes, in each direction by itself (Alauzet 2010)."""
    edges = np.unique(np.sort(mesh.cells[:, EDGES[mesh.dim]].reshape(-1, 2), axis=1), axis=0)
    source, target = np.vstack([edges, edges[:, ::-1]]).T
    reach = GROWTH * np.linalg.norm(mesh.points[source] - mesh.points[target], axis=1)[:, None]
    changed, metric = np.ones(len(metric), bool), metric.copy()
    for _ in range(50):
        active = np.flatnonzero(changed[source])
        values, axes = np.linalg.eigh(metric[source[active]])
        limits = (axes / (values**-0.5 + reach[active])[:, None] ** 2) @ axes.swapaxes(1, 2)
        finer = intersection(metric[target[active]], limits)
        gains = np.linalg.det(finer) / np.linalg.det(metric[target[active]])
        chosen = np.argsort(gains)[np.sum(gains < 1.1) :]  # of several, the last is kept
        if not len(chosen):
            break
        changed[:] = False
        changed[source[active[chosen]]] = changed[target[active[chosen]]] = True
        metric[target[active[chosen]]] = finer[chosen]
    return metric


def intersection(metric: Floats, other: Floats) -> Floats:
    """Return the metric with the smaller of two sizes in every direction."""
    root = np.linalg.cholesky(metric)
    inverse = np.linalg.inv(root)
    larger = of_eigenvalues(lambda v: np.maximum(v, 1), inverse @ other @ inverse.swapaxes(1, 2))
    return np.asarray(root @ larger @ root.swapaxes(1, 2))
