"""Make each rank's Part from its piece, as distribute.py would from the whole mesh.

Rank 0 collects only the *skin*: the cells that have a facet on the boundary or in a group.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.mesh import measure
from hpcsolver.mesh.corners import reentrant_corners
from hpcsolver.mesh.distributing.directory import Directory
from hpcsolver.mesh.distributing.distribute import Distribution, goes_to_lower, numbered_locally
from hpcsolver.mesh.distributing.numbering import number_nodes
from hpcsolver.mesh.distributing.partition import partition
from hpcsolver.mesh.distributing.piece import BOUNDARY, Piece
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.part import Contacts, Part, Surface
from hpcsolver.runtime.parallel import Comm, gather, together, unlimited


@dataclass(frozen=True)
class Boundaries:
    """What the skin tells, in the whole mesh's numbers. A site goes by its lowest node."""

    facets: dict[str, Integers]
    contacts: dict[str, Contacts]
    surfaces: dict[str, Surface]
    areas: dict[str, float]
    corners: Floats
    joined: Integers  # (2, nodes): those whose site is a lower node's, and that node
    groups: list[Integers]


def part_of(comm: Comm, piece: Piece, coarse: Part, match: Callable[[Mesh], Distribution]) -> Part:
    """Return what a part has become. `match` finds the job's boundaries on a mesh. Collective."""
    mesh, order = piece.mesh, coarse.order
    skins = gather(comm, piece.cut(np.unique(np.vstack(list(mesh.groups.values()))[:, 0])))
    with together(comm):
        found = None if comm.rank else _boundaries(_united(skins), match)
    boundaries: Boundaries = unlimited(comm).bcast(found)

    nodes, ids = number_nodes(mesh, order), _node_ids(piece, order)
    cell_order, by_node = partition(mesh, 1)[0], Directory(comm, ids)
    keys, of_node = np.unique(_translated(ids, *boundaries.joined), return_inverse=True)
    by_site = Directory(comm, keys) if boundaries.joined.size else by_node
    sites, owned = _number_sites(by_site, of_node[nodes.cells[cell_order]])
    contacts = {
        name: replace(every, sites=_translated(every.sites, keys, sites, otherwise=-1))
        for name, every in boundaries.contacts.items()
    }
    held = numbered_locally(nodes, cell_order, sites[of_node], owned, contacts)

    facets: dict[str, Integers] = {}
    for name, rows in boundaries.facets.items():
        places = _translated(rows[:, 0], piece.cell_ids, np.argsort(cell_order), otherwise=-1)
        facets[name] = np.column_stack([places, rows[:, 1]])[places >= 0].astype(np.int32)
    geometry = mesh.points[mesh.cells[cell_order]]
    ends = np.vstack(comm.allgather([mesh.points.min(axis=0), mesh.points.max(axis=0)]))
    return replace(
        coarse,
        **held | {"node_ids": ids[held["node_ids"]]},
        cell_ids=piece.cell_ids[cell_order],
        geometry=geometry,
        owns_node=_owns(by_node)[held["node_ids"]],
        facets=facets,
        far_sides={name: rows[:0] for name, rows in facets.items()},
        surfaces=boundaries.surfaces,
        total_cells=piece.counts[2],
        total_nodes=by_node.total,
        total_sites=by_site.total,
        bounds=np.stack([ends.min(axis=0), ends.max(axis=0)]),
        volume=comm.allreduce(measure.volume(mesh.points, mesh.cells)),
        areas=boundaries.areas,
        digest=_digest(comm, piece, order, boundaries.groups),
        corner_distances=measure.distances_to(boundaries.corners, geometry[:, : mesh.dim + 1]),
        cell_regions=piece.regions[cell_order],
    )


def _translated(
    items: Integers, keys: Integers, values: Integers, otherwise: int | None = None
) -> Integers:
    """Return each item's value, given ascending keys. Without one it stays, unless `otherwise`."""
    found = items.copy() if otherwise is None else np.full(len(items), otherwise)
    known = np.isin(items, keys)
    found[known] = values[np.searchsorted(keys, items[known])]
    return found


def _node_ids(piece: Piece, order: int) -> Integers:
    """Return the whole mesh's number of each node that `number_nodes` gives a piece."""
    (vertices, nodes, _), on_edge = piece.counts, order - 1
    corners, edges = np.split(piece.node_ids, [np.searchsorted(piece.node_ids, vertices)])
    inside = 0 if order == 2 else simplex(2, order).size - 3 * order
    along = vertices + (edges[:, None] - vertices) * on_edge + np.arange(on_edge)
    first = vertices + (nodes - vertices) * on_edge
    within = first + piece.cell_ids[:, None] * inside + np.arange(inside)
    return np.concatenate([corners, along.ravel(), within.ravel()])


def _united(skins: list[Piece]) -> Piece:
    """Return the ranks' skins as one. Of its neighbours, it knows only where there is none."""
    node_ids, first = np.unique(np.concatenate([s.node_ids for s in skins]), return_index=True)
    cell_ids, order = np.unique(np.concatenate([s.cell_ids for s in skins]), return_index=True)
    points = np.vstack([skin.mesh.points for skin in skins])[first]
    cells = np.searchsorted(node_ids, np.vstack([s.node_ids[s.mesh.cells] for s in skins])[order])
    groups, one = {}, skins[0]
    for number in one.mesh.groups:
        owners = np.concatenate([s.cell_ids[s.mesh.groups[number][:, 0]] for s in skins])
        sides = np.concatenate([s.mesh.groups[number][:, 1] for s in skins])
        rows = np.column_stack([np.searchsorted(cell_ids, owners), sides])
        groups[number] = rows[np.lexsort((sides, owners))]
    neighbours = np.zeros((len(cells), one.mesh.dim + 1), np.int32)
    neighbours[tuple(groups.pop(BOUNDARY).T)] = -1
    mesh = Mesh(points, cells, neighbours, groups, {n: one.mesh.names[n] for n in groups})
    return Piece(mesh, node_ids, cell_ids, one.regions[:0], one.counts)


def _boundaries(skin: Piece, match: Callable[[Mesh], Distribution]) -> Boundaries:
    matched = match(skin.mesh)
    ids = _node_ids(skin, matched.nodes.order)
    lowest = ids[np.unique(matched.sites, return_index=True)[1]]  # of each site's nodes
    pairs = np.stack([ids, lowest[matched.sites]])

    def in_whole(rows: Integers) -> Integers:
        return np.column_stack([skin.cell_ids[rows[:, 0]], rows[:, 1]]).astype(np.int32)

    return Boundaries(
        facets={name: in_whole(rows) for name, rows in matched.facets.items()},
        contacts={
            name: replace(c, sites=lowest[c.sites], node_ids=ids[c.node_ids])
            for name, c in matched.contacts.items()
        },
        surfaces={
            name: replace(s, node_ids=ids[s.node_ids]) for name, s in matched.surfaces.items()
        },
        areas=matched.areas,
        corners=reentrant_corners(skin.mesh),
        joined=pairs[:, pairs[0] != pairs[1]],
        groups=[in_whole(rows) for rows in skin.mesh.groups.values()],
    )


def _owns(items: Directory) -> Integers:
    rank = np.full(len(items.numbers), items.comm.rank)
    low, high = items.agreed(rank, rank), items.agreed(rank, -rank)
    return np.asarray(np.where(goes_to_lower(low, high), low, high) == rank)


def _number_sites(sites: Directory, visits: Integers) -> tuple[Integers, range]:
    """Return the global number of each site held, and the own ones, in the order of the visits."""
    own, order = _owns(sites), np.argsort(np.unique(visits, return_index=True)[1])
    count = int(own.sum())
    end, numbers = sites.comm.scan(count), np.zeros(len(own), np.int64)
    numbers[order[own[order]]] = np.arange(end - count, end)
    return sites.agreed(numbers, ~own), range(end - count, end)


def _digest(comm: Comm, piece: Piece, order: int, groups: list[Integers]) -> str:
    """Return the hash that Distribution gives the whole mesh, which passes by in slices."""
    digest = hashlib.sha256(bytes([piece.mesh.dim, order]))
    cells = piece.node_ids[piece.mesh.cells].astype(np.int32)
    for ids, rows in ((piece.node_ids, piece.mesh.points + 0.0), (piece.cell_ids, cells)):
        for some in Directory(comm, ids).in_order(rows):
            digest.update(some.tobytes())
    for rows in groups:
        digest.update(rows.tobytes())
    return str(comm.bcast(digest.hexdigest()))
