"""A thread that surface tension drains into a bead, on a mesh that is replaced on the way."""

import meshing
import numpy as np
from small_jobs import SYMMETRY, fluid, mode

SURFACE = {"type": "free-surface", "surface_tension": 1}


def thread(end, material=None, step=0.5):
    def ripple(points):
        x, y = points.T
        return np.column_stack([x, y * (1 - 0.3 * np.cos(x / 2))])

    return {
        "grid": meshing.rectangle(12, 2, x=(0, 2 * np.pi)).mapped(ripple),
        "mesh": {"axisymmetric": True},
        "fluid": material or fluid(mode("oldroyd-b", 0.25, 8), solvent_viscosity=0.25),
        "boundary": {"left": SYMMETRY, "right": SYMMETRY, "bottom": SYMMETRY, "top": SURFACE},
        "time": {"step": step, "end": end},
        "monitor": {
            "neck": {"type": "maximum", "boundary": "left", "expression": "y"},
            "volume": {"type": "integral", "expression": 1},
        },
    }


def cell_counts(result):
    return [len(result.frame(value).cells) for value in result.values]
