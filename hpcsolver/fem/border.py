"""What a moving mesh needs to know of its boundaries as they were drawn. Collective."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from hpcsolver.boundaries.kind import Side
from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.fem.halo import Halo
from hpcsolver.mesh import measure
from hpcsolver.mesh.part import Part

STRAIGHT = 1e-6  # the mean square of the normals along a direction: rounding gives less

Mask = NDArray[np.bool_]  # by site


class Border:
    """Arrays by site include the ghosts. `on` has for each boundary the sites that lie on it."""

    def __init__(self, part: Part, halo: Halo, sides: Mapping[str, Side]) -> None:
        self.part, self.halo, self.sides, self.comm = part, halo, sides, halo.comm
        self.on = {name: part.touching([name]) for name in sides}

    def meets(self, name: str, sites: Mask) -> bool:
        """Tell whether a boundary has any of some sites."""
        return any(self.comm.allgather((self.on[name] & sites).any()))

    def of_cells(self, cells: NDArray[np.bool_]) -> Mask:
        """Return the sites of some cells."""
        sites = self.part.sites[self.part.cells[cells]]
        return np.asarray(self.halo.at_sites(sites, np.ones(sites.shape)) > 0)

    def positions(self, sites: Mask) -> Floats:
        """Return those of some sites' nodes, from all ranks."""
        return np.vstack(self.comm.allgather(self.part.points[sites[self.part.sites]]))

    def place(self, sites: Mask) -> str:
        """Return where one of some sites is, as a message shows it, or nothing if there is none."""
        points = self.positions(sites)
        return measure.place(points[np.lexsort(points.T)[0]]) if len(points) else ""

    def outward(self, names: Iterable[str]) -> Floats:
        """Return by site the sum of the unit normals of some boundaries' facets."""
        return self._total(names, lambda normals: normals)

    def facing(self, names: Iterable[str]) -> Floats:
        """Return the mean direction in which some boundaries face."""
        return unit(self.comm.allreduce(self.outward(names)[: self.halo.owned].sum(axis=0)))

    def straight(self, names: Iterable[str]) -> Floats:
        """Return the projectors on the directions that lie in all their facets round each site."""
        return unspanned(self.spread(names))

    def spread(self, names: Iterable[str]) -> Floats:
        """Return by site the sum of the means of n nᵀ over some boundaries' facets."""

        def spread(normals: Floats) -> Floats:
            mean = np.einsum("fni,fnj->fij", normals, normals) / normals.shape[1]
            return np.repeat(mean[:, None], normals.shape[1], axis=1)

        return self._total(sorted(names), spread)

    def _total(self, names: Iterable[str], of_normals: Callable[[Floats], Floats]) -> Floats:
        """Return by site the sum of something of the unit normals at the nodes of some facets."""
        part, at = self.part, simplex(self.part.dim - 1, 2).nodes
        nodes = np.vstack(
            [np.zeros((0, len(at)), int), *(self.sides[n].facet_nodes for n in names)]
        )
        normals = np.zeros((*nodes.shape, part.dim))
        if len(nodes):
            normals = unit(measure.normals(part.points[nodes], at))
        return self.halo.at_sites(part.sites[nodes], of_normals(normals))


def unspanned(sums: Floats, least: float = 0.0) -> Floats:
    """Return the projectors on the directions that some sums of projectors leave out."""
    amounts, directions = np.linalg.eigh(sums)
    left = directions * (amounts <= STRAIGHT * np.maximum(amounts[:, -1:], least))[:, None]
    return np.asarray(left @ left.swapaxes(1, 2))


def unit(vectors: Floats) -> Floats:
    """Return vectors of length 1, or zeros where they all but vanish."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 1e-9 * lengths.max(initial=0), lengths, np.inf))
