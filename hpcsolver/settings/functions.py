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

# NumPy has most of them under the same name, and knows how many arguments each takes.
_CIRCULAR = {name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_IN_NUMPY = _CIRCULAR | {f"a{name}": f"arc{name}" for name in (*_CIRCULAR, "tan2")}
_IN_NUMPY |= {name: name for name in ("exp", "log", "log10", "sqrt", "hypot", "abs", "sign")}
_IN_NUMPY |= {"floor": "floor", "ceil": "ceil", "mod": "mod", "ln": "log", "pow": "power"}
FUNCTIONS = {
    **{name: Function(getattr(np, own), getattr(np, own).nin) for name, own in _IN_NUMPY.items()},
    "erf": Function(lambda x: import_module("scipy.special").erf(x)),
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
