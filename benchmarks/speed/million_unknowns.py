"""A viscoelastic flow with a million unknowns, against 30 minutes and 16 GiB.

    python benchmarks/speed/million_unknowns.py [--ranks N] [--fineness F] [--set KEY=VALUE]...

It is the duct-cylinder example from rest to Wi = 0.3, with F times the cells along each edge,
and then refined once.
The time is the whole command's, meshing included. The memory is the sum of the ranks' peaks.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import hpcsolver
from hpcsolver.runtime.installation import shipped
from hpcsolver.runtime.machine import mpiexec_environment

COUNTS = {"edges": 16, "across": 4, "layers": 4, "upstream": 4, "downstream": 6, "deep": 4}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--fineness", type=float, default=1.6)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--output", type=Path, default=Path("output/benchmarks/million"))
    options = parser.parse_args()

    changes = [
        f"mesh.parameters.{name}={round(options.fineness * n)}" for name, n in COUNTS.items()
    ]
    changes += [
        "mesh.refine=1",
        "sweep.Wi=[0.3]",
        'monitor.flow={type="integral", boundary="outlet", expression="u_x"}',
    ]
    command = ["mpiexec", "-n", str(options.ranks), sys.executable, "-m", "hpcsolver", "run"]
    command += [str(shipped("jobs") / "duct-cylinder/job.toml"), "-o", str(options.output)]
    command += [
        "--overwrite",
        *(word for change in changes + options.set for word in ("--set", change)),
    ]
    start = time.perf_counter()
    subprocess.run(command, check=True, env=mpiexec_environment(options.ranks))
    minutes = (time.perf_counter() - start) / 60

    result = hpcsolver.open_result(options.output)
    summary, unknowns = result.summary, result.summary["unknowns"]
    print("seconds:", ", ".join(f"{phase} {s:.1f}" for phase, s in summary["seconds"].items()))
    for kind in ("newton", "linear"):
        print(f"{kind} iterations:", [step[f"{kind}_iterations"] for step in summary["steps"]])
    gib, flow = sum(summary["peak_memory_mib"]) / 1024, result.monitors["flow"][-1]
    checks = {
        f"{unknowns:,} unknowns, expected at least 1,000,000": unknowns >= 1_000_000,
        f"{minutes:.1f} minutes on {options.ranks} ranks, expected at most 30": minutes <= 30,
        f"{gib:.2f} GiB, expected at most 16": gib <= 16,
        f"outflow {flow:.6f}, expected the inflow of 4": abs(flow / 4 - 1) < 1e-4,
    }
    for line, met in checks.items():
        print(f"{line}: {'ok' if met else 'MISSED'}")
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
