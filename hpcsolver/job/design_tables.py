"""The tables [design] and [inverse]."""

from dataclasses import replace
from typing import Annotated, Any

from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.grammar import Apply
from hpcsolver.settings.table import Reader, Table, key
from hpcsolver.settings.values import Integer, Name, Names, Number, Numbers, Scope, read_list

SIGNS = {"<": 1.0, "<=": 1.0, "==": 1.0, ">": -1.0, ">=": -1.0}  # of the left side less the right


def read_goal(value: Any, scope: Scope) -> Expression:
    """Read an expression in the monitors and the parameters."""
    names = Expression.parse(value).names if isinstance(value, str) else frozenset()
    for name in sorted(names & {*scope.monitors} & {*scope.parameters}):
        raise ValueError(f"'{name}' is both a monitor and a parameter. Rename one of them.")
    return scope.expression(value, [n for n in scope.monitors if n not in scope.parameters])


def read_requirement(value: Any, scope: Scope) -> Expression:
    """Read one that compares two things."""
    if _comparison(expression := read_goal(value, scope)) not in SIGNS:
        raise ValueError('it must compare two things by <, > or ==, as in "pressure < 2e7".')
    return expression


def is_equality(requirement: Expression) -> bool:
    """Tell whether a requirement asks for one value."""
    return _comparison(requirement) == "=="


def excess(requirement: Expression) -> Expression:
    """Return what a requirement keeps below zero, or at zero."""
    sign = SIGNS[_comparison(requirement)]
    program = (*requirement.program[:-1], Apply("-", 2), sign, Apply("*", 2))
    return replace(requirement, program=program)


def _comparison(expression: Expression) -> str:
    return getattr(expression.program[-1], "operation", "")


Goal = Annotated[Expression, Reader(read_goal, "f(monitors)")]
Requirement = Annotated[Expression, Reader(read_requirement, "comparison")]
Requirements = Annotated[tuple[Requirement, ...], Reader(read_list, "list of comparisons")]


class Design(Table):
    """What `hpcsolver design` is to find. `hpcsolver run` solves the first guess alone."""

    parameters: dict[str, Numbers] = key(
        "The lowest and the highest value of each that may change: `{ gap = [0.5, 3] }`."
    )
    minimise: Goal | None = key("The goal, which may use monitors and parameters.", None)
    require: Requirements = key('What must hold: `["pressure < 2e7", "swell == 1.5"]`.', ())
    tolerance: Number = key(
        "The error allowed in a requirement, relative to its terms, and in a parameter, relative "
        "to its range.",
        1e-3,
        at_least=1e-6,
        at_most=0.1,
    )
    max_trials: Integer = key("The most flows to solve.", 200, at_least=1)

    def check(self) -> None:
        if not self.parameters:
            raise ValueError("nothing may change. Add parameters = { NAME = [LOWEST, HIGHEST] }.")
        for name, bounds in self.parameters.items():
            if len(bounds) != 2 or not bounds[0] < bounds[1]:
                raise ValueError(f"give {name} two bounds, the lower first, as in [0.5, 3].")
        if not self.minimise and not self.require:
            raise ValueError("it asks for nothing. Add `minimise`, `require` or both.")


class Inverse(Table):
    """Finds the die that makes the extrudate as it is drawn."""

    wall: Names = key("The walls from which the extrudate leaves, whose shape is free.", at_least=1)
    end: Name = key("The extrudate's end, which is drawn as it is wanted.", "end")
    blend: Number | None = key(
        "The length over which the land blends into the feed. By default, half of the land.",
        None,
        above=0,
    )
    tolerance: Number | None = key(
        "The error allowed in the end's outline, relative to the end's size. By default 1e-4, or "
        "0.002 in 3D.",
        None,
        at_least=1e-6,
        at_most=0.1,
    )
