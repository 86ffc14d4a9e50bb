"""Read an STL file, text or binary. Its normals are ignored, since many programs write none."""

import re
from pathlib import Path

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.runtime.text import decoded

SAVE_AGAIN = "Save it again from the program that drew it."
HEADER = 84  # bytes of a binary file, the last four of which count its triangles
RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
SOLID = re.compile(r"^[ \t]*solid\b(.*)$", re.IGNORECASE | re.MULTILINE)
VERTEX = re.compile(r"\bvertex[ \t]+(\S+[ \t]+\S+[ \t]+\S+)", re.IGNORECASE)


def read_stl(path: Path) -> dict[str, Floats]:
    """Return the corners of the triangles, (triangles, 3, 3), under the name of each `solid`."""
    data = path.read_bytes()
    count = int.from_bytes(data[HEADER - 4 : HEADER], "little")
    # The header of a binary file may begin with "solid" too, so only its length tells it.
    if 0 < count <= (len(data) - HEADER) // RECORD.itemsize:
        solids = {"": np.frombuffer(data, RECORD, count, HEADER)["corners"].astype(float)}
    else:
        solids = _of_text(decoded(data))
    if not all((np.abs(corners) < 1e30).all() for corners in solids.values()):
        raise InputError(f"the file is damaged: a vertex lies at no finite place. {SAVE_AGAIN}")
    return solids


def _of_text(text: str) -> dict[str, Floats]:
    found: dict[str, list[Floats]] = {}
    parts = SOLID.split(text)
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        if not (rows := VERTEX.findall(body)):
            continue
        try:
            corners = np.array(" ".join(rows).split(), float)
            corners = corners.reshape(body.lower().count("endfacet"), 3, 3)
        except ValueError:
            raise InputError(
                "the file is truncated or damaged: some of its facets do not have three vertices "
                f"of three numbers. {SAVE_AGAIN}"
            ) from None
        found.setdefault(name.strip().strip("\"'"), []).append(corners)
    if not found or "endsolid" not in parts[-1].lower():
        raise InputError(f"the file is empty, truncated or no STL file. {SAVE_AGAIN}")
    return {name: np.concatenate(blocks) for name, blocks in found.items()}
