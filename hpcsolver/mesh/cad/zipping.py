"""Close the cracks between faces that were saved apart, and cut off a wall that is too long.

Gmsh cannot fill a surface with a crack, and fTetWild spends most of its time on keeping it.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import EDGES, Floats, Integers
from hpcsolver.mesh.cad.surface import Surface, libigl, unit
from hpcsolver.mesh.cad.tidying import (
    CRACK,
    FEW_FAULTS,
    faults,
    faulty_sides,
    once_each,
    open_edges,
)
from hpcsolver.mesh.regions import connected

ROUNDS = 30  # each of which halves the vertices that are left along an edge
WIDEST = 0.1  # of the fluid's width, and of the edge's length or a fiftieth of the diagonal


def zipped(surface: Surface) -> Surface:
    """Return the triangles with as few open edges as can be."""
    if not len(open_edges(surface := _patched(stitched(surface)))[0]):
        return surface
    shorter = _patched(stitched(_trimmed(surface)))
    return shorter if faults(shorter) < min(faults(surface), FEW_FAULTS) else surface


def _trimmed(surface: Surface) -> Surface:
    """Draw the rim of a wall with no fluid behind it back to the loose edges that have some."""
    links, is_loose = surface.triangles[:, EDGES[2]].reshape(-1, 2), faulty_sides(surface).ravel()
    edges, owners = links[is_loose], np.flatnonzero(is_loose) // 3
    centres, step = surface.corners.mean(axis=1), CRACK * surface.diagonal

    def is_dry(places: Floats, which: Integers) -> NDArray[np.bool_]:
        inwards = centres[which] - places
        inwards /= np.maximum(1, np.linalg.norm(inwards, axis=1, keepdims=True) / (10 * step))
        # A wall in the open air has a winding number of a half behind it.
        return surface.winding(places + inwards - step * surface.normals[which]) < 0.75

    dry_rim, corners = is_dry(surface.points[edges].mean(axis=1), owners), surface.triangles.ravel()
    if dry_rim.all() or not dry_rim.any():
        return surface
    is_wetted = ~is_dry(surface.points[corners], np.arange(len(corners)) // 3)
    dry = np.bincount(corners, is_wetted, len(surface.points)) == 0
    dry[edges[~dry_rim]] = False
    pieces = connected(len(dry), *links[dry[links].all(axis=1)].T)
    dry &= np.isin(pieces, pieces[edges[dry_rim]])  # the tip of a wedge only seems so
    points, rim = surface.points.copy(), edges[~dry_rim].astype(np.int64)
    points[dry] = libigl().point_mesh_squared_distance(points[dry], points, rim)[2]
    return replace(surface.of(~dry[surface.triangles].all(axis=1)), points=points)


def stitched(surface: Surface) -> Surface:
    """Join each open edge to the one that runs beside it."""
    for _ in range(ROUNDS):
        edges, owners = open_edges(surface)
        if not len(edges):
            break
        vertices, near, shares, at_end = _beside(surface, edges, owners)
        if not len(vertices):
            break
        if at_end.any():
            ends = edges[near[at_end], shares[at_end].round().astype(int)]
            clusters = connected(len(surface.points), vertices[at_end], ends)
            same = np.unique(clusters, return_index=True)[1][clusters]
            surface = once_each(replace(surface, triangles=same[surface.triangles]))
            continue
        middlemost = np.argsort(np.abs(shares - 0.5), kind="stable")
        cut, first = np.unique(owners[near[middlemost]], return_index=True)
        vertices, (a, b) = vertices[middlemost[first], None], edges[near[middlemost[first]]].T
        whole, triangles = surface.triangles[cut], surface.triangles.copy()
        triangles[cut] = np.where(whole == a[:, None], vertices, whole)
        triangles = np.vstack([triangles, np.where(whole == b[:, None], vertices, whole)])
        surface = replace(
            surface.of(np.append(np.arange(len(surface.faces)), cut)), triangles=triangles
        )
    return surface


def _patched(surface: Surface) -> Surface:
    """Put back the triangles that are missing singly."""
    edges, owners = open_edges(surface)
    following = np.full(len(surface.points) + 1, -1)
    following[edges[:, 0]] = edges[:, 1]
    (a, b), c = edges.T, following[edges[:, 1]]
    holes = (
        (following[c] == a) & (a < b) & (a < c) & (surface.triangles[owners] != c[:, None]).all(1)
    )
    triangles = np.vstack([surface.triangles, np.column_stack([b, a, c])[holes]])
    return replace(
        surface.of(np.append(np.arange(len(surface.faces)), owners[holes])), triangles=triangles
    )


def _beside(
    surface: Surface, edges: Integers, owners: Integers
) -> tuple[Integers, Integers, Floats, Floats]:
    """Return vertices, the nearest edge across a crack, how far along it, and if at its end."""
    from scipy.spatial import KDTree

    starts, ways = surface.points[edges[:, 0]], np.diff(surface.points[edges], axis=1)[:, 0]
    lengths, middles = np.linalg.norm(ways, axis=1), starts + ways / 2
    inner = 0.9 * middles + 0.1 * surface.corners[owners].mean(axis=1)
    widths = surface.hits(inner, -surface.normals[owners])[0]
    widths = np.maximum(widths, np.quantile(widths, 0.5, method="lower"))  # a corner has none
    reach = WIDEST * np.minimum(widths, np.maximum(lengths, surface.diagonal / 50))
    found = KDTree(surface.points[edges.ravel()]).query_ball_point(middles, lengths / 2 + reach)
    near, ends = np.repeat(np.arange(len(edges)), [*map(len, found)]), np.concatenate(found)
    vertices, own = edges.ravel()[ends], ends // 2
    # The two sides of a crack run in opposite directions, as both face outwards.
    across = np.sum(unit(ways)[own] * unit(ways)[near], axis=1) < -0.7
    across &= (surface.triangles[owners[near]] != vertices[:, None]).all(axis=1)
    vertices, own, near = vertices[across], own[across], near[across]

    offsets = surface.points[vertices] - starts[near]
    shares = (np.sum(offsets * ways[near], axis=1) / lengths[near] ** 2).clip(0, 1)
    distances = np.linalg.norm(offsets - shares[:, None] * ways[near], axis=1)
    to_end = np.minimum(shares, 1 - shares) * lengths[near]
    close = np.maximum(0.05 * np.minimum(lengths[own], lengths[near]), distances)
    # Past the end of a crack, its two sides lie one edge apart. Those are not to be joined.
    past = (to_end == 0) & (distances > 0.9 * np.minimum(lengths[own], lengths[near]))
    order = np.flatnonzero((distances < reach[near]) & ~past)
    order = order[np.argsort(distances[order], kind="stable")]
    best = order[np.unique(vertices[order], return_index=True)[1]]
    return vertices[best], near[best], shares[best], (to_end <= close)[best]
