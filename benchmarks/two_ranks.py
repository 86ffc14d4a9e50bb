"""Two ranks against one on the cylinder: assembly 1.8 times as fast, and the run 1.6 times."""

import argparse
import subprocess
import sys
from pathlib import Path

from hpcsolver.cluster.scaling import collect
from hpcsolver.installation import shipped

ASSEMBLY, WHOLE_RUN = 1.8, 1.6


def assembly_seconds(row):
    """Return the time of a Newton step's Jacobian and residuals."""
    return (row["seconds_jacobian"] + row["seconds_residual"]) / row["newton_iterations"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level", type=int, default=3)
    parser.add_argument("--output", type=Path, default=Path("output/two-ranks"))
    options = parser.parse_args()
    job = shipped("jobs") / f"cylinder/m{options.level}.toml"
    command = [sys.executable, "-m", "hpcsolver", "scale", "run", job, "--ranks", "1,2"]
    command += ["--set", "solver={}", "--output", options.output, "--overwrite"]
    subprocess.run(command, check=True)

    one, two = collect(options.output).rows
    if two["oversubscribed"]:
        sys.exit("This needs two cores.")
    assembly = assembly_seconds(one) / assembly_seconds(two)
    print(f"\nAssembly:  {assembly:.2f} times as fast (at least {ASSEMBLY})")
    print(f"Whole run: {two['speed_up']:.2f} times as fast (at least {WHOLE_RUN})")
    return assembly >= ASSEMBLY and two["speed_up"] >= WHOLE_RUN


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
