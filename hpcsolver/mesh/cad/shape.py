"""What a CAD or STL file holds: the solids that are chosen, and the surface round them."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.mesh.cad import tidying
from hpcsolver.mesh.cad.meshers import ask
from hpcsolver.mesh.cad.surface import Surface
from hpcsolver.mesh.cad.zipping import stitched
from hpcsolver.mesh.making.fingerprint import fingerprint
from hpcsolver.mesh.making.scratch import say
from hpcsolver.mesh.reading.stl import SAVE_AGAIN, read_stl
from hpcsolver.mesh.request import CAD_FORMATS, MeshSettings

MOST_MEGABYTES = 100
MOST_TRIANGLES = 1_000_000
SLOW_BYTES = 5e6
SIMPLIFY = "Save the fluid's volume alone, without small details and with coarser triangles."
UNITS = {"STEP": 0.001, "IGES": 0.001}  # OpenCASCADE turns the unit that they state into mm


@dataclass(frozen=True)
class Shape:
    """Lengths are those with which a job begins: in metres if the file states its unit."""

    surface: Surface
    solids: dict[int, str]  # the chosen ones, with their names
    for_gmsh: dict[str, Any] = field(default_factory=dict)  # how to open it, if it has true solids
    unit: float = 1.0  # Gmsh's length


def shape_of(settings: MeshSettings, curved: bool = False) -> Shape:
    """Return the shape. Only if `curved` do its triangles bulge, as that takes a while to find."""
    assert settings.file is not None
    curved &= settings.cad_format != "STL"
    return _shape(settings.file, fingerprint(settings.file), tuple(settings.region), curved)


def refuse_large(path: Path) -> None:
    """Refuse a file that is too large, or that cannot be read, before anything reads it."""
    try:
        with path.open("rb") as file:
            megabytes = file.seek(0, os.SEEK_END) / 1e6
    except OSError as error:
        raise InputError(f"the CAD file cannot be read: {error.strerror}.") from None
    if megabytes > MOST_MEGABYTES:
        raise InputError(
            f"the CAD file has {megabytes:.0f} MB, and the limit is {MOST_MEGABYTES} MB. {SIMPLIFY}"
        )


def true_surface(settings: MeshSettings) -> Surface:
    """Return the surface of a job's CAD file, after `scale`."""
    return shape_of(settings, curved=True).surface.scaled(settings.scale)


@lru_cache(maxsize=2)
def _shape(path: Path, _contents: str, region: tuple[str, ...], curved: bool) -> Shape:
    if (kind := CAD_FORMATS[path.suffix.lower()]) == "STL":
        if path.stat().st_size > SLOW_BYTES:
            say(f"Reading {path.name}")
        solids = read_stl(path)
        _refuse_too_many(sum(map(len, solids.values())))
        return _of_loose(tidying.of_stl(solids), region)

    unit = UNITS.get(kind, 1.0)
    task = {"path": str(path.absolute()), "format": kind.lower(), "sew": False, "solids": []}
    found = _triangles(path, task, curved)
    if not len(found["solids"]):  # IGES files, and many others, hold only faces
        loose = _of_loose(_surface(found, unit), region)
        with suppress(InputError):
            sewn = _triangles(path, task := task | {"sew": True}, curved)
            if len(sewn["solids"]) == 1 and not region:
                surface = _surface(sewn, unit)
                if tidying.is_watertight(surface) and len(sewn["numbers"]) == len(found["numbers"]):
                    return Shape(surface, {1: ""}, task | {"solids": sewn["solids"]}, unit)
        return loose
    names = dict(zip(found["solids"].tolist(), found["solid_names"].tolist(), strict=True))
    task["solids"] = chosen = tidying.chosen_solids(
        names, dict(zip(names, found["boxes"] * unit, strict=True)), region
    )
    surface = _surface(_triangles(path, task, curved) if len(names) > 1 else found, unit)
    _refuse_openings(surface)
    return Shape(surface, {number: names[number] for number in chosen}, task, unit)


def _triangles(path: Path, task: dict[str, Any], curved: bool) -> dict[str, Any]:
    limit = 60 + 20 * path.stat().st_size / 1e6
    try:
        return ask("triangles", f"Reading {path.name}", limit, **task, curved=curved)
    except InputError as error:
        cure = "" if "Install" in str(error) else f". {SAVE_AGAIN}"
        raise InputError(
            f"Gmsh cannot read it as {task['format'].upper()}: {error}{cure}"
        ) from None


def _surface(found: dict[str, Any], unit: float) -> Surface:
    if not len(found["corners"]):
        raise InputError(f"the file holds no closed volume, and no face. {tidying.CLOSE_IT}")
    _refuse_too_many(len(found["corners"]))
    surface = tidying.joined(found["corners"] * unit, found["faces"], found["bulges"] * unit)
    return replace(surface, names=dict(zip(found["numbers"].tolist(), found["names"].tolist())))


def _of_loose(surface: Surface, region: tuple[str, ...]) -> Shape:
    """Return the shape of triangles or faces, of which the file does not say what they enclose."""
    _refuse_openings(surface)
    owners = tidying.solids_of(surface)
    names, boxes = {}, {}
    for number in range(1, owners.max() + 1):
        own = surface.of(owners == number)
        labels = {own.names[face] for face in np.unique(own.faces)}
        names[number] = labels.pop() if len(labels) == 1 else ""
        boxes[number] = np.stack([own.corners.min(axis=(0, 1)), own.corners.max(axis=(0, 1))])
    chosen = tidying.chosen_solids(names, boxes, region)
    return Shape(surface.of(np.isin(owners, chosen)), {number: names[number] for number in chosen})


def _refuse_openings(surface: Surface) -> None:
    try:
        tidying.refuse_openings(surface)
    except InputError:  # cracks beside a tight curve may look like one
        tidying.refuse_openings(stitched(surface))


def _refuse_too_many(triangles: int) -> None:
    if triangles > MOST_TRIANGLES:
        raise InputError(
            f"its surface has {triangles:,} triangles, and the limit is {MOST_TRIANGLES:,}. "
            + SIMPLIFY
        )
