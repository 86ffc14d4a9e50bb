"""Where the nodes of a mesh go when the parameters of its script change. It needs no MPI.

Nothing is meshed anew, so they move smoothly. A node on a curve keeps its share of the way along
it. One on a face follows the face's rim, and stays on the face. The rest follow those.
"""

import pickle
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh import measure
from hpcsolver.mesh.bending import untangled
from hpcsolver.mesh.locate import Locator
from hpcsolver.mesh.making.budget import MESH_ONLY
from hpcsolver.mesh.making.geo import run_gmsh
from hpcsolver.mesh.making.load import source
from hpcsolver.mesh.making.scratch import scratch_folder
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.reading.convert import convert
from hpcsolver.mesh.reading.msh import read_msh
from hpcsolver.mesh.request import MeshSettings
from hpcsolver.mesh.shaping import redrawing_process
from hpcsolver.mesh.shaping.spreading import Mask, Spreading

PROGRAM = Path(redrawing_process.__file__)
SAME = 1e-9  # of the mesh's size: a node so near to one of Gmsh's is that one
NEIGHBOURS = 12  # facets, among which one of the outlet is sure to be
TOPOLOGY = (
    "the drawing's topology changes: points, curves or faces come, go or are numbered anew. "
    "Keep to values at which it does not, or draw it so that it cannot."
)


class Face(NamedTuple):
    """Those of a face's nodes that the mesh has, and how its rim moves them."""

    nodes: Integers
    rows: Integers  # among Gmsh's nodes on it
    spreading: Spreading


class Redrawing:
    """The script's own mesh, in the drawing's units."""

    def __init__(self, settings: MeshSettings) -> None:
        self._settings = settings
        with scratch_folder(InputError) as folder:
            self._run(folder / "mesh.msh")
            as_meshed = read_msh(folder / "mesh.msh")
            self._known = pickle.loads((folder / redrawing_process.ENTITIES).read_bytes())
        drawing = untangled(as_meshed, only_if_inverted=True)
        self.mesh = mesh = convert(drawing, settings.region)
        self._axes = [0, 1, 2] if mesh.dim == 3 else ["xyz".index(a) for a in mesh.plane]
        entities = self._known[1]
        misses, drawn = measure.nearest(
            as_meshed.points, np.vstack([e["points"] for e in entities])
        )
        gaps, nodes = measure.nearest(mesh.points, drawing.points[drawn][:, self._axes])
        nodes[misses + gaps > SAME * np.ptp(mesh.points, axis=0).max()] = -1  # as a circle's centre
        self._nodes = np.split(nodes, np.cumsum([len(e["points"]) for e in entities])[:-1])
        held, on_curves = np.zeros((2, len(mesh.points) + 1), bool)
        for entity, own in zip(entities, self._nodes, strict=True):
            held[own] = True
            on_curves[own] |= entity["dim"] < 2
        self._faces: dict[int, Face] = {}
        if mesh.dim == 3:
            facets = mesh.cells[:, simplex(3, 2).facet_nodes].reshape(-1, 6)
            facets = facets[held[facets].all(axis=1)]
            for k in (k for k, entity in enumerate(entities) if entity["dim"] == 2):
                self._faces[k] = self._face(self._nodes[k], facets, on_curves)
        self._spreading = Spreading(mesh.points, mesh.cells, held[:-1])

    def shifts(self, variants: Sequence[MeshSettings]) -> list[Floats | InputError]:
        """Return how far each node moves for each of some settings, or why it cannot."""
        wanted = [{name: float(x) for name, x in source(other)[1].items()} for other in variants]
        with scratch_folder(InputError) as folder:
            (folder / redrawing_process.VARIANTS).write_bytes(pickle.dumps((self._known, wanted)))
            self._run(target := folder / "places.pickle")
            found = pickle.loads(target.read_bytes())
        return [
            InputError(f"{one.rstrip('.')}." if one else TOPOLOGY)
            if isinstance(one, str)
            else self._shift(one)
            for one in found
        ]

    def _run(self, target: Path) -> None:
        run_gmsh(PROGRAM, target, *source(self._settings), self._settings.refine, MESH_ONLY)

    def _face(self, own: Integers, facets: Integers, on_curves: Mask) -> Face:
        nodes, rows = np.unique(own, return_index=True)
        nodes, rows = nodes[nodes >= 0], rows[nodes >= 0]
        cells = nodes.searchsorted(facets[np.isin(facets, nodes).all(axis=1)])
        return Face(nodes, rows, Spreading(self.mesh.points[nodes], cells, on_curves[nodes]))

    def _shift(self, moves: list[Any]) -> Floats:
        entities, shift = self._known[1], np.zeros((len(self.mesh.points) + 1, self.mesh.dim))
        for entity, nodes, move in zip(entities, self._nodes, moves, strict=True):
            if entity["dim"] < 2:
                shift[nodes] = move[:, self._axes]
        for k, (nodes, rows, spreading) in self._faces.items():
            move, normals = (array[rows] for array in moves[k])
            # The coordinates of a plane may turn at will, but those of a curved face follow it.
            start = move * (not entities[k]["flat"])
            new = start + spreading(shift[nodes] - start)
            new -= normals * np.sum(normals * (new - move), axis=1, keepdims=True)
            shift[nodes[~spreading.held]] = new[~spreading.held]
        return self._spreading(shift[:-1])


class Reshaping:
    """Moves any points of the mesh that some settings give, however that was refined or grown."""

    def __init__(self, settings: MeshSettings, points: Floats) -> None:
        self._settings, self._points = settings, points

    def shifts(self, variants: Sequence[MeshSettings]) -> list[Floats | InputError]:
        """Return how far each point moves for each of some settings, or why it cannot."""
        own, found = self._settings, list[Floats | InputError]()
        redrawn = [other for other in variants if other.parameters != own.parameters]
        of_nodes = iter(self._redrawing.shifts(redrawn) if redrawn else ())
        for other in variants:
            shift = self._points * (other.scale / own.scale - 1)
            if other.parameters != own.parameters:
                if isinstance(drawn := next(of_nodes), InputError):
                    found.append(drawn)
                    continue
                nodes, weights = self._interpolation
                shift += other.scale * np.einsum("pn,pnx->px", weights, drawn[nodes])
            if own.axisymmetric:
                shift[self._points[:, 1] == 0, 1] = 0
            found.append(shift)
        return found

    @cached_property
    def _redrawing(self) -> Redrawing:
        return Redrawing(self._settings)

    @cached_property
    def _interpolation(self) -> tuple[Integers, Floats]:
        """A point of an extrudate moves as the point of the outlet from which it grew."""
        mesh, points = self._redrawing.mesh, self._points / self._settings.scale
        locator = Locator(mesh.points[mesh.cells])
        if self._settings.extrudate:
            beyond = ~locator.locate(points, nearest=False).inside
            points[beyond] = _feet(mesh, points[beyond])
        found = locator.locate(points)
        return mesh.cells[found.cells], simplex(mesh.dim, 2).values(found.reference)


def _feet(die: Mesh, points: Floats) -> Floats:
    """Return points put into the plane of the facet before them, from where a search is quick."""
    facets = die.points[die.facet_nodes(np.argwhere(die.neighbours < 0))]
    centres = facets[:, : die.dim].mean(axis=1)
    normals = measure.normals(facets, np.full((1, die.dim - 1), 1 / die.dim))[:, 0]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # A facet beside the outlet may have the nearest centre, but no point lies in front of that.
    near = KDTree(centres).query(points, min(NEIGHBOURS, len(centres)))[1]
    heights = np.einsum("pkx,pkx->pk", points[:, None] - centres[near], normals[near])
    best = np.arange(len(points)), heights.argmax(axis=1)
    return np.asarray(points - normals[near[best]] * heights[best][:, None])
