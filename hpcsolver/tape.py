"""Arrays that record what NumPy does with them, so that the chain rule can be taken backwards.

The monitors are ordinary NumPy code. Run on a Traced state, they leave a tape of steps, and one
pass back along it gives a monitor's exact derivative by every unknown. A NumPy function that has
no rule here raises TypeError. One whose result is a count or a truth value returns a plain array.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from math import pi, prod
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Pull = Callable[[Any], Any]  # from the derivative by a step's result to that by one argument


@dataclass(eq=False)
class Step:
    """One operation on the tape."""

    shape: tuple[int, ...]
    parents: list[tuple[Step, Pull]]
    label: str = ""
    number: int = field(default_factory=count().__next__)


class Traced(NDArrayOperatorsMixin):
    """An array and the step that made it. `messages` lists the steps that ranks take together."""

    def __init__(self, value: Any, step: Step | None = None, messages: Any = None) -> None:
        self.value, self.step = np.asarray(value), step or Step(np.shape(value), [], "start")
        self.shape, self.ndim, self.size = self.value.shape, self.value.ndim, self.value.size
        self.messages: list[Step] = [] if messages is None else messages

    def __getitem__(self, index: Any) -> Any:
        return _moved(lambda a: a[index], self)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __getattr__(self, name: str) -> Any:
        if name in ("ravel", "reshape", "swapaxes"):
            return lambda *how: _moved(lambda a: getattr(a, name)(*how), self)
        if name in ("T", "sum"):
            return np.transpose(self) if name == "T" else partial(np.sum, self)
        raise AttributeError(name)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a traced array would lose its derivative as a plain one")

    def __array_ufunc__(self, ufunc: Any, _: Any, /, *arguments: Any, out: Any = None) -> Any:
        """`a += b` makes a new array, as it would for a number."""
        if ufunc is np.matmul:
            return _product(*arguments)
        values = [*map(plain, arguments)]
        result = ufunc(*values)
        if result.dtype == bool or ufunc.__name__ in ("sign", "floor", "ceil", "heaviside"):
            return result

        def pull(k: int, slope: Any) -> Any:
            factor = PARTIALS[ufunc.__name__](result, *map(np.asarray, values))[k]
            return np.where((slope == 0) | (factor == 0), 0, slope * factor)  # and not 0 × ∞

        return depending(result, *((a, partial(pull, k)) for k, a in enumerate(arguments)))

    def __array_function__(self, function: Any, _: Any, given: Any, named: Any) -> Any:
        if function in (np.stack, np.concatenate):
            return _moved(lambda *arrays: function(arrays, *given[1:], **named), *given[0])
        if function in (np.broadcast_to, np.moveaxis, np.pad, np.reshape, np.transpose):
            return _moved(lambda array: function(array, *given[1:], **named), given[0])
        return RULES[function](*given, **named) if function in RULES else NotImplemented


def plain(array: Any) -> Any:
    """Return an array without its derivative."""
    return array.value if isinstance(array, Traced) else array


def floats(values: Any) -> Any:
    """Return an array of floats, which stays traced if it is."""
    return values if isinstance(values, Traced) else np.asarray(values, float)


def depending(value: Any, *arguments: tuple[Any, Pull]) -> Any:
    """Return a value that is traced if any argument is, given the way back to each."""
    if not (traced := [(a, pull) for a, pull in arguments if isinstance(a, Traced)]):
        return value
    step = Step(np.shape(value), [(a.step, pull) for a, pull in traced])
    return Traced(value, step, traced[0][0].messages)


def collective(array: Any, function: Pull, pull: Pull, label: str = "") -> Any:
    """Return a collective function of an array, given its pull, which is collective too."""
    if isinstance(found := depending(function(plain(array)), (array, pull)), Traced):
        found.step.label = label
        found.messages.append(found.step)
    return found


def total(comm: Any, array: Any) -> Any:
    """Return the sum of all ranks' arrays."""
    return collective(array, comm.allreduce, comm.allreduce)


def added(places: Any, rows: Any, length: int) -> Any:
    """Return an array of some length, in which each row has been added at its place."""
    tail = rows.shape[places.ndim :]
    columns = plain(rows).reshape(places.size, prod(tail)).T
    sums = np.stack([np.bincount(places.ravel(), column, length) for column in columns], -1)
    return depending(sums.reshape(length, *tail).astype(float), (rows, lambda slope: slope[places]))


def derivatives(share: Any, start: Traced, anywhere: Callable[[bool], bool]) -> dict[str, Any]:
    """Return the derivatives of the sum of all ranks' shares by the results of labelled steps.

    `anywhere` says whether something is true on any rank.
    """
    slopes: dict[Step, Any] = {share.step: 1.0} if isinstance(share, Traced) else {}
    steps, pending = set(), [*slopes, *start.messages]
    found: dict[str, Any] = {"start": np.zeros(start.shape)}
    while pending:
        if (step := pending.pop()) not in steps:
            steps.add(step)
            pending += [parent for parent, _ in step.parents]
    for step in sorted(steps, key=lambda step: -step.number):
        if anywhere(step in slopes) if step in start.messages else step in slopes:
            slope = slopes.pop(step, 0.0) + np.zeros(step.shape)
            if step.label:
                found[step.label] = found.get(step.label, 0) + slope
            for parent, pull in step.parents:
                with np.errstate(all="ignore"):
                    slopes[parent] = slopes.get(parent, 0) + _shrunk(pull(slope), parent.shape)
    return found


def _shrunk(slope: Any, shape: Sequence[int]) -> Any:
    """Sum over the axes along which an argument was broadcast."""
    slope = slope.sum(axis=tuple(range(slope.ndim - len(shape))))
    return slope.sum(axis=tuple(k for k, n in enumerate(shape) if n == 1), keepdims=True)


def _moved(function: Callable[..., Any], *arrays: Any) -> Any:
    """Apply a function that only moves entries. Numbering them shows where each one goes."""
    shapes = [np.shape(plain(array)) for array in arrays]

    def pull(k: int, slope: Any) -> Any:
        marks: list[Any] = [np.zeros(shape, int) for shape in shapes]
        marks[k] += np.arange(1, marks[k].size + 1).reshape(shapes[k])
        return added(np.asarray(function(*marks)), slope, marks[k].size + 1)[1:].reshape(shapes[k])

    pulls = ((array, partial(pull, k)) for k, array in enumerate(arrays))
    return depending(function(*map(plain, arrays)), *pulls)


def _einsum(subscripts: str, *arrays: Any) -> Any:
    (*given, result), values = subscripts.replace("->", ",").split(","), [*map(plain, arrays)]

    def pull(k: int, slope: Any) -> Any:
        others = ",".join([*given[:k], result, *given[k + 1 :]])
        return np.einsum(f"{others}->{given[k]}", *values[:k], slope, *values[k + 1 :])

    pulls = ((array, partial(pull, k)) for k, array in enumerate(arrays))
    return depending(np.einsum(subscripts, *values), *pulls)


def _product(a: Any, b: Any) -> Any:
    if b.ndim == 1:
        return _product(a, b[:, None])[..., 0]
    return _einsum("...ij,...jk->...ik", a, b)


def _sum(a: Traced, axis: Any = None, keepdims: bool = False) -> Any:
    kept, shape = a.value.sum(axis, keepdims=True), a.shape
    sums = kept if keepdims else kept.squeeze(axis)
    return depending(sums, (a, lambda slope: np.broadcast_to(slope.reshape(kept.shape), shape)))


def _inverse(a: Traced) -> Any:
    turned = (inverse := np.linalg.inv(a.value)).swapaxes(-1, -2)
    return depending(inverse, (a, lambda slope: -turned @ slope @ turned))


def _determinant(a: Traced) -> Any:
    size, turned = np.linalg.det(a.value), a.value.swapaxes(-1, -2)
    return depending(size, (a, lambda s: (s * size)[..., None, None] * np.linalg.inv(turned)))


def _eigenvalues(a: Traced) -> Any:
    values, axes = np.linalg.eigh(a.value)
    return depending(values, (a, lambda s: axes * s[..., None, :] @ axes.swapaxes(-1, -2)))


RULES: dict[Any, Callable[..., Any]] = {
    np.sum: _sum,
    np.einsum: _einsum,
    np.where: lambda condition, a, b: _moved(partial(np.where, plain(condition)), a, b),
    np.tensordot: lambda a, b, _: (a @ b.reshape(len(b), -1)).reshape(*a.shape[:-1], *b.shape[1:]),
    np.vander: lambda x, count, _: x[:, None] ** np.arange(count),
    np.linalg.inv: _inverse,
    np.linalg.det: _determinant,
    np.linalg.eigvalsh: _eigenvalues,
    np.linalg.solve: lambda a, b: np.linalg.inv(a) @ b,
    np.linalg.norm: lambda a, **how: np.sqrt(np.sum(a * a, **how)),
}

# The partial derivatives of y = ufunc(a, b).
PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "subtract": lambda y, a, b: (1, -1),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (1 / b, -y / b),
    "power": lambda y, a, b: (b * a ** (b - 1.0 * (b != 0)), y * np.log(a)),
    "remainder": lambda y, a, b: (1, -(a // b)),
    "maximum": lambda y, a, b: (a >= b, a < b),
    "minimum": lambda y, a, b: (a <= b, a > b),
    "hypot": lambda y, a, b: (np.nan_to_num(a / y), np.nan_to_num(b / y)),
    "arctan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "negative": lambda y, a: (-1,),
    "absolute": lambda y, a: (np.sign(a),),
    "sqrt": lambda y, a: (np.where(y == 0, 0, 0.5 / y),),  # as for the size of a vector that is 0
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "log10": lambda y, a: (1 / (a * np.log(10)),),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "arcsin": lambda y, a: (1 / np.cos(y),),
    "arccos": lambda y, a: (-1 / np.sin(y),),
    "arctan": lambda y, a: (1 / (1 + a * a),),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (1 - y * y,),
    "arcsinh": lambda y, a: (1 / np.cosh(y),),
    "arccosh": lambda y, a: (1 / np.sinh(y),),
    "arctanh": lambda y, a: (1 / (1 - a * a),),
    "erf": lambda y, a: (2 / pi**0.5 * np.exp(-a * a),),
}
