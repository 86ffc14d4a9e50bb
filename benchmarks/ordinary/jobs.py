"""Seeded, random jobs such as users bring, each checked against the developed flow in its land.

    python benchmarks/ordinary/jobs.py                      # the 100 jobs of seed 2026
    python benchmarks/ordinary/jobs.py --seed 1 7 12        # two jobs of another seed
    python benchmarks/ordinary/jobs.py --process            # with further fluids, slip and heat
    python benchmarks/ordinary/jobs.py --layered            # two melts, which go on into the air
    python benchmarks/ordinary/jobs.py --wider              # melts on very coarse meshes, and in 3D
    python benchmarks/ordinary/jobs.py --wider --set mesh.keep=true --family slit --family grid

The flow rate, the wall stress in the land and the pressure drop must be within 2% of developed
flow. Where the polymer still remembers the die, they get an allowance that is estimated from the
fluid and the flow rate alone. So does a fluid that heats itself. A job is

    right       converged, and within that
    warned      converged and off, with a warning about its mesh
    WRONG       converged and off, in silence
    failed      not converged
    timed out   ended at --limit

The exit status is 0 if at least 97% converge, none is WRONG, and each failure takes under a minute.
With --wider, 5% takes the place of 2%. Then 97% must be right, none may be off by over 10% with
exit 0, and nine in ten errors above 1% must be estimated within a factor of 3.
Times are processor seconds, so that other work on the machine does not count. Job 7 is written to
OUTPUT/007/job.toml, and its results to OUTPUT/007/results.
"""

import argparse
import csv
import json
import math
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.ordinary.checks import TOLERANCE, Check, compare
from benchmarks.ordinary.draw import Job, draw_job
from benchmarks.ordinary.layered import LayeredJob, draw_layered_job
from benchmarks.ordinary.process import draw_process_job
from benchmarks.ordinary.wider import FAMILIES_2D, FAMILIES_3D, WiderJob, draw_wider_job

OUTCOMES = ("right", "warned", "WRONG", "failed", "timed out")
CONVERGING_PERCENT = 97
PATIENCE = 60  # seconds, within which a job that fails must say so
LIMIT = 600  # seconds: ten times that
JUDGING = threading.Lock()  # SciPy's LSODA serves one thread at a time
HEADER = (
    "job family    shape material model       modes drive         values     Wi unknowns Newton"
    " seconds compile worst check    error allowed estimate meshes exit warns outcome"
)


@dataclass
class Verdict:
    job: Job
    outcome: str
    weissenberg: float  # at the land's wall: as measured, or else as aimed at
    unknowns: int
    newton_steps: int
    seconds: float
    compile_seconds: float
    warned: bool
    status: int = 0  # of the process
    meshes: int = 1
    estimate: float = math.nan  # the run's own, for its last row
    message: str = ""
    checks: list[Check] = field(default_factory=list)

    @property
    def converged(self):
        return self.outcome in OUTCOMES[:3]

    @property
    def error(self):
        return max((abs(check.error) for check in self.checks), default=math.nan)

    def __str__(self):
        job, modes, worst = self.job, self.job.fluid.modes, ""
        model = modes[0].model if modes else "viscous"
        features = f" ({', '.join(job.features)})" if job.features else ""
        if self.checks:
            check = max(self.checks, key=lambda check: abs(check.error) / check.allowed)
            worst = f"{check.name:11} {check.error:+8.2%} {check.allowed:7.1%}"
        return (
            f"{job.number:3} {job.family:9} {'round' if job.axisymmetric else 'slit':5} "
            f"{job.material:8} {model:15} {len(modes)} {job.drive:13} {len(job.values):6} "
            f"{self.weissenberg:6.3g} {self.unknowns:8} {self.newton_steps:6} {self.seconds:7.1f} "
            f"{self.compile_seconds:7.1f} {worst:28} {self.estimate:8.2%} {self.meshes:6} "
            f"{self.status:4} {'yes' if self.warned else 'no':5} {self.outcome}{features}"
            f"{': ' if self.message else ''}{' '.join(self.message.split())}"
        )


def run_job(job, folder, changes=(), limit=LIMIT, mean_velocity=False):
    """Write a job to a folder, solve it in a process of its own, and return the verdict."""
    solve(job.write(Path(folder), mean_velocity), changes, limit)
    with JUDGING:
        return judge(job, Path(folder, "results"))


def solve(path, changes, limit):
    """Solve a job file into the folder `results` beside it, and return how its process ended."""
    folder = path.parent
    arguments = [str(path), *(word for change in changes for word in ("--set", change))]
    results = folder / "results"
    shutil.rmtree(results, ignore_errors=True)  # a refused job must not be judged by an earlier run
    results.mkdir()
    _, compile_seconds, _ = _solver(["check", *arguments], folder / "check.log", LIMIT)
    arguments += ["--output", str(results), "--overwrite"]
    status, seconds, complaint = _solver(["run", *arguments], folder / "run.log", limit)
    process = {
        "status": status,
        "seconds": seconds,
        "compile_seconds": compile_seconds,
        "timed_out": status == -signal.SIGKILL and seconds > limit - 1,  # the clocks differ a bit
        "complaint": complaint,
    }
    (results / "process.json").write_text(json.dumps(process), encoding="utf-8")
    return process


def _solver(arguments, log, limit):
    """Return the exit status, the processor seconds and the last line on standard error."""
    command = [sys.executable, "-m", "hpcsolver", *arguments]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    errors = log.with_suffix(".err")
    with log.open("w") as output, errors.open("w") as error_output:
        process = subprocess.Popen(command, stdout=output, stderr=error_output, env=environment)
        resource.prlimit(process.pid, resource.RLIMIT_CPU, (math.ceil(limit),) * 2)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    lines = errors.read_text(encoding="utf-8", errors="replace").strip().splitlines()
    return process.returncode, usage.ru_utime + usage.ru_stime, lines[-1] if lines else ""


def judge(job, results):
    """Return the verdict on a job's output directory, whoever ran it."""
    summary, process = (_read(Path(results, name)) for name in ("summary.json", "process.json"))
    phases = summary.get("seconds", {})
    verdict = Verdict(
        job,
        "failed",
        job.land_flow.weissenberg,
        summary.get("unknowns", 0),
        sum(step["newton_iterations"] for step in summary.get("steps", [])),
        process.get("seconds", phases.get("total", 0) - phases.get("compile", 0)),
        process.get("compile_seconds", phases.get("compile", 0)),
        any("mesh" in str(warning).lower() for warning in summary.get("warnings", [])),
        process.get("status", 0),
        1 + (summary.get("balances") or [{}])[-1].get("mesh", 0),
        (summary.get("balances") or [{}])[-1].get("estimated_error") or math.nan,
    )
    if process.get("timed_out", summary.get("status") == "stopped"):
        verdict.outcome = "timed out"
        return verdict
    if summary.get("status") != "converged" or process.get("status"):
        verdict.message = summary.get("message") or process.get("complaint") or "no results"
        return verdict

    with Path(results, "monitors.csv").open(encoding="utf-8") as file:
        rows = [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    if len(rows) != len(job.values):
        verdict.message = f"{len(rows)} rows of monitors for {len(job.values)} values"
        return verdict
    for value, row in zip(job.values, rows):
        has_own = isinstance(job, WiderJob | LayeredJob)
        checks, land = job.compare(row) if has_own else compare(job, value, row)
        verdict.checks += checks
        verdict.weissenberg = land.weissenberg if land else math.nan
    if all(check.passed for check in verdict.checks):
        verdict.outcome = "right"
    else:
        verdict.outcome = "warned" if verdict.warned else "WRONG"
    return verdict


def _read(path):
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def report(verdicts):
    """Print the totals, and return whether they are good enough."""
    counts = Counter(verdict.outcome for verdict in verdicts)
    converged = [verdict for verdict in verdicts if verdict.converged]
    slow = counts["timed out"]
    slow += sum(v.outcome == "failed" and v.seconds >= PATIENCE for v in verdicts)
    needless = sum(v.outcome == "right" and v.warned for v in verdicts)
    lenient = sum(
        any(check.name == "wall stress" and check.allowed > 2 * TOLERANCE for check in v.checks)
        for v in converged
    )
    print(", ".join(f"{counts[outcome]} {outcome}" for outcome in OUTCOMES))
    print(f"Converged: {len(converged)} of {len(verdicts)}; expected {CONVERGING_PERCENT}%")
    print(f"Wrong in silence: {counts['WRONG']}; expected none")
    print(f"Timed out, or failed after {PATIENCE} s or more: {slow}; expected none")
    print(f"Right, but with a warning about the mesh: {needless}")
    print(f"Converged with a land so short that it allows over {2 * TOLERANCE:.0%}: {lenient}")
    print(f"Processor seconds beyond compiling: {sum(v.seconds for v in verdicts):.0f}")
    enough = 100 * len(converged) >= CONVERGING_PERCENT * len(verdicts)
    return enough and not counts["WRONG"] and not slow


def report_wider(verdicts):
    """Print the totals of the wider jobs, and return whether they are good enough."""
    right = sum(v.outcome == "right" for v in verdicts)
    far_off = sum(v.error > 0.1 for v in verdicts)
    ratios = [v.estimate / v.error for v in verdicts if v.error > 0.01]
    low, fair = sum(r < 1 / 3 for r in ratios), sum(1 / 3 <= r <= 3 for r in ratios)
    print(f"Right: {right} of {len(verdicts)}; expected {CONVERGING_PERCENT}%")
    print(f"Within 2%: {sum(v.error <= 0.02 for v in verdicts)}")
    print(f"Not converged, or exit 3: {sum(not v.converged for v in verdicts)}")
    print(f"Off by over 10% with exit 0: {far_off}; expected none")
    print(f"Errors above 1%: {len(ratios)}, of which {low} are estimated too low")
    print(f"Estimated within a factor of 3: {fair} of {len(ratios)}; expected nine in ten")
    print(f"Refined by the run: {sum(v.meshes > 1 for v in verdicts)}")
    print(f"Processor seconds beyond compiling: {sum(v.seconds for v in verdicts):.0f}")
    enough = 100 * right >= CONVERGING_PERCENT * len(verdicts)
    return enough and not far_off and 10 * fair >= 9 * len(ratios)


def parser_for(description, seed, output):
    """Return a parser with the options that choose and change the jobs of a generator."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("numbers", nargs="*", type=int, help="the jobs to run; by default 1 to --count")
    add("--seed", type=int, default=seed)
    add("--count", type=int, default=100)
    add("--output", type=Path, default=Path(output))
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change every job run")
    return parser


def main():
    parser = parser_for(__doc__, seed=2026, output="output/ordinary-jobs")
    add = parser.add_argument
    add("--process", action="store_true", help="draw viscosity laws, more modes, slip and heat too")
    add("--layered", action="store_true", help="draw two melts that join, and leave the die")
    add("--wider", action="store_true", help="draw melts on very coarse meshes, in 2D and 3D")
    add("--family", action="append", choices=[*FAMILIES_2D, *FAMILIES_3D], help="with --wider")
    add("--workers", type=int, default=1, help="jobs at a time, each on one rank")
    add("--limit", type=int, default=LIMIT, help="processor seconds for a job, beyond compiling")
    add("--mean-velocity", action="store_true", help="write each flow_rate as a mean_velocity")
    only = parser.add_mutually_exclusive_group().add_argument
    only("--write-only", action="store_true", help="write the jobs, and run none")
    only("--judge-only", action="store_true", help="judge the results that are in --output")
    options = parser.parse_args()
    if min(options.count, options.workers, options.limit) < 1:
        parser.error("--count, --workers and --limit must be at least 1")
    if options.set and (options.write_only or options.judge_only):
        parser.error("--set changes jobs as they are run, and none would be")

    numbers = dict.fromkeys(options.numbers or range(1, options.count + 1))
    draw = draw_process_job if options.process else draw_job
    draw = draw_wider_job if options.wider else draw
    draw = draw_layered_job if options.layered else draw
    jobs = [(draw(options.seed, n), options.output / f"{n:03}") for n in numbers]
    jobs = [pair for pair in jobs if pair[0].family in (options.family or [pair[0].family])]
    if not jobs:
        parser.error("none of these jobs is of that --family")
    if options.write_only:
        for job, folder in jobs:
            print(job.write(folder, options.mean_velocity))
        return 0

    def verdict_on(job, folder):
        if options.judge_only:
            with JUDGING:
                return judge(job, folder / "results")
        return run_job(job, folder, options.set, options.limit, options.mean_velocity)

    print(HEADER, flush=True)
    verdicts = []
    with ThreadPoolExecutor(options.workers) as pool:
        for verdict in pool.map(verdict_on, *zip(*jobs)):
            print(verdict, flush=True)
            verdicts.append(verdict)
    return int(not (report_wider if options.wider else report)(verdicts))


if __name__ == "__main__":
    sys.exit(main())
