"""The exit of a sheet die whose gap is a hundredth of its width: STEP against swept meshes.

    python -m benchmarks.cad.sheet

Half of a die 100 mm wide is fed through 10 mm in the middle of its back. A manifold 4 mm deep
tapers to a land 1 mm deep. The swept meshes have layers across the gap, on half of it.
"""

import tempfile
from itertools import pairwise
from pathlib import Path

import gmsh
import numpy as np

import hpcsolver

STATIONS = [(0, 2), (8, 2), (12, 0.5), (24, 0.5)]  # x, and half the depth there
FEED, HALF_WIDTH, STRIPS = 5, 50, 5
MELT = {"model": "carreau-yasuda", "viscosity": 4000, "time_constant": 0.5, "index": 0.5}


def write_step(path: Path) -> None:
    occ = gmsh.model.occ
    outline = [(x, 0, z) for x, z in STATIONS] + [(x, 0, -z) for x, z in STATIONS[::-1]]
    points = [occ.addPoint(*point) for point in outline]
    lines = [occ.addLine(a, b) for a, b in pairwise([*points, points[0]])]
    solid = occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))], 0, HALF_WIDTH, 0)[1]
    occ.fuse([solid], [(3, occ.addBox(-6, 0, -2, 6, FEED, 4))])
    occ.synchronize()
    gmsh.write(str(path))


def write_swept(path: Path, size: float, layers: int) -> None:
    """Sweep the plan through layers, and squeeze those to the depth."""
    occ = gmsh.model.occ
    plan = [occ.addRectangle(a, 0, 0, b - a, HALF_WIDTH) for (a, _), (b, _) in pairwise(STATIONS)]
    plan.append(occ.addRectangle(-6, 0, 0, 6, FEED))
    pieces = occ.fragment([(2, tag) for tag in plan], [])[0]
    occ.extrude(pieces, 0, 0, 1, [layers], recombine=True)
    occ.synchronize()
    gmsh.model.mesh.setSizeCallback(
        lambda dim, tag, x, y, z, _: size * min(1, 0.25 + 0.1 * np.hypot(x, y - FEED))
    )
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(3)
    tags, places, _ = gmsh.model.mesh.getNodes()
    for tag, (x, y, z) in zip(tags, places.reshape(-1, 3)):
        gmsh.model.mesh.setNode(tag, [x, y, z * np.interp(x, *np.transpose(STATIONS))], [])
    gmsh.write(str(path))


def exit_shares(path: Path, write, *sizes) -> np.ndarray:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    write(path, *sizes)
    gmsh.finalize()
    is_swept, edges = path.suffix == ".msh", np.linspace(0, HALF_WIDTH / 1000, STRIPS + 1)
    flow_rate = 5e-7 / (1 + is_swept)
    job = {
        "mesh": {"file": str(path)} | ({"scale": 0.001, "keep": True} if is_swept else {}),
        "fluid": {"density": 0, "solvent": MELT},
        "boundary": {
            "inlet": {"type": "inflow", "flow_rate": flow_rate, "where": "x < -0.00599"},
            "outlet": {"type": "outflow", "where": "x > 0.02399"},
            "middle": {"type": "symmetry", "where": "abs(y) < 1e-6"},
            "wall": {"type": "wall", "where": "rest"},
        }
        | ({"plane": {"type": "symmetry", "where": "z < 1e-7"}} if is_swept else {}),
        "monitor": {
            f"strip{k}": {
                "type": "integral",
                "boundary": "outlet",
                "expression": f"u_x * (y > {a}) * (y <= {b}) / {flow_rate}",
            }
            for k, (a, b) in enumerate(pairwise(edges))
        },
    }
    result = hpcsolver.run(job, path.with_suffix(""))
    shares = np.array([result.monitors[f"strip{k}"][-1] for k in range(STRIPS)])
    print(f"== {path.name}: {result.summary['unknowns']} unknowns, shares {shares.round(5)}")
    return shares


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        step = exit_shares(Path(folder, "sheet.step"), write_step)
        coarse = exit_shares(Path(folder, "coarse.msh"), write_swept, 2.0, 2)
        fine = exit_shares(Path(folder, "fine.msh"), write_swept, 1.3, 3)
    for name, shares in (("STEP", step), ("The coarser swept mesh", coarse)):
        print(f"== {name} is within {np.abs(shares / fine - 1).max():.2%} of the fine swept mesh.")
    assert np.abs(step / fine - 1).max() < 0.02


if __name__ == "__main__":
    main()
