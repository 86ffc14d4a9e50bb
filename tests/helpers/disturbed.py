"""Flows whose modes are known."""

import meshing
import numpy as np
from small_jobs import PERIODIC, SYMMETRY, WALL, fluid, mode

BETWEEN_WALLS = PERIODIC | {"top": WALL, "bottom": WALL}
SURFACE = {"type": "free-surface", "surface_tension": 1}
FILM = {"left": SYMMETRY, "right": SYMMETRY, "bottom": WALL, "top": SURFACE}


def layer(depth, wavenumber, along=12, across=6):
    """Return half a wavelength of a flat film."""
    return meshing.rectangle(along, across, x=(0, np.pi / wavenumber), y=(0, depth))


def channel(along=4, across=8):
    return meshing.rectangle(along, across, x=(0, 2 * np.pi), y=(-1, 1))


def elastic_waves(frequency):
    """Return the job of a polymer at rest, and σ of its slowest shear wave.

    For u = cos(πy/2), ρσ = -(μS + μP / (1 + λσ)) π²/4.
    """
    roots = np.roots([2, 1 + 2 * 0.01 * np.pi**2 / 4, 1.01 * np.pi**2 / 4])
    job = {
        "fluid": fluid(mode(viscosity=1, relaxation_time=2), density=1, solvent_viscosity=0.01),
        "boundary": BETWEEN_WALLS,
        "stability": {"count": 1, "frequency": frequency},
    }
    return job, roots[roots.imag > 0][0]


def eigenvalues(result):
    return result.eigenvalues["growth_rate"] + 1j * result.eigenvalues["frequency"]
