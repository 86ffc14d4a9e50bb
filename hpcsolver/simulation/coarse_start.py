"""A first guess for a large steady job: its own solution on a coarser mesh."""

from collections.abc import Callable
from contextlib import closing

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.job.reading import override
from hpcsolver.job.schema import Job
from hpcsolver.nonlinear.newton import Effort, Newton
from hpcsolver.planning.estimate import Plan
from hpcsolver.planning.prepare import Prepared, prepared
from hpcsolver.simulation.new_mesh import carried_over
from hpcsolver.simulation.progress import Progress
from hpcsolver.simulation.recorder import Listener
from hpcsolver.simulation.steady import SteadyRun

WORTH_IT = 100_000  # unknowns, below which the way from rest is as quick
COARSEST = 20_000  # go down a second level only if that leaves this many
TOLERANCE = 1e-4  # well below what separates the two meshes' solutions


def coarse_start(fine: Prepared, watch: Callable[[Effort], None]) -> Floats | None:
    """Return a guess for the job's first value, or None if there is no cheap one. Collective."""
    flow, job = fine.flow, _coarser(fine.job, fine.plan)
    if job is None:
        return None
    listener = Listener(Progress())
    try:
        with prepared(job, flow.comm, flow.clock) as ready:
            coarse = ready.flow
            guess = coarse_start(ready, watch)
            with closing(ready.plan.solver(coarse, prefix="coarse_")) as linear:
                SteadyRun(job, Newton(linear, watch), listener).solve(guess)
            assert listener.latest is not None
            with flow.clock("setup"):
                return _interpolated(coarse, listener.latest, flow)
    except (ConvergenceError, InputError):  # too coarse for this flow, or for so many ranks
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


def _interpolated(coarse: Flow, state: Floats, fine: Flow) -> Floats:
    return nodal.by_site(fine, carried_over(coarse, state[:, 0], fine.part))[:, None]
