"""Matching the keys and choices that a user typed to those of the schema."""

import difflib
import re
from collections.abc import Iterable
from typing import Any, Literal, get_args, get_origin

from hpcsolver.errors import suggestion
from hpcsolver.settings.grammar import quoted
from hpcsolver.settings.table import ModelTable, Table, alternatives, by_type, is_table, keys
from hpcsolver.settings.values import shown

# Words from other programs, which look too unlike ours for a guess by spelling.
SYNONYMS = {
    "inlet": "inflow",
    "outlet": "outflow",
    "noslip": "wall",
    "axis": "symmetry",
    "drag": "force",
    "probe": "point",
    "rho": "density",
    "viscosity": "solvent_viscosity",
    "lambda": "relaxation_time",
    "dt": "step",
}


class Fault(Exception):
    """Something wrong at a dotted key. Whoever catches it adds the name of the file."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(f"{key}: {message}" if key else message)


def plain(word: str) -> str:
    """Return a word without case or separators, so that ASM_ILUT is asm-ilut."""
    return re.sub(r"[\s_-]+", "", word.lower())


def match(word: str, known: Iterable[str]) -> str | None:
    """Return the key or choice that a word spells, if any."""
    return next((name for name in known if plain(name) == plain(word)), None)


def nearest(word: str, known: Iterable[str]) -> str:
    """Return the cure for an unknown word."""
    names = list(known)
    synonym = SYNONYMS.get(plain(word), word)
    return suggestion(synonym if synonym in names else word, names)


def respell(value: Any, annotation: Any, key: str = "") -> Any:
    """Return a value with every key and choice in it spelled as the schema does."""
    kinds = alternatives(annotation)
    kind, origin = kinds[0], get_origin(kinds[0])
    if origin is Literal:
        return choose(value, get_args(kind), key)
    if origin is tuple and is_table(item := get_args(kind)[0]):
        items = value if isinstance(value, list) else [value]
        return [respell(entry, item, f"{key}.{index}") for index, entry in enumerate(items)]
    if origin is not dict and not is_table(kind):
        return value
    if not isinstance(value, dict):
        example = f"[{key}.NAME]" if key in ("boundary", "monitor") else f"[{key}]"
        raise Fault(key, f"expected a table of keys under {example}, not {shown(value)}.")
    if origin is dict:
        return {name: respell(v, get_args(kind)[1], f"{key}.{name}") for name, v in value.items()}
    if len(kinds) > 1:
        kind = select(value, by_type(kinds), key)
    return respell_table(value, kind, key)


def choose(value: Any, choices: Iterable[str], key: str) -> str:
    if choice := match(str(value), choices):
        return choice
    raise Fault(key, f"{shown(value)} is not a choice. {nearest(str(value), choices)}")


def select(value: dict[str, Any], tables: dict[str, type[Table]], key: str) -> type[Table]:
    """Return the kind of boundary or monitor that a table's `type` names."""
    for name, entry in value.items():
        if plain(name) == "type":
            return tables[choose(entry, tables, f"{key}.type")]
    for name in difflib.get_close_matches("type", value, n=1, cutoff=0.7):
        raise Fault(f"{key}.{name}", "unknown key. Did you mean 'type'?")
    raise Fault(f"{key}.type", f"this key is missing. Choose from: {', '.join(tables)}.")


def respell_table(value: dict[str, Any], table: type[Table], key: str) -> dict[str, Any]:
    known, result = keys(table), {}
    absent = [name for name in known if not match(name, value)]
    for typed, entry in value.items():
        name = match(typed, known)
        place = f"{key}.{name or typed}".lstrip(".")
        if name:
            entry = respell(entry, known[name].annotation, place)
        elif issubclass(table, ModelTable) and not nearest(typed, absent).startswith("Did you"):
            name = typed.lower().replace("-", "_")  # the model's own, which the physics checks
        elif "type" in known:
            kind = next(str(v).lower() for k, v in value.items() if plain(k) == "type")
            cure = nearest(typed, list(known)[1:]) or "Remove it."
            raise Fault(place, f"unknown key for the type {quoted(kind)}. {cure}")
        else:
            raise Fault(place, f"unknown key. {nearest(typed, known)}")
        if name in result:
            raise Fault(place, "this key is given twice, in two spellings. Remove one.")
        result[name] = entry
    for name in absent:
        if known[name].required:
            place, about = f"{key}.{name}".lstrip("."), known[name].description
            what = f"key is missing. Add it. {about}" if key else f"table is missing. Add [{name}]."
            raise Fault(place, f"this {what}")
    return result
