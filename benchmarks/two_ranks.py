"""Two ranks against one on the cylinder: the whole run 1.6 times as fast."""

import argparse
import subprocess
import sys
from pathlib import Path

from hpcsolver.cluster.scaling import collect
from hpcsolver.runtime.installation import shipped

WHOLE_RUN = 1.6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--output", type=Path, default=Path("output/two-ranks"))
    options = parser.parse_args()
    job = shipped("jobs") / f"cylinder/m{options.level}.toml"
    command = [sys.executable, "-m", "hpcsolver", "scale", "run", job, "--ranks", "1,2"]
    command += ["--set", "solver={}", "--output", options.output, "--overwrite"]
    command += [word for change in options.set for word in ("--set", change)]
    subprocess.run(command, check=True)

    two = collect(options.output).rows[1]
    if two["oversubscribed"]:
        sys.exit("This needs two cores.")
    print(f"Whole run: {two['speed_up']:.2f} times as fast (at least {WHOLE_RUN})")
    return two["speed_up"] >= WHOLE_RUN


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
