"""What differs between two jobs, judged by meaning and not by spelling."""

from typing import Any, NamedTuple

from hpcsolver.errors import InputError
from hpcsolver.job.checks import entries
from hpcsolver.job.schema import Job
from hpcsolver.nonlinear.time_table import Time
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.parameters import reached
from hpcsolver.settings.spelling import plain
from hpcsolver.settings.table import Table, keys

# A resumed run may change these. The mesh file may move, because the mesh is compared instead.
FREE = (
    *("solver.", "adapt.max_unknowns", "output.", "initial.from", "fluid.fitted."),
    *("mesh.file", "mesh.keep", "design.max_trials"),
)
FREE_IN_TIME = tuple(f"time.{name}" for name in keys(Time) if name != "start")


class Change(NamedTuple):
    """A key whose value differs, with both values as text."""

    key: str
    old: str
    new: str

    def __str__(self) -> str:
        return f"{self.key} was {self.old} and is now {self.new}"


class Setting(NamedTuple):
    key: str
    meaning: Any
    text: str


def changes(old: Job, new: Job) -> list[Change]:
    """List the differences. A changed parameter shows in each key that uses it."""
    before, after = settings(old), settings(new)
    absent = Setting("", None, "not set")
    found = []
    for key in before | after:
        was, now = before.get(key, absent), after.get(key, absent)
        if was.meaning != now.meaning:
            found.append(Change(now.key or was.key, was.text, now.text))
    return found


def check_resumable(old: Job, new: Job, done: int | None = None) -> None:
    """Raise InputError unless the new job continues the old, of whose sweep `done` values ran."""
    free = FREE + tuple(f"region.{name}.fluid.fitted." for name in new.region)
    free += FREE_IN_TIME if old.time and new.time else ()
    if old.swept and old.swept == new.swept:
        kept = old.sweep_values[:done]
        if new.sweep_values[: len(kept)] == kept:
            free += ("sweep.",)
    found = [str(change) for change in changes(old, new) if not change.key.startswith(free)]
    if found:
        listed = "; ".join(found[:8]) + (f"; and {len(found) - 8} more" if len(found) > 8 else "")
        raise InputError(
            f"{new.label}: cannot resume, because the job has changed: {listed}. Undo that, "
            "choose another --output, or start again with --overwrite. A resumed run may add "
            "values at the end of the sweep, and change time.end, the time step, [solver] "
            "and [output]."
        )


def settings(job: Job) -> dict[str, Setting]:
    """Return every value that is set, by its key. Boundaries' names are in lower case."""
    values, found = job.values(), {}
    for key, value in entries(job):
        swept = key.startswith("sweep.")
        if key.startswith("parameters.") or value is None or isinstance(value, Table | dict):
            continue
        if swept != isinstance(value, tuple):  # a sweep counts as a whole, other lists by item
            continue
        if isinstance(value, Expression):
            meaning, text = described(value, job, values)
        elif isinstance(value, str):
            loose = key.endswith((".model", ".builtin"))
            meaning, text = plain(value) if loose else value.lower(), f"'{value}'"
        else:
            meaning, text = value, str(list(value) if swept else value)
        found[key.lower() if key.startswith("boundary.") else key] = Setting(key, meaning, text)
    return found


def described(expression: Expression, job: Job, values: dict[str, float]) -> tuple[Any, str]:
    """Return what an expression computes, for comparing, and the same in words."""
    definitions = {name: e for name, e in job.parameters.items() if name != job.swept}
    used = sorted(reached(definitions, expression.names) & definitions.keys())
    # A derivative follows a parameter through the formulas, so its name counts beside its value.
    asked = {name.lower() for name in job.sensitivity.parameters} if job.sensitivity else set()
    changing = [job.swept or "", *(name for name in definitions if name.lower() in asked)]
    varying = {n for n in used if any(job.depends_on(definitions[n], c) for c in changing)}
    fixed = {name: values[name] for name in used if name not in varying}
    differentiated = {name: value for name, value in fixed.items() if name in changing}
    if expression.names <= fixed.keys() and not differentiated:
        value = expression(values)
        return value, f"{value!r} ('{expression.text}')" if used else repr(value)
    formulas = [expression, *(definitions[name] for name in sorted(varying))]
    numbers = {name: value for name, value in fixed.items() if name not in differentiated}
    steps = [[numbers.get(i, i) if isinstance(i, str) else i for i in e.program] for e in formulas]
    given = [f"{name} = {fixed.get(name, definitions[name].text)}" for name in used]
    return (steps, differentiated), f"'{expression.text}'" + (
        f" with {', '.join(given)}" if given else ""
    )
