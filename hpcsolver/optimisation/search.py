"""The search on one mesh, by SciPy's optimisers. Nothing here communicates.

Least squares first meets the requirements, or finds that they cannot be met. SLSQP then lowers the
goal. Neither is asked whether it has succeeded: an optimum is a trial that meets the requirements,
and at which the goal cannot fall without breaking one of them or a bound.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize, nnls

from hpcsolver.elements.simplex import Floats
from hpcsolver.optimisation.aims import Aims, Trial

FIRST_STEP = 0.2  # of the ranges
FLAT = 0.01  # of the goal's first slope: what may be left of it at an optimum
MARGIN = 0.1  # of the tolerance, by which the search keeps inside a requirement
MOST_FAILURES = 6  # of trials in a row

Outcome = Literal["optimum", "worn", "infeasible", "stalled"]


class Ending(NamedTuple):
    """Why the search on a mesh has ended, and at which trial."""

    outcome: Outcome
    trial: Trial
    cause: str = ""


class _Ended(Exception):
    """Leaves SciPy's loop."""


class Search:
    """`solve` makes a trial. `slopes` gives the monitors' derivatives there, or why it cannot."""

    def __init__(
        self,
        aims: Aims,
        solve: Callable[[dict[str, float]], Trial],
        slopes: Callable[[Trial], dict[str, Floats] | str],
        first: Trial,
        steepness: float,
    ) -> None:
        """`steepness` is the goal's slope on the first mesh, or 0 if this is that."""
        self._aims, self._solve, self._of_monitors = aims, solve, slopes
        self._first, self.steepness, self._tolerance = first, steepness, aims.table.tolerance
        self._trials: dict[bytes, Trial] = {}
        self._slopes: dict[int, Floats] = {}
        self._failures: list[str] = []  # since the last trial that was accepted
        self._ending: Ending | None = None

    def run(self, start: Trial, made: int) -> Ending:
        """Return how the search from a trial ends, given how many there have been."""
        aims, self._accepted, self._left = self._aims, start, self._aims.table.max_trials - made
        sizes = aims.sizes(start)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        with suppress(_Ended), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy")
            if not self._is_feasible(start):
                self._meet_requirements()
            if aims.table.minimise:
                self._lower_goal()
            self._end("optimum")
        assert self._ending is not None
        return self._ending

    def _meet_requirements(self) -> None:
        origin, equalities = self._enter(), self._aims.equalities

        def missed(steps: Floats) -> Floats:
            trial = self._trial(origin + FIRST_STEP * steps)
            if trial.failure:
                return np.full(len(equalities), np.nan)  # from which SciPy steps back
            if self._is_feasible(trial, 2 * MARGIN):
                self._accepted = trial
                raise StopIteration
            return np.where(equalities, excess := self._excess(trial), np.maximum(excess, 0))

        def slopes(steps: Floats) -> Floats:
            trial = self._accept(origin + FIRST_STEP * steps)
            counts = equalities | (self._excess(trial) > 0)
            return np.asarray(FIRST_STEP * self._scaled_slopes(trial) * counts[:, None])

        # SciPy would move a start that lies on a bound, and would then solve it again.
        bounds = (-origin - 1e-8) / FIRST_STEP, (1 + 1e-8 - origin) / FIRST_STEP
        with suppress(StopIteration):
            least_squares(missed, 0 * origin, slopes, bounds, ftol=1e-2, xtol=1e-6, gtol=1e-9)
            if not self._is_feasible(self._accepted):
                self._end("stalled" if self._failures else "infeasible")

    def _lower_goal(self) -> None:
        """Run SLSQP again if it gives up, since its Hessian may be at fault."""
        while True:
            before = self._accepted
            with suppress(StopIteration):
                self._by_slsqp()
            if self._is_optimum(self._accepted):
                return
            if np.abs(self._aims.place(self._accepted) - self._aims.place(before)).max() < 1e-5:
                self._end("stalled")

    def _by_slsqp(self) -> None:
        aims, origin, equalities = self._aims, self._enter(), self._aims.equalities
        slope = float(np.linalg.norm(self._row_slopes(self._accepted)[0]))
        self.steepness = self.steepness or slope
        scale, offset = FIRST_STEP / (self.steepness or 1), aims.row(self._accepted)[0]

        def tried(place: Floats) -> Trial:
            """A trial that fails counts as no progress, so SLSQP halves its step."""
            step = np.abs(place - aims.place(self._accepted)).max()
            is_new = place.tobytes() not in self._trials
            if is_new and step < self._tolerance and self._is_optimum(self._accepted, 2 * MARGIN):
                raise StopIteration
            return self._accepted if (trial := self._trial(place)).failure else trial

        def limits(kind: str, rows: Floats) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda place: -self._excess(tried(place))[rows],
                "jac": lambda place: -self._scaled_slopes(self._accept(place))[rows],
            }

        kinds = {"eq": equalities, "ineq": ~equalities}
        minimize(
            lambda place: scale * (aims.row(tried(place))[0] - offset),
            origin,
            jac=lambda place: scale * self._row_slopes(self._accept(place))[0],
            method="SLSQP",
            bounds=[(0, 1)] * len(origin),
            constraints=[limits(kind, rows) for kind, rows in kinds.items() if rows.any()],
            options={"ftol": 1e-12, "maxiter": aims.table.max_trials},
        )

    def _enter(self) -> Floats:
        place = self._aims.place(self._accepted)
        self._trials[place.tobytes()] = self._accepted
        return place

    def _trial(self, place: Floats) -> Trial:
        if (key := place.tobytes()) not in self._trials:
            if (left := self._left) <= 0:
                self._end(
                    "stalled", "It has made design.max_trials trials. Raise that, and resume."
                )
            self._trials[key] = trial = self._solve(self._aims.parameters(place))
            self._left = left - 1
            self._failures += [trial.failure] * bool(trial.failure)
            if len(self._failures) == MOST_FAILURES:
                self._end("stalled")
        return self._trials[key]

    def _accept(self, place: Floats) -> Trial:
        """An optimiser asks for slopes only where it means to go on from."""
        if (trial := self._trial(place)).failure:
            self._end("stalled")
        if trial is not self._accepted:
            step = np.abs(place - self._aims.place(self._accepted)).max()
            is_blocked = self._failures and step < 10 * self._tolerance
            self._accepted = trial
            if trial.is_worn:
                self._end("worn")
            if is_blocked and not self._is_optimum(trial):
                self._end("stalled")
            self._failures = []
        return trial

    def _end(self, outcome: Outcome, cause: str = "") -> None:
        if outcome == "stalled" and not cause:
            cause = (
                f"The trials beyond it fail, as {self._failures[-1]}"
                if self._failures
                else "The goal falls no further, though its derivatives say that it should. It may "
                "have a kink there, as `abs`, `max` and a maximum do, or the mesh is too coarse."
            )
        self._ending = Ending(outcome, self._accepted, cause)
        raise _Ended

    def _row_slopes(self, trial: Trial) -> Floats:
        if trial.number not in self._slopes:
            if isinstance(found := self._of_monitors(trial), str):
                self._end("stalled", found)
            assert not isinstance(found, str)
            self._slopes[trial.number] = self._aims.slopes(trial, found)
            if not np.isfinite(self._slopes[trial.number]).all():
                self._end("stalled", "The goal or a requirement has no derivative there.")
        return self._slopes[trial.number]

    def _excess(self, trial: Trial) -> Floats:
        margins = MARGIN * self._tolerance * ~self._aims.equalities
        return np.asarray(self._aims.row(trial)[1:] / self._sizes + margins)

    def _scaled_slopes(self, trial: Trial) -> Floats:
        return np.asarray(self._row_slopes(trial)[1:] / self._sizes[:, None])

    def _is_feasible(self, trial: Trial, share: float = 1.0) -> bool:
        return bool(np.all(self._aims.violations(trial, self._first) <= share * self._tolerance))

    def _is_optimum(self, trial: Trial, share: float = 1.0) -> bool:
        """Say whether the requirements and bounds that it touches balance the goal's slope."""
        if not self._is_feasible(trial, share):
            return False
        if not self._aims.table.minimise:
            return True
        place, equalities, near = self._aims.place(trial), self._aims.equalities, self._tolerance
        goal, slopes, axes = (
            self._row_slopes(trial)[0],
            self._scaled_slopes(trial),
            np.eye(len(place)),
        )
        touched = equalities | (self._excess(trial) > -near)
        normals = [
            slopes[touched],
            -slopes[equalities],
            axes[place > 1 - near],
            -axes[place < near],
        ]
        steepness = self.steepness or float(np.linalg.norm(goal)) or 1.0
        left = nnls(np.vstack([0 * place, *normals]).T, -goal / steepness)[1]
        return bool(left <= FLAT or left * steepness <= near * FLAT * abs(self._aims.row(trial)[0]))
