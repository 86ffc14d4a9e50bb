"""Between a state, which is by site, and named fields in the job's units, which are by node."""

import numpy as np

from hpcsolver.discretisation.flow import Flow
from hpcsolver.mesh.simplex import Floats
from hpcsolver.physics.pointwise import stress_of_log
from hpcsolver.physics.tensors import ALL_SIX, WITH_HOOP, component_name


def by_node(flow: Flow, by_site: Floats) -> Floats:
    """Return rows for all of the rank's nodes from rows for its own sites. Collective."""
    return flow.halo.with_ghosts(by_site)[flow.part.sites]


def by_site(flow: Flow, by_node: Floats) -> Floats:
    """Return rows for the rank's own sites from rows for all of its nodes."""
    rows = np.empty((flow.halo.local, *by_node.shape[1:]))
    rows[flow.part.sites] = by_node
    return rows[: flow.halo.owned]


def fields(flow: Flow, state: Floats) -> dict[str, Floats]:
    """Return u, p, T and each mode's Ψ at the state's last time level. Collective."""
    layout = flow.layout
    unknowns = layout.to_log_conformation(flow.fluid, by_node(flow, state[:, -1]))
    named = {f"u_{axis}": unknowns[:, k] for k, axis in enumerate("xyz"[: layout.dim])}
    named["p"] = unknowns[:, layout.pressure]
    tensors = {"T": np.zeros((len(unknowns), 3, 3))}
    for k, mode in enumerate(flow.fluid.modes):
        psi = tensors[f"Psi{k + 1}"] = layout.psi(unknowns, k)
        tensors["T"] += mode.modulus * stress_of_log(mode.model, psi, layout.components[k])
    for name, tensor in tensors.items():
        for i, j in ALL_SIX if layout.dim == 3 else WITH_HOOP:
            named[f"{name}_{component_name((i, j))}"] = tensor[:, i, j]
    return named


def reaction(flow: Flow, state: Floats) -> Floats:
    """Return this rank's share of the momentum residual at the last level. Collective."""
    return flow.assembler.shares(state)[:, -1, flow.layout.velocity]
