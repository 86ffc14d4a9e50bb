"""Checks that span several keys, or need the mesh's dimension."""

import re
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, TypeVar

from hpcsolver.boundaries.inflow import Inflow
from hpcsolver.boundaries.kind import Motion
from hpcsolver.boundaries.solid import THERMAL, Solid
from hpcsolver.errors import InputError, suggestion
from hpcsolver.job.schema import Job, Material
from hpcsolver.mesh.request import MeshSettings
from hpcsolver.monitors.kinds import FlowRate, Force, Mean, Point, Reduction, Torque, switches_of
from hpcsolver.physics.derived import STREAM_FUNCTION
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.parameters import reached
from hpcsolver.settings.spelling import Fault
from hpcsolver.settings.table import Table
from hpcsolver.settings.values import COORDINATES, NORMALS

NEVER_NEGATIVE = re.compile(
    r"(region\..+\.)?fluid\.(density|solvent_viscosity|mode\.\d+\.(viscosity|relaxation_time|diffusivity))"
    r"|boundary\..+\.(heat_transfer|surface_tension|slip\.onset_stress)"
)
T = TypeVar("T")

LEAST_ENERGY = 1000  # J/mol. Water has 16,000, and a melt 25,000 or more
POSITIVE = re.compile(
    r"(region\..+\.)?(heat|solid)\.\w+|boundary\..+\.slip\.(coefficient|exponent)"
)


def entries(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield everything in a job with its dotted key: each table or list, then its contents."""
    yield key, value
    if isinstance(value, Table):
        value = value.contents()
    if isinstance(value, dict | tuple | list):
        for name, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from entries(entry, f"{key}.{name}".lstrip("."))


def _kept_with_the_job(find: Callable[[Material], list[T]]) -> Callable[[Material], list[T]]:
    """A job is frozen but has no hash, and each parameter of a design asks about it again."""

    @wraps(find)
    def kept(job: Material) -> list[T]:
        found: dict[str, list[T]] = vars(job)
        if (name := f"_{find.__name__}") not in found:
            found[name] = find(job)
        return found[name]

    return kept


@_kept_with_the_job
def expressions(job: Material) -> list[tuple[str, Expression]]:
    return [(key, value) for key, value in entries(job) if isinstance(value, Expression)]


def used_parameters(job: Material) -> set[str]:
    """Return the parameters on which anything outside [parameters] depends."""
    names = {name for key, e in expressions(job) if key[:11] != "parameters." for name in e.names}
    return reached(job.parameters, names.union(*(used for _, used in fixed_numbers(job))))


@_kept_with_the_job
def fixed_numbers(job: Material) -> list[tuple[str, frozenset[str]]]:
    """Return the keys that were evaluated on reading, such as time.step, and the names they use."""
    typed = {key.lower(): value for key, value in entries(job.as_typed)}
    return [
        (key, Expression.parse(text).spelled([*job.parameters]).names)
        for key, value in entries(job)
        if type(value) in (int, float) and isinstance(text := typed.get(key.lower()), str)
    ]


def check_material(job: Material) -> None:
    """Check the fluid's ranges, and every plain number, at each swept value."""
    formulas = expressions(job)
    for values, when in job.rows():
        for key, expression in (item for item in formulas if item[1].names <= values.keys()):
            if key.startswith("monitor.") and not expression.names:
                continue
            value, positive = expression(values), POSITIVE.fullmatch(key)
            if (positive and value <= 0) or (value < 0 and NEVER_NEGATIVE.fullmatch(key)):
                origin = f"'{expression.text}' is {value:g}{when}" if expression.names else ""
                rule = "must be above 0." if positive else "cannot be negative. Give 0 or more."
                raise Fault(key, f"{origin or f'it is {value:g}'}, but {rule}")
        for tables in job.fluids:
            key, fluid = tables.key, tables.fluid
            if fluid.temperature and not fluid.shift:
                cure = f"it needs [{key}.shift] to say what it changes. Add that."
                raise Fault(f"{key}.temperature", cure)
            if fluid.solvent and fluid.solvent_viscosity(values):
                raise Fault(
                    f"{key}.solvent_viscosity", f"[{key}.solvent] stands instead. Keep one."
                )
            total = fluid.solvent_viscosity(values) + sum(m.viscosity(values) for m in fluid.mode)
            if total <= 0 and not fluid.solvent:
                raise Fault(
                    f"{key}.solvent_viscosity",
                    f"the fluid has no viscosity{when}. Give the solvent or a mode a positive one.",
                )


def check_job(job: Job) -> None:
    """Check all that can be checked without the mesh."""
    check_material(job)
    check_mesh(job.mesh)
    check_boundaries(job)
    check_monitors(job)
    check_heat(job)
    check_age(job)
    if job.mesh_moves:
        check_moving_mesh(job)
        check_contact_angles(job)
    check_adapt(job)
    if job.initial and job.initial.value is not None and not job.initial.source:
        raise Fault("initial.value", "it picks a step of an earlier run. Name that run in `from`.")
    stress = job.initial.stress.contents() if job.initial and job.initial.stress else {}
    if not any(tables.fluid.mode for tables in job.fluids) and any(
        formula.program != (0.0,) for formula in stress.values()
    ):
        cure = "Remove it, or add a [[fluid.mode]]."
        raise Fault("initial.stress", f"a Newtonian fluid has no polymer stress. {cure}")


def check_heat(job: Job) -> None:
    thermal = [
        key
        for key, _ in expressions(job)
        if key.startswith(("boundary.", "initial.")) and key.rpartition(".")[2] in THERMAL
    ]
    if not job.heat:
        for key in thermal:
            raise Fault(key, "the job has no [heat] table. Add one, or remove this key.")
        return
    for tables in job.fluids:
        if tables.fluid.temperature:
            cure = "Remove it, and give temperatures on the boundaries."
            raise Fault(
                f"{tables.key}.temperature", f"with [heat] the temperature is a field. {cure}"
            )
        if not all(tables.fluid.density(values) for values, _ in job.rows()):
            cure = "Give the true one; `advection = false` keeps the flow creeping."
            raise Fault(
                f"{tables.key}.density", f"it is 0, so the fluid could carry no heat. {cure}"
            )
    for name, boundary in job.boundary.items():
        if isinstance(boundary, Inflow) and not boundary.temperature:
            cure = "Add that of the entering fluid."
            raise Fault(f"boundary.{name}.temperature", f"with [heat], an inflow needs it. {cure}")
    starts_warm = job.time and job.initial and (job.initial.temperature or job.initial.source)
    if not starts_warm and not any(boundary.temperatures for boundary in job.boundary.values()):
        cure = "Give a wall `temperature` or `heat_transfer`"
        cure += ", or give initial.temperature." if job.time else "."
        raise Fault("heat", f"nothing sets the level of the temperature. {cure}")


def check_age(job: Job) -> None:
    if not job.age or job.time:
        return
    if job.age.initial.program != (0.0,):
        raise Fault("age.initial", "a steady job has no start. Remove it, or add [time].")
    if not any(boundary.kind in ("inflow", "outflow") for boundary in job.boundary.values()):
        cause = "the job has no inflow or outflow, so its fluid grows older without end."
        raise Fault("age", f"{cause} Remove [age], or add [time].")


def check_moving_mesh(job: Job) -> None:
    walls = {name: wall for name, wall in job.boundary.items() if wall.travels}
    what = "a wall that moves" if walls else "a free surface"
    if job.mesh.order != 2:
        raise Fault("mesh.order", f"{what} takes order 2 only. Refine the mesh instead.")
    moving = [f"boundary.{name}." for name, b in job.boundary.items() if not b.holds_mesh]
    # Which coordinates a surface may use is known only with the mesh.
    moving = [key for key in moving if not job.boundary[key[9:-1]].is_open]
    moving += [f"{tables.key}.body_force" for tables in job.fluids]
    for name, wall in walls.items():
        if not job.time:
            cure = "Add [time], or remove `moves` to find the flow at the instant that is drawn."
            raise Fault(f"boundary.{name}.moves", f"a steady flow has no wall that travels. {cure}")
        slips = ["velocity"] * (wall.motion is Motion.SLIDING)
        moving += [f"boundary.{name}.{key}" for key in ("heat_", "ambient", *slips)]
    for key, expression in expressions(job):
        if key.startswith((*moving,)) and not key.endswith("where"):
            for name in sorted(expression.names & set(COORDINATES) - job.parameters.keys()):
                cause = f"it uses {name}, but the nodes there follow {what}"
                raise Fault(key, f"{cause}. Give a value that is the same everywhere.")


def check_contact_angles(job: Job) -> None:
    walls = [name for name, boundary in job.boundary.items() if boundary.kind in ("wall", "slip")]
    for name, surface in job.boundary.items():
        for wall, angle in (getattr(surface, "contact_angle", None) or {}).items():
            key = f"boundary.{name}.contact_angle.{wall}"
            if wall not in walls:
                cure = suggestion(wall, walls) or 'Name one of type "wall" or "slip".'
                raise Fault(key, f"the job has no wall '{wall}'. {cure}")
            for values, when in job.rows():
                if not 0 < angle(values) < 180:
                    rule = "must lie between 0 and 180 degrees."
                    raise Fault(key, f"it is {angle(values):g}{when}, but {rule}")


def check_adapt(job: Job) -> None:
    if not job.adapt:
        return
    if job.time:
        cure = "Remove it, or adapt to a steady flow first and use that run's adapted.msh."
        raise Fault("adapt", f"it is for steady jobs, and this one has [time]. {cure}")
    if job.stability and job.stability.follow:
        cause = "it does not work with [adapt], whose estimates would be of the flow that is left."
        cure = "Follow the mode first, and then adapt with that run in initial.from."
        raise Fault("stability.follow", f"{cause} {cure}")
    for name in job.adapt.monitor:
        if name not in job.monitor:
            cure = suggestion(name, job.monitor) or f"Add [monitor.{name}]."
            raise Fault("adapt.monitor", f"the job has no monitor '{name}'. {cure}")
    if not job.solver.tolerance <= job.adapt.tolerance < 1:
        cure = "Give 0.001 for 0.1%." if job.adapt.tolerance >= 1 else "Lower that first."
        span = f"below 1, and no less than solver.tolerance, {job.solver.tolerance:g}"
        raise Fault("adapt.tolerance", f"it is relative, and must be {span}. {cure}")


def check_mesh(mesh: MeshSettings) -> None:
    if mesh.swirl and not mesh.axisymmetric:
        cure = "Add axisymmetric = true, with x as the axis, or remove it."
        raise Fault("mesh.swirl", f"only an axisymmetric flow can swirl. {cure}")
    if mesh.builtin and "level" in map(str.lower, mesh.parameters):
        raise Fault("mesh.parameters.level", "a built-in mesh's level is mesh.level. Set that.")
    if mesh.file and mesh.level != 1:
        raise Fault("mesh.level", "only built-in meshes have levels. For a file, use mesh.refine.")


def check_boundaries(job: Job) -> None:
    taken = {name.lower(): f"[boundary.{name}]" for name in job.boundary}
    for name, boundary in job.boundary.items():
        key = f"boundary.{name}"
        if partner := boundary.on_mesh().partner:
            if job.mesh.cad_format:
                raise Fault(
                    key,
                    "periodic boundaries need matching nodes, which the mesh of a CAD file lacks. "
                    "Read the file in a .geo script, with ShapeFromFile and Periodic Surface.",
                )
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
            for at, formula in (e for e in entries(monitor, key) if isinstance(e[1], Expression)):
                for normal in sorted(formula.names & set(NORMALS) - job.parameters.keys()):
                    raise Fault(at, f"{normal} exists only on a `boundary`. Name one.")
        where = monitor.where if isinstance(monitor, Mean | FlowRate) else None
        if where and not switches_of(where) and where.names - {*job.parameters, *job.sweep}:
            raise Fault(f"{key}.where", 'it compares nothing. Write it as in "y < 0.006".')
        if isinstance(monitor, Mean) and monitor.weight == "flow":
            tight = {
                name.lower()
                for name, b in job.boundary.items()
                if b.kind in ("wall", "slip", "symmetry", "free-surface", "interface")
                and not b.drives
            }
            if {name.lower() for name in monitor.boundary} <= tight:
                cure = "Name a `boundary` that the fluid crosses, or remove the weight."
                raise Fault(f"{key}.weight", f"no flow passes through what it covers. {cure}")


def check_dimension(job: Job, dimension: int) -> None:
    """Raise InputError if anything in the job does not suit a mesh of this dimension."""
    for key, message in misfits(job, dimension):
        raise InputError(f"{job.label}: {key}: {message}")


def misfits(job: Job, dimension: int) -> Iterator[tuple[str, str]]:
    if dimension == 3 and job.mesh.axisymmetric:
        yield "mesh.axisymmetric", "the mesh is 3D. Remove the key, or mesh the 2D half section."
    if dimension == 3 and job.stability and job.stability.wavenumber:
        cure = "Remove the key, or mesh only the 2D section of the flow."
        yield "stability.wavenumber", f"the mesh is 3D, so its disturbances are already. {cure}"
    if dimension == 3 and job.mesh.order != 2:
        yield "mesh.order", "a 3D mesh takes order 2 only. Remove the key, and refine instead."
    for key, value in entries(job):
        vector = key.endswith((".velocity", ".body_force", ".at", ".about"))
        count = dimension + (job.mesh.swirl and not key.endswith((".at", ".about")))
        if vector and isinstance(value, tuple) and key[:6] != "sweep." and len(value) != count:
            cure = f"Give [{', '.join('xyz'[:count])}]"
            cure += ", and write decimals with a point, not a comma." if count == 2 else "."
            mesh = f"the mesh is {dimension}D" if count == dimension else "the flow swirls"
            yield key, f"it has {len(value)} components, but {mesh}. {cure}"
    if dimension == 2:
        yield from third_dimension(job)
        return
    planar = {STREAM_FUNCTION} - {*job.parameters, *job.sweep}
    points = [
        n for n, m in job.monitor.items() if isinstance(m, Point) and m.field == STREAM_FUNCTION
    ]
    places = [key for key, expression in expressions(job) if expression.names & planar]
    for key in [*places, *(f"monitor.{name}.field" for name in points)]:
        yield (
            key,
            "a 3D flow has no stream_function. Use a flow-rate monitor, or `hpcsolver paths`.",
        )


def third_dimension(job: Job) -> Iterator[tuple[str, str]]:
    """Yield what a 2D job asks of a direction that it lacks."""
    spatial = {n for n in job.field_names() if n.endswith(("_z", "xz", "yz"))}
    if job.mesh.swirl:
        spatial &= {"heat_flux_z", "displacement_z"}
    spatial = (spatial | {"z", "n_z"}) - {*job.parameters, *job.sweep}
    for key, expression in expressions(job):
        for name in sorted(expression.names & spatial):
            yield key, f"it uses {name}, but the mesh is 2D, in x and y. Take {name} out."
        crosswise = key in ("initial.stress.xz", "initial.stress.yz") and not job.mesh.swirl
        if crosswise and expression.program != (0.0,):
            yield key, "the mesh is 2D, so this component is zero. Remove it."
    for name, monitor in job.monitor.items():
        key = f"monitor.{name}"
        if isinstance(monitor, Point) and monitor.field in spatial:
            yield f"{key}.field", f"a 2D flow has no {monitor.field}. Choose another field."
        if isinstance(monitor, Force) and monitor.component == "z":
            yield f"{key}.component", "the mesh is 2D. Choose x or y."
        if isinstance(monitor, Torque) and job.mesh.swirl:
            if monitor.component != "x" or monitor.about:
                yield key, 'with swirl, a torque is about the axis. Give component = "x" alone.'
            continue
        if isinstance(monitor, Torque) and job.mesh.axisymmetric:
            yield key, "an axisymmetric flow without swirl exerts no torque. Remove the monitor."
        if isinstance(monitor, Torque) and monitor.component != "z":
            yield f"{key}.component", "the mesh is 2D, so a torque is about z. Choose z."


def material_warnings(job: Material) -> list[str]:
    """Return what is probably not meant in the fluid."""
    found = []
    for own in job.fluids:
        energy = own.fluid.shift.parameters.get("activation_energy") if own.fluid.shift else None
        if energy and 0 < (most := max(energy(values) for values, _ in job.rows())) < LEAST_ENERGY:
            found.append(
                f"{own.key}.shift.activation_energy is {most:g} J/mol, so the temperature has "
                f"almost no effect. If that is in kJ/mol, write {1000 * most:g}."
            )
    return found


def _without_a_sink(job: Job) -> Iterator[str]:
    """Yield a warning if a steady job's only coefficients of heat transfer are ever all zero."""
    named = [boundary for boundary in job.boundary.values() if boundary.temperatures]
    cooled = [b.heat_transfer for b in named if isinstance(b, Solid) and b.heat_transfer]
    if job.time or not cooled or len(cooled) < len(named):
        return
    for values, when in job.rows():
        if all(c.names <= values.keys() and not c(values) for c in cooled):
            yield (
                f"every heat_transfer is 0{when}, so nothing sets the level of the temperature. "
                "Heat that enters has no way out, and there is then no steady state. Use [time]."
            )


def warnings(job: Job) -> list[str]:
    """Return what is allowed but probably not meant, for the log."""
    found = material_warnings(job)
    found += _without_a_sink(job)
    if job.swept and job.swept not in used_parameters(job):
        found.append(f"Nothing depends on the swept {job.swept}, so every row will be the same.")
    if job.mesh.cad_format in ("STEP", "IGES") and job.mesh.scale < 0.1:
        found.append(
            f"A {job.mesh.cad_format} file arrives in metres, and mesh.scale = {job.mesh.scale:g} "
            "shrinks it further. Remove that key, unless the file states the wrong unit."
        )
    for own in job.fluids:
        if own.fluid.shift and not job.heat and not own.fluid.temperature:
            found.append(f"{own.key}.shift has no effect without [heat] or {own.key}.temperature.")
    if job.design:
        found.append("This is the first guess of [design]. `hpcsolver design` makes the search.")
    if job.output.fields_interval and not job.time:
        found.append("output.fields_interval has no effect in a steady job.")
    if job.time and job.time.max_step and not job.time.tolerance:
        found.append("time.max_step has no effect without time.tolerance.")
    if job.solver.subdomains and job.solver.preset != "asm-ilut":
        found.append("solver.subdomains has no effect but with asm-ilut. Multigrid has one a rank.")
    return found
