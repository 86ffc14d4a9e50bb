"""Tells when a flow in time grows a pattern that belongs to its mesh.

An instability of the discrete equations grows exponentially, and changes from node to node. The
change over a slab shows it long before the fields do, since whatever is steady drops out of that.
A true instability is smooth, and the wiggles that follow a sudden start do not go on growing.
"""

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.roughness import Spot, wiggles, worst_cell

ROUGH = 0.15  # of a change: a wave has this share in its wiggles if it is about four cells long
GROWTH = 5  # in the later half of the time since the lowest point: no square of time grows so
SUDDEN = 3  # from one slab to the next, which is the work of the data or of rounding
SLABS = 10  # for which a change must have been rough
SMALLEST = 1e-7  # of the fields: less may be what Newton's method has left


class Noise:
    """Follows the slabs on one mesh. Calling it is collective."""

    def __init__(self) -> None:
        self.peaks: list[float] = []  # the wiggles' highest rate so far, since their lowest
        self.latest, self.rough_slabs = 0.0, 0

    def __call__(self, equations: Equations, state: Floats) -> Spot | None:
        """Return where noise grows, if it does."""
        flow, layout = equations.flow, equations.flow.layout
        assert equations.before is not None
        change = (state[:, -1] - equations.before[: len(state)]) / equations.magnitudes(state)
        whole, lost = wiggles(flow, change)
        groups = np.zeros((1 + bool(layout.modes), layout.width))
        groups[0, layout.velocity] = 1
        for mode in layout.modes:
            groups[1, layout.where[mode]] = 1
        weights = flow.geometry.volumes / flow.part.element.size
        squares = [np.einsum("cnf,cnf->cf", x, x) @ groups.T for x in (whole, lost)]
        totals = np.append([weights @ square for square in squares], flow.geometry.volumes.sum())
        totals = flow.comm.allreduce(totals)
        changes, rough = np.sqrt(totals[:-1] / totals[-1]).reshape(2, -1)

        rate = float(rough.sum() * equations.step_rate)
        if not self.peaks or not self.peaks[0] < rate < SUDDEN * self.latest:
            self.peaks = []
        self.peaks.append(max([rate, *self.peaks[-1:]]))
        self.latest, self.rough_slabs = rate, (self.rough_slabs + 1) * all(rough > ROUGH * changes)
        grows = rate == self.peaks[-1] > GROWTH * self.peaks[len(self.peaks) // 2]
        if (
            grows
            and min(self.rough_slabs, len(self.peaks) // 2) >= SLABS
            and rough.sum() > SMALLEST
        ):
            return worst_cell(flow, np.sqrt(squares[1].sum(axis=1)))
        return None
