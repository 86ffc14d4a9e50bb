"""A new 3D mesh that follows a metric, from an old one. Mmg makes it (Dapogny et al. 2014).

Mmg knows only straight cells, and guesses a smooth surface through their vertices. So it is told
where the true surface has kinks, and its boundary is put back on that surface afterwards.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh import measure
from hpcsolver.mesh.cad.meshers import ask
from hpcsolver.mesh.cad.surface import Surface, unit
from hpcsolver.mesh.mesh import Mesh, connect
from hpcsolver.mesh.refine import children
from hpcsolver.mesh.regions import connected
from hpcsolver.mesh.remeshing.metric import cell_count, of_eigenvalues
from hpcsolver.mesh.remeshing.remesh import rounded

# Turns of the boundary, in degrees, from one facet to the next:
FLAT = 0.1
KINK = 10  # more is no error of quadratic facets
SHARP = 35  # and more than this is no smooth wall that was drawn with flat ones
STRAY = 0.35  # of the usual cell's height: how far Mmg's boundary may leave the old one
KEPT = (0.85,) * 12 + (0.0,) * 8  # of its bend, by an edge that gives way, round by round
LOST = 0.03  # of the volume: a mesh that differs by more has lost or bridged a passage


def surface_of(mesh: Mesh) -> Surface:
    """Return a mesh's boundary, which has to stand for the true surface if no CAD file has that."""
    nodes = mesh.facet_nodes(np.argwhere(mesh.neighbours < 0))
    bulges = mesh.points[nodes[:, 3:]] - mesh.points[nodes[:, EDGES[2]]].mean(axis=2)
    bulges[np.abs(bulges) < 1e-9 * np.ptp(mesh.points, axis=0).max()] = 0
    _, pairs, turns = _joints(mesh, nodes)
    is_true = np.full(len(nodes), bulges.any())
    is_true[pairs[turns < FLAT]] = True  # part of a plane
    smooth = turns < np.where(is_true[pairs].all(axis=1), KINK, SHARP)
    return Surface(mesh.points, nodes[:, :3], 1 + connected(len(nodes), *pairs[smooth].T), bulges)


def with_fewer_groups(mesh: Mesh, words: Collection[str]) -> Mesh:
    """Return a mesh with one group for each name, and for each number that is among some words.

    Mmg keeps the rim of every group, and a CAD file has a group for each of its faces.
    """
    numbers = {int(word) for word in words if word.strip().isdecimal()}
    alike: dict[int | str, list[int]] = {}
    for number, name in mesh.names.items():
        if name or number in numbers:
            alike.setdefault(number if number in numbers else name, []).append(number)
    groups = {
        some[0]: np.unique(np.vstack([mesh.groups[n] for n in some]), axis=0)
        for some in alike.values()
    }
    return replace(mesh, groups=groups, names={n: mesh.names[n] for n in groups})


def refilled(old: Mesh, logarithm: Floats, surface: Surface) -> Mesh:
    """Return the mesh for a metric's logarithm at the old vertices, or raise InputError."""
    facets = np.argwhere(old.neighbours < 0)
    nodes = old.facet_nodes(facets)
    members = [np.isin(facets @ [4, 1], rows @ [4, 1]) for rows in old.groups.values()]
    kinds, labels = np.unique(np.transpose(members), axis=0, return_inverse=True)
    labels, faces = labels.ravel(), surface.faces_under(old.points[nodes])
    edges, pairs, turns = _joints(old, nodes)
    is_kink = turns > np.where(np.ptp(faces[pairs], axis=1), KINK, 2 * SHARP)
    ridges = edges[is_kink | (np.ptp(labels[pairs], axis=1) > 0)]

    origin, size = old.points.min(axis=0), np.ptp(old.points, axis=0).max()
    points = (old.points[: len(logarithm)] - origin) / size
    logarithm = rounded(logarithm + np.eye(3) * 2 * np.log(size), 10)
    values, metric = np.exp(np.linalg.eigvalsh(logarithm)), of_eigenvalues(np.exp, logarithm)
    # At a corner Mmg would take the least size in every direction, and fill it with tiny cells.
    corners = _corners(points, ridges)
    metric[corners] = values[corners, 1, None, None] * np.eye(3)
    cells = len(old.cells) + cell_count(old, logarithm) / size**3
    found = ask(
        "with_mmg", "Making a mesh with Mmg", 60 + 0.01 * cells,
        points=points, cells=old.cells[:, :4], triangles=nodes[:, :3], labels=labels + 1,
        ridges=ridges, metric=metric[:, *np.triu_indices(3)],
        stray=STRAY / np.sqrt(np.median(values[:, 2])),
    )  # fmt: skip

    points, corners = origin + size * found["points"], found["cells"]
    held = kinds[found["labels"] - 1].T & (found["labels"] > 0)
    tagged = {n: found["triangles"][own] for n, own in zip(old.groups, held, strict=True)}
    new = connect(points, corners, points[corners[:, EDGES[3]]].mean(axis=2), tagged, old.names)
    grouped = np.unique(np.vstack([*new.groups.values()]), axis=0)
    is_kept = all(len(new.groups[n]) or not len(rows) for n, rows in old.groups.items())
    if not is_kept or not np.array_equal(grouped, np.argwhere(new.neighbours < 0)):
        raise InputError("Mmg did not keep the boundaries.")
    new = halvable(surface.snapped(new))
    before, after = (measure.volume(mesh.points, mesh.cells) for mesh in (old, new))
    if abs(after / before - 1) > LOST:
        raise InputError("Mmg did not keep the shape.")
    return new


def halvable(mesh: Mesh) -> Mesh:
    """Return the mesh, less bent where a cell is so narrowly valid that a child would not be."""
    points, cells, reference = mesh.points.copy(), mesh.cells, simplex(3, 2).nodes
    parents, corners = children(mesh)
    signs = np.sign(np.linalg.det(reference[corners[:, 1:]] - reference[corners[:, :1]]))
    suspects = np.arange(len(cells))
    for kept in KEPT:
        own = np.isin(parents, suspects)
        at = points[cells[parents[own, None], corners[own]]]
        folded = parents[own][signs[own] * np.linalg.det(at[:, 1:] - at[:, :1]) <= 0]
        batches = measure.in_batches(points, cells[suspects])
        found = np.concatenate([measure.jacobians(b, simplex(3, 8).nodes) for b in batches])
        bad = cells[np.union1d(folded, suspects[found.min(axis=1) < 1e-3 * found.max(axis=1)])]
        if not len(bad):
            break
        middles = points[bad[:, EDGES[3]]].mean(axis=2)
        points[bad[:, 4:]] = middles + kept * (points[bad[:, 4:]] - middles)
        suspects = np.flatnonzero(np.isin(cells, bad[:, 4:]).any(axis=1))
    return replace(mesh, points=points)


def _joints(mesh: Mesh, nodes: Integers) -> tuple[Integers, Integers, Floats]:
    """Return the edges between some facets, the two facets of each, and the turn there."""
    normals = unit(measure.normals(mesh.points[nodes], simplex(2, 2).nodes[3:])).reshape(-1, 3)
    sides = np.argsort(nodes[:, 3:].ravel(), kind="stable").reshape(-1, 2)
    turns = np.degrees(np.arccos(normals[sides].prod(axis=1).sum(axis=1).clip(-1, 1)))
    return nodes[:, EDGES[2]].reshape(-1, 2)[sides[:, 0]], sides // 3, turns


def _corners(points: Floats, ridges: Integers) -> Integers:
    """Return the vertices at which ridges end, branch or turn sharply."""
    along, turns = unit(points[ridges[:, 1]] - points[ridges[:, 0]]), np.zeros_like(points)
    np.add.at(turns, ridges, np.stack([along, -along], axis=1))
    is_bent = np.linalg.norm(turns, axis=1) > 2 * np.sin(np.radians(SHARP) / 2)
    return np.flatnonzero(is_bent | (np.bincount(ridges.ravel(), None, len(points)) > 2))
