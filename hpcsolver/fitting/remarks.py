"""A fit's numbers in words, with what the data do not determine."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsolver.fitting.account import Account, percent
from hpcsolver.fitting.evidence import DETERMINED
from hpcsolver.fitting.exports.curves import FLOW_CURVE, Curve
from hpcsolver.fitting.nonlinear import AT_LIMIT, DEFAULT, FITTED, LOOSE, Estimate, Polymer
from hpcsolver.fitting.parameters import Choices
from hpcsolver.fitting.spectrum import Spectrum
from hpcsolver.fitting.viscosity_law import LawFit
from hpcsolver.physics.models import Tensor

MARKS = {FITTED: " ", DEFAULT: "*", LOOSE: "?", AT_LIMIT: "!"}


def describe_spectrum(
    spectrum: Spectrum,
    frequencies: Tensor,
    moduli: Tensor,
    asked: int | None,
    tolerance: float,
    account: Account,
) -> None:
    count = len(spectrum.times)
    if asked:
        why = "as --modes asks" if count == asked else f"since the rest of {asked} would do nothing"
    elif spectrum.error(frequencies, moduli) <= tolerance:
        why = f"the fewest with an error of {100 * tolerance:g}% or less (--tolerance)"
    else:
        why = "since more would not fit clearly better"
    account.say(
        "",
        f"Spectrum: {count} mode{'s' * (count > 1)}, {why}",
        f"  zero-shear viscosity {spectrum.viscosity:.4g} Pa s, of which the solvent has "
        f"{spectrum.solvent:.4g}",
    )


def describe_modes(
    polymer: Polymer,
    estimate: Estimate,
    tables: Sequence[Mapping[str, Any]],
    curves: Sequence[Curve],
    by_default: bool,
    account: Account,
) -> None:
    names = ["relaxation_time", "viscosity", *(p.name for p in polymer.parameters)]
    widths = [max(len(name), 10) + 1 for name in names]
    account.say(
        "",
        f"Model: {polymer.kind.name}" + " (--model chooses another)" * by_default,
        "  mode" + " ".join(f"{name:>{width}}" for name, width in zip(names, widths)),
    )
    for k, (table, verdicts) in enumerate(zip(tables, estimate.verdicts)):
        marks = [" ", " ", *(MARKS[verdict] for verdict in verdicts)]
        cells = (f"{table[name]:{w}.4g}{mark}" for name, w, mark in zip(names, widths, marks))
        account.say(f"  {k:4}{''.join(cells)}".rstrip())
    for parameter, verdicts in zip(polymer.parameters, estimate.verdicts.T):
        name, held = parameter.name, f"{parameter.title} = {parameter.default:g}"
        if parameter.origin == "--fix":
            account.say(f"  * {held} is held by --fix.")
        elif not parameter.is_free:
            account.say(f"  * {held} is the default. --guess {name}=VALUE has it fitted.")
        elif DEFAULT in verdicts:
            data = "these data" if curves else "oscillation alone"
            origin = parameter.origin or "only a first guess"
            account.say(f"  * {name} is not determined by {data}: {held} is {origin}.")
            if not parameter.origin:
                account.warn(f"{name} has no default. Give it a value with --fix {name}=VALUE.")
        if LOOSE in verdicts:
            account.say(f"  ? {name} is needed for the fit, but uncertain by more than twofold.")
        if AT_LIMIT in verdicts:
            span = f"{parameter.title} from {parameter.low:g} to {parameter.high:g}"
            account.say(f"  ! {name} is at an end of the range that is searched: {span}.")
    if estimate.shared and len(tables) > 1 and (estimate.verdicts != DEFAULT).any():
        account.say(
            "  The modes share each fitted parameter: their own would not fit clearly better."
        )
    if not curves and any(parameter.is_free for parameter in polymer.parameters):
        account.warn(
            "The nonlinear parameters are defaults, so stresses at high rates are a guess. Add a "
            "flow curve or start-up tests to fit them."
        )
    if curves:
        _warn_of_banding(polymer, estimate, curves[0], account)


def _warn_of_banding(polymer: Polymer, estimate: Estimate, like: Curve, account: Account) -> None:
    times = polymer.spectrum.times
    rates = np.geomspace(0.1 / times[-1], 10 / times[0], 60)
    stresses = polymer.stresses(estimate.numbers, [replace(like, kind=FLOW_CURVE, x=rates)])
    for rate in rates[:-1][np.diff(stresses) < -1e-5 * stresses[1:]][:1]:
        account.warn(
            f"This fluid's shear stress stops rising at {rate:.3g} 1/s, so faster shear is "
            "unstable. If your flow gets there, try more --modes or another --model."
        )


def describe_law(
    best: LawFit,
    fits: Sequence[LawFit],
    choices: Choices,
    curves: Sequence[Curve],
    account: Account,
) -> None:
    others = ", ".join(f"{fit.law.name} {percent(fit.error)}" for fit in fits if fit is not best)
    account.say(
        "", f"Model: {best.law.name}" + f" (the errors of the others: {others})" * bool(others)
    )
    for name, value in best.values.items():
        if name in choices.fixed:
            verdict = "held by --fix"
        elif name not in best.spreads:
            verdict = "a default: these data do not determine it"
        elif best.spreads[name] > DETERMINED:
            verdict = "uncertain by more than twofold; --fix gives it a value"
        else:
            verdict = f"standard error {100 * best.spreads[name]:.2g}%"
        account.say(f"  {name} = {value:.4g} ({verdict})")
    if best.values.get("time_constant") and "time_constant" not in best.spreads | choices.fixed:
        account.warn(
            "The data show no Newtonian plateau, so time_constant and with it the zero-shear "
            "viscosity are not determined. The plateau is put two decades below the lowest rate."
        )
    for curve in curves:
        slope = np.polyfit(np.log(curve.x), np.log(curve.y[:, 0]), 1)[0]
        for name, other, odd in (
            ("viscosity", "stress", slope > 1.15),
            ("stress", "viscosity", slope < -0.1),
        ):
            if odd and (column := curve.section.taken.get(name)) and not curve.section.has(other):
                account.warn(
                    f"{column.place}: the {name} {'rises' if slope > 0 else 'falls'} with the "
                    f"rate. If the column holds the {other}, add {column.flag('--column', other)}."
                )
