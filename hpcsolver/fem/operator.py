"""αJ + βM: the derivatives of some equations by the unknowns, and by their rates of change.

Newton's method needs J. A small disturbance e^(σt) x of a steady flow obeys (J + σM) x = 0, where M
holds every ∂t, those in the stabilisation too. An adjoint needs the transpose. With Π and S as in
equations.py, the matrix is S Π (αJ + βM) S + (I - Π).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.kernel import Inputs, Weighting

BUFFER = 2**17  # entries of element matrices made at a time: few enough to stay in the cache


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "inputs", self.equations.inputs(self.state))

    @property
    def kind(self) -> tuple[float, float, bool]:
        """Operators of one kind differ little between states that differ little."""
        return self.jacobian, self.mass, self.is_transposed

    @cached_property
    def transposed(self) -> Operator:
        """The transpose."""
        return replace(self, is_transposed=not self.is_transposed)

    def element_matrices(self) -> Iterator[tuple[Integers, Floats]]:
        """Yield this rank's terms, a batch at a time: their sites, and their entries by rows."""
        for sites, matrices in self._terms():
            if self.is_transposed:
                size = sites.shape[1] * self.equations.flow.layout.block
                matrices = matrices.reshape(-1, size, size).swapaxes(1, 2).reshape(len(sites), -1)
            yield sites, np.ascontiguousarray(matrices)

    def _terms(self) -> Iterator[tuple[Integers, Floats]]:
        equations, flow = self.equations, self.equations.flow
        layout, levels = flow.layout, np.eye(flow.layout.levels)
        of_rates = self.jacobian * equations.rates + self.mass * levels
        weighting = Weighting(
            self.jacobian, of_rates, equations.scale, flow.constraints.row, equations.projectors
        )
        entries = (flow.part.element.size * layout.block) ** 2
        buffer = np.empty((max(8, BUFFER // entries), entries))
        for name, kernel in flow.kernels.items():
            yield from kernel.element_matrices(self.inputs, equations.data[name], weighting, buffer)
        sites, rows = equations.constrained
        if len(sites):
            fixed = np.kron(levels[None], np.eye(layout.width) - equations.projectors[rows])
            yield sites[:, None], fixed.reshape(len(sites), -1)
        if self.step_rates is not None and (owned := flow.halo.owned):
            capacities = layout.of_each({f: f.capacity(equations.fluid) for f in layout.bases})
            inertia = np.outer(
                equations.geometry.site_volumes[:owned] * self.step_rates, capacities
            )
            blocks = np.eye(layout.width) * (inertia * equations.scale[:owned] ** 2)[:, None]
            blocks[sites] = equations.projectors[rows] @ blocks[sites]
            yield np.arange(owned, dtype=np.int32)[:, None], blocks.reshape(owned, -1)
