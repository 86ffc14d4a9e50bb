"""The time and size of the report of a run on the cylinder mesh M3.

python benchmarks/speed/report.py [DIR]   DIR is an existing result; without it, M3 is solved first
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

JOB = Path(__file__).parents[2] / "jobs" / "cylinder" / "m3.toml"
PROGRAM = [sys.executable, "-m", "hpcsolver"]
MOST_SECONDS, MOST_MEGABYTES = 30, 10


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        result, page = (sys.argv[1:] or [scratch])[0], Path(scratch) / "report.html"
        if result == scratch:
            settings = ["--set", "solver.preset=auto", "--set", "sweep.Wi=[0.1, 0.2]"]
            subprocess.run([*PROGRAM, "run", JOB, "--output", result, *settings], check=True)
        started = time.perf_counter()
        subprocess.run([*PROGRAM, "report", result, "--output", page], check=True)
        seconds, megabytes = time.perf_counter() - started, page.stat().st_size / 1e6
    print(
        f"{seconds:.1f} s (at most {MOST_SECONDS}), {megabytes:.1f} MB (at most {MOST_MEGABYTES})"
    )
    sys.exit(0 if seconds <= MOST_SECONDS and megabytes <= MOST_MEGABYTES else 1)


if __name__ == "__main__":
    main()
