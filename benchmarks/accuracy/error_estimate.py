"""Is the error estimate of `hpcsolver converge` honest? The confined cylinder, from M1 to M3.

It must cover the distance from the paper's M5 drag at Wi = 0.1 to 0.6, and it must not call the
wake's stress at Wi = 0.9 converged, which it is in no publication.
"""

import argparse
import csv
import subprocess
import sys
from pathlib import Path

from benchmarks.bench import published
from hpcsolver.runtime.installation import shipped

SWEEP = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--output", type=Path, default=Path("output/error-estimate"))
    parser.add_argument("--resume", action="store_true", help="keep the runs that are done")
    options = parser.parse_args()
    command = ["mpiexec", "-n", str(options.ranks), sys.executable, "-m", "hpcsolver", "converge"]
    command += [str(shipped("jobs") / "cylinder" / "m1.toml"), "--output", str(options.output)]
    command += ["--set", f"sweep.Wi={SWEEP}", "--set", "solver.preset=auto"]
    command += ["--set", 'monitor.wake_stress={type="point", at=[1.5, 0], field="T_xx"}']
    command += ["--resume" if options.resume else "--overwrite"]
    subprocess.run(command, check=True, timeout=7200)

    with (options.output / "convergence.csv").open(newline="") as file:
        rows = {(row["monitor"], float(row["Wi"])): row for row in csv.DictReader(file)}
    paper, passed = published(), []
    print("\n Wi         M3   paper M5  true error  estimate")
    for weissenberg, reference in list(zip(paper["Wi"], paper["M5"]))[:6]:
        row = rows["K", weissenberg]
        drag, estimate = float(row["level-3"]), float(row["error"] or "nan")
        passed.append(abs(drag - reference) <= estimate)
        print(
            f"{weissenberg}  {drag:9.5f}  {reference:9.4f}  {abs(drag - reference):10.5f}  "
            f"{estimate:8.5f}  {'covered' if passed[-1] else 'MISSED'}"
        )
    verdict = rows["wake_stress", 0.9]["verdict"]
    passed.append(verdict in ("not converged", "not converging"))
    print(f"The wake's stress at Wi = 0.9: {verdict} (expected: not converged)")
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
