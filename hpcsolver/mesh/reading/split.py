"""Cut quadrilaterals, hexahedra, prisms and pyramids into triangles and tetrahedra.

Corners are put in an order of precedence. Each face is cut from its first corner, and each solid
is the cone from its first corner over the faces that lack it. Neighbours thus cut the face
between them alike (Dompierre, Labbé, Vallet and Camarero 1999), and no corner is added.
"""

from collections.abc import Iterator

import numpy as np

from hpcsolver.elements.simplex import EDGES, Floats, Integers
from hpcsolver.mesh.shapes import QUADRILATERAL, SIMPLICES, Block, Shape


def split_cells(
    block: Block, points: Floats, precedence: Integers
) -> Iterator[tuple[Integers, Floats]]:
    """Yield simplices as their corners, and the point halfway along each of their edges."""
    shape = block.shape
    places = precedence[block.nodes[:, : shape.corners]]
    if shape is QUADRILATERAL:
        places = _prefer_blunt_corners(points[block.nodes[:, :4]], places)
    for nodes, pieces in _alike(block, places):
        for piece in pieces:
            edges = [(piece[a], piece[b]) for a, b in EDGES[shape.dim]]
            midpoints = [_halfway(shape, nodes, points, a, b) for a, b in edges]
            yield nodes[:, piece], np.stack(midpoints, axis=1)


def split_facets(block: Block, precedence: Integers) -> Integers:
    """Return the corners of the simplices that tagged facets are cut into."""
    places = precedence[block.nodes[:, : block.shape.corners]]
    return np.vstack(
        [nodes[:, piece] for nodes, pieces in _alike(block, places) for piece in pieces]
    )


def _alike(block: Block, places: Integers) -> Iterator[tuple[Integers, list[list[int]]]]:
    """Yield the elements that are cut the same way, and the local corners of their pieces."""
    shape = block.shape
    if shape in SIMPLICES:
        yield block.nodes, [list(range(shape.corners))]
        return
    pattern = places.argmin(axis=1)
    for face in shape.quadrilaterals:
        pattern = 2 * pattern + places[:, face].argmin(axis=1) % 2
    for value, example in zip(*np.unique(pattern, return_index=True), strict=True):
        triangles = [list(face) for face in shape.triangles]
        apex = int(places[example].argmin())
        for face in shape.quadrilaterals:
            a, b, c, d = np.roll(face, -places[example, face].argmin()).tolist()
            if shape.dim == 2 or apex not in face:
                triangles += [[a, b, c], [a, c, d]]
        cone = [[apex, *triangle] for triangle in triangles if apex not in triangle]
        yield block.nodes[pattern == value], triangles if shape.dim == 2 else cone


def _prefer_blunt_corners(corners: Floats, places: Integers) -> Integers:
    """Cut a plane quadrilateral through its larger pair of angles, unless the pairs are equal."""
    z = corners[..., 0] + 1j * corners[..., 1]
    ahead, behind = np.roll(z, -1, axis=1) - z, np.roll(z, 1, axis=1) - z
    turn = np.sign(((z[:, 2] - z[:, 0]).conj() * (z[:, 3] - z[:, 1])).imag)[:, None]
    angles = turn * np.angle(behind * ahead.conj()) % (2 * np.pi)
    return np.where(angles + np.roll(angles, 2, axis=1) > np.pi + 1e-4, -1, places)


def _halfway(shape: Shape, nodes: Integers, points: Floats, a: int, b: int) -> Floats:
    """Return the point halfway along the edge or the diagonal between two local corners."""

    def mean(local: list[int]) -> Floats:
        return np.asarray(points.take(nodes.T[local], axis=0).mean(axis=0))

    if nodes.shape[1] == shape.corners:
        return mean([a, b])
    spans = [*shape.edges, *shape.quadrilaterals, tuple(range(shape.corners))]
    index, span = next((i, span) for i, span in enumerate(spans) if a in span and b in span)
    if len(span) == 2:
        return points.take(nodes[:, shape.corners + index], axis=0)
    if shape.corners + index < nodes.shape[1]:
        centre = points[nodes[:, shape.corners + index]]
    else:  # a serendipity element has no node there: blend the bulges of its edges
        rim = [shape.corners + i for i, edge in enumerate(shape.edges) if set(edge) <= set(span)]
        centre = mean(list(span)) + (2 if len(span) == 4 else 3) * (mean(rim) - mean(list(span)))
    # Slide from the centre to the diagonal, within the face, so that straight cells stay straight.
    slide = mean([a, b]) - mean(list(span))
    if shape.dim == 3 and len(span) == 4:
        p, q, r, s = points[nodes[:, span]].transpose(1, 0, 2)
        normal = np.cross(r - p, s - q)
        normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), np.finfo(float).tiny)
        slide -= normal * (normal * slide).sum(axis=1, keepdims=True)
    return centre + slide
