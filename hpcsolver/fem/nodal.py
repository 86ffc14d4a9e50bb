"""Between a state, which is by site, and named fields in the job's units, which are by node."""

from typing import cast

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.layout import Layout
from hpcsolver.mesh.part import Part
from hpcsolver.physics.fields import REGION, shown_tensor
from hpcsolver.physics.fluid import Fluid


def by_node(flow: Flow, by_site: Floats) -> Floats:
    """Return rows for all of the rank's nodes from rows for its own sites. Collective."""
    return turned(flow.part, flow.layout, flow.halo.with_ghosts(by_site)[flow.part.sites])


def by_site(flow: Flow, by_node: Floats) -> Floats:
    """Return rows for the rank's own sites from rows for all of its nodes."""
    rows = np.empty((flow.halo.local, *by_node.shape[1:]))
    rows[flow.part.sites] = turned(flow.part, flow.layout, by_node, back=True)
    return rows[: flow.halo.owned]


def turned(part: Part, layout: Layout, rows: Floats, back: bool = False) -> Floats:
    """Return rows by node, turned from their sites' frames if each ends in a level's unknowns.

    So take a velocity from what this gives for a whole level. turning.py says why.
    """
    if part.turn is None or rows.shape[1:][-1:] != (layout.width,):
        return rows
    change = layout.turning(part.turn.rotation) - np.eye(layout.width)
    where = part.turn.is_turned.reshape(-1, *[1] * (rows.ndim - 1))
    return rows + where * (rows @ (change if back else change.T))


def summed_by_node(flow: Flow, rows: Floats) -> Floats:
    """Return the sums of rows by node over the ranks, and over a period that is not turned."""
    part, count = flow.part, len(flow.layout.held)
    if part.turn is None and count == 1:
        return flow.halo.at_sites(part.sites, rows)[part.sites]
    kinds = part.node_materials + (count * part.turn.is_turned if part.turn else 0)
    kinds = kinds.reshape(-1, *[1] * (rows.ndim - 1))
    sides = (kinds == kind for kind in range(count * (2 if part.turn else 1)))
    return cast(
        Floats, sum(s * flow.halo.at_sites(part.sites, s * rows)[part.sites] for s in sides)
    )


def merged(flow: Flow, by_node: Floats) -> Floats:
    """Return `by_site` of a level, of which each node knows only its own material's. Collective."""
    if flow.idle is None:
        return by_site(flow, by_node)
    part, rows = flow.part, turned(flow.part, flow.layout, by_node, back=True)
    held = flow.layout.held[part.node_materials] * 1.0
    sums, counts = (flow.halo.at_sites(part.sites, x) for x in (held * rows, held))
    return (sums / np.maximum(counts, 1))[: flow.halo.owned]


def mean_round_sites(flow: Flow, by_cell: Floats) -> Floats:
    """Return for each own site the mean of (cells, their nodes or 1, columns). Collective."""
    sites, halo = flow.geometry.sites, flow.halo
    sums = halo.at_sites(sites, np.broadcast_to(by_cell, (*sites.shape, by_cell.shape[-1])))
    return (sums / halo.at_sites(sites, np.ones((*sites.shape, 1))))[: halo.owned]


def fields(flow: Flow, fluid: Fluid, state: Floats) -> dict[str, Floats]:
    """Return all that the fields show at the state's last level, and always T. Collective."""
    layout = flow.layout
    coordinates = layout.to_coordinates(fluid, by_node(flow, state[:, -1]))
    named = shown_tensor("T", layout.space, np.zeros((len(coordinates), 3, 3)))
    materials = flow.part.node_materials if fluid.materials else None
    for field, where in layout.where.items():
        shown = field.shown(layout.space, fluid, layout.values(field, coordinates))
        if materials is not None:
            shown = {name: x * layout.held[materials, where.start] for name, x in shown.items()}
        named |= {name: named.get(name, 0) + values for name, values in shown.items()}
    return named if materials is None else named | {REGION: materials * 1.0}
