"""A run checks its own rows of results, and warns when they say that the mesh is too coarse."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.shear import passage_rate
from hpcsolver.monitors.balances import Balances
from hpcsolver.monitors.resolution import worst_cell

# For each error: the size at which a pressure drop or a wall stress is off by about 2%, as found on
# dies that were coarsened step by step, and what to tell the user.
LIMITS = {
    "polymer_error": (0.08, "the polymer's balance of power is off by {}"),
    "roughness": (0.01, "the roughness of the stress carries {} of the power"),
    "mass_error": (0.005, "errors in the balance of mass carry {} of the power"),
    "power_error": (0.05, "the work done on the fluid and the power of its stress differ by {}"),
}
TIMES_CHECKED = 10  # in a transient run, whose slabs may cost no more than a check
WORSE = 2  # a later row is warned of as well if it is this many times as bad
CORE = 0.25  # of the worst cell's error: the cells above it outline the region to refine


class SelfCheck:
    """Checks the rows of one run, after those of the runs that it resumes. Collective."""

    def __init__(
        self, flow: Flow, parameter: str | None, earlier: Iterable[Mapping[str, Any]]
    ) -> None:
        self.flow, self.parameter, self.balances = flow, parameter, Balances(flow)
        self.warned_at, self.peak_power, self.last_value = 0.0, 0.0, None
        for figures in earlier:
            self._note(figures)

    def is_due(self, value: float | None) -> bool:
        """Say whether to check a row: every steady one, and some evenly spread in time."""
        if self.flow.problem.span is None or value is None:
            return True
        start, end = self.flow.problem.span
        times = np.array([start if self.last_value is None else self.last_value, value])
        done = (times - start) / (end - start)
        before, now = np.floor(TIMES_CHECKED * done + 1e-9)
        return bool(now > before)

    def __call__(
        self, value: float | None, equations: Equations, state: Floats
    ) -> tuple[dict[str, Any], list[str]]:
        """Return a row's entry for `balances` in summary.json, and any warning."""
        # A flow that dies away is judged against the power that it once had.
        least_power = self.peak_power if self.flow.problem.span else 0.0
        if self.flow.moving_mesh:
            self.flow = equations.flow.moved(state)
            self.balances = Balances(self.flow)
        balance = self.balances(equations, state, least_power)
        figures: dict[str, Any] = {"value": value} | balance.figures
        figures["weissenberg"] = equations.fluid.longest_time * passage_rate(self.flow, state)
        excesses = {name: _excess(name, figures[name]) * figures["sensitivity"] for name in LIMITS}
        figures["excess"] = max(excesses.values())
        if not self._note(figures):
            return figures, []

        failed = sorted((n for n in LIMITS if excesses[n] > 1), key=lambda name: -excesses[name])
        causes = [LIMITS[name][1].format(_percent(figures[name])) for name in failed]
        if (sensitivity := figures["sensitivity"]) > 1.5:
            causes.append(f"thinning multiplies the flow rate's error by {sensitivity:.2g}")
        shares = balance.shares[failed[0]]
        spot = worst_cell(self.flow, shares)
        region = self._box(~(shares < CORE * spot.measure))
        when = "" if value is None else f" at {self.parameter} = {value:.6g}"
        return figures, [
            f"The mesh is too coarse{when}, and results may be off by more than 2%: "
            f"{'; '.join(causes)}. Refine it {spot}, and elsewhere within {region}. "
            "`hpcsolver converge` measures the error."
        ]

    def _note(self, figures: Mapping[str, Any]) -> bool:
        """Take in a row, and say whether it is bad enough for a further warning."""
        self.last_value = figures["value"]
        self.peak_power = max(self.peak_power, figures["dissipated"] or 0.0)
        if worse := bool(figures["excess"] > max(1, WORSE * self.warned_at)):
            self.warned_at = figures["excess"]
        return worse

    def _box(self, cells: Any) -> str:
        part = self.flow.part
        points = part.geometry[cells].reshape(-1, part.dim)
        mine = [points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)]
        lows, highs = np.swapaxes(self.flow.comm.allgather(mine), 0, 1)
        ranges = zip(lows.min(axis=0), highs.max(axis=0), strict=True)
        return " × ".join(f"[{low:.4g}, {high:.4g}]" for low, high in ranges)


def _excess(name: str, error: float | None) -> float:
    """Return an error over its limit. One that is not finite counts as an error of 100%."""
    return 0.0 if error is None else (error if np.isfinite(error) else 1.0) / LIMITS[name][0]


def _percent(share: float) -> str:
    return f"{share:.1%}" if np.isfinite(share) else "an unbounded share"
