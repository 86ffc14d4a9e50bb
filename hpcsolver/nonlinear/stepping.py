"""Marches from slab to slab."""

from collections.abc import Callable

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import slab
from hpcsolver.fem.equations import Equations, on_slab
from hpcsolver.fem.scales import Regime
from hpcsolver.nonlinear.bounding import bounded
from hpcsolver.nonlinear.continuation import Point, extrapolate
from hpcsolver.nonlinear.newton import Failure, Newton, Solution
from hpcsolver.nonlinear.tightening import follow
from hpcsolver.nonlinear.time_table import Time
from hpcsolver.settings.course import Break, last_digit

SLACK = 1e-9  # of a step: times closer than this are the same
SLIVER = 1e-4  # of a fixed step: a break so near to its end takes the place of that end
SHARED = 0.2  # of the watched points. A front that travels reaches each at a time of its own


def next_multiple(t: float, start: float, interval: float) -> float:
    """Return the first time after t that is a whole number of intervals from the start."""
    exact = start + (np.floor((t - start) / interval + 1e-6) + 1) * interval
    return float(f"{exact:.15g}")  # 0.3, not 0.30000000000000004


class Stepper:
    """Holds the time reached, the last level of the last slab, and the step to try next."""

    def __init__(
        self,
        newton: Newton,
        regime: Regime,
        time: Time,
        latest: Point,
        step: float,
        warn: Callable[[str], None],
    ) -> None:
        self.newton, self.regime, self.time, self.step = newton, regime, time, step
        self.t, self.known = latest[0], [latest]
        self._timeline, self._warn = newton.flow.timeline, warn
        self.shortest = time.min_step or time.step * (1e-6 if time.tolerance else 2**-10)
        self.longest = time.max_step or max(time.step, (time.end - time.start) / 50)
        if self.t == time.start and newton.flow.layout.modes:
            self.known = [(self.t, self._with_entering_stress(latest[1]))]

    def _with_entering_stress(self, level: Floats) -> Floats:
        """Return the first state, with Ψ at each inflow within 1 of the Ψ that enters there.

        A slab's polynomials would overshoot a larger jump, and no shorter step would help.
        """
        flow, level = self.newton.flow, level.copy()
        first = on_slab(flow, self.regime, self.t, self.t + SLIVER * self.step, level)
        jumps = first.admissible(np.stack([level, level], axis=1))[:, 0] - level
        for where in (flow.layout.where[mode] for mode in flow.layout.modes):
            size = np.linalg.norm(jumps[:, where], axis=1, keepdims=True)
            level[:, where] += jumps[:, where] * (1 - 1 / np.maximum(size, 1))
        return level

    def foresee(self, rates: Floats) -> None:
        """Take the rates of change at the present time, from which the next slab is guessed."""
        rates = self.newton.flow.possible(rates)
        self.known.insert(0, (self.t - self.step, self.known[-1][1] - self.step * rates))

    def advance(self, landings: float | None) -> Solution | Failure:
        """Return the next slab. Adaptive steps land on every multiple of `landings`."""
        time = self.time
        interval, sliver = (landings, 0.0) if time.tolerance else (time.step, SLIVER * time.step)
        stop = next_multiple(self.t + sliver, time.start, interval) if interval else time.end
        stop = stop if stop < time.end - SLACK * time.step else time.end
        return self._advance(*self._stop_or_break(stop, sliver))

    def _stop_or_break(self, stop: float, sliver: float) -> tuple[float, Break | None]:
        """Return the time to head for, and the break that lies there or a rounding error before."""
        time, horizon = self.time, min(stop, self.t + 2 * self.step)
        same = self._same(horizon)
        first, last = self.t + same, min(horizon + sliver, time.end) + same
        breaks = [Break(t, jumps=False) for t in time.stops or () if first < t <= last]
        if found := self._timeline.next_break(first, last, 0 if time.tolerance else SHARED):
            breaks.append(found)
        if not breaks:
            return stop, None
        t = min(breaks).t
        stop = next((mark for mark in (time.end, stop) if abs(mark - t) <= same), t)
        jumps = any(other.jumps for other in breaks if other.t <= t + same)
        # Rounding has no say on which side the slab's last level lies: `t < 1` and `t <= 1` agree.
        return stop, Break(min(t, stop) - 2 * last_digit(first, last), jumps)

    def _same(self, end: float) -> float:
        """Return by how much rounding may part two times, between the present one and an end."""
        return max(SLACK * self.time.step, 100 * last_digit(self.t, end))

    def _inside(self, end: float) -> tuple[float, float]:
        """Return a slab without its very start, where the data may be those before a jump."""
        return min(self.t + self._same(end), (self.t + end) / 2), end

    def _next_slab(self, stop: float, there: Break | None) -> tuple[float, Break | None]:
        """Return the end of the slab to try, and the break on which it lands, if any."""
        time, way = self.time, stop - self.t
        count = max(1, int(np.ceil(way / self.step - (1e-6 if time.tolerance else 2 * SLIVER))))
        end, there = (stop, there) if count == 1 else (self.t + way / count, None)
        follows = self._timeline.follows
        if not time.tolerance or follows(*self._inside(there.t if there else end), time.tolerance):
            return end, there
        step = end - self.t
        while (step := step / 2) >= (time.min_step or 10 * self._same(end)):
            if follows(*self._inside(self.t + step), time.tolerance):
                return self.t + step, None
        # The data look alike at every scale, as √t does, or time.min_step is too long for them.
        return (end, there) if end - self.t < 2 * self.shortest else (self.t + self.shortest, None)

    def _advance(self, stop: float, there: Break | None) -> Solution | Failure:
        flow, tolerance, before = self.newton.flow, self.time.tolerance, self.known[-1][1]
        rejected, retried = np.inf, False
        while True:
            reached, landed = self._next_slab(stop, there)
            end, step = landed.t if landed else reached, reached - self.t
            times = [self.t + step * slab.LEVELS[0], end]
            equations = on_slab(flow, self.regime, self.t, end, before)
            found = self._solve(equations, end, _guesses(self.known, times, retried))
            if not found and not tolerance:
                found = self._from_half(equations, times) or found
            if not found:
                failure, factor = found, 0.5
            elif not tolerance:
                self.step = min(self.time.step, step if retried else 2 * self.step)
                break
            else:
                jump = _relative_jump(equations, found.state, before)
                factor = 0.85 * np.sqrt(tolerance / max(jump, 1e-300))  # the jump goes as the step²
                if jump <= tolerance:
                    longest = self.step if retried else 2 * self.step
                    self.step = min(step * factor, longest, self.longest)
                    break
                if jump > 0.95 * rejected:  # the data themselves jump, as in an impulsive start
                    break
                failure, rejected = Failure("the jump exceeds time.tolerance"), jump
            if self.step <= self.shortest:
                return failure
            self.step, retried = max(step * float(np.clip(factor, 0.1, 0.7)), self.shortest), True
        self._check_followed(end)
        state = (found := bounded(self.newton, found)).state
        self.t, self.known = reached, [self.known[-1], (times[0], state[:, 0]), (end, state[:, 1])]
        if landed:  # the past no longer foretells the next slab
            past = self.known[1:2] if flow.layout.needs_rates else []
            self.known = [*past, (reached, state[:, 1])]
            self.step = min(self.step, self.time.step) if landed.jumps else self.step
        return found

    def _check_followed(self, end: float) -> None:
        """Warn if the job's own choice of step has kept the latest slab from following the data."""
        time = self.time
        if time.tolerance and not time.min_step:
            return
        cure = "Lower time.min_step." if time.tolerance else "Shorten it, or give time.tolerance."
        for key in self._timeline.missed(*self._inside(end), is_first=self.t == time.start):
            self._warn(
                f"{key} changes too fast for the time step, so the results may be far off. {cure}"
            )

    def _solve(self, equations: Equations, end: float, guesses: list[Floats]) -> Solution | Failure:
        """A singular law is no easier on a shorter slab, so it is reached from a smoother one."""
        flow, regime = equations.flow, equations.regime

        def family(least_rate: float) -> Equations:
            return on_slab(flow, regime.with_least_rate(least_rate), self.t, end, self.known[-1][1])

        if (found := self.newton.solve(equations, guesses)) or not flow.problem.needs_tightening:
            return found
        return follow(
            self.newton, family, regime.typical_rate, guesses[-1], regime.fluid.least_rate
        )

    def _from_half(self, equations: Equations, times: list[float]) -> Solution | Failure:
        """Try a slab again, with its first half as the guess.

        From a poor guess, rounding decides whether Newton's method arrives. Were the step halved
        for that alone, the answer would depend on the ranks and the preset.
        """
        half = [(self.t + t) / 2 for t in times]
        shorter = on_slab(equations.flow, self.regime, self.t, half[1], self.known[-1][1])
        if not (first := self._solve(shorter, half[1], _guesses(self.known, half, cautious=True))):
            return first
        known = [self.known[-1], (half[0], first.state[:, 0]), (half[1], first.state[:, 1])]
        return self._solve(equations, times[1], _guesses(known, times, cautious=True))


def _guesses(known: list[Point], times: list[float], cautious: bool) -> list[Floats]:
    choices = [known, known[-2:], known[-1:]] if cautious else [known]
    if len(known) == 3 and not cautious:
        choices.append(known[-2:])
    return [np.stack([extrapolate(some, t) for t in times], axis=1) for some in choices]


def _relative_jump(equations: Equations, state: Floats, before: Floats) -> float:
    """Return the largest jump of a field that has a memory, against that field's size."""
    layout = equations.flow.layout
    remembers = layout.of_each({f: f.capacity(equations.fluid) > 0 for f in layout.bases})
    if not remembers.any():  # creeping Newtonian flow, whose steps must still follow its data
        remembers[layout.velocity] = True
    remembers |= layout.of_each({field: field.needs_rates for field in layout.bases})
    jump = slab.jump(state, before) * remembers
    return equations.relative_size(jump, state, least_speed=equations.regime.scales.speed)
