"""How the schema declares a table and its keys."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields, replace
from types import UnionType
from typing import Annotated, Any, NamedTuple, Union, dataclass_transform, get_args, get_origin

from hpcsolver.settings.expressions import Expression

TYPE = "The kind of boundary or monitor, which decides its other keys."


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Table:
    """A table of a job file. Each subclass is a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)
        KEYS[cls] = declared_keys(cls)

    def contents(self) -> dict[str, Any]:
        """Return its values, by their keys in a job file."""
        return {name: getattr(self, key.attribute) for name, key in keys(type(self)).items()}

    def check(self) -> None:
        """Raise ValueError, with the cure, if its keys do not go together."""


@dataclass(frozen=True)
class Key:
    """What the schema says of one key."""

    description: str
    default: Any  # as a user would type it
    bounds: dict[str, float]  # by the names of building.BOUNDS; of a list, they bound its length
    spelled: str = ""
    attribute: str = ""
    annotation: Any = None

    @property
    def required(self) -> bool:
        return self.default is MISSING


KEYS: dict[type[Table], dict[str, Key]] = {}


class Reader(NamedTuple):
    """Marks a type with the function that reads it from TOML, and its name in the manual."""

    read: Callable[[Any, Any], Any]
    label: str


def key(description: str, default: Any = MISSING, spelled: str = "", **bounds: float) -> Any:
    """Declare a key. One without a default is required."""
    return field(metadata={"key": Key(description, default, bounds, spelled)})


def keys(table: type[Table]) -> dict[str, Key]:
    """Return a table's keys as a job file spells them, with `type` first."""
    return KEYS[table]


def declared_keys(table: Any) -> dict[str, Key]:
    found = {}
    for entry in sorted(fields(table), key=lambda entry: entry.name != "type"):
        if declared := entry.metadata.get("key"):
            name = declared.spelled or entry.name
            found[name] = replace(declared, attribute=entry.name, annotation=entry.type)
    return found


def alternatives(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows, leaving out None."""
    if is_table(annotation) and issubclass(annotation, Kinds):
        return [table for table in KEYS if issubclass(table, annotation) and "type" in KEYS[table]]
    members = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else [annotation]
    return [member for member in members if member is not type(None)]


def reader_of(kind: Any) -> Reader | None:
    return get_args(kind)[1] if get_origin(kind) is Annotated else None


def is_table(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Table)


def by_type(tables: list[type[Table]]) -> dict[str, type[Table]]:
    """Return the table that each value of `type` selects."""
    return {name: table for table in tables for name in get_args(keys(table)["type"].annotation)}


class Kinds(Table):
    """Tables that stand in the same place, and that their key `type` tells apart."""

    @property
    def kind(self) -> str:
        """The value of `type`."""
        return str(self.contents()["type"])


class ModelTable(Table):
    """A table that names a model. Any key that it does not declare is that model's parameter."""

    parameters: dict[str, Expression]  # by their names in lower case

    def contents(self) -> dict[str, Any]:
        return super().contents() | self.parameters
