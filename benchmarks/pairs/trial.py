"""Solves jobs, checks them, and says how each one ended."""

import random
import re
import shutil
import time
import traceback
from dataclasses import dataclass, field

import hpcsolver

from . import checks
from .features import MAY_HAVE_NO_SOLUTION
from .jobs import Job
from .plan import clashes
from .ranks import solve_on_two_ranks

SOUND = ("solved", "refused", "no solution")
FAULTS = ("BROKEN", "TRACEBACK", "UNNAMED", "UNSOLVED")
BATCH = 50  # jobs for one launch of two ranks


@dataclass
class Outcome:
    job: Job
    ending: str = "solved"
    message: str = ""
    passed: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def __str__(self):
        head = f"{self.job.number:4} {self.ending:11} {self.seconds:4.1f} s  {self.job}"
        return f"{head}\n       {self.message or ', '.join(self.passed)}"


def names_its_cause(job, message):
    """Say whether a refusal names a table, a key or a boundary of the job."""
    words = {*job.tables, *job.tables["boundary"], "left", "right", "top", "bottom"}
    message = message.replace(str(job.folder), "")
    return any(re.search(rf"\[{w}\]|\b{w}\.\w|'{w}'|: {w}:", message) for w in words)


def try_jobs(jobs):
    """Yield each job's outcome. Those that are checked on two ranks wait for a batch to fill."""
    waiting = []
    for job in jobs:
        outcome, start = Outcome(job), time.process_time()
        shutil.rmtree(job.folder, ignore_errors=True)
        draws = random.Random(f"{job.seed} {job.number}")
        answer = _solved(outcome)
        wanted = checks.drawn_for(job, draws) if answer else []
        for check in wanted:
            if check is not checks.two_ranks:
                _check(outcome, check, answer, draws)
        outcome.seconds = time.process_time() - start
        if checks.two_ranks in wanted and outcome.ending == "solved":
            waiting.append((outcome, answer, job.write("ranks")))
        else:
            yield outcome
        if len(waiting) == BATCH:
            yield from _on_two_ranks(waiting)
            waiting = []
    yield from _on_two_ranks(waiting)


def _on_two_ranks(waiting):
    failures = solve_on_two_ranks([path for _, _, path in waiting])
    for (outcome, answer, _), failure in zip(waiting, failures):
        if failure:
            outcome.ending = "TRACEBACK" if "Traceback" in failure else "BROKEN"
            outcome.message = f"two_ranks: {failure}"
        else:
            _check(outcome, checks.two_ranks, answer, None)
        yield outcome


def _solved(outcome):
    """Return the answer, or say in the outcome why there is none."""
    job = outcome.job
    try:
        return checks.solved(job)
    except hpcsolver.InputError as error:
        outcome.ending = "refused" if names_its_cause(job, str(error)) else "UNNAMED"
        outcome.message = str(error)
    except hpcsolver.SolverError as error:
        excused = clashes(job.features) or job.has(*MAY_HAVE_NO_SOLUTION)
        outcome.ending = "no solution" if excused else "UNSOLVED"
        outcome.message = str(error)
    except Exception:
        outcome.ending, outcome.message = "TRACEBACK", traceback.format_exc(-4)
    return None


def _check(outcome, check, answer, draws):
    if outcome.ending != "solved":
        return
    try:
        with checks.watched():
            check(outcome.job, answer, draws)
        outcome.passed.append(check.__name__)
    except (checks.Broken, hpcsolver.SolverError) as error:
        outcome.ending, outcome.message = "BROKEN", f"{check.__name__}: {error}"
    except Exception:
        outcome.ending, outcome.message = "TRACEBACK", traceback.format_exc(-4)
