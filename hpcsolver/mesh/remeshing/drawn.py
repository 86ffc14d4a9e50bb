"""The true geometry behind a mesh: the curves of a 2D script, or the surface of a CAD file."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.mesh.cad.shape import true_surface
from hpcsolver.mesh.cad.surface import Surface
from hpcsolver.mesh.making.fingerprint import fingerprint
from hpcsolver.mesh.making.geo import read_to_its_end
from hpcsolver.mesh.making.load import source
from hpcsolver.mesh.measure import nearest, quality
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.remeshing.remesh import ask_gmsh, bends
from hpcsolver.mesh.request import MeshSettings


def drawn_by(settings: MeshSettings, plane: str, dim: int = 2) -> "Drawn | Surface | None":
    """Return what puts a new mesh on the true geometry, if that is known. It is kept."""
    if settings.cad_format:
        return None if settings.extrudate else true_surface(settings)
    path, parameters = source(settings)
    if path.suffix.lower() != ".geo" or dim == 3:
        return None
    return _drawn(path.absolute(), fingerprint(path), (*parameters.items(),), settings.scale, plane)


@dataclass(frozen=True)
class Drawn:
    """The curves of a job's script, as Gmsh samples them."""

    path: Path
    fingerprint: str
    parameters: tuple[tuple[str, float], ...]
    scale: float
    plane: str

    def snapped(self, mesh: Mesh) -> Mesh:
        """Return the mesh with the nodes of its curved boundary edges on the true curves."""
        nodes = mesh.facet_nodes(np.argwhere((mesh.neighbours < 0) | mesh.between()))
        sagittas = bends(mesh.points[nodes])
        if not sagittas.any() or not len(self._curves):
            return mesh
        nodes, sagittas = nodes[sagittas > 0], sagittas[sagittas > 0, None]
        samples = self._curves.shape[1]
        wanted = mesh.points[nodes]
        closest = nearest(self._curves.reshape(-1, 2), wanted.reshape(-1, 2))[1]
        curve, sample = np.divmod(closest.reshape(nodes.shape), samples)
        before, here, after = (
            self._curves[curve, sample.clip(1, samples - 2) + k] for k in (-1, 0, 1)
        )
        slope, bend = (after - before) / 2, (after + before) / 2 - here
        s = np.zeros((*nodes.shape, 1))
        for _ in range(4):  # to the nearest point of the parabola through three samples
            miss, tangent = here + s * (slope + s * bend) - wanted, slope + 2 * s * bend
            s -= np.sum(miss * tangent, -1, keepdims=True) / np.sum(tangent**2, -1, keepdims=True)
        moves = here + s * (slope + s * bend) - wanted
        # A vertex at the end of a curve is in place already, and may be on the axis.
        far = np.linalg.norm(moves, axis=-1)
        moved = (far < np.linalg.norm(wanted[:, 1:2] - wanted[:, :1], axis=-1) / 10) & (
            far > 1e-7 * sagittas
        )
        points = mesh.points.copy()
        points[nodes[moved]] += moves[moved]
        touched = points[mesh.cells[np.isin(mesh.cells, nodes).any(axis=1)]]
        return replace(mesh, points=points) if quality(touched).min() > 0 else mesh

    @cached_property
    def _curves(self) -> Floats:
        flags = [
            w for name, value in self.parameters for w in ("-setnumber", name, repr(float(value)))
        ]
        with read_to_its_end(self.path) as script:
            found = ask_gmsh({"script": str(script)}, 600, flags)
        return np.asarray(found["curves"][..., ["xyz".index(a) for a in self.plane]] * self.scale)


_drawn = lru_cache(maxsize=1)(Drawn)
