"""From respelled TOML to the schema's tables: each value read, and each default filled in."""

import operator
from typing import Any, get_args, get_origin

from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.spelling import Fault
from hpcsolver.settings.table import (
    Key,
    ModelTable,
    alternatives,
    by_type,
    is_table,
    keys,
    reader_of,
)
from hpcsolver.settings.values import Quantity, Scope

BOUNDS = {
    "above": operator.gt,
    "at_least": operator.ge,
    "below": operator.lt,
    "at_most": operator.le,
}


def build_table(table: Any, typed: dict[str, Any], scope: Scope, place: str, **more: Any) -> Any:
    """Return a table of the schema. `more` holds its attributes that are not keys."""
    values = {}
    for name, key in keys(table).items():
        inside = f"{place}.{name}".lstrip(".")
        value = typed.get(name, key.default)
        if value is not None:
            value = build(value, key.annotation, scope, inside)
            check_bounds(value, key, inside)
        values[key.attribute] = value
    if issubclass(table, ModelTable):
        own = {name: value for name, value in typed.items() if name not in keys(table)}
        more["parameters"] = build(own, dict[str, Quantity], scope, place)
    built = table(**values, **more)
    try:
        built.check()
    except ValueError as error:
        raise Fault(place, str(error)) from None
    return built


def build(value: Any, annotation: Any, scope: Scope, place: str) -> Any:
    kinds = alternatives(annotation)
    kind = by_type(kinds)[value["type"]] if len(kinds) > 1 else kinds[0]
    if reader := reader_of(kind):
        try:
            value, kind = reader.read(value, scope), get_args(kind)[0]
        except ValueError as error:
            raise Fault(place, str(error)) from None
    if isinstance(value, Expression):
        value.key = f"{scope.label}: {place}"
    if get_origin(kind) is tuple:
        item = get_args(kind)[0]
        return tuple(build(entry, item, scope, f"{place}.{i}") for i, entry in enumerate(value))
    if get_origin(kind) is dict:
        item = get_args(kind)[1]
        return {name: build(entry, item, scope, f"{place}.{name}") for name, entry in value.items()}
    return build_table(kind, value, scope, place) if is_table(kind) else value


def check_bounds(value: Any, key: Key, place: str) -> None:
    for name, bound in key.bounds.items():
        size = len(value) if isinstance(value, tuple) else value
        if not BOUNDS[name](size, bound):
            what = "the number of its entries" if isinstance(value, tuple) else "it"
            raise Fault(place, f"{what} must be {name.replace('_', ' ')} {bound:g}, not {size:g}.")
