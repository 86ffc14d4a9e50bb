"""Follows a steady solution as one parameter changes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hpcsolver.mesh.simplex import Floats
from hpcsolver.solvers.linear import Diverged
from hpcsolver.solvers.newton import Newton

HALVINGS = 5  # in a row, before the branch is followed by its length instead
SMALLEST_SHARE = 1e-3  # of the distance to the target
EASY = 4  # Newton steps, up to which the next step is twice as long
ROUGHLY = 1e-3  # the error allowed in a solution that is only a guess for the next
FAR = 0.45  # a relative change of the fields that no preconditioner outlives

Solution = tuple[float, Floats]  # the parameter and the state


def extrapolate(known: Sequence[Solution], value: float) -> Floats:
    """Return the polynomial through the known solutions, at another value."""
    values = [at for at, _ in known]
    weights = [np.prod([(value - b) / (a - b) for b in values if b != a]) for a in values]
    return np.sum([weight * state for weight, (_, state) in zip(weights, known, strict=True)], 0)


class Branch:
    """The last few solutions of a family. `choose(value)` sets the flow's equations."""

    def __init__(self, newton: Newton, choose: Callable[[float], None], start: Solution) -> None:
        self.newton, self.choose, self.known = newton, choose, [start]
        self.step = np.inf
        self.origin = start[0]
        self._stumbled = False

    @property
    def value(self) -> float:
        """The parameter of the latest solution."""
        return self.known[-1][0]

    def accept(self, value: float, state: Floats) -> Solution:
        """Add a solution. Older ones are kept only while they lie on one side of it."""
        earlier = self.known[-2:]
        if (value - self.value) * (self.value - earlier[0][0]) <= 0:
            earlier = [solution for solution in earlier[-1:] if solution[0] != value]
        self.known = [*earlier, (value, state)]
        return value, state

    def towards(self, target: float) -> Iterator[Solution]:
        """Yield each solution on the way to the target. Raise Diverged if steps become tiny."""
        smallest, halvings = SMALLEST_SHARE * abs(target - self.value), 0
        while True:
            remaining = target - self.value
            steps = max(1, int(np.ceil(abs(remaining) / self.step - 1e-9)))
            value = target if steps == 1 else self.value + remaining / steps
            try:
                guesses = self._guesses(value)
                self.choose(value)
                flow, rough = self.newton.flow, value != target and not self._stumbled
                if flow.relative_size(guesses[0] - self.known[-1][1], guesses[0]) > FAR:
                    self.newton.linear.discard()
                state = self.newton.solve(guesses, ROUGHLY if rough else None)
            except Diverged:
                self._stumbled = True  # small steps follow, and their secants need exact solutions
                self.step, halvings = abs(value - self.value) / 2, halvings + 1
                if self.step <= smallest or (halvings > HALVINGS and len(self.known) > 1):
                    raise
                continue
            if self.newton.iterations <= EASY and not halvings:
                self.step *= 2
            halvings = 0
            yield self.accept(value, state)
            if value == target:
                return

    def sensitivity(self, value: float, state: Floats, towards: float) -> Floats:
        """Return ∂R/∂parameter, by a small difference in a direction that is known to be valid."""
        change = 1e-6 * (towards - value)
        self.choose(value + change)
        moved = self.newton.flow.residual(state)
        self.choose(value)
        return (moved - self.newton.flow.residual(state)) / change

    def _guesses(self, value: float) -> list[Floats]:
        known, linear = self.known, self.newton.linear
        if len(known) > 1:
            return [extrapolate(known[first:], value) for first in range(len(known))]
        here, state = known[0]
        if value == here:
            return [state]
        sensitivity = self.sensitivity(here, state, value)
        if not linear.iterations:
            linear.update(state)
        tangent = -self.newton.flow.unscaled(linear.solve(sensitivity, 0.01))
        return [state + (value - here) * tangent, state]
