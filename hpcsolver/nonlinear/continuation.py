"""Follows a steady solution as one parameter changes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.roughness import ROUGH, roughest
from hpcsolver.fem.shear import passage_rate
from hpcsolver.nonlinear.newton import Failure, Newton, Solution
from hpcsolver.nonlinear.pseudo_time import AT_A_STALL, settle, suits

FIRST_STRIDE = np.log(4.5)  # a factor in the flow rate that a melt takes in about five steps
PROFILE_STRIDE = np.log(2.5)  # a longer guess folds the cells at a 3D lip, and a failure is dear
SHORTEST_STRIDE = 0.02  # or that share of the whole way, if less
LEAST_CHANGE = 0.02  # of the fields: if even so short a step fails, the branch has stalled
EASY = 4  # Newton steps, up to which the next stride is longer
MILESTONES = 6  # to go back to. The last few before a stall often hold its wiggle already
ROUGHLY = 1e-2  # the error allowed in a solution that is only a guess for the next

Point = tuple[float, Floats]  # the parameter and the state


def extrapolate(known: Sequence[Point], value: float) -> Floats:
    """Return the polynomial through the known solutions, at another value."""
    values = [at for at, _ in known]
    weights = [np.prod([(value - b) / (a - b) for b in values if b != a]) for a in values]
    return np.sum([weight * state for weight, (_, state) in zip(weights, known, strict=True)], 0)


def power_law(flow: Flow, earlier: Point, later: Point, value: float) -> Floats:
    """Return a guess for values that span decades.

    The sizes of u and p go as powers of the parameter, and their shapes as its logarithm. Ψ is in
    proportion to it while the polymer is near rest, and goes as its logarithm once stretched.
    """
    (a, old), (b, new) = earlier, later
    linear, logarithmic = (value - b) / (b - a), np.log(value / b) / np.log(b / a)
    guess = np.empty_like(new)
    for field, where in flow.layout.where.items():
        before, after = old[..., where], new[..., where]
        if field.transported:
            at_rest = 1 / (1 + (after**2).sum(axis=-1, keepdims=True) * max(1, (value / b) ** 2))
            share = logarithmic + (linear - logarithmic) * at_rest
            guess[..., where] = after + share * (after - before)
            continue
        squares = flow.comm.allreduce(np.array([np.vdot(x, x) for x in (before, after)]))
        growth = np.sqrt(squares[1] / squares[0]) if squares.all() else 1.0
        guess[..., where] = growth**logarithmic * (after + logarithmic * (after - growth * before))
    return guess


class Branch:
    """The last few solutions of a family of equations.

    Its *stride* is the logarithm of the factor by which the next step may change the parameter.
    """

    def __init__(
        self, newton: Newton, family: Callable[[float], Equations], value: float, start: Solution
    ) -> None:
        self.newton, self._family, self.origin = newton, family, value
        self.restart([(value, start.state)], FIRST_STRIDE, start)
        self.milestones = [*self.known]  # the last few solutions that lie well apart
        self._settles = True

    @property
    def value(self) -> float:
        """The parameter of the latest solution."""
        return self.known[-1][0]

    def equations(self, value: float) -> Equations:
        """Return those for a value of the parameter, with the scales of the latest solution."""
        return self._family(value).scaled_like(self.latest.equations)

    def restart(self, known: list[Point], stride: float, latest: Solution) -> None:
        """Go on from solutions that were found in another way."""
        self.known, self.stride, self.latest = known, stride, latest

    def ahead(self, target: float, stride: float) -> tuple[float, float]:
        """Return the first of some equal steps to the target, none over a stride, and its stride.

        To, from or across zero there is no factor, and the whole way counts as the first stride.
        """
        here = self.value
        geometric = here * target > 0
        whole = abs(np.log(target / here)) if geometric else FIRST_STRIDE
        steps = max(1, int(np.ceil(whole / stride - 1e-9)))
        if steps == 1:
            return target, whole
        if geometric:
            return float(here * (target / here) ** (1 / steps)), whole / steps
        return here + (target - here) / steps**2, whole / steps

    def reach(self, target: float, tolerance: float | None = None) -> Solution | Failure:
        """Return the solution at a target."""
        for found in self.towards(target, tolerance):  # noqa: B007
            pass
        return found

    def towards(
        self, target: float, tolerance: float | None = None
    ) -> Iterator[Solution | Failure]:
        """Yield each solution on the way to a target, and lastly a failure if steps become tiny."""
        failed, pattern = False, None
        shortest = SHORTEST_STRIDE * min(1.0, self.ahead(target, np.inf)[1])
        while True:
            value, stride = self.ahead(target, self.stride)
            last, change = self.known[-1][1], np.inf
            if isinstance(guesses := self._guesses(value), Failure):
                found: Solution | Failure = guesses
            else:
                equations = self.equations(value)
                change = equations.relative_size(guesses[0] - last, last)
                # Short steps need closer solutions, or their secants are noise.
                allowed = tolerance if value == target else ROUGHLY * min(1.0, change)
                found = self._solve(equations, guesses, allowed)
            if not found:
                self.stride, failed = stride / 2.5, True
                pattern = pattern if found.pattern is None else found.pattern
                # At zero the tangent may vanish, and then foretells no change for any step.
                if (change < LEAST_CHANGE and self.value != 0) or stride <= shortest:
                    yield Failure(found.cause, pattern)
                    return
                continue
            steps = 1 + sum(error > ROUGHLY for error in found.errors)
            if steps > EASY + 1:
                self.stride = stride / 1.5
            elif steps < EASY and not failed:
                longer = min(1.4 * stride, FIRST_STRIDE) if steps > 1 else 2 * stride
                self.stride = max(self.stride, longer)
            if self.newton.flow.moving_mesh and self.newton.flow.part.dim == 3:
                self.stride = min(self.stride, PROFILE_STRIDE)
            failed = False
            self._accept(value, found)
            yield found
            if value == target:
                return

    def sensitivity(self, value: float, state: Floats, towards: float) -> Floats:
        """Return ∂R/∂parameter, by a small difference in a direction that is known to be valid."""
        for change in np.array([1e-6, 1e-3, 1]) * (towards - value):
            try:
                moved = self.equations(value + change).residual(state)
                break
            except InputError:  # a model may take zero and yet refuse tiny values, as of yield
                if change == towards - value:
                    raise
        return (moved - self.equations(value).residual(state)) / change

    def _solve(
        self, equations: Equations, guesses: list[Floats], tolerance: float | None
    ) -> Solution | Failure:
        """A fast flow that fails at a few nodes settles past that, as long as settling works."""
        flow, found = self.newton.flow, self.newton.solve(equations, guesses, tolerance)
        if found or found.pattern is None or not self._settles:
            return found
        if not suits(equations, passage_rate(flow, self.latest.state)):
            return found
        if roughest(flow, found.pattern).measure < ROUGH:  # the flow's own turning point
            return found
        settled = settle(self.newton, equations, guesses[0], tolerance, AT_A_STALL)
        self._settles = bool(settled)
        return settled or found

    def _accept(self, value: float, found: Solution) -> None:
        """Add a solution. Older ones are kept only while they lie on one side of it."""
        earlier = self.known[-2:]
        if (value - self.value) * (self.value - earlier[0][0]) <= 0:
            earlier = [solution for solution in earlier[-1:] if solution[0] != value]
        self.known, self.latest = [*earlier, (value, found.state)], found
        if abs(value - self.milestones[-1][0]) > 0.2 * abs(value):
            self.milestones = [*self.milestones, self.known[-1]][-MILESTONES:]

    def _guesses(self, value: float) -> list[Floats] | Failure:
        known, newton = self.known, self.newton
        here, state = known[-1]
        if value == here:
            return [state]
        if len(known) == 1:
            sensitivity = self.sensitivity(here, state, value)
            jacobian = self.latest.jacobian or Operator(self.equations(here), state)
            if isinstance(tangent := newton.correction(jacobian, sensitivity, 0.01), Failure):
                return tangent
            return [state + newton.flow.layout.limited((value - here) * tangent), state]
        guesses = [extrapolate(known[first:], value) for first in range(len(known))]
        if known[-2][0] * here > 0 and here * value > 0:
            guesses = [power_law(newton.flow, known[-2], known[-1], value), *guesses[:-1]]
        return guesses
