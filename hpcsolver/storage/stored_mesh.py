"""Read the mesh in fields.h5 back, for a run that is resumed."""

import json
from pathlib import Path

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh.making.earlier import Earlier
from hpcsolver.mesh.mesh import Mesh, Zones, match_facets
from hpcsolver.storage.fields_file import opened
from hpcsolver.storage.files import mesh_group
from hpcsolver.storage.slices import Slice
from hpcsolver.storage.transaction import File


def stored_mesh(path: Path, digest: str, number: int = 0) -> Earlier:
    """Return what a fields file holds of the mesh that has a digest, or refuse the file.

    With a number, it also holds the mesh that the run has since changed to.
    """
    if not path.exists() and number:
        raise InputError(
            f"{path} is missing, and it held the mesh that the run had changed to. "
            "Put it back, or start again with --overwrite."
        )
    if not path.exists():
        return Earlier(digest)
    with opened(path, digest) as file:
        later, group = None, file[mesh_group(number)]
        if number:
            later = Earlier(group.attrs["hash"], read_mesh(group), number=number)
        return Earlier(digest, read_mesh(file["mesh"]), file.attrs.get("mesh_fingerprint"), later)


def read_mesh(stored: File) -> Mesh:
    """Return a stored mesh. It is slit, and has a group for each boundary that the job names."""
    points, cells = stored["points"][()], stored["cells"][()]
    checksum = sum(Slice(array, 0, len(array)).checksum() for array in (points, cells)) % 2**64
    if int(stored.attrs.get("checksum", checksum)) != checksum:
        raise ValueError("its mesh does not match its checksum")
    points, cells = _quadratic(points, cells.astype(np.int32), int(stored.attrs["order"]))
    zones = Zones()
    if "zones" in stored:  # a mesh has one node where each material has stored its own
        zones = Zones(tuple(json.loads(stored.attrs["zones"])), stored["zones"][()])
        is_original = ~np.isin(np.arange(len(points)), stored["copies"][()])
        points, cells = points[is_original], (np.cumsum(is_original) - 1)[cells].astype(np.int32)
    thin_walls = np.array(stored.get("thin_walls", []), np.int32).reshape(-1, 2)
    neighbours, _ = match_facets(points, cells, {})
    neighbours[tuple(thin_walls.T)] = -1
    boundaries = [stored[f"boundaries/{n}"] for n in range(len(stored["boundaries"]))]
    groups = {n: facets[()].astype(np.int32) for n, facets in enumerate(boundaries)}
    names = {n: facets.attrs["name"].strip() for n, facets in enumerate(boundaries)}
    plane = stored.attrs.get("plane", "xy")
    return Mesh(points, cells, neighbours, groups, names, thin_walls, plane, zones)


def _quadratic(points: Floats, cells: Integers, order: int) -> tuple[Floats, Integers]:
    """Undo `number_nodes`: return the mesh's own nodes, given those of the fields' elements."""
    if order == 2:
        return points, cells
    vertices = cells[:, :3].max() + 1
    edges = (cells[:, 3 : 3 * order : order - 1] - vertices) // (order - 1)
    along = simplex(1, order).values(np.array([[0.5]]))[0]
    middles = np.empty((edges.max() + 1, 2))
    middles[edges] = along @ points[cells[:, simplex(2, order).facet_nodes[[2, 0, 1]]]]
    return np.vstack([points[:vertices], middles]), np.hstack([cells[:, :3], vertices + edges])
