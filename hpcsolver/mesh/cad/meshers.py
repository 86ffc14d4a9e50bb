"""Have a mesher do one task in a process of its own, where a crash does no harm."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.mesh.cad.surface import INSTALL
from hpcsolver.mesh.making.scratch import OVERDUE, run_mesher, scratch_folder
from hpcsolver.mesh.reading.msh import read_msh

PACKAGES = {"with_mmg": "mmgpy", "with_mmgs": "mmgpy", "with_ftetwild": "pytetwild"}


def ask(work: str, doing: str, limit: float, **task: Any) -> dict[str, Any]:
    """Return the arrays from a function of cad_process.py, and any `drawing` that it wrote.

    Raises InputError, with a clause that says what went wrong.
    """
    with scratch_folder(InputError) as folder:
        np.savez(folder / "task.npz", **task)
        program = str(Path(__file__).with_name("cad_process.py"))
        paths = [str(Path(entry).absolute()) for entry in sys.path]
        # Without -P, a module of this folder could hide one of a mesher's.
        command = [sys.executable, "-P", program, json.dumps([work, paths])]
        status = run_mesher(command, doing, limit, folder)
        if (failure := folder / "failure.txt").exists():
            kind, text = json.loads(failure.read_text())
            text = " ".join(text.split()).rstrip(".")[:300]
            if kind == "library":
                raise InputError(f"{text}. {INSTALL} {PACKAGES.get(work, 'gmsh')}")
            raise InputError(text)
        if status == OVERDUE:
            raise InputError(f"it had not finished within its limit of {limit:.0f} s")
        if status or not (folder / "answer.npz").exists():
            raise InputError("it broke down, or ran out of memory")
        with np.load(folder / "answer.npz") as answer:
            found = dict(answer)
        if (written := folder / "mesh.msh").exists():
            found["drawing"] = read_msh(written)
        return found
