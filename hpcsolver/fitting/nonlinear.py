"""The parameters that act beyond small strains, from flow curves and start-ups.

The spectrum stays as oscillation gave it. First all modes share each parameter, and then each mode
has its own, if that fits clearly better. A value that the data do not call for goes back to its
default.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.fitting import evidence
from hpcsolver.fitting.exports.curves import Curve
from hpcsolver.fitting.parameters import Parameter, model_of
from hpcsolver.fitting.spectrum import Spectrum
from hpcsolver.fitting.stress_growth import mode_stresses, solvent_stresses, traced
from hpcsolver.physics.fluid import Mode
from hpcsolver.physics.models import Model, Tensor

MOST_POINTS = 40  # of one curve, in the search
STEP = 2e-3  # of the differences for the Jacobian: well above the error of the integration
PULL = 0.2  # towards the defaults, in standard errors for each e-fold. It keeps idle values there
SMOOTH = 1.5  # the same between neighbouring modes, which could else zigzag to follow the errors
SMALL_STRAIN = 0.5  # below which a start-up shows only the spectrum, and the lag of the motor
OUTLYING = 0.3  # a larger error counts for less, since a filament's test ends by necking
LOST = 10.0  # the error of a point at which a model cannot be followed
FITTED, LOOSE, AT_LIMIT, DEFAULT = "fitted", "loose", "at a limit", "default"
Layout = NDArray[np.intp]  # for each mode and parameter, the index of its unknown. -1 holds it


@dataclass(frozen=True)
class Polymer:
    """A spectrum's modes under one model."""

    kind: type[Model]
    spectrum: Spectrum
    parameters: list[Parameter]

    @property
    def defaults(self) -> Tensor:
        return np.tile([p.default for p in self.parameters], (len(self.spectrum.times), 1))

    def modes(self, numbers: Tensor) -> list[Mode]:
        """Return modes that show the spectrum in oscillation: FENE-P relaxes sooner than in λ."""
        sizes = self.spectrum.viscosities, self.spectrum.times
        models = self._models(numbers, *sizes)
        slower, thicker = traced(self.kind).near_rest(models)
        if not np.all((slower > 1e-3) & (thicker > 1e-3) & np.isfinite(slower + thicker)):
            raise InputError(
                f"The model '{self.kind.name}' does not relax near rest, so it has no spectrum to "
                "fit. For a yield stress, fit a flow curve with --model herschel-bulkley."
            )
        sizes = sizes[0] * thicker, sizes[1] * slower
        return list(map(Mode, self._models(numbers, *sizes), *sizes))

    def stresses(self, numbers: Tensor, curves: Sequence[Curve]) -> Tensor:
        """Return the fluid's stress at the points of all curves."""
        shares = mode_stresses(self.modes(numbers), curves)
        return np.asarray(shares.sum(axis=0) + solvent_stresses(self.spectrum.solvent, curves))

    def _models(self, numbers: Tensor, viscosities: Tensor, times: Tensor) -> list[Model]:
        rows = zip(numbers, viscosities, times, strict=True)
        return [model_of(self.kind, self.parameters, *row) for row in rows]


@dataclass(frozen=True)
class Estimate:
    """Each mode's numbers, and for each of them how far the data determine it."""

    numbers: Tensor
    verdicts: NDArray[np.str_]
    shared: bool = True


def fit_parameters(polymer: Polymer, curves: Sequence[Curve]) -> Estimate:
    free = np.array([parameter.is_free for parameter in polymer.parameters], dtype=bool)
    if not (curves and free.any()):
        return Estimate(polymer.defaults, np.full(polymer.defaults.shape, DEFAULT))
    search, shape = _Search(polymer, [_thinned(curve) for curve in curves]), polymer.defaults.shape
    together = np.where(free, np.broadcast_to(np.arange(shape[1]), shape), -1)
    apart = np.where(free, np.arange(np.prod(shape)).reshape(shape), -1)
    best = shared = search.settled(search.fitted(together, search.scanned(free)))
    if shape[0] > 1:
        own = search.settled(search.fitted(apart, shared.x))
        added = max(len(own.unknowns) - len(shared.unknowns), 1)
        if evidence.earns_its_place(shared.error, own.error, search.points, added):
            best = own
    if not np.isfinite(polymer.stresses(search.decoded(best.x), curves)).all():
        raise ConvergenceError(
            f"The model '{polymer.kind.name}' cannot be followed through these tests. Start it "
            "elsewhere with --guess, narrow --rates, or choose another --model."
        )
    spread = np.zeros(shape)
    for unknown, error in zip(best.unknowns, evidence.standard_errors(best.information)):
        spread[best.layout == unknown] = error
    at_limit = np.minimum(best.x - search.lows, search.highs - best.x) < 0.01
    cases = [best.layout < 0, at_limit, spread > evidence.DETERMINED]
    verdicts = np.select(cases, [DEFAULT, AT_LIMIT, LOOSE], FITTED)
    return Estimate(search.decoded(best.x), verdicts, best is shared)


def beyond_small_strains(curve: Curve) -> Tensor:
    """Tell at which points the nonlinear parameters act. A short start-up gives its last."""
    if not curve.is_start_up:
        return np.ones(len(curve.x), dtype=bool)
    return np.asarray(curve.x >= min(SMALL_STRAIN / curve.rate, curve.x[-1]))


def _thinned(curve: Curve) -> Curve:
    """Return the points to search with. Of many, half are spread evenly in x and half in log x."""
    curve = curve.only(beyond_small_strains(curve))
    if len(curve.x) <= MOST_POINTS:
        return curve
    ends = curve.x[0], curve.x[-1], MOST_POINTS // 2
    wanted = np.r_[np.geomspace(*ends), (np.linspace if curve.is_start_up else np.geomspace)(*ends)]
    return curve.only(np.unique(np.searchsorted(curve.x[:-1], wanted)))


@dataclass(frozen=True)
class _Fit:
    layout: Layout
    x: Tensor  # the encoded numbers of each mode
    error: float
    information: Tensor

    @property
    def unknowns(self) -> NDArray[np.intp]:
        return np.unique(self.layout[self.layout >= 0])


class _Search:
    def __init__(self, polymer: Polymer, curves: Sequence[Curve]) -> None:
        self.polymer, self.curves = polymer, curves
        self.measured = np.concatenate([curve.y[:, 0] for curve in curves])
        counts = np.array([len(curve.x) for curve in curves])
        self.points = float(np.minimum(counts, evidence.INDEPENDENT).sum())
        weights = np.repeat(np.minimum(counts, evidence.INDEPENDENT) / counts, counts)
        self.weights = np.sqrt(weights / weights.mean())  # so a densely sampled curve does not rule
        self.solvent = solvent_stresses(polymer.spectrum.solvent, curves)
        ranges = [[*map(p.encoded, (p.low, p.high, p.default))] for p in polymer.parameters]
        by_mode = np.transpose(ranges)[:, None].repeat(len(polymer.defaults), axis=1)
        self.lows, self.highs, self.defaults = by_mode

    def decoded(self, x: Tensor) -> Tensor:
        parameters = self.polymer.parameters
        rows = [[p.decoded(value) for p, value in zip(parameters, row)] for row in x]
        numbers = np.clip(rows, [p.low for p in parameters], [p.high for p in parameters])
        return np.where(x == self.defaults, self.polymer.defaults, numbers)

    def _shares(self, x: Tensor) -> Tensor:
        try:
            return mode_stresses(self.polymer.modes(self.decoded(x)), self.curves)
        except ValueError:  # values that the model allows one by one, but not together
            return np.full((len(x), len(self.measured)), np.nan)

    def _misfit(self, stresses: Tensor) -> Tensor:
        """Return the logarithmic errors, softened so that large ones count linearly."""
        with np.errstate(all="ignore"):
            errors = np.log(stresses / self.measured)
        errors = np.nan_to_num(errors, nan=LOST, posinf=LOST, neginf=-LOST)
        return np.asarray(self.weights * errors * np.sqrt(2 / (1 + np.hypot(1, errors / OUTLYING))))

    def scanned(self, free: NDArray[np.bool_]) -> Tensor:
        """Return a start: each parameter in turn takes the best of some values across its range."""
        x = self.defaults
        for k in np.flatnonzero(free):
            values = np.linspace(self.lows[0, k], self.highs[0, k], 9)[1:-1]
            trials = [x, *(np.where(np.arange(len(free)) == k, value, x) for value in values)]
            errors = [self._misfit(self._shares(t).sum(axis=0) + self.solvent) for t in trials]
            x = trials[int(np.linalg.norm(errors, axis=1).argmin())]
        return x

    def fitted(self, layout: Layout, start: Tensor) -> _Fit:
        masks = np.array([layout == unknown for unknown in np.unique(layout[layout >= 0])])
        last: dict[bytes, Tensor] = {}

        def shares_at(x: Tensor) -> Tensor:
            if x.tobytes() not in last:
                last.clear()
                last[x.tobytes()] = self._shares(x)
            return last[x.tobytes()]

        def misfit(x: Tensor) -> Tensor:
            return self._misfit(shares_at(x).sum(axis=0) + self.solvent)

        if not len(masks):
            return _Fit(
                layout, self.defaults, evidence.rms(misfit(self.defaults)), np.zeros((0, 0))
            )

        def gathered(x: Tensor) -> Tensor:
            return np.array([x[mask][0] for mask in masks])

        def spread(z: Tensor) -> Tensor:
            return np.where(layout < 0, self.defaults, np.tensordot(z, masks, 1))

        def jacobian(z: Tensor) -> Tensor:
            """Modes do not feel one another, so one run varies a parameter in all of them."""
            x, slopes = spread(z), np.zeros((*layout.shape, len(self.measured)))
            shares, errors = shares_at(x), misfit(x)
            for k in np.flatnonzero((layout >= 0).any(axis=0)):
                moved = x.copy()
                moved[:, k] += np.where(x[:, k] + STEP < self.highs[:, k], STEP, -STEP)
                stresses = shares.sum(axis=0) + self.solvent + self._shares(moved) - shares
                change = np.where(np.isfinite(stresses), self._misfit(stresses) - errors, 0)
                slopes[:, k] = change / (moved - x)[:, k, None]
            return np.vstack([np.tensordot(masks, slopes, 2).T, pull * ties])

        steps = np.diff(masks.astype(float), axis=1).reshape(len(masks), -1).T
        ties = np.vstack([PULL * np.eye(len(masks)), SMOOTH * steps])
        z, home, error = gathered(start), gathered(self.defaults), evidence.rms(misfit(start))
        for _ in range(3):  # the pull is measured by the error, so it eases as the fit improves
            pull = np.clip(error, evidence.LEAST_NOISE, 0.1)
            pull *= np.sqrt(len(self.measured) / self.points)
            found = least_squares(
                lambda z, pull=pull: np.r_[misfit(spread(z)), pull * ties @ (z - home)],
                z,
                jacobian,
                (gathered(self.lows), gathered(self.highs)),
                ftol=1e-3,
                xtol=1e-4,
                max_nfev=30,
            )
            z, before, error = found.x, error, evidence.rms(found.fun[: -len(ties)])
            if error > np.clip(before, evidence.LEAST_NOISE, 0.1) / 2:
                break
        information = evidence.information(found.jac[: -len(ties)], error, self.points)
        return _Fit(layout, spread(z), error, information)

    def settled(self, best: _Fit) -> _Fit:
        """Give its default to each unknown that is loose, and that the others can make up for."""
        unknowns, information = list(best.unknowns), best.information
        away = np.array([(best.x - self.defaults)[best.layout == k][0] for k in unknowns])
        idle = []
        while unknowns:
            covariance = np.linalg.inv(information + 1e-3 * np.eye(len(away)))
            variances = np.diag(covariance)
            costs = np.where(variances > evidence.DETERMINED**2, away**2 / variances, np.inf)
            if costs[k := int(costs.argmin())] > evidence.NO_WORSE:
                break
            away = np.delete(away - covariance[k] * away[k] / variances[k], k)
            information = np.delete(np.delete(information, k, 0), k, 1)
            idle.append(unknowns.pop(k))
        while idle:  # that was a linear estimate, so fit again, and hold fewer if it was wrong
            layout = np.where(np.isin(best.layout, idle), -1, best.layout)
            trial = self.fitted(layout, np.where(layout < 0, self.defaults, best.x))
            if evidence.no_worse(best.error, trial.error, self.points / np.sqrt(len(idle))):
                return trial
            del idle[len(idle) * 3 // 4 :]
        return best
