"""Have Mmg make triangles of the wanted sizes, where CAD programs save needles."""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import EDGES
from hpcsolver.mesh.cad.meshers import ask
from hpcsolver.mesh.cad.sizes import Sizes
from hpcsolver.mesh.cad.slivers import without_slivers
from hpcsolver.mesh.cad.surface import Surface
from hpcsolver.mesh.cad.tidying import FEW_FAULTS, SHARP, faults, neighbours, shared_edges
from hpcsolver.mesh.measure import nearest
from hpcsolver.mesh.mesh import label_rows
from hpcsolver.mesh.remeshing.bisection import cut

STRAY = 0.15  # of a small cell or gap: how far a straight edge may be from the surface
SLIVER = 0.1  # of a cell or gap: the least height of a triangle
TOO_LONG = 1.8  # an edge, over the size that is wanted there
LONGER = 1.3  # Mmg is asked for this much more, and then makes about as many cells as Gmsh does


def evened(closed: Surface, sizes: Sizes, doing: str) -> Surface:
    """Return new triangles, which keep the edges between all faces but the slivers."""
    if faults(skin := closed) >= FEW_FAULTS:
        return _remeshed(closed, sizes, doing)
    for _ in range(2):  # the second time takes away the small triangles that were round slivers
        even = _remeshed(skin, sizes, doing)
        least = (
            SLIVER * np.minimum(sizes.lengths, sizes.gaps)[nearest(sizes.points, even.points)[1]]
        )
        if (skin := without_slivers(even, least, closed)) is even:
            break
    return skin


def _remeshed(closed: Surface, sizes: Sizes, doing: str) -> Surface:
    even = _split(closed, sizes)
    edges, (one, other) = shared_edges(even), neighbours(even)
    is_ridge = np.sum(even.normals[one] * even.normals[other], axis=1) < SHARP
    origin, unit = closed.corners.mean(axis=(0, 1)), closed.diagonal
    found = ask(
        "with_mmgs", doing, 30 + 0.002 * (sizes.cells + len(even.triangles)),
        points=(even.points - origin) / unit, triangles=even.triangles, faces=even.faces,
        ridges=edges[is_ridge & (even.faces[one] != even.faces[other])],
        wanted=LONGER * sizes.at(even.points) / unit,
        least=0.8 * np.quantile(sizes.lengths, 0.005) / unit,
        stray=STRAY * np.minimum(np.quantile(sizes.lengths, 0.25), 1.5 * sizes.narrow) / unit,
    )  # fmt: skip
    even = Surface.of_triangles(origin + unit * found["points"], found["triangles"].astype(int))
    return replace(even, faces=found["faces"])


def _split(surface: Surface, sizes: Sizes) -> Surface:
    """Halve the long edges. Mmg would bend them, as it takes the surface for a smooth one."""
    points, triangles, faces = surface.points, surface.triangles, surface.faces
    while True:
        used, triangles = np.unique(triangles, return_inverse=True)
        points, triangles = points[used], triangles.reshape(-1, 3)
        edges = triangles[:, EDGES[2]].reshape(-1, 2)
        _, first, numbers = np.unique(label_rows(edges), return_index=True, return_inverse=True)
        ends = points[edges[first]]
        lengths, middles = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), ends.mean(axis=1)
        is_long = lengths > TOO_LONG * sizes.at(middles)
        if not is_long.any():
            return replace(Surface.of_triangles(points, triangles), faces=faces)
        nodes = np.hstack([triangles, len(points) + numbers.reshape(-1, 3)])
        ranks = np.append(np.zeros(len(points), int), (1 + lengths.argsort().argsort()) * is_long)
        parents, corners = cut(ranks[nodes], 2)
        points, faces = np.vstack([points, middles]), faces[parents]
        triangles = nodes[parents[:, None], corners]
