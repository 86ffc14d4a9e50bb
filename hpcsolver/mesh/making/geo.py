"""Mesh a .geo script with Gmsh.

Gmsh runs in a process of its own. There it cannot take the solver's signals, print into its log,
end it with `Exit`, or keep the memory that meshing took.
"""

import json
import os
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from hpcsolver.errors import InputError, suggestion
from hpcsolver.mesh.bending import untangled
from hpcsolver.mesh.making.budget import Budget
from hpcsolver.mesh.making.scratch import OVERDUE, run_mesher, scratch_folder
from hpcsolver.mesh.reading.msh import read_msh
from hpcsolver.mesh.shapes import Drawing
from hpcsolver.runtime.installation import import_gmsh
from hpcsolver.runtime.text import decoded

PROGRAM = Path(__file__).with_name("gmsh_process.py")
LIMIT = 7200  # seconds
ASSIGNMENT = re.compile(r"(?<![\w.])([A-Za-z_]\w*)\s*[-+*/]?=(?!=)")
FURTHER_STATEMENT = re.compile(r"(?:[;)}\]]|\b(?:Else|EndIf|EndFor|Return)\b)\s*\w")


def read_geo(path: Path, parameters: Mapping[str, float], refine: int, budget: Budget) -> Drawing:
    """Return a script's second-order mesh, refined with its new nodes on the true geometry."""
    known = constants(path)
    for name in parameters:
        if name not in known:
            cure = suggestion(name, known) or f"Add DefineConstant[ {name} = ... ]; to it."
            raise InputError(f"mesh.parameters.{name} is not a constant of this script. {cure}")
    with scratch_folder(InputError) as folder:
        run_gmsh(PROGRAM, target := folder / "mesh.msh", path, parameters, refine, budget)
        drawing = untangled(read_msh(target), only_if_inverted=True)
        return replace(drawing, format="Gmsh script", refinements=refine)


def run_gmsh(
    program: Path,
    target: Path,
    path: Path,
    parameters: Mapping[str, float],
    refine: int,
    budget: Budget,
) -> None:
    """Have a program make a file from a script, or raise InputError."""
    with read_to_its_end(path) as source:
        report = target.with_name("failure.json")
        task = {
            "source": str(source),
            "parameters": {name: float(value) for name, value in parameters.items()},
            "assigned": assigned(path),
            "refine": refine,
            "most_cells": [budget.cells(2), budget.cells(3)],
            "target": str(target),
            "report": str(report),
            "path": sys.path,
        }
        command = [sys.executable, str(program), json.dumps(task)]
        status = run_mesher(command, f"Meshing {path.name} with Gmsh", LIMIT)
        if report.exists() and report.stat().st_size:
            kind, text = json.loads(report.read_text())
            if kind == "size":
                raise budget.refusal(
                    f"mesh.refine = {refine}" if refine else "this script", int(text)
                )
            if kind == "library":
                import_gmsh()  # fails here too, with the cure
            text = text.replace(str(source.parent), str(path.absolute().parent))
            raise InputError(f"Gmsh cannot mesh this file: {text.rstrip('.')}.")
        if status == OVERDUE:
            raise InputError(
                f"Gmsh had made no mesh within its limit of {LIMIT / 3600:g} hours. Look for an "
                "endless loop, or use larger cells, or run Gmsh yourself and give its .msh file."
            )
        if status or not target.exists():
            raise InputError(
                f"Gmsh ended with status {status} before it had made a mesh. Remove any `Exit` "
                "from the script, and see whether Gmsh itself can mesh it in the memory at hand."
            )


@contextmanager
def read_to_its_end(path: Path) -> Iterator[Path]:
    """Yield the name under which Gmsh reads all of a script, and of those that it includes.

    Of a last line with no line break, Gmsh silently reads only the first statement. Such a script
    is copied with one, into a tree of links in which its relative paths lead where they did.
    """
    path = path.parent.resolve() / path.name
    cut = {
        s for s in _scripts(path) if FURTHER_STATEMENT.search(script_text(s).rpartition("\n")[2])
    }
    with tempfile.TemporaryDirectory(prefix="hpcsolver-") as tree:
        for place in sorted(cut | {folder for script in cut for folder in script.parents}):
            (copy := Path(f"{tree}/links{place}")).unlink(missing_ok=True)
            if place in cut:
                copy.write_bytes(place.read_bytes() + b"\n")
            else:
                copy.mkdir()
                with suppress(PermissionError):  # a folder above the user's may not be listed
                    for entry in place.iterdir():
                        (copy / entry.name).symlink_to(entry)
        yield Path(f"{tree}/links{path}") if cut else path


def script_text(path: Path) -> str:
    """Return a script without its comments."""
    text = decoded(path.read_bytes())
    return re.sub(r'("[^"\n]*")|//.*|/\*[\s\S]*?\*/', r"\1", text)


def constants(path: Path) -> dict[str, None]:
    """Return the names that a script, or one that it includes, gives a value to."""
    return dict.fromkeys(ASSIGNMENT.findall(_with_included(path)))


def assigned(path: Path) -> list[str]:
    """Return the names that it sets whatever value they were given from outside."""
    text = _with_included(path)
    guarded = re.findall(r"!\s*Exists\s*[(\[]\s*(\w+)", text)
    names = ASSIGNMENT.findall(re.sub(r"\bDefineConstant\b[^;]*", "", text))
    return list(Counter(names) - Counter(guarded))


def _with_included(path: Path) -> str:
    return "\n".join(map(script_text, _scripts(path)))


def _scripts(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    if path.resolve() not in above:
        yield path
        for name in re.findall(r'\b(?:Include|Merge)\s*"([^"]+\.geo)"', script_text(path)):
            if (included := Path(os.path.abspath(path.parent / name))).is_file():
                yield from _scripts(included, above | {path.resolve()})
