"""The chain rule through the positions of the nodes, which makes a moving mesh's Jacobian exact.

cell.c integrates over the mesh where it is now. If the nodes move by δd and keep their values,

    δ(∂ₖf) = -∂ₘf ∂ₖδdₘ           δ(Δf) = -2 ∂ₖ∂ₘf ∂ₖδdₘ - ∂ₘf Δδdₘ
    δ(dV) = Pₖₘ ∂ₖδdₘ dV           δnᵢ = -Pᵢₖ nₘ ∂ₖδdₘ

for any field or test function f. P is I - n n on a facet, and I in a cell.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any

from hpcsolver.fem.program import CHANGE, FIRST_FIELD, NORMAL, ONE, Column, Program, Quantity, Sum
from hpcsolver.fem.tracing import Input, Routine
from hpcsolver.physics.fields import DISPLACEMENT

MINUS_ONE = Input("point", "minus_one", (0,))


class MovingProgram(Program):
    """cell.c then has every second derivative too, after the Laplacian."""

    on_facets = False

    def _input(self, key: Input, reader: Routine, mode: int | None) -> Quantity:
        quantity = super()._input(key, reader, mode)
        if key.kind == "trial":
            unknown, derivative = self._column(key, mode)
            for other, motion in self._changes(derivative):
                slot = FIRST_FIELD + unknown * self._per_unknown + other
                self._depend(quantity, motion, self._times(self._minus_one, slot))
        elif key.kind == "place" and key.of == "position":
            self._depend(quantity, self._motion(key.place[0], 0), ONE)
        elif key.kind == "place":
            for k, m in product(self._axes, repeat=2):
                turn = self._times(NORMAL + m, self._along(key.place[0], k))
                self._depend(quantity, self._motion(m, 1 + k), self._times(self._minus_one, turn))
        return quantity

    def _complete(self, fluxes: defaultdict[Column, Quantity]) -> None:
        """Add what the test functions and the volume contribute."""
        for (row, test), flux in list(fluxes.items()):
            for other, motion in self._changes(test):
                self._depend(fluxes[row, other], motion, self._times(self._minus_one, flux.value))
            for k, m in product(self._axes, repeat=2):
                if self.on_facets or k == m:
                    growth = self._times(self._along(k, m), flux.value)
                    self._depend(flux, self._motion(m, 1 + k), growth)

    def _depend(self, quantity: Quantity, motion: Column, slope: Sum | int) -> None:
        """Add to a quantity's derivative by one derivative of the displacement."""
        unknown, derivative = motion
        self._used[unknown] = True
        if self._kind == "changes":
            change = FIRST_FIELD + (self._layout.width + unknown) * self._per_unknown + derivative
            quantity.slopes[CHANGE].append((change, slope))
        else:
            quantity.slopes[motion].append((ONE, slope))

    def _changes(self, derivative: int) -> Iterator[tuple[int, Column]]:
        """Yield the pairs of a derivative of f and one of δd whose products δ(derivative) loses."""
        dim = self._layout.dim
        if 1 <= derivative <= dim + 1:
            yield from ((1 + m, self._motion(m, derivative)) for m in self._axes)
        if derivative == dim + 1:
            for k, m in product(self._axes, repeat=2):
                curvature = dim + 2 + max(k, m) * (max(k, m) + 1) // 2 + min(k, m)
                yield from [(curvature, self._motion(m, 1 + k))] * 2

    def _along(self, i: int, k: int) -> int:
        """Return the slot of Pᵢₖ."""
        if not self.on_facets:
            return ONE
        across = self._times(NORMAL + i, NORMAL + k)
        return self._slot(Sum([(self._minus_one, across), *[(ONE, ONE)] * (i == k)]))

    def _motion(self, component: int, derivative: int) -> Column:
        return self._layout.unknown(DISPLACEMENT, component), derivative

    @staticmethod
    def _times(slot: int, other: Any) -> Sum:
        return Sum([(slot, other)])

    @property
    def _axes(self) -> range:
        return range(self._layout.dim)

    @cached_property
    def _minus_one(self) -> int:
        return self._constants[MINUS_ONE, None]


class MovingFacetProgram(MovingProgram):
    on_facets = True
