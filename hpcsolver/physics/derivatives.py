"""Exact derivatives of traced arithmetic, by the chain rule."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from hpcsolver.physics.models import Tensor
from hpcsolver.physics.symbolic import (
    NUMERIC,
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
    "/": lambda y, a, b: (1 / b, -y / b),
    "pow": lambda y, a, b: (b * a ** (b - 1), y * apply("log", a)),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (apply("exp", a),),
    "log": lambda y, a: (1 / a,),
    "sqrt": lambda y, a: (0.5 / y,),
    "tanh": lambda y, a: (1 - y * y,),
    "alias": lambda y, a, _: (1.0, 0.0),
    "variation": lambda y, a: (1.0,),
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
    keys: Iterable[Hashable] = variables
    return gradients(outputs, {variables[key]: {key: 1.0} for key in keys})


def along(function: Tensor, argument: Tensor, direction: Tensor) -> Tensor:
    """Return the derivative of a tensor as its argument, made of aliases, moves in a direction."""
    pairs = zip(np.ravel(argument), np.ravel(direction), strict=True)
    seeds = {symbol: {0: slope} for symbol, slope in pairs if isinstance(symbol, Symbol)}
    slopes = [gradient.get(0, 0.0) for gradient in gradients(np.ravel(function), seeds)]
    return np.array(slopes, dtype=object).reshape(np.shape(function))


def settled(outputs: Iterable[Scalar]) -> list[Scalar]:
    """Return the outputs without aliases and variations, once no more derivatives are wanted."""
    outputs = list(outputs)
    plain: dict[Symbol, Scalar] = {}
    for symbol in ancestry(outputs):
        arguments = [plain.get(argument, argument) for argument in symbol.arguments]
        if symbol.operation in ("alias", "variation"):
            plain[symbol] = NUMERIC[symbol.operation](*arguments)
        elif symbol.operation != "input":
            plain[symbol] = apply(symbol.operation, *arguments)
    return [plain.get(output, output) for output in outputs]
