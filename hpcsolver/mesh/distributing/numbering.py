"""Number the nodes of the fields' elements, and join those that a periodic boundary pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh, label_rows, weld
from hpcsolver.mesh.regions import connected

PERIODIC_CURE = (
    "One must be the other shifted, with the same mesh: in Gmsh, use Periodic Curve or Periodic "
    "Surface, or the same Transfinite count on both."
)


@dataclass(frozen=True)
class Nodes:
    """The Lagrange nodes of a whole mesh: corners, then edge by edge, then cell by cell."""

    order: int
    points: Floats
    cells: Integers

    def of_facets(self, facets: Integers) -> Integers:
        """Return the nodes of (cell, facet) pairs, ordered as Simplex.facet_nodes."""
        element = simplex(self.points.shape[1], self.order)
        return self.cells[facets[:, :1], element.facet_nodes[facets[:, 1]]]


def number_nodes(mesh: Mesh, order: int) -> Nodes:
    """Return the nodes of elements of an order on a mesh."""
    if order == 2:
        return Nodes(order, mesh.points, mesh.cells)
    element, corners = simplex(2, order), mesh.cells[:, :3]
    vertices, steps = corners.max() + 1, np.arange(order - 1)
    columns = [corners]
    for edge, (a, b) in enumerate(EDGES[2]):
        along = np.where((corners[:, a] < corners[:, b])[:, None], steps, steps[::-1])
        columns.append(vertices + (mesh.cells[:, 3 + edge, None] - vertices) * (order - 1) + along)
    start, inside = vertices + (len(mesh.points) - vertices) * (order - 1), element.size - 3 * order
    columns.append(start + np.arange(len(corners) * inside).reshape(-1, inside))
    cells = np.hstack(columns).astype(np.int32)

    points = np.empty((cells.max() + 1, 2))
    weights = simplex(2, 2).values(element.nodes)
    weights[np.abs(weights) < 1e-12] = 0  # a node on the axis stays exactly on it
    points[cells] = weights @ mesh.points[mesh.cells]
    points[:vertices] = mesh.points[:vertices]
    return Nodes(order, points, cells)


def number_sites(
    nodes: Nodes, facets: Mapping[str, Integers], periodic: Sequence[tuple[str, str]]
) -> Integers:
    """Return each node's site. Nodes share one if periodic boundaries lead from one to another."""
    pairs = [_pair_up(nodes, facets, *names) for names in periodic]
    return connected(len(nodes.points), *np.hstack([np.zeros((2, 0), int), *pairs]))


def _pair_up(nodes: Nodes, facets: Mapping[str, Integers], name: str, partner: str) -> Integers:
    """Return the nodes of a boundary, and below them their images on its partner."""
    from scipy.spatial import KDTree

    fault = f"the periodic boundaries '{name}' and '{partner}' do not match"
    own_facets, other_facets = nodes.of_facets(facets[name]), nodes.of_facets(facets[partner])
    # A thin wall leaves two nodes in one place, so match places first, and then facet by facet.
    here, own = weld(nodes.points, own_facets)
    there, other = weld(nodes.points, other_facets)
    if len(here) != len(there):
        raise InputError(
            f"{fault}: they have {len(here)} nodes round {place(here.mean(axis=0))} and "
            f"{len(there)} round {place(there.mean(axis=0))}. {PERIODIC_CURE}"
        )
    tree = KDTree(there)
    shift = np.median(np.sort(there, axis=0) - np.sort(here, axis=0), axis=0)
    distance, nearest = tree.query(here + shift)
    spacing = tree.query(there, k=2)[0][nearest, 1]
    if np.any(distance > 1e-4 * spacing):
        lonely = here[np.argmax(distance - 1e-4 * spacing)]
        raise InputError(
            f"{fault}: the node at {place(lonely)} has no partner at {place(lonely + shift)}. "
            + PERIODIC_CURE
        )
    dim = nodes.points.shape[1]
    images = nearest[own]
    wanted, labels = np.split(label_rows(np.vstack([images, other])[:, :dim]), [len(images)])
    matched = np.isin(wanted, labels)
    if not matched.all():
        centre = nodes.points[own_facets[matched.argmin()]].mean(axis=0)
        raise InputError(
            f"{fault}: their nodes do, but the faces near {place(centre)} are cut along other "
            f"diagonals. {PERIODIC_CURE}"
        )
    order = np.argsort(labels)
    opposite = order[np.searchsorted(labels[order], wanted)]
    sides = (own_facets, images), (other_facets[opposite], other[opposite])
    return np.stack([np.take_along_axis(ids, at.argsort(axis=1), 1).ravel() for ids, at in sides])
