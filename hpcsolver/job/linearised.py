"""Checks of [stability] and [sensitivity], and of the monitors of [adapt]."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from hpcsolver.job.checks import expressions, fixed_numbers
from hpcsolver.job.schema import Job
from hpcsolver.monitors.kinds import Extremum
from hpcsolver.settings.parameters import reached
from hpcsolver.settings.spelling import Fault, suggestion
from hpcsolver.settings.switches import jumps
from hpcsolver.settings.values import COORDINATES, NORMALS

EQUATIONS = ("fluid.", "heat.", "region.", "boundary.", "monitor.")  # where a parameter tells


def respell_names(tables: dict[str, Any]) -> None:
    """Give the names that some tables refer to the letter case that they were defined in."""

    def respelled(name: Any, known: Collection[str]) -> Any:
        alike = [other for other in known if other.lower() == str(name).lower()]
        return alike[0] if len(alike) == 1 else name

    if controls := tables.get("control"):
        tables["control"] = {
            respelled(n, {*tables.get("parameters", ())}): t for n, t in controls.items()
        }
        for control in (t for t in controls.values() if isinstance(t, dict) and "monitor" in t):
            control["monitor"] = respelled(control["monitor"], {*tables.get("monitor", ())})
    for table, key, known in [
        ("adapt", "monitor", {*tables.get("monitor", ())}),
        ("sensitivity", "parameters", {*tables.get("parameters", ()), *tables.get("sweep", ())}),
        ("design", "parameters", {*tables.get("parameters", ())}),
        *(("inverse", key, {*tables.get("boundary", ())}) for key in ("wall", "end")),
    ]:
        typed = tables.get(table, {}).get(key)
        if isinstance(typed, dict):
            tables[table][key] = {respelled(name, known): value for name, value in typed.items()}
        elif isinstance(typed, list):
            tables[table][key] = [respelled(name, known) for name in typed]
        elif typed:
            tables[table][key] = respelled(typed, known)


def check_linearised(job: Job) -> None:
    """Raise Fault unless both tables can do what they ask for."""
    for name in ("stability", "sensitivity"):
        if job.time and getattr(job, name):
            cure = f"Remove [time] to find that flow, or remove [{name}]."
            raise Fault(name, f"it is for a steady flow, but this job has [time]. {cure}")
    waves = job.stability and job.stability.wavenumber
    for number in (k for k in waves or () if job.mesh.axisymmetric and k % 1):
        cure = "Give 0, 1, 2 and so on. A wavelength along the axis is set by the mesh."
        raise Fault("stability.wavenumber", f"{number:g} waves do not close round an axis. {cure}")
    if job.stability and job.stability.onset and not job.swept:
        cure = "Add a [sweep] that goes from a stable flow to an unstable one."
        raise Fault("stability.onset", f"it is sought between the values of a sweep. {cure}")
    if job.stability and job.swept in (
        "growth_rate",
        "frequency",
        "genuine",
        *["wavenumber"] * bool(waves),
    ):
        raise Fault(f"sweep.{job.swept}", "eigenvalues.csv has a column of that name. Rename it.")
    if job.initial and job.initial.mode and not job.initial.source:
        cure = "Name a run with [stability] in `from`."
        raise Fault("initial.mode", f"it picks a mode of an earlier run. {cure}")
    if job.initial and job.initial.amplitude is not None and not job.initial.mode:
        raise Fault("initial.amplitude", "it is the size of a mode. Add `mode = 1`, or remove it.")
    for name in job.adapt.monitor if job.adapt else ():
        given = {*job.parameters, *job.sweep, *COORDINATES, *NORMALS}
        monitor = job.monitor[name]
        if isinstance(monitor, Extremum) and any(s.names - given for s in monitor.switches):
            raise Fault(
                "adapt.monitor",
                f"{name} is a {monitor.kind} of an expression that jumps where a field passes a "
                "value, and its error cannot be estimated. Adapt to an integral instead, such as "
                "that of the comparison itself, which is the size of the region where it holds.",
            )
    if job.sensitivity:
        if not job.monitor:
            raise Fault("sensitivity", "the job has no monitor to differentiate. Add one.")
        for name in job.sensitivity.parameters:
            check_parameter(job, name, "sensitivity.parameters")


def fixed_by(job: Job, name: str) -> list[str]:
    """Return the keys that depend on a parameter, and were evaluated when the job was read."""
    definitions = {n: e for n, e in job.parameters.items() if n != job.swept}
    places = (place for place, used in fixed_numbers(job) if name in reached(definitions, used))
    return [place for place in places if place.startswith(("mesh.", *EQUATIONS))]


def is_in_equations(job: Job, name: str) -> bool:
    """Tell whether a parameter enters the fluid, a boundary or a monitor."""
    places = [at for at, formula in expressions(job) if job.depends_on(formula, name)]
    return any(place.startswith(EQUATIONS) for place in places + fixed_by(job, name))


def check_parameter(job: Job, name: str, key: str, may_be_idle: bool = False) -> None:
    """Raise Fault unless the monitors have derivatives by a parameter that some key names."""
    known = [*dict.fromkeys([*job.parameters, *job.sweep])]
    if name not in known:
        cure = suggestion(name, known) if known else ""
        raise Fault(
            key,
            f"there is no parameter '{name}'. Give the number a name in [parameters], and use "
            f"that name in its place. {cure}".strip(),
        )
    followed = ("mesh.parameters.", "monitor.", *["mesh.scale"] * (job.mesh.extrudate is None))
    for place in (fixed := fixed_by(job, name)):
        if not place.startswith(followed):
            raise Fault(
                key,
                f"{name} fixes a number in {place}, which no derivative can follow. Take it out "
                "of this list. To change the shape, hand it to a .geo script in mesh.parameters.",
            )
    for place, formula in expressions(job):
        for part in jumps(formula.program) if place.startswith(EQUATIONS) else ():
            switch = replace(formula, program=part)
            moves = job.depends_on(switch, name) and switch.names & {*COORDINATES} - {*known}
            if moves and not place.startswith("monitor."):
                raise Fault(
                    key,
                    f"{name} moves a jump in {place}, which the mesh's nodes cannot follow. "
                    "Spread the jump over a few cells, as in (1 + tanh((y - a) / width)) / 2.",
                )
    if not (may_be_idle or fixed or is_in_equations(job, name)):
        raise Fault(
            key,
            f"the mesh, the fluid, the boundaries and the monitors do not use {name}. Use it in "
            "one of them, or take it out of this list.",
        )
