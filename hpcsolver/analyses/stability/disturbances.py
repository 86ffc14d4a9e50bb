"""Makes the pencils of one mesh, for its own disturbances and for waves across it. Collective."""

from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial

from hpcsolver.analyses.analysis import Run
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.waves import Waves
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.linearised.arnoldi import Pencil
from hpcsolver.planning.estimate import Plan


def plan_for_waves(plan: Plan) -> Plan:
    """Return the plan of their solves. Only an LU knows nothing of what the unknowns mean."""
    job, copies = plan.job, 1 + plan.layout.space.swirl
    solver = replace(job.solver, preset="direct" if job.solver.preset == "direct" else "reused-lu")
    return replace(
        plan, job=replace(job, solver=solver), layout=plan.layout.for_waves(copies, copies)
    )


class Disturbances:
    """Close it to free the solver of the waves."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._linear: LinearSolver | None = None

    @cached_property
    def waves(self) -> Waves:
        """They are compiled when they are first needed."""
        return Waves(self._run.ready.flow)

    def flow(self, wavenumber: float) -> Flow:
        """Return that whose layout the modes have."""
        return self.waves.flow if wavenumber else self._run.ready.flow

    def pencil(self, equations: Equations, state: Floats, wavenumber: float) -> Pencil:
        """Return that of a steady flow, for the caller to close."""
        run = self._run
        if not wavenumber:
            return Pencil(run.linear, equations, state, run.pause)
        if self._linear is None:
            self._linear = plan_for_waves(run.ready.plan).solver(self.waves.flow, prefix="waves_")
        self._linear.discard()
        waving = partial(self.waves.about, wavenumber=wavenumber)
        return Pencil(self._linear, equations, state, run.pause, waving)

    def close(self) -> None:
        """Free PETSc's objects. It can be used again."""
        if self._linear:
            with closing(self._linear):
                self._linear = None
