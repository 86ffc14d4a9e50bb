"""Make sense of loose triangles: join them, turn them outwards, and find their faces and solids."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import EDGES, Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh.cad.surface import Surface, libigl, unit
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import find_groups, label_rows, sense
from hpcsolver.mesh.regions import connected

SHARP = np.cos(np.radians(35))  # CAD programs cut a curved face into triangles at up to 30°
CRACK = 1e-4  # of the diagonal: open edges whose ends are closer than this are one edge
FEW_FAULTS = 1  # with less, as `faults` measures them, a surface may be mended
CLOSE_IT = "Draw the fluid's volume as a solid, with faces across its inlets and outlets too."


def of_stl(solids: Mapping[str, Floats]) -> Surface:
    """Return the surface of an STL file. Its faces are numbered from the largest down."""
    corners = np.concatenate(list(solids.values()))
    owners = np.repeat(np.arange(len(solids)), [len(some) for some in solids.values()])
    surface = joined(corners, owners, np.zeros(corners.shape))
    one, other = neighbours(surface)
    smooth = np.sum(surface.normals[one] * surface.normals[other], axis=1) > SHARP
    smooth &= surface.faces[one] == surface.faces[other]
    patches = connected(len(surface.faces), one[smooth], other[smooth])
    areas = np.bincount(patches, surface.areas)
    faces = 1 + np.argsort(np.argsort(-np.round(areas / areas.max(), 9), kind="stable"))[patches]
    numbers, first = np.unique(faces, return_index=True)
    names = np.array(list(solids))[surface.faces[first]]
    return replace(surface, faces=faces, names=dict(zip(numbers.tolist(), names.tolist())))


def joined(corners: Floats, faces: Integers, bulges: Floats) -> Surface:
    """Return triangles that share their corners, stand once each, and face outwards."""
    from scipy.spatial import KDTree

    diagonal = np.linalg.norm(np.ptp(corners, axis=(0, 1))) or 1
    grid = np.round((corners - corners[0, 0]).reshape(-1, 3) * (1e9 / diagonal))
    _, first, ids = np.unique(grid, axis=0, return_index=True, return_inverse=True)
    surface = once_each(Surface(corners.reshape(-1, 3)[first], ids.reshape(-1, 3), faces, bulges))
    if len(loose := np.unique(open_edges(surface)[0])):
        far, near = KDTree(surface.points[loose]).query(surface.points[loose], 4)
        close = far < CRACK * diagonal
        clusters = connected(len(loose), np.nonzero(close)[0], near[close])
        same = np.arange(len(surface.points))
        same[loose] = loose[np.unique(clusters, return_index=True)[1]][clusters]
        surface = once_each(replace(surface, triangles=same[surface.triangles]))
    return outwards(surface)


def once_each(surface: Surface) -> Surface:
    """Drop repeats, triangles with two corners in one place, and the skin between two solids."""
    triangles = surface.triangles
    _, first, alike = np.unique(label_rows(triangles), return_index=True, return_inverse=True)
    proper = (triangles != triangles[:, [1, 2, 0]]).all(axis=1)
    kept = np.sort(first[proper[first]])
    back_to_back = np.bincount(alike, 2 * sense(triangles) - 1)[alike[kept]] == 0
    if back_to_back.mean() < 0.9 if len(kept) else False:  # or else each has its two sides saved
        kept = kept[~back_to_back]
    if len(kept) < 4 or not surface.areas[kept].any():
        raise InputError(f"the file holds no closed volume: it has too few triangles. {CLOSE_IT}")
    return surface.of(kept)


def _edges(surface: Surface) -> tuple[Integers, Integers, Integers]:
    """Return the triangles' edges, the order that puts equal ones together, and their uses."""
    edges = surface.triangles[:, EDGES[2]].reshape(-1, 2)
    _, alike, counts = np.unique(label_rows(edges), return_inverse=True, return_counts=True)
    return edges, np.argsort(alike, kind="stable"), counts[alike]


def neighbours(surface: Surface) -> Integers:
    """Return the two triangles on each edge that has just two: (2, edges)."""
    _, order, uses = _edges(surface)
    return np.asarray(order[uses[order] == 2].reshape(-1, 2).T // 3)


def shared_edges(surface: Surface) -> Integers:
    """Return the ends of those edges."""
    edges, order, uses = _edges(surface)
    return np.asarray(edges[order[uses[order] == 2][::2]])


def open_edges(surface: Surface) -> tuple[Integers, Integers]:
    """Return the edges that one triangle has alone, and that triangle."""
    edges, _, uses = _edges(surface)
    return edges[uses == 1], np.flatnonzero(uses == 1) // 3


def is_watertight(surface: Surface) -> bool:
    """Say whether each edge has two triangles."""
    return not faulty_sides(surface).any()


def faulty_sides(surface: Surface) -> NDArray[np.bool_]:
    """Say of each side of each triangle whether it is open, or shared by more than two."""
    return np.asarray(_edges(surface)[2] != 2).reshape(-1, 3)


def faults(surface: Surface) -> float:
    """Return the length of all those sides, over the diagonal."""
    lengths = np.linalg.norm(surface.corners - surface.corners[:, [1, 2, 0]], axis=2)
    return float(lengths[faulty_sides(surface)].sum() / surface.diagonal)


def outwards(surface: Surface) -> Surface:
    """Turn each connected patch so that the open air is before it.

    From a patch that sees none, as round a cavity, the way out crosses the surface evenly often.
    """
    turned, patches = libigl().bfs_orient(surface.triangles.astype(np.int64))
    surface = _flipped(surface, sense(turned) != sense(surface.triangles))
    points, which = surface.samples(500, 0)
    largest = np.lexsort((surface.areas, patches))[np.cumsum(np.bincount(patches)) - 1]
    points = np.vstack([points, [0.3, 0.33, 0.37] @ surface.corners[largest]])
    which = np.append(which, largest)
    before, behind = (_crossings(surface, points, way * surface.normals[which]) for way in (1, -1))
    air = np.bincount(patches[which], 1.0 * (before == 0) - (behind == 0))
    evenly = np.bincount(patches[which], behind % 2 - before % 2)
    votes = np.where(np.abs(air) > 0.1 * np.bincount(patches[which]), air, evenly)
    return _flipped(surface, votes[patches] < 0)


def _flipped(surface: Surface, which: NDArray[np.bool_]) -> Surface:
    triangles = np.where(which[:, None], surface.triangles[:, [0, 2, 1]], surface.triangles)
    bulges = np.where(which[:, None, None], surface.bulges[:, ::-1], surface.bulges)
    return replace(surface, triangles=triangles, bulges=bulges)


def _crossings(surface: Surface, points: Floats, directions: Floats) -> Integers:
    counts, going = np.zeros(len(points), int), np.arange(len(points))
    while len(going) and counts.max() < 100:
        lengths = surface.hits(points, directions[going])[0]
        going, points, lengths = (a[np.isfinite(lengths)] for a in (going, points, lengths))
        points = points + lengths[:, None] * directions[going]
        counts[going] += 1
    return counts


def solids_of(surface: Surface) -> Integers:
    """Return each triangle's solid, counted from 1 and from the largest down.

    Pieces that touch or overlap make one solid, and a cavity belongs to the solid round it.
    """
    triangles = surface.triangles
    pieces = connected(len(surface.points), triangles[:, :2].ravel(), triangles[:, 1:].ravel())
    pieces = np.unique(pieces[triangles[:, 0]], return_inverse=True)[1]
    if not pieces.any():
        return np.asarray(pieces + 1)
    # What a piece sees across the fluid bounds the same fluid.
    points, which = surface.samples(1000, 0)
    firsts = np.unique(pieces, return_index=True)[1]
    points = np.vstack([points, surface.corners[firsts].mean(axis=1)])
    which = np.append(which, firsts)
    links = []
    for slant in 0.9 * unit(np.random.RandomState(0).normal(size=(4, len(which), 3))):
        directions = unit(slant - surface.normals[which])
        seen = surface.hits(points, directions)[1]
        from_inside = (seen >= 0) & (np.sum(directions * surface.normals[seen], axis=1) > 0)
        links.append(np.stack([which, seen])[:, from_inside])
    lengths, seen = surface.hits(points, surface.normals[which])
    links.append(np.stack([which, seen])[:, lengths < CRACK * surface.diagonal])
    solids = connected(len(firsts), *pieces[np.hstack(links)])[pieces]
    areas = np.bincount(solids, surface.areas)
    return np.asarray(1 + np.argsort(np.argsort(-areas, kind="stable"))[solids])


def chosen_solids(
    names: Mapping[int, str], boxes: Mapping[int, Floats], region: Sequence[str]
) -> list[int]:
    """Return the numbers of the solids that `mesh.region` means, given the box round each."""
    if region:
        return sorted({number for word in region for number in find_groups(word, names, "solid")})
    if len(names) == 1:
        return list(names)
    lines = [
        f"  {number:>4}  {name:<16} within {' to '.join(map(place, boxes[number]))}"
        for number, name in list(names.items())[:30]
    ]
    raise InputError(
        f"the file holds {len(names)} solids. Choose the fluid's by number or name with "
        "mesh.region, or with --region for `hpcsolver mesh`. A list chooses several.\n"
        + "\n".join(lines)
    )


def refuse_openings(surface: Surface) -> None:
    """Refuse a surface that is open. Cracks pass, and so do walls that reach past an inlet."""
    points, which = surface.samples(200, 0)
    edges, owners = open_edges(surface)
    usual = np.median(surface.hits(points, -surface.normals[which])[0])
    if np.isinf(usual):
        where = f" It is open near {place(surface.points[edges[0, 0]])}." if len(edges) else ""
        raise InputError(f"the file holds no closed volume, but only surfaces.{where} {CLOSE_IT}")
    if not len(edges):
        return
    rim = 0.999 * surface.points[edges].mean(axis=1) + 0.001 * surface.corners[owners].mean(axis=1)
    widths = surface.hits(rim, -surface.normals[owners])[0]
    widths[np.isinf(widths) | (widths < usual / 100)] = 0
    across = rim - surface.normals[owners] * widths[:, None] / 2
    gaping = (np.abs(surface.winding(across) - 0.5) < 0.2) & (
        surface.distances(across) > widths / 5
    )
    lengths = np.linalg.norm(np.diff(surface.points[edges], axis=1)[:, 0], axis=1)
    if np.sum(lengths / (widths + 1e-300), where=gaping & (widths > 0)) > 1.5:
        worst = np.argmax(gaping * widths)
        raise InputError(
            f"the file holds no closed volume: it has an opening {widths[worst]:.3g} wide near "
            f"{place(across[worst])}. {CLOSE_IT}"
        )
