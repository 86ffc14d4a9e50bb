"""`[fluid] from`: a fluid from a file of its own.

Its keys are copied into the job before any is checked or changed by `--set`. So the job that is
stored with the results holds the fluid itself, and needs the file no more.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hpcsolver.job.schema import FluidSettings
from hpcsolver.job.text import read_tables
from hpcsolver.physics.models import plain_name
from hpcsolver.settings.spelling import Fault, match, plain, respell
from hpcsolver.settings.values import locate, shown

# What a fluid is made of, unlike the keys that belong to a flow, such as `body_force`.
MATERIAL = ("solvent_viscosity", "solvent", "mode", "shift", "fitted", "pressure_coefficient")


def include_fluid(tables: dict[str, Any], folder: Path, with_heat: bool, place: str = "") -> None:
    """Put the keys of the file that `fluid.from` names under those that the job gives."""
    own = tables.get(match("fluid", tables) or "")
    if not isinstance(own, dict) or not (key := match("from", own)):
        return
    if not isinstance(name := own.pop(key), str) or not name.strip() or "\0" in name:
        raise Fault(f"{place}fluid.from", f"expected a file's name in quotes, not {shown(name)}.")
    fluid = _read(locate(name.strip(), folder), place)
    solvent = own.get(match("solvent_viscosity", own) or "")
    if with_heat:  # the temperature is then a field
        _remove(fluid, ["temperature"])
    _remove(fluid, ["solvent"] if solvent else [])
    _remove(fluid, ["solvent_viscosity"] if match("solvent", own) else [])
    _remove(fluid, ["fitted"] if match("mode", own) and "mode" in fluid else [])
    _merge(own, fluid)


def replace_fluid(fluid: dict[str, Any]) -> None:
    """Make room for `--set fluid.from`, whose file stands instead of the job's own fluid."""
    if not match("from", fluid):
        _remove(fluid, MATERIAL)


def _read(path: Path, place: str) -> dict[str, Any]:
    try:
        tables = read_tables(path, "file", "`hpcsolver fit` writes one.")
        fluid = tables.get(match("fluid", tables) or "")
        if len(tables) > 1 or not isinstance(fluid, dict) or match("from", fluid):
            raise Fault("", "it must hold the table [fluid] alone, with no `from` of its own.")
        lacking = {} if match("density", fluid) else {"density": 0}
        spelled = respell(fluid | lacking, FluidSettings, "fluid")
        return {name: value for name, value in spelled.items() if name not in lacking}
    except Fault as fault:
        raise Fault(f"{place}fluid.from", f"{path}: {fault}") from None


def _remove(table: dict[str, Any], names: Iterable[str]) -> None:
    for name in [name for name in table if plain(name) in map(plain, names)]:
        del table[name]


def _merge(own: dict[str, Any], other: dict[str, Any]) -> None:
    """Add the keys that a table lacks. One that names another model takes no parameters."""
    for name, value in other.items():
        mine = own.setdefault(match(name, own) or name, value)
        if isinstance(mine, dict) and isinstance(value, dict) and mine is not value:
            model = mine.get(match("model", mine) or "", value.get("model"))
            if plain_name(str(model)) == plain_name(str(value.get("model"))):
                _merge(mine, value)
