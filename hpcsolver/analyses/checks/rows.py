"""Every run checks its rows: the mesh, the heat, the fluid's range and the boundary conditions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsolver.analyses.analysis import Analysis, Findings, Run
from hpcsolver.analyses.checks.fitted_range import FittedRange
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.roughness import worst_cell
from hpcsolver.fem.shear import passage_rate
from hpcsolver.monitors.conditions import Conditions
from hpcsolver.monitors.heat_balance import heat_balance, heat_faults
from hpcsolver.monitors.noise import Noise
from hpcsolver.monitors.surface_doubts import surface_doubts
from hpcsolver.nonlinear.solved import Solved

NOTABLE = 0.02  # an estimated error that the user should hear of
CAUSES = {  # for each part of that error, what to tell the user
    "stress_error": "the polymer's stress is off by {} of the power",
    "roughness": "the roughness of the stress carries {} of the power",
    "mass_error": "errors in the balance of mass carry {} of the power",
    "power_error": "the work done on the fluid and the power of its stress differ by {}",
}
TIMES_CHECKED = 10  # in a transient run, whose slabs may cost no more than a check
WORSE = 2  # a later row is warned of as well if it is this many times as bad
CORE = 0.25  # of the worst cell's error: the cells above it outline the region to refine
# How two warnings begin.
NOISY, UNRESOLVED = "Noise is growing", "The mesh does not resolve the temperature"


class Checks(Analysis):
    """Gives warnings, and the entries of `balances` in summary.json."""

    phase = "balances"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._conditions = Conditions(self.flow)
        self._ranges = [FittedRange(self.job, self.flow, k) for k in range(len(self.job.fluids))]
        self._noise, self.warned_at, self.peak_power, self.last_value = Noise(), 0.0, 0.0, None
        for figures in self.store.committed("balances"):
            self._note(figures)

    def examine(self, solved: Solved) -> Findings:
        figures: dict[str, Any] = {}
        found: list[str] = []
        when = "" if solved.value is None else f" at {solved.place}"
        if self._is_due(solved.value):
            figures, found = self._of_mesh(solved, when)
            found += [
                text for of in self._ranges for text in of(solved.equations, solved.state, when)
            ]
        found += self._of_noise(solved) + self._conditions(solved.equations, solved.state)
        found += surface_doubts(solved.equations, solved.state)
        if figures and solved.equations.fluid.heat:
            found += self._of_heat(solved, figures, when)
        return Findings(lists={"balances": [figures] * bool(figures)}, warnings=found)

    def _is_due(self, value: float | None) -> bool:
        """Say whether to check the balances: of every steady row, and of some evenly in time."""
        if self.flow.problem.span is None or value is None:
            return True
        start, end = self.flow.problem.span
        times = np.array([start if self.last_value is None else self.last_value, value])
        before, now = np.floor(TIMES_CHECKED * ((times - start) / (end - start)) + 1e-9)
        return bool(now > before)

    def _of_mesh(self, solved: Solved, when: str) -> tuple[dict[str, Any], list[str]]:
        """Return a row's balances of mass and power, and any warning."""
        equations, state, flow = solved.equations, solved.state, self.flow.moved(solved.state)
        # A flow that dies away is judged against the power that it once had.
        balance = self.gauge.balance(equations, state, self.peak_power * bool(flow.problem.span))
        figures = {"value": solved.value, "mesh": flow.part.number} | balance.figures
        figures["weissenberg"] = equations.fluid.longest_time * passage_rate(flow, state)
        figures["excess"] = balance.figures["estimated_error"] / NOTABLE
        if not self._note(figures) or self._conditions.unborne_weight(equations, state):
            return figures, []  # in the second case, the mesh is not to blame

        sizes = {n: np.nan_to_num(abs(balance.figures[n] or 0), nan=np.inf) for n in CAUSES}
        largest = sorted(sizes, key=lambda name: -sizes[name])
        causes = [
            CAUSES[name].format(_percent(sizes[name]))
            for name in largest
            if sizes[name] >= sizes[largest[0]] / 3
        ]
        if (sensitivity := balance.figures["sensitivity"]) > 1.5:
            causes.append(f"thinning multiplies the flow rate's error by {sensitivity:.2g}")
        spot, error = worst_cell(flow, balance.shares), balance.figures["estimated_error"]
        region = _box(flow, ~(balance.shares < CORE * spot.measure))
        return figures, [
            f"The mesh is too coarse{when}, and a pressure drop or a flow rate may be off by "
            f"{_percent(error)}: {'; '.join(causes)}. Refine it {spot}, and "
            f"elsewhere within {region}. `hpcsolver converge` measures the error."
        ]

    def _of_noise(self, solved: Solved) -> list[str]:
        """Take in a slab, and return a warning the first time that noise is seen to grow."""
        if not self.job.time or self._said(NOISY):
            return []
        if (spot := self._noise(solved.equations, solved.state)) is None:
            return []
        return [
            f"{NOISY} at {solved.place}, {spot}. It changes from node to node, so it belongs to "
            "the mesh and is no instability of the flow. Later results may be wrong. Refine the "
            "mesh there."
        ]

    def _of_heat(self, solved: Solved, figures: dict[str, Any], when: str) -> list[str]:
        """Add the balance of heat to a row's figures, and return any warning."""
        walls = self.gauge.at(solved.state).walls
        figures |= heat_balance(walls, solved.equations, solved.state, figures["heat_generated"])
        faults = heat_faults(figures, self._said(UNRESOLVED))
        return [
            f"{UNRESOLVED}{when}: {'; '.join(faults)}. Refine it where the temperature changes "
            "fastest, which is usually at the walls."
        ] * bool(faults)

    def _said(self, start: str) -> str:
        """Return the earlier warnings that begin in some way."""
        return " ".join(text for text in self.log.warnings if text.startswith(start))

    def _note(self, figures: Mapping[str, Any]) -> bool:
        """Take in a row, and say whether it is bad enough for a further warning."""
        self.last_value = figures["value"]
        self.peak_power = max(self.peak_power, figures["dissipated"] or 0.0)
        if worse := bool(figures["excess"] > max(1, WORSE * self.warned_at)):
            self.warned_at = figures["excess"]
        return worse


def _box(flow: Flow, cells: Any) -> str:
    points = flow.part.geometry[cells].reshape(-1, flow.part.dim)
    mine = [points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)]
    lows, highs = np.swapaxes(flow.comm.allgather(mine), 0, 1)
    ranges = zip(lows.min(axis=0), highs.max(axis=0), strict=True)
    return " × ".join(f"[{low:.4g}, {high:.4g}]" for low, high in ranges)


def _percent(share: float) -> str:
    return f"{share:.1%}" if np.isfinite(share) else "an unbounded share"
