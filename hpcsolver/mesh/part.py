"""What one rank holds of a mesh.

A *node* is a point of the Lagrange elements; results are stored by node. A *site* carries one set
of unknowns. The two are the same, except that nodes joined by a periodic boundary share a site,
and so do the nodes that each material has where two meet.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats, Integers, Simplex, simplex
from hpcsolver.mesh.mesh import Zones


@dataclass(frozen=True)
class Contacts:
    """Where one boundary touches this rank's sites: a row for each node of each facet.

    Facets of other ranks count too, so every rank that holds a site sees the same rows for it,
    in the same order, and can work out its constraints without a message.
    """

    sites: Integers
    node_ids: Integers
    points: Floats
    normals: Floats  # the facet's outward unit normal at the node
    turns: Floats | None = None  # (rows, 3, 3): from the site's frame to the node's, if any differ
    materials: Integers | None = None  # of the facets' cells, if there are several

    def at_sites(self, vectors: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """Return a vector for each of some rows as its site has it."""
        if self.turns is None:
            return vectors
        count = vectors.shape[-1]
        return np.asarray(np.einsum("rx,rxy->ry", vectors, self.turns[rows, :count, :count]))

    def at_nodes(self, vectors: Floats) -> Floats:
        """Undo `at_sites`."""
        back = None if self.turns is None else self.turns.swapaxes(1, 2)
        return replace(self, turns=back).at_sites(vectors)


@dataclass(frozen=True)
class Turn:
    """The rotation that takes a periodic boundary to its partner, and the nodes concerned."""

    rotation: Floats  # (3, 3)
    is_turned: NDArray[np.bool_]  # a node on the partner, whose vectors are its site's turned
    on_axis: NDArray[np.bool_]  # a node on both

    def of(self, nodes: Integers) -> Turn:
        """Return it for some of the nodes."""
        return Turn(self.rotation, self.is_turned[nodes], self.on_axis[nodes])


@dataclass(frozen=True)
class Surface:
    """A whole boundary as a mesh of its own, one dimension down, for a developed inflow."""

    points: Floats  # (nodes, dim)
    node_ids: Integers  # ascending
    facets: Integers  # (facets, nodes of a facet), ordered as Simplex.facet_nodes
    rims: dict[str, Integers]  # by name of another boundary, the nodes shared with it
    sites: Integers | None = None  # of the nodes, if a periodic boundary is turned

    def round(self, node_ids: Integers) -> Surface:
        """Return only the facets that have any of some nodes, or else the first."""
        is_kept = np.isin(self.node_ids, node_ids)[self.facets].any(axis=1)
        is_kept[:1] |= not is_kept.any()
        nodes, facets = np.unique(self.facets[is_kept], return_inverse=True)
        facets = facets.reshape(-1, self.facets.shape[1])
        return Surface(self.points[nodes], self.node_ids[nodes], facets, {})


@dataclass(frozen=True)
class Region:
    """A piece of the mesh that holds one material, and exchanges none of it with the rest."""

    place: Floats  # a point inside it, for messages
    boundaries: tuple[str, ...]  # those with a condition that have a facet on it
    material: int = 0
    domain: int | None = None  # the first of the fluid regions that interfaces join. None if solid


@dataclass(frozen=True)
class Part:
    """One rank's cells, their nodes, and a few facts about the whole mesh.

    Boundaries go by the names that the job gives them, and every rank has every name.
    """

    dim: int
    order: int  # of the fields; the geometry is always quadratic
    axisymmetric: bool

    cells: Integers  # (cells, element.size) local nodes, int32, positively oriented
    cell_ids: Integers  # the mesh's own numbers, which do not depend on the partition
    geometry: Floats  # (cells, simplex(dim, 2).size, dim), the points that shape each cell

    points: Floats  # (nodes, dim): the nodes of the cells above, and no others
    node_ids: Integers  # the mesh's own numbers
    owns_node: NDArray[np.bool_]  # true on exactly one of the ranks that hold a node

    sites: Integers  # (nodes,) each node's local site, int32: first the owned, then the ghosts
    owned_sites: int  # their global numbers follow on from those of the rank before
    ghost_sites: Integers  # the global numbers of the rest

    facets: dict[str, Integers]  # (facets, 2): a local cell and which of its facets, int32
    contacts: dict[str, Contacts]
    surfaces: dict[str, Surface]  # of each inflow, whole; and of sliding walls, round this rank

    total_cells: int
    total_nodes: int
    total_sites: int
    bounds: Floats  # (2, dim): the lowest and the highest corner of the whole mesh
    volume: float  # of all fluid; an area in 2D, axisymmetric or not
    areas: dict[str, float]  # of each whole boundary; a length in 2D, axisymmetric or not
    digest: str  # a hash of the mesh that is the same for any number of ranks

    corner_distances: Floats | float = np.inf  # (cells,) to the nearest re-entrant corner
    regions: list[Region] = field(default_factory=list)  # of the whole mesh
    cell_regions: Integers = field(default_factory=lambda: np.zeros(0, np.int32))  # (cells,)
    # (nodes, dim): from a node on a thin wall, a short step to its own side; zero at the others.
    sidesteps: Floats | float = 0.0
    plane: str = "xy"  # the drawing's coordinates that have become x and y
    turn: Turn | None = None
    zones: Zones = field(default_factory=Zones)  # of the rank's cells
    far_sides: dict[str, Integers] = field(default_factory=dict)  # of `facets`, on the seams
    number: int = 0  # how many meshes the run has had before this one
    # For storing the mesh: the hash of its files, and on rank 0 alone Mesh.thin_walls and the
    # quadratic nodes that repeat the one before them, on the far side of a seam.
    fingerprint: str = ""
    thin_walls: Integers = field(default_factory=lambda: np.zeros((0, 2), np.int32))
    copies: Integers = field(default_factory=lambda: np.zeros(0, int))

    @property
    def materials(self) -> Integers:
        """The material of each cell."""
        return np.array([region.material for region in self.regions])[self.cell_regions]

    @property
    def node_materials(self) -> Integers:
        """The material of each node. Each side of a seam has nodes of its own."""
        found = np.empty(len(self.points), int)
        found[self.cells] = self.materials[:, None]
        return found

    @property
    def cell_domains(self) -> Integers:
        """The domain of each cell's region, or -1 in a solid."""
        domains = [-1 if region.domain is None else region.domain for region in self.regions]
        return np.array(domains)[self.cell_regions]

    def boundaries_of(self, domain: int) -> set[str]:
        """Return the boundaries of all regions of a domain."""
        return {name for r in self.regions if r.domain == domain for name in r.boundaries}

    @property
    def domains(self) -> list[int]:
        """The numbers of the domains, between which no fluid passes and no force acts."""
        return [number for number, region in enumerate(self.regions) if region.domain == number]

    @property
    def element(self) -> Simplex:
        """The element that carries the fields."""
        return simplex(self.dim, self.order)

    @property
    def local_sites(self) -> int:
        """The number of sites on this rank, ghosts included."""
        return self.owned_sites + len(self.ghost_sites)

    def touching(self, boundaries: Iterable[str]) -> NDArray[np.bool_]:
        """Tell which sites, ghosts included, lie on any of some boundaries."""
        found = np.zeros(self.local_sites, bool)
        for name in boundaries:
            found[self.contacts[name].sites] = True
        return found

    def at_nodes(self, vectors: Floats) -> Floats:
        """Return a vector for each node, given one for each site."""
        vectors, count = vectors[self.sites], vectors.shape[1]
        if self.turn is None:
            return vectors
        change = (self.turn.rotation.T - np.eye(3))[:count, :count]
        return vectors + self.turn.is_turned[:, None] * (vectors @ change)

    def moved(self, by_site: Floats) -> Part:
        """Return a part of order 2 whose sites are displaced. Its totals stay as they were."""
        points = self.points + by_site[self.sites]
        contacts = {
            name: replace(c, points=c.points + by_site[c.sites])
            for name, c in self.contacts.items()
        }
        return replace(self, points=points, geometry=points[self.cells], contacts=contacts)
