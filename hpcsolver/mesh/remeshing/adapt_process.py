"""The program that has Gmsh sample a script's curves, or fill polygons with cells by BAMG.

`remesh.py` starts it with the name of a file of arrays, which it replaces by its answer. It imports
nothing from the package, so that it starts quickly.
"""

import json
import re
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

SAMPLES = 4097  # of each curve
STACK = 2**26  # bytes. Under `ulimit -s unlimited`, as on most clusters, a thread gets only 2 MiB


def curves(gmsh: Any, np: Any, given: Any) -> dict[str, Any]:
    """Return points at even steps of the parameter of each curve that is not straight."""
    gmsh.open(str(given["script"]))
    model, found = gmsh.model, []
    for _, tag in model.getEntities(1):
        if model.getType(1, tag) != "Line":
            (low,), (high,) = model.getParametrizationBounds(1, tag)
            found.append(model.getValue(1, tag, np.linspace(low, high, SAMPLES)))
    scale = gmsh.option.getNumber("Mesh.ScalingFactor")  # which Gmsh applies as it saves a mesh
    return {"curves": scale * np.reshape(found, (-1, SAMPLES, 3))}


def cells(gmsh: Any, np: Any, given: Any) -> dict[str, Any]:
    """Return points and triangles. The polygons' points come first, and their edges stay whole."""
    if tuple(int(part) for part in re.findall(r"\d+", gmsh.__version__)) < (4, 9, 5):
        sys.exit(f"Gmsh {gmsh.__version__} gets slanted cells wrong. Install 4.9.5 or later.")
    geo, mesh, outline = gmsh.model.geo, gmsh.model.mesh, given["points"]
    for tag, (x, y) in enumerate(outline, start=1):
        geo.addPoint(x, y, 0, 0, tag)
    loops: dict[int, list[int]] = {}
    for start, stop, region in given["loops"].tolist():
        tags = list(range(start + 1, stop + 1))
        for tag, following in zip(tags, [*tags[1:], tags[0]], strict=True):
            geo.mesh.setTransfiniteCurve(geo.addLine(tag, following, tag), 2)
        loops.setdefault(region, []).append(geo.addCurveLoop(tags))
    for outer_and_holes in loops.values():
        geo.addPlaneSurface(outer_and_holes)
    geo.synchronize()

    view, field, metric = gmsh.view.add("metric"), mesh.field.add("PostView"), given["metric"]
    gmsh.view.addListData(view, "TT", len(metric), metric.ravel())
    mesh.field.setNumber(field, "ViewIndex", gmsh.view.getIndex(view))
    mesh.field.setAsBackgroundMesh(field)
    settings = {
        "Algorithm": 7, "MeshSizeFromPoints": 0, "MeshSizeExtendFromBoundary": 0, "Smoothing": 0,
        "AnisoMax": 1e5, "SmoothRatio": 10, "LcIntegrationPrecision": 1, "RandomFactor": 1e-12,
    }  # fmt: skip
    for name, value in settings.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    # Gmsh hands BAMG the outline's vertices in the order of their addresses, and the cells depend
    # on that order. glibc gives a new thread a new heap, in which the order is always the same.
    threading.stack_size(STACK)
    with ThreadPoolExecutor(1) as thread:
        thread.submit(mesh.generate, 2).result()
    kept, places = zip(*(mesh.getNodes(dim, -1)[:2] for dim in (0, 2)), strict=True)
    numbers = np.full(int(mesh.getNodes()[0].max()) + 1, -1)
    numbers[np.concatenate(kept)] = np.arange(sum(map(len, kept)))
    triangles = numbers[mesh.getElementsByType(2)[1]].reshape(-1, 3)
    return {"points": np.concatenate(places).reshape(-1, 3)[:, :2], "triangles": triangles}


def main() -> None:
    """Do the task. Any failure ends it with another status than 0."""
    file, path, flags = json.loads(sys.argv[1])
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # Slurm's warning is for the solver
    sys.path[:] = path
    import gmsh
    import numpy as np

    gmsh.initialize(["gmsh", *flags], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    given = dict(np.load(file))
    np.savez(file, **(curves if "script" in given else cells)(gmsh, np, given))


if __name__ == "__main__":
    main()
