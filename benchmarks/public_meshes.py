"""Read twelve meshes that other projects published, and compare their sizes and groups.

    python benchmarks/public_meshes.py FOLDER

docs/meshes.md says where each file comes from. The expected figures were measured with Gmsh's own
API, but for the groups of fluidity_cavity.msh, which are counted in the file.
"""

import argparse
import sys
from pathlib import Path

from hpcsolver.mesh.convert import convert
from hpcsolver.mesh.measure import volume
from hpcsolver.mesh.msh import read_msh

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
    print(f"MISSED: {', '.join(missed)}" if missed else "All as expected.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
