"""Rewrite the lower part of job-file.md from the schema. A test fails if they differ."""

import inspect
import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from hpcsolver.job.schema import Job
from hpcsolver.job.writing import ORDER
from hpcsolver.settings import limits
from hpcsolver.settings.functions import FUNCTIONS
from hpcsolver.settings.table import alternatives, is_table, keys, reader_of

PAGE = Path(__file__).parent / "reference/job-file.md"
MARK = "<!-- What follows is written by docs/generate_job_file.py. -->\n"
BOUNDS = {"above": ">", "at_least": "≥", "below": "<", "at_most": "≤"}


def kind_of(field):
    kind = alternatives(field.annotation)[0]
    if get_origin(kind) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(kind))
    if not (reader := reader_of(kind)):
        return "table of numbers" if get_origin(kind) is dict else "table"
    if get_args(kind)[0] not in (int, float):
        return reader.label
    bounds = ", ".join(f"{BOUNDS[name]} {bound}" for name, bound in field.bounds.items())
    return f"{reader.label} {bounds}".strip()


def default_of(field):
    if field.required:
        return "required"
    return "" if field.default in (None, (), {}) else f"`{json.dumps(field.default)}`"


def section(name, field):
    """Yield the lines for one table, then for the tables inside it."""
    kind, header = alternatives(field.annotation)[0], f"[{name}]"
    if get_origin(kind) is tuple:
        kind, header = get_args(kind)[0], f"[[{name}]]"
    tables = alternatives(get_args(kind)[1]) if get_origin(kind) is dict else [kind]
    if get_origin(kind) is dict and is_table(tables[0]):
        header = f"[{name}.NAME]"
    yield f"### `{header}`\n"
    if get_origin(kind) is dict:
        yield f"{field.description}\n"
    for table in filter(is_table, tables):
        fields = dict(keys(table))
        if "type" in fields:
            types = get_args(fields.pop("type").annotation)
            yield "#### " + " or ".join(f'`type = "{word}"`' for word in types) + "\n"
        yield f"{inspect.getdoc(table)}\n"
        if fields:
            yield "| key | value | default | meaning |\n|---|---|---|---|"
            for key, entry in sorted(fields.items(), key=lambda item: not item[1].required):
                yield f"| `{key}` | {kind_of(entry)} | {default_of(entry)} | {entry.description} |"
            yield ""
        for key, entry in fields.items():
            # A region's fluid and heat have the keys of the job's own.
            if kind_of(entry) == "table" and key not in keys(Job):
                yield from section(f"{header.strip('[]')}.{key}", entry)


def reference():
    tables = sorted(keys(Job).items(), key=lambda item: ORDER.index(item[0]))
    functions = ", ".join(f"`{name}`" for name in FUNCTIONS)
    return "\n".join(
        [
            f"\nThe functions are {functions}.\n\n## Keys\n",
            *(line for name, field in tables for line in section(name, field)),
            "## Limits\n\nA job beyond one of these is refused at once.\n",
            "| what | at most |\n|---|---|",
            f"| bytes in a job file | {limits.MAX_FILE_BYTES:,} |",
            f"| characters in an expression | {limits.MAX_EXPRESSION_LENGTH:,} |",
            f"| nesting of an expression | {limits.MAX_NESTING} |",
            f"| values in a sweep | {limits.MAX_SWEEP_VALUES:,} |",
            f"| time steps | {limits.MAX_TIME_STEPS:,} |",
            f"| modes of one fluid | {limits.MAX_MODES} |",
            f"| regions | {limits.MAX_REGIONS} |\n",
        ]
    )


def page():
    return PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK + reference()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
