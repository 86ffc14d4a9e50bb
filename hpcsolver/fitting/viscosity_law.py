"""A viscosity that depends on the shear rate alone, from a flow curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from scipy.optimize import least_squares

from hpcsolver.errors import InputError
from hpcsolver.fitting import evidence
from hpcsolver.fitting.parameters import Choices
from hpcsolver.physics.laws import Viscosity
from hpcsolver.physics.models import Tensor

MOST_TRIALS, STARTS = 3000, 4
REFUSED = 1e3  # the error of each point, where a law's own check fails


@dataclass(frozen=True)
class LawFit:
    law: Viscosity
    error: float
    spreads: dict[str, float]  # the relative standard error of each parameter that was fitted

    @property
    def size(self) -> int:
        """How many parameters it has, less those that keep a default of the law's own."""
        return sum(n in self.spreads or not hasattr(type(self.law), n) for n in self.values)

    @property
    def values(self) -> dict[str, float]:
        return {name: getattr(self.law, name) for name in self.law.parameter_names()}


def fit_law(kind: type[Viscosity], rates: Tensor, viscosities: Tensor, choices: Choices) -> LawFit:
    """Return the law with the least relative errors, and with no fitted value that is idle."""
    search, names, points = _Search(kind, rates, viscosities), kind.parameter_names(), len(rates)
    optional = [n for n in names if hasattr(kind, n) and n not in choices.guesses | choices.fixed]
    held = {name: float(getattr(kind, name)) for name in optional} | choices.fixed
    if len(names) - len(held) >= len(np.unique(rates)):
        raise InputError(
            f"{len(np.unique(rates))} rates are too few for the model '{kind.name}'. Measure more, "
            "hold a parameter with --fix, or use --model power-law."
        )
    best = search.fitted(held, choices.guesses)
    while optional and len(best.spreads) + 2 < points:  # one that has a default must earn its place
        known = {n: value for n, value in best.values.items() if value}
        trials = {n: search.fitted({k: held[k] for k in held if k != n}, known) for n in optional}
        name = min(trials, key=lambda name: trials[name].error)
        if not evidence.earns_its_place(best.error, trials[name].error, points, 1):
            break
        best = trials[name]
        optional.remove(name)
        del held[name]
    # Where the data show no bend, it goes out of their range. Where they show no yield, so does it.
    defaults = [("time_constant", 0.0), ("time_constant", 100 / rates.min()), ("yield_stress", 0.0)]
    for name, value in [*defaults, ("index", 0.5)]:
        if best.spreads.get(name, 0) > evidence.DETERMINED:
            trial = search.fitted(held | {name: value}, {})
            if evidence.no_worse(best.error, trial.error, min(points, evidence.INDEPENDENT)):
                best, held = trial, held | {name: value}
    if best.error >= REFUSED:
        raise InputError(f"The model '{kind.name}': {search.fault}. See --fix and --guess.")
    return best


def best_law(fits: list[LawFit], points: int) -> LawFit:
    """Return the fit with the fewest parameters, unless one with more earns its place."""
    best, *others = sorted(fits, key=lambda fit: (fit.size, fit.error))
    for fit in others:
        added = max(fit.size - best.size, 1)
        best = fit if evidence.earns_its_place(best.error, fit.error, points, added) else best
    return best


@dataclass
class _Search:
    kind: type[Viscosity]
    rates: Tensor
    viscosities: Tensor
    fault: str = "it gives no finite viscosity"

    def errors(self, values: Mapping[str, float]) -> Tensor:
        try:
            (law := self.kind(**values)).check()
            with np.errstate(all="ignore"):
                errors = law.viscosity_at(self.rates) / self.viscosities - 1
        except (ValueError, ArithmeticError) as error:
            self.fault, errors = str(error), np.full(len(self.rates), np.nan)
        return np.asarray(np.minimum(np.nan_to_num(errors, nan=REFUSED), REFUSED))

    def fitted(self, held: Mapping[str, float], guesses: Mapping[str, float]) -> LawFit:
        """Fit the logarithms of all other parameters. Each keeps the sign of its guess."""
        free = [name for name in self.kind.parameter_names() if name not in held]
        # Whatever a parameter means, one of these is of its size.
        stresses, middle = self.rates * self.viscosities, np.exp(np.log(self.rates).mean())
        sizes = [0.5, 1.5, self.viscosities.max(), self.viscosities.min() / 2, 1 / middle]
        sizes += [stresses.min() / 2, np.median(stresses) / np.sqrt(middle), middle]
        ranges = [[guesses[name]] if guesses.get(name) else sizes for name in free]
        trials = [{**held, **dict(zip(free, t))} for t in islice(product(*ranges), MOST_TRIALS)]
        trials.sort(key=lambda trial: evidence.rms(np.log(np.abs(1 + self.errors(trial)) + 1e-99)))
        return min((self._from(trial, free) for trial in trials[:STARTS]), key=lambda f: f.error)

    def _from(self, start: Mapping[str, float], free: list[str]) -> LawFit:
        def values(x: Tensor) -> dict[str, float]:
            return {**start, **{n: float(start[n] * np.exp(d)) for n, d in zip(free, x)}}

        x, spreads = np.zeros(len(free)), np.zeros(0)
        if free:  # relative errors level off where a fit is far too low, so begin with logarithms
            logs = lambda x: np.log(np.abs(1 + self.errors(values(x))) + 1e-99)  # noqa: E731
            x = least_squares(logs, x, bounds=(-40, 40), max_nfev=60).x
            found = least_squares(
                lambda x: self.errors(values(x)), x, bounds=(-40, 40), max_nfev=60
            )
            x, points = found.x, min(len(self.rates), evidence.INDEPENDENT)
            information = evidence.information(found.jac, evidence.rms(found.fun), points)
            spreads = evidence.standard_errors(information)
        error = evidence.rms(self.errors(values(x)))
        return LawFit(self.kind(**values(x)), error, dict(zip(free, spreads.tolist())))
