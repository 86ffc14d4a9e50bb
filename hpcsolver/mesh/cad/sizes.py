"""The size of the cells, from the width of the gap that the fluid fills at each place."""

from dataclasses import dataclass

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.mesh.cad.surface import Surface, unit
from hpcsolver.mesh.cad.tidying import CLOSE_IT
from hpcsolver.mesh.measure import nearest

SAMPLES = 4000  # spread by area, and a quarter as many again by triangle, to find small features
FACING = -np.cos(np.radians(35))  # two walls at a wider angle make a corner, and not a gap
ACROSS_A_DUCT = 3.5  # cells, at the least
GROWTH = 0.5  # of the size with distance
CONTRAST = 50  # the most by which a cell is smaller than the usual one, as a wedge has no least gap
# The edge of a cell in gaps: the first choice that gives no more than so many cells. One quadratic
# cell across a gap holds Poiseuille's parabola, and [adapt] adds cells where they matter.
CHOICES = {0.35: 2500, 0.5: 2500, 0.7: 2500, 1: 4000, 1.4: 10_000, 2: 50_000, 3: 1e5, 4: np.inf}


@dataclass(frozen=True)
class Sizes:
    """The wanted length of the edges, at some points of the surface."""

    points: Floats
    lengths: Floats
    normals: Floats
    gaps: Floats  # the width of the fluid before each point
    middles: Floats  # the middle of that gap
    cells: float  # about how many that makes

    @property
    def narrow(self) -> float:
        """The width of the narrow gaps."""
        return float(np.quantile(np.minimum(self.gaps, 3 * self.lengths), 0.05))

    def at(self, points: Floats) -> Floats:
        """Return the wanted length near some other points."""
        return self.lengths[nearest(self.points, points)[1]]


def sizes_for(surface: Surface, largest: float) -> Sizes:
    """Return sizes that suit a shape, none of which is above `largest`."""
    from scipy.spatial import KDTree

    points, which = surface.samples(SAMPLES, SAMPLES // 4)
    normals, areas = surface.normals[which], np.zeros(len(points))
    areas[:SAMPLES] = surface.areas.sum() / SAMPLES
    depths, opposite = surface.hits(points, -normals)
    cosines = np.sum(normals * surface.normals[opposite], axis=1)
    middles = points - normals * np.where(opposite < 0, 0, depths / 2)[:, None]
    wetted = (opposite >= 0) & normals.any(axis=1) & (surface.winding(middles) > 0.5)
    if not wetted[:SAMPLES].any():
        raise InputError(f"the file holds no closed volume. {CLOSE_IT}")
    points, normals, areas, depths, cosines, middles = (
        array[wetted] for array in (points, normals, areas, depths, cosines, middles)
    )
    # Two walls that face each other with no fluid between are copies of one.
    is_gap = (cosines < FACING) & (depths > 1e-4 * surface.diagonal)
    gaps = np.where(is_gap, depths, np.maximum(depths, np.median(depths[areas > 0])))
    breadths = _breadths(surface, middles, normals)
    ducts = np.minimum(np.maximum(gaps, breadths), surface.diagonal / 2)

    distances, near = KDTree(points).query(points, min(16, len(points)))
    for ratio, most in CHOICES.items():
        lengths = np.minimum(ratio * gaps, ducts * min(1 / ACROSS_A_DUCT, ratio / 1.6))
        lengths = np.maximum(lengths, np.median(lengths[areas > 0]) / CONTRAST)
        while np.any((graded := np.min(lengths[near] + GROWTH * distances, axis=1)) < lengths):
            lengths = graded
        if _count(areas, np.minimum(depths, breadths), lengths) <= most:
            break
    lengths = np.minimum(lengths, largest)
    return Sizes(
        points,
        lengths,
        normals,
        gaps,
        middles,
        _count(areas, np.minimum(depths, breadths), lengths),
    )


def _breadths(surface: Surface, middles: Floats, normals: Floats) -> Floats:
    """Return how far a gap extends along its walls: the second shortest of four chords.

    In a round duct that is about the diameter. In an annular gap it is 2 √(radius × gap), which
    keeps the bulge of a curved cell to a small part of the gap.
    """
    first = unit(np.cross(normals, [0.41, 0.57, 0.71]))
    second, turns = np.cross(normals, first), np.arange(8)[:, None, None] * np.pi / 4
    directions = (np.cos(turns) * first + np.sin(turns) * second).reshape(-1, 3)
    halves = surface.hits(np.tile(middles, (8, 1)), directions)[0].reshape(2, 4, -1)
    return np.asarray(np.sort(halves.sum(axis=0), axis=0)[1])


def _count(areas: Floats, widths: Floats, lengths: Floats) -> float:
    """A triangle on a wall has half the gap's cells before it, and at least one and a half."""
    with np.errstate(all="ignore"):
        return float(np.nansum(areas / (0.433 * lengths**2) * (1.5 + 0.7 * widths / lengths)))
