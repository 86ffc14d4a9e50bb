"""Runs terms on Symbols, and compiles each group of them as a routine.

Terms that are written for each mode make one routine for each model, however many modes use it.
Routines hand quantities to one another, and program.py joins them by the chain rule.
"""

from __future__ import annotations

import ctypes
import json
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from operator import mul
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsolver import symbolic
from hpcsolver.physics.fields import DISPLACEMENT, Field, LogConformation, Space
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.point import THIS_MODE, Jet, Point
from hpcsolver.physics.tensors import parities, turned
from hpcsolver.runtime.library import Source
from hpcsolver.symbolic.c_source import HASTILY, HEADER, c_function
from hpcsolver.symbolic.derivatives import gradients, jacobian, settled
from hpcsolver.symbolic.graph import Graph, Scalar, Symbol, ancestry, is_zero, variation
from hpcsolver.symbolic.trees import mapped, numbers

Function = Callable[[Point], Any]
# The kinds of input that depend on the unknowns. A "place" is a moving mesh's radius or normal.
VARYING = ("trial", "shared", "sum", "place")

_variations = np.frompyfunc(variation, 1, 1)


class Input(NamedTuple):
    """One number that a routine reads."""

    kind: str  # one of VARYING; or "test", "source", "fluid", "mode", "boundary" or "point"
    of: Hashable  # the field, the function, or the name
    place: tuple[Any, ...] = ()  # a component and a derivative, or a branch of trees.py


@dataclass(frozen=True)
class Context:
    """What decides the form of the terms. The fluid and the boundary are skeletons."""

    space: Space
    fluid: Fluid
    boundary: Any = None


class Routine:
    """A Point of Symbols, and what some functions make of it.

    With `as_terms`, their sum is an integrand, and the outputs are what multiplies each test
    function in it. Otherwise there is one function, and the outputs are the numbers in its result.
    """

    def __init__(
        self, functions: tuple[Function, ...], as_terms: bool, context: Context, mode: Mode | None
    ) -> None:
        self.context, self.graph, self.as_terms = context, Graph(), as_terms
        self.name = functions[0].__name__.strip("_<>")
        self.space, self._mode, self._jets = context.space, mode, cache(self._jet)
        self.fluid = self._traced("fluid", replace(context.fluid, modes=()))
        self.mode = self._traced("mode", mode)
        self.boundary = self._traced("boundary", context.boundary)
        self.drawn_size, self.near_corner, self.room = map(self._point, ("size", "corner", "room"))
        self.wedged = self._point("wedged") if context.space.dim == 3 else 0.0
        self.squeeze = np.eye(3)
        if context.space.dim == 3:
            self.squeeze = np.array([self._point("squeeze", k) for k in range(9)]).reshape(3, 3)
        self.step_rate, self.damping = map(self._point, ("step_rate", "damping"))
        dim = context.space.dim
        place = partial(self._input, "place" if context.space.moving else "point")
        self.normal = np.array([place("normal", k) if k < dim else 0.0 for k in range(3)], object)
        self.radius = place("position", 1) if context.space.axisymmetric else None
        if context.space.copies and context.space.moving:  # the surface tilts across the plane
            self.normal[2] = -(self.normal @ self._shift_across) / self._arm
        self.needs: dict[Routine, None] = {}  # those whose outputs it reads, in order

        if as_terms:
            revolution = 1.0 if self.radius is None else 2 * np.pi * self.radius
            self.result = sum(term(self) for term in functions) * revolution
        else:
            self.result = functions[0](self)
        self._results = numbers(self.result)
        inputs = [s for s in ancestry(self._results.values()) if s.operation == "input"]
        self._tests = [symbol for symbol in inputs if symbol.arguments[0].kind == "test"]
        self._inputs = [symbol for symbol in inputs if symbol.arguments[0].kind != "test"]
        self.inputs: list[Input] = [symbol.arguments[0] for symbol in self._inputs]

    @cached_property
    def cell_size(self) -> Scalar:
        return self.shared(_present_size) if self.context.space.moving else self.drawn_size

    def trial(self, field: Field) -> Jet:
        return self._jets("trial", field)

    def test(self, field: Field) -> Jet:
        return self._jets("test", field)

    def source(self, field: Field) -> Any:
        return self._combined("source", field, 0)

    def shared(self, function: Function) -> Any:
        return self._read("shared", function, [routine((function,), False, self.context, None)])

    def sum_over_modes(self, function: Function, zero: Any) -> Any:
        parts = [routine((function,), False, self.context, m) for m in self.context.fluid.modes]
        return self._read("sum", function, parts) if parts else zero

    @cached_property
    def c_source(self) -> Source:
        """The C functions `values`, `changes` and `slopes`, and the `contents` of what they write.

        The last two write the values as well. `changes` reads a change of each varying input,
        after the inputs, and writes that of each output, after the values.
        """
        tools = [Path(__file__), *sorted(Path(symbolic.__file__).parent.glob("*.[ph]*"))]
        inputs = [*self._inputs, *self._tests]
        recipe = repr([path.read_text(encoding="utf-8") for path in tools])
        recipe += repr([symbol.arguments[0].kind for symbol in inputs])
        recipe += c_function("recipe", inputs, self._results.values())
        return Source(self.name, recipe, self._written, "")

    def contents(self, library: ctypes.CDLL) -> list[tuple[Any, int, int, list[list[int]]]]:
        """Return each output's key, its place, its change's, and its slopes as (input, place)."""
        text = ctypes.string_at(ctypes.addressof(ctypes.c_char.in_dll(library, "contents")))
        keys = [s.arguments[0] for s in self._tests] if self.as_terms else list(self._results)
        return [(keys[k], *places) for k, *places in json.loads(text)]

    def _written(self) -> str:
        outputs = dict(enumerate(self._results.values()))
        if self.as_terms:
            outputs = jacobian([self.result], dict(enumerate(self._tests)))[0]
        outputs = {k: value for k, value in outputs.items() if not is_zero(value)}
        varying = {k: s for k, s in enumerate(self._inputs) if s.arguments[0].kind in VARYING}
        rows = jacobian(outputs.values(), varying)
        places: dict[Scalar, int] = {}  # equal values are written once

        def place(value: Scalar) -> int:
            return places.setdefault(value, len(places))

        firsts = list(map(place, outputs.values()))
        values = settled(places)
        moves = {symbol: {0: self.graph.input(k)} for k, symbol in varying.items()}
        changes = [gradient.get(0, 0.0) for gradient in gradients(places, moves)]
        moving = [*self._inputs, *(move[0] for move in moves.values())]
        contents = [
            [k, first, len(values) + first, [[by, place(slope)] for by, slope in row.items()]]
            for k, first, row in zip(outputs, firsts, rows, strict=True)
        ]
        return (
            f'{HEADER}const char contents[] = "{json.dumps(contents)}";\n'
            + HASTILY * any(key.of == "normal" for key in self.inputs)  # boundaries are small
            + c_function("values", self._inputs, values)
            + c_function("changes", moving, [*values, *settled(changes)])
            + HASTILY
            + c_function("slopes", self._inputs, settled(places))
        )

    def _input(self, kind: str, of: Hashable, *place: Any) -> Symbol:
        return self.graph.input(Input(kind, of, place))

    def _point(self, name: str, axis: int = 0) -> Symbol:
        return self._input("point", name, axis)

    def _traced(self, kind: str, thing: Any) -> Any:
        return mapped(thing, lambda branch, _: self._input(kind, None, *branch))

    def _read(self, kind: str, function: Function, parts: list[Routine]) -> Any:
        """Return a Symbol for each number that the parts compute, and 0 where they all have 0."""
        self.needs |= dict.fromkeys(parts)

        def symbol(branch: tuple[Any, ...], _: Scalar) -> Scalar:
            vanishes = all(is_zero(part._results[branch]) for part in parts)
            return 0.0 if vanishes else self._input(kind, function, *branch)

        return mapped(parts[0].result, symbol)

    def _basis(self, field: Field) -> Any:
        space, fluid = self.context.space, self.context.fluid
        if field is not THIS_MODE:
            return field.basis(space, fluid)
        assert self._mode is not None, "only a term for each mode has THIS_MODE"
        return LogConformation("", 0).basis(space, replace(fluid, modes=(self._mode,)))

    def _combined(self, kind: str, field: Field, derivative: int) -> Any:
        return sum(
            e * self._input(kind, field, k, derivative) for k, e in enumerate(self._basis(field))
        )

    def _across(self, kind: str, field: Field) -> Any:
        """Return ∂/∂z or ∂/∂θ of a wave at a node, from the unknowns that waves.py describes."""
        basis, total = self._basis(field), 0.0
        for k, (e, sign) in enumerate(zip(basis, parities(basis), strict=True)):
            k, sign = (k + len(basis), 1) if self.space.copies == 2 else (k, -sign)
            part = self._input(kind, field, k, 0)
            total = total + e * ((variation(part) if kind == "trial" else part) * float(sign))
        return total * self._point("wavenumber")

    @cached_property
    def _shift_across(self) -> Any:
        return self._across("trial", DISPLACEMENT) if self.space.moving else np.zeros(3)

    @property
    def _arm(self) -> Scalar:
        return 1.0 if self.radius is None else self.radius

    def _waving(self, kind: str, field: Field, value: Any, slopes: list[Any]) -> tuple[Any, Any]:
        """Return what a wave adds to the third slope and to the Laplacian, at a fixed place."""
        first = self._across(kind, field) - sum(map(mul, slopes[:2], self._shift_across))
        if kind == "trial":
            moved = self._combined(kind, DISPLACEMENT, 0) if self.space.moving else np.zeros(3)
            value = _variations(value) - sum(map(mul, slopes[:2], _variations(moved)))
        second = value * -(self._point("wavenumber") ** 2) / self._arm**2
        first = first / self._arm
        return first, second if self.radius is None else second + turned(first, self.radius) * 2

    def _jet(self, kind: str, field: Field) -> Jet:
        """Number the derivatives as cell.c does."""
        dim, radius = self.context.space.dim, self.radius
        value, *slopes, laplacian, centre, rate = (
            self._combined(kind, field, derivative) for derivative in range(dim + 4)
        )
        if radius is not None:
            slopes.append(turned(value, radius))
            laplacian = laplacian + slopes[1] / radius + turned(slopes[2], radius)
        elif dim == 2:
            slopes.append(value * 0.0)
        if self.context.space.copies:
            first, second = self._waving(kind, field, value, slopes)
            slopes[2], laplacian = slopes[2] + first, laplacian + second
        if self.context.space.moving and field is not DISPLACEMENT:  # ∂t at a fixed place
            rate = rate - sum(map(mul, slopes, self.trial(DISPLACEMENT).rate))
        return Jet(value, slopes, laplacian, centre, rate)


def _present_size(at: Any) -> Scalar:
    """Return about the cell's smallest height, after the mesh has moved."""
    dim = at.context.space.dim
    undoing = (np.eye(3) - at.trial(DISPLACEMENT).gradient)[:dim, :dim]
    return at.drawn_size * np.sqrt(dim / np.sum(undoing * undoing))


routine = cache(Routine)
