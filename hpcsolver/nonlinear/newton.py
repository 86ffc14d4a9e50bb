"""Newton's method, damped by the size of its corrections (Deuflhard 2004, chapter 3).

The residual is a poor judge of a step. In a melt that thins a thousandfold its terms differ by as
much, and a good step often raises it. The correction that a residual calls for is in the units of
the solution, whatever the equations' scales.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Literal, NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.solver import Diverged, LinearSolver

SHORTEST_STEP = 1 / 8  # below this, a better first guess is cheaper than going on
SETBACKS = 3  # steps that were cut short or grew, after which the same holds
ESTIMATE = 0.1  # the linear tolerance of a correction that is only measured, and not taken
NEARLY = 1e-3  # the error allowed in a solution that is only a new start
SLIGHT_SWING, WIDEST_SWING = 0.01, 0.15  # of an extrudate's end in one step, over its length
BENDING = 0.05  # of the linear tolerance: the bending of an extrudate hardly shows in the residual
RUNAWAY = 1e13  # a solution over what drives it, both scaled, at which rounding outweighs that


@dataclass
class Effort:
    """What one solve took, with the attempts that failed before it."""

    errors: list[float] = field(default_factory=list)  # estimated, after each Newton step
    krylov_iterations: list[int] = field(default_factory=list)
    failures: int = 0
    started: float = field(default_factory=perf_counter)


class Solution(NamedTuple):
    """A state, and the equations that it solves, with the scales that suit it."""

    equations: Equations
    state: Floats
    errors: Sequence[float] = ()  # after each step that led to it
    jacobian: Operator | None = None  # of the last of those


@dataclass(frozen=True)
class Failure:
    """Why an attempt has found nothing, on all ranks together. It counts as false."""

    cause: str
    pattern: Floats | None = None  # Newton's first correction, over each field's size
    state: Floats | None = None  # the last that was reached on the way, if that tells of the cause

    def __bool__(self) -> Literal[False]:
        return False


class Steering(NamedTuple):
    """A Newton step, with what it does to any controls."""

    step: Floats
    equations: Callable[[float], Equations]  # after a share of it
    error: float = 0.0  # that is left by them after the whole of it


class Newton:
    """Solves any of a flow's equations. `watch` is called after each iteration.

    Attributes:
        controls: the parameters that it finds as well, at their latest values. See control.py.
    """

    def __init__(self, linear: LinearSolver, watch: Callable[[Effort], None]) -> None:
        self.flow, self.linear, self.watch = linear.flow, linear, watch
        self.settings = linear.settings
        self.effort, self.controls = Effort(), dict[str, float]()
        self._error_per_residual = np.inf  # which only foresees how exactly to solve

    def take_effort(self) -> Effort:
        """Return the effort since the last call."""
        spent, self.effort = self.effort, Effort()
        return spent

    def solve(
        self, equations: Equations, guesses: list[Floats], tolerance: float | None = None
    ) -> Solution | Failure:
        """Return the solution, starting from the guess with the least residual.

        The error after a step is estimated as the size of the step times the factor by which it
        reduced the residual. No field's error may exceed the tolerance, relative to its size.
        """
        tolerance = max(tolerance or 0.0, self.settings.tolerance)
        if not (found := self._iterate(equations.scaled_for(guesses[0]), guesses, tolerance)):
            self.effort.failures += 1
            self.linear.discard()
        return found

    def correction(
        self, operator: Operator, residual: Floats, tolerance: float
    ) -> Floats | Failure:
        """Return the change of state that removes a residual."""
        try:
            return -operator.equations.unscaled(self.linear.solve(operator, residual, tolerance))
        except Diverged as error:
            return Failure(str(error))

    def aim(self, creeping: Callable[[], Equations]) -> None:
        """Take a better guess of any controls from creeping Newtonian flow."""

    def finished(self, found: Solution) -> Solution:
        """Return a solution that may not have come from `solve`, with any controls met."""
        return found

    def _steered(
        self,
        equations: Equations,
        jacobian: Operator,
        state: Floats,
        residual: Floats,
        step: Floats,
    ) -> Steering | Failure:
        return Steering(step, lambda length: equations)

    def record(self, error: float, krylov_before: int) -> None:
        """Count one iteration."""
        self.effort.errors.append(error)
        self.effort.krylov_iterations.append(self.linear.iterations - krylov_before)
        self.watch(self.effort)

    def _iterate(
        self, equations: Equations, guesses: list[Floats], tolerance: float
    ) -> Solution | Failure:
        flow, jacobian, pattern = self.flow, None, None

        def evaluate(state: Floats) -> tuple[float, Floats, Floats]:
            residual = equations.residual(state)
            return flow.norm(residual), state, residual

        # The residual would prefer an extrudate that has not swung, however far off that is.
        alike = [guess for guess in guesses if self._swing(guess - guesses[0]) < WIDEST_SWING / 4]
        norm, state, residual = min(map(evaluate, alike or guesses), key=lambda found: found[0])
        if norm == np.inf:
            return Failure("the residual is not finite")
        if (eased := self._eased(equations, state, *guesses)) is not state:
            norm, state, residual = evaluate(eased)
        errors: list[float] = []
        setbacks, first = 0, norm or np.inf
        moved = error = last = np.inf
        while norm > 0 or self.controls:
            if len(errors) == self.settings.max_newton_iterations:
                return Failure("Newton's method reached solver.max_newton_iterations", pattern)
            krylov_before = self.linear.iterations
            # An old Jacobian reduces the error by about the distance moved since it was made,
            # unless a kink lies on the way.
            stale = moved * error > 0.1 * tolerance or equations.has_kinks
            if jacobian is None or stale or not self.linear.preset.setup_cost:
                jacobian, moved = Operator(equations, state), 0.0
            step = self.correction(jacobian, residual, self._forcing(norm, tolerance))
            if isinstance(step, Failure):
                return Failure(step.cause, pattern)
            if isinstance(
                way := self._steered(equations, jacobian, state, residual, step), Failure
            ):
                return Failure(way.cause, pattern)
            step = way.step
            weights = 1 / equations.magnitudes(state + step)
            size, overall = flow.largest(step * weights), flow.norm(step * weights)
            pattern = step * weights if pattern is None else pattern
            if size <= tolerance:  # rounding may keep the residual from falling any further
                self.record(size, krylov_before)
                equations, state, errors = way.equations(1.0), state + step, [*errors, size]
                break

            length, before, step = 1.0, norm, flow.layout.limited(step)
            if (swing := self._swing(step)) > WIDEST_SWING:
                step = step * (WIDEST_SWING / swing)
            while length >= SHORTEST_STEP:
                equations = way.equations(length)
                norm, trial, residual = evaluate(
                    self._eased(equations, state + length * step, state)
                )
                # The old Jacobian cannot judge an extrudate that has swung.
                if norm < before or (swing >= SLIGHT_SWING and norm < np.inf):
                    break
                if norm < np.inf:
                    if isinstance(left := self.correction(jacobian, residual, ESTIMATE), Failure):
                        return Failure(left.cause, pattern)
                    if flow.norm(left * weights) < overall:
                        break
                length /= 2
            errors.append(error := max(size * min(norm / (before or 1.0), 1.0), way.error))
            self.record(error, krylov_before)
            setbacks += (length < 1 or overall > last) and swing <= WIDEST_SWING
            if length < SHORTEST_STEP or setbacks == SETBACKS:
                self._refuse_runaway(equations, state, first)
                return Failure("the corrections of Newton's method no longer shrank", pattern)
            state, last, self._error_per_residual = trial, overall, size / (before or size)
            moved += size
            # A long step may only have removed something large and linear, such as an outside
            # pressure, and then says little about the rest.
            if error <= tolerance and size <= min(100 * np.sqrt(tolerance), 0.1):
                break
        self._refuse_runaway(equations, state, first)
        return Solution(equations, state, errors, jacobian)

    def _swing(self, change: Floats) -> float:
        flow, moving = self.flow, self.flow.moving_mesh
        return moving.swing(flow.layout, change) if moving and not flow.problem.span else 0.0

    def _eased(self, equations: Equations, state: Floats, *others: Floats) -> Floats:
        """Return a state, with its flow solved anew if its extrudate has swung from the others'.

        A step turns an extrudate along a chord, and so strains it. The least such stress changes
        how a slender body bends, and would spoil the next Jacobian.
        """
        if max(self._swing(state - other) for other in others) < SLIGHT_SWING:
            return state
        held = replace(equations, regime=replace(equations.regime, release=0.0))
        residual = held.residual(state)
        residual[..., self.flow.layout.displacement] = 0
        if self.flow.norm(residual) == np.inf:
            return state
        self.linear.discard()
        step = self.correction(Operator(held, state), residual, 1e-3)
        self.linear.discard()
        return state if isinstance(step, Failure) else state + self.flow.layout.limited(step)

    def _refuse_runaway(self, equations: Equations, state: Floats, first: float) -> None:
        """Raise ConvergenceError if a state is no solution, given its guess's residual.

        Equations with no solution get a huge one by rounding, beside which every error is small.
        """
        flow, scaled = self.flow, state / equations.scale[: len(state), None]
        size = flow.norm(scaled)
        if size < RUNAWAY / 100 * first:  # which spares nearly every solve a residual
            return
        if not size > RUNAWAY * flow.norm(equations.residual(flow.at_rest())) > 0:
            return
        largest = max(
            flow.layout.where.items(), key=lambda item: flow.largest(scaled[..., item[1]])
        )
        raise ConvergenceError(
            f"There is no steady state: the field {largest[0].name} runs away. Nothing balances "
            "what drives it, as with heat that has no way out, or a force that no wall resists. "
            "Check the boundaries, or use [time] and a density."
        )

    def _forcing(self, norm: float, tolerance: float) -> float:
        """Solve no more exactly than the linearisation holds, or than the tolerance asks."""
        error = min(1.0, self._error_per_residual * norm) if norm else 1.0
        enough = 0.2 * tolerance / error
        bends = bool(self.flow.moving_mesh and self.flow.moving_mesh.curls)
        return float(min(max(min(0.3 * error, 0.005), enough), 0.1)) * (BENDING if bends else 1)
