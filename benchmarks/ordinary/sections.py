"""Developed flow through sections that are no slit or pipe. Nothing here uses the solver.

The speed w along the duct and the pressure gradient G solve -∇·(η(|∇w|) ∇w) = G, with the fluid's
steady shear viscosity η. That is exact in an annulus, and in any section if N2 = 0. Otherwise it
leaves out a secondary flow, which is about a hundred times slower than w. Lengths are in gaps.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

ACROSS = 16  # squares across the gap. Twice as many follow, for Richardson's extrapolation
SETTLED = 1e-6  # the last change of G


def in_annulus(fluid, gap, inner_radius, mean_velocity):
    """Return G, from linear elements along the radius."""
    count = 400
    slopes = sparse.diags([1.0, -1.0], [0, -1], (count, count - 1)) * count
    radii = inner_radius + (np.arange(count) + 0.5) / count
    loads = (radii[1:] + radii[:-1]) / 2
    return _gradient(fluid, gap, mean_velocity, [slopes], radii, loads)


def in_rectangles(fluid, gap, rectangles, mean_velocity):
    """Return G for a union of rectangles, each given as the width and height of its far corner."""
    coarse, fine = (
        _gradient(fluid, gap, mean_velocity, *_triangles(rectangles, across))
        for across in (ACROSS, 2 * ACROSS)
    )
    return fine + (fine - coarse) / 3


def _triangles(rectangles, across):
    """Cut squares in two. Return the matrices of ∇w, the areas, and each free node's load."""
    corners = np.rint(across * np.array(rectangles)).astype(int)
    wet = np.zeros(corners.max(axis=0), bool)
    for width, height in corners:
        wet[:width, :height] = True
    around = np.pad(wet, 1)
    free = (around[1:, 1:] & around[1:, :-1] & around[:-1, 1:] & around[:-1, :-1]).ravel()
    i, j = np.nonzero(wet)
    at_nodes = sparse.identity(len(free), format="csr")[:, free] * across
    (sw, nw), (se, ne) = (
        [at_nodes[(i + a) * (wet.shape[1] + 1) + j + b] for b in (0, 1)] for a in (0, 1)
    )
    slopes = [sparse.vstack([se - sw, ne - nw]), sparse.vstack([nw - sw, ne - se])]
    return slopes, np.full(2 * len(i), 0.5), np.ones(free.sum())


def _gradient(fluid, gap, mean_velocity, slopes, areas, loads):
    """Iterate on the viscosity, which converges for any fluid that thins."""
    viscosity, before = np.ones(len(areas)), 0
    for _ in range(500):
        matrix = sum(slope.T @ sparse.diags(areas * viscosity) @ slope for slope in slopes)
        unit = spsolve(matrix.tocsc(), loads) * gap**2
        gradient = mean_velocity * areas.sum() / (loads @ unit)
        if abs(gradient - before) < SETTLED * gradient:
            return gradient
        rates = gradient / gap * np.sqrt(sum((slope @ unit) ** 2 for slope in slopes))
        rates = np.maximum(rates, 1e-4 * rates.max())
        viscosity, before = fluid.shear_stress(rates) / rates, gradient
    raise ArithmeticError("the flow through the section did not settle")
