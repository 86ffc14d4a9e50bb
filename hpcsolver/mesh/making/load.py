"""The whole mesh that a job asks for, made on one process and without MPI."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from hpcsolver.errors import InputError, blaming, suggestion
from hpcsolver.mesh.cad.filling import filled
from hpcsolver.mesh.cad.shape import refuse_large, true_surface
from hpcsolver.mesh.making.budget import MESH_ONLY, Budget
from hpcsolver.mesh.making.extrudate import with_extrudate
from hpcsolver.mesh.making.geo import constants, read_geo
from hpcsolver.mesh.making.places import with_places
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.reading.convert import convert
from hpcsolver.mesh.reading.msh import read_msh
from hpcsolver.mesh.refine import refine
from hpcsolver.mesh.request import CAD_FORMATS, MeshSettings, Request
from hpcsolver.mesh.shapes import Drawing
from hpcsolver.runtime.installation import shipped

LEVELS = range(1, 6)


def load(request: Request, budget: Budget = MESH_ONLY) -> Mesh:
    """Return a job's mesh: read, checked, refined and scaled."""
    return load_coarse(request, budget, np.inf)[0]


def load_coarse(request: Request, budget: Budget, enough: float) -> tuple[Mesh, int]:
    """Return a job's mesh, refined only until it has enough cells, and the refinements left."""
    settings = request.settings
    with blaming(request.label):
        source(settings)
    with blaming(settings.file or request.label):
        drawing = drawing_for(settings, budget)
    return made_from(drawing, request, budget, enough)


def made_from(
    drawing: Drawing, request: Request, budget: Budget = MESH_ONLY, enough: float = np.inf
) -> tuple[Mesh, int]:
    """Do the same with what has been read."""
    settings, left = request.settings, request.settings.refine - drawing.refinements
    with blaming(settings.file or request.label):
        mesh = converted(drawing, settings, bool(request.periodic_pairs), request.zones)
        if settings.extrudate and settings.cad_format:  # its true surface has no extrudate
            mesh, left = refined(mesh, settings, left, budget)
    if request.places or settings.extrudate:
        request.check_dimension(mesh.dim)
    with blaming(request.label):
        if settings.extrudate:
            mesh = with_extrudate(request, mesh, drawing.faces, settings.refine - left, budget)
        elif request.places:
            mesh = with_places(request, mesh, drawing.faces)
    with blaming(settings.file or request.label):
        return refined(mesh, settings, left, budget, enough)


def converted(
    drawing: Drawing, settings: MeshSettings, periodic: bool = False, zones: Sequence[str] = ()
) -> Mesh:
    """Return the mesh that some settings make of what has been read, before it is refined."""
    mesh = convert(drawing, () if settings.cad_format else settings.region, periodic, zones)
    mesh = replace(mesh, points=mesh.points * settings.scale)
    if not 1e-50 < np.ptp(mesh.points, axis=0).max() < 1e50:
        raise InputError(f"mesh.scale = {settings.scale:g} is too extreme. Use other units.")
    return _on_one_side_of_axis(mesh) if settings.axisymmetric else mesh


def refined(
    mesh: Mesh, settings: MeshSettings, refinements: int, budget: Budget, enough: float = np.inf
) -> tuple[Mesh, int]:
    """Return a mesh that is refined until it has enough cells, and the refinements left."""
    if refinements and len(mesh.cells) * 2 ** (mesh.dim * refinements) > budget.cells(mesh.dim):
        raise budget.refusal(f"mesh.refine = {settings.refine}", mesh.dim)
    while refinements and settings.cad_format:  # the ranks do not know the true surface
        mesh, refinements = true_surface(settings).snapped(refine(mesh)), refinements - 1
    while refinements and len(mesh.cells) < enough:
        mesh, refinements = refine(mesh), refinements - 1
    return mesh, refinements


@cache
def builtins() -> dict[str, Path]:
    """Return the shipped geometries that have levels, by name."""
    scripts = sorted(shipped("meshes").glob("*.geo"))
    return {path.stem: path for path in scripts if "level" in constants(path)}


def source(settings: MeshSettings) -> tuple[Path, dict[str, float]]:
    """Return the file that a mesh comes from, and the numbers to hand to it."""
    if settings.file is not None:
        if settings.cad_format and settings.file.is_file():
            refuse_large(settings.file)
        return settings.file, settings.parameters
    name, known = str(settings.builtin).lower().replace("_", "-"), builtins()
    if name not in known:
        raise InputError(
            f"there is no built-in mesh '{settings.builtin}'. {suggestion(name, known)}"
        )
    if settings.level not in LEVELS:
        raise InputError(
            f"mesh.level is {settings.level}. Choose from 1 to 5; mesh.refine goes finer still."
        )
    return known[name], {"level": settings.level, **settings.parameters}


def drawing_for(settings: MeshSettings, budget: Budget = MESH_ONLY) -> Drawing:
    """Return what the mesh's file holds, or what a mesher makes of it."""
    path, parameters = source(settings)
    if not (settings.cad_format and path.is_file()):
        return read(path, parameters, settings.refine, budget)
    if parameters:
        raise InputError("mesh.parameters are for .geo scripts, and this is a CAD file.")
    return filled(settings, budget)


def read(
    path: Path, parameters: Mapping[str, float], refinements: int = 0, budget: Budget = MESH_ONLY
) -> Drawing:
    """Return what a .msh file holds, or what Gmsh makes of a .geo script.

    Gmsh refines a script's mesh itself, because it knows the true geometry.
    """
    try:
        if not path.is_file():
            kinds = (".msh", ".geo", *CAD_FORMATS)
            beside = [p.name for p in path.parent.glob("*") if p.suffix.lower() in kinds]
            cure = (
                suggestion(path.name, beside[:20]) or "Give the path of a .msh, .geo or CAD file."
            )
            raise InputError(f"there is no such mesh file. {cure}")
        if path.suffix.lower() == ".geo":
            return read_geo(path, parameters, refinements, budget)
        if parameters:
            raise InputError("mesh.parameters are for .geo scripts, and this is a finished mesh.")
        return read_msh(path)
    except OSError as error:
        raise InputError(f"the mesh cannot be read: {error.strerror}.") from None


def _on_one_side_of_axis(mesh: Mesh) -> Mesh:
    """Refuse nodes below the axis, and put those that miss it by a rounding error on it."""
    if mesh.dim == 3:
        raise InputError(
            "the mesh is 3D, so it cannot be axisymmetric. Remove mesh.axisymmetric, or draw the "
            "half plane y ≥ 0 in 2D."
        )
    radii = mesh.points[:, 1]
    noise = 1e-11 * np.abs(radii).max() + 1e-15 * np.abs(mesh.points).max()
    if radii.min() < -noise:
        axis, radius = tuple(mesh.plane)
        raise InputError(
            f"the node at {place(mesh.points[radii.argmin()])} lies across the axis. In an "
            f"axisymmetric mesh {axis} is the axis and {radius} the radius: draw only the half "
            f"with {radius} ≥ 0."
        )
    return replace(
        mesh, points=np.column_stack([mesh.points[:, 0], np.where(radii > noise, radii, 0)])
    )
