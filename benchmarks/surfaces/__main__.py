"""Seeded, random jobs with free surfaces, such as users bring, solved with default settings.

    python -m benchmarks.surfaces --seed 7                  # the first 100 jobs of that seed
    python -m benchmarks.surfaces --seed 7 3 12             # two of them
    python -m benchmarks.surfaces --kind fibre --kind film  # those of some kinds
    python -m benchmarks.surfaces --seed 7 12 --write-only  # OUTPUT/012/job.toml and die.geo

Each result must keep its balances of mass, force and heat. A coating must have the thickness that
its flow rate gives, and a free extrudate must follow thin-film theory. A job is

    right       converged, and within the limits in checks.py
    warned      converged and off, with a warning about its mesh
    WRONG       converged and off, in silence
    failed      not converged
    timed out   ended at --limit

No theory gives the swell of an elastic fluid or of a profile. --finer solves each job again with
its edges halved, and asks that the end's area stay within 2%.

The exit status is 0 if at least 95% are right or warned, and none is WRONG or has timed out. Times
are processor seconds beyond compiling.
"""

import signal
import statistics
import sys
from collections import Counter
from dataclasses import dataclass, field

import hpcsolver
from hpcsolver.runtime.installation import use_one_thread

use_one_thread()

from benchmarks.ordinary.checks import TOLERANCE, Check  # noqa: E402
from benchmarks.ordinary.jobs import OUTCOMES, parser_for, solve  # noqa: E402
from benchmarks.surfaces.checks import compare  # noqa: E402
from benchmarks.surfaces.draw import KINDS, Job, draw_job  # noqa: E402

LIMITS = {2: 120, 3: 180}  # seconds, by the dimension
HEADER = "job kind      model           modes   1/s      Wi unknowns seconds worst check      error"


@dataclass
class Verdict:
    job: Job
    outcome: str
    seconds: float
    unknowns: int = 0
    message: str = ""
    checks: list[Check] = field(default_factory=list)

    def __str__(self):
        job, worst = self.job, ""
        if self.checks:
            check = max(self.checks, key=lambda check: abs(check.error) / check.allowed)
            worst = f"{check.name:13} {check.error:+8.2%}"
        return (
            f"{job.kind:9} {job.model:15} {len(job.fluid.modes):5} {job.rate:5.0f} "
            f"{job.weissenberg:7.1f} {self.unknowns:8} {self.seconds:7.1f} {worst:22} "
            f"{self.outcome}{': ' * bool(self.message)}{' '.join(self.message.split())}"
        )


def run_job(job, folder, changes=(), limit=None, finer=False):
    """Write a job to a folder, solve it in a process of its own, and return the verdict."""
    limit = limit or LIMITS[job.dim]
    process = solve(job.write(folder), changes, limit)
    if process["status"]:
        is_late = process["status"] == -signal.SIGKILL and process["seconds"] > 0.9 * limit
        outcome = "timed out" if is_late else "failed"
        return Verdict(job, outcome, process["seconds"], message=process["complaint"])
    result = hpcsolver.open_result(folder / "results")
    checks, area = compare(job, result), result.monitors["area"][-1]
    excuses = [text for text in result.summary["warnings"] if "mesh" in text.lower()]
    if finer:
        second = solve(job.write(folder / "finer"), [*changes, "mesh.refine=1"], 8 * limit)
        if second["status"]:
            return Verdict(job, "failed", process["seconds"], message=second["complaint"])
        other = hpcsolver.open_result(folder / "finer/results").monitors["area"][-1]
        checks.append(Check("finer area", area / other - 1, TOLERANCE))
    outcome = "right" if all(c.passed for c in checks) else "warned" if excuses else "WRONG"
    unknowns = result.summary["unknowns"]
    return Verdict(job, outcome, process["seconds"], unknowns, " ".join(excuses)[:100], checks)


def report(verdicts):
    """Print the totals, and return whether they are good enough."""
    counts = Counter(verdict.outcome for verdict in verdicts)
    print(", ".join(f"{counts[outcome]} {outcome}" for outcome in OUTCOMES))
    for kind in KINDS:
        if own := [verdict for verdict in verdicts if verdict.job.kind == kind]:
            right = sum(verdict.outcome == "right" for verdict in own)
            median = statistics.median(verdict.seconds for verdict in own)
            print(f"  {kind:9} {right:3} of {len(own):3} right, in a median of {median:.1f} s")
    enough = counts["right"] + counts["warned"] >= 0.95 * len(verdicts)
    return enough and not counts["WRONG"] and not counts["timed out"]


def main():
    parser = parser_for(__doc__, seed=1, output="output/surfaces")
    add = parser.add_argument
    add("--kind", action="append", choices=KINDS, help="run only the jobs of this kind")
    add("--limit", type=int, help="processor seconds for a job; by default 120, or 180 in 3D")
    add("--finer", action="store_true", help="compare each job with its mesh halved")
    add("--write-only", action="store_true", help="write the jobs, and run none")
    options = parser.parse_args()

    jobs = {n: draw_job(options.seed, n) for n in options.numbers or range(1, options.count + 1)}
    jobs = {n: job for n, job in jobs.items() if job.kind in (options.kind or KINDS)}
    if not jobs:
        parser.error("none of these jobs is of that --kind")
    if options.write_only:
        print(*(job.write(options.output / f"{n:03}") for n, job in jobs.items()), sep="\n")
        return 0
    print(HEADER, flush=True)
    verdicts = []
    for number, job in jobs.items():
        folder = options.output / f"{number:03}"
        verdicts.append(run_job(job, folder, options.set, options.limit, options.finer))
        print(f"{number:3} {verdicts[-1]}", flush=True)
    return int(not report(verdicts))


if __name__ == "__main__":
    sys.exit(main())
