"""How well a mesh resolves a pattern, and where it does so least. Every function is collective.

A pattern's *wiggles* are the part of it that elements of one order less would lose. Their share is
near 1 if it changes from node to node, and falls as h² for a shape that the mesh resolves.
"""

from dataclasses import dataclass

import numpy as np

from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.mesh.measure import edge_lengths

ROUGH = 0.2  # of a pattern's size: the part of it that only the highest order of the cells holds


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


def roughest(flow: Flow, change: Floats) -> Spot:
    """Return where the wiggles of a change of state are largest, over its own largest value."""
    lost = np.abs(wiggles(flow, change[:, -1])[1]).max(axis=(1, 2))
    return worst_cell(flow, lost / (flow.largest(change) or 1.0))


def roughness(flow: Flow, by_site: Floats) -> float:
    """Return the share of the wiggles in some values, in the mean over the mesh."""
    sums = [flow.geometry.volumes @ np.sum(x**2, axis=(1, 2)) for x in wiggles(flow, by_site)]
    whole, lost = flow.comm.allreduce(np.array(sums))
    return float(np.sqrt(lost / whole))


def wiggles(flow: Flow, by_site: Floats) -> tuple[Floats, Floats]:
    """Return values as (cells, nodes, width), and their wiggles."""
    part = flow.part
    lower = simplex(part.dim, part.order - 1).values(part.element.nodes)
    whole = nodal.by_node(flow, by_site)[part.cells]
    return whole, (np.eye(part.element.size) - lower @ np.linalg.pinv(lower)) @ whole
