"""Everything that a run does before its first solve."""

from typing import Any

from hpcsolver.parallel import Comm
from hpcsolver.simulation.prepare import JobSource, load_job, prepared
from hpcsolver.timing import Stopwatch


def check(job: JobSource, comm: Comm) -> dict[str, Any]:
    """Raise InputError for any fault, or return the sizes, the estimates and the log's opening."""
    job = load_job(job, (), comm)
    with prepared(job, comm, Stopwatch()) as ready:
        return ready.plan.figures() | {"lines": ready.description()}
