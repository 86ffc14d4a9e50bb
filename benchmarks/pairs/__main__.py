"""Seeded tiny jobs that hold every pair of features, each checked by what any answer must obey.

    python -m benchmarks.pairs --seed 7                 # jobs 1 to 1000 of that seed
    python -m benchmarks.pairs --seed 7 1-200 431       # a slice, and one job
    python -m benchmarks.pairs --with top:die space:pipe polymer:xpp     # the plainest such job

A job that fails stays in OUTPUT/NUMBER, as job.toml and one further file for each check, with their
results. `hpcsolver run` takes them as they are. The exit status is 0 if no job fails.
"""

import argparse
import faulthandler
import os
import shutil
import sys
from collections import Counter
from pathlib import Path

from hpcsolver.runtime.installation import use_one_thread

use_one_thread()

from .features import FEATURES  # noqa: E402
from .jobs import Job  # noqa: E402
from .plan import QUICK, Plan, all_pairs, tuples  # noqa: E402
from .trial import FAULTS, SOUND, try_jobs  # noqa: E402


def numbers(text):
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def report(outcomes):
    endings = Counter(outcome.ending for outcome in outcomes)
    print(", ".join(f"{endings[ending]} {ending}" for ending in SOUND + FAULTS))
    passed = Counter(name for outcome in outcomes for name in outcome.passed)
    print("Checks passed:", ", ".join(f"{count} {name}" for name, count in passed.most_common()))
    drawn = [outcome.job.features for outcome in outcomes]
    solved = [outcome.job.features for outcome in outcomes if outcome.ending == "solved"]
    pairs = [len(set().union(*map(tuples, jobs))) for jobs in (drawn, solved)]
    print(f"Of {len(all_pairs())} pairs, {pairs[0]} were drawn and {pairs[1]} solved.")
    sizes = [1, 0, 0, 0]  # how many sets of 0 to 3 features there are, from different aspects
    for count in Counter(feature.aspect for feature in FEATURES.values()).values():
        sizes = [size + count * smaller for size, smaller in zip(sizes, [0, *sizes])]
    triples = set().union(*(tuples(job, 3) for job in solved))
    print(f"Of {sizes[3]} triples, {len(triples) / sizes[3]:.0%} were solved.")
    times = os.times()
    print(f"Processor seconds: {sum(times[:2]):.0f}, and {sum(times[2:4]):.0f} in other processes.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("jobs", nargs="*", type=numbers, default=[numbers("1-1000")], help="such as 7 or 1-200")
    add("--seed", type=int, default=1)
    add("--with", nargs="+", dest="features", choices=FEATURES, metavar="FEATURE")
    add(
        "--only",
        nargs="+",
        choices=FEATURES,
        metavar="FEATURE",
        help="skip jobs with none of these",
    )
    add("--quick", action="store_true", help="draw from the few kernels that the tests use")
    add("--output", type=Path, default=Path("output/pairs"))
    add("--keep", action="store_true", help="keep and list the sound jobs too")
    options = parser.parse_args()
    faulthandler.enable()

    plan = Plan(options.seed, QUICK if options.quick else FEATURES)
    if options.features:
        chosen = {0: plan.plain(options.features)}
    else:
        wanted = {number for some in options.jobs for number in some}
        chosen = {n: job for n, job in enumerate(plan.first(max(wanted)), 1) if n in wanted}
    chosen = {n: job for n, job in chosen.items() if job & set(options.only or job)}
    folder, outcomes = options.output.resolve(), []
    for outcome in try_jobs(
        Job(options.seed, n, job, folder / str(n)) for n, job in chosen.items()
    ):
        outcomes.append(outcome)
        if options.keep or outcome.ending in FAULTS:
            print(outcome, flush=True)
        else:
            shutil.rmtree(outcome.job.folder)
    report(outcomes)
    return int(any(outcome.ending in FAULTS for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
