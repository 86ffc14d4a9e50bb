"""A relaxation spectrum from the moduli in oscillation:

    G′ + i G″ = iω μS + Σ iω μk / (1 + iω λk)

The times are free, and the squares of the relative errors of G′ and G″ are minimised.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from hpcsolver.fitting.evidence import earns_its_place, rms
from hpcsolver.physics.models import Tensor
from hpcsolver.settings.limits import MAX_MODES

# How far a time may lie beyond the data. Further out, a mode is a spring or a dashpot to them.
SLOWEST, FASTEST = 10.0, 100.0
MOST_POINTS = 130  # that the search uses. The last step uses all
MANY = 8  # modes, from which on one start that brings a clear gain will do
NEGLIGIBLE = 1e-4  # the share of a modulus below which a mode or the solvent does nothing


@dataclass(frozen=True)
class Spectrum:
    times: Tensor  # rising
    viscosities: Tensor
    solvent: float = 0.0

    @property
    def viscosity(self) -> float:
        """The zero-shear viscosity."""
        return float(self.solvent + self.viscosities.sum())

    def parts(self, frequencies: Tensor) -> Tensor:
        """Return each mode's G′ and G″: (frequencies, 2, modes)."""
        deborah = frequencies[:, None] * self.times
        loss = frequencies[:, None] * self.viscosities / (1 + deborah**2)
        return np.stack([loss * deborah, loss], axis=1)

    def moduli(self, frequencies: Tensor) -> Tensor:
        """Return G′ and G″: (frequencies, 2)."""
        return self.parts(frequencies).sum(axis=2) + np.outer(frequencies, [0, self.solvent])

    def growth(self, times: Tensor) -> Tensor:
        """Return the viscosity in the start-up of slow shear."""
        return np.asarray(self.solvent - np.expm1(-times[:, None] / self.times) @ self.viscosities)

    def error(self, frequencies: Tensor, moduli: Tensor) -> float:
        return rms(self.moduli(frequencies) / moduli - 1)


def most_modes(frequencies: Tensor) -> int:
    """Return how many modes leave some of the data to judge them by."""
    return min(MAX_MODES, len(np.unique(frequencies)) - 1)


def fit_spectrum(
    frequencies: Tensor, moduli: Tensor, count: int | None, tolerance: float, solvent: float | None
) -> Spectrum:
    """Return `count` modes, or else the fewest that reach the tolerance or the data's noise.

    A solvent costs nothing in a flow. Unless its viscosity is given, it is kept if it helps.
    """
    every = np.argsort(frequencies)[:: -(-len(frequencies) // MOST_POINTS)]
    rows = np.union1d(every, [frequencies.argmax()])
    search, whole = _Search(frequencies[rows], moduli[rows]), _Search(frequencies, moduli)
    best, found = None, None
    for size in range(1, (count or most_modes(frequencies)) + 1):
        found = search.grown(found, solvent)
        if best is None or count or search.prefers(found, best):
            best = found
        if not count and (whole.error(best) <= tolerance or size > len(best.times) + 1):
            break
    assert best
    best = whole.refined(best, solvent is None, 1e-5)
    if solvent is None:
        plain = whole.refined(Spectrum(best.times, best.viscosities), False, 1e-5)
        missed = not count and whole.error(best) <= tolerance < whole.error(plain)
        if not missed and not earns_its_place(
            whole.error(plain), whole.error(best), moduli.size, 1
        ):
            best = plain
    return whole.pruned(best)


@dataclass
class _Search:
    frequencies: Tensor
    moduli: Tensor

    @property
    def limits(self) -> tuple[float, float]:
        """The range of ln λ."""
        return -np.log(FASTEST * self.frequencies.max()), np.log(SLOWEST / self.frequencies.min())

    def error(self, spectrum: Spectrum) -> float:
        return spectrum.error(self.frequencies, self.moduli)

    def prefers(self, larger: Spectrum, smaller: Spectrum) -> bool:
        added = 2 * (len(larger.times) - len(smaller.times))
        return earns_its_place(self.error(smaller), self.error(larger), self.moduli.size, added)

    def grown(self, last: Spectrum | None, solvent: float | None) -> Spectrum:
        """Return the best spectrum with one mode more."""
        fits = []
        for start in self._starts(last, solvent):
            fits.append(self.refined(start, solvent is None, 3e-3))
            if last and len(last.times) >= MANY and self.error(fits[0]) < 0.9 * self.error(last):
                break
        return min(fits, key=self.error)

    def _starts(self, last: Spectrum | None, solvent: float | None) -> Iterator[Spectrum]:
        """Yield evenly spread modes, which suit a melt, and the last fit with a mode put in."""
        w, loss = self.frequencies, self.moduli[:, 1]
        count, order = len(last.times) + 1 if last else 1, np.argsort(w)
        edges = np.linspace(-np.log(w.max()), -np.log(w.min()), count + 1)
        times = np.exp((edges[1:] + edges[:-1]) / 2)
        moduli = np.interp(1 / times, w[order], loss[order]) * min(2 / np.pi * np.diff(edges)[0], 2)
        viscous = 0.1 * np.min(loss / w) if solvent is None else solvent
        yield Spectrum(times, moduli * times, viscous)
        if last:
            trials = np.exp(np.linspace(*self.limits, 80))[1:-1]
            shapes = Spectrum(trials, trials).parts(w) / self.moduli[..., None]
            shapes = shapes.reshape(-1, len(trials))
            lack = (1 - last.moduli(w) / self.moduli).ravel() @ shapes
            sizes = np.linalg.norm(shapes, axis=0)
            k = np.argmax(lack / sizes)
            modulus = max(lack[k] / sizes[k] ** 2, 0.02 / shapes[:, k].max())
            viscosities = np.append(last.viscosities, modulus * trials[k])
            viscous = max(last.solvent, viscous / 10) if solvent is None else solvent
            yield Spectrum(np.append(last.times, trials[k]), viscosities, viscous)

    def refined(self, start: Spectrum, with_solvent: bool, tolerance: float) -> Spectrum:
        """Fit ln μk, ln μS, and angles whose sines span the range of ln λ: none needs a bound."""
        w, count, (low, high) = self.frequencies, len(start.times), self.limits
        middle, half = (low + high) / 2, (high - low) / 2

        def spectrum(x: Tensor) -> Spectrum:
            sizes = np.exp(np.clip(x[count:], -100, 100))
            solvent = sizes[-1] if with_solvent else start.solvent
            return Spectrum(np.exp(middle + half * np.sin(x[:count])), sizes[:count], solvent)

        def residuals(x: Tensor) -> Tensor:
            return np.ravel(spectrum(x).moduli(w) / self.moduli - 1)

        def jacobian(x: Tensor) -> Tensor:
            at = spectrum(x)
            parts, slow = at.parts(w), 2 / (1 + (w[:, None] * at.times) ** 2)
            by_time = parts * np.stack([slow - 1, slow - 2], axis=1) * half * np.cos(x[:count])
            by_solvent = np.outer(w, [0, at.solvent])[..., None][..., : int(with_solvent)]
            slopes = np.concatenate([by_time, parts, by_solvent], axis=2) / self.moduli[..., None]
            return slopes.reshape(-1, len(x))

        angles = np.arcsin(np.clip((np.log(start.times) - middle) / half, -0.9999, 0.9999))
        sizes = np.log([*start.viscosities, *[start.solvent] * with_solvent])
        scales = np.r_[np.full(count, 1 / half), np.ones(len(sizes))]
        # MINPACK's first step may be a hundred times as long as x, so x starts near zero.
        x = np.r_[angles, sizes]
        step = least_squares(
            lambda d: residuals(x + d),
            1e-3 * scales,
            lambda d: jacobian(x + d),
            method="lm",
            x_scale=scales,
            ftol=tolerance,
            max_nfev=200,
        ).x
        found = spectrum(x + step)
        order = np.argsort(found.times)
        return Spectrum(found.times[order], found.viscosities[order], found.solvent)

    def pruned(self, spectrum: Spectrum) -> Spectrum:
        """Join the modes that have come to the same time, and drop those that do nothing."""
        group = np.cumsum(np.r_[0, np.diff(np.log(spectrum.times)) > 0.01])
        viscosities = np.bincount(group, spectrum.viscosities)
        times = np.bincount(group, spectrum.viscosities * spectrum.times) / viscosities
        shares = Spectrum(times, viscosities).parts(self.frequencies) / self.moduli[..., None]
        kept = shares.max(axis=(0, 1)) >= min(NEGLIGIBLE, shares.max())
        return Spectrum(times[kept], viscosities[kept], spectrum.solvent)
