"""A first guess for a large steady job: its own solution on a coarser mesh."""

from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.job.reading import override
from hpcsolver.job.schema import Job
from hpcsolver.nonlinear.newton import Effort
from hpcsolver.nonlinear.solved import Log, Solved
from hpcsolver.planning.estimate import Plan
from hpcsolver.planning.prepare import Prepared, prepared
from hpcsolver.simulation.sheared_start import sheared_start
from hpcsolver.transfer.carried import carried

WORTH_IT = 100_000  # unknowns, below which the way from rest is as quick
COARSEST = 20_000  # go down a second level only if that leaves this many
TOLERANCE = 1e-4  # well below what separates the two meshes' solutions


def coarse_start(
    fine: Prepared, watch: Callable[[Effort], None], controls: dict[str, float]
) -> Floats | None:
    """Return a guess for the job's first value, or None if there is no cheap one. Collective."""
    flow, job = fine.flow, _coarser(fine.job, fine.plan)
    if job is None:
        return None
    with (
        suppress(ConvergenceError, InputError),  # too coarse for this flow, or for so many ranks
        prepared(job, fine.plan.cost, flow.comm, flow.clock) as ready,
    ):
        guess = coarse_start(ready, watch, controls)
        with closing(ready.plan.solver(ready.flow, prefix="coarse_")) as linear:
            shortcut = partial(sheared_start, ready, lambda: None, controls)
            newton = ready.newton(linear, watch, controls)
            found = ready.sweep(newton, Log(), shortcut=shortcut).last(guess)
        if isinstance(found, Solved):
            with flow.clock("setup"):
                return carried(ready.flow, found.state, flow.part)
    return None


def _coarser(job: Job, plan: Plan) -> Job | None:
    linear = not plan.layout.modes and not job.fluid.density(job.values())
    if job.solver.preset != "auto" or plan.unknowns < WORTH_IT or linear:
        return None
    levels = 2 if plan.unknowns / 4**plan.layout.dim >= COARSEST else 1
    changes: dict[str, object] = {"solver.tolerance": max(TOLERANCE, job.solver.tolerance)}
    if job.swept:
        changes[f"sweep.{job.swept}"] = [job.sweep_values[0]]
    if job.mesh.refine:
        changes["mesh.refine"] = max(0, job.mesh.refine - levels)
    elif job.mesh.builtin and job.mesh.level > 1:
        changes["mesh.level"] = max(1, job.mesh.level - levels)
    else:
        return None
    return override(job, changes)
