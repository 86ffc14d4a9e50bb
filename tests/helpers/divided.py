"""Meshes with thin walls or with several regions, and jobs on them whose answers are known."""

import meshing
import numpy as np
from small_jobs import OUTFLOW, PERIODIC, SYMMETRY, WALL, fluid, force, point

from hpcsolver.elements.simplex import FACETS
from hpcsolver.mesh.mesh import label_rows

NEWTONIAN = fluid(solvent_viscosity=1)


def with_group(grid, where, name="plate"):
    """Add the facets whose corners all satisfy `where(x, y)` or `where(x, y, z)` as a group."""
    dim = grid.points.shape[1]
    facets = grid.cells[:, FACETS[dim]].reshape(-1, dim)
    facets = facets[where(*grid.points.round(12).T)[facets].all(axis=1)]
    once = np.unique(label_rows(facets), return_index=True)[1]
    rows = np.vstack([grid.boundaries.get(name, facets[:0]), facets[once]])
    return meshing.Grid(grid.points, grid.cells, grid.boundaries | {name: rows})


def joined(*grids):
    """Return one mesh of several. Nodes in the same place become one, and so do like groups."""
    starts = np.cumsum([0, *(len(grid.points) for grid in grids)])
    points = np.vstack([grid.points for grid in grids]).round(12)
    points, node = np.unique(points, axis=0, return_inverse=True)
    node, cells, boundaries = node.ravel(), [], {}
    for grid, start in zip(grids, starts):
        cells.append(node[start + grid.cells])
        for name, rows in grid.boundaries.items():
            boundaries.setdefault(name, []).extend(node[start + rows])
    return meshing.Grid(points, np.vstack(cells), {n: np.array(r) for n, r in boundaries.items()})


def integral(expression, *boundary):
    return {"type": "integral", "expression": expression, "boundary": list(boundary)}


def last(result):
    return {name: column[-1] for name, column in result.monitors.items()}


def two_lanes(dim=2):
    """A plate at y = 1/4 divides a periodic channel, which a body force of 8 drives.

    Each lane has its own parabola, 8 (y - y0) (y1 - y) / 2, and the plate bears half of the force.
    """
    grid = meshing.rectangle(3, 4) if dim == 2 else meshing.box(2, 4, 2)
    boundary = PERIODIC | dict.fromkeys(["bottom", "top", "plate"], WALL)
    if dim == 3:
        boundary["back"] = {"type": "periodic", "partner": "front"}
    depth = [0.3] * (dim - 2)
    job = {
        "grid": with_group(grid, lambda x, y, *z: y == 0.25),
        "fluid": NEWTONIAN | {"body_force": [8, 0, 0][:dim]},
        "boundary": boundary,
        "monitor": {
            "narrow": point("u_x", 0.3, 0.125, *depth),
            "wide": point("u_x", 0.3, 0.625, *depth),
            "on": point("u_x", 0.3, 0.25, *depth),
            "reaction": force("plate"),
            "traction": force("plate", method="traction"),
            "wetted": integral("1", "plate"),
        },
    }
    return job, {
        "narrow": 1 / 16,
        "wide": 9 / 16,
        "on": 0,
        "reaction": 4,
        "traction": 4,
        "wetted": 2,
    }


def channel_and_tanks():
    """Half a channel, and two closed tanks: one far off, one that touches it at a corner alone.

    Gravity is 2. The channel's outlet is hydrostatic, and its pressure falls by 3 along it.
    """
    walls = dict.fromkeys(["left", "right", "bottom", "top"], "tank")
    channel = meshing.rectangle(3, 3)
    tanks = [
        meshing.rectangle(3, 3, x, y).named(**walls)
        for x, y in [((1, 2), (1, 2)), ((4, 5), (0, 3))]
    ]
    job = {
        "grid": joined(channel, *tanks),
        "fluid": NEWTONIAN | {"body_force": [0, -2]},
        "boundary": {
            "left": {"type": "inflow", "mean_velocity": 1},
            "right": OUTFLOW | {"pressure": "7 - 2 * y"},
            "bottom": SYMMETRY,
            "top": WALL,
            "tank": WALL,
        },
        "monitor": {
            "channel": point("p", 0, 0.5),
            "near": point("p", 1.1, 1.1),
            "far": point("p", 4.5, 0),
            "weight": force("tank", "y"),
        },
    }
    return job, {"channel": 9, "near": 0.8, "far": 3, "weight": -8}
