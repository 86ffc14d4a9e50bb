"""The whole mesh that a job asks for, made on one process and without MPI."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsolver.errors import InputError, suggestion
from hpcsolver.installation import shipped
from hpcsolver.job.schema import Job, MeshSettings
from hpcsolver.mesh.convert import convert
from hpcsolver.mesh.geo import constants, read_geo
from hpcsolver.mesh.limits import most_cells, too_large
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.msh import read_msh
from hpcsolver.mesh.refine import refine
from hpcsolver.mesh.shapes import Drawing

LEVELS = range(1, 8)


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the name of a file in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def load(job: Job) -> Mesh:
    """Return a job's mesh: read, checked, refined and scaled."""
    settings = job.mesh
    with blaming(job.label):
        path, parameters = source(settings)
    with blaming(path if settings.file else job.label):
        # Gmsh refines a script's mesh itself, because it knows the true geometry.
        by_gmsh = settings.refine if _is_script(path) else 0
        periodic = any(condition.type == "periodic" for condition in job.boundary.values())
        mesh = convert(read(path, parameters, by_gmsh), settings.region, periodic)
        mesh = replace(mesh, points=mesh.points * settings.scale)
        if settings.axisymmetric:
            mesh = _on_one_side_of_axis(mesh)
        if len(mesh.cells) * 2 ** (mesh.dim * (settings.refine - by_gmsh)) > most_cells(mesh.dim):
            raise too_large(f"mesh.refine = {settings.refine}")
        for _ in range(settings.refine - by_gmsh):
            mesh = refine(mesh)
        return mesh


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
        raise InputError(f"mesh.level is {settings.level}. Choose from 1 to {LEVELS[-1]}.")
    return known[name], {"level": settings.level, **settings.parameters}


def read(path: Path, parameters: Mapping[str, float], refinements: int = 0) -> Drawing:
    """Return what a .msh file holds, or what Gmsh makes of a .geo script."""
    try:
        if not path.is_file():
            beside = [p.name for p in path.parent.glob("*") if p.suffix.lower() in (".msh", ".geo")]
            cure = suggestion(path.name, beside[:20]) or "Give the path of a .msh or .geo file."
            raise InputError(f"there is no such mesh file. {cure}")
        if _is_script(path):
            return read_geo(path, parameters, refinements)
        if parameters:
            raise InputError("mesh.parameters are for .geo scripts, and this is a finished mesh.")
        return read_msh(path)
    except OSError as error:
        raise InputError(f"the mesh cannot be read: {error.strerror}.") from None


def _is_script(path: Path) -> bool:
    return path.suffix.lower() == ".geo"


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
        raise InputError(
            f"the node at {place(mesh.points[radii.argmin()])} lies across the axis. In an "
            "axisymmetric mesh x is the axis and y the radius: draw only the half with y ≥ 0."
        )
    return replace(
        mesh, points=np.column_stack([mesh.points[:, 0], np.where(radii > noise, radii, 0)])
    )
