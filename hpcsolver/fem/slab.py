"""A space-time slab: linear in time, and discontinuous from the slab before.

Its two time levels stand at the Radau points θ = 1/3 and θ = 1 of the slab, which also serve as
the quadrature in time. The jump term Φ⁺ (U⁺ - U⁻) equals the slab's integral of
Φ (4 - 6θ)(U⁺ - U⁻)/Δt for every linear Φ, so it is part of ∂t U. The stabilisation then sees the
jump too, which keeps the third order at slab ends.
"""

import numpy as np

from hpcsolver.elements.simplex import Floats

LEVELS = np.array([1 / 3, 1.0])
AT_START = np.array([1.5, -0.5])  # U⁺ from the two levels
ACROSS = np.array([-1.5, 1.5])  # and the change over the slab
RATES = ACROSS + np.outer(4 - 6 * LEVELS, AT_START)  # Δt ∂t U from the levels, less U⁻


def jump(state: Floats, before: Floats) -> Floats:
    """Return U⁺ - U⁻ at the slab's lower face."""
    return AT_START @ state - before
