"""Reading a job: text, overrides, spelling, types, and then the checks that span keys."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from hpcsolver.errors import InputError, suggestion
from hpcsolver.job.checks import check_job, check_material, used_parameters
from hpcsolver.job.control import check_control
from hpcsolver.job.designing import check_designing
from hpcsolver.job.linearised import check_linearised, respell_names
from hpcsolver.job.overrides import Overrides, apply_overrides, as_toml, find
from hpcsolver.job.regions import check_regions, completed
from hpcsolver.job.schema import Job, Material
from hpcsolver.job.text import parse_toml, read_tables
from hpcsolver.job.writing import job_tables
from hpcsolver.mesh.request import MeshSettings
from hpcsolver.settings.building import build_table
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.grammar import NAME
from hpcsolver.settings.limits import MAX_SWEEP_VALUES
from hpcsolver.settings.parameters import evaluate, evaluation_order
from hpcsolver.settings.spelling import Fault, match, respell
from hpcsolver.settings.table import keys
from hpcsolver.settings.values import COORDINATES, Scope

Kind = TypeVar("Kind", bound=Material)
RESERVED = (*COORDINATES, "t", "pi")


def read_job(path: str | os.PathLike[str], overrides: Overrides = ()) -> Job:
    """Read a job file. Overrides are "KEY=VALUE" strings, or a mapping from dotted keys."""
    return build_job(load(Path(path)), Path(path), overrides)


def parse_job(
    text: str, path: Path | None = None, overrides: Overrides = (), kind: type[Job] = Job
) -> Job:
    """Read a job from TOML text, as if it stood in the file at this path."""
    with blamed_on(path):
        tables = parse_toml(text)
    return build_job(tables, path, overrides, kind)


def override(job: Job, overrides: Overrides) -> Job:
    """Return a changed copy of a job."""
    return build_job(job_tables(job), job.path, overrides, type(job))


def with_parameters(job: Job, values: Mapping[str, float]) -> Job:
    """Return a copy of a job in which some parameters are plain numbers."""
    return override(job, {f"parameters.{name}": float(value) for name, value in values.items()})


def mesh_with(job: Job, values: Mapping[str, float]) -> MeshSettings:
    """Return the mesh of such a copy, in a small part of the time."""
    tables = job.as_typed | {"parameters": job.as_typed.get("parameters", {}) | dict(values)}
    with blamed_on(job.path):
        scope = make_scope(tables, job.path)
        mesh: MeshSettings = build_table(type(job.mesh), tables["mesh"], scope, "mesh")
    return mesh


def build_job(
    tables: Mapping[str, Any],
    path: Path | None = None,
    overrides: Overrides = (),
    kind: type[Job] = Job,
) -> Job:
    """Make a job from nested dictionaries with the keys of a job file."""
    with blamed_on(path):
        changed = as_toml(tables)
        introduced = apply_overrides(changed, overrides, path.parent if path else Path())
        job = validate(kind, changed, path)
        check_regions(job)
        check_job(job)
        check_linearised(job)
        check_designing(job)
        check_control(job)
        refuse_unused(job, introduced)
    return job


def read_material(path: str | os.PathLike[str], overrides: Overrides = ()) -> Material:
    """Read only the parameters, the sweep and the fluid of a job file. It needs no mesh."""
    path = Path(path)
    tables = load(path)
    with blamed_on(path):
        introduced = apply_overrides(tables, overrides, path.parent)
        tables = completed(tables)[0]
        flow = keys(Job).keys() - keys(Material).keys()
        tables = {name: table for name, table in tables.items() if not match(name, flow)}
        fluid: Any = tables.get(find(tables, "fluid") or "")
        if force := find(fluid, "body_force"):
            del fluid[force]
        if isinstance(fluid, dict) and find(fluid, "fitted") and not find(fluid, "density"):
            fluid["density"] = 0  # a fit gives none, and a rheometer needs none
        material = validate(Material, tables, path)
        check_material(material)
        refuse_unused(material, introduced)
    return material


@contextmanager
def blamed_on(path: Path | None) -> Iterator[None]:
    """Turn a fault into the user's message, which starts with the file."""
    try:
        yield
    except Fault as fault:
        raise InputError(f"{path or 'the job'}: {fault}") from None
    except RecursionError:
        raise InputError(f"{path or 'the job'}: its tables are nested too deeply.") from None


def load(path: Path) -> dict[str, Any]:
    with blamed_on(path):
        return read_tables(path, "job file", "`hpcsolver init cylinder` writes an example.")


def validate(kind: type[Kind], tables: dict[str, Any], path: Path | None) -> Kind:
    tables, lacks_fluid = completed(tables)
    tables = respell(tables, kind)
    more = {"path": path, "as_typed": tables} | ({"lacks_fluid": True} if lacks_fluid else {})
    drop_mutual_partners(tables.get("boundary", {}))
    scope = make_scope(tables, path)
    respell_names(tables)
    if tables.get("monitor"):  # which name the fields, and those depend on the rest of the job
        rest = build_table(kind, tables | {"monitor": {}}, scope, "", **more)
        if isinstance(rest, Job):  # or a monitor would be blamed for the lack of [heat]
            check_regions(rest)
        scope.fields = rest.field_names()
    job: Kind = build_table(kind, tables, scope, "", **more)
    return job


def drop_mutual_partners(boundaries: dict[str, Any]) -> None:
    """Keep one table of a periodic pair in which each side names the other."""
    partners = {
        name: find(boundaries, str(table.get("partner", "")), named=True) or ""
        for name, table in boundaries.items()
    }
    for name, partner in partners.items():
        if name in boundaries and partner != name and partners.get(partner) == name:
            if "where" in boundaries[partner]:
                boundaries[name]["partner_where"] = boundaries[partner]["where"]
            del boundaries[partner]


def make_scope(tables: dict[str, Any], path: Path | None) -> Scope:
    """Work out the parameters and the sweep first, since any other value may use them."""
    swept = settle_sweep(tables)
    typed = tables.get("parameters", {})
    scope = Scope(
        label=str(path or "the job"),
        folder=path.parent if path else Path(),
        parameters=dict.fromkeys([*typed, *tables.get("sweep", {})]),
        swept=swept,
        transient="time" in tables,
        monitors=[*tables.get("monitor", ())],
    )
    parameters: dict[str, Expression] = {}
    key = "parameters"
    try:
        for name in scope.parameters:
            key = f"parameters.{name}" if name in typed else f"sweep.{name}"
            if name in RESERVED or not re.fullmatch(NAME, name):
                raise ValueError(
                    "choose another name: a letter, then letters, digits or underscores, "
                    f"and none of {', '.join(RESERVED)}."
                )
            if name != swept:
                parameters[name] = scope.expression(typed[name])
                parameters[name].key = f"{scope.label}: {key}"
        key = "parameters"
        varying = {swept}
        for name in evaluation_order(parameters):
            if parameters[name].names & varying:
                varying.add(name)
    except ValueError as error:
        raise Fault(key, str(error)) from None
    scope.constants = evaluate({n: e for n, e in parameters.items() if n not in varying}, {})
    return scope


def settle_sweep(tables: dict[str, Any]) -> str | None:
    """Return the swept name, after spelling it as [parameters] does."""
    sweep = tables.get("sweep")
    if not sweep:
        return None
    if "time" in tables:
        raise Fault(
            "",
            "a job has [sweep] or [time], not both. Remove one, in the file or with "
            "--set sweep=none or --set time=none.",
        )
    if len(sweep) > 1:
        raise Fault(
            "sweep",
            f"it names {' and '.join(sweep)}, but a sweep has one parameter. "
            "Make the others expressions in it, or run several jobs.",
        )
    ((typed, values),) = sweep.items()
    if isinstance(values, list) and not 1 <= len(values) <= MAX_SWEEP_VALUES:
        cure = f"Give at least one, and no more than the limit of {MAX_SWEEP_VALUES}."
        raise Fault(f"sweep.{typed}", f"it has {len(values)} values. {cure}")
    name = find(tables.get("parameters"), typed, named=True) or typed
    tables["sweep"] = {name: values}
    return name


def refuse_unused(job: Material, introduced: list[str]) -> None:
    """Refuse a name that only the sweep or a --set knows: it is misspelt, and changes nothing."""
    used = used_parameters(job)
    known = [name for name in job.parameters if name not in introduced]
    for name in [*introduced, *(job.sweep.keys() - job.parameters.keys())]:
        if name not in used:
            key = f"--set parameters.{name}" if name in introduced else f"sweep.{name}"
            cure = suggestion(name, known) or "Use it in an expression."
            raise Fault(key, f"the job neither defines nor uses this parameter. {cure}")
