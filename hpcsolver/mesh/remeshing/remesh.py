"""A new 2D mesh that follows a metric, inside the outline of an old one.

The outline is divided into edges of unit length in the metric, and Gmsh's BAMG fills it. Its
corners stay, and so do the places where its groups change. Gmsh runs in a process of its own.
"""

import json
import math
import os
import subprocess
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers, simplex
from hpcsolver.errors import InputError, NoScratchSpace
from hpcsolver.mesh.making.scratch import scratch_folder, stop_if_signalled
from hpcsolver.mesh.making.slit import parted
from hpcsolver.mesh.mesh import Mesh, connect, label_rows
from hpcsolver.mesh.refine import CHILDREN
from hpcsolver.mesh.regions import connected
from hpcsolver.mesh.remeshing.metric import cell_count, of_eigenvalues

PIECES = 8  # of an old edge, for measuring its length in the metric
# BAMG clears room for a million vertices in each of up to 41 passes, which small pages make slow.
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


def can_remesh(mesh: Mesh) -> bool:
    """Say whether a new mesh has to keep only the boundary, and in 2D the zones' outlines."""
    outlines = mesh.between()
    inside = any(
        ((mesh.neighbours >= 0) & ~outlines)[*rows.T].any() for rows in mesh.groups.values()
    )
    return not (inside or len(mesh.thin_walls) or (mesh.dim == 3 and mesh.zones.names))


def remeshed(old: Mesh, logarithm: Floats, surfaces: Collection[int] = ()) -> Mesh:
    """Return the mesh for a metric's logarithm at the old vertices, or raise InputError.

    `surfaces` are the groups whose shape has been computed, and so is smooth but for small kinks.
    """
    outline, middles, members, loops, start = [], [], [], [], 0
    is_outer, outer = old.neighbours < 0, 0
    beyond = np.where(is_outer, -1, old.zones.marks[old.neighbours] if old.zones.names else 0)
    old, originals = parted(old)
    logarithm, cells = logarithm[originals[originals < len(logarithm)]], {}
    divisions: dict[Any, Any] = {}
    for facets, region in _loops(old):
        cells[region] = facets[0, 0]
        groups = np.array([np.isin(facets @ [3, 1], rows @ [3, 1]) for rows in old.groups.values()])
        nodes = old.facet_nodes(facets)
        computed = groups[[n in surfaces for n in old.groups]].any(axis=0)
        corners = _corners(old.points[nodes], np.vstack([groups, beyond[*facets.T]]), computed)
        for first, last in zip(corners, [*corners[1:], corners[0] + len(nodes)], strict=True):
            chain = nodes[np.arange(first, last) % len(nodes)]
            points = _divided(old.points[chain], logarithm[chain[:, :2]], len(corners))
            if (
                key := originals[chain[:, 2]].min()
            ) in divisions:  # from the zone on its other side
                points = np.vstack([points[:1], divisions[key][:0:-1]])
            divisions[key], outer = points, outer + is_outer[*facets[first]] * len(points) // 2
            outline.append(points[::2])
            middles.append(points[1::2])
            members.append(np.tile(groups[:, first], (len(points) // 2, 1)))
        loops.append((start, start := sum(map(len, outline)), region))
    on_outline = np.vstack(outline)
    following = np.concatenate([np.roll(np.arange(first, last), -1) for first, last, _ in loops])

    origin, size = old.points.min(axis=0), np.ptp(old.points, axis=0).max()
    finest = np.exp(-np.linalg.eigvalsh(logarithm).max() / 2) / size
    task = {
        "points": rounded((on_outline - origin) / size, finest),
        "loops": loops,
        "metric": _background(
            old,
            rounded((old.points - origin) / size, finest),
            rounded(logarithm + np.eye(2) * 2 * np.log(size), 10),
        ),
    }
    found = ask_gmsh(task, 60 + 0.02 * (len(old.cells) + cell_count(old, logarithm)))
    points, triangles = origin + size * found["points"], found["triangles"]
    if not len(triangles) or triangles.min() < 0:
        raise InputError("Gmsh did not fill the outline.")
    points[:start] = on_outline
    ends, midpoints = triangles[:, EDGES[2]], points[triangles[:, EDGES[2]]].mean(axis=2)
    for a, b in (np.moveaxis(ends, -1, 0), np.moveaxis(ends, -1, 0)[::-1]):
        along = (a < start) & (following.take(a, mode="clip") == b)
        midpoints[along] = np.vstack(middles)[a[along]]
    edges, zones = np.column_stack([np.arange(start), following]), old.zones
    if zones.names:  # each has been filled by itself, and they are joined again
        pieces = connected(len(points), triangles[:, 0].repeat(2), triangles[:, 1:].ravel())
        parents = np.zeros(pieces.max() + 1, int)
        parents[pieces[[first for first, *_ in loops]]] = [cells[region] for *_, region in loops]
        zones, same = zones.of(parents[pieces[triangles[:, 0]]]), np.arange(len(points))
        _, first, which = np.unique(on_outline, True, True, axis=0)
        same[:start] = first[which.ravel()]
        triangles, edges = same[triangles], same[edges]
    tagged = {n: edges[held] for n, held in zip(old.groups, np.vstack(members).T, strict=True)}
    new = connect(points, triangles, midpoints, tagged, old.names)
    new = replace(new, plane=old.plane, zones=zones)
    is_outline = (new.neighbours < 0) | new.between()
    kept = all(len(new.groups[n]) == len(np.unique(label_rows(tagged[n]))) for n in tagged)
    if not kept or is_outline.sum() != start or np.sum(new.neighbours < 0) != outer:
        raise InputError("Gmsh did not keep the outline.")
    return new


def rounded(values: Floats, unit: float) -> Floats:
    """Drop the digits, under 1/3000 of a unit, in which runs on different ranks may differ.

    A mesher makes many close choices, which such digits would decide.
    """
    step = 2 ** np.floor(np.log2(unit / 3000))
    return np.asarray(np.round(values / step) * step)


def bends(edges: Floats) -> Floats:
    """Return how far the middles of edges, (edges, 3, 2), lie from their chords: 0 if straight."""
    chords, offsets = edges[:, 1] - edges[:, 0], edges[:, 2] - edges[:, 0]
    lengths = np.linalg.norm(chords, axis=1)
    found = np.abs(chords[:, 0] * offsets[:, 1] - chords[:, 1] * offsets[:, 0]) / lengths
    return np.where(found > 1e-9 * lengths + 1e-14 * np.abs(edges).max(), found, 0)


def ask_gmsh(task: Mapping[str, Any], patience: float, flags: Sequence[str] = ()) -> dict[str, Any]:
    """Return what adapt_process.py makes of some arrays, or raise InputError."""
    with scratch_folder(NoScratchSpace) as folder:
        np.savez(file := Path(folder, "task.npz"), **task)
        program = Path(__file__).with_name("adapt_process.py")
        try:
            subprocess.run(
                [sys.executable, str(program), json.dumps([str(file), sys.path, flags])],
                stdin=subprocess.DEVNULL, capture_output=True, timeout=patience, check=True,
                env=HUGE_PAGES | os.environ,
            )  # fmt: skip
        except subprocess.TimeoutExpired:
            raise InputError(f"Gmsh took more than {patience:.0f} s.") from None
        except subprocess.CalledProcessError as error:
            stop_if_signalled(error.returncode)
            said = error.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"Gmsh ended with status {error.returncode}. {said}") from None
        with np.load(file) as answer:
            return dict(answer)


def _loops(mesh: Mesh) -> Iterator[tuple[Integers, int]]:
    """Yield the facets of each loop in order, and its region. A region's outer loop comes first."""
    facets, (cells, sides) = np.argwhere(mesh.neighbours < 0), np.nonzero(mesh.neighbours >= 0)
    regions = connected(len(mesh.cells), cells, mesh.neighbours[cells, sides])
    starts, ends = mesh.facet_nodes(facets)[:, :2].T
    unseen = dict(zip(starts.tolist(), range(len(facets)), strict=True))
    for node in starts[np.argsort(mesh.points[starts, 0], kind="stable")].tolist():
        walked = []
        while node in unseen:
            walked.append(unseen.pop(node))
            node = int(ends[walked[-1]])
        if walked:
            yield facets[walked], int(regions[facets[walked[0], 0]])


def _corners(edges: Floats, groups: Any, computed: Any) -> Integers:
    """Return the edges of a loop whose first vertex has to stay."""
    leaving, arriving = (
        simplex(1, 2).gradients(np.array([[0.0], [1.0]]))[:, 0] @ edges @ [1, 1j]
    ).T
    turns = np.abs(np.angle(arriving / leaving))
    kinks = np.abs(np.angle(leaving / np.roll(arriving, 1)))
    kinds = np.vstack([groups, (bends(edges) > 0) | computed])
    changes = (kinds != np.roll(kinds, 1, axis=1)).any(axis=0)
    # The quadratic pieces of a smooth curve meet at small angles.
    smooth = np.where(computed, 0.5, 1e-6) + 0.1 * (turns + np.roll(turns, 1))
    found = np.flatnonzero(changes | (kinks > smooth))
    return found if len(found) else np.lexsort(edges[:, 0].T[::-1])[:1]


def _divided(edges: Floats, logarithm: Floats, chains: int) -> Floats:
    """Return the start and the middle of each new edge along some old ones, in turn."""
    line, steps = simplex(1, 2), np.linspace(0, 1, PIECES + 1)
    chords = np.diff(line.values(steps[:, None]) @ edges, axis=1)
    shares = ((steps[1:] + steps[:-1]) / 2)[:, None, None]
    metric = of_eigenvalues(np.exp, logarithm[:, :1] * (1 - shares) + logarithm[:, 1:] * shares)
    measures = np.append(0, np.sqrt(np.einsum("epi,epij,epj->ep", chords, metric, chords)).cumsum())
    arcs = np.append(0, np.linalg.norm(chords, axis=-1).cumsum())
    count = max(int(np.ceil(measures[-1] - 0.3)), 1 if chains > 2 else 3)
    vertices = np.interp(np.linspace(0, measures[-1], count + 1), measures, arcs)
    wanted = np.interp(np.arange(2 * count) / 2, np.arange(count + 1), vertices)
    if not bends(edges).any() and np.isclose(
        arcs[-1], math.dist(edges[0, 0], edges[-1, 1]), 1e-12, 0
    ):
        return np.asarray(edges[0, 0] + wanted[:, None] / arcs[-1] * (edges[-1, 1] - edges[0, 0]))
    edge, place = np.divmod(np.interp(wanted, arcs, np.linspace(0, len(edges), len(arcs))), 1)
    return np.asarray(np.einsum("pn,pnx->px", line.values(place[:, None]), edges[edge.astype(int)]))


def _background(mesh: Mesh, points: Floats, logarithm: Floats) -> Floats:
    """Return the metric as Gmsh lists it. Gmsh interpolates the tensor, so it gets finer cells."""
    at_nodes = np.empty((len(points), 2, 2))
    at_nodes[: len(logarithm)] = logarithm
    at_nodes[mesh.cells[:, 3:]] = logarithm[mesh.cells[:, EDGES[2]]].mean(axis=2)
    tensors = np.tile(np.eye(3), (len(points), 1, 1))
    tensors[:, :2, :2] = of_eigenvalues(np.exp, at_nodes)
    triangles = mesh.cells[:, CHILDREN[2]].reshape(-1, 3)
    places = np.pad(points, ((0, 0), (0, 1)))[triangles].swapaxes(1, 2)
    return np.hstack([places.reshape(-1, 9), tensors[triangles].reshape(-1, 27)])
