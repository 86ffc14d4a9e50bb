"""A design's goal and requirements, as functions of a trial. Nothing here communicates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.job.design_tables import excess, is_equality
from hpcsolver.job.schema import Job
from hpcsolver.settings.expressions import Expression

NUDGE = 1e-6  # of a parameter's range or of a monitor, in the differences of an expression


@dataclass(frozen=True)
class Trial:
    """One set of values, and what came of it."""

    number: int
    mesh: int  # how many were made before the one that it moved
    parameters: dict[str, float]
    monitors: dict[str, float] = field(default_factory=dict)
    failure: str = ""
    is_worn: bool = False  # whether its mesh has moved so far that a new one is due


class Aims:
    """A *row* has the goal, or 0, and then by how much each requirement is exceeded."""

    def __init__(self, job: Job) -> None:
        assert job.design is not None
        self._job, self.table, self.names = job, job.design, [*job.design.parameters]
        self.low, self.high = np.array([*job.design.parameters.values()]).T
        self._formulas = [job.design.minimise or Expression.parse(0)]
        self._formulas += map(excess, job.design.require)
        self.equalities = np.array([*map(is_equality, job.design.require)], bool)
        self.monitors = [n for n in job.monitor if any(n in f.names for f in self._formulas)]

    def place(self, trial: Trial) -> Floats:
        """Return its parameters, each from 0 at its lower bound to 1 at its upper."""
        values = np.array([trial.parameters[name] for name in self.names])
        return np.asarray((values - self.low) / (self.high - self.low))

    def parameters(self, place: Floats) -> dict[str, float]:
        """Undo `place`."""
        values = np.clip(self.low + place * (self.high - self.low), self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    def row(self, trial: Trial) -> Floats:
        """Return its row, with NaN for what has no value."""
        return self._row(trial.parameters, trial.monitors)

    def slopes(self, trial: Trial, of_monitors: Mapping[str, Floats]) -> Floats:
        """Return those of its row by its place, given the `monitors`' by each parameter."""
        columns = []
        for name, span in zip(self.names, self.high - self.low, strict=True):
            steps = {name: span} | dict(zip(self.monitors, span * of_monitors[name], strict=True))
            columns.append(self._change(trial, steps))
        return np.transpose(columns)

    def sizes(self, trial: Trial) -> Floats:
        """Return for each requirement the size of its largest term."""
        values = {name: trial.monitors[name] for name in self.monitors} | trial.parameters
        terms = [self._change(trial, {name: value}) for name, value in values.items()]
        return np.asarray(np.abs([self.row(trial), *terms]).max(axis=0)[1:])

    def violations(self, trial: Trial, first: Trial) -> Floats:
        """Return by what share of its terms each requirement is missed.

        A term that should vanish keeps the size that it had in the first trial.
        """
        exceeded, sizes = self.row(trial)[1:], self.sizes(trial)
        sizes = np.where(sizes > 1.01 * np.abs(exceeded), sizes, self.sizes(first))
        shares = exceeded / np.where(sizes > 0, sizes, 1)
        return np.where(self.equalities, np.abs(shares), np.maximum(shares, 0))

    def best(self, trials: Sequence[Trial], first: Trial) -> Trial:
        """Return that with the least goal among those that miss the requirements least."""

        def rank(trial: Trial) -> tuple[float, float]:
            missed = float(np.linalg.norm(self.violations(trial, first)))
            return max(missed, self.table.tolerance), self.row(trial)[0]

        return min((trial for trial in trials[::-1] if not trial.failure), key=rank)

    def _change(self, trial: Trial, steps: Mapping[str, float]) -> Floats:
        def moved(values: Mapping[str, float], share: float) -> dict[str, float]:
            return {name: value + share * steps.get(name, 0) for name, value in values.items()}

        above, below = (
            self._row(moved(trial.parameters, share), moved(trial.monitors, share))
            for share in (NUDGE, -NUDGE)
        )
        return (above - below) / (2 * NUDGE)

    def _row(self, parameters: Mapping[str, float], monitors: Mapping[str, float]) -> Floats:
        values = self._job.values(parameters) | {name: monitors[name] for name in self.monitors}
        return np.array([formula.unchecked(values, {}) for formula in self._formulas])
