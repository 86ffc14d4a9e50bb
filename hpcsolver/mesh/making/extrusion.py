"""Grow layers of cells straight out of flat parts of a mesh's boundary."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh.making.budget import Budget
from hpcsolver.mesh.measure import area, normals, place
from hpcsolver.mesh.mesh import Mesh, connect, label_rows
from hpcsolver.mesh.regions import connected
from hpcsolver.mesh.request import ExtrudateSettings

GROWTH = {2: 1.25, 3: 1.6}  # from one layer to the next, by default
FIRST = 0.5  # of the outlet's thickness: the most that the first layer takes by default
LAST = 0.25  # layers stop growing at this part of the length
UNEVEN = 1e-3  # of its width: how far an outlet may leave its plane, by the rounding of a file
SLANT = 1e-5  # a normal that misses an axis by less is meant to lie along it
THINNEST = 1e-6  # of its width: a layer that is thinner or, inverted, thicker has flat cells


@dataclass(frozen=True)
class Extruded:
    """The mesh keeps the numbers of its old cells, and its groups. Facets are (cell, facet)."""

    mesh: Mesh
    end: Integers
    side: Integers
    upstream: Integers  # for each facet of the side, the old one from whose rim it goes on
    directions: Floats  # and in which direction
    rims: Integers  # and the vertices of that rim
    thickness: float  # of the outlet's thinnest part


def extruded(
    die: Mesh, outlet: Integers, settings: ExtrudateSettings, halvings: int, budget: Budget
) -> Extruded:
    """Return the mesh with an extrudate on each separate part of an outlet.

    The layers are halved as often as the die's edges have been already.
    """
    dim, count = die.dim, int(die.cells[:, : die.dim + 1].max()) + 1
    nodes = die.facet_nodes(outlet)
    parts = connected(count, nodes[:, 0].repeat(dim - 1), nodes[:, 1:dim].ravel())[nodes[:, 0]]
    sections = [nodes[parts == part] for part in np.unique(parts)]
    points, corners = [die.points[:count]], [die.cells[:, : dim + 1]]
    middles = [die.points[die.cells[:, dim + 1 :]]]
    roots: list[Integers] = [np.arange(count)]
    directions, owners, parents = [], [np.full(len(die.cells), -1)], [np.arange(len(die.cells))]
    for number, section in enumerate(sections):
        directions.append(direction := _normal(die.points[section]))
        levels = _levels(die.points, section, settings, halvings)
        if sum(map(len, corners)) + dim * len(section) * len(levels) > budget.cells(dim):
            raise budget.refusal("it", dim)
        vertices, root, cells, halfway = _prisms(die.points, section, direction, levels)
        first = np.unique(section[:, :dim])
        ids = np.concatenate([first, sum(map(len, points)) + np.arange(len(vertices))])
        points.append(vertices)
        roots.append(root)
        corners.append(ids[cells])
        middles.append(halfway)
        owners.append(np.full(len(cells), number))
        parents.append(
            np.tile(outlet[parts == np.unique(parts)[number], 0].repeat(dim), len(levels) - 1)
        )
    whole = connect(np.vstack(points), np.vstack(corners), np.vstack(middles), {}, {})
    mesh = replace(die, points=whole.points, cells=whole.cells, neighbours=whole.neighbours)
    mesh = replace(mesh, zones=die.zones.of(np.concatenate(parents)))

    outer = np.argwhere(mesh.neighbours < 0)
    owner = np.concatenate(owners)[outer[:, 0]]
    for number, (section, direction) in enumerate(zip(sections, directions, strict=True)):
        others = mesh.points[mesh.facet_nodes(outer[owner != number])[:, :dim]]
        _refuse_collision(die.points[section[:, :dim]], direction, settings.length, others)
    old, new, owner = outer[owner < 0], outer[owner >= 0], owner[owner >= 0]
    beneath = np.sort(np.concatenate(roots)[mesh.facet_nodes(new)[:, :dim]], axis=1)
    is_end = np.diff(beneath, axis=1).all(axis=1)
    rims = _rims(mesh.facet_nodes(old)[:, :dim])
    labels = label_rows(np.vstack([rims, beneath[~is_end][:, [0, -1][: dim - 1]]]))
    order = np.argsort(labels[: len(rims)], kind="stable")
    found = order[np.searchsorted(labels[order], labels[len(rims) :])]
    along = np.array(directions)[owner[~is_end]]
    thickness = min(_sizes(die.points, section)[1] for section in sections)
    return Extruded(
        mesh, new[is_end], new[~is_end], old[found // dim], along, rims[found], thickness
    )


def _rims(corners: Integers) -> Integers:
    """Return the ends of each edge, or the edges of each triangle, one after the other."""
    dim = corners.shape[1]
    return corners[:, list(combinations(range(dim), dim - 1))].reshape(-1, dim - 1)


def _normal(section: Floats) -> Floats:
    """Return the outward normal of some facets, if they lie in one plane."""
    dim = section.shape[-1]
    vectors = normals(section, np.full((1, dim - 1), 1 / dim))[:, 0]
    normal = vectors.sum(axis=0)
    normal /= np.linalg.norm(normal) or 1
    points = section.reshape(-1, dim)
    heights = (points - points.mean(axis=0)) @ normal
    width = np.linalg.norm(np.ptp(points, axis=0))
    if np.ptp(heights) > UNEVEN * width or (vectors @ normal).min() <= 0:
        raise InputError(
            f"the outlet is not flat: it reaches from {place(points.min(axis=0))} to "
            f"{place(points.max(axis=0))}, and leaves its plane most at "
            f"{place(points[np.abs(heights).argmax()])}. Pick only the die's flat exit, or draw "
            "the extrudate with the die."
        )
    normal[np.abs(normal) < SLANT] = 0
    return np.asarray(normal / np.linalg.norm(normal))


def _sizes(points: Floats, section: Integers) -> tuple[float, float]:
    """Return how far the finer cells at an outlet's rim reach into it, and its thickness."""
    dim = points.shape[1]
    rims = _rims(section[:, :dim])
    _, once, uses = np.unique(label_rows(rims), return_index=True, return_counts=True)
    once = once[uses == 1]
    spans = points[section[once // dim, 1:dim]] - points[section[once // dim, :1]]
    sizes = np.sqrt(np.linalg.det(spans @ spans.swapaxes(1, 2)))
    widths = np.linalg.norm(np.ptp(points[rims[once]], axis=1), axis=1) if dim == 3 else np.ones(2)
    depth = np.quantile(sizes / widths, 0.25, method="lower")
    return float(depth), float(2 * area(points[section]) / widths.sum())


def _levels(
    points: Floats, section: Integers, settings: ExtrudateSettings, halvings: int
) -> Floats:
    """Return the distances from the outlet at which the layers meet, from 0 to the length."""
    dim, length, (depth, thickness) = points.shape[1], settings.length, _sizes(points, section)
    if not THINNEST * thickness < length < thickness / THINNEST:
        raise InputError(
            f"its length is {length:g}, and the outlet is {thickness:.3g} thick. Give the length "
            "in the units that the mesh has after mesh.scale."
        )
    growth = settings.growth or GROWTH[dim]
    longest = (growth - 1) * LAST * length
    first = settings.first_layer or min(depth * 2**halvings, FIRST * thickness, longest)
    if first < THINNEST * depth:
        raise InputError(f"its first layer of {first:g} is too thin for cells of {depth:.3g}.")
    longest = max(first, longest)
    growing = first * growth ** np.arange(np.ceil(np.log(longest / first) / np.log(growth)))
    even = max(0, int(np.ceil((length - growing.sum()) / longest - 1e-6)))
    levels = np.cumsum([0, *growing, *[longest] * even])
    steps = np.arange((len(levels) - 1) * 2**halvings + 1) / 2**halvings
    return np.asarray(np.interp(steps, np.arange(len(levels)), levels * (length / levels[-1])))


def _prisms(
    points: Floats, section: Integers, direction: Floats, levels: Floats
) -> tuple[Floats, Integers, Integers, Floats]:
    """Return the new vertices, the old one beneath each, the cells' corners and their midpoints.

    The corners count the section's own vertices first. Prisms that share a side cut it alike,
    since each diagonal rises from the vertex that comes first in one order of them all.
    """
    dim = points.shape[1]
    vertices, local = np.unique(section[:, :dim], return_inverse=True)
    local, rows = local.reshape(-1, dim), np.arange(len(section))[:, None]
    centre = points[vertices].mean(axis=0)
    ranked = np.argsort(_precedence(points[vertices] - centre, direction)[local], axis=1)
    # Cell k of a prism has its first k + 1 vertices below, and from the k-th on, those above.
    which = np.array([[*range(k + 1), *range(k, dim)] for k in range(dim)])
    above = (np.arange(dim + 1) > np.arange(dim)[:, None]).astype(int)
    layers = np.arange(len(levels) - 1)[:, None, None, None] + above
    cells = local[rows, ranked][:, which] + len(vertices) * layers

    def lifted(feet: Floats, heights: Floats) -> Floats:
        """The end is flat even if the outlet is not quite."""
        rise = heights * (1 - (feet - centre) @ direction / levels[-1])
        return np.asarray(feet + rise[..., None] * direction)

    between = np.diag(np.arange(dim))  # the facet's node halfway between two of its corners
    for node, (a, b) in enumerate(EDGES[dim - 1], start=dim):
        between[a, b] = between[b, a] = node
    start, stop = np.array(EDGES[dim]).T
    beneath = between[ranked[:, which[:, start]], ranked[:, which[:, stop]]]
    heights = (levels[layers[..., start]] + levels[layers[..., stop]]) / 2
    middles = lifted(points[section[rows[..., None], beneath]], heights)
    return (
        lifted(points[vertices], levels[1:, None]).reshape(-1, dim),
        np.tile(vertices, len(levels) - 1),
        cells.reshape(-1, dim + 1),
        middles.reshape(-1, len(start), dim),
    )


def _precedence(offsets: Floats, direction: Floats) -> Integers:
    """Return each vertex's place in an order that stays the same when the mesh is turned.

    In 2D the ends come first. In 3D it runs along a slant, so periodic sides are cut alike.
    """
    if offsets.shape[1] == 2:
        score = -np.linalg.norm(offsets, axis=1)
    else:
        across = offsets[1] - offsets[0]
        score = offsets @ (across + np.pi / 7 * np.cross(direction, across))
    ranks = np.argsort(np.argsort((score / np.abs(score).max()).round(8), kind="stable"))
    return np.asarray(ranks)


def _refuse_collision(section: Floats, direction: Floats, length: float, others: Floats) -> None:
    """Refuse an extrudate that has other facets in its way. Facets are given by their corners."""
    frame = np.linalg.svd(direction[None])[2]
    frame[0] = direction
    origin = section.mean(axis=(0, 1))
    section, others = (section - origin) @ frame.T, (others - origin) @ frame.T
    low, high = section.min(axis=(0, 1)), section.max(axis=(0, 1))
    low[0], high[0] = high[0] + 1e-6 * np.linalg.norm(high - low), length
    others = others[((others.max(axis=1) > low) & (others.min(axis=1) <= high)).all(axis=1)]
    # Either may be the finer, so look from each at the other.
    ahead, behind = _probes(section), _probes(others)
    hit, heights = _crossings(ahead, others)
    covered = behind[_crossings(behind, section)[0]]
    found = np.vstack([np.column_stack([heights, ahead[hit, 1:]]), covered])
    found = found[(found[:, 0] > low[0]) & (found[:, 0] <= length)]
    if len(found):
        first = found[found[:, 0].argmin()]
        raise InputError(
            f"it would run into the die or another extrudate near {place(origin + first @ frame)}, "
            f"{first[0]:.3g} from its outlet. Shorten it, or check that the outlet is the right "
            "boundary."
        )


def _probes(facets: Floats) -> Floats:
    """Return a point just inside each corner of some facets."""
    return (0.99 * facets + 0.01 * facets.mean(axis=1, keepdims=True)).reshape(-1, facets.shape[2])


def _crossings(points: Floats, facets: Floats) -> tuple[Integers, Floats]:
    """Return the points whose lines along the first axis cross facets, and where on that axis."""
    spans = facets[:, 1:] - facets[:, :1]
    size = np.abs(spans[..., 1:]).max(axis=(1, 2), initial=0) ** spans.shape[1]
    facing = np.abs(np.linalg.det(spans[..., 1:])) > 1e-9 * size
    facets, spans = facets[facing], spans[facing]
    inverse, hits, heights = np.linalg.inv(spans[..., 1:]), [np.zeros(0, int)], [np.zeros(0)]
    batch = 1 + 1_000_000 // (1 + len(facets))
    for start in range(0, len(points), batch):
        offsets = points[None, start : start + batch, 1:] - facets[:, :1, 1:]
        shares = offsets @ inverse
        facet, point = np.nonzero((shares.min(axis=2) > 1e-6) & (shares.sum(axis=2) < 1 - 1e-6))
        hits.append(start + point)
        heights.append(facets[facet, 0, 0] + (shares[facet, point] * spans[facet, :, 0]).sum(1))
    return np.concatenate(hits), np.concatenate(heights)
