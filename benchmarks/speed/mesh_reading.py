"""Time the reading and checking of a large mesh, and of one with a tenth of its cells.

    python benchmarks/speed/mesh_reading.py [--cells 1000000] [--shuffle]

The files are the slowest kind: text, with six-node triangles. --shuffle also puts their nodes and
cells in random order, which defeats the processor's cache.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hpcsolver.elements.simplex import EDGES
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import build_job
from hpcsolver.mesh.export import write_msh
from hpcsolver.mesh.making.groups import conditioned_facets
from hpcsolver.mesh.making.load import load
from hpcsolver.mesh.mesh import connect

SECONDS_A_MILLION, GROWTH = 30, 12


def write_square(path: Path, cells: int, shuffle: bool) -> None:
    side = round((cells / 2) ** 0.5) + 1
    arrange = np.random.default_rng(0).permutation if shuffle else np.asarray
    grid = arrange(np.arange(side**2)).reshape(side, side)
    points = np.empty((side**2, 2))
    points[grid] = np.stack(np.indices(grid.shape), axis=-1) / (side - 1)
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    triangles = arrange(np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3))
    rims = (grid[0], grid[-1], grid[:, 0], grid[:, -1])
    wall = np.vstack([np.column_stack([rim[:-1], rim[1:]]) for rim in rims])
    midpoints = points[triangles[:, EDGES[2]]].mean(axis=2)
    write_msh(connect(points, triangles, midpoints, {1: wall}, {1: "wall"}), path)


def seconds_to_read(path: Path) -> float:
    fluid = {"density": 0, "solvent_viscosity": 1}
    job = build_job(
        {"mesh": {"file": str(path)}, "fluid": fluid, "boundary": {"wall": {"type": "wall"}}}
    )
    start = time.perf_counter()
    conditioned_facets(mesh_request(job), load(mesh_request(job)))
    return time.perf_counter() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=1_000_000)
    parser.add_argument("--shuffle", action="store_true")
    options = parser.parse_args()
    cells, seconds = options.cells, []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "square.msh")
        for count in (cells // 10, cells):
            write_square(path, count, options.shuffle)
            seconds.append(float(np.median([seconds_to_read(path) for _ in range(3)])))
            print(f"{count:>9} cells, {path.stat().st_size / 1e6:.0f} MB: {seconds[-1]:.2f} s")
    allowed, growth = SECONDS_A_MILLION * cells / 1e6, seconds[1] / seconds[0]
    print(f"time   {seconds[1]:.1f} s, expected at most {allowed:g} s")
    print(f"growth {growth:.1f} for ten times the cells, expected at most {GROWTH}")
    return seconds[1] > allowed or growth > GROWTH


if __name__ == "__main__":
    sys.exit(main())
