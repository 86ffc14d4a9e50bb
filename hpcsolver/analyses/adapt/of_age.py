"""Which cells are to blame for the error of a monitor that reads the age.

The age is no unknown of the flow, so the flow's residuals miss its own error. That is as large as
the change of the monitor from solving the age alone on the halved mesh. A cell's share of it is
taken as the flow through the cell, times what it misses of the age, and of the age's adjoint.
"""

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.transfer.halved import Halved


def of_age(
    halved: Halved, gauge: Gauge, state: Floats, adjoint: Floats, change: float
) -> tuple[Floats, Floats]:
    """Return the shares, and what the cells miss of both as a family array. Collective.

    The gauge, the state and the adjoint are those of the halved mesh.
    """
    flow, geometry = halved.coarse, halved.coarse.geometry
    both = np.column_stack([gauge.age.steady(state), adjoint])[: len(state), None]
    missed, velocities = halved.split(both)[1], halved.split(state)[0][..., flow.layout.velocity]
    through = np.linalg.norm(velocities, axis=2).mean(axis=1) * geometry.volumes / geometry.sizes
    shares = through * np.sqrt((missed**2).mean(axis=(1, 2))).prod(axis=1)
    return shares * (change / (flow.comm.allreduce(shares.sum()) or 1)), missed
