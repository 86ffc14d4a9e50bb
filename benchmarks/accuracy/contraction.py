"""The 4:1 contraction's corner vortex and peak velocity, against Alves, Oliveira and Pinho (2003).

    [mpiexec -n 2] python benchmarks/accuracy/contraction.py [--set KEY=VALUE]...

The vortex length is found twice: by the job's monitor, from the stress on the wall, and from where
the velocity beside the wall changes sign.
"""

import argparse
import sys
import tempfile

import numpy as np

import hpcsolver
from hpcsolver.runtime.installation import shipped, start_mpi
from hpcsolver.runtime.parallel import on_root

# De: vortex length and largest centre-line velocity, as quoted in later work.
PUBLISHED = {
    0.0: (1.500, 1.501),
    0.5: (1.452, 1.511),
    1.0: (1.373, 1.525),
    1.5: (1.279, 1.537),
    2.0: (1.181, 1.546),
    2.5: (1.077, 1.554),
    3.0: (0.973, 1.562),
}
TOLERANCE = 0.02


def separation(result, deborah: float) -> float:
    line = result.sample_line((-3, 4 - 1e-5), (-0.5, 4 - 1e-5), 2501, "u_x", deborah)
    return float(-line["x"][np.argmax(line["u_x"] < 0)])


def compare(result) -> bool:
    print(" De   length: monitor  velocity  published    peak: measured  published")
    worst = 0.0
    for deborah, monitor, peak in zip(
        *(result.monitors[name] for name in ("De", "vortex_length", "peak_velocity")), strict=True
    ):
        lengths, (length, top) = (monitor, separation(result, deborah)), PUBLISHED[deborah]
        print(
            f"{deborah:3g} {lengths[0]:17.3f} {lengths[1]:9.3f} {length:10.3f} "
            f"{peak:17.4f} {top:10.3f}"
        )
        worst = max(worst, *(abs(found / length - 1) for found in lengths))
    print(f"largest difference in length {worst:.2%}, expected at most {TOLERANCE:.0%}")
    return bool(worst > TOLERANCE)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    overrides, comm = parser.parse_args().set, start_mpi()
    with tempfile.TemporaryDirectory() as folder:
        job = shipped("jobs") / "contraction" / "job.toml"
        result = hpcsolver.run(job, comm.bcast(folder), overrides=overrides)
        return on_root(comm, lambda: compare(result))


if __name__ == "__main__":
    sys.exit(main())
