"""What the benchmarks share: running a shipped job, keeping the score, and the paper's drags."""

import argparse
import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import hpcsolver
from hpcsolver.runtime.installation import shipped
from hpcsolver.runtime.machine import mpiexec_environment

TINY = "mesh.parameters={edges=8, layers=2, upstream=2, downstream=2}"  # of the cylinder


def published():
    """Return the columns of the paper's drag table, by name, with NaN where it has no value."""
    lines = Path(__file__).with_name("cylinder_drag.csv").read_text().splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


def published_drags(weissenberg):
    """Return the drags on the paper's finest mesh."""
    table = published()
    return table["M5"][[list(table["Wi"]).index(value) for value in weissenberg]]


def processor_clock():
    """Return the processor seconds so far, of this process and of its children that have ended."""
    return sum(os.times()[:4])


class Bench:
    """Runs shipped jobs, and keeps the score."""

    def __init__(self, cases, description):
        parser = argparse.ArgumentParser(description=description.splitlines()[0])
        parser.add_argument("cases", nargs="*", help=f"of {', '.join(cases)}; by default all")
        parser.add_argument("--ranks", type=int, default=1)
        parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
        parser.add_argument("--output", type=Path, default=Path("output/benchmarks"))
        parser.add_argument("--inputs", type=Path, help="the folder of any public files")
        self.cases, self.options, self.missed = cases, parser.parse_args(), False
        if unknown := set(self.options.cases) - set(cases):
            parser.error(f"there is no case {', '.join(unknown)}")

    def main(self):
        for case in self.options.cases or self.cases:
            print(case, flush=True)
            self.case = case
            self.cases[case](self)
        return int(self.missed)

    def run(self, job, *changes, ranks=None, cache=None, may_fail=False, code=None):
        """`code` is the folder of another version of the package."""
        folder, ranks = self.options.output.resolve() / self.case, ranks or self.options.ranks
        command = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "hpcsolver"]
        command += ["run", str(shipped("jobs") / job), "--output", str(folder), "--overwrite"]
        command += [word for change in (*changes, *self.options.set) for word in ("--set", change)]
        start, environment = time.perf_counter(), mpiexec_environment(ranks)
        environment = dict(environment) | ({"HPCSOLVER_CACHE": str(cache)} if cache else {})
        environment |= {"PYTHONPATH": os.path.abspath(code)} if code else {}
        worked = processor_clock()
        done = subprocess.run(
            command, stdout=subprocess.DEVNULL, env=environment, timeout=7200, cwd=code
        )
        if not (may_fail and done.returncode == 3):
            done.check_returncode()
        self.seconds = time.perf_counter() - start
        self.processor_seconds = processor_clock() - worked
        return hpcsolver.open_result(folder)

    def show(self, what, measured, low=-np.inf, high=np.inf):
        met = low <= measured <= high
        self.missed |= not met
        expected = f"expected {low:.8g} to {high:.8g}"
        print(f"  {what:44}{measured:14.8g}  {expected}  {'ok' if met else 'MISSED'}", flush=True)

    def near(self, what, measured, expected, share):
        what += f" ({measured / expected - 1:+.3%})"
        self.show(what, measured, expected * (1 - share), expected * (1 + share))

    def effort(self, result):
        """Show what the slabs of the latest run have cost."""
        summary = result.summary
        steps = [step["newton_iterations"] for step in summary["steps"]]
        self.show("Newton steps a slab", np.mean(steps), 1, 3)
        print(f"  {len(steps)} slabs of {summary['unknowns']} unknowns in {self.seconds:.0f} s")
