"""The die that [inverse] has found, as a file for CAD. See docs/reference/results.md."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.mesh.measure import area_vectors
from hpcsolver.mesh.mesh import Mesh, find_groups
from hpcsolver.mesh.outline import walk
from hpcsolver.mesh.shaping.land import Roles, area_vector

FACET = "facet normal %.9g %.9g %.9g\nouter loop\n" + "vertex %.12g %.12g %.12g\n" * 3
FACET += "endloop\nendfacet\n"


def die_file(mesh: Mesh, job: Mapping[str, Any]) -> bytes:
    """Return the walls in 2D, and in 3D the closed surface of the fluid inside the die."""
    roles = Roles.of(mesh, job)
    axis = area_vector(mesh.points[mesh.facet_nodes(roles.end)])
    axis /= np.linalg.norm(axis)
    heights = mesh.points @ axis
    exit_height = heights[roles.lip(mesh)].max()
    inside = heights[mesh.cells[:, : mesh.dim + 1]].mean(axis=1) < exit_height
    groups = {
        name: np.vstack([mesh.groups[n] for n in find_groups(name, mesh.names, "boundary")])
        for name, table in job["boundary"].items()
        if mesh.dim == 3 or table["type"] in ("wall", "slip")
    }
    groups = {name: facets[inside[facets[:, 0]]] for name, facets in groups.items()}
    if mesh.dim == 2:
        return "".join(_outline(mesh, np.vstack([*groups.values()]))).encode()

    # The facets between the die's cells and the extrudate's close it, once they lie in its exit.
    exits = np.argwhere(inside[:, None] & (mesh.neighbours >= 0) & ~inside[mesh.neighbours])
    points, nodes = mesh.points.copy(), np.unique(mesh.facet_nodes(exits))
    points[nodes] += np.outer(exit_height - heights[nodes], axis)
    groups["outlet" + "_" * ("outlet" in groups)] = exits
    solids = (_solid(name, points[mesh.facet_nodes(f)]) for name, f in groups.items() if len(f))
    return "".join(solids).encode()


def _outline(mesh: Mesh, facets: Integers) -> Iterator[str]:
    yield "x,y,piece\n"
    for piece, edges in enumerate(walk(mesh.facet_nodes(facets), mesh.points), 1):
        points = mesh.points[np.append(edges[:, [0, 2]], edges[-1, 1])]
        yield (f"%.12g,%.12g,{piece}\n" * len(points)) % tuple(points.ravel() + 0.0)


def _solid(name: str, facets: Floats) -> str:
    name, corners = (
        re.sub(r"\s", "_", name),
        facets[:, simplex(2, 2).subtriangles].reshape(-1, 3, 3),
    )
    normals = area_vectors(corners)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    numbers = np.hstack([normals, corners.reshape(-1, 9)]) + 0.0
    return f"solid {name}\n{FACET * len(corners) % tuple(numbers.ravel())}endsolid {name}\n"
