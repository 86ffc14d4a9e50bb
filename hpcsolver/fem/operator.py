"""αJ + βM: the derivatives of some equations by the unknowns, and by their rates of change.

Newton's method needs J. A small disturbance e^(σt) x of a steady flow obeys (J + σM) x = 0, where M
holds every ∂t, those in the stabilisation too. An adjoint needs the transpose. With Π and S as in
equations.py, the matrix is S Π (αJ + βM) S + (I - Π).
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem.coupling import Coupling
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.kernel import Data, Inputs, Weighting
from hpcsolver.fem.program import Section
from hpcsolver.tape import collective, plain

BUFFER = 2**17  # entries of element matrices made at a time: few enough to stay in the cache
SITES = 2048  # whose diagonal blocks are made at a time


@dataclass(frozen=True, eq=False)
class Operator:
    """Making one is collective, and costs little. A LinearSolver assembles it, and solves."""

    equations: Equations
    state: Floats
    jacobian: float = 1.0  # α
    mass: float = 0.0  # β
    step_rates: Floats | None = None  # adds a step in pseudo-time, with a clock for each own site
    is_transposed: bool = False
    inputs: Inputs = field(init=False)
    data: dict[str | None, Data] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "inputs", self.equations.inputs(self.state))
        object.__setattr__(self, "data", self.equations.data_for(self.inputs))

    @property
    def kind(self) -> tuple[float, float, bool]:
        """Operators of one kind differ little between states that differ little."""
        return self.jacobian, self.mass, self.is_transposed

    @cached_property
    def transposed(self) -> Operator:
        """The transpose."""
        return replace(self, is_transposed=not self.is_transposed)

    def times(self, vector: Floats) -> Floats:
        """Return the product with a vector in the shape of a state. Collective.

        It forms no matrix: the kernels differentiate the residual along the vector. So its cost is
        in proportion to the number of modes, though every mode is coupled to every other.
        """
        assert not self.is_transposed, "the kernels do not differentiate backwards"
        equations, flow = self.equations, self.equations.flow
        scale, (sites, projectors) = equations.scale[: len(vector), None], self._constrained
        change = flow.halo.with_ghosts(vector * scale)
        shares = np.zeros_like(change)
        for name, kernel in flow.kernels.items():
            with equations.adding(name, shares) as own:
                kernel.add_product(self.inputs, self.data[name], self._weighting, change, own)
        product = flow.halo.summed(shares)
        product *= scale
        if self._diagonal is not None:
            product += self._diagonal[:, None] * vector
        product[sites] = vector[sites] + (product[sites] - vector[sites]) @ projectors
        self.add_couplings(vector, product)
        return product

    def add_couplings(self, vector: Floats, product: Floats) -> None:
        """Add to a product those terms of the matrix that no element holds. Collective."""
        for coupling in self._couplings:
            own = coupling.transposed if self.is_transposed else coupling
            own.add_product(self.equations.flow.comm, vector, product)

    def element_matrices(self) -> Iterator[tuple[Integers, Floats]]:
        """Yield this rank's terms, a batch at a time: their sites, and their entries by rows."""
        every = tuple(range(self.equations.flow.layout.width))
        return ((sites, whole) for sites, (whole,) in self.sections([Section(every, every)]))

    def sections(self, wanted: Sequence[Section]) -> Iterator[tuple[Integers, list[Floats]]]:
        """Yield some sections of the element matrices, and compute nothing of the rest."""
        if not self.is_transposed:
            yield from self._terms(wanted)
            return
        levels = self.equations.flow.layout.levels
        for sites, matrices in self._terms([Section(*section[::-1]) for section in wanted]):
            count, size = len(sites), sites.shape[1] * levels
            shaped = (
                matrix.reshape(count, size * len(section.columns), -1)
                for matrix, section in zip(matrices, wanted, strict=True)
            )
            yield sites, [matrix.swapaxes(1, 2).copy().reshape(count, -1) for matrix in shaped]

    @cached_property
    def _couplings(self) -> list[Coupling]:
        moving = self.equations.flow.moving_mesh
        if moving is None:
            return []
        curls = [c for name in moving.curls for c in self._of_curl(name) if self.jacobian]
        return curls + ([self._of_volumes()] if moving.volumes.is_anchored else [])

    def _of_curl(self, name: str) -> Iterator[Coupling]:
        """Yield the term of each component of an end's spin, at each level."""
        equations, flow = self.equations, self.equations.flow
        assert flow.moving_mesh is not None
        curl, layout, states = flow.moving_mesh.curls[name], flow.layout, self.inputs.state
        sites, levels = np.flatnonzero(curl.pieces[: flow.halo.owned] >= 0), np.eye(layout.levels)
        scale, rows = equations.scale[sites, None], flow.constraints.row[sites]
        rate = equations.regime.scales.speed / equations.regime.scales.length or 1.0
        slopes = [[*curl.derivatives(layout, level)] for level in states.swapaxes(0, 1)]
        for k in np.flatnonzero(np.abs(curl.axes).max(axis=(0, 1)) > 1e-9):
            change = np.zeros_like(states)  # the terms are linear in the spin
            for sign in (1, -1):
                data = self.data[name].with_more(k, -sign * rate)
                flow.kernels[name].add_residual(self.inputs, data, change)
                change *= -1
            effect = flow.halo.summed(change)[sites] * scale @ equations.projectors[rows]
            effect *= -self.jacobian / (2 * rate)
            for only, by_unknown in zip(levels[..., None], slopes, strict=True):
                cause = by_unknown[k][sites, None] * scale * only
                yield Coupling(sites, curl.pieces[sites], curl.count, effect * only, cause)

    def _of_volumes(self) -> Coupling:
        """Return what turns each anchor's row of the identity into the slope of its volume."""
        flow, where = self.equations.flow, self.equations.flow.layout.displacement
        assert flow.moving_mesh is not None
        volumes, ways = flow.moving_mesh.volumes, flow.moving_mesh.normals
        effect, cause = np.zeros((2, *self.inputs.state.shape))
        cause[:, 0, where] = volumes.excess_slopes(self.inputs.state[:, 0, where])
        cause[volumes.anchors, 0, where] -= ways[volumes.anchors]
        effect[volumes.anchors, 0, where] = ways[volumes.anchors]
        sites = np.flatnonzero(
            cause[: flow.halo.owned].any(axis=(1, 2)) | effect[: flow.halo.owned].any(axis=(1, 2))
        )
        scale, count = self.equations.scale[sites, None], len(flow.part.regions)
        effect, cause = effect[sites] / scale, cause[sites] * scale
        return Coupling(sites, volumes.regions[sites], count, effect, cause)

    @cached_property
    def _weighting(self) -> Weighting:
        equations, flow = self.equations, self.equations.flow
        of_rates = self.jacobian * equations.rates + self.mass * np.eye(flow.layout.levels)
        return Weighting(
            self.jacobian, of_rates, equations.scale, flow.constraints.row, equations.projectors
        )

    @cached_property
    def _constrained(self) -> tuple[Integers, Floats]:
        """The rank's own constrained sites, and their projectors, which come first in the list."""
        sites = self.equations.constrained[0]
        return sites, self.equations.projectors[: len(sites)]

    @cached_property
    def _diagonal(self) -> Floats | None:
        """What no kernel gives, by own site and unknown: for idle ones, and in pseudo-time."""
        idle = self.equations.flow.idle
        if self.step_rates is None:
            return None if idle is None else self.jacobian * idle
        return self._inertia if idle is None else np.where(idle, self.jacobian, self._inertia)

    @property
    def _inertia(self) -> Floats:
        """The diagonal that a step in pseudo-time adds, scaled, by own site and unknown."""
        equations, layout = self.equations, self.equations.flow.layout
        owned = equations.flow.halo.owned
        assert self.step_rates is not None
        capacities = layout.of_each({f: f.capacity(equations.fluid) for f in layout.bases})
        weighted = capacities * equations.emphases * equations.scale**2
        volumes = equations.geometry.site_volumes[:owned] * self.step_rates
        return np.asarray(volumes[:, None] * weighted[:owned])

    def _terms(self, wanted: Sequence[Section]) -> Iterator[tuple[Integers, list[Floats]]]:
        equations, flow = self.equations, self.equations.flow
        layout, levels = flow.layout, np.eye(flow.layout.levels)[None]
        size = (flow.part.element.size * layout.levels) ** 2
        entries = {s: size * len(s.rows) * len(s.columns) for s in wanted}
        batch = max(8, BUFFER // sum(entries.values()))
        buffers = {section: np.empty((batch, count)) for section, count in entries.items()}
        for name, kernel in flow.kernels.items():
            batches = kernel.element_matrices(
                self.inputs, self.data[name], self._weighting, buffers
            )
            for sites, matrices in flow.clock.making("jacobian", batches):
                for (rows, _), matrix in zip(wanted, matrices, strict=True):
                    for where, weights in equations.weights.get(name, ()):
                        if where.start in rows:
                            by_row = matrix.reshape(*sites.shape, layout.levels, len(rows), -1)
                            first = rows.index(where.start)
                            some = by_row[..., first : first + weights.shape[1], :]
                            some[...] = weights[sites, None] @ some
                yield sites, matrices

        sites, projectors = self._constrained
        ones = [np.equal.outer(*section).astype(float) for section in wanted]
        free = [projectors[:, np.array(rows, int)[:, None], columns] for rows, columns in wanted]
        if len(sites):
            fixed = (np.kron(levels, one - some) for one, some in zip(ones, free, strict=True))
            yield sites[:, None], [_flat(blocks) for blocks in fixed]
        for first in range(0, 0 if self._diagonal is None else flow.halo.owned, SITES):
            own, added = np.arange(first, min(first + SITES, flow.halo.owned), dtype=np.int32), []
            held = flow.constraints.row[own]
            for section, one, some in zip(wanted, ones, free, strict=True):
                blocks = np.tile(one, (len(own), 1, 1))
                blocks[held >= 0] = some[held[held >= 0]]
                blocks *= self._diagonal[own][:, None, section.columns]  # type: ignore[index]
                added.append(_flat(np.kron(levels, blocks)))
            yield own[:, None], added


def shares(equations: Equations, state: Floats, leave_out: Collection[str] = ()) -> Floats:
    """Return `Equations.shares` for a steady state that may be traced. Collective."""

    def pull(test: Floats) -> Floats:
        """Return vᵀ ∂R/∂U, without the scales and the constraints."""
        flow, width = copy(equations.flow), equations.flow.layout.width
        flow.kernels = {n: kernel for n, kernel in flow.kernels.items() if n not in leave_out}
        free = replace(equations, flow=flow, projectors=equations.projectors * 0 + np.eye(width))
        scaled, sums = test[:, 0] / free.scale, np.zeros(free.scale.shape)
        for sites, matrices in Operator(free, plain(state)).element_matrices():
            rows = scaled[sites].reshape(len(sites), 1, -1)
            if len(used := np.flatnonzero(rows.any(axis=(1, 2)))):
                products = rows[used] @ matrices[used].reshape(len(used), rows.shape[2], -1)
                np.add.at(sums, sites[used], products.reshape(len(used), sites.shape[1], -1))
        return flow.halo.summed((sums / free.scale)[:, None])

    return collective(state, partial(equations.shares, leave_out=leave_out), pull, "residual")


def _flat(blocks: Floats) -> Floats:
    return np.ascontiguousarray(blocks).reshape(len(blocks), -1)
