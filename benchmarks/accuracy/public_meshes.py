"""Read twelve meshes that other projects published, and solve an Oldroyd-B flow on the 2D ones.

    python benchmarks/accuracy/public_meshes.py FOLDER

The files keep their own licences, so they are not shipped. Copy them from GitHub to FOLDER:

    bcube-project/BcubeTutorials.jl at 55f54d3ceb
        bcube_cylinder            input/mesh/cylinder_navier_stokes_tri.msh
        bcube_aerofoil_order2     input/mesh/naca0012_o2.msh
    firedrakeproject/firedrake at 9fc3266cd0
        firedrake_stokes_channel  docs/notebooks/stokes-control.msh
    FluidityProject/fluidity at 50cc3882a1
        fluidity_cavity           tests/data/square-cavity-2d.msh
        fluidity_channel_binary   tests/channel-flow-dg/src/chan8.msh
    gridap/Tutorials at 3a0c13b3ff
        gridap_cylinder_flag      models/elasticFlag.msh
    thetisproject/thetis at 91d5f9d774
        thetis_meander            examples/sediment_meander_2d/meander.msh
    kinnala/scikit-fem at 365167e295
        skfem_sphere_binary       docs/examples/meshes/cylinder_stokes.msh
        skfem_partly_tagged       docs/examples/meshes/tagged_gmsh4.msh
    PyFR/PyFR-Test-Cases at 10e4288008
        pyfr_cylinder_mixed       2d-inc-cylinder/inc-cylinder.msh
    uw-comphys/opencmp at 1412327a4e
        opencmp_cylinder_3d       examples/tutorial_10/flow_past_cyl_3d.msh
        opencmp_disc_unused_node  examples/tutorial_9/dim_dir/bc_dir/led_bottom.msh

The expected figures were measured with Gmsh's own API, but for the groups of fluidity_cavity,
which are counted in the file.
"""

import argparse
import contextlib
import io
import sys
import tempfile
from pathlib import Path

import hpcsolver
from hpcsolver.errors import InputError, SolverError
from hpcsolver.job.reading import build_job
from hpcsolver.mesh.measure import volume
from hpcsolver.mesh.reading.convert import convert
from hpcsolver.mesh.reading.msh import read_msh

# For each file: area or volume, simplices, and the facets of each group by its number.
EXPECTED = {
    "bcube_cylinder": (0.894288, 1309, {6: 49, 7: 9, 8: 49, 9: 9, 10: 19}),
    "bcube_aerofoil_order2": (49.7581, 3411, {2: 109, 3: 50}),
    "firedrake_stokes_channel": (280.866, 746, {1: 10, 2: 10, 3: 30, 4: 16, 5: 30}),
    "fluidity_cavity": (1.0, 3702, {2: 39, 3: 39, 4: 39, 5: 39}),
    "fluidity_channel_binary": (1.0, 140, {1: 8, 2: 8, 3: 14}),
    "gridap_cylinder_flag": (1.01727, 2231, {3: 19, 4: 9, 5: 118, 6: 2, 7: 19, 8: 40}),
    "thetis_meander": (35.5664, 4354, {1: 8, 2: 8, 3: 712}),
    "skfem_sphere_binary": (48.4505, 293, {}),
    "pyfr_cylinder_mixed": (687.215, 3231 + 2 * 196, {1: 28, 2: 52, 3: 19}),
    "opencmp_cylinder_3d": (0.417160, 5489, {30: 42, 31: 4, 32: 1536, 33: 296}),
    "opencmp_disc_unused_node": (17.1960, 64, {}),
    "skfem_partly_tagged": (0.55, 80, {6: 8, 7: 8}),
}

WALL, OUT = {"type": "wall"}, {"type": "outflow"}
DEVELOPED, UNIFORM = {"type": "inflow", "mean_velocity": 1}, {"type": "inflow", "velocity": [1, 0]}
LID = {"type": "wall", "velocity": ["16 * x^2 * (1 - x)^2", 0]}
# For each file with tagged boundaries: a relaxation time, and the conditions.
FLOWS = {
    "bcube_cylinder": (
        0.01,
        {"left": DEVELOPED, "right": OUT, "top": WALL, "bottom": WALL, "cylinder": WALL},
    ),
    "bcube_aerofoil_order2": (0.01, {"naca": WALL, "farfield": UNIFORM}),
    "firedrake_stokes_channel": (0.3, {"1": DEVELOPED, "2": OUT, "3": WALL, "4": WALL, "5": WALL}),
    "fluidity_cavity": (0.1, {"2": LID, "3": WALL, "4": WALL, "5": WALL}),
    "fluidity_channel_binary": (0.1, {"1": DEVELOPED, "2": OUT, "3": WALL}),
    "gridap_cylinder_flag": (
        0.01,
        {"inlet": DEVELOPED, "outlet": OUT, "noslip": WALL, "cylinder": WALL, "interface": WALL},
    ),
    "thetis_meander": (0.1, {"1": DEVELOPED, "2": OUT, "3": WALL}),
    "pyfr_cylinder_mixed": (0.2, {"inlet": UNIFORM, "outlet": OUT, "wall": WALL}),
}
UNTAGGED = ("skfem_sphere_binary", "opencmp_disc_unused_node", "skfem_partly_tagged")


def solve(path: Path, relaxation_time: float, boundary: dict) -> dict:
    mode = {"model": "oldroyd-b", "viscosity": 0.5, "relaxation_time": relaxation_time}
    flux = {"type": "integral", "boundary": list(boundary)}
    job = {
        "mesh": {"file": str(path), "region": ["fluid"] if "flag" in path.name else []},
        "fluid": {"density": 0, "solvent_viscosity": 0.5, "mode": [mode]},
        "boundary": boundary,
        "monitor": {
            "net": flux | {"expression": "u_x * n_x + u_y * n_y"},
            "gross": flux | {"expression": "sqrt(u_x^2 + u_y^2)"},
        },
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        result = hpcsolver.run(build_job(job), folder)
        steps = sum(step["newton_iterations"] for step in result.summary["steps"])
        return {
            "steps": steps,
            "leak": abs(result.monitors["net"][0] / result.monitors["gross"][0]),
        }


def serves_as_expected(path: Path) -> bool:
    try:
        found = solve(path, *FLOWS.get(path.stem, (0.1, {"6": WALL})))
    except SolverError as error:
        print(f"{path.stem}\n  {error}")
        return (
            path.stem in UNTAGGED
            and isinstance(error, InputError)
            and "Physical Curve" in str(error)
        )
    print(
        f"{path.stem}: {found['steps']} Newton steps; "
        f"net outflow {found['leak']:.0e}, expected below 1e-6"
    )
    return path.stem in FLOWS and found["leak"] < 1e-6


def reads_as_listed(path: Path) -> bool:
    mesh = convert(read_msh(path))
    size = float(f"{volume(mesh.points, mesh.cells):.6g}")
    found = (size, len(mesh.cells), {number: len(rows) for number, rows in mesh.groups.items()})
    print(f"{path.stem}\n  measured {found}\n  expected {EXPECTED[path.stem]}")
    return found == EXPECTED[path.stem]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    missed = [name for name in EXPECTED if not reads_as_listed(folder / f"{name}.msh")]
    missed += [
        name for name in (*FLOWS, *UNTAGGED) if not serves_as_expected(folder / f"{name}.msh")
    ]
    print(f"MISSED: {', '.join(missed)}" if missed else "All as expected.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
