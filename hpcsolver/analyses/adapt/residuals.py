"""Shares out z·R, an adjoint times the residual on the mesh with halved edges, among the cells.

With I z for the part of z that the present mesh holds, and r for the residual on that mesh, which
is zero,

    z·R = (z - I z)·R + I z·(R - r)

and both terms are small in each cell. The second is due to the stabilisation and the geometry.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import SOLIDS
from hpcsolver.fem.kernel import Inputs
from hpcsolver.transfer.halved import Halved


class Residuals:
    """Those of a coarse solution, given as a fine state. Every method is collective."""

    def __init__(self, halved: Halved, coarse: Equations, fine: Equations, state: Floats) -> None:
        self.halved, self.fine, flow = halved, fine, fine.flow
        self.scaled = fine.residual(state)
        # A free surface's equations have weights of their own, and so an adjoint of their own.
        surfaces = [name for name in fine.weights if name is not None]
        self.in_bulk = _by_site(fine, state, [n for n in flow.kernels if n not in surfaces])
        self.on_surfaces = {name: _by_site(fine, state, [name]) for name in surfaces}
        self.in_children = halved.families(
            _by_cell(fine, nodal.by_node(flow, state[:, 0])[flow.part.cells])
        )
        self.in_parents = _by_cell(coarse, halved.split(state)[0])
        sites = flow.geometry.sites
        self.uses = flow.halo.at_sites(sites, np.ones((*sites.shape, 1, 1)))[: len(state)]

    def weighted(self, adjoint: Floats, test: Floats) -> tuple[Floats, Floats, Floats]:
        """Return -z·R by coarse cell and unknown, I z by cell, and z - I z as a family array.

        `adjoint` is that of the scaled equations. `test` is v, if the monitor has a part -v·R.
        """
        halved, free = self.halved, self._free(adjoint)
        whole = self.fine.unscaled(free) + test
        held, surplus = halved.split(self._for_kernel(None, whole))
        by_site = (adjoint - free) * self.scaled
        by_site += self._free(halved.fine_state(surplus)) * self.in_bulk
        for name, residual in self.on_surfaces.items():
            _, rest = halved.split(self._for_kernel(name, whole))
            by_site += self._free(halved.fine_state(rest)) * residual
        shares = (held * self.in_parents).sum(axis=1) - self.shared_out(by_site)
        shares -= (halved.in_children(held) * self.in_children).sum(axis=(1, 2))
        return shares, held, surplus

    def shared_out(self, by_site: Floats) -> Floats:
        """Return sums by coarse cell of something in the shape of a fine state."""
        return np.asarray(self.halved.in_families(by_site / self.uses).sum(axis=(1, 2)))

    def _free(self, state: Floats) -> Floats:
        """Return Π times a state."""
        (sites, rows), projected = self.fine.constrained, state.copy()
        projected[sites] = state[sites] @ self.fine.projectors[rows]
        return projected

    def _for_kernel(self, name: str | None, adjoint: Floats) -> Floats:
        """Return what multiplies a kernel's own integrals."""
        found = adjoint.copy()
        for where, matrices in self.fine.weights.get(name, ()):
            found[..., where] = adjoint[..., where] @ matrices[: len(found)].swapaxes(1, 2)
        return found


def _by_site(equations: Equations, state: Floats, names: Iterable[str | None]) -> Floats:
    """Return some kernels' integrals, with no weights, scales or constraints."""
    flow, inputs = equations.flow, equations.inputs(state)
    integrals, data = np.zeros_like(inputs.state), equations.data_for(inputs)
    for name in names:
        flow.kernels[name].add_residual(inputs, data[name], integrals)
    return flow.halo.summed(integrals)


def _by_cell(equations: Equations, values: Floats) -> Floats:
    """Return each cell's own integrals, for values at each cell's nodes."""
    flow, geometry = equations.flow, equations.geometry
    apart = np.arange(geometry.sites.size, dtype=np.int32).reshape(geometry.sites.shape)
    unknowns = np.ascontiguousarray(values.reshape(apart.size, 1, -1))
    integrals = np.zeros_like(unknowns)
    inputs = Inputs(replace(geometry, sites=apart), unknowns, None, equations.rates)
    for name in (name for name in flow.kernels if name in (None, SOLIDS)):
        flow.kernels[name].add_residual(inputs, equations.data[name], integrals)
    return integrals.reshape(values.shape)
