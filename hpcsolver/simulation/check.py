"""Everything that a run does before its first solve."""

from contextlib import closing
from typing import Any

from hpcsolver.parallel import Comm
from hpcsolver.simulation.prepare import JobSource, load_job, prepared
from hpcsolver.simulation.survey import numbers, survey
from hpcsolver.solvers.linear import LinearSolver
from hpcsolver.solvers.newton import Newton
from hpcsolver.timing import Stopwatch

QUICK = 100_000  # unknowns, up to which Stokes flow takes a moment, even on a login node


def check(job: JobSource, comm: Comm) -> dict[str, Any]:
    """Raise InputError for any fault, or return the sizes, the estimates and the log's opening."""
    job = load_job(job, (), comm)
    with prepared(job, comm, Stopwatch()) as ready:
        flow, stokes = ready.flow, None
        if ready.plan.unknowns <= QUICK:
            with closing(LinearSolver(flow, ready.plan.preset(flow))) as linear:
                stokes = survey(Newton(flow, linear, lambda effort: None))
        lines = [*ready.description(), *numbers(flow, stokes).splitlines()]
        return ready.plan.figures() | {"lines": lines}
