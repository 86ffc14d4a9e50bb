"""`make run`, once set up and compiled: at most 90 s, and 1 GiB a rank."""

import json
import subprocess
import sys
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
SECONDS, MEMORY_MIB = 90, 1024


def main():
    subprocess.run(["make", "setup"], cwd=CHECKOUT, check=True)
    compiling = [".venv/bin/hpcsolver", "run", "jobs/cylinder/m1.toml", "--output", "output/m1"]
    compiling += ["--overwrite", "--set", "sweep.Wi=[0.1]", "--set", "mesh.parameters.layers=2"]
    subprocess.run(compiling, cwd=CHECKOUT, stdout=subprocess.DEVNULL, check=True)

    start = time.perf_counter()
    subprocess.run(["make", "run"], cwd=CHECKOUT, check=True)
    seconds = time.perf_counter() - start
    summary = json.loads((CHECKOUT / "output/m1/summary.json").read_text())
    memory = max(summary["peak_memory_mib"])
    print(f"\n{seconds:.1f} s (at most {SECONDS}), {memory:.0f} MiB a rank (at most {MEMORY_MIB})")
    return seconds <= SECONDS and memory <= MEMORY_MIB


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
