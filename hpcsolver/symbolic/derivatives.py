"""Exact derivatives of traced arithmetic, by the chain rule."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from hpcsolver.symbolic.graph import (
    Scalar,
    Symbol,
    ancestry,
    apply,
    if_less,
    is_zero,
)

Gradient = dict[Any, Scalar]  # by independent variable; those with a zero derivative are left out

# The partial derivatives of y = operation(a, b). Operations not listed count as constants.
PARTIALS: dict[str, Callable[..., tuple[Scalar, ...]]] = {
    "+": lambda y, a, b: (1.0, 1.0),
    "-": lambda y, a, b: (1.0, -1.0),
    "*": lambda y, a, b: (b, a),
    "/": lambda y, a, b: (apply("/", 1.0, b), -y * apply("/", 1.0, b)),
    "pow": lambda y, a, b: (b * a ** (b - 1), y * apply("log", a)),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (apply("exp", a),),
    "log": lambda y, a: (1 / a,),
    "sqrt": lambda y, a: (0.5 / y,),
    "tanh": lambda y, a: (1 - y * y,),
    "variation": lambda y, a: (1.0,),
    "thawed": lambda _, y, frozen, x: (0.0, 0.0, apply("thawed", _slope(y, frozen), frozen, x)),
}


def gradients(outputs: Iterable[Scalar], seeds: Mapping[Symbol, Gradient]) -> list[Gradient]:
    """Return the gradient of each output, given those of the Symbols that it is made from."""
    outputs, known = list(outputs), dict(seeds)
    for symbol in ancestry(outputs, seeds):
        inner = [known.get(argument, {}) for argument in symbol.arguments]
        if any(inner):
            known[symbol] = _chain(symbol, inner)
    return [known.get(output, {}) for output in outputs]


def _chain(symbol: Symbol, inner: list[Gradient]) -> Gradient:
    total: Gradient = {}
    if symbol.operation == "if_less":
        a, b = symbol.arguments[:2]
        for key in inner[2] | inner[3]:
            total[key] = if_less(a, b, inner[2].get(key, 0.0), inner[3].get(key, 0.0))
    elif symbol.operation in PARTIALS:
        partials = PARTIALS[symbol.operation](symbol, *symbol.arguments)
        for partial, gradient in zip(partials, inner, strict=True):
            for key, slope in gradient.items():
                total[key] = total.get(key, 0.0) + partial * slope
    return {key: slope for key, slope in total.items() if not is_zero(slope)}


def jacobian(outputs: Iterable[Scalar], variables: Mapping[Any, Symbol]) -> list[Gradient]:
    """Return the derivatives of each output with respect to the variables, by the same keys."""
    return gradients(outputs, {symbol: {key: 1.0} for key, symbol in variables.items()})


def along(function: Callable[[Any], Any], argument: Any, direction: Any) -> Any:
    """Return d/ds function(argument + s direction) at s = 0, for a traced scalar or tensor."""
    graph = next(entry.graph for entry in np.ravel(argument) if isinstance(entry, Symbol))
    step = graph.input(f"step {len(graph.known)}")
    moved = function(argument + direction * step)
    slopes = [gradient.get(0, 0.0) for gradient in gradients(np.ravel(moved), {step: {0: 1.0}})]
    return np.array(_replaced(slopes, {step: 0.0}), dtype=object).reshape(np.shape(moved))[()]


def of_one_variable(function: Callable[[Scalar], Iterable[Scalar]], x: Scalar) -> list[Scalar]:
    """Return the values of a long function that depends on nothing traced but x.

    The chain rule would go through all of it again for each direction in which x changes. Here it
    sees a *frozen* x, which counts as a constant, and is differentiated once for each order.
    """
    frozen = apply("frozen", x)
    return [apply("thawed", y, frozen, x) for y in function(frozen)]


def _slope(y: Scalar, x: Symbol) -> Scalar:
    return jacobian([y], {0: x})[0].get(0, 0.0)


def settled(outputs: Iterable[Scalar]) -> list[Scalar]:
    """Return the outputs with their variations put to zero, once no more derivatives are wanted."""
    outputs = list(outputs)
    variations = [symbol for symbol in ancestry(outputs) if symbol.operation == "variation"]
    return _replaced(outputs, dict.fromkeys(variations, 0.0))


def _replaced(outputs: list[Scalar], new: dict[Symbol, Scalar]) -> list[Scalar]:
    for symbol in ancestry(outputs, new):
        if any(argument in new for argument in symbol.arguments):
            new[symbol] = apply(symbol.operation, *(new.get(a, a) for a in symbol.arguments))
    return [new.get(output, output) for output in outputs]
