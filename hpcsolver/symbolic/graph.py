"""Numbers that record the arithmetic done with them.

The physics is ordinary Python on NumPy arrays. Run on Symbols, it leaves a graph of operations,
which `derivatives` differentiates and which is then compiled or evaluated on arrays.
Equal operations are recorded once, and anything times zero vanishes, so a planar flow written
with 3 × 3 tensors costs no more than one written with 2 × 2.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

Scalar = Any  # a Symbol or a float

# What each operation does to plain numbers or to arrays.
NUMERIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "pow": np.power,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "if_less": lambda a, b, then, otherwise: np.where(a < b, then, otherwise),
    "variation": lambda x: 0.0,
    "frozen": lambda x: x,  # these two are explained by derivatives.of_one_variable
    "thawed": lambda y, frozen, x: y,
}


class Graph:
    """The operations of one trace, in the order in which they were done."""

    def __init__(self) -> None:
        self.known: dict[tuple[Any, ...], Symbol] = {}

    def record(self, operation: str, *arguments: Any) -> Symbol:
        """Return the Symbol for an operation, the same one each time it is asked for."""
        key = (operation, *arguments)
        symbol = self.known.get(key)
        if symbol is None:
            symbol = self.known[key] = Symbol(self, len(self.known), operation, arguments)
        return symbol

    def input(self, name: Hashable) -> Symbol:
        """Return an independent variable."""
        return self.record("input", name)


def _binary(operation: str, reflected: bool = False) -> Callable[[Symbol, Any], Scalar]:
    def method(self: Symbol, other: Any) -> Scalar:
        if not isinstance(other, Symbol):
            if isinstance(other, np.ndarray):
                return NotImplemented  # NumPy then calls again for each entry
            other = float(other)
        return apply(operation, other, self) if reflected else apply(operation, self, other)

    return method


def _unary(operation: str) -> Callable[[Symbol], Scalar]:
    return lambda self: apply(operation, self)


class Symbol:
    """The result of one operation. NumPy's exp, sqrt and the like call the methods so named."""

    __slots__ = ("arguments", "graph", "index", "operation")

    def __init__(self, graph: Graph, index: int, operation: str, arguments: tuple[Any, ...]):
        self.graph, self.index, self.operation, self.arguments = graph, index, operation, arguments

    __add__, __radd__ = _binary("+"), _binary("+", True)
    __sub__, __rsub__ = _binary("-"), _binary("-", True)
    __mul__, __rmul__ = _binary("*"), _binary("*", True)
    __truediv__, __rtruediv__ = _binary("/"), _binary("/", True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", True)
    exp, expm1, log = _unary("exp"), _unary("expm1"), _unary("log")
    sqrt, tanh = _unary("sqrt"), _unary("tanh")

    def __neg__(self) -> Scalar:
        return apply("*", -1.0, self)

    def __abs__(self) -> Scalar:
        return if_less(self, 0.0, -self, self)

    def __bool__(self, *_: object) -> NoReturn:
        raise TypeError("a traced value cannot be compared, or tested with 'if'")

    __lt__ = __le__ = __gt__ = __ge__ = __bool__


def apply(operation: str, *arguments: Any) -> Scalar:
    """Do an operation: at once on numbers, and by recording it if a Symbol takes part."""
    graph = next((a.graph for a in arguments if isinstance(a, Symbol)), None)
    if graph is None:
        with np.errstate(all="ignore"):  # a branch that is not taken may divide by zero
            return float(NUMERIC[operation](*map(np.float64, arguments)))
    simpler = _SHORTCUTS[operation](*arguments) if operation in _SHORTCUTS else None
    return graph.record(operation, *arguments) if simpler is None else simpler


def is_zero(value: Scalar) -> bool:
    """Whether a value is zero whatever the inputs are."""
    return not isinstance(value, Symbol) and value == 0


def _offset(value: Scalar) -> tuple[Scalar, float]:
    """Split a value into a variable part and a constant that was added to it."""
    if not isinstance(value, Symbol):
        return 0.0, value
    if value.operation == "+" and not isinstance(value.arguments[1], Symbol):
        return value.arguments[0], value.arguments[1]
    return value, 0.0


def _sum(a: Scalar, b: Scalar) -> Scalar:
    # Constants are added last, so that (I + E) - I is exactly E, however small the stretch E is.
    (a, first), (b, second) = _offset(a), _offset(b)
    if is_zero(a) or is_zero(b):
        total = b if is_zero(a) else a
    else:
        total = a.graph.record("+", *((a, b) if a.index < b.index else (b, a)))
    return total.graph.record("+", total, first + second) if first + second else total


def _difference(a: Scalar, b: Scalar) -> Scalar:
    if a is b:
        return 0.0
    if is_zero(a) or not isinstance(b, Symbol) or _offset(b)[1]:
        return a + (-_offset(b)[0] - _offset(b)[1])
    return None


def _product(a: Scalar, b: Scalar) -> Scalar:
    if not isinstance(b, Symbol) or (isinstance(a, Symbol) and b.index < a.index):
        a, b = b, a
    if not isinstance(a, Symbol):
        if b.operation == "*" and not isinstance(b.arguments[0], Symbol):
            a, b = a * b.arguments[0], b.arguments[1]
        if a in (0, 1):
            return b if a else 0.0
    return b.graph.record("*", a, b)


def _quotient(a: Scalar, b: Scalar) -> Scalar:
    # One slow division then serves every numerator.
    return a * (b.graph.record("/", 1.0, b) if isinstance(b, Symbol) else apply("/", 1.0, b))


def _power(base: Scalar, exponent: Scalar) -> Scalar:
    if isinstance(exponent, Symbol) or exponent not in range(-4, 5):
        return None
    if exponent < 0:
        return 1 / base**-exponent
    return base * base ** (exponent - 1) if exponent else 1.0


def _choice(a: Scalar, b: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    if not isinstance(a, Symbol) and not isinstance(b, Symbol):
        return then if a < b else otherwise
    return then if then == otherwise else None


_SHORTCUTS: dict[str, Callable[..., Scalar]] = {
    "+": _sum,
    "-": _difference,
    "*": _product,
    "/": _quotient,
    "pow": _power,
    "if_less": _choice,
}


def if_less(a: Scalar, b: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    """Return `then` where a < b, else `otherwise`. The value not chosen may be NaN."""
    return apply("if_less", a, b, then, otherwise)


def maximum(a: Scalar, b: Scalar) -> Scalar:
    """Return the larger of two values."""
    return if_less(a, b, b, a)


def variation(value: Scalar) -> Scalar:
    """Return the departure of a value from itself: zero, but with the value's derivative."""
    return apply("variation", value)


def ancestry(outputs: Iterable[Scalar], stop: Iterable[Symbol] = ()) -> list[Symbol]:
    """Return every Symbol that the outputs need, each after those that it needs itself."""
    seen = set(stop)
    found, pending = [], list(outputs)
    while pending:
        symbol = pending.pop()
        if isinstance(symbol, Symbol) and symbol not in seen:
            seen.add(symbol)
            found.append(symbol)
            pending.extend(symbol.arguments)
    return sorted(found, key=operator.attrgetter("index"))


_in_order = lru_cache(maxsize=64)(ancestry)  # an inflow evaluates the same outputs again and again


def evaluate(outputs: Iterable[Scalar], inputs: dict[Symbol, Any]) -> list[Any]:
    """Return the outputs for given arrays of inputs."""
    outputs, values = tuple(outputs), dict(inputs)
    with np.errstate(all="ignore"):
        for symbol in _in_order(outputs, tuple(inputs)):
            arguments = [values.get(a, a) for a in symbol.arguments]
            values[symbol] = NUMERIC[symbol.operation](*arguments)
    return [values.get(output, output) for output in outputs]
