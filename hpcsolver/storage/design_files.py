"""design.json and design.csv. Only rank 0 comes here. See docs/reference/results.md."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from math import nan
from pathlib import Path
from typing import Any

from hpcsolver import __version__
from hpcsolver.errors import InputError
from hpcsolver.storage import files
from hpcsolver.storage.directory import in_the_way
from hpcsolver.storage.history import csv_header, csv_row

SUMMARY, TABLE = "design.json", "design.csv"
FIRST, BEST = "first", "best"  # the runs of the first guess, and on the latest mesh
FORMAT = "hpcsolver design"


def read_design(directory: Path) -> dict[str, Any] | None:
    """Return design.json, if a directory has one of ours."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        if (found := json.loads((directory / SUMMARY).read_bytes()))["format"] == FORMAT:
            files.check_stamp(directory / SUMMARY, found, "design")
            return dict(found)
    return None


def earlier_design(directory: Path, resume: bool, overwrite: bool) -> dict[str, Any] | None:
    """Return the design to go on from. Refuse to replace one unasked, or ever a user's file."""
    held = [name for name in (SUMMARY, TABLE) if os.path.lexists(directory / name)]
    if (found := read_design(directory)) is None and held:
        raise in_the_way(directory, held)
    if found and not (resume or overwrite):
        raise InputError(
            f"{directory} already holds a design. Go on from it with --resume, replace it with "
            "--overwrite, or choose another directory with --output."
        )
    return found if resume else None


def write_design(directory: Path, design: Mapping[str, Any], monitors: list[str]) -> None:
    """Write both files anew. A trial that failed has NaN for all but its parameters."""
    head = {"format": FORMAT, "format_version": files.FORMAT_VERSION}
    text = files.to_json(head | {"program_version": __version__} | dict(design))
    names = [*design["parameters"], *monitors]
    own = {name: name + "_" * (name in names) for name in ("trial", "mesh", "goal", "violation")}
    lines = [csv_header([own["trial"], *names, own["goal"], own["violation"], own["mesh"]])]
    for trial in design["trials"]:
        found = [trial["monitors"].get(name) for name in monitors]
        row = [*trial["parameters"].values(), *found, trial["goal"], trial["violation"]]
        numbers = csv_row(nan if value is None else value for value in row).strip()
        lines.append(f"{trial['number']},{numbers},{trial['mesh']}\n")
    with files.writing(directory):
        files.replace_file(directory / SUMMARY, [json.dumps(json.loads(text), indent=2).encode()])
        files.replace_file(directory / TABLE, map(str.encode, lines))
