"""What a term of the weak form sees: the fields and the fluid at one point of one cell.

A *term* is a function of a Point that returns its integrand, which is linear in the test functions.
It is NumPy arithmetic on 3 × 3 arrays, which is traced, differentiated and compiled.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import astuple, dataclass
from operator import add
from typing import Any, Protocol, TypeVar

import numpy as np

from hpcsolver.physics.fields import Field, Space
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.models import Tensor
from hpcsolver.symbolic.graph import Scalar

Quantity = TypeVar("Quantity")  # numbers and arrays, or a tuple or a dataclass of them
THIS_MODE = Field("this mode")  # stands for Ψ in a term that is written for each mode


@dataclass(frozen=True)
class ThisScalar(Field):
    """Stands there for one of the model's own scalars."""

    index: int


@dataclass(frozen=True)
class Jet:
    """A field, or its test function, with its derivatives."""

    value: Any
    slopes: list[Any]  # ∂/∂xₖ for the three axes; the third is (1/r) ∂/∂θ if axisymmetric
    laplacian: Any
    centre: Any  # the value at the centre of the cell
    rate: Any  # ∂/∂t. On a slab it includes the jump from the slab before

    @property
    def control(self) -> Any:
        """In a term `for_each_control`, that control value. It takes the place of `centre`."""
        return self.centre

    @property
    def gradient(self) -> Tensor:
        """The slopes along a last axis, so that (∇u)ᵢⱼ = ∂uᵢ/∂xⱼ."""
        return np.stack([np.asarray(slope, dtype=object) for slope in self.slopes], axis=-1)

    def along(self, velocity: Tensor) -> Any:
        """Return u·∇ of it."""
        return sum(slope * speed for slope, speed in zip(self.slopes, velocity, strict=True))


class Point(Hashable, Protocol):
    """All that a term may ask for."""

    space: Space
    fluid: Fluid  # without its modes
    mode: Mode  # in a term that is written for each mode
    boundary: Any  # the numbers that the boundary hands to its terms
    drawn_size: Scalar  # h before the mesh moved
    near_corner: Scalar  # 1 within 20 cells of a re-entrant corner, and 0 far from any
    room: Scalar  # 1 in a passage with eight cells or more across it, and otherwise 0
    wedged: Scalar  # 1 in a tetrahedron with at most two nodes off the walls, and otherwise 0
    squeeze: Tensor  # shortens a long tetrahedron to twice its height, and is otherwise I
    step_rate: Scalar  # 1 / Δt; zero in steady flow
    damping: Scalar  # 1 / the length of a step in pseudo-time; zero outside those
    normal: Tensor  # on a boundary, pointing out
    radius: Scalar | None  # the distance from the axis, in axisymmetric flow

    @property
    def cell_size(self) -> Scalar:
        """h."""

    def trial(self, field: Field) -> Jet:
        """Return a field."""

    def test(self, field: Field) -> Jet:
        """Return its test function."""

    def source(self, field: Field) -> Any:
        """Return the given data in the shape of a field, such as a body force."""

    def shared(self, function: Callable[[Point], Quantity]) -> Quantity:
        """Return a function's value here. It is computed once for all terms and modes."""

    def sum_over_modes(self, function: Callable[[Point], Quantity], zero: Quantity) -> Quantity:
        """Return the sum of a function of each mode, or `zero` for a fluid without modes."""


Term = Callable[[Point], Scalar]


@dataclass(frozen=True)
class Terms:
    """A weak form, over the cells or over one boundary.

    A polynomial lies between its *control values*, which are its coefficients in Bernstein's basis.
    Terms `for_each_control` are taken at the centre of a cell, once for each of those.
    """

    once: tuple[Term, ...] = ()
    for_each_mode: tuple[Term, ...] = ()
    for_each_control: tuple[Term, ...] = ()

    def __add__(self, other: Terms) -> Terms:
        return Terms(*map(add, astuple(self), astuple(other)))
