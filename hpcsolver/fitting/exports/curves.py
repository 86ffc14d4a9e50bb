"""Tells which test a section holds, and makes a curve of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations, permutations
from typing import Any, NoReturn

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.fitting.exports.hints import flag_for
from hpcsolver.fitting.exports.sections import Section
from hpcsolver.physics.models import Tensor

SWEEP, FLOW_CURVE = "frequency sweep", "flow curve"
SHEAR, EXTENSION = "start-up of shear", "start-up of extension"
STEADY_EXTENSION = "steady extension"
FREQUENCIES = ("angular-frequency", "frequency")
RATES = ("extension-rate", "shear-rate")
VISCOSITIES, STRESSES = ("extensional-viscosity", "viscosity"), ("extensional-stress", "stress")
IN_EXTENSION = ("extension-rate", "extensional-viscosity", "extensional-stress", "hencky-strain")
COX_MERZ = (
    "|η*| at the frequency ω stands for the viscosity in steady shear at the rate ω. That is Cox "
    "and Merz's rule, which suits unfilled melts and solutions."
)
CONTRADICTION = 1.15  # the factor by which two columns that say the same may differ


class NoTest(InputError):
    """A section holds nothing to fit. That is a fault only if its file holds nothing else."""


@dataclass(frozen=True)
class Curve:
    """One test at one temperature, in SI units. A change of temperature moves it along x alone."""

    kind: str
    section: Section
    x: Tensor  # angular frequencies, rates, or the times of a start-up
    y: Tensor  # a row for each x: G′ and G″, or the stress
    lines: Any
    rate: float = 0.0  # of a start-up
    temperature: float | None = None

    @property
    def is_start_up(self) -> bool:
        return self.kind in (SHEAR, EXTENSION)

    @property
    def stretches(self) -> bool:
        return self.kind in (EXTENSION, STEADY_EXTENSION)

    @property
    def rates(self) -> Tensor:
        """The rate or the angular frequency of each point."""
        return np.full(len(self.x), self.rate) if self.is_start_up else self.x

    def only(self, rows: Any) -> "Curve":
        return replace(self, x=self.x[rows], y=self.y[rows], lines=self.lines[rows])

    def shifted(self, factor: float) -> "Curve":
        """Return it at the reference temperature, given the shift factor a of its own."""
        x = self.x / factor if self.is_start_up else self.x * factor
        return replace(self, x=x, rate=self.rate * factor)


def curve_of(section: Section, constants: Mapping[str, float], flagged: bool) -> Curve:
    """Return a section's curve. `constants` are rates from its title or, if `flagged`, a flag."""
    if (moduli := _moduli(section)) is not None:
        return _sweep(section, *moduli)
    if _only_complex_viscosity(section):  # by Cox and Merz's rule
        rates = section.take(*FREQUENCIES)
        stress = section.take("complex-viscosity") * rates
        return Curve(FLOW_CURVE, section, rates, stress[:, None], section.lines)
    timed = section.has("step-time", "time", "hencky-strain")
    if not section.has(*VISCOSITIES, *STRESSES) or not (section.has(*RATES) or timed):
        _refuse_columns(section)
    stretches = section.has(*IN_EXTENSION) or "extension-rate" in constants
    stretches |= section.path.suffix.lower() == ".uext"
    given = next((constants[name] for name in RATES if name in constants), None)
    if section.has(*RATES) and not (given and flagged):
        rates = section.take(*RATES)
    elif given:
        rates = np.full(len(section.rows), given)
    elif section.has("hencky-strain") and section.has("step-time", "time"):
        rates = section.take("hencky-strain") / section.take("step-time", "time")
    else:
        flags = (flag_for(section.path, "--value", f"{name}=RATE") for name in RATES[::-1])
        raise NoTest(
            f"{section.place}: it states no rate. If it is a start-up, give one in 1/s, with "
            f"{' or '.join(flags)}. If a column holds the rate, name it with --column."
        )
    stress = _stress(section, rates)
    if np.nanmedian(rates) < 0:  # the other way round
        rates, stress = -rates, -stress
    rate = float(np.nanmedian(rates))
    if np.mean(np.abs(rates - rate) < 0.1 * rate) < 0.7:
        if timed and len(rates) >= 5 * (1 + np.sum(np.abs(np.diff(rates)) > 1e-3 * rates[1:])):
            clock = section.peek("step-time", "time", "hencky-strain")[0]
            raise NoTest(
                f"{section.place}: the rate goes in steps, each followed in time. If every row is "
                f"a steady state, add {clock.flag('--column', 'ignore')}."
            )
        kind = STEADY_EXTENSION if stretches else FLOW_CURVE
        return Curve(kind, section, rates, stress[:, None], section.lines)
    if not timed:
        raise NoTest(
            f"{section.place}: the rate is constant, and no column holds the time. If one does, "
            f"name it with {flag_for(section.path, '--column', 'COLUMN=time')}."
        )
    times = section.take("step-time", "time", "hencky-strain")
    times = times if section.has("step-time", "time") else times / rate
    if np.nanmin(times) > max(0.05 * np.nanmax(times), 10 * np.nanmedian(np.diff(times[:6]))):
        raise NoTest(
            f"{section.place}: its time starts at {np.nanmin(times):.4g} s, so it is no start-up "
            "from rest. Export the time since the step began, and add --column N=step-time."
        )
    kind = EXTENSION if stretches else SHEAR
    return Curve(kind, section, times, stress[:, None], section.lines, rate)


def _only_complex_viscosity(section: Section) -> bool:
    if not section.has(*FREQUENCIES) or section.has(*RATES, "storage-modulus", "loss-modulus"):
        return False
    return section.has("complex-viscosity") and _varies(section.peek(*FREQUENCIES)[1])


def _varies(frequency: Tensor) -> bool:
    return bool(np.nanmax(frequency) > 1.5 * np.nanmin(frequency))


def _moduli(section: Section) -> tuple[str, str] | None:
    """Return two quantities that give G′ and G″."""
    sizes = ("storage-modulus", "loss-modulus", "complex-modulus", "complex-viscosity")
    pairs = [sizes[:2], ("in-phase-viscosity", "out-of-phase-viscosity")]
    pairs += [(size, angle) for size in sizes for angle in ("loss-tangent", "phase-angle")]
    return next(((a, b) for a, b in pairs if section.has(a) and section.has(b)), None)


def _sweep(section: Section, first: str, second: str) -> Curve:
    frequency = section.take(*FREQUENCIES) if section.has(*FREQUENCIES) else None
    if frequency is None or not _varies(frequency):
        for names, test in (
            (("amplitude", "stress"), "an amplitude sweep"),
            (("temperature",), "a temperature sweep"),
            (("time", "step-time"), "a time sweep"),
        ):
            for column in (column for name in names for column in section.holding(name)):
                values = column.numbers[section.rows]
                least = 3 if column.quantity == "temperature" else 0.3 * np.nanmax(np.abs(values))
                if np.nanmax(values) - np.nanmin(values) > least:
                    raise NoTest(
                        f"{section.place}: this is {test}, since {column} varies and no frequency "
                        "does. A spectrum needs a frequency sweep. If a column does hold the "
                        f"frequency, say so, as with {column.flag('--column', FREQUENCIES[0])}."
                    )
        if frequency is None:
            _refuse_columns(section)
        raise NoTest(f"{section.place}: the frequency does not vary. Give a frequency sweep.")
    a, b = section.take(first), section.take(second)
    if second == "loss-modulus":
        for one, other in permutations([section.taken[first], section.taken[second]]):
            if one.assumed and other.unit != one.unit:
                raise InputError(
                    f"{one.place}: it has no unit, while {other} is in {other.unit}. Give it as "
                    f"in {one.flag('--unit', other.unit)}."
                )
        modulus = a + 1j * b
    elif second == "out-of-phase-viscosity":
        modulus = (b + 1j * a) * frequency
    else:
        turn = np.exp(1j * (np.arctan(b) if second == "loss-tangent" else b))
        parts = {"storage-modulus": turn.real, "loss-modulus": turn.imag}
        modulus = a * turn / (parts | {"complex-viscosity": 1 / frequency}).get(first, 1)
    # Whatever a file says twice is a check on its units.
    if first != "complex-viscosity" and section.has("complex-viscosity"):
        _check_same(section, "complex-viscosity", np.abs(modulus) / frequency, "|G*| / ω")
    if all(map(section.has, FREQUENCIES)) and section.holding("frequency")[0].unit:
        _check_same(section, "frequency", frequency, "the angular frequency")
    moduli = np.column_stack([modulus.real, modulus.imag])
    return Curve(SWEEP, section, frequency, moduli, section.lines)


def _stress(section: Section, rates: Tensor) -> Tensor:
    if not section.has(*VISCOSITIES):
        return section.take(*STRESSES)
    stress = section.take(*VISCOSITIES) * rates
    for name in [name for name in STRESSES if section.has(name)][:1]:
        _check_same(section, name, stress, "the viscosity times the rate")
    return stress


def _check_same(section: Section, quantity: str, expected: Tensor, what: str) -> None:
    column, values = section.peek(quantity)
    ratios = np.abs(values / expected)
    ratios = ratios[(ratios > 0) & (ratios < np.inf)]
    if len(ratios) and not 1 / CONTRADICTION < (ratio := np.median(ratios)) < CONTRADICTION:
        used = ", ".join(f"{other} in {other.unit}" for other in section.taken.values())
        raise InputError(
            f"{column.place}: in {column.unit}, it is {ratio:.3g} times {what} from {used}. One "
            f"unit is wrong. Give the right one, as in {column.flag('--unit', 'UNIT')}, or leave "
            f"the column out with {column.flag('--column', 'ignore')}."
        )


def _refuse_columns(section: Section) -> NoReturn:
    table = section.table
    if not any(table.headings):
        found = "its columns have no headings"
    elif table.width > len(table.headings):
        found = f"its rows have {table.width} cells, under {len(table.headings)} headings"
        found += " (commas cannot be both separators and decimal marks)"
    else:
        listed = [
            f"{column} is {column.quantity or 'unknown'}"
            + ", but empty or zero" * (not np.nan_to_num(column.numbers[section.rows]).any())
            for column in section.columns[:12]
            if column.heading
        ]
        found = "; ".join(listed) + "; and so on" * (len(section.columns) > 12)
    raise NoTest(
        f"{section.place}: {found}. A sweep needs a frequency and both moduli, a flow curve a rate "
        "and a stress or viscosity, and a start-up the time as well. Say what each column holds, "
        f"as in {flag_for(section.path, '--column', '1=angular-frequency')}."
    )


def spikes(curve: Curve) -> Tensor:
    """Tell which points lie far off the robust line (Theil and Sen's) through six neighbours."""
    count = len(curve.x)
    if count < 8:
        return np.zeros(count, dtype=bool)
    x, y, own = np.log(curve.x), np.log(curve.y), np.arange(count)[:, None]
    near = np.clip(own - 3, 0, count - 7) + np.arange(6)
    near += near >= own
    dx, dy = x[near] - x[own], y[near] - y[own]
    a, b = np.transpose(list(combinations(range(6), 2)))
    run = (dx[:, a] - dx[:, b])[..., None]
    slope = np.median((dy[:, a] - dy[:, b]) * run / (run**2 + 1e-4), axis=1, keepdims=True)
    off = np.abs(np.median(dy - slope * dx[..., None], axis=1))
    bend = np.mean(dx**2, axis=1, keepdims=True) / 2  # the most that a Maxwell mode curves away
    return np.asarray((off > 0.5 + np.minimum(bend, 3) + 6 * np.median(off, axis=0)).any(axis=1))
