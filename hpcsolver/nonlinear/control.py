"""[control]: Newton's method for a flow U and parameters g, which give monitors F their values.

    J a = -R        J b = -∂R/∂g        (∂F/∂U b + ∂F/∂g) δg = F* - F(U + a)        δU = a + b δg

This is block elimination, so every preconditioner serves as it is. The responses b are kept from
step to step, and are only corrected, roughly, while the flow changes much. A slab has a g and an F
for each of its levels. Every method is collective.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError
from hpcsolver.fem.equations import Equations, with_drives, with_values
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.nonlinear.newton import Effort, Failure, Newton, Solution, Steering
from hpcsolver.settings.expressions import Values

ROUGHLY, SHORTEST = 0.05, 0.005  # a tolerance for a guess, and a share of the way to F*
NUDGE = 1e-6  # of the change in g that would change the flow by its own size
FIRST, LATER = 1e-3, 0.05  # tolerances of the linear solves for b
FAINT, DEAF = 0.1, 1e-5  # responses of a monitor that may be the error in b, and that are rounding
# b and ∂F/∂g are kept after a step below so much of the flow, and so much of the step before it.
FRESH, SLOW = 0.03, 0.2


@dataclass(frozen=True)
class Aims:
    """What a job asks for."""

    monitors: Mapping[str, str]  # by parameter
    values_at: Callable[[Values], Values]  # all parameters, given the swept and the controlled ones
    swept: str | None
    misfits: Callable[[Equations, Floats], Floats]  # F and F* at the last level: (2, parameters)
    only_drives: bool  # whether they leave the fluid alone


class _Step(NamedTuple):
    """A Newton step with g held: from `state` to `ahead`, where F has the values `monitors`."""

    equations: Equations
    jacobian: Operator
    state: Floats
    residual: Floats
    ahead: Floats
    monitors: Floats


class Controlled(Newton):
    """The equations of its solutions have the parameters that it has found."""

    def __init__(
        self,
        linear: LinearSolver,
        watch: Callable[[Effort], None],
        aims: Aims,
        controls: dict[str, float],
    ) -> None:
        """`controls` has the first guesses. It is kept up to date, so solvers may share it."""
        super().__init__(linear, watch)
        self._aims, self.controls = aims, controls
        self._responses: list[Floats] = []
        self._reaches = np.tile(
            [abs(g) or 1.0 for g in self.controls.values()], self.flow.layout.levels
        )
        self._before = self._moved = np.inf  # the sizes of the last two steps
        self._slopes, self._lag = np.zeros(0), 0.0  # ∂F/∂g, and how far the flow has moved since
        self._latest, self._has_met, self._has_heard = self.flow.at_rest(), False, False
        self._short: Floats | float | None = 0.0  # of F*, on the way to it. None leaves g alone

    def solve(
        self, equations: Equations, guesses: list[Floats], tolerance: float | None = None
    ) -> Solution | Failure:
        first = np.tile([*self.controls.values()], self.flow.layout.levels)
        if not (np.array_equal(first, self._parameters(equations)) or self._waits(equations)):
            equations = self._with(equations, first)
        found = self._attempt(equations, guesses, tolerance)
        if not (found or self._has_met or self._waits(equations)):
            found = self._by_degrees(equations, guesses, tolerance)
        if not found:
            names = " and ".join(self.controls)
            return replace(found, cause=f"{found.cause}, while [control] sought {names}")
        self.controls |= {name: found.equations.regime.values[name] for name in self.controls}
        self._latest, self._has_met = found.state, self._has_met or not self._waits(equations)
        return found

    def _attempt(
        self, equations: Equations, guesses: list[Floats], tolerance: float | None
    ) -> Solution | Failure:
        self._before = self._moved = np.inf
        if not (found := super().solve(equations, guesses, tolerance)):
            self._responses = []
        return found

    def _by_degrees(
        self, equations: Equations, guesses: list[Floats], tolerance: float | None
    ) -> Solution | Failure:
        """Solve for the first guess of g as it is, and then lead its monitors to their values."""
        self._short = None
        found, self._short = self._attempt(equations, guesses, ROUGHLY), 0.0
        if not found:
            return found
        way, left, stride = np.subtract(*self._misfits(*found[:2])), 1.0, 0.5
        while left and stride > SHORTEST:
            share = max(left - stride, 0.0)
            self._short = share * way
            if new := self._attempt(
                found.equations, [found.state], ROUGHLY if share else tolerance
            ):
                found, left, stride = new, share, 1.5 * stride
            else:
                stride /= 3
        self._short, reached = 0.0, self._misfits(*found[:2])[0]
        ends = (
            f"{name} = {value:.4g}" for name, value in zip(self._aims.monitors.values(), reached)
        )
        return new or Failure(f"none lies beyond {' and '.join(ends)}")

    def aim(self, creeping: Callable[[], Equations]) -> None:
        if self.flow.moving_mesh and all(self.controls.values()):  # it cannot start from rest
            return
        # A guess of 0 gives the first of these flows no scales.
        for _ in range(self._aims.only_drives * (1 if all(self.controls.values()) else 2)):
            found: Solution | Failure = Failure("the monitors need more than such a flow")
            with suppress(ConvergenceError):
                found = self._attempt(creeping(), [self.flow.at_rest()], ROUGHLY)
            self._responses = self._responses if found else []
            if found:
                self.controls |= {
                    name: found.equations.regime.values[name] for name in self.controls
                }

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
        if self._short is None or self._waits(equations):
            return super()._steered(equations, jacobian, state, residual, step)
        flow, now = self.flow, self._parameters(equations)
        ahead = state + flow.layout.limited(step)
        found, wanted = self._misfits(equations, ahead)
        at = _Step(equations, jacobian, state, residual, ahead, found)
        if self._moved > min(FRESH, SLOW * self._before):
            if failure := self._measured(at, LATER if self._responses else FIRST):
                return Failure(failure)
            if not self._has_heard and (failure := self._heard(at, wanted)):
                return Failure(failure)
        responses, slopes = self._responses, self._slopes
        try:
            change = np.linalg.solve(slopes, wanted + self._short - found)
        except np.linalg.LinAlgError:
            return Failure("the monitors no longer respond")
        steering = np.tensordot(change, responses, 1)
        weights = 1 / equations.magnitudes(state + step + steering)
        self._reaches = self._reaches_at(equations, state + step + steering)
        self._before, self._moved = self._moved, flow.largest((step + steering) * weights)
        after = cache(lambda length: self._with(equations, now + length * change))
        size = flow.largest(steering * weights)
        error, self._lag = size * max(size, self._lag), self._lag + self._moved
        return Steering(step + steering, after, error)

    def _measured(self, at: _Step, tolerance: float) -> str:
        """Correct b to some tolerance, and find ∂F/∂g along it. Return any cause of failure."""
        now, nudges, columns = self._parameters(at.equations), NUDGE * self._reaches, []
        self._responses = responses = self._responses or [0 * at.state for _ in nudges]
        for k, nudge in enumerate(nudges):
            nudged = self._with(at.equations, now + np.diag(nudges)[k])
            left = (nudged.residual(at.state + nudge * responses[k]) - at.residual) / nudge
            if isinstance(more := self.correction(at.jacobian, left, tolerance), Failure):
                return more.cause
            responses[k] = responses[k] + more
            moved = self._misfits(nudged, at.ahead + nudge * responses[k])[0]
            columns.append((moved - at.monitors) / nudge)
        self._slopes, self._lag = np.transpose(columns), 0.0
        return "" if np.isfinite(self._slopes).all() else "a monitor is not finite"

    def _heard(self, at: _Step, wanted: Floats) -> str:
        """See whether the monitors respond. If they do not, though the flow is solved, raise."""
        # A temperature changes by little of its value, so the change that is wanted counts too.
        sizes = np.clip(abs(wanted - at.monitors), abs(at.monitors) / 100, abs(at.monitors))

        def response() -> float:
            changes = self._slopes * self._reaches_at(at.equations, at.ahead)
            changes /= np.maximum(sizes, abs(changes).max(axis=1) + 1e-300)[:, None]
            return float(np.linalg.svd(changes, compute_uv=False).min())

        if response() < FAINT and (failure := self._measured(at, DEAF**2)):
            return failure
        self._has_heard = response() >= DEAF
        if self._has_heard or at.equations.relative_size(at.ahead - at.state, at.ahead) > ROUGHLY:
            return "" if self._has_heard else "the monitors do not respond"
        names, monitors = (" and ".join(x) for x in zip(*self._aims.monitors.items()))
        raise ConvergenceError(
            f"[control]: changing {names} does not move {monitors}. Control another parameter, "
            "watch another monitor, or give a first guess that is not 0."
        )

    def _reaches_at(self, equations: Equations, state: Floats) -> Floats:
        """Return the change in each g that would change a flow by its own size."""
        if not self.flow.largest(state):
            return self._reaches
        effects = [equations.relative_size(b, state) for b in self._responses]
        return np.array([1 / e if e else old for e, old in zip(effects, self._reaches)])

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
