"""What can be said of a job without running it: its faults, and what it would take."""

from contextlib import closing
from typing import Any

from hpcsolver.analyses.chosen import cost_of
from hpcsolver.fem.numbers import numbers
from hpcsolver.fem.scales import Regime
from hpcsolver.job.schema import Job
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.nonlinear.survey import survey
from hpcsolver.planning.estimate import plan_elsewhere
from hpcsolver.planning.prepare import JobSource, load_job, prepared
from hpcsolver.runtime.parallel import Comm
from hpcsolver.runtime.timing import Stopwatch

QUICK = 100_000  # unknowns, up to which Stokes flow takes a moment, even on a login node


def check(job: JobSource, comm: Comm) -> dict[str, Any]:
    """Raise InputError for any fault, or return the sizes, the estimates and the log's opening."""
    job = load_job(job, (), comm)
    with prepared(job, cost_of(job), comm, Stopwatch()) as ready:
        flow, regime, stokes = ready.flow, Regime.of(ready.flow, job.values()), None
        if ready.plan.unknowns <= QUICK:
            with closing(ready.plan.solver(flow)) as linear:
                regime, stokes = survey(Newton(linear, lambda effort: None), regime)
        lines = [*ready.description(), *(f"Warning: {text}" for text in ready.warnings)]
        lines += numbers(flow, regime, stokes, job.swept).splitlines()
        return ready.plan.figures() | {"lines": lines}


def estimate(job: Job, ranks: int) -> dict[str, Any]:
    """Return the sizes and the estimates for ranks that need not be running. Starts no MPI."""
    return plan_elsewhere(job, cost_of(job), ranks).figures()
