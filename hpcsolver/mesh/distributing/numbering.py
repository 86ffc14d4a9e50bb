"""Number the nodes of the fields' elements, and join those that a periodic boundary pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh, label_rows, weld
from hpcsolver.mesh.part import Turn
from hpcsolver.mesh.regions import connected

PERIODIC_CURE = (
    "One must be the other shifted or turned, with the same mesh: in Gmsh, use Periodic Curve or "
    "Periodic Surface, or the same Transfinite count on both."
)
PARALLEL = 1e-3  # radians: two boundaries at a smaller angle are shifted, and not turned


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
    return sites_and_turn(nodes, facets, periodic)[0]


def sites_and_turn(
    nodes: Nodes, facets: Mapping[str, Integers], periodic: Sequence[tuple[str, str]]
) -> tuple[Integers, Turn | None]:
    """Return those, and the rotation if one pair of boundaries is turned and not shifted."""
    found = [pair_up(nodes, facets, *names) for names in periodic]
    count, links = len(nodes.points), np.hstack([np.zeros((2, 0), int), *(p for p, _ in found)])
    turn = None
    for (name, _), ((own, images), rotation) in zip(periodic, found, strict=True):
        if rotation is None:
            continue
        is_turned, on_axis = np.zeros((2, count), bool)
        is_turned[images[own != images]], on_axis[own[own == images]] = True, True
        shifted = np.hstack([np.zeros((2, 0), int), *(p for p, other in found if other is None)])
        if turn or np.any(is_turned[own]) or np.any(is_turned[shifted[0]] != is_turned[shifted[1]]):
            raise InputError(
                f"the periodic boundary '{name}' is turned, so any other pair must be shifted "
                "along the same axis. Mesh more of the domain, or give that pair other conditions."
            )
        turn = Turn(rotation, is_turned, on_axis)
    return connected(count, *links), turn


def _outwards(points: Floats, facets: Integers) -> Floats:
    """Return ∫ n over some facets, as their corners give it, over their area."""
    sides = points[facets[:, 1 : points.shape[1]]] - points[facets[:, :1]]
    normals = (
        sides[:, 0, ::-1] * [1, -1] if points.shape[1] == 2 else np.cross(*sides.swapaxes(0, 1))
    )
    return np.asarray(normals.sum(axis=0) / np.linalg.norm(normals, axis=1).sum())


def _rotation(here: Floats, there: Floats, normals: Floats) -> Floats:
    """Return the least rotation round an axis that takes some places to others, or the best try.

    It takes the first normal to the second, and the place furthest from the middle to one that is
    as far. A screw would fit two sides of a half turn as well, so it counts as a misfit.
    """
    from scipy.spatial import KDTree
    from scipy.spatial.transform import Rotation

    own, other, normals = (
        np.pad(rows, ((0, 0), (0, 3 - rows.shape[1])))
        for rows in (here - here.mean(axis=0), there - there.mean(axis=0), normals)
    )
    if here.shape[1] == 2:
        angle = np.angle(complex(*normals[1, :2]) / complex(*normals[0, :2]))
        return np.asarray(Rotation.from_rotvec([0, 0, angle]).as_matrix())
    radii, reaches = np.linalg.norm(own, axis=1), np.linalg.norm(other, axis=1)
    tree, shift, tries = KDTree(other), there.mean(axis=0) - here.mean(axis=0), []
    for image in other[reaches > (1 - 1e-6) * reaches.max()] / reaches.max():
        start = [normals[0], own[radii.argmax()] / radii.max()]
        guess = Rotation.align_vectors([normals[1], image], start)[0]
        screw = abs(guess.as_rotvec() @ shift) / np.pi
        misfit = (tree.query(guess.apply(own))[0].max() + screw) / radii.max()
        tries.append((max(misfit, 1e-6), guess.magnitude(), guess.as_matrix()))
    return np.asarray(min(tries, key=lambda found: found[:2])[2])


def pair_up(
    nodes: Nodes, facets: Mapping[str, Integers], name: str, partner: str
) -> tuple[Integers, Floats | None]:
    """Return the nodes of a boundary, below them their images on its partner, and any rotation."""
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
    dim, rotation = nodes.points.shape[1], None
    moved = here + np.median(np.sort(there, axis=0) - np.sort(here, axis=0), axis=0)
    # What leaves through one enters through the other.
    normals = np.stack([_outwards(here, own), -_outwards(there, other)])
    if np.linalg.norm(normals[1] - normals[0]) > PARALLEL:
        rotation = _rotation(here, there, normals)
        moved = there.mean(axis=0) + (here - here.mean(axis=0)) @ rotation[:dim, :dim].T
    distance, nearest = tree.query(moved)
    spacing = tree.query(there, k=2)[0][nearest, 1]
    if np.any(distance > 1e-4 * spacing):
        lonely = np.argmax(distance - 1e-4 * spacing)
        raise InputError(
            f"{fault}: the node at {place(here[lonely])} has no partner at "
            f"{place(moved[lonely])}. {PERIODIC_CURE}"
        )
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
    pairs = [np.take_along_axis(ids, at.argsort(axis=1), 1).ravel() for ids, at in sides]
    return np.stack(pairs), rotation
