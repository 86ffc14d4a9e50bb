"""The whole mesh that a job asks for, made on one process and without MPI."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsolver.errors import InputError, blaming, suggestion
from hpcsolver.mesh.making.budget import MESH_ONLY, Budget
from hpcsolver.mesh.making.geo import constants, read_geo
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.reading.convert import convert
from hpcsolver.mesh.reading.msh import read_msh
from hpcsolver.mesh.refine import refine
from hpcsolver.mesh.request import MeshSettings, Request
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
        path, parameters = source(settings)
    periodic = bool(request.periodic_pairs)
    with blaming(path if settings.file else request.label):
        drawing = read(path, parameters, settings.refine, budget)
        return finish(drawing, settings, periodic, budget, enough)


def finish(
    drawing: Drawing, settings: MeshSettings, periodic: bool, budget: Budget, enough: float
) -> tuple[Mesh, int]:
    """Return the mesh that some settings make of what has been read, and the refinements left."""
    mesh = convert(drawing, settings.region, periodic)
    mesh = replace(mesh, points=mesh.points * settings.scale)
    if not 1e-50 < np.ptp(mesh.points, axis=0).max() < 1e50:
        raise InputError(f"mesh.scale = {settings.scale:g} is too extreme. Use other units.")
    if settings.axisymmetric:
        mesh = _on_one_side_of_axis(mesh)
    refinements = settings.refine - drawing.refinements
    if refinements and len(mesh.cells) * 2 ** (mesh.dim * refinements) > budget.cells(mesh.dim):
        raise budget.refusal(f"mesh.refine = {settings.refine}", mesh.dim)
    while refinements and len(mesh.cells) < enough:
        mesh, refinements = refine(mesh), refinements - 1
    return mesh, refinements


def builtins() -> dict[str, Path]:
    """Return the shipped geometries that have levels, by name."""
    scripts = sorted(shipped("meshes").glob("*.geo"))
    return {path.stem: path for path in scripts if "level" in constants(path)}


def source(settings: MeshSettings) -> tuple[Path, dict[str, float]]:
    """Return the file that a mesh comes from, and the numbers to hand to it."""
    if settings.file is not None:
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


def read(
    path: Path, parameters: Mapping[str, float], refinements: int = 0, budget: Budget = MESH_ONLY
) -> Drawing:
    """Return what a .msh file holds, or what Gmsh makes of a .geo script.

    Gmsh refines a script's mesh itself, because it knows the true geometry.
    """
    try:
        if not path.is_file():
            beside = [p.name for p in path.parent.glob("*") if p.suffix.lower() in (".msh", ".geo")]
            cure = suggestion(path.name, beside[:20]) or "Give the path of a .msh or .geo file."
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
