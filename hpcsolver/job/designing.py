"""Checks of [design] and [inverse]."""

from hpcsolver.boundaries.outflow import Outflow
from hpcsolver.errors import suggestion
from hpcsolver.job.design_tables import Design, Inverse
from hpcsolver.job.linearised import check_parameter
from hpcsolver.job.schema import Job
from hpcsolver.settings.spelling import Fault

APART = "Remove it here, and add it to a job on the die that is found."
# The tables that each cannot be used with, and the cure.
REFUSED = {
    "design": {
        "time": APART,
        "sweep": "Design for one value, and sweep the die that is found.",
        "inverse": "Keep one of them.",
    },
    "inverse": {
        "time": APART,
        "sensitivity": APART,
        "adapt": "Remove it, and check the die with mesh.refine = 1.",
    },
}


def check_designing(job: Job) -> None:
    """Raise Fault unless both tables can do what they ask for."""
    for name, others in REFUSED.items():
        for other, cure in others.items():
            if getattr(job, name) and getattr(job, other):
                raise Fault(other, f"it does not work with [{name}]. {cure}")
    if job.design:
        _check_design(job, job.design)
    if job.inverse:
        _check_inverse(job, job.inverse)


def _check_design(job: Job, design: Design) -> None:
    aims = [design.minimise, *design.require] if design.minimise else design.require
    for name, (low, high) in design.parameters.items():
        is_aimed_at = any(job.depends_on(aim, name) for aim in aims)
        check_parameter(job, name, key := f"design.parameters.{name}", may_be_idle=is_aimed_at)
        if not low <= (value := job.values()[name]) <= high:
            cause = f"the first guess, {name} = {value:g}, is not between {low:g} and {high:g}."
            raise Fault(key, f"{cause} Change it in [parameters], or widen the bounds.")
    for aim in aims:
        changes = any(job.depends_on(aim, name) for name in design.parameters)
        if aim.names.isdisjoint(job.monitor) and not changes:
            cause = f"'{aim.text}' uses no monitor, and no parameter that may change."
            raise Fault("design", f"{cause} Name one in it.")


def _check_inverse(job: Job, inverse: Inverse) -> None:
    walls = [name for name, boundary in job.boundary.items() if boundary.kind in ("wall", "slip")]
    ends = [name for name, boundary in job.boundary.items() if isinstance(boundary, Outflow)]
    for key, names, known in (("wall", inverse.wall, walls), ("end", [inverse.end], ends)):
        for name in (name for name in names if name not in known):
            kind = "wall" if key == "wall" else "outflow"
            cure = suggestion(name, known) or f'Give the job a boundary of type "{kind}".'
            raise Fault(f"inverse.{key}", f"the job has no {kind} '{name}'. {cure}")
    if not any(boundary.kind == "free-surface" for boundary in job.boundary.values()):
        cure = 'Draw the extrudate or add [mesh.extrudate], and give its side "free-surface".'
        raise Fault("inverse", f"the job has no free surface. {cure}")
    for name, boundary in job.boundary.items():
        if boundary.on_mesh().partner or getattr(boundary, "contact_angle", None):
            cause = "[inverse] works with no periodic boundary, and with no surface that slides."
            raise Fault(f"boundary.{name}", f"{cause} Use mirrors, and pin the surface at the lip.")
