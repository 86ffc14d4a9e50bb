"""The program that has Gmsh mesh a .geo file. `geo.py` starts it, with its task as JSON.

It imports nothing from the package, so that it starts quickly.
"""

import json
import math
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

MENDABLE = 0.002  # of the tetrahedra: to straighten more would narrow the passages
ROUND_A_CIRCLE = 10  # cells, where the script's own are too long to be bent to a wall


def draw(gmsh: Any, source: str, parameters: dict[str, float]) -> None:
    """Start Gmsh, and run a script."""
    settings = [word for name, x in parameters.items() for word in ("-setnumber", name, repr(x))]
    gmsh.initialize(["gmsh", *settings], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)  # more would number the nodes differently
    gmsh.open(source)


def mesh(gmsh: Any, task: dict[str, Any]) -> None:
    """Write the second-order mesh, or raise an error whose text is for the user."""
    draw(gmsh, task["source"], task["parameters"])
    option, model = gmsh.option, gmsh.model
    for name, value in task["parameters"].items():
        if not hasattr(gmsh, "parser") and name in task["assigned"]:
            raise ValueError(
                f"the script assigns to {name}, and Gmsh {gmsh.__version__} cannot tell whether "
                f"that overwrites mesh.parameters.{name}. Set it there only by "
                f"DefineConstant[ {name} = ... ], or install Gmsh 4.9.5 or later"
            )
        if hasattr(gmsh, "parser") and list(gmsh.parser.getNumber(name)) != [value]:
            raise ValueError(
                f"the script overwrites mesh.parameters.{name}. "
                f"Declare it there as DefineConstant[ {name} = ... ] instead"
            )

    dim = model.getDimension()
    if dim < 2:
        raise ValueError("the script draws no surface. Add a Plane Surface inside its curves")
    is_unmeshed = len(model.mesh.getElementTypes(dim)) == 0  # the script may have meshed itself
    if is_unmeshed and cells_in_bounding_box(gmsh, dim) > 100 * task["most_cells"][dim - 2]:
        raise OverflowError(dim)
    make_cells(gmsh, task, dim)
    if is_unmeshed and tangled(model) > MENDABLE:
        model.mesh.clear()
        asked = option.getNumber("Mesh.MeshSizeFromCurvature")
        option.setNumber("Mesh.MeshSizeFromCurvature", max(ROUND_A_CIRCLE, 1.5 * asked))
        make_cells(gmsh, task, dim)

    option.setNumber("Mesh.SaveAll", 0 if model.getPhysicalGroups(dim) else 1)
    for name, value in (("MshFileVersion", 4.1), ("Binary", 1), ("SaveParametric", 0)):
        option.setNumber(f"Mesh.{name}", value)
    gmsh.write(task["target"])


def make_cells(gmsh: Any, task: dict[str, Any], dim: int) -> None:
    """Mesh what is not meshed yet, refine it, and bend its cells to the drawing."""
    option, model = gmsh.option, gmsh.model
    if len(model.mesh.getElementTypes(dim)) == 0:
        option.setNumber("Mesh.ElementOrder", 1)
        model.mesh.generate(dim)
    if task["refine"]:
        kinds = ("Triangles", "Quadrangles", "Tetrahedra", "Hexahedra", "Prisms", "Pyramids")
        cells = sum(option.getNumber(f"Mesh.Nb{kind}") for kind in kinds)
        if cells * 2 ** (dim * min(task["refine"], 32)) > task["most_cells"][dim - 2]:
            raise OverflowError(dim)
    for _ in range(task["refine"]):
        model.mesh.refine()
    model.mesh.setOrder(2)
    if option.getNumber("Mesh.HighOrderOptimize"):
        model.mesh.optimize("HighOrder")


def cells_in_bounding_box(gmsh: Any, dim: int) -> float:
    """Estimate the cells from the largest size asked for, to catch a size in the wrong unit."""
    option, model = gmsh.option, gmsh.model
    size = option.getNumber("Mesh.MeshSizeMax")
    sizes = model.mesh.getSizes(model.getEntities(0)) if hasattr(model.mesh, "getSizes") else []
    if min(sizes, default=0) > 0 and option.getNumber("Mesh.MeshSizeFromPoints"):
        size = min(size, max(sizes))
    size = max(size, option.getNumber("Mesh.MeshSizeMin")) * option.getNumber("Mesh.MeshSizeFactor")
    box = model.getBoundingBox(-1, -1)
    return float(math.prod((box[3 + axis] - box[axis]) / size for axis in range(dim)))


def tangled(model: Any) -> float:
    """Return the share of the tetrahedra that bending the boundary has turned inside out."""
    if not hasattr(model.mesh, "getElementQualities"):  # like `parser`, not in Gmsh 4.8
        return 0
    if not len(tetrahedra := model.mesh.getElementsByType(11)[0]):
        return 0
    measures = (model.mesh.getElementQualities(tetrahedra, name) for name in ("minSJ", "volume"))
    return sum(least <= 0 for least in map(min, *measures)) / len(tetrahedra)


def main(work: Callable[[Any, dict[str, Any]], None]) -> None:
    """Do the task, and leave the kind and the text of any failure in its report file."""
    task = json.loads(sys.argv[1])
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # Slurm's warning is for the solver
    sys.path[:] = task["path"]
    failure = "library"
    try:
        import gmsh

        failure = "script"
        work(gmsh, task)
    except Exception as error:
        failure = "size" if isinstance(error, OverflowError) else failure
        Path(task["report"]).write_text(json.dumps([failure, str(error)]))


if __name__ == "__main__":
    sys.modules["numpy"] = None  # type: ignore[assignment]  # Gmsh starts faster without it
    main(mesh)
