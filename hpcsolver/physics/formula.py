"""A user's formula in the temperature, which can be traced as well as evaluated on arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import add, mul, neg, sub, truediv
from typing import Any

import numpy as np

from hpcsolver.settings.expressions import Expression, Values
from hpcsolver.settings.grammar import Apply
from hpcsolver.symbolic.graph import Symbol, if_less

VARIABLE = "temperature"


def _choice(a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    is_traced = any(isinstance(x, Symbol) for x in (a, b, then, otherwise))
    return if_less(a, b, then, otherwise) if is_traced else np.where(a < b, then, otherwise)


# By name, the number of arguments and the function.
OPERATIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "+": (2, add),
    "-": (2, sub),
    "*": (2, mul),
    "/": (2, truediv),
    "negate": (1, neg),
    **dict.fromkeys(["^", "pow"], (2, lambda a, b: a**b)),
    **{name: (1, getattr(np, name)) for name in ("exp", "log", "sqrt", "tanh")},
    "ln": (1, np.log),
    "log10": (1, lambda a: np.log(a) / np.log(10)),
    "abs": (1, abs),
    "min": (2, lambda a, b: _choice(a, b, a, b)),
    "max": (2, lambda a, b: _choice(a, b, b, a)),
}


@dataclass(frozen=True)
class Formula:
    """Its numbers are inputs of the kernels, like any other parameter."""

    steps: tuple[float | str, ...]  # numbers, the variable and operations, each after its operands

    @classmethod
    def of(cls, expression: Expression, values: Values) -> "Formula":
        """Return that of an expression, or raise ValueError."""
        steps: list[float | str] = []
        for item in expression.program:
            if not isinstance(item, Apply):
                steps.append(values.get(item, item) if isinstance(item, str) else float(item))
            elif item.operation in OPERATIONS:
                steps += [item.operation] * max(item.arguments - 1, 1)
            else:
                known = ", ".join(
                    name for name in OPERATIONS if name.isalnum() and name != "negate"
                )
                raise ValueError(
                    f"a function of the temperature cannot use '{item.operation}'. Write it with "
                    f"+ - * / ^ and {known}, and spread any jump over a few kelvin with tanh"
                )
        return cls(tuple(steps))

    def __call__(self, temperature: Any) -> Any:
        stack: list[Any] = []
        for step in self.steps:
            if not isinstance(step, str):
                stack.append(step)
            elif step == VARIABLE:
                stack.append(temperature)
            else:
                count, function = OPERATIONS[step]
                stack[-count:] = [function(*stack[-count:])]
        return stack.pop()
