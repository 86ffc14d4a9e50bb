"""Find the nearest triangle at each pixel.

Matplotlib's 3D axes sort whole triangles by depth, which draws the far wall of a narrow gap over
the near one. Here the depths are compared pixel by pixel, and no display is needed.
"""

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers

SLACK = 1e-6  # of a pixel or a triangle, so that no pixel falls between two triangles


class Raster:
    """What is seen of triangles, given as (triangles, 3 corners, [right, up, towards the eye]).

    Attributes:
        pixels: the flat index of each pixel that shows a triangle.
        triangles, weights: that triangle, and the pixel's barycentric coordinates in it.
    """

    def __init__(self, corners: Floats, window: Floats, columns: int, rows: int) -> None:
        self.shape = rows, columns
        places = (corners[..., :2] - window[0]) / (window[1] - window[0]) * [columns, rows] - 0.5
        x, y = places.transpose(2, 0, 1)
        # A barycentric coordinate is (a x + b y + c) / area.
        (x1, y1), (x2, y2) = (np.roll([x, y], -turn, axis=2) for turn in (1, 2))
        a, b, c = y1 - y2, x2 - x1, x1 * y2 - x2 * y1
        area = c.sum(axis=1)
        last = np.where(np.abs(area) > SLACK, y.max(axis=1), -1)  # one seen edge on has no rows
        which, row = _runs(y.min(axis=1), last, rows)
        slope = a[which] / area[which, None]
        rest = (b[which] * row[:, None] + c[which]) / area[which, None]
        crossing = -(rest + SLACK) / np.where(slope == 0, 1, slope)
        first = np.where(slope > 0, crossing, -np.inf).max(axis=1)
        span, column = _runs(first, np.where(slope < 0, crossing, np.inf).min(axis=1), columns)
        weights = slope[span] * column[:, None] + rest[span]
        depth = np.einsum("pk,pk->p", weights, corners[which[span], :, 2])
        by_depth, nearest = np.argsort(depth), np.full(rows * columns, -1)
        nearest[(row[span] * columns + column)[by_depth]] = by_depth  # the last one stays
        self.pixels = np.flatnonzero(nearest >= 0)
        self.triangles = which[span[nearest[self.pixels]]]
        self.weights = weights[nearest[self.pixels]]

    def image(self, values: Floats) -> Floats:
        """Return an image from a value, or a row, for each of `pixels`. The rest are NaN."""
        image = np.full((np.prod(self.shape), *values.shape[1:]), np.nan)
        image[self.pixels] = values
        return image.reshape(*self.shape, *values.shape[1:])

    def sampled(self, field: Floats) -> Floats:
        """Return a field, given as (triangles, 3 corners), at each of `pixels`."""
        return np.asarray(np.einsum("pk,pk->p", self.weights, field[self.triangles]))


def _runs(low: Floats, high: Floats, count: int) -> tuple[Integers, Integers]:
    """Return every whole number below a count in each interval, after that interval's index."""
    first = np.ceil(low - SLACK).clip(0, count).astype(int)
    lengths = (np.floor(high + SLACK).clip(-1, count - 1).astype(int) - first + 1).clip(0)
    interval = np.repeat(np.arange(len(first)), lengths)
    return interval, np.arange(len(interval)) + (first + lengths - np.cumsum(lengths))[interval]
