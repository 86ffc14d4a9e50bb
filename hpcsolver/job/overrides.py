"""`--set KEY=VALUE`: changes to a job's tables, made before they are validated."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hpcsolver.boundaries.inflow import DRIVES
from hpcsolver.boundaries.kind import Boundary
from hpcsolver.job.fluid_file import include_fluid, replace_fluid
from hpcsolver.job.regions import regions_in
from hpcsolver.job.text import refuse_decimal_commas
from hpcsolver.monitors.kinds import Monitor
from hpcsolver.settings.grammar import quoted
from hpcsolver.settings.spelling import Fault, match, plain
from hpcsolver.settings.table import alternatives, by_type, keys
from hpcsolver.settings.values import locate

Overrides = Iterable[str] | Mapping[str, Any]
Key = tuple[str, ...]

KEY_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^.\[\]"']+))""")
# Tables whose entries the user names. Only letter case is forgiven there.
NAMED = (
    ("parameters",),
    ("sweep",),
    ("boundary",),
    ("monitor",),
    ("region",),
    ("control",),
    ("mesh", "parameters"),
)
# Setting a key removes those that it stands instead of.
DISPLACES: dict[Key, tuple[str, ...]] = {
    ("mesh", "file"): ("builtin", "level"),
    ("fluid", "solvent"): ("solvent_viscosity",),
    ("fluid", "solvent_viscosity"): ("solvent",),
    ("mesh", "builtin"): ("file", "region"),
    **{("boundary", way): tuple(w for w in DRIVES if w != way) for way in DRIVES},
}


def parse_overrides(overrides: Overrides) -> list[tuple[Key, Any]]:
    """Return each override's key and value. None stands for removal."""
    if isinstance(overrides, Mapping):
        return [(split(key), as_toml(value)) for key, value in overrides.items()]
    parsed = []
    for text in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, value = text.partition("=")
        if not equals:
            raise Fault(f"--set {quoted(text)}", "expected KEY=VALUE, such as mesh.level=2.")
        parsed.append((split(key), parse_value(key.strip(), value.strip())))
    return parsed


def split(key: str) -> Key:
    parts = tuple("".join(groups).strip() for groups in KEY_PART.findall(key))
    if not parts or not all(parts) or len(parts) > 8:
        raise Fault(f"--set {quoted(key)}", "expected a dotted key, such as mesh.level.")
    return parts


def as_toml(value: Any) -> Any:
    """Return a Python value as TOML would hold it: arrays and tuples as lists, paths as text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(name): as_toml(entry) for name, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple | range):
        return [as_toml(entry) for entry in value]
    return str(value) if isinstance(value, Path) else value


def parse_value(key: str, text: str) -> Any:
    if not text:  # most likely a shell variable that was not set
        raise Fault(f"--set {key}", f"the value is empty. To remove the key, write {key}=none.")
    if text.lower() == "none":
        return None
    if plain(key).endswith((".file", ".from")):
        return text[1:-1] if text[0] == text[-1] and text[0] in "\"'" else text
    if plain(key).startswith("sweep"):
        refuse_decimal_commas(f"--set {key}", text)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text[0] not in "[{\"'":
            return text
    raise Fault(
        f"--set {key}",
        f"{quoted(text)} is not a TOML value. Close its brackets, put expressions in quotes and "
        """shield it from the shell, as in --set 'boundary.inlet.velocity=["1 - y^2", 0]'.""",
    )


def find(table: Any, name: str, named: bool = False) -> str | None:
    """Return the spelling that a table already has for a key."""
    if not isinstance(table, dict):
        return None
    if name in table:
        return name
    if named:
        return next((other for other in table if other.lower() == name.lower()), None)
    return match(name, table)


def apply_overrides(tables: dict[str, Any], overrides: Overrides, folder: Path) -> list[str]:
    """Change the tables in place, and return the parameters that the overrides introduce."""
    parsed = take_in_fluid(tables, parse_overrides(overrides), folder)
    named = {tuple(map(plain, key)) for key, _ in parsed}
    before = tables.get(find(tables, "parameters") or "")
    introduced = [
        key[1]
        for key, value in parsed
        if plain(key[0]) == "parameters" and len(key) == 2 and value is not None
        if not find(before, key[1], named=True)
    ]
    for key, value in parsed:
        words = tuple(map(plain, key))
        if words in (("mesh", "file"), ("initial", "from")) and isinstance(value, str):
            value = from_shell(value, folder)
        table, name = descend(tables, key)
        if value is None:
            remove(table, name, key)
            continue
        for other in displaced(table, name, words, value):
            if (*words[:-1], plain(other)) not in named:
                del table[other]
        table[name] = value
    for key, value in parsed:
        if plain(key[0]) == "parameters" and len(key) == 2 and value is not None:
            narrow_sweep(tables, key[1], value, any(words[0] == "sweep" for words in named))
    return introduced


def take_in_fluid(
    tables: dict[str, Any], parsed: list[tuple[Key, Any]], folder: Path
) -> list[tuple[Key, Any]]:
    """Settle and read `fluid.from`, and return the other overrides, which may change its keys."""
    others, with_heat = [], bool(find(tables, "heat"))
    for key, value in parsed:
        words = tuple(map(plain, key))
        if words[0] == "heat":
            with_heat = len(key) > 1 or value is not None
        if words == ("fluid",) and find(value, "from"):
            tables[descend(tables, key)[1]] = value
        elif words != ("fluid", "from"):
            others.append((key, value))
        elif value is None:
            remove(*descend(tables, key), key)
        else:
            fluid, name = descend(tables, key)
            replace_fluid(fluid)
            fluid[name] = from_shell(value, folder) if isinstance(value, str) else value
    include_fluid(tables, folder, with_heat)
    for name, region in regions_in(tables).items():
        include_fluid(region, folder, with_heat or bool(find(region, "heat")), f"region.{name}.")
    return others


def from_shell(name: str, folder: Path) -> str:
    """Take a path relative to the job file if it is there, else to the working directory."""
    here = locate(name, Path())
    return name if os.path.exists(locate(name, folder)) or not os.path.exists(here) else str(here)


def descend(tables: dict[str, Any], key: Key) -> tuple[Any, Any]:
    """Return the table or list that holds a key, made if need be, and its place there."""
    holder: Any = tables
    for depth, part in enumerate(key):
        above, dotted = tuple(map(plain, key[:depth])), ".".join(key[:depth])
        if above[-2:] == ("fluid", "mode") and not part.isdecimal() and len(holder) == 1:
            holder = holder[0]
        place: Any
        if isinstance(holder, dict):
            place = find(holder, part, named=above in NAMED) or part
        elif isinstance(holder, list) and part.isdecimal() and int(part) <= len(holder):
            place = int(part)
            if place == len(holder):
                holder.append({})
        elif isinstance(holder, list):
            cure = f"Count from 0, as in {dotted}.0."
            raise Fault(f"--set {'.'.join(key)}", f"{dotted} is a list of {len(holder)}. {cure}")
        else:
            raise Fault(f"--set {'.'.join(key)}", f"{dotted} is not a table. Set {dotted} itself.")
        if depth == len(key) - 1:
            break
        if isinstance(holder, dict):
            modes = (*above, plain(part)) == ("fluid", "mode")
            holder.setdefault(place, [] if modes else {})
            if modes and isinstance(holder[place], dict):
                holder[place] = [holder[place]]
        holder = holder[place]
    return holder, place


def remove(holder: Any, place: Any, key: Key) -> None:
    if isinstance(holder, list) or place in holder:
        del holder[place]
    elif tuple(map(plain, key)) not in (("sweep",), ("time",), ("initial",), ("monitor",)):
        there = ", ".join(holder) or "nothing"
        raise Fault(f"--set {'.'.join(key)}", f"there is no such key to remove, only: {there}.")


def displaced(table: Any, name: Any, words: Key, value: Any) -> list[str]:
    """Return the keys of a table that cannot stand beside a new value."""
    if not isinstance(table, dict):
        return []
    if words[:-1] == ("sweep",):
        return [other for other in table if other != name]
    if len(words) == 3 and words[0] in ("boundary", "monitor") and words[2] == "type":
        kinds = by_type(alternatives(Boundary if words[0] == "boundary" else Monitor))
        kind = match(str(value), kinds)
        if kind is None or plain(str(table.get(name))) == kind:
            return []
        # An inflow's velocity is not meant for the wall that replaces it.
        kept = keys(kinds[kind]) if words[0] == "monitor" else ["type"]
        return [other for other in table if not match(other, kept)]
    for (section, key), others in DISPLACES.items():
        if (words[0], words[-1]) == (section, plain(key)) and name not in table:
            if words[:-1] == ("mesh",):
                others = (*others, "parameters")
            return [other for other in table if match(other, others)]
    return []


def narrow_sweep(tables: dict[str, Any], parameter: str, value: Any, sweep_set: bool) -> None:
    """Let a value for the swept parameter replace the sweep's, which would else overrule it."""
    sweep: Any = tables.get(find(tables, "sweep") or "")
    defined = tables.get(find(tables, "parameters") or "")
    for swept in sweep if isinstance(sweep, dict) else ():
        if find(defined, swept, named=True) != find(defined, parameter, named=True):
            continue
        if not sweep_set:
            sweep[swept] = [value]
        elif value not in (sweep[swept] if isinstance(sweep[swept], list) else [sweep[swept]]):
            raise Fault(
                f"--set parameters.{parameter}",
                f"--set sweep.{swept} overrules this value. Give only one of the two.",
            )
