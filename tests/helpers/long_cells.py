"""Adaptive jobs in long, thin ducts, whose pressure drops are known. Units are SI."""

import meshing
import numpy as np
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, mode

from benchmarks.ordinary.fluids import DevelopedFlow, Fluid, Mode

GAP, SPEED = 1e-3, 0.02
MELT = Fluid(1200, 0, (Mode("giesekus", 3000, 0.1, 0.1),))
SIDES = {"left": {"type": "inflow", "mean_velocity": SPEED}, "right": OUTFLOW, "top": WALL}
SIDES |= {"bottom": SYMMETRY, "back": SYMMETRY}


def quarter_duct(folder):
    """Return the job for a duct of 2 by 6 by 40 gaps, and its pressure from the Fourier series."""
    grid = meshing.box(10, 1, 1, x=(0, 40 * GAP), y=(0, GAP), z=(0, 3 * GAP))
    odd = np.arange(1, 99, 2)
    share = 1 - 192 / np.pi**5 / 3 * np.sum(np.tanh(odd * np.pi * 3 / 2) / odd**5)
    return {
        "mesh": {"file": str(grid.write(folder / "duct.msh"))},
        "fluid": fluid(density=1200, solvent_viscosity=1000),
        "boundary": SIDES | {"front": WALL},
        "monitor": {"pressure": {"type": "mean", "boundary": "left", "expression": "p"}},
        "adapt": {"monitor": "pressure", "tolerance": 0.03},
    }, 3 * 1000 * SPEED * 40 / GAP / share


def slit(folder, tolerance):
    """Return the job for a melt in half a slit, and the first moment of its developed pressure."""
    grid = meshing.box(8, 1, 1, x=(0, 20 * GAP), y=(0, GAP / 2), z=(0, 2 * GAP))
    gradient = DevelopedFlow.at_speed(MELT, GAP / 2, False, SPEED).pressure_gradient
    return {
        "mesh": {"file": str(grid.write(folder / "slit.msh"))},
        "fluid": fluid(mode("giesekus", 3000, 0.1, alpha=0.1), density=1200, solvent_viscosity=0),
        "boundary": SIDES | {"front": SYMMETRY},
        "monitor": {"moment": {"type": "integral", "expression": f"p * ({10 * GAP} - x)"}},
        "adapt": {"monitor": "moment", "tolerance": tolerance},
    }, gradient * GAP**2 * (20 * GAP) ** 3 / 12
