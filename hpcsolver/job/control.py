"""What [control] may find, and with what it goes together."""

import re

from hpcsolver.job.checks import expressions
from hpcsolver.job.linearised import EQUATIONS, fixed_by
from hpcsolver.job.schema import Job
from hpcsolver.settings.spelling import Fault, suggestion

# The keys that are read anew at each level of a slab, and that leave the fluid as it is.
DRIVES = re.compile(
    r"(region\..+\.)?fluid\.body_force.*|monitor\..+|boundary\..+\.(velocity.*|mean_velocity"
    r"|flow_rate|normal_velocity|pressure|heat_flux|heat_transfer|(ambient_)?temperature)"
)


def uses(job: Job, name: str) -> list[str]:
    """Return the keys of the equations that depend on a parameter."""
    keys = (key for key, formula in expressions(job) if job.depends_on(formula, name))
    return [key for key in keys if key.startswith(EQUATIONS)]


def only_drives(job: Job) -> bool:
    """Say whether the controlled parameters leave the fluid and the walls' laws as they are."""
    return all(DRIVES.fullmatch(key) for name in job.control for key in uses(job, name))


def check_control(job: Job) -> None:
    """Raise Fault unless each parameter can be found."""
    for table in ("sensitivity", "design", "inverse", "adapt") if job.control else ():
        if getattr(job, table):
            cure = "Run [control] first, and give the job the value that it finds."
            raise Fault("control", f"it does not work with [{table}]. {cure}")
    watched = [control.monitor for control in job.control.values()]
    for name, control in job.control.items():
        key = f"control.{name}"
        if name == job.swept:
            raise Fault(key, "it is swept too. Sweep another parameter, and use that in `value`.")
        if name not in job.parameters:
            cure = suggestion(name, job.parameters) if job.parameters else ""
            raise Fault(
                key, f"there is no such parameter. Give a first guess in [parameters]. {cure}"
            )
        if name in job.monitor:
            raise Fault(key, "a monitor has the same name, and so the same column. Rename one.")
        if control.monitor not in job.monitor:
            cure = suggestion(control.monitor, job.monitor) or f"Add [monitor.{control.monitor}]."
            raise Fault(f"{key}.monitor", f"there is no monitor '{control.monitor}'. {cure}")
        if watched.count(control.monitor) > 1:
            raise Fault(
                f"{key}.monitor", "one monitor cannot fix two parameters. Give each its own."
            )
        monitor = job.monitor[control.monitor]
        reads = (
            e.names for at, e in expressions(job) if at.startswith(f"monitor.{control.monitor}.")
        )
        if "age" in {getattr(monitor, "field", "")}.union(*reads) - job.parameters.keys():
            raise Fault(f"{key}.monitor", "the age is found after the flow. Use another monitor.")
        if any(job.depends_on(other.value, name) for other in job.control.values()):
            raise Fault(key, f"a `value` depends on {name}. Put that into the monitor instead.")
        for place in fixed_by(job, name):
            raise Fault(
                key, f"it fixes a number in {place}, before the run. Use [design] for that."
            )
        if not (keys := uses(job, name)):
            cure = "Use it in a body force or on a boundary."
            raise Fault(key, f"nothing uses {name}, so it cannot move a monitor. {cure}")
        for place in (k for k in keys if job.time and not DRIVES.fullmatch(k)):
            cure = "In time, control a body force, or a boundary's velocity, pressure or heat."
            raise Fault(key, f"{place} uses it, and cannot change during a run. {cure}")
