"""A number or formula from a job file, evaluated on NumPy arrays."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcsolver.errors import InputError, NotFiniteError, suggestion
from hpcsolver.settings.functions import CONSTANTS, OPERATIONS
from hpcsolver.settings.grammar import Apply, Instruction, parse, quoted
from hpcsolver.tape import floats

Values = Mapping[str, float]  # of a job's parameters


@dataclass
class Expression:
    """A parsed formula. Two are equal if they compute the same way, however they are spaced."""

    text: str = field(compare=False)
    program: tuple[Instruction, ...] = field(repr=False)
    key: str = field(default="expression", compare=False)  # where it was written, for messages

    @classmethod
    def parse(cls, source: str | float) -> Expression:
        """Parse a formula or a number. Raise ValueError, with the cure, if it is neither."""
        text = source if isinstance(source, str) else str(source)
        if text.strip().lstrip("+-").lower() in ("nan", "inf", "infinity"):
            raise ValueError(f"{text} is not a finite number. Give one.")
        return cls(text, parse(text))

    @property
    def names(self) -> frozenset[str]:
        """The parameters and variables that it uses."""
        return frozenset(item for item in self.program if isinstance(item, str))

    def spelled(self, known: Collection[str]) -> Expression:
        """Return it with constants filled in and names in the letter case of the known ones."""
        names = self.names
        meanings = {name: meaning(name, known, names) for name in sorted(names)}
        program = (meanings[item] if isinstance(item, str) else item for item in self.program)
        return replace(self, program=tuple(program))

    def __call__(self, values: Mapping[str, float], /, **variables: ArrayLike) -> Any:
        """Return a float, or an array of the variables' common shape if any is an array."""
        arrays = {name: floats(value) for name, value in variables.items()}
        result = self.unchecked(values, arrays)
        if not np.isfinite(result).all():
            raise self._not_finite(result, values, arrays)
        return result if result.ndim else float(result)

    def unchecked(self, values: Values, arrays: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
        """Return an array of the variables' common shape, with NaN where there is no value."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for item in self.program:
                if isinstance(item, Apply):
                    operands = stack[-item.arguments :]
                    stack[-item.arguments :] = [OPERATIONS[item.operation](*operands)]
                elif isinstance(item, str):
                    stack.append(arrays[item] if item in arrays else float(values[item]))
                else:
                    stack.append(item)
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        return floats(stack.pop() * np.ones(shape))

    def at(self, values: Mapping[str, float], points: ArrayLike, t: float = 0.0) -> Any:
        """Evaluate at points whose last axis holds x, y and perhaps z."""
        coordinates = np.moveaxis(floats(points), -1, 0)
        return self(values, t=t, **dict(zip("xyz", coordinates, strict=False)))

    def _not_finite(
        self, result: NDArray[Any], values: Mapping[str, float], arrays: Mapping[str, NDArray[Any]]
    ) -> InputError:
        first = np.flatnonzero(~np.isfinite(result))[0]
        place = {
            name: np.broadcast_to(array, result.shape).flat[first]
            for name, array in arrays.items()
            if name in self.names or name in ("x", "y", "z")
        }
        place |= {name: values[name] for name in sorted(self.names - arrays.keys())}
        where = ", ".join(f"{name} = {value:g}" for name, value in place.items())
        return NotFiniteError(
            f"{self.key}: {quoted(self.text)} is not a finite number{where and ' at '}{where}. "
            "Look for an overflow, a division by zero, or a root or logarithm of a negative number."
        )


def vector_at(vector: Sequence[Expression], values: Values, t: float, points: ArrayLike) -> Any:
    """Return a vector of expressions at points, with its components along the last axis."""
    return np.stack([component.at(values, points, t) for component in vector], axis=-1)


def meaning(name: str, known: Collection[str], neighbours: Collection[str] = ()) -> str | float:
    """Return the known name, or the constant's value, that a name stands for.

    Letter case is forgiven, unless the name stands beside its twin: the T of t / T is not t.
    """
    if name in known:
        return name
    if name in CONSTANTS:
        return CONSTANTS[name]
    alike = [other for other in known if other.lower() == name.lower()]
    if len(alike) == 1 and alike[0] not in neighbours:
        return alike[0]
    if name.lower() == "pi":
        return CONSTANTS["pi"]
    raise UnknownName(name, known)


class UnknownName(ValueError):
    """An expression uses a name that has no value in its place."""

    def __init__(self, name: str, known: Collection[str]) -> None:
        self.name = name
        super().__init__(
            f"unknown name {quoted(name)}. {suggestion(name, [*known, 'pi'])} "
            "Your own names go in [parameters]."
        )
