"""Kill runs with SIGKILL at random moments, and resume each on another number of ranks.

The resumed run is killed in its turn, until the job is done, so a kill costs one start. Every other
start has the vector instructions masked, as on an older processor. No step that had its checkpoint
may be solved again, and the job must end with the monitors and frames of an uninterrupted run.

    python benchmarks/speed/kills.py [--kills 20] [--seed 1] [--case sweep] [--case transient]
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import numpy as np

import hpcsolver
from hpcsolver.runtime.machine import mpiexec_environment
from hpcsolver.storage import history
from hpcsolver.storage.checkpoint import read_header

TOLERANCE = 1e-6  # of each monitor's or field's largest size; Newton's method stops at 1e-8
MASKED = {  # for Gmsh's mathematical functions, for NumPy and for BLAS
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX512F,-AVX2,-FMA",
    "NPY_DISABLE_CPU_FEATURES": "AVX2 FMA3 AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_ICL",
    "OPENBLAS_CORETYPE": "Nehalem",
}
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


def start(job: Path, output: Path, ranks: int, masked: bool) -> subprocess.Popen:
    launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
    with output.with_suffix(".log").open("a") as log:
        return subprocess.Popen(
            [*launcher, sys.executable, "-m", "hpcsolver", "run", job, "-o", output, "--resume"],
            env=mpiexec_environment(ranks) | (MASKED if masked else {}),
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


def run_until(process: subprocess.Popen, output: Path, due: Callable[[], bool]) -> bool:
    """Kill a run once that is due, and say whether it was still going. Exit if it fails."""
    deadline = time.monotonic() + 600
    try:
        while process.poll() is None and not due():
            if time.monotonic() > deadline:
                sys.exit(f"A run hangs:\n{output.with_suffix('.log').read_text()}")
            time.sleep(0.002)
    finally:
        kill(process)
    if (status := process.returncode) not in (0, -signal.SIGKILL):
        sys.exit(f"A run ended with status {status}:\n{output.with_suffix('.log').read_text()}")
    return status != 0


def random_moment(output: Path, step_seconds: float, chance: random.Random) -> Callable[[], bool]:
    """Return a test of whether a moment has come: a random time after a file has changed.

    A moment during the imports would prove nothing. So a third aim at the opening of the directory,
    a third at the gap between a row and its checkpoint, and a third anywhere in the next two steps.
    """
    name, longest = chance.choice(
        [("summary.json", 0.02), ("history.jsonl", 0.01), ("history.jsonl", 2 * step_seconds)]
    )
    path, delay, moment = output / name, chance.uniform(0, longest), np.inf

    def state() -> int:
        if not path.exists():
            return 0
        return path.stat().st_size if name == "history.jsonl" else path.stat().st_mtime_ns

    def due() -> bool:
        nonlocal moment
        if moment == np.inf and state() > before:
            moment = time.monotonic() + delay
        return time.monotonic() >= moment

    before = state()
    return due


def checkpointed(output: Path) -> list[dict]:
    """Return the entries of the history that are final. At most one step may be beyond them."""
    final = read_header(output / "checkpoint.h5").mark.entries
    written = list(history.entries(output / "history.jsonl"))
    if sum(len(entry["steps"]) for entry in written[final:]) > 1:
        sys.exit(f"{output}: more than one step has no checkpoint.")
    return written[:final]


def difference(result, reference) -> float:
    """Return the largest relative difference; infinity if a row or a frame is lost or doubled."""
    first = reference.parameter
    if not (
        result.status == "converged"
        and np.array_equal(result.monitors[first], reference.monitors[first])
        and np.array_equal(result.values, reference.values)
        and (result.directory / "fields.xdmf").read_text().count("<Time ") == len(result.values)
        and [step["value"] for step in result.summary["steps"] if step.get("requested")]
        == reference.monitors[first].tolist()
    ):
        return np.inf
    pairs = [(result.monitors[name], reference.monitors[name]) for name in reference.monitors]
    for name in ("u_x", "p", "T_xx"):
        pairs.append([np.array([r.field(name, v) for v in r.values]) for r in (result, reference)])
    return float(np.max([abs(ours - theirs).max() / abs(theirs).max() for ours, theirs in pairs]))


def trial(case: str, kills: int, most_ranks: int, chance: random.Random, scratch: Path) -> bool:
    job = scratch / f"{case}.toml"
    job.write_text(CASES[case])
    whole = scratch / f"{case}-whole"
    run_until(start(job, whole, 1, masked=False), whole, lambda: False)
    reference = hpcsolver.open_result(whole)
    step_seconds = np.median([step["seconds"] for step in reference.summary["steps"]])
    differences, done, ranks = [], 0, 1
    while done < kills:
        output, kept = Path(tempfile.mkdtemp(dir=scratch)), []
        for masked in cycle([False, True]):
            ranks = chance.choice([n for n in range(1, most_ranks + 1) if n != ranks])
            due = random_moment(output, step_seconds, chance) if done < kills else lambda: False
            going = run_until(start(job, output, ranks, masked), output, due)
            earlier, kept = kept, checkpointed(output)
            if kept[: len(earlier)] != earlier:  # they hold their seconds, so a repeat would show
                sys.exit(f"{case}: a step that had its checkpoint was lost or solved again.")
            if not going:
                break
            rows = sum(entry["row"] is not None for entry in kept)
            done += rows < len(reference.monitors["K"])  # a kill after the last row proves little
            print(f"{case}: {done} killed, on {ranks} ranks{', masked' * masked}, at {rows} rows")
        differences.append(difference(hpcsolver.open_result(output), reference))
        print(f"{case}: the finished run differs by {differences[-1]:.1e}")
    largest = np.max(differences)
    print(f"{case}: {done} kills, largest difference {largest:.1e}, allowed {TOLERANCE}")
    return bool(largest <= TOLERANCE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=20, help="for each case")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--case", action="append", choices=CASES)
    parser.add_argument("--most-ranks", type=int, default=3, choices=range(2, 9))
    given = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    chance = random.Random(given.seed)
    with tempfile.TemporaryDirectory() as scratch:
        # Killed ranks leave Open MPI's session directories and shared memory behind.
        os.environ.update(TMPDIR=scratch, OMPI_MCA_btl_vader_backing_directory=scratch)
        passed = [
            trial(case, given.kills, given.most_ranks, chance, Path(scratch))
            for case in given.case or CASES
        ]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
