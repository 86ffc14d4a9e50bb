"""Periodic boundaries of which one is the other turned round an axis, by a rotation Q.

A site holds the velocity and the stress of its node on the first boundary. Its node on the partner
has Q u and Q Ψ Qᵀ, which is T times the site's unknowns. The kernels know nothing of that: they see
each such node as a site of its own, and Tᵀ takes its equations back.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem.geometry import Geometry
from hpcsolver.fem.kernel import Data, Inputs, Kernel, Weighting
from hpcsolver.fem.layout import Layout
from hpcsolver.fem.program import Section
from hpcsolver.mesh.part import Part


def turned(kernel: Kernel, part: Part, layout: Layout, geometry: Geometry) -> Kernel:
    """Return a kernel that suits the part."""
    return kernel if part.turn is None else _Turned(kernel, part, layout, geometry)


class _Turned(Kernel):
    def __init__(self, kernel: Kernel, part: Part, layout: Layout, geometry: Geometry) -> None:
        assert part.turn is not None
        vars(self).update(vars(kernel))
        self._matrix, self._levels = layout.turning(part.turn.rotation), layout.levels
        self._shared, self._originals = geometry.sites, part.sites[part.turn.is_turned]
        apart = part.sites.copy()
        apart[part.turn.is_turned] = part.local_sites + np.arange(len(self._originals))
        self._apart = np.ascontiguousarray(apart[part.cells], np.int32)
        self._site_of = np.append(np.arange(part.local_sites), self._originals).astype(np.int32)

    def add_residual(self, inputs: Inputs, data: Data, residual: Floats) -> None:
        if inputs.geometry.sites is not self._shared:  # each cell has been given its own values
            return super().add_residual(inputs, data, residual)
        own = self._spread(np.zeros_like(residual))
        super().add_residual(self._seen(inputs), data, own)
        return self._gather(own, residual)

    def add_product(
        self, inputs: Inputs, data: Data, weighting: Weighting, change: Floats, product: Floats
    ) -> None:
        own = self._spread(np.zeros_like(product))
        super().add_product(self._seen(inputs), data, weighting, self._spread(change), own)
        self._gather(own, product)

    def element_matrices(
        self, inputs: Inputs, data: Data, weighting: Weighting, buffers: Mapping[Section, Floats]
    ) -> Iterator[tuple[Integers, list[Floats]]]:
        turn, rows, projectors = self._matrix, weighting.constraint, weighting.projectors
        held = rows[self._originals]
        weighting = replace(
            weighting,
            scale=weighting.scale[self._site_of],
            constraint=np.append(rows, np.where(held < 0, -1, held + len(projectors))).astype("i4"),
            projectors=np.concatenate([projectors, turn @ projectors @ turn.T]),
        )
        batches = super().element_matrices(self._seen(inputs), data, weighting, buffers)
        for sites, matrices in batches:
            cell, node = np.nonzero(sites >= len(rows))
            for (tests, trials), matrix in zip(buffers, matrices, strict=True):
                if len(cell) and matrix.size:
                    places = (sites.shape[1], self._levels)
                    blocks = matrix.reshape(len(sites), *places, len(tests), *places, len(trials))
                    left, right = turn[np.ix_(tests, tests)], turn[np.ix_(trials, trials)]
                    blocks[cell, node] = np.einsum("ab,pla...->plb...", left, blocks[cell, node])
                    blocks[cell, :, :, :, node] = blocks[cell, :, :, :, node] @ right
            yield self._site_of[sites], matrices

    def _seen(self, inputs: Inputs) -> Inputs:
        before = None if inputs.before is None else self._spread(inputs.before)
        geometry = replace(inputs.geometry, sites=self._apart)
        return replace(inputs, geometry=geometry, state=self._spread(inputs.state), before=before)

    def _spread(self, by_site: Floats) -> Floats:
        return np.concatenate([by_site, by_site[self._originals] @ self._matrix.T])

    def _gather(self, own: Floats, by_site: Floats) -> None:
        by_site += own[: len(by_site)]
        np.add.at(by_site, self._originals, own[len(by_site) :] @ self._matrix)
