"""The user's own names, which may refer to one another."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from hpcsolver.settings.expressions import Expression

Parameters = Mapping[str, Expression]


def evaluation_order(parameters: Parameters) -> list[str]:
    """Return the names, each after those that it uses."""
    uses = {name: formula.names & parameters.keys() for name, formula in parameters.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise ValueError(f"{circle} is a circular definition. Give one of them a number.") from None


def evaluate(parameters: Parameters, given: Mapping[str, float]) -> dict[str, float]:
    """Return every parameter's value, with the given ones in place of their definitions."""
    values = {name: float(value) for name, value in given.items()}
    for name in evaluation_order(parameters):
        if name not in values:
            values[name] = parameters[name](values)
    return values


def reached(parameters: Parameters, names: Iterable[str]) -> set[str]:
    """Return these names and all that they use, directly or through others."""
    found, waiting = set(), list(names)
    while waiting:
        name = waiting.pop()
        if name not in found:
            found.add(name)
            waiting.extend(parameters[name].names if name in parameters else ())
    return found
