"""Curves at several temperatures as one master curve, and the law of their shift factors.

The solver's shift multiplies viscosities and times alike and leaves moduli as they are, so curves
are moved along the axis of frequency or rate alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

from hpcsolver.errors import InputError, blaming
from hpcsolver.fitting.account import Account, celsius, percent
from hpcsolver.fitting.evidence import rms
from hpcsolver.fitting.exports.curves import Curve
from hpcsolver.fitting.exports.hints import flag_for
from hpcsolver.fitting.exports.sections import SAME_TEMPERATURE
from hpcsolver.physics.laws import GAS_CONSTANT, WLF, Arrhenius, Shift
from hpcsolver.physics.models import Tensor

CLOSE = 0.03  # an error of the shift factors at which Arrhenius's law will do
LEAST_OVERLAP = 0.2  # of the shorter of two curves
UNLIKE = 0.35  # in logarithms: two curves that differ by more are not of one fluid
EXTRAPOLATION = 30.0  # K beyond the measured temperatures, after which the user is warned


@dataclass(frozen=True)
class Superposition:
    """How the data of each temperature are brought to the reference temperature."""

    reference: float | None
    factors: dict[float, float]  # the measured a of each temperature
    law: Shift | None = None

    def factor(self, curve: Curve) -> float:
        if curve.temperature is None or not self.factors:
            return 1.0
        nearest = min(self.factors, key=lambda other: abs(other - (curve.temperature or 0)))
        if abs(nearest - curve.temperature) <= SAME_TEMPERATURE:
            return self.factors[nearest]
        if self.law:
            _check(self.law, curve.temperature, curve.section.place)
            return float(self.law.factor(curve.temperature))
        flag = flag_for(curve.section.path, "--value", f"temperature={nearest - 273.15:.5g}C")
        raise InputError(
            f"{curve.section.place}: it states {celsius(curve.temperature)}, but the other data "
            f"are at {celsius(nearest)}, and give no shift between the two. If the file is wrong, "
            f"add {flag}, or without the name for all files. Otherwise add sweeps at both."
        )


def superpose(
    curves: Sequence[Curve], wanted: float | None, kind: str | None, account: Account
) -> Superposition:
    """Return the shifts of curves of one kind to the wanted temperature, or to their middle one."""
    groups = _by_temperature(curves)
    for group in groups.values() or [curves]:
        _check_alike(group)
    if len(groups) < 2:
        (measured,) = groups or [wanted]
        if wanted and measured and abs(wanted - measured) > SAME_TEMPERATURE:
            raise InputError(
                f"--temperature {wanted:g}: the data are at {measured:g} K ({celsius(measured)}) "
                "alone, so they give no shift to it. Add data at a second temperature. If they "
                f"were in fact measured at {wanted:g} K, add --value temperature={wanted:g}K."
            )
        if kind:
            raise InputError(f"--shift {kind} needs data at two temperatures or more. Remove it.")
        return Superposition(measured, {measured: 1.0} if measured else {})
    temperatures = np.array(list(groups))
    logs = np.cumsum([0, *(_slide(*pair) for pair in pairwise(groups.values()))])
    reference = wanted or round(float(temperatures[len(temperatures) // 2]), 2)
    anchor = int(np.abs(temperatures - reference).argmin())
    logs -= logs[anchor]
    if logs[0] - logs[-1] < 0.02:
        raise InputError(
            f"{curves[0].section.path}: the fluid is no thinner at {celsius(temperatures[-1])} "
            f"than at {celsius(temperatures[0])}, so no shift law fits. Choose one temperature "
            "with --table. If this is a master curve already, give its temperature as in "
            "--value temperature=160C."
        )
    law, error = _law(temperatures, logs, anchor, reference, kind, account)
    factors = np.exp(logs) * law.factor(temperatures[anchor])
    given = ", ".join(f"{name} = {getattr(law, name):.5g}" for name in law.parameter_names())
    account.say(
        "",
        f"Master curve at {celsius(reference)}" + " (--temperature sets another)" * (not wanted),
        f"  {'temperature':>12} {'shift factor':>13} {'by the law':>11}",
        *(
            f"  {celsius(t):>12} {a:13.4g} {law.factor(t):11.4g}"
            for t, a in zip(temperatures, factors)
        ),
        f"  {law.name}: {given}; error of the factors {percent(error)}",
    )
    if error > 0.2:
        account.warn(
            f"The {law.name} law misses the shift factors by {percent(error)}. Choose the "
            "temperatures near that of your process, with --table or by their files."
        )
    if abs(temperatures[anchor] - reference) > EXTRAPOLATION and anchor in (0, len(logs) - 1):
        account.warn(
            f"--temperature lies far beyond the last data, at {celsius(temperatures[anchor])}."
        )
    return Superposition(reference, dict(zip(temperatures.tolist(), factors.tolist())), law)


def _by_temperature(curves: Sequence[Curve]) -> dict[float, list[Curve]]:
    runs: list[list[tuple[float, Curve]]] = []
    known = [(curve.temperature, curve) for curve in curves if curve.temperature]
    for temperature, curve in sorted(known, key=lambda pair: pair[0]):
        if not runs or temperature - runs[-1][0][0] > SAME_TEMPERATURE:
            runs.append([])
        runs[-1].append((temperature, curve))
    groups = {float(np.mean([t for t, _ in run])): [curve for _, curve in run] for run in runs}
    for curve in (curve for curve in curves if not curve.temperature and groups):
        next(iter(groups.values())).append(curve)
    return groups


def check_temperatures(curves: Sequence[Curve], account: Account) -> None:
    """Ask for the temperature of a test that states none, if the others leave it in doubt."""
    known = list(_by_temperature(curves))
    for curve in (curve for curve in curves if known and not curve.temperature):
        flag = flag_for(curve.section.path, "--value", "temperature=160C")
        place = f"{curve.section.place}: it states no temperature"
        if len(known) == 1:
            account.warn(
                f"{place}, and is taken to be at the {celsius(known[0])} of the other data. If it "
                f"is not, give it as in {flag}."
            )
        elif any(c.temperature and c.section.path == curve.section.path for c in curves):
            raise InputError(
                f"{place}, while the other data have several. Add it to the test's title, as in "
                "160 °C, or choose the other tables with --table."
            )
        else:
            raise InputError(f"{place}, while the other data have several. Give it as in {flag}.")


def _logarithms(curves: Sequence[Curve]) -> tuple[Tensor, Tensor]:
    x, y = np.concatenate([c.x for c in curves]), np.concatenate([c.y for c in curves])
    return np.log(np.sort(x)), np.log(y[np.argsort(x)])


def _mismatch(a: tuple[Tensor, Tensor], b: tuple[Tensor, Tensor], slide: float = 0.0) -> float:
    """Return how far two curves differ where they overlap, once b has slid. NaN if they do not."""
    low, high = max(a[0][0], b[0][0] + slide), min(a[0][-1], b[0][-1] + slide)
    x = np.linspace(low, high, 60)
    gaps = [np.interp(x, a[0], u) - np.interp(x - slide, b[0], v) for u, v in zip(a[1].T, b[1].T)]
    return rms(gaps) if low < high else np.nan


def _check_alike(curves: Sequence[Curve]) -> None:
    for k, curve in enumerate(curves):
        for other in curves[max(k - 20, 0) : k]:
            if (gap := _mismatch(_logarithms([curve]), _logarithms([other]))) > UNLIKE:
                flag = flag_for(curve.section.path, "--value", "temperature=160C")
                raise InputError(
                    f"{curve.section.place}: it differs by a factor of {np.exp(gap):.3g} from "
                    f"{other.section.place}, though nothing says that their temperatures do. Give "
                    f"each file's, as in {flag}, check their units, or choose one with --table."
                )


def _slide(colder: list[Curve], warmer: list[Curve]) -> float:
    """Return the ln a that lays the warmer curves on the colder."""
    a, b = _logarithms(colder), _logarithms(warmer)
    margin = LEAST_OVERLAP * min(np.ptp(a[0]), np.ptp(b[0]))
    trials = np.linspace(a[0][0] - b[0][-1] + margin, a[0][-1] - b[0][0] - margin, 41)
    k = int(np.argmin([_mismatch(a, b, trial) for trial in trials]))
    bounds = trials[max(k - 1, 0)] - margin / 2 * (k == 0), trials[min(k + 1, len(trials) - 1)]
    best = minimize_scalar(lambda slide: _mismatch(a, b, slide), bounds=bounds, method="bounded")
    if best.fun > UNLIKE:
        raise InputError(
            f"{warmer[0].section.place}: no shift lays it on {colder[0].section.place}: they still "
            f"differ by a factor of {np.exp(best.fun):.3g}. Check their units, add a temperature "
            "between them, or choose others with --table."
        )
    return float(best.x)


def _law(
    temperatures: Tensor, logs: Tensor, anchor: int, to: float, kind: str | None, account: Account
) -> tuple[Shift, float]:
    """Return the law that fits ln a, which is 0 at the anchor, for the reference temperature."""
    at = float(temperatures[anchor])
    colder, warmer = (1 / temperatures - 1 / at) / GAS_CONSTANT, temperatures - at
    energy = float(colder @ logs / (colder @ colder))
    law: Shift = Arrhenius(reference_temperature=to, activation_energy=energy)
    error = rms(energy * colder - logs)
    if kind == "wlf" and len(logs) < 3:
        raise InputError("--shift wlf needs three temperatures or more. Use --shift arrhenius.")
    if kind == "wlf" or (kind is None and len(logs) > 2 and error > CLOSE):

        def misfit(x: Tensor) -> Tensor:  # x[1] is ln of the pole's distance from the coldest
            c2 = np.exp(x[1]) - warmer[0]
            return np.asarray(-np.log(10) * x[0] * c2 * warmer / (c2 + warmer) - logs)

        fit = least_squares(misfit, [0.02, 4], bounds=([0, 0], [np.inf, 9]), x_scale=[0.01, 1])
        if kind or rms(fit.fun) < error / 2:
            c2 = float(np.exp(fit.x[1]) - warmer[0])
            c1, error = float(fit.x[0]) * c2, rms(fit.fun)
            _check(WLF(reference_temperature=at, c1=c1, c2=c2), to, "--temperature")
            law = WLF(reference_temperature=to, c1=c1 * c2 / (c2 + to - at), c2=c2 + to - at)
    _check(law, to, "--temperature")
    if len(logs) < len(law.parameter_names()) + 1:
        account.warn(f"{len(logs)} temperatures do not test the {law.name} law: it fits any.")
    return law, error


def _check(law: Shift, temperature: float, place: str) -> None:
    with blaming(place, ValueError):
        law.check_temperature(temperature)
