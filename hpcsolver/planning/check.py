"""Everything that a run does before its first solve."""

from contextlib import closing
from typing import Any

from hpcsolver.fem.scales import Regime
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.nonlinear.survey import numbers, survey
from hpcsolver.planning.prepare import JobSource, load_job, prepared
from hpcsolver.runtime.parallel import Comm
from hpcsolver.runtime.timing import Stopwatch

QUICK = 100_000  # unknowns, up to which Stokes flow takes a moment, even on a login node


def check(job: JobSource, comm: Comm) -> dict[str, Any]:
    """Raise InputError for any fault, or return the sizes, the estimates and the log's opening."""
    job = load_job(job, (), comm)
    with prepared(job, comm, Stopwatch()) as ready:
        flow, regime, stokes = ready.flow, Regime.of(ready.flow, job.values()), None
        if ready.plan.unknowns <= QUICK:
            with closing(ready.plan.solver(flow)) as linear:
                regime, stokes = survey(Newton(linear, lambda effort: None), regime)
        lines = [*ready.description(), *numbers(flow, regime, stokes, job.swept).splitlines()]
        return ready.plan.figures() | {"lines": lines}
