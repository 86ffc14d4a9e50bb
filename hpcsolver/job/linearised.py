"""Checks of [stability] and [sensitivity]."""

from hpcsolver.job.checks import entries, expressions
from hpcsolver.job.schema import Job
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.parameters import reached
from hpcsolver.settings.spelling import Fault, suggestion

EQUATIONS = ("fluid.", "heat.", "boundary.", "monitor.")  # where a parameter can move a monitor


def check_linearised(job: Job) -> None:
    """Raise Fault unless both tables can do what they ask for."""
    for name in ("stability", "sensitivity"):
        if job.time and getattr(job, name):
            cure = f"Remove [time] to find that flow, or remove [{name}]."
            raise Fault(name, f"it is for a steady flow, but this job has [time]. {cure}")
    if job.stability and job.stability.onset and not job.swept:
        cure = "Add a [sweep] that goes from a stable flow to an unstable one."
        raise Fault("stability.onset", f"it is sought between the values of a sweep. {cure}")
    if job.stability and job.swept in ("growth_rate", "frequency", "genuine"):
        raise Fault(f"sweep.{job.swept}", "eigenvalues.csv has a column of that name. Rename it.")
    if job.initial and job.initial.mode and not job.initial.source:
        cure = "Name a run with [stability] in `from`."
        raise Fault("initial.mode", f"it picks a mode of an earlier run. {cure}")
    if job.initial and job.initial.amplitude is not None and not job.initial.mode:
        raise Fault("initial.amplitude", "it is the size of a mode. Add `mode = 1`, or remove it.")
    if job.sensitivity:
        if not job.monitor:
            raise Fault("sensitivity", "the job has no monitor to differentiate. Add one.")
        for name in job.sensitivity.parameters:
            _check_parameter(job, name)


def _check_parameter(job: Job, name: str) -> None:
    key, known = "sensitivity.parameters", [*dict.fromkeys([*job.parameters, *job.sweep])]
    if name not in known:
        cure = suggestion(name, known) if known else ""
        raise Fault(
            key,
            f"there is no parameter '{name}'. Give the number a name in [parameters], and use "
            f"that name in its place. {cure}".strip(),
        )
    definitions = {n: e for n, e in job.parameters.items() if n != job.swept}
    typed = {place.lower(): value for place, value in entries(job.as_typed)}
    for place, value in entries(job):  # such numbers were evaluated on reading
        text = typed.get(place.lower())
        is_formula = type(value) in (int, float) and isinstance(text, str)
        if is_formula and place.startswith(("mesh.", *EQUATIONS)):
            used = Expression.parse(str(text)).spelled([*job.parameters]).names
            if name in reached(definitions, used):
                what = "shapes the mesh" if place.startswith("mesh.") else "fixes a number"
                raise Fault(
                    key,
                    f"{name} {what} in {place}, which no derivative can follow. Take it out of "
                    "this list, and compare two runs with nearby values instead.",
                )
    if not any(job.depends_on(e, name) for at, e in expressions(job) if at.startswith(EQUATIONS)):
        raise Fault(
            key,
            f"the fluid, the boundaries and the monitors do not use {name}. Use it in one of "
            "them, or take it out of this list.",
        )
