"""An Oldroyd-B flow on OpenCMP's mesh of a cylinder in a duct.

    [mpiexec -n 2] python benchmarks/accuracy/public_duct.py FOLDER

FOLDER holds opencmp_cylinder_3d.msh; public_meshes.py says where to get it. No solution is
published for this flow, so the checks are that it converges and that mass and momentum balance.
"""

import argparse
import sys
from pathlib import Path

import hpcsolver
from hpcsolver.job.reading import build_job
from hpcsolver.runtime.installation import start_mpi

AREA = 0.41**2


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path("output/benchmarks/public-duct"))
    options = parser.parse_args()
    mode = {"model": "oldroyd-b", "viscosity": 0.41, "relaxation_time": "0.05 * Wi"}
    push = "(p - T_zz) * n_z - T_xz * n_x - T_yz * n_y"
    job = {
        "parameters": {"Wi": 0.2},  # with the mean velocity and the cylinder's radius
        "mesh": {"file": str(options.folder.resolve() / "opencmp_cylinder_3d.msh")},
        "fluid": {"density": 0, "solvent_viscosity": 0.59, "mode": [mode]},
        "boundary": {
            "inlet": {"type": "inflow", "mean_velocity": 1},
            "outlet": {"type": "outflow"},
            "wall": {"type": "wall"},
            "cyl": {"type": "wall"},
        },
        "monitor": {
            "drag": {"type": "force", "boundary": "cyl", "component": "z"},
            "held": {"type": "force", "boundary": ["cyl", "wall"], "component": "z"},
            "pushed": {"type": "integral", "boundary": ["inlet", "outlet"], "expression": push},
            "flow": {"type": "integral", "boundary": "outlet", "expression": "u_z"},
        },
    }
    result = hpcsolver.run(build_job(job), options.output, overwrite=True)
    found = {name: column[-1] for name, column in result.monitors.items()}
    mass, momentum = found["flow"] / AREA - 1, -found["held"] / found["pushed"] - 1
    if start_mpi().rank == 0:
        print(f"{result.status}, {result.summary['unknowns']} unknowns, drag {found['drag']:.4f}")
        print(f"outflow against inflow: {mass:+.1e}, expected within 1e-6")
        print(f"force on the walls against that on the ends: {momentum:+.2%}, expected within 1%")
    return int(result.status != "converged" or abs(mass) > 1e-6 or abs(momentum) > 0.01)


if __name__ == "__main__":
    sys.exit(main())
