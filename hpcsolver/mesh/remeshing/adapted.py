"""The next mesh, given how much of the error each cell of the present one causes."""

from collections.abc import Callable

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh.cad.surface import Surface
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.remeshing import metric
from hpcsolver.mesh.remeshing.bisection import bisected
from hpcsolver.mesh.remeshing.remesh import remeshed
from hpcsolver.mesh.remeshing.tetrahedra import refilled

FEWEST_PIECES, MOST_PIECES = 0.4, 16.0  # that one cell becomes in one round
STRETCHING = 1.5  # how far a cell's shape follows the directions of its error, times the order
MOST_CONTRAST = 30.0  # between those directions
MOST_BENDING = 30.0  # the ratio of a cell's sizes that the velocity's curvature may ask for
SURPLUS = 2.3  # the cells that Mmg makes of a die, for each that the metric asks for
NEAR = 1.2  # the factor within which it must come to their number, or try again


def pieces(
    errors: Floats,
    rate: float,
    reduction: float,
    totals: tuple[float, float],
    limits: tuple[Floats | float, float],
) -> Floats:
    """Return how many cells each should become, with the least total, to reduce the error so.

    In n pieces, a cell's error is taken to fall to n^-rate of itself. So the best n is in
    proportion to the error to the power of 1 / (1 + rate). `totals` bounds the sum of all
    n, and `limits` each one.
    """
    best = (errors / (errors.max() or 1) + 1e-300) ** (1 / (1 + rate))

    def enough(factor: float) -> bool:
        found = np.clip(factor * best, *limits)
        reduced = errors @ found**-rate <= reduction * errors.sum()
        return bool(found.sum() > totals[1 - int(reduced)])

    return np.asarray(np.clip(_least(enough, 1e-3, 1e6) * best, *limits))


def evened(mesh: Mesh, errors: Floats) -> Floats:
    """Return the cells' errors, but none below the mean round its vertices.

    An error that is small by chance would otherwise have its cell coarsened, to great harm.
    """
    corners = mesh.cells[:, : mesh.dim + 1]
    means = np.bincount(corners.ravel(), errors.repeat(mesh.dim + 1)) / np.bincount(corners.ravel())
    return np.maximum(errors, means[corners].mean(axis=1))


def across_errors(mesh: Mesh, directions: Floats, order: int) -> Floats:
    """Return the shapes of metrics that make each cell thinner across its error than it is."""

    def stretch(values: Floats) -> Floats:
        shares = (np.abs(values) + 1e-300) / (values[:, -1:] + 1e-300)
        return np.asarray(np.maximum(shares, 1 / MOST_CONTRAST) ** (STRETCHING / order))

    maps = metric.to_equilateral(mesh.points[mesh.cells[:, : mesh.dim + 1]])
    return np.asarray(maps.swapaxes(1, 2) @ metric.of_eigenvalues(stretch, directions) @ maps)


def across_bends(bends: Floats) -> Floats:
    """Return the shapes of metrics, given the squares of the velocity's second derivatives."""
    return metric.of_eigenvalues(
        lambda v: np.maximum((v + 1e-300) / (v[:, -1:] + 1e-300), MOST_BENDING**-2), bends
    )


def stretched(
    mesh: Mesh, counts: Floats, shapes: Floats, most: float, surface: Surface | None = None
) -> Mesh:
    """Return a new mesh with so many cells for each old one. In 3D it needs the true surface.

    It has at most `most` cells, if that can be. Raises InputError if no valid mesh is made.
    """
    logarithm = metric.at_vertices(mesh, metric.of_size(mesh, shapes, counts))
    target = min(counts.sum(), 0.95 * most)
    if surface is None:
        return _triangles(mesh, logarithm, target, most)
    return _tetrahedra(mesh, logarithm, target, most, surface)


def _tetrahedra(
    mesh: Mesh, logarithm: Floats, target: float, most: float, surface: Surface
) -> Mesh:
    """Mmg adds cells on edges and curves that no metric foresees, so its count is corrected."""

    def asking(logarithm: Floats, cells: float) -> Floats:
        return logarithm + np.eye(3) * 2 / 3 * np.log(cells / metric.cell_count(mesh, logarithm))

    asked, made = target / SURPLUS, []
    for _ in range(3):
        wanted = asking(metric.feasible(mesh, asking(logarithm, asked)), asked)
        try:
            made.append(refilled(mesh, wanted, surface))
        except InputError as error:  # it may get past the same place with other sizes
            failure, asked = error, NEAR * asked
            continue
        if target / NEAR < (cells := len(made[-1].cells)) <= min(NEAR * target, most):
            break
        asked *= np.clip(target / cells, 0.5, 2) ** 1.2
    if not made:
        raise failure
    return min(made, key=lambda new: (len(new.cells) > most, abs(len(new.cells) - target)))


def _triangles(mesh: Mesh, logarithm: Floats, target: float, most: float) -> Mesh:
    bulge, new = metric.BULGE, None
    logarithm += np.eye(2) * np.log(target / metric.cell_count(mesh, logarithm))
    for _ in range(3):
        feasible = metric.feasible(mesh, logarithm, bulge)
        if (excess := metric.cell_count(mesh, feasible) / (0.95 * most)) > 1:
            feasible -= np.eye(2) * np.log(excess)
        try:
            new = remeshed(mesh, feasible)
        except InputError as error:  # most often a curved cell is inverted
            failure, bulge = error, bulge / 3
            continue
        if len(new.cells) <= most:
            break
        logarithm -= np.eye(2) * np.log(len(new.cells) / (0.9 * most))
    if new is None:
        raise failure
    return new


def refined(mesh: Mesh, counts: Floats, sites: Integers, most: float) -> Mesh:
    """Return the mesh refined locally, with so many cells for each old one or with `most` in all.

    Keeping it conforming takes further cells, so the counts are lowered until the total suits.
    """
    counts = counts * max(1.0, 2 / counts.max())
    total = min(max(most, len(counts)), max(1.5 * counts.sum(), len(counts) + 200))
    while len((new := bisected(mesh, counts, sites)[0]).cells) > total:
        counts = counts * 0.85
    return new


def _least(enough: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(50):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return low
