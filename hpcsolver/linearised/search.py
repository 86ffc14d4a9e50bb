"""Finds the least stable modes within a range of frequencies. Collective.

One shift a serves the *band* a/4 < |σ| < 4a. The search starts with the highest band, and goes down
for as long as something nearer to the origin is not settled.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, log

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.shear import passage_rate
from hpcsolver.linear.solver import Diverged
from hpcsolver.linearised.arnoldi import Estimate, Pencil, Shape
from hpcsolver.linearised.standing import adds_fluid, spare_modes

WIDTH = 4  # of a band, to each side of its shift
MOST_BANDS = 8
SPACE = 50  # Krylov vectors, beside those for the wanted modes
TIGHT = 1e-8  # the error of a converged σ, relative to the larger of |σ| and the shift
NEARBY = 3e-7  # the same, for a mode that is only followed to an onset or to a finer mesh
CLOSE = 1e-6  # or, if it decays, relative to its growth rate
LOOSE = 0.02  # the same, for a mode of which it is enough to know that it decays
PATIENCE = 300  # solves, after which any decaying mode may be loose
CONTINUUM = 0.8  # of 1/λ: what decays faster lies among the continuous spectrum, and may be loose
MARGIN = 5  # by e to this power, a growing mode would have outgrown each unsettled estimate
MOST_GROWING = 12  # modes that are found beyond the count, because false ones may hide a true one
NEAR_ZERO = 1e-3  # of the flow's fastest rate: a faster mode keeps the volume, or is only stress
INFINITE = 300  # times the flow's fastest rate: beyond it lie only the pressure's modes


@dataclass
class Spectrum:
    """What a search has found."""

    frequencies: tuple[float, float]
    modes: list[tuple[Estimate, Shape]] = field(default_factory=list)  # least stable first
    others: list[Estimate] = field(default_factory=list)  # converged, but not among the wanted
    doubt: str = ""  # why a growing mode may have been missed


def fastest_rate(pencil: Pencil) -> float:
    """Return a rate that the oscillations of a flow are not expected to exceed."""
    flow, scales = pencil.flow, pencil.equations.regime.scales
    fluid = pencil.equations.fluid.at_base_temperature()
    speed = flow.largest(np.linalg.norm(pencil.state[..., flow.layout.velocity], axis=-1))
    if speed > 1e-6 * scales.speed > 0:
        return max(2 * passage_rate(flow, pencil.state), 2 * np.pi * speed / scales.length)
    rates = [2 * np.pi * scales.speed / scales.length]
    if fluid.modes:
        modulus = sum(mode.modulus for mode in fluid.modes)
        waves = np.sqrt(modulus / fluid.density) / scales.length if fluid.density else 0.0
        rates += [1 / fluid.longest_time, 2 * np.pi * waves]
    if heat := pencil.equations.fluid.heat:
        rates.append(heat.conductivity / heat.capacity / scales.length**2)
    return float(max(rates) or fluid.viscosity / (fluid.density or 1.0) / scales.length**2)


def search(
    pencil: Pencil, count: int, frequencies: Sequence[float] | None, most_solves: int
) -> Spectrum:
    """Return the `count` least stable modes, and any further ones that grow."""
    rate = fastest_rate(pencil)
    low, high = frequencies or (0.0, rate)
    spectrum, count = Spectrum((low, high)), count + spare_modes(pencil.flow)
    shift, outer = (high or rate) / (WIDTH - 1), INFINITE * max(rate, high)
    for _ in range(MOST_BANDS):
        band = Band(pencil, spectrum, count, shift, outer, most_solves)
        try:
            band.run(pencil.noise())
        except Diverged as error:
            spectrum.doubt = str(error)
            break
        if not band.unsettled_within:
            break
        shift, outer = shift / WIDTH**2, 1.05 * shift / WIDTH
    else:
        spectrum.doubt = f"modes crowd round the origin, nearer than {outer:.3g}"
    return _disturbances(pencil, spectrum)


def near(
    pencil: Pencil,
    known: Sequence[tuple[complex, Shape]],
    count: int,
    least_shift: float,
    most_solves: int,
) -> Spectrum:
    """Return the least stable modes, given those of a flow that differs little."""
    values = np.array([value for value, _ in known])
    shift = max(float(np.sqrt(abs(values).min() * abs(values).max())), least_shift)
    spectrum = Spectrum((0.5 * values.imag.min(), 2 * values.imag.max() + shift))
    start = np.sum([shape.real + shape.imag for _, shape in known], axis=0)
    start = start / pencil.equations.scale[: len(pencil.state), None]
    outer = WIDTH * max(abs(values).max(), shift)
    count += spare_modes(pencil.flow)
    band = Band(pencil, spectrum, count, shift, outer, most_solves, is_thorough=False)
    try:
        band.run(start)
    except Diverged as error:
        spectrum.doubt = str(error)
    return _disturbances(pencil, spectrum)


def _disturbances(pencil: Pencil, spectrum: Spectrum) -> Spectrum:
    """Leave out the modes that change a fluid's volume. Their σ is 0."""
    if spare_modes(pencil.flow):
        slow = NEAR_ZERO * fastest_rate(pencil)
        spectrum.modes = [
            (estimate, shape)
            for estimate, shape in spectrum.modes
            if abs(estimate.value) > slow or not adds_fluid(pencil.flow, shape.real)
        ]
    return spectrum


class Band:
    """One run of the eigensolver, which adds to a spectrum."""

    def __init__(
        self,
        pencil: Pencil,
        spectrum: Spectrum,
        count: int,
        shift: float,
        outer: float,
        most_solves: int,
        is_thorough: bool = True,
    ) -> None:
        self.pencil, self.spectrum, self.count, self.shift = pencil, spectrum, count, shift
        self.inner, self.outer = shift / WIDTH * is_thorough, outer
        self.most_solves, self.is_thorough = most_solves, is_thorough
        self.unsettled_within = False
        fluid = pencil.equations.fluid.at_base_temperature()
        self._continuum = -CONTINUUM / fluid.longest_time if fluid.modes else -inf
        # The modes of higher bands count. Those within this one are found again.
        self._above = [mode for mode in spectrum.modes if abs(mode[0].value) > outer]
        self._latest: list[Estimate] = []

    def run(self, start: Floats) -> None:
        """Iterate until all that matters in the band is settled."""
        size = (SPACE if self.is_thorough else SPACE // 2) + 3 * self.count
        found = self.pencil.iterate(self.shift, start, size, self._merit, self._accepts, self._ends)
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
        if error <= (TIGHT if self.is_thorough else NEARBY) * max(abs(value), self.shift):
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

    def _ends(self, estimates: list[Estimate], solves: int) -> bool:
        self._latest = [estimate for estimate in estimates if self._covers(estimate.value)]
        unsettled, hiding = [], []
        for k, estimate in enumerate(self._latest):
            value = estimate.value
            if self._last_is_settled(self._latest[: k + 1], solves):
                continue
            damping = log(abs(value - self.shift) / (abs(value + self.shift) or 1e-300) + 1e-300)
            if self.is_thorough and solves * damping < MARGIN and abs(value) < WIDTH * self.shift:
                hiding.append(value)
            if self._is_wanted(self._latest[: k + 1]):
                unsettled.append(value)
        self.unsettled_within = any(abs(value) < self.inner for value in unsettled + hiding)
        left = [value for value in unsettled + hiding if abs(value) >= self.inner]
        if left and solves >= self.most_solves:
            self.spectrum.doubt = (
                f"after {solves} solves the eigensolver had not converged near the frequency "
                f"{left[0].imag:.3g}"
            )
            return True
        return not left
