"""The box that all jobs are written for, in 8 to 24 cells."""

from dataclasses import replace

import meshing
import numpy as np

from hpcsolver.elements.simplex import FACETS


def box(dim=2, coarse=False, bulge=False, baffle=False, lip=False, layers=False, shell=False):
    """Return the mesh. A baffle stands at x = 1, on the bottom. With a lip there, "jet" follows.

    A shell is a row of cells under the box, whose outer faces take the name "bottom".
    """
    if dim == 3:
        grid = meshing.box(2, 2 + shell, 1, x=(0, 2), y=(-shell / 2, 1))
    else:
        grid = meshing.rectangle(2 if coarse else 4, 2 + shell, x=(0, 2), y=(-shell / 2, 1))
    if layers:
        grid = grid.with_region("upper", lambda p: p[:, 1] > 0.5, "between")
    if shell:
        for side in sorted(grid.boundaries.keys() & {"left", "right", "back", "front"}):
            grid = grid.split(side, "below", lambda p: p[:, 1] < 0).named(below="bottom")
        grid = grid.with_region("steel", lambda p: p[:, 1] < 0)
    boundaries = dict(grid.boundaries)
    x, y = grid.points.T[:2]
    if baffle:
        facets = np.unique(np.sort(grid.cells[:, FACETS[dim]].reshape(-1, dim)), axis=0)
        boundaries["baffle"] = facets[((x == 1) & (abs(y - 0.25) <= 0.25))[facets].all(axis=1)]
    if lip:
        top = boundaries["top"]
        beyond = x[top].mean(axis=1) > 1
        boundaries |= {"top": top[~beyond], "jet": top[beyond]}
    # Rows of unequal heights, lest an error cancel by symmetry.
    points = grid.points.copy()
    points[:, 1] = np.interp(y, [-0.5, 0, 0.5, 1], [-0.4, 0, 0.45, 1])
    points[:, 1] *= 1 + 0.1 * bulge * np.sin(np.pi * x / 2) ** 2
    return replace(grid, points=points, boundaries=boundaries)
