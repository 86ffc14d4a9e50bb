"""The resolved job: every default and override filled in, and every path absolute."""

from pathlib import Path
from typing import Any

from hpcsolver.job.schema import Job
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.table import Table

ORDER = (
    *("parameters", "mesh", "fluid", "heat", "region", "age", "boundary", "sweep", "time"),
    *("initial", "control"),
    *("adapt", "stability", "sensitivity", "design", "inverse", "solver", "output", "monitor"),
)
HEADER = "# The job as it ran, with every default and --set filled in.\n\n"


def job_text(job: Job) -> str:
    """Return TOML that gives the same job from any directory."""
    import tomli_w

    tables = job_tables(job)
    # tomli_w would write short modes as inline tables, which are awkward to edit.
    modes = tables.get("fluid", {}).pop("mode", [])
    sections = []
    for name, table in tables.items():
        sections.append(tomli_w.dumps({name: table}))
        if name == "fluid":
            sections += ["[[fluid.mode]]\n" + tomli_w.dumps(mode) for mode in modes]
    return HEADER + "\n".join(sections)


def job_tables(job: Job) -> dict[str, Any]:
    """Return the job as nested dictionaries."""
    tables = tidy(job, job.as_typed)
    return {name: tables[name] for name in ORDER if name in tables}


def tidy(value: Any, typed: Any) -> Any:
    """Leave out what is empty, and put back the formulas that were evaluated on reading."""
    if isinstance(value, Table):
        value = value.contents()
    if isinstance(value, dict):
        typed = typed if isinstance(typed, dict) else {}
        entries = {name: tidy(entry, typed.get(name)) for name, entry in value.items()}
        return {name: entry for name, entry in entries.items() if entry not in (None, {}, [])}
    if isinstance(value, tuple | list):
        typed = typed if isinstance(typed, list) else [typed] * len(value)
        return [tidy(*pair) for pair in zip(value, typed, strict=True)]
    if isinstance(value, Expression):
        return float(value.text) if is_number(value.text) else value.text
    if type(value) in (int, float) and isinstance(typed, str) and not is_number(typed):
        return typed
    return str(value) if isinstance(value, Path) else value


def is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
