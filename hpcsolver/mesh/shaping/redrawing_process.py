"""The program that asks Gmsh where a script's points, curves and faces are. See redrawing.py.

With a mesh as its target, it writes beside that where each node lies on them. Otherwise it reads
those places, and finds them again in the drawings that other parameters give.
"""

import json
import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np

ENTITIES, VARIANTS = "entities.pickle", "variants.pickle"


def topology(model: Any) -> list[Any]:
    """Return what bounds each point, curve, face and volume, and what each group holds."""
    bounds = [
        (entity, sorted(model.getBoundary([entity], False, False)) if entity[0] else [])
        for entity in sorted(model.getEntities())
    ]
    groups = sorted(model.getPhysicalGroups())
    return bounds + [(group, sorted(model.getEntitiesForPhysicalGroup(*group))) for group in groups]


def span(model: Any, curve: int) -> tuple[float, float]:
    """Return the first value of a curve's own coordinate, and its range."""
    (low,), (high,) = model.getParametrizationBounds(1, curve)
    return low, high - low


def entities(model: Any) -> list[dict[str, Any]]:
    """Return the nodes on each, with their own coordinates. A face has those of its rim too."""
    found = []
    for dim, tag in model.getEntities():
        nodes, points, own = model.mesh.getNodes(dim, tag, includeBoundary=dim == 2)
        if dim == model.getDimension() or not len(nodes):
            continue
        if "Discrete" in (kind := model.getType(dim, tag)):
            raise ValueError("it holds a finished mesh, which no parameter can reshape")
        if kind == "Plane":
            own = np.zeros(2)  # any one place serves
        elif len(own) != dim * len(nodes):  # as on what was extruded in layers
            own = model.getParametrization(dim, tag, points)
        # What the coordinates miss the nodes by is taken off again with each move.
        start = np.reshape(points if kind == "Plane" else model.getValue(dim, tag, own), (-1, 3))
        if dim == 1:
            low, length = span(model, tag)
            own = (own - low) / length
        entity = {"dim": dim, "tag": tag, "own": own, "flat": kind == "Plane", "start": start}
        found.append(entity | {"points": np.reshape(points, (-1, 3))})
    return found


def moves(model: Any, entity: dict[str, Any]) -> Any:
    """Return how far its nodes have moved; and on a face, the normals there."""
    dim, tag, own = entity["dim"], entity["tag"], entity["own"]
    if dim == 1:
        low, length = span(model, tag)
        own = low + length * own
    move = np.reshape(model.getValue(dim, tag, own), (-1, 3)) - entity["start"]
    return (move, np.reshape(model.getNormal(tag, own), (-1, 3)) + 0 * move) if dim == 2 else move


def work(gmsh: Any, task: dict[str, Any]) -> None:
    """Write the target. For a variant that fails, that holds the cause."""
    target = Path(task["target"])
    if target.suffix == ".msh":
        mesh(gmsh, task)
        known = topology(gmsh.model), entities(gmsh.model)
        target.with_name(ENTITIES).write_bytes(pickle.dumps(known))
        return
    (bounds, wanted), variants = pickle.loads(target.with_name(VARIANTS).read_bytes())
    found: list[Any] = []
    for parameters in variants:
        try:
            draw(gmsh, task["source"], parameters)
            is_alike = topology(gmsh.model) == bounds
            found.append([moves(gmsh.model, entity) for entity in wanted] if is_alike else "")
        except Exception as error:
            found.append(f"Gmsh cannot draw it: {error}")
        gmsh.finalize()
    target.write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    sys.path[:] = json.loads(sys.argv[1])["path"]
    from hpcsolver.mesh.making.gmsh_process import draw, main, mesh

    main(work)
