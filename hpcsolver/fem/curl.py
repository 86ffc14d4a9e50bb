"""The end of an extrudate that is free to curl and to twist. Collective.

Each separate piece of the end moves as a rigid body. Its spin ω is that which fits its velocity
best, by making the least of

    ∫ |∇ₛu - W P|² dA          W a = ω × a          P = I - n n

The end's terms resist any other motion, and so they exert no force and no torque.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.fem.border import Border, unspanned
from hpcsolver.fem.layout import Layout
from hpcsolver.mesh.regions import connected
from hpcsolver.physics.free_surface import SPINS
from hpcsolver.tape import Traced, added, derivatives


class Curl:
    """One end. A `level` holds the unknowns of one time, with the ghosts': (sites, width).

    Attributes:
        pieces: that of each site, or -1 off the end.
        axes: for each piece, the projector on the spins that its mirrors allow.
    """

    def __init__(self, border: Border, name: str, free: Floats) -> None:
        """`free` has for each site the projector on the directions that other boundaries allow."""
        part, halo, dim = border.part, border.halo, border.part.dim
        self._halo, self._points = halo, border.sides[name].facet_points
        self._sites = part.sites[border.sides[name].facet_nodes]
        everywhere = np.vstack(halo.comm.allgather(halo.global_sites[self._sites]))
        numbers, facets = np.unique(everywhere, return_inverse=True)
        facets = facets.reshape(everywhere.shape)
        pieces = connected(len(numbers), facets[:, 0].repeat(facets.shape[1]), facets.ravel())
        self.count, on = int(pieces.max()) + 1, border.on[name]
        self.pieces = np.full(halo.local, -1)
        self.pieces[on] = pieces[np.searchsorted(numbers, halo.global_sites[on])]
        self._of_facets, self._spins = self.pieces[self._sites[:, 0]], SPINS[dim][:, :dim, :dim]
        barred = np.eye(dim) - unspanned(self._sums((np.eye(dim) - free[self._sites]).sum(axis=1)))
        self.axes = unspanned(
            np.einsum("aij,pjk,bik->pab", self._spins, barred.round(9), self._spins)
        )

    def swing(self, layout: Layout, change: Floats) -> float:
        """Return the most that a change of state moves a piece as a whole."""
        pieces = self.pieces[: len(change)]
        rows = np.column_stack([change[:, -1, layout.displacement], np.ones(len(change))])
        sums = self._halo.comm.allreduce(added(pieces[pieces >= 0], rows[pieces >= 0], self.count))
        return float(np.linalg.norm(sums[:, :-1] / sums[:, -1:], axis=1).max())

    def spins(self, layout: Layout, level: Floats) -> Floats:
        """Return ω for each of the rank's facets."""
        return self._fitted(*self._integrals(layout, level[self._sites]))[0][self._of_facets]

    def derivatives(self, layout: Layout, level: Floats) -> Iterator[Floats]:
        """Yield for each component of ω its derivative by the rank's own unknowns."""
        values = Traced(level[self._sites])
        inertia, turning = self._integrals(layout, values)
        spins, inverse = (a[self._of_facets] for a in self._fitted(inertia.value, turning.value))
        misfit = turning - np.einsum("fab,fb->fa", inertia, spins)
        for weights in inverse.swapaxes(0, 1):
            rows = derivatives(np.sum(misfit * weights), values, bool)["start"]
            yield self._halo.summed(added(self._sites, rows, self._halo.local))

    def _integrals(self, layout: Layout, values: Any) -> tuple[Any, Any]:
        """Return for each facet ∫ Wₐ P : Wᵦ P dA and ∫ Wₐ : ∇ₛu dA, where Wₐ are unit spins."""
        at, weights = quadrature(layout.dim - 1, 4)
        slopes = simplex(layout.dim - 1, 2).gradients(at)
        points = self._points - self._points[:, :1] + values[..., layout.displacement]
        tangents, changes = (
            np.einsum("qkn,fni->fqki", slopes, nodal)
            for nodal in (points, values[..., : layout.dim])
        )
        metric = tangents @ tangents.swapaxes(2, 3)
        duals = np.linalg.inv(metric) @ tangents
        duals = duals * (np.sqrt(np.linalg.det(metric)) * weights)[..., None, None]
        plane, gradient = (np.einsum("fqki,fqkj->fij", a, duals) for a in (tangents, changes))
        products = np.einsum("aij,bik->abjk", self._spins, self._spins)
        return np.einsum("abjk,fjk->fab", products, plane), np.einsum(
            "aij,fij->fa", self._spins, gradient
        )

    def _fitted(self, inertia: Floats, turning: Floats) -> tuple[Floats, Floats]:
        """Return each piece's ω, and the inverse of the matrix that it solves."""
        allowed = np.nan_to_num(self.axes @ self._sums(inertia) @ self.axes, posinf=0, neginf=0)
        inverse = np.linalg.pinv(allowed, 1e-12)
        return np.einsum("pab,pb->pa", inverse, self._sums(turning)), inverse

    def _sums(self, by_facet: Floats) -> Floats:
        return np.asarray(self._halo.comm.allreduce(added(self._of_facets, by_facet, self.count)))
