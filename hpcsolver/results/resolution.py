"""Where on the mesh a flow is least resolved. Every function is collective."""

from dataclasses import dataclass

import numpy as np

from hpcsolver.discretisation import nodal
from hpcsolver.discretisation.flow import Flow
from hpcsolver.mesh.measure import edge_lengths
from hpcsolver.mesh.simplex import Floats, simplex


@dataclass(frozen=True)
class Spot:
    """The cell in which some measure is largest."""

    measure: float
    point: tuple[float, ...]  # its centre
    cell_size: float  # its longest edge
    at_corner: bool  # whether a re-entrant corner is within two such edges

    def __str__(self) -> str:
        place = ", ".join(f"{x:.4g}" for x in self.point)
        corner = " at the sharp corner" * self.at_corner
        return f"near ({place}){corner}, where the cells are {self.cell_size:.2g} long"


def worst_cell(flow: Flow, measures: Floats) -> Spot:
    """Return the worst cell of all ranks, given the measures of this rank's. NaN is worst."""
    part, measures = flow.part, np.nan_to_num(measures, nan=np.inf, posinf=np.inf)
    cell = measures.argmax()
    size = float(edge_lengths(part.geometry[[cell]]).max())
    centre = tuple(part.geometry[cell, : part.dim + 1].mean(axis=0).tolist())
    to_corner = np.broadcast_to(part.corner_distances, measures.shape)[cell]
    mine = Spot(float(measures[cell]), centre, size, bool(to_corner < 2 * size))
    worst: Spot = max(flow.comm.allgather(mine), key=lambda spot: spot.measure)
    return worst


def least_resolved(flow: Flow, state: Floats) -> Spot:
    """Return where the stress is least resolved. The state need not be a solution.

    The measure is the part of Ψ that a cell would lose with elements of one order less, for the
    worst mode. Ψ is a logarithm, so at 1 the stress hangs on the highest order by a factor of e.
    The shipped examples stay below 0.6. With no polymer it is the same part of the velocity, over
    the top speed.
    """
    part, layout = flow.part, flow.layout
    lower = simplex(part.dim, part.order - 1).values(part.element.nodes)
    highest = np.eye(part.element.size) - lower @ np.linalg.pinv(lower)
    unknowns = nodal.by_node(flow, state[:, -1])
    fields = [unknowns[:, where] for where in layout.modes]
    fields = fields or [unknowns[:, layout.velocity] / flow.magnitudes(state)[0]]
    lost = [np.linalg.norm(highest @ field[part.cells], axis=2).max(axis=1) for field in fields]
    return worst_cell(flow, np.max(lost, axis=0))
