"""One run of the eigensolver for the least stable modes round a shift, and when it may end."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, log

import numpy as np

from hpcsolver.linearised.arnoldi import Estimate, Pencil, Shape, Wish
from hpcsolver.linearised.probes import Probes

WIDTH = 4  # of a band, to each side of its shift
SPACE = 50  # Krylov vectors, beside those for the wanted modes
TIGHT = 1e-8  # the error of a converged σ, relative to the larger of |σ| and the shift
NEARBY = 3e-7  # the same, for a mode that is only followed to an onset or to a finer mesh
CLOSE = 1e-6  # or, if it decays, relative to its growth rate
LOOSE = 0.02  # the same, for a mode of which it is enough to know that it decays
PATIENCE = 300  # solves, after which any decaying mode may be loose
HANDOVER = 400  # solves, after which oscillating modes are left to a narrower window
CONTINUUM = 0.8  # of 1/λ: what decays faster lies among the continuous spectrum, and may be loose
MARGIN = 5  # by e to this power, a growing mode would have outgrown each unsettled estimate
MOST_GROWING = 12  # modes that are found beyond the count, because false ones may hide a true one
COVERED = 1e-6  # of the shift: a probe so close to a converged eigenvalue stands for that one


@dataclass
class Spectrum:
    """What a search has found."""

    frequencies: tuple[float, float]
    modes: list[tuple[Estimate, Shape]] = field(default_factory=list)  # least stable first
    others: list[Estimate] = field(default_factory=list)  # converged, but not among the wanted
    doubt: str = ""  # why a growing mode may have been missed
    has_diverged: bool = False  # whether the doubt is that of a linear solve
    is_crowded: bool = False  # whether it took a complex shift, as it will on a similar flow
    overflows: bool = False  # whether more modes grow than were kept


def oscillates(value: complex) -> bool:
    """Whether a mode turns so much faster than it grows or decays that a complex shift pays."""
    return value.imag > 3 * abs(value.real)


class Band:
    """Adds to a spectrum. Without probes, it only finds again some modes that are known."""

    def __init__(
        self,
        pencil: Pencil,
        spectrum: Spectrum,
        count: int,
        shift: complex,
        outer: float,
        most_solves: int,
        probes: Probes | None = None,
    ) -> None:
        self.pencil, self.spectrum, self.count, self.shift = pencil, spectrum, count, shift
        self.is_thorough, self.probes = probes is not None, probes or Probes(np.zeros(0))
        self.inner = shift.real / WIDTH if self.is_thorough and not shift.imag else 0.0
        self.outer, self.most_solves = outer, most_solves
        self.unsettled_within = False
        fluid = pencil.equations.regime.typical_fluid
        self._continuum = -CONTINUUM / fluid.longest_time if fluid.modes else -inf
        # The modes of higher bands count. Those within this one are found again.
        self._above = [mode for mode in spectrum.modes if abs(mode[0].value) > outer]
        self._latest: list[Estimate] = []

    def run(self, start: Shape) -> None:
        """Iterate until all that matters in the band is settled, or is left in `probes`."""
        size = (SPACE if self.is_thorough else SPACE // 2) + 3 * self.count
        size *= 2 if self.shift.imag else 1
        wish = Wish(self._merit, self._accepts, self._ends)
        found = self.pencil.iterate(self.shift, start, size, wish, self.probes)
        found = [mode for mode in found if self._is_settled(mode[0], inf)]
        spectrum = self.spectrum
        modes = sorted([*self._above, *found], key=lambda mode: -mode[0].value.real)
        spectrum.modes = modes[: self._wanted([estimate for estimate, _ in modes])]
        listed = [estimate for estimate, _ in spectrum.modes]
        spectrum.others = [e for e in spectrum.others if abs(e.value) > self.outer] + [
            estimate
            for estimate in [*self._latest, *(estimate for estimate, _ in self._above)]
            if estimate not in listed and self._is_settled(estimate, inf)
        ]
        growing = sum(estimate.value.real > 0 for estimate in listed)
        spectrum.overflows |= growing >= self.count + MOST_GROWING

    def _covers(self, value: complex) -> bool:
        low, high = self.spectrum.frequencies
        return low <= value.imag <= high and abs(value) <= self.outer

    def _merit(self, value: complex) -> float:
        """The growth rate. After all that the band covers comes the rest, the nearest first."""
        if self._covers(value):
            return value.real
        return -self.outer - abs(value - self.shift)

    def _wanted(self, leading: Sequence[Estimate]) -> int:
        growing = sum(estimate.value.real > 0 for estimate in leading)
        return max(self.count, min(growing + self.is_thorough, self.count + MOST_GROWING))

    def _is_wanted(self, leading: list[Estimate]) -> bool:
        value = leading[-1].value
        ahead = [estimate for estimate, _ in self._above if estimate.value.real > value.real]
        return self._covers(value) and len(ahead + leading) <= self._wanted(ahead + leading)

    def _is_settled(self, estimate: Estimate, solves: float) -> bool:
        value, error = estimate
        if error <= (TIGHT if self.is_thorough else NEARBY) * max(abs(value), abs(self.shift)):
            return True
        may_be_loose = solves > PATIENCE or value.real < self._continuum
        return error <= -(LOOSE if may_be_loose else CLOSE) * value.real

    def _last_is_settled(self, leading: list[Estimate], solves: int) -> bool:
        """One beyond the count only has to show that no further mode grows, so it may be loose."""
        return self._is_settled(leading[-1], solves if len(leading) <= self.count else inf)

    def _accepts(self, leading: list[Estimate], solves: int) -> bool:
        is_left_for_later = abs(leading[-1].value) < self.inner
        return self._is_wanted(leading) and (
            is_left_for_later or self._last_is_settled(leading, solves)
        )

    def _may_hide_a_mode(self, value: complex, solves: int) -> bool:
        """Whether a growing mode could still be mixed up with an unsettled estimate."""
        offset, a = value - 1j * self.shift.imag, self.shift.real
        damping = log(abs(offset - a) / (abs(offset + a) or 1e-300) + 1e-300)
        return self.is_thorough and solves * damping < MARGIN and abs(offset) < WIDTH * a

    def _ends(self, estimates: list[Estimate], solves: int) -> bool:
        self._latest = [estimate for estimate in estimates if self._covers(estimate.value)]
        unsettled, probes, centre = [], self.probes, self.shift.imag
        for k, (value, _) in enumerate(self._latest):
            leading = self._latest[: k + 1]
            if self._last_is_settled(leading, solves):
                turned = 1j * (centre + abs(probes.left - centre))
                probes.left = probes.left[abs(turned - value) > COVERED * abs(self.shift)]
            elif self._may_hide_a_mode(value, solves) or self._is_wanted(leading):
                unsettled.append(value)
        unsettled += list(1j * probes.left)
        self.unsettled_within = any(abs(value) < self.inner for value in unsettled)
        left = [value for value in unsettled if abs(value) >= self.inner]
        if left and solves >= self.most_solves:
            self.spectrum.doubt = (
                f"after {solves} solves the eigensolver had not converged near the frequency "
                f"{left[0].imag:.3g}"
            )
            if oscillates(left[0]) and self.pencil.obstacle:
                self.spectrum.doubt += f", and {self.pencil.obstacle}"
            return True
        is_for_windows = self.is_thorough and solves >= HANDOVER and all(map(oscillates, left))
        if left and is_for_windows and not self.pencil.obstacle:
            # A mode that grows is not handed back while one before it is unsettled.
            left += [value for value, _ in self._latest if value.real > 0]
            frequencies = np.array([value.imag for value in left])
            probes.add(np.append(frequencies, 2 * centre - frequencies) if centre else frequencies)
            return True
        return not left
