"""A run checks its own rows of results, and warns when they say that the mesh is too coarse."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.roughness import worst_cell
from hpcsolver.fem.shear import passage_rate
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.monitors.noise import Noise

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
NOISY = "Noise is growing"  # how that warning begins


class SelfCheck:
    """Checks the rows of one run, after those of the runs that it resumes. Collective."""

    def __init__(
        self, gauge: Gauge, parameter: str | None, earlier: Iterable[Mapping[str, Any]]
    ) -> None:
        self.gauge, self.flow, self.parameter = gauge, gauge.flow, parameter
        self.warned_at, self.peak_power, self.last_value = 0.0, 0.0, None
        self._noise = Noise()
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
        balance, flow = self.gauge.balance(equations, state, least_power), self.flow.moved(state)
        figures: dict[str, Any] = {"value": value, "mesh": self.flow.part.number} | balance.figures
        figures["weissenberg"] = equations.fluid.longest_time * passage_rate(flow, state)
        figures["excess"] = figures["estimated_error"] / NOTABLE
        if not self._note(figures):
            return figures, []

        sizes = {name: np.nan_to_num(abs(figures[name] or 0), nan=np.inf) for name in CAUSES}
        largest = sorted(sizes, key=lambda name: -sizes[name])
        causes = [
            CAUSES[name].format(_percent(sizes[name]))
            for name in largest
            if sizes[name] >= sizes[largest[0]] / 3
        ]
        if (sensitivity := figures["sensitivity"]) > 1.5:
            causes.append(f"thinning multiplies the flow rate's error by {sensitivity:.2g}")
        spot = worst_cell(flow, balance.shares)
        region = _box(flow, ~(balance.shares < CORE * spot.measure))
        when = "" if value is None else f" at {self.parameter} = {value:.6g}"
        return figures, [
            f"The mesh is too coarse{when}, and a pressure drop or a flow rate may be off by "
            f"{_percent(figures['estimated_error'])}: {'; '.join(causes)}. Refine it {spot}, and "
            f"elsewhere within {region}. `hpcsolver converge` measures the error."
        ]

    def noise(self, equations: Equations, state: Floats, warned: Iterable[str]) -> list[str]:
        """Take in a slab, and return a warning the first time that noise is seen to grow."""
        if equations.before is None or any(text.startswith(NOISY) for text in warned):
            return []
        if (spot := self._noise(equations, state)) is None:
            return []
        return [
            f"{NOISY} at t = {equations.t:.6g}, {spot}. It changes from node to node, so it "
            "belongs to the mesh and is no instability of the flow. Later results may be wrong. "
            "Refine the mesh there."
        ]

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
