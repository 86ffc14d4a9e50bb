"""Kill runs with SIGKILL at random moments, and resume each on another number of ranks.

Every resumed run must end with the monitors and frames of an uninterrupted one, with no row lost
or doubled.

    python benchmarks/kills.py [--kills 20] [--seed 1] [--case sweep] [--case transient]
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import hpcsolver

TOLERANCE = 1e-6  # of each monitor's or field's largest size; Newton's method stops at 1e-8
CYLINDER = """
[mesh]
builtin = "cylinder"
parameters = { edges = 12, layers = 4, upstream = 3, downstream = 4 }
[[fluid.mode]]
model = "oldroyd-b"
viscosity = 0.41
relaxation_time = "Wi"
[boundary]
inlet = { type = "inflow", velocity = ["3/8 * (4 - y^2) * ramp", 0] }
outlet = { type = "outflow" }
wall = { type = "wall" }
cylinder = { type = "wall" }
axis = { type = "symmetry" }
[monitor]
K = { type = "force", boundary = "cylinder", component = "x", scale = 2 }
wake = { type = "point", at = [1.5, 0], field = "T_xx" }
[fluid]
solvent_viscosity = 0.59
"""
CASES = {
    "sweep": CYLINDER.replace(" * ramp", "")
    + f"density = 0\n[sweep]\nWi = {[round(0.02 * n, 2) for n in range(1, 21)]}",
    "transient": CYLINDER.replace("ramp", "sin(t)^2")
    + "density = 1\n[parameters]\nWi = 0.3\n[time]\nstep = 0.05\nend = 1",
}


def start(job: Path, output: Path, ranks: int) -> subprocess.Popen:
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "hpcsolver", "run", job]
    with output.with_suffix(".log").open("a") as log:
        return subprocess.Popen(
            [*command, "--output", output, "--resume"],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )


def kill(process: subprocess.Popen) -> None:
    """Kill mpiexec and its ranks, which are the processes of the session that we made for it."""
    for number in [int(name) for name in os.listdir("/proc") if name.isdigit()]:
        with suppress(ProcessLookupError):
            if os.getsid(number) == process.pid:
                os.kill(number, signal.SIGKILL)
    process.wait()


def finish(process: subprocess.Popen, output: Path) -> None:
    try:
        status = process.wait(timeout=600)
    except BaseException:
        kill(process)
        raise
    if status:
        sys.exit(f"A run ended with status {status}:\n{output.with_suffix('.log').read_text()}")


def wait_for_lines(process: subprocess.Popen, path: Path, lines: int) -> None:
    deadline = time.monotonic() + 600
    while process.poll() is None and time.monotonic() < deadline:
        if path.exists() and path.read_bytes().count(b"\n") >= lines:
            return
        time.sleep(0.002)


def difference(result, reference) -> float:
    """Return the largest relative difference; infinity if a row or a frame is lost or doubled."""
    first = reference.parameter
    if not (
        result.status == "converged"
        and np.array_equal(result.monitors[first], reference.monitors[first])
        and np.array_equal(result.values, reference.values)
    ):
        return np.inf
    pairs = [(result.monitors[name], reference.monitors[name]) for name in reference.monitors]
    for name in ("u_x", "p", "T_xx"):
        pairs.append([np.array([r.field(name, v) for v in r.values]) for r in (result, reference)])
    return float(np.max([abs(ours - theirs).max() / abs(theirs).max() for ours, theirs in pairs]))


def trial(case: str, kills: int, chance: random.Random, scratch: Path) -> bool:
    job, whole = scratch / f"{case}.toml", scratch / f"{case}-whole"
    job.write_text(CASES[case])
    finish(start(job, whole, 1), whole)
    reference = hpcsolver.open_result(whole)
    rows = len(reference.monitors["K"])
    step_seconds = np.median([step["seconds"] for step in reference.summary["steps"]])
    differences = []
    while len(differences) < kills:
        output = Path(tempfile.mkdtemp(dir=scratch))
        before, after = chance.sample([1, 2, 3], 2)
        process = start(job, output, before)
        # A row appears just before its checkpoint, so half of the kills aim at that gap.
        wait_for_lines(process, output / "monitors.csv", chance.randint(1, rows - 1))
        time.sleep(chance.uniform(0, chance.choice([0.003, 2 * step_seconds])))
        kill(process)
        if process.returncode == 0:
            continue  # it had finished, which proves nothing
        kept = (output / "monitors.csv").read_text().count("\n") - 1
        finish(start(job, output, after), output)
        differences.append(difference(hpcsolver.open_result(output), reference))
        print(
            f"{case}: killed on {before} ranks at {kept} of {rows} rows, resumed on {after}: "
            f"differs by {differences[-1]:.1e}",
            flush=True,
        )
    print(
        f"{case}: {kills} kills, largest difference {np.max(differences):.1e}, allowed {TOLERANCE}"
    )
    return bool(np.max(differences) <= TOLERANCE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--case", action="append", choices=CASES)
    given = parser.parse_args()
    for name in ("ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM", "MCA_rmaps_base_oversubscribe"):
        os.environ.setdefault(f"OMPI_{name}", "1")
    chance = random.Random(given.seed)
    with tempfile.TemporaryDirectory() as scratch:
        passed = [trial(case, given.kills, chance, Path(scratch)) for case in given.case or CASES]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
