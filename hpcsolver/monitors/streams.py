"""The stream function ψ of a flow in 2D: u = (∂ψ/∂y, -∂ψ/∂x), divided by y round an axis.

Between two neighbouring nodes, ψ should rise by the flow that passes between them. The elements
keep the volume only on average, so those rises are met by least squares. A link may miss in
proportion to its speed, and hardly at all on a boundary. So a wall has one value, and a weak
vortex is as accurate as the main stream.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import EDGES, Floats, Integers, Simplex
from hpcsolver.errors import InputError
from hpcsolver.runtime.parallel import Comm, gather, scatter
from hpcsolver.tape import Traced, added, collective, plain, total

STILL = 1e-6  # of the mean speed: what fluid at rest counts as
ON_BOUNDARY = 1e4  # how much more a link counts there
LEAK = 0.01  # of the range of ψ: a greater misfit round a hole is a source in it


def stream_function(
    element: Simplex, cells: Integers, points: Floats, velocity: Floats, rims: Integers,
    axisymmetric: bool, ranks: tuple[Comm, Integers] | None = None, has_seams: bool = False,
) -> Floats:  # fmt: skip
    """Return ψ at the nodes. In each region it is zero at the leftmost of the lowest nodes.

    `rims` are the boundaries' facets. For a rank's part, `ranks` has the mesh's own node numbers.
    Where materials meet, each has its own nodes, and those have the same ψ.
    """
    links = element.subtriangles[:, EDGES[2]].reshape(-1, 2)
    start, end = element.nodes[links.T]
    along, shares = quadrature(1, 2 * element.order + 1)
    places = (start[:, None] + along * (end - start)[:, None]).reshape(-1, 2)
    steps = np.einsum("pa,pan->pn", (end - start).repeat(len(along), 0), element.gradients(places))
    u, tangents = element.values(places) @ velocity[cells], steps @ points[cells]
    radii = (element.values(places) @ points[cells])[..., 1] if axisymmetric else 1.0
    flows = (u[..., 0] * tangents[..., 1] - u[..., 1] * tangents[..., 0]) * radii
    sizes = np.linalg.norm(u, axis=2) * np.linalg.norm(tangents, axis=2) * radii
    flows, sizes = (x.reshape(len(cells), len(links), -1) @ shares for x in (flows, sizes))

    def everywhere(number: float, combined: Callable[[Any], Any]) -> float:
        return float(combined(ranks[0].allgather(number)) if ranks else number)

    on_rim = np.zeros(flows.shape, bool)
    on_sides = (element.lattice[links] == 0).all(axis=1).T
    np.logical_or.at(on_rim, rims[:, 0], on_sides[rims[:, 1]])
    mean = (total(ranks[0], sizes.sum()) if ranks else sizes.sum()) / everywhere(sizes.size, sum)
    weights = np.where(on_rim, ON_BOUNDARY, 1.0) / (sizes / (mean or 1.0) + STILL)
    ends = cells[:, links]
    inverse, has_holes = _inverse(ends, plain(weights), plain(points), ranks, has_seams)

    def loads(rises: Floats) -> Floats:
        pulls = (weights * rises)[..., None] * np.array([-1, 1])
        return added(ends, pulls[..., None], len(points))[:, 0]

    found = inverse(plain(loads(flows)))
    misfits = flows - (found[ends[..., 1]] - found[ends[..., 0]])
    leak = everywhere(abs(plain(misfits)[on_rim]).sum(), sum)
    if has_holes and leak > LEAK * everywhere(abs(found).max(), max):
        raise InputError(
            "This flow has no stream_function, since fluid enters or leaves it through a hole "
            "that it surrounds. Look at the velocity instead, or use `hpcsolver paths`."
        )
    if isinstance(flows, Traced):  # the change is zero, but has the derivative
        return found + collective(loads(misfits), np.zeros_like, inverse)
    return found


def _inverse(
    ends: Integers,
    weights: Floats,
    points: Floats,
    ranks: tuple[Comm, Integers] | None,
    has_seams: bool,
) -> tuple[Callable[[Floats], Floats], bool]:
    """Return what solves the least squares for some loads on the nodes. Rank 0 does that alone."""
    if ranks is None:
        return _whole_inverse(ends.reshape(-1, 2), weights.ravel(), points, has_seams)
    comm, numbers = ranks
    pieces = gather(comm, (numbers, numbers[ends].reshape(-1, 2), weights.ravel(), points))
    has_holes = False
    if pieces:
        every, links, weights, places = map(np.concatenate, zip(*pieces, strict=True))
        whole, has_holes = _whole_inverse(
            links, weights, places[np.unique(every, True)[1]], has_seams
        )

    def inverse(loads: Floats) -> Floats:
        shares = gather(comm, loads)
        found = whole(np.bincount(every, np.concatenate(shares)) * 1.0) if shares else np.zeros(0)
        return np.asarray(scatter(comm, [found[piece[0]] for piece in pieces]))

    return inverse, comm.bcast(has_holes)


def _whole_inverse(
    links: Integers, weights: Floats, points: Floats, has_seams: bool
) -> tuple[Callable[[Floats], Floats], bool]:
    from scipy.sparse import coo_array, csgraph
    from scipy.sparse.linalg import splu

    graph = coo_array((weights, tuple(links.T)), (len(points),) * 2).tocsr()
    graph = graph + graph.T
    count, regions = csgraph.connected_components(graph)
    has_holes = len(points) - graph.nnz // 2 + len(links) // 3 < count  # by Euler's formula
    if has_seams:
        from scipy.spatial import KDTree

        twins = KDTree(points).query_pairs(1e-10 * np.ptp(points), output_type="ndarray")
        ties = coo_array((np.full(len(twins), weights.max()), tuple(twins.T)), graph.shape)
        graph = (graph + ties + ties.T).tocsr()
        regions = csgraph.connected_components(graph)[1]
    heights = np.round(points[:, 1] / np.ptp(points[:, 1]), 9)
    order = np.lexsort((points[:, 0], heights))
    free = np.delete(np.arange(len(points)), order[np.unique(regions[order], True)[1]])
    matrix = csgraph.laplacian(graph).tocsr()[free][:, free].tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    def inverse(loads: Floats) -> Floats:
        return np.bincount(free, factors.solve(loads[free]), len(points)).astype(float)

    return inverse, has_holes
