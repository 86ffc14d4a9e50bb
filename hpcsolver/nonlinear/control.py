"""[control]: Newton's method for a flow U and parameters g, which give monitors F their values.

    J a = -R        J b = -∂R/∂g        (∂F/∂U b + ∂F/∂g) δg = F* - F(U + a)        δU = a + b δg

This is block elimination, so every preconditioner serves as it is. The responses b are kept from
step to step, and are only corrected, roughly, while the flow changes much. A slab has a g and an F
for each of its levels. Every method is collective.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError
from hpcsolver.fem.equations import Equations, with_drives, with_values
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.nonlinear.newton import NEARLY, Effort, Failure, Newton, Solution, Steering
from hpcsolver.settings.expressions import Values

NUDGE = 1e-6  # of the change in g that would change the flow by its own size
FIRST, LATER = 1e-7, 0.05  # tolerances of the linear solves for b
DEAF = 1e-5  # of a monitor: the least change in it, for that change in g, that is no rounding
FRESH = 0.03  # of the flow: after a smaller step, b is kept as it is


@dataclass(frozen=True)
class Aims:
    """What a job asks for."""

    monitors: Mapping[str, str]  # by parameter
    values_at: Callable[[Values], Values]  # all parameters, given the swept and the controlled ones
    swept: str | None
    misfits: Callable[[Equations, Floats], Floats]  # F and F* at the last level: (2, parameters)
    only_drives: bool  # whether they leave the fluid alone


class Controlled(Newton):
    """The equations of its solutions have the parameters that it has found."""

    def __init__(self, linear: LinearSolver, watch: Callable[[Effort], None], aims: Aims) -> None:
        super().__init__(linear, watch)
        self._aims, first = aims, aims.values_at({})
        self.controls = {name: first[name] for name in aims.monitors}
        self._responses: list[Floats] = []
        self._reaches = np.tile(
            [abs(g) or 1.0 for g in self.controls.values()], self.flow.layout.levels
        )
        self._moved, self._latest = np.inf, self.flow.at_rest()

    def solve(
        self, equations: Equations, guesses: list[Floats], tolerance: float | None = None
    ) -> Solution | Failure:
        self._moved = np.inf
        first = np.tile([*self.controls.values()], self.flow.layout.levels)
        is_current = np.array_equal(first, self._parameters(equations))
        equations = (
            equations if is_current or self._waits(equations) else self._with(equations, first)
        )
        if not (found := super().solve(equations, guesses, tolerance)):
            self._responses, names = [], " and ".join(self.controls)
            return replace(found, cause=f"{found.cause}, while [control] sought {names}")
        self.controls = {name: found.equations.regime.values[name] for name in self.controls}
        self._latest = found.state
        return found

    def aim(self, equations: Equations) -> bool:
        if self._aims.only_drives:
            self.solve(equations, [self.flow.at_rest()], NEARLY)
        return self._aims.only_drives

    def finished(self, found: Solution) -> Solution:
        if found.state is self._latest:
            return found
        if not (met := self.solve(found.equations, [found.state])):
            raise ConvergenceError(f"No solution was found: {met.cause}. Give it a closer guess.")
        return met

    def _waits(self, equations: Equations) -> bool:
        """The fluid's numbers may have no effect near Stokes flow. A held surface misleads."""
        regime = equations.regime
        is_held = bool(equations.load) or (regime.release < 1 and not self.flow.is_standing)
        return is_held or (regime.share < 1 and not self._aims.only_drives)

    def _steered(
        self,
        equations: Equations,
        jacobian: Operator,
        state: Floats,
        residual: Floats,
        step: Floats,
    ) -> Steering | Failure:
        if self._waits(equations):
            return super()._steered(equations, jacobian, state, residual, step)
        flow, now, is_first = self.flow, self._parameters(equations), not self._responses
        nudges = NUDGE * self._reaches
        nudged = [self._with(equations, now + nudge) for nudge in np.diag(nudges)]
        self._responses = responses = self._responses or [0 * state for _ in nudged]
        for k, (other, nudge) in enumerate(zip(nudged, nudges)) if self._moved > FRESH else ():
            left = (other.residual(state + nudge * responses[k]) - residual) / nudge
            if isinstance(
                more := self.correction(jacobian, left, FIRST if is_first else LATER), Failure
            ):
                return more
            responses[k] = responses[k] + more
        ahead = state + flow.layout.limited(step)
        found, wanted = self._misfits(equations, ahead)
        slopes = np.column_stack(
            [
                (self._misfits(other, ahead + nudge * b)[0] - found) / nudge
                for other, nudge, b in zip(nudged, nudges, responses, strict=True)
            ]
        )
        if not np.isfinite(slopes).all():
            return Failure("a monitor is not finite")
        if is_first:
            self._refuse_deaf(equations, ahead, slopes, abs(found))
        try:
            change = np.linalg.solve(slopes, wanted - found)
        except np.linalg.LinAlgError:
            return Failure("the monitors no longer respond")
        steering = np.tensordot(change, responses, 1)
        weights = 1 / equations.magnitudes(state + step + steering)
        if flow.largest(state + step + steering):
            sizes = np.array([flow.largest(b * weights) for b in responses])
            self._reaches = np.where(sizes > 0, 1 / np.maximum(sizes, 1e-300), self._reaches)
        self._moved = flow.largest((step + steering) * weights)
        after = cache(lambda length: self._with(equations, now + length * change))
        return Steering(step + steering, after, flow.largest(steering * weights))

    def _refuse_deaf(
        self, equations: Equations, state: Floats, slopes: Floats, sizes: Floats
    ) -> None:
        reaches = self._reaches
        if self.flow.largest(state):
            effects = [equations.relative_size(b, state) for b in self._responses]
            reaches = np.array([1 / e if e else r for e, r in zip(effects, reaches)])
        changes = slopes * reaches
        changes /= np.maximum(sizes, abs(changes).max(axis=1) + 1e-300)[:, None]
        if np.linalg.svd(changes, compute_uv=False).min() < DEAF:
            names, monitors = (" and ".join(x) for x in zip(*self._aims.monitors.items()))
            raise ConvergenceError(
                f"[control]: changing {names} does not move {monitors}. Control another parameter, "
                "or watch a monitor that responds to this one."
            )

    def _parameters(self, equations: Equations) -> Floats:
        assert equations.first is not None
        levels = (equations.first.values, equations.regime.values)[-self.flow.layout.levels :]
        return np.array([values[name] for values in levels for name in self.controls])

    def _with(self, equations: Equations, parameters: Floats) -> Equations:
        swept = {name: equations.regime.values[name] for name in filter(None, [self._aims.swept])}
        rows = parameters.reshape(-1, len(self.controls)).tolist()
        by_level = [self._aims.values_at(swept | dict(zip(self.controls, row))) for row in rows]
        if self._aims.only_drives:
            return with_drives(equations, by_level)
        return with_values(equations, by_level[0])

    def _misfits(self, equations: Equations, state: Floats) -> Floats:
        views = [(equations.reversed(), state[:, ::-1].copy())] if equations.step_rate else []
        with self.flow.clock("monitors"), np.errstate(all="ignore"):
            return np.hstack([self._aims.misfits(*view) for view in (*views, (equations, state))])
