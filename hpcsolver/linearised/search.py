"""Finds the least stable modes within a range of frequencies, or those near a point. Collective.

One real shift a serves the *band* a/4 < |σ| < 4a. The search starts with the highest band, and goes
down for as long as something nearer to the origin is not settled. Where many modes oscillate and
hardly decay, a real shift cannot part them. Those frequencies are then searched in narrow
*windows*, each with a complex shift of its own.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hpcsolver.fem.numbers import top_speed
from hpcsolver.fem.shear import passage_rate
from hpcsolver.linear.solver import Diverged
from hpcsolver.linearised.arnoldi import Estimate, Pencil, Shape, Wish
from hpcsolver.linearised.band import (
    LOOSE,
    PATIENCE,
    SPACE,
    TIGHT,
    WIDTH,
    Band,
    Spectrum,
    oscillates,
)
from hpcsolver.linearised.modes import BLUR, DRIFT, likeness
from hpcsolver.linearised.probes import Probes
from hpcsolver.linearised.standing import adds_fluid, spare_modes

MOST_BANDS = 8
WINDOW = 0.05  # of its frequency: how far the first window reaches to each side
IN_WINDOW = 2  # modes that a window finds, beside those that grow
WINDOWS_SHARE = 4  # times the solves of one band, for all the windows together
ASIDE = 1e-3  # of its size: how far a shift stays from a point, which may be an eigenvalue
SAME = 1e-5  # of its size: by how much two runs may differ in one eigenvalue, beyond their errors
NEAR_ZERO = 1e-3  # of the flow's fastest rate: a faster mode keeps the volume, or is only stress
INFINITE = 300  # times the flow's fastest rate: beyond it lie only the pressure's modes


def fastest_rate(pencil: Pencil) -> float:
    """Return a rate that the oscillations of a flow are not expected to exceed."""
    (equations, state), scales = pencil.base, pencil.equations.regime.scales
    flow = equations.flow
    fluid = pencil.equations.regime.typical_fluid
    speed = top_speed(flow, state)
    if speed > 1e-6 * scales.speed > 0:
        return max(2 * passage_rate(flow, state), 2 * np.pi * speed / scales.length)
    rates = [2 * np.pi * scales.speed / scales.length]
    if fluid.modes:
        modulus = sum(mode.modulus for mode in fluid.modes)
        waves = np.sqrt(modulus / fluid.density) / scales.length if fluid.density else 0.0
        rates += [1 / fluid.longest_time, 2 * np.pi * waves]
    rates += [f.settling_rate(pencil.equations.fluid, scales.length) for f in flow.layout.bases]
    return float(max(rates) or fluid.viscosity / (fluid.density or 1.0) / scales.length**2)


def widened(frequencies: Sequence[float] | None) -> tuple[float, float] | None:
    """Return where the mesh may have put the modes whose true frequencies lie in a range."""
    return ((1 - DRIFT) * frequencies[0], (1 + DRIFT) * frequencies[1]) if frequencies else None


def search(
    pencil: Pencil, count: int, frequencies: Sequence[float] | None, most_solves: int
) -> Spectrum:
    """Return the `count` least stable modes, any further ones that grow, and those of windows."""
    rate = fastest_rate(pencil)
    low, high = frequencies or (0.0, rate)
    spectrum, count = Spectrum((low, high)), count + spare_modes(pencil.flow)
    shift, outer = (high or rate) / (WIDTH - 1), INFINITE * max(rate, high)
    probes = Probes.across(low, high)
    with _doubting(spectrum):
        for _ in range(MOST_BANDS):
            band = Band(pencil, spectrum, count, shift, outer, most_solves, probes.take(0, outer))
            band.run(pencil.noise())
            probes.add(band.probes.left)
            if not band.unsettled_within:
                break
            shift, outer = shift / WIDTH**2, 1.05 * shift / WIDTH
        else:
            spectrum.doubt = f"modes crowd round the origin, nearer than {outer:.3g}"
        if pencil.flow.layout.modes:  # a verdict must know whether such modes are resolved
            probes.add([s.imag for s, _ in spectrum.others if abs(s.real) < BLUR * s.imag])
        _search_windows(pencil, spectrum, probes, most_solves)
    return _disturbances(pencil, spectrum)


def _search_windows(pencil: Pencil, spectrum: Spectrum, probes: Probes, most_solves: int) -> None:
    """Go up through the frequencies that are left, with windows as wide as can be settled."""
    last_solve, reach = pencil.solves + WINDOWS_SHARE * most_solves, 0.0
    while len(probes.left) and not spectrum.doubt:
        low, high = probes.left[[0, -1]]
        if pencil.solves >= last_solve:
            spectrum.doubt = f"the frequencies from {low:.3g} to {high:.3g} have not been searched"
            return
        least = WINDOW * (high or fastest_rate(pencil))
        reach = min(reach or least, max((high - low) / 2, least / 4))
        window = Spectrum((low - 0.01 * reach, low + 2.01 * reach), is_crowded=True)
        before = pencil.solves
        shift, own = complex(reach / 2, low + reach), probes.take(*window.frequencies)
        band = Band(pencil, window, IN_WINDOW, shift, INFINITE * abs(shift), most_solves, own)
        band.run(pencil.noise())
        first, last = spectrum.frequencies
        window.modes = [mode for mode in window.modes if first <= mode[0].value.imag <= last]
        merge(pencil, spectrum, window)
        probes.add(own.left)
        reach *= 0.5 if len(own.left) else 2 if pencil.solves - before < 3 * SPACE else 1


def nearest(pencil: Pencil, point: complex, count: int, most_solves: int) -> Spectrum:
    """Return the modes whose eigenvalues are nearest to a point."""
    spectrum = Spectrum((point.imag, point.imag), is_crowded=True)
    shift = point + ASIDE * (abs(point) or NEAR_ZERO * fastest_rate(pencil))
    count += spare_modes(pencil.flow)
    outer = INFINITE * max(fastest_rate(pencil), abs(point))

    def accepts(leading: list[Estimate], solves: int) -> bool:
        value, error = leading[-1]
        allowed = TIGHT * max(abs(value), abs(shift)), -LOOSE * value.real * (solves > PATIENCE)
        return len(leading) <= count and abs(value) < outer and error <= max(allowed)

    def is_done(estimates: list[Estimate], solves: int) -> bool:
        wanted = [estimate for estimate in estimates[:count] if abs(estimate.value) < outer]
        is_settled = all(accepts([estimate], solves) for estimate in wanted)
        if not is_settled and solves >= most_solves:
            spectrum.doubt = f"after {solves} solves the eigensolver had not converged"
        return is_settled or bool(spectrum.doubt)

    with _doubting(spectrum):
        wish = Wish(lambda value: -abs(value - point), accepts, is_done)
        modes = pencil.iterate(shift, pencil.noise(), SPACE + 3 * count, wish, Probes(np.zeros(0)))
        merge(pencil, spectrum, Spectrum(spectrum.frequencies, modes))
    return _disturbances(pencil, spectrum)


def near(
    pencil: Pencil,
    known: Sequence[tuple[complex, Shape]],
    count: int,
    least_shift: float,
    most_solves: int,
    is_crowded: bool,
) -> Spectrum:
    """Return the least stable modes, given those of a flow that differs little.

    In a crowd, they are only those that are nearest to each known one.
    """
    values = np.array([value for value, _ in known])
    if is_crowded and any(map(oscillates, values)):
        spectrum = Spectrum((0, np.inf))
        for value in values:
            merge(pencil, spectrum, nearest(pencil, value, count + 2, most_solves))
        return spectrum
    shift = max(float(np.sqrt(abs(values).min() * abs(values).max())), least_shift)
    spectrum = Spectrum(
        (max(0.5 * values.imag.min() - shift / 4, 0), 2 * values.imag.max() + shift)
    )
    start = np.sum([shape.real + shape.imag for _, shape in known], axis=0)
    start = start / pencil.equations.scale[: len(pencil.state), None]
    outer = WIDTH * max(abs(values).max(), shift)
    count += spare_modes(pencil.flow)
    with _doubting(spectrum):
        Band(pencil, spectrum, count, shift, outer, most_solves).run(start)
    return _disturbances(pencil, spectrum)


@contextmanager
def _doubting(spectrum: Spectrum) -> Iterator[None]:
    try:
        yield
    except Diverged as error:
        spectrum.doubt, spectrum.has_diverged = str(error), True


def merge(pencil: Pencil, spectrum: Spectrum, more: Spectrum) -> None:
    """Add to a spectrum those modes of another that are new."""

    def is_same(one: Estimate, other: Estimate) -> bool:
        allowed = 10 * (one.error + other.error) + SAME * abs(one.value)
        return abs(one.value - other.value) <= allowed

    for estimate, shape in more.modes:
        twins = [known for other, known in spectrum.modes if is_same(estimate, other)]
        if likeness(pencil.flow, shape, twins, slice(None)) < 0.99:
            spectrum.modes.append((estimate, shape))
    spectrum.modes.sort(key=lambda mode: -mode[0].value.real)
    spectrum.others = [e for e in spectrum.others if not any(is_same(e, m) for m, _ in more.modes)]
    spectrum.doubt = spectrum.doubt or more.doubt
    spectrum.has_diverged |= more.has_diverged
    spectrum.is_crowded |= more.is_crowded
    spectrum.overflows |= more.overflows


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
