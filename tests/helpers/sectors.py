"""Jobs on a sector whose two sides are periodic, one the other turned."""

import meshing
import numpy as np
from small_jobs import WALL, fluid, mode, point

TURNED = {"start": {"type": "periodic", "partner": "end"}}


def stirred(quarters, outer=WALL):
    """An elastic flow with the symmetry of a quarter turn, which crosses the seam in waves."""
    speed = "(1 + 0.5 * sin(4 * atan2(y, x) + 1))"
    return {
        "grid": meshing.sector(2, 4 * quarters, angles=(0, quarters * np.pi / 2)),
        "fluid": fluid(mode(relaxation_time=0.2), density=1),
        "boundary": TURNED
        | {"inner": WALL | {"velocity": [f"-y * {speed}", f"x * {speed}"]}, "outer": outer},
        "monitor": {
            "u": point("u_x", 0.02, 1.3),
            "T": point("T_xy", 0.02, 1.3),
            "torque": {"type": "torque", "boundary": "inner", "scale": 1 / quarters},
        },
    }
