"""The program in which Gmsh, Mmg or fTetWild works on a CAD file, its triangles or a mesh.

`meshers.py` starts it in a folder that holds `task.npz`. It leaves `answer.npz` there, or else
`failure.txt`. It imports nothing from the package but to seed fTetWild, so that it starts quickly.
"""

import ctypes
import json
import signal
import sys
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

DEFLECTION = 0.3  # radians, by which the triangles that stand for a curved face may turn
ROUND_A_CIRCLE = 8  # cells
# fTetWild shuffles with a seed from std::random_device. Loaded before it, this takes that one's
# place in this process, so that a file gives the same mesh each time.
SEED = """unsigned _ZNSt13random_device9_M_getvalEv(void *device) {
    static unsigned long long state;
    return (state = state * 6364136223846793005ULL + 1442695040888963407ULL) >> 32;
}"""


def _started() -> Any:
    import gmsh

    if not hasattr(gmsh.model.mesh, "importStl"):
        raise ImportError(f"Gmsh {gmsh.__version__} is too old for CAD files")
    gmsh.initialize(["gmsh"], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    return gmsh


def _opened(task: Any) -> Any:
    """Return Gmsh with the file read, and with the chosen solids alone if there is a choice."""
    gmsh = _started()
    occ = gmsh.model.occ
    occ.importShapes(str(task["path"]), False, str(task["format"]))
    occ.synchronize()
    if not occ.getEntities(3) and occ.getEntities(2) and task["sew"]:
        diagonal = np.linalg.norm(np.diff(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)).T))
        occ.healShapes([], 1e-5 * diagonal, False, False, False, True, True)
        occ.synchronize()
    if len(task["solids"]):
        chosen = [(3, int(number)) for number in task["solids"]]
        occ.remove([solid for solid in occ.getEntities(3) if solid not in chosen], True)
        pieces = occ.fragment(chosen, [])[1] if len(chosen) > 1 else [chosen]
        occ.synchronize()
        for (_, number), some in zip(chosen, pieces, strict=True):
            gmsh.model.addPhysicalGroup(3, [tag for _, tag in some], number)
        for dim in (2, 1, 0):  # sketches and the like, which bound no solid
            loose = [e for e in occ.getEntities(dim) if not len(gmsh.model.getAdjacencies(*e)[0])]
            bounding = gmsh.model.getBoundary(occ.getEntities(dim + 1), False, False)
            gmsh.model.removeEntities([entity for entity in loose if entity not in bounding])
    return gmsh


def _name(model: Any, dim: int, tag: int) -> str:
    name = str(model.getEntityName(dim, tag)).rpartition("/")[2].strip()
    return "" if name.startswith("Open CASCADE") or name.upper() == "NONE" else name


def triangles(task: Any) -> dict[str, Any]:
    """Return a CAD file's solids, and triangles that stand for the faces round them."""
    gmsh = _opened(task)
    model, solids = gmsh.model, [tag for _, tag in gmsh.model.getEntities(3)]
    found: dict[str, Any] = {
        "solids": solids,
        "solid_names": [_name(model, 3, tag) for tag in solids],
        "boxes": [np.reshape(model.getBoundingBox(3, tag), (2, 3)) for tag in solids],
    }
    gmsh.option.setNumber("Mesh.StlAngularDeflection", DEFLECTION / (2.5 if task["curved"] else 1))
    gmsh.option.setNumber("Mesh.StlLinearDeflection", 0.01)
    if len(solids) > 1 and not len(task["solids"]):
        return found
    model.mesh.importStl()
    points = _points(model)
    faces = [t for _, t in model.getEntities(2) if len(model.getAdjacencies(2, t)[0]) < 2]
    if len(solids) == 1:
        faces = [abs(tag) for _, tag in model.getBoundary([(3, solids[0])])]
    corners = [points[model.mesh.getElementsByType(2, tag)[1].reshape(-1, 3)] for tag in faces]
    bulges = [np.zeros(some.shape) for some in corners]
    for tag, some, bulge in zip(faces, corners, bulges, strict=True):
        if task["curved"] and len(some) and model.getType(2, tag) != "Plane":
            middles = (some + some[:, [1, 2, 0]]).reshape(-1, 3) / 2
            middles, alike = np.unique(middles, axis=0, return_inverse=True)
            moves = model.getClosestPoint(2, tag, middles.ravel())[0].reshape(-1, 3) - middles
            if len(moves) == len(middles):
                bulge[:] = moves[alike].reshape(some.shape)
            lengths = np.linalg.norm(some - some[:, [1, 2, 0]], axis=2)
            bulge[np.linalg.norm(bulge, axis=2) > DEFLECTION * lengths / 2] = 0  # a failed search
    return found | {
        "corners": np.concatenate([np.zeros((0, 3, 3)), *corners]),
        "bulges": np.concatenate([np.zeros((0, 3, 3)), *bulges]),
        "faces": np.repeat(faces, [len(some) for some in corners]),
        "numbers": faces,
        "names": [_name(model, 2, tag) for tag in faces],
    }


def with_gmsh(task: Any) -> dict[str, Any]:
    """Write `mesh.msh`, with a physical group for each face and each solid."""
    gmsh = _opened(task)
    for name, value in (("Algorithm", task["algorithm"]), ("MshFileVersion", 4.1), ("Binary", 1)):
        gmsh.option.setNumber(f"Mesh.{name}", float(value))
    _generate(gmsh, task, task["least"])
    gmsh.model.mesh.setOrder(2)
    for _, tag in gmsh.model.getEntities(2):
        gmsh.model.addPhysicalGroup(2, [tag], tag)
    gmsh.write("mesh.msh")
    return {}


def _generate(gmsh: Any, task: Any, least: float) -> None:
    """Mesh with the task's sizes. On a tight curve, cells may be `least` times as large."""
    from scipy.spatial import KDTree

    tree, lengths = KDTree(task["at"]), task["lengths"]

    def size(dim: int, tag: int, x: float, y: float, z: float, by_curvature: float) -> float:
        wanted = lengths[tree.query((x, y, z))[1]]
        return float(min(wanted, max(by_curvature, least * wanted)))

    settings = {
        "MeshSizeFromPoints": 0, "MeshSizeExtendFromBoundary": 0, "LcIntegrationPrecision": 1e-3,
        "MeshSizeFromCurvature": ROUND_A_CIRCLE * (least < 1), "OptimizeThreshold": 0.4,
    }  # fmt: skip
    for name, value in settings.items():
        gmsh.option.setNumber(f"Mesh.{name}", float(value))
    gmsh.model.mesh.setSizeCallback(size)
    gmsh.model.mesh.generate(3)


def _points(model: Any) -> Any:
    """Return the nodes' places, each in the row of its number."""
    tags, places, _ = model.mesh.getNodes()
    points = np.zeros((int(tags.max(initial=0)) + 1, 3))
    points[tags] = places.reshape(-1, 3)
    return points


def with_mmgs(task: Any) -> dict[str, Any]:
    """Return well-shaped triangles for some others. They keep the edges between the faces."""
    from mmgpy import MmgMeshS

    mesh, ridges = MmgMeshS(), task["ridges"].astype("i4", "C")
    mesh.set_mesh_size(len(task["points"]), len(task["triangles"]), len(ridges))
    mesh.set_vertices(np.ascontiguousarray(task["points"]))
    mesh.set_triangles(task["triangles"].astype("i4", "C"), task["faces"].astype(np.int64))
    if len(ridges):
        mesh.set_edges(ridges)
        mesh.set_ridge_edges(np.arange(len(ridges), dtype=np.int32))
    mesh.set_field("metric", task["wanted"].reshape(-1, 1))
    mesh.remesh(
        hausd=float(task["stray"]), hmin=float(task["least"]), hgrad=1.8, ar=60.0, verbose=-1
    )
    triangles, faces = mesh.get_triangles_with_refs()
    return {"points": mesh.get_vertices(), "triangles": triangles, "faces": faces}


def inside(task: Any) -> dict[str, Any]:
    """Return Gmsh's tetrahedra on some triangles."""
    gmsh, points = _started(), task["points"]
    model = gmsh.model
    face = model.addDiscreteEntity(2)
    model.mesh.addNodes(2, face, 1 + np.arange(len(points)), points.ravel())
    model.mesh.addElementsByType(face, 2, [], 1 + task["triangles"].ravel())
    model.geo.addVolume([model.geo.addSurfaceLoop([face])])
    model.geo.synchronize()
    _generate(gmsh, task, 1)
    return {"points": _points(model), "cells": model.mesh.getElementsByType(4)[1].reshape(-1, 4)}


def with_ftetwild(task: Any) -> dict[str, Any]:
    """Return tetrahedra inside any triangles, whose boundary is within an envelope of those."""
    from hpcsolver.runtime.library import Source, load

    (seed,) = load([Source("seed", SEED, lambda: SEED, "")], None)
    ctypes.CDLL(seed._name, ctypes.RTLD_GLOBAL)
    sys.modules["pytetwild._accessor"] = ModuleType("")  # which would need PyVista
    import pytetwild

    points, cells = pytetwild.tetrahedralize(
        task["points"], task["triangles"].astype(np.int32), edge_length_fac=0.1,
        epsilon=float(task["envelope"]), stop_energy=12, num_opt_iter=8, num_threads=1,
        disable_filtering=True, simplify=bool(task['simplify']),
    )  # fmt: skip
    return {"points": points, "cells": cells}


def with_mmg(task: Any) -> dict[str, Any]:
    """Return tetrahedra that follow a metric, and their labelled boundary, given older ones."""
    from mmgpy import MmgMesh3D

    mesh = MmgMesh3D()
    cells, triangles, ridges = (task[n].astype("i4", "C") for n in ("cells", "triangles", "ridges"))
    mesh.set_mesh_size(len(task["points"]), len(cells), 0, len(triangles), 0, len(ridges))
    mesh.set_vertices(np.ascontiguousarray(task["points"]))
    mesh.set_tetrahedra(cells)
    mesh.set_triangles(triangles, task["labels"].astype(np.int64))
    if len(ridges):
        mesh.set_edges(ridges)
        mesh.set_ridge_edges(np.arange(len(ridges), dtype=np.int32))
    mesh.set_field("tensor", np.ascontiguousarray(task["metric"]))
    # Its own grading would make thin cells round again, and it sees ridges between flat facets.
    mesh.remesh(hausd=float(task["stray"]), hgrad=-1, angle=0, verbose=-1)
    triangles, labels = mesh.get_triangles_with_refs()
    points, cells = mesh.get_vertices(), mesh.get_elements()
    return {"points": points, "cells": cells, "triangles": triangles, "labels": labels}


def main() -> None:
    """Do the task."""
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # Slurm's warning is for the solver
    with suppress(AttributeError):  # on Linux, PR_SET_PDEATHSIG ends it with a run that is killed
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)
    work, sys.path[:] = json.loads(sys.argv[1])
    try:
        np.savez("answer.npz", **globals()[work](dict(np.load("task.npz"))))
    except Exception as error:
        kind = "library" if isinstance(error, ImportError | OSError) else "shape"
        Path("failure.txt").write_text(json.dumps([kind, str(error) or type(error).__name__]))


if __name__ == "__main__":
    main()
