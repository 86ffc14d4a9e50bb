"""Newton's method with a line search."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from hpcsolver.discretisation.flow import Flow
from hpcsolver.mesh.simplex import Floats
from hpcsolver.solvers.linear import Diverged, LinearSolver

SHORTEST_STEP = 1 / 16  # below this, a better first guess is cheaper than going on


@dataclass
class Effort:
    """What one solve took, with the attempts that failed before it."""

    errors: list[float] = field(default_factory=list)  # estimated, after each Newton step
    krylov_iterations: list[int] = field(default_factory=list)
    failures: int = 0
    started: float = field(default_factory=perf_counter)


class Newton:
    """Solves whatever equations the flow is set to. `watch` is called after each iteration."""

    def __init__(self, flow: Flow, linear: LinearSolver, watch: Callable[[Effort], None]) -> None:
        self.flow, self.linear, self.watch = flow, linear, watch
        self.settings = flow.job.solver
        self.effort = Effort()
        self.iterations = 0  # of the latest attempt
        self._error_per_residual = np.inf

    def take_effort(self) -> Effort:
        """Return the effort since the last call."""
        spent, self.effort = self.effort, Effort()
        return spent

    def norm(self, residual: Floats) -> float:
        """Return the norm over all ranks, which is infinite if any of them met a NaN."""
        with np.errstate(all="ignore"):
            square = self.flow.comm.allreduce(float(np.vdot(residual, residual)))
        return float(np.sqrt(square)) if np.isfinite(square) else np.inf

    def solve(self, guesses: list[Floats], tolerance: float | None = None) -> Floats:
        """Return the solution, starting from the guess with the least residual.

        The error after a step is estimated as the size of the step times the factor by which it
        reduced the residual. No field's error may exceed the tolerance, relative to its size.
        """
        try:
            return self._iterate(guesses, max(tolerance or 0.0, self.settings.tolerance))
        except Diverged:
            self.effort.failures += 1
            self.linear.discard()
            raise

    def record(self, error: float, krylov_before: int) -> None:
        """Count one iteration."""
        self.effort.errors.append(error)
        self.effort.krylov_iterations.append(self.linear.iterations - krylov_before)
        self.watch(self.effort)

    def _iterate(self, guesses: list[Floats], tolerance: float) -> Floats:
        flow = self.flow
        norm, state, residual = min(map(self._evaluate, guesses), key=lambda found: found[0])
        if norm == np.inf:
            raise Diverged("the residual is not finite")
        self.iterations = short_steps = 0
        moved = error = np.inf
        while norm > 0:
            if self.iterations == self.settings.max_newton_iterations:
                raise Diverged("Newton's method reached solver.max_newton_iterations")
            self.iterations += 1
            krylov_before = self.linear.iterations
            # An old Jacobian reduces the error by about the distance moved since it was made.
            if moved * error > 0.1 * tolerance or not self.linear.preset.setup_cost:
                self.linear.update(state)
                moved = 0.0
            step = -flow.unscaled(self.linear.solve(residual, self._forcing(norm, tolerance)))
            size = flow.relative_size(step, state + step)
            if size <= tolerance:  # rounding may keep the residual from falling any further
                self.record(size, krylov_before)
                return state + step

            length, before = 1.0, norm
            norm, trial, residual = self._evaluate(state + step)
            while norm > (1 - 1e-4 * length) * before and length > SHORTEST_STEP:
                length /= 2
                norm, trial, residual = self._evaluate(state + length * step)
            error = size * min(norm / before, 1.0)
            self.record(error, krylov_before)
            short_steps += length <= 1 / 4
            if norm >= before or short_steps == 3:
                raise Diverged("Newton's method no longer reduced the residual")
            state, self._error_per_residual = trial, size / before
            moved += size
            # A long step may only have removed something large and linear, such as an outside
            # pressure, and then says little about the rest.
            if error <= tolerance and size <= 100 * np.sqrt(tolerance):
                break
        return state

    def _evaluate(self, state: Floats) -> tuple[float, Floats, Floats]:
        residual = self.flow.residual(state)
        return self.norm(residual), state, residual

    def _forcing(self, norm: float, tolerance: float) -> float:
        """Solve no more exactly than the linearisation holds, or than the tolerance asks."""
        error = min(1.0, self._error_per_residual * norm)
        enough = 0.2 * tolerance / error
        return float(min(max(min(0.3 * error, 0.01), enough), 0.1))
