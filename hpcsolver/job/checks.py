"""Checks that span several keys, or need the mesh's dimension."""

from collections.abc import Iterator
from typing import Any

from hpcsolver.errors import InputError
from hpcsolver.job.schema import Job, Material
from hpcsolver.mesh.request import MeshSettings
from hpcsolver.monitors.kinds import Force, Point, Reduction, Torque
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.parameters import reached
from hpcsolver.settings.spelling import Fault
from hpcsolver.settings.table import Table
from hpcsolver.settings.values import NORMALS


def entries(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield everything in a job with its dotted key: each table or list, then its contents."""
    yield key, value
    if isinstance(value, Table):
        value = value.contents()
    if isinstance(value, dict | tuple | list):
        for name, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from entries(entry, f"{key}.{name}".lstrip("."))


def expressions(job: Material) -> list[tuple[str, Expression]]:
    return [(key, value) for key, value in entries(job) if isinstance(value, Expression)]


def used_parameters(job: Material) -> set[str]:
    """Return the parameters on which anything outside [parameters] depends."""
    names = {name for key, e in expressions(job) if key[:11] != "parameters." for name in e.names}
    # Numbers such as time.step were evaluated on reading, so their formulas are parsed again.
    typed = dict(entries(job.as_typed))
    for key, value in entries(job):
        if type(value) in (int, float) and isinstance(text := typed.get(key), str):
            names |= Expression.parse(text).spelled([*job.parameters]).names
    return reached(job.parameters, names)


def check_material(job: Material) -> None:
    """Check the fluid's ranges, and every plain number, at each swept value."""
    fluid, formulas = job.fluid, expressions(job)
    never_negative = {"density": fluid.density, "solvent_viscosity": fluid.solvent_viscosity}
    for index, mode in enumerate(fluid.mode):
        never_negative[f"mode.{index}.viscosity"] = mode.viscosity
        never_negative[f"mode.{index}.relaxation_time"] = mode.relaxation_time
    for given in [{name: v} for name in job.sweep for v in job.sweep_values] or [{}]:
        values = job.values(given)
        when = "".join(f" at {name} = {value:g}" for name, value in given.items())
        for _, expression in formulas:
            if expression.names and expression.names <= values.keys():
                expression(values)
        for key, expression in never_negative.items():
            if (value := expression(values)) < 0:
                origin = f"'{expression.text}' is {value:g}{when}" if expression.names else ""
                message = f"{origin or f'it is {value:g}'}, but cannot be negative. Give 0 or more."
                raise Fault(f"fluid.{key}", message)
        if fluid.solvent_viscosity(values) + sum(m.viscosity(values) for m in fluid.mode) <= 0:
            raise Fault(
                "fluid.solvent_viscosity",
                f"the fluid has no viscosity{when}. Give the solvent or a mode a positive one.",
            )


def check_job(job: Job) -> None:
    """Check all that can be checked without the mesh."""
    check_material(job)
    check_mesh(job.mesh)
    check_boundaries(job)
    check_monitors(job)
    if job.initial and job.initial.value is not None and not job.initial.source:
        raise Fault("initial.value", "it picks a step of an earlier run. Name that run in `from`.")
    stress = job.initial.stress.contents() if job.initial and job.initial.stress else {}
    if not job.fluid.mode and any(formula.program != (0.0,) for formula in stress.values()):
        cure = "Remove it, or add a [[fluid.mode]]."
        raise Fault("initial.stress", f"a Newtonian fluid has no polymer stress. {cure}")


def check_mesh(mesh: MeshSettings) -> None:
    if mesh.builtin and "level" in map(str.lower, mesh.parameters):
        raise Fault("mesh.parameters.level", "a built-in mesh's level is mesh.level. Set that.")
    if mesh.file and mesh.level != 1:
        raise Fault("mesh.level", "only built-in meshes have levels. For a file, use mesh.refine.")


def check_boundaries(job: Job) -> None:
    taken = {name.lower(): f"[boundary.{name}]" for name in job.boundary}
    for name, boundary in job.boundary.items():
        key = f"boundary.{name}"
        if partner := boundary.on_mesh().partner:
            if partner.lower() == name.lower():
                raise Fault(f"{key}.partner", "it names itself. Name the opposite boundary.")
            if partner.lower() in taken:
                raise Fault(
                    f"{key}.partner",
                    f"'{partner}' would have two conditions: this periodic one and "
                    f"{taken[partner.lower()]}. A partner needs no table of its own.",
                )
            taken[partner.lower()] = f"that of [{key}]"


def check_monitors(job: Job) -> None:
    for name, monitor in job.monitor.items():
        key = f"monitor.{name}"
        if name == job.first_column:
            raise Fault(key, f"{name} is the first column of monitors.csv. Rename the monitor.")
        if not name.strip() or not name.isprintable():
            raise Fault(f"monitor.{name!r}", "a column needs a printable name. Rename the monitor.")
        if isinstance(monitor, Reduction) and not monitor.boundary:
            for normal in sorted(monitor.expression.names & set(NORMALS) - job.parameters.keys()):
                raise Fault(f"{key}.expression", f"{normal} exists only on a `boundary`. Name one.")


def check_dimension(job: Job, dimension: int) -> None:
    """Raise InputError if anything in the job does not suit a mesh of this dimension."""
    for key, message in misfits(job, dimension):
        raise InputError(f"{job.label}: {key}: {message}")


def misfits(job: Job, dimension: int) -> Iterator[tuple[str, str]]:
    if dimension == 3 and job.mesh.axisymmetric:
        yield "mesh.axisymmetric", "the mesh is 3D. Remove the key, or mesh the 2D half section."
    if dimension == 3 and job.mesh.order != 2:
        yield "mesh.order", "a 3D mesh takes order 2 only. Remove the key, and refine instead."
    for key, value in entries(job):
        vector = key.endswith((".velocity", ".body_force", ".at", ".about"))
        if vector and isinstance(value, tuple) and key[:6] != "sweep." and len(value) != dimension:
            cure = f"Give [{', '.join('xyz'[:dimension])}]"
            cure += ", and write decimals with a point, not a comma." if dimension == 2 else "."
            yield key, f"it has {len(value)} components, but the mesh is {dimension}D. {cure}"
    if dimension == 2:
        yield from third_dimension(job)


def third_dimension(job: Job) -> Iterator[tuple[str, str]]:
    """Yield what a 2D job asks of a direction that it lacks."""
    spatial = {n for n in job.field_names() if n.endswith(("_z", "xz", "yz"))}
    spatial = (spatial | {"z", "n_z"}) - job.parameters.keys()
    for key, expression in expressions(job):
        for name in sorted(expression.names & spatial):
            yield key, f"it uses {name}, but the mesh is 2D, in x and y. Take {name} out."
        if key in ("initial.stress.xz", "initial.stress.yz") and expression.program != (0.0,):
            yield key, "the mesh is 2D, so this component is zero. Remove it."
    for name, monitor in job.monitor.items():
        key = f"monitor.{name}"
        if isinstance(monitor, Point) and monitor.field in spatial:
            yield f"{key}.field", f"a 2D flow has no {monitor.field}. Choose another field."
        if isinstance(monitor, Force) and monitor.component == "z":
            yield f"{key}.component", "the mesh is 2D. Choose x or y."
        if isinstance(monitor, Torque) and job.mesh.axisymmetric:
            yield key, "an axisymmetric flow without swirl exerts no torque. Remove the monitor."
        if isinstance(monitor, Torque) and monitor.component != "z":
            yield f"{key}.component", "the mesh is 2D, so a torque is about z. Choose z."


def warnings(job: Job) -> list[str]:
    """Return what is allowed but probably not meant, for the log."""
    found = []
    if job.swept and job.swept not in used_parameters(job):
        found.append(f"Nothing depends on the swept {job.swept}, so every row will be the same.")
    if job.output.fields_interval and not job.time:
        found.append("output.fields_interval has no effect in a steady job.")
    if job.time and job.time.max_step and not job.time.tolerance:
        found.append("time.max_step has no effect without time.tolerance.")
    if job.solver.subdomains and job.solver.preset != "asm-ilut":
        found.append("solver.subdomains has no effect but with asm-ilut. Multigrid has one a rank.")
    return found
