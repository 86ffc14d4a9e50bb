"""Joins routines into a list of instructions that cell.c runs at each quadrature point.

Every number at a point has a *slot*. An instruction either calls a routine or adds up products of
slots, which is how the chain rule carries derivatives from one routine through the next. So a new
list of modes needs new instructions, and nothing is compiled for it.
"""

import ctypes
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, Literal, NamedTuple

import numpy as np

from hpcsolver.fem.layout import Layout
from hpcsolver.fem.tracing import VARYING, Context, Input, Routine, routine
from hpcsolver.physics.point import THIS_MODE, Terms, ThisScalar
from hpcsolver.runtime.library import pointer, pointers

# As in cell.c: the instructions that are no call, and the first slots.
END, ADD_PRODUCTS = -1, -2
ONE, SIZE, CORNER, ROOM, WEDGED, SQUEEZE = range(6)
POSITION, NORMAL, FIRST_FIELD = 14, 17, 20

Call = tuple[Routine, int | None]  # and the mode that it is called for
Column = tuple[int, int]  # an unknown of a level, and one of its derivatives
CHANGE = (-1, -1)  # takes the place of all columns in a product


class Section(NamedTuple):
    """A part of the Jacobian: some of a level's equations and unknowns, each of whole fields."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]


class Sum(list[tuple[int, Any]]):
    """Products of a slot with a slot or a Sum. It gets instructions only if it is needed."""

    slot: int | None = None


class Quantity:
    """A number at a point, and its derivatives by the unknowns."""

    def __init__(self) -> None:
        self.value, self.slopes = Sum(), defaultdict[Column, Sum](Sum)


def calls_of(terms: Terms, context: Context) -> list[Call]:
    """Return the calls that integrate some terms, without those for what they share."""
    calls: list[Call] = [(routine(terms.once, True, context, None), None)] if terms.once else []
    for k, mode in enumerate(context.fluid.modes if terms.for_each_mode else ()):
        calls.append((routine(terms.for_each_mode, True, context, mode), k))
    return calls


class Program:
    """The instructions for the residual's `values`, for its `changes`, or for its `slopes`.

    Slopes are found only in some sections, and by the rates of change only `with_rates`.

    Attributes:
        address: cell.c's `program`.
    """

    def __init__(
        self,
        calls: Sequence[Call],
        libraries: Mapping[Routine, ctypes.CDLL],
        layout: Layout,
        constants: Sequence[tuple[Input, int | None]],
        kind: Literal["values", "changes", "slopes"],
        sections: Sequence[Section] = (),
        with_rates: bool = False,
    ) -> None:
        self._libraries, self._layout, self._with_rates = libraries, layout, with_rates
        # On a moving mesh, cell.c has every second derivative beside the Laplacian.
        self._curvatures = layout.space.moving * layout.dim * (layout.dim + 1) // 2
        self._per_unknown = layout.dim + 5 + self._curvatures  # derivatives, a rate and a source
        first_constant = FIRST_FIELD + 2 * layout.width * self._per_unknown
        self._constants = {key: first_constant + k for k, key in enumerate(constants)}
        self._slots = first_constant + len(constants)
        self._kind, self._used = kind, np.full(layout.width, -1)  # which another material's stay
        for where in layout.where.values():
            self._used[where] = 0
        self._code: list[int] = []
        self._addresses: list[int | None] = []
        self._quantities: dict[Any, dict[Any, Quantity]] = {}

        fluxes = defaultdict[Column, Quantity](Quantity)
        for called, mode in calls:
            for test, output in self._call(called, mode):
                self._add(fluxes[self._column(test, mode)], *output)
        if kind != "values":
            self._complete(fluxes)
        if kind == "slopes":
            tables = self._sorted_slopes(fluxes, sections)
        else:
            sums = {r: f.value if kind == "values" else f.slopes[CHANGE] for r, f in fluxes.items()}
            tables = [sorted((*row, self._slot(total)) for row, total in sums.items()), [], []]
        tables.append(self._used)
        sizes = [self._slots, layout.width, layout.levels, len(constants), len(tables[0])]
        self._arrays = [np.array(a, np.int32) for a in (sizes, [*self._code, END], *tables)]
        self._routines = pointers(*self._addresses)
        arrays = (pointer(array, np.int32) for array in self._arrays)
        self.address = pointers(ctypes.addressof(self._routines), *arrays)

    def _complete(self, fluxes: defaultdict[Column, Quantity]) -> None:
        """Add any derivatives that the routines know nothing of."""

    def _call(self, called: Routine, mode: int | None) -> list[tuple[Any, Any]]:
        """Add a call. Return each output's key, with its slot and its derivatives by inputs."""
        inputs = [self._input(key, called, mode) for key in called.inputs]
        slots = [self._slot(quantity.value) for quantity in inputs]
        if self._kind == "changes":
            varying = (
                q for q, key in zip(inputs, called.inputs, strict=True) if key.kind in VARYING
            )
            slots += [self._slot(quantity.slopes[CHANGE]) for quantity in varying]
            inputs = [Quantity()]
            inputs[0].slopes[CHANGE].append((ONE, ONE))
        library, first = self._libraries[called], self._slots
        contents, function = called.contents(library), getattr(library, self._kind)
        self._code += [len(self._addresses), first, len(slots), *slots]
        self._addresses.append(ctypes.cast(function, ctypes.c_void_p).value)
        outputs = []
        for key, place, change, by_input in contents:
            slopes = {"values": [], "changes": [[0, change]], "slopes": by_input}[self._kind]
            self._slots = max(self._slots, first + 1 + place, *(first + 1 + p for _, p in slopes))
            outputs.append((key, (first + place, [(first + p, inputs[k]) for k, p in slopes])))
        return outputs

    @staticmethod
    def _add(total: Quantity, value: int, slopes: Iterable[tuple[int, Quantity]]) -> None:
        total.value.append((value, ONE))
        for slope, inner in slopes:
            for column, inner_slope in inner.slopes.items():
                total.slopes[column].append((slope, inner_slope))

    def _input(self, key: Input, reader: Routine, mode: int | None) -> Quantity:
        if key.kind in ("shared", "sum"):
            return self._computed(key, reader.context)[key.place]
        quantity = Quantity()
        if key.kind in ("trial", "source"):
            unknown, derivative = column = self._column(key, mode)
            is_rate = derivative == self._per_unknown - 2
            self._used[unknown] |= derivative > self._layout.dim and not is_rate
            offset = derivative if key.kind == "trial" else self._per_unknown - 1
            slot = FIRST_FIELD + unknown * self._per_unknown + offset
            if self._kind == "changes":
                quantity.slopes[CHANGE].append((slot + self._layout.width * self._per_unknown, ONE))
            elif key.kind in VARYING and (self._with_rates or not is_rate):
                quantity.slopes[column].append((ONE, ONE))
        elif (place := _OF_POINT.get(key.of)) is not None:
            slot = place + key.place[0]
        else:
            slot = self._constants[key, mode if key.kind == "mode" else None]
        quantity.value.append((slot, ONE))
        return quantity

    def _computed(self, key: Input, context: Context) -> dict[Any, Quantity]:
        if key.of not in self._quantities:
            totals = defaultdict[Any, Quantity](Quantity)
            for k, mode in enumerate(context.fluid.modes) if key.kind == "sum" else [(None, None)]:
                for branch, output in self._call(routine((key.of,), False, context, mode), k):
                    self._add(totals[branch], *output)
            self._quantities[key.of] = totals
        return self._quantities[key.of]

    def _column(self, key: Input, mode: int | None) -> Column:
        layout = self._layout
        field: Any = layout.modes[mode or 0] if key.of is THIS_MODE else key.of
        if isinstance(field, ThisScalar):
            field = layout.scalars_of(layout.modes[mode or 0])[field.index]
        component, derivative = key.place
        derivative += self._curvatures * (derivative > layout.dim + 1)
        return layout.unknown(field, component), derivative

    def _slot(self, total: Sum | int) -> int:
        """Return the slot of a sum, after adding the instructions that fill it."""
        if isinstance(total, int):
            return total
        if total.slot is None:
            factors = [slot for a, b in total for slot in (a, self._slot(b))]
            if len(total) == 1 and ONE in factors:
                total.slot = max(factors)
            else:
                total.slot, self._slots = self._slots, self._slots + 1
                self._code += [ADD_PRODUCTS, total.slot, len(total), *factors]
        return total.slot

    def _sorted_slopes(
        self, fluxes: Mapping[Column, Quantity], sections: Sequence[Section]
    ) -> list[Any]:
        """Return cell.c's tables of pairs, runs and terms, each with an entry to mark its end.

        The Jacobian at a point is sparse. Its *terms* are listed by *pair* of test and trial
        unknown, and within a pair in *runs* that share the derivative of the test function.
        """
        rate = self._per_unknown - 2
        places = {
            (row, column): (k, i, j)
            for k, section in enumerate(sections)
            for i, row in enumerate(section.rows)
            for j, column in enumerate(section.columns)
        }
        slopes = sorted(
            (*places[row, column], b == rate, a, 0 if b == rate else b, self._slot(slope))
            for (row, a), flux in fluxes.items()
            for (column, b), slope in flux.slopes.items()
            if (row, column) in places
        )
        pairs: list[tuple[int, ...]] = []
        runs: list[tuple[int, int]] = []
        count = 0
        for pair, in_pair in groupby(slopes, lambda slope: slope[:4]):
            pairs.append((*pair, len(runs)))
            for derivative, in_run in groupby(in_pair, lambda slope: slope[4]):
                runs.append((derivative, count))
                count += len(list(in_run))
        return [[*pairs, (0, 0, 0, 0, len(runs))], [*runs, (0, count)], [s[5:] for s in slopes]]


_OF_POINT: dict[Any, int] = {
    "size": SIZE,
    "corner": CORNER,
    "room": ROOM,
    "wedged": WEDGED,
    "squeeze": SQUEEZE,
    "position": POSITION,
    "normal": NORMAL,
}
