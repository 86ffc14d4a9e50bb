"""Two ranks against one on the cylinder, and against two copies that exchange nothing.

The copies show all that the machine can give, since its cores share the way to the memory.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import hpcsolver
from hpcsolver.cluster.scaling import collect
from hpcsolver.runtime.installation import shipped

TIMES_AS_FAST = 1.8
SHARE_OF_THE_COPIES = 0.95  # which is enough as well
PROGRAM = [sys.executable, "-m", "hpcsolver"]


def seconds_of_two_copies(arguments, output):
    folders = [output.with_name(f"{output.name}-copy-{k}") for k in (1, 2)]
    commands = ([*PROGRAM, "run", *arguments, "--output", folder] for folder in folders)
    copies = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for command in commands]
    if max(abs(copy.wait()) for copy in copies):
        sys.exit("A copy failed.")
    phases = [hpcsolver.open_result(folder).summary["seconds"] for folder in folders]
    return max(seconds["total"] - seconds["compile"] for seconds in phases)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--output", type=Path, default=Path("output/two-ranks"))
    options = parser.parse_args()
    arguments = [shipped("jobs") / f"cylinder/m{options.level}.toml", "--overwrite"]
    arguments += [word for change in ("solver={}", *options.set) for word in ("--set", change)]
    study = ["scale", "run", *arguments, "--ranks", "1,2", "--output", options.output]
    subprocess.run([*PROGRAM, *study], check=True)

    one, two = collect(options.output).rows
    if two["oversubscribed"]:
        sys.exit("This needs two cores.")
    ceiling = 2 * one["seconds"] / seconds_of_two_copies(arguments, options.output)
    least = min(TIMES_AS_FAST, SHARE_OF_THE_COPIES * ceiling)
    print(f"Two copies do {ceiling:.2f} times the work of one")
    print(f"Two ranks are {two['speed_up']:.2f} times as fast (at least {least:.2f})")
    return two["speed_up"] >= least


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
