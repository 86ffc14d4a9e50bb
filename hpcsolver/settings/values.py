"""The kinds of value that a key can hold, and how each is read from TOML."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from hpcsolver.errors import InputError, suggestion
from hpcsolver.settings.expressions import Expression, UnknownName
from hpcsolver.settings.grammar import quoted
from hpcsolver.settings.table import Reader

COORDINATES = ("x", "y", "z")
NORMALS = ("n_x", "n_y", "n_z")
TENSOR_COMPONENTS = ("xx", "xy", "yy", "zz", "xz", "yz")
FIRST_FIELDS = re.compile(r"p|(u|T|Psi\d+)_[xyz]+")
NO_AGE = "the job has no field age. Add the table [age], which may be empty."
SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass
class Scope:
    """What a value needs to know about the rest of its job."""

    label: str = "the job"
    folder: Path = Path()
    parameters: Collection[str] = ()
    constants: Mapping[str, float] = field(default_factory=dict)  # those that no sweep changes
    swept: str | None = None
    transient: bool = False
    fields: Collection[str] = ()  # that a monitor can use
    monitors: Collection[str] = ()

    def expression(self, value: Any, variables: Collection[str] = ()) -> Expression:
        """Parse a value that may use the parameters and these variables."""
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ValueError(f"expected a number, or an expression in quotes, not {shown(value)}.")
        known = [name for name in variables if name != "t" or self.transient]
        try:
            expression = Expression.parse(value).spelled([*self.parameters, *known])
        except UnknownName as error:
            if error.name == "t" and "t" in variables:
                cure = "Add a [time] table, or take t out."
                raise ValueError(f"it uses the time t, but the job is steady. {cure}") from None
            if error.name in (*COORDINATES, "t"):
                allowed = " and ".join(["[parameters]", *variables])
                raise ValueError(f"it cannot depend on {error.name}, only on {allowed}.") from None
            if error.name == "age" and "p" in variables:
                raise ValueError(NO_AGE) from None
            raise
        for name in sorted(expression.names):
            if name in self.parameters and name in variables:
                raise ValueError(f"'{name}' is both a field and a parameter. Rename the parameter.")
        return expression

    def number(self, value: Any) -> float:
        """Evaluate a value that stays the same throughout a run."""
        expression = self.expression(value)
        if expression.names - self.constants.keys():
            raise ValueError(
                f"it depends on the swept parameter {self.swept}, but cannot change during a "
                f"sweep. Run one job for each value, with --set parameters.{self.swept}=VALUE "
                "--set sweep=none."
            )
        try:
            return float(expression(self.constants))
        except InputError as error:
            raise ValueError(str(error).removeprefix(f"{expression.key}: ")) from None


def shown(value: Any) -> str:
    """Return a value as a message names it."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return quoted(value) if isinstance(value, str) else str(value).lower()[:80]


def formula(
    *variables: str, fields: bool = False, own_first: bool = False
) -> Callable[[Any, Scope], Expression]:
    """Return the reader of an expression in the parameters and these variables."""

    def read(value: Any, scope: Scope) -> Expression:
        # A job may be older than a field's name, so its own parameter of that name wins.
        own = {name.lower() for name in scope.parameters}
        known = [n for n in scope.fields if n.lower() not in own or FIRST_FIELDS.fullmatch(n)]
        extra = [*known, *NORMALS] if fields else []
        names = [name for name in variables if not (own_first and name in own)]
        return scope.expression(value, [*names, *extra])

    return read


def read_switch(value: Any, scope: Scope) -> bool:
    word = str(value).strip().lower()
    if word not in SWITCHES:
        raise ValueError(f"expected true or false, not {shown(value)}.")
    return SWITCHES[word]


def read_integer(value: Any, scope: Scope) -> int:
    number = scope.number(value)
    if abs(number - round(number)) > 1e-9 or abs(number) >= 2**31:
        raise ValueError(f"expected a whole number below 2^31, not {number:g}.")
    return round(number)


def read_vector(value: Any, scope: Scope) -> Any:
    if not isinstance(value, list | tuple):
        raise ValueError(f"expected a list of components, such as [1, 0], not {shown(value)}.")
    if len(value) not in (2, 3):
        raise ValueError(
            f"a vector has 2 components, or 3 in 3D, not {len(value)}. "
            + "Write decimals with a point, not with a comma." * (len(value) > 3)
        )
    return value


def read_name(value: Any, scope: Scope) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str) or not str(value).strip():
        raise ValueError(f"expected a name in quotes, not {shown(value)}.")
    return str(value).strip()


def read_list(value: Any, scope: Scope) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def read_field(value: Any, scope: Scope) -> str:
    name, known = read_name(value, scope), scope.fields
    for candidate in known:
        transposed = candidate[:-2] + candidate[:-3:-1]
        tensor = candidate[-2:] in TENSOR_COMPONENTS
        if name.lower() in (candidate.lower(), transposed.lower() * tensor):
            return candidate
    if name == "age":
        raise ValueError(NO_AGE)
    raise ValueError(f"unknown field {quoted(name)}. {suggestion(name, known)}")


def read_path(value: Any, scope: Scope) -> Path:
    return locate(read_name(value, scope), scope.folder)


def locate(name: str, folder: Path) -> Path:
    """Return the absolute path for a name, forgiving Windows' backslashes and letter case."""
    if "\0" in name:
        raise ValueError("a path cannot hold a null character.")
    path = folder.absolute()
    for piece in Path(os.path.expanduser(name)).parts:
        literal = os.path.exists(path / piece)
        for part in [piece] if literal else Path(piece.replace("\\", "/")).parts:
            if not os.path.exists(path / part) and os.path.isdir(path) and os.access(path, os.R_OK):
                alike = [other for other in os.listdir(path) if other.lower() == part.lower()]
                part = alike[0] if len(alike) == 1 else part
            path /= part
    # The file's own name stays, even if it is a link, because its suffix tells its format.
    return Path(os.path.realpath(path.parent)) / path.name


Number = Annotated[float, Reader(lambda value, scope: scope.number(value), "number")]
Integer = Annotated[int, Reader(read_integer, "integer")]
Switch = Annotated[bool, Reader(read_switch, "`true`, `false`")]
Position = Annotated[tuple[Number, ...], Reader(read_vector, "vector")]
Quantity = Annotated[Expression, Reader(formula(), "number, sweepable")]
Property = Annotated[Expression, Reader(formula("temperature", own_first=True), "f(temperature)")]
History = Annotated[Expression, Reader(formula("t"), "f(t)")]
Distribution = Annotated[Expression, Reader(formula(*COORDINATES, "t"), "f(x, y, z, t)")]
Vector = Annotated[tuple[Distribution, ...], Reader(read_vector, "vector of f(x, y, z, t)")]
Observable = Annotated[
    Expression, Reader(formula(*COORDINATES, "t", fields=True), "f(fields, x, y, z, t)")
]
Name = Annotated[str, Reader(read_name, "name")]
Names = Annotated[tuple[Name, ...], Reader(read_list, "name or list")]
Numbers = Annotated[tuple[Number, ...], Reader(read_list, "list of numbers")]
FieldName = Annotated[str, Reader(read_field, "name")]
Location = Annotated[Path, Reader(read_path, "path")]
