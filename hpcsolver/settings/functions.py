"""The operators and functions of expressions. Each works on arrays, and none hides a NaN."""

import math
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

Operation = Callable[..., Any]


class Function(NamedTuple):
    evaluate: Operation
    arguments: int | None = 1  # None: two or more


def comparison(test: Operation) -> Operation:
    """Return an operator that gives 1 where the test holds and 0 elsewhere."""
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose between two values. The one that is not chosen may be undefined."""
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

COMPARISONS = {
    "<": comparison(np.less),
    "<=": comparison(np.less_equal),
    ">": comparison(np.greater),
    ">=": comparison(np.greater_equal),
    "==": comparison(np.equal),
    "!=": comparison(np.not_equal),
}

FUNCTIONS = {
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "tan": Function(np.tan),
    "asin": Function(np.arcsin),
    "acos": Function(np.arccos),
    "atan": Function(np.arctan),
    "atan2": Function(np.arctan2, 2),
    "sinh": Function(np.sinh),
    "cosh": Function(np.cosh),
    "tanh": Function(np.tanh),
    "asinh": Function(np.arcsinh),
    "acosh": Function(np.arccosh),
    "atanh": Function(np.arctanh),
    "exp": Function(np.exp),
    "log": Function(np.log),
    "ln": Function(np.log),
    "log10": Function(np.log10),
    "sqrt": Function(np.sqrt),
    "pow": Function(np.power, 2),
    "hypot": Function(np.hypot, 2),
    "erf": Function(lambda x: import_module("scipy.special").erf(x)),
    "abs": Function(np.abs),
    "sign": Function(np.sign),
    "floor": Function(np.floor),
    "ceil": Function(np.ceil),
    "mod": Function(np.mod, 2),
    "min": Function(lambda *values: reduce(np.minimum, values), None),
    "max": Function(lambda *values: reduce(np.maximum, values), None),
    "step": Function(lambda value: np.heaviside(value, 1.0)),
    "where": Function(where, 3),
}

OPERATIONS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
    **COMPARISONS,
    **{name: function.evaluate for name, function in FUNCTIONS.items()},
}
