"""From curves to a fluid: chooses the model, and leads through the steps of its fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcsolver.errors import InputError, suggestion
from hpcsolver.fitting import evidence, nonlinear
from hpcsolver.fitting.account import Account, celsius, percent
from hpcsolver.fitting.agreement import check_agreement, check_order
from hpcsolver.fitting.exports.curves import COX_MERZ, FLOW_CURVE, SWEEP, Curve
from hpcsolver.fitting.parameters import Choices, job_values, parameters_of
from hpcsolver.fitting.remarks import describe_law, describe_modes, describe_spectrum
from hpcsolver.fitting.spectrum import fit_spectrum, most_modes
from hpcsolver.fitting.superposition import Superposition, check_temperatures, superpose
from hpcsolver.fitting.viscosity_law import best_law, fit_law
from hpcsolver.job.fluids import check_model, check_solvent
from hpcsolver.physics.laws import BUILT_IN_VISCOSITIES, PowerLaw, Viscosity
from hpcsolver.physics.models import MODELS, Model, Saramito, Tensor, plain_name

POOR, POOR_START_UP = {SWEEP: 0.1, FLOW_CURVE: 0.1}, 0.2  # errors that earn a warning
BAD = 0.3  # the error from which other models are tried
CLEARLY = 0.7  # the share of that error below which another model is worth naming
RIVALS = ("giesekus", "ptt-exponential", "xpp", "rolie-poly", "ptt-linear", "fene-p", "fene-cr")
TERMINAL = 0.3  # G′ / G″ at the lowest frequency, below which the data reach the Newtonian plateau
PLATEAU = 0.95  # the slope of a flow curve, in logarithms, above which they do


@dataclass(frozen=True)
class Request:
    model: str | None = None
    modes: int | None = None
    tolerance: float = 0.02
    temperature: float | None = None
    shift: str | None = None
    choices: Choices = field(default_factory=Choices)


@dataclass(frozen=True)
class Fitted:
    fluid: dict[str, Any]  # the table [fluid]
    curves: list[Curve]  # at the reference temperature
    values: list[Tensor]  # the fit at each curve's points
    newtonian_below: bool

    def error(self, kind: str, with_small_strains: bool = False) -> float:
        """Return the root mean square of the relative errors in one kind of test."""
        errors = [
            (fit / curve.y - 1)[nonlinear.beyond_small_strains(curve) | with_small_strains]
            for curve, fit in zip(self.curves, self.values)
            if curve.kind == kind
        ]
        return evidence.rms(np.concatenate(errors))


def fit_fluid(curves: Sequence[Curve], request: Request, account: Account) -> Fitted:
    """Return the fit. If it misses its data, warn of that, with the cure."""
    fitted = _fitted(curves, request, account)
    for kind in dict.fromkeys(curve.kind for curve in fitted.curves):
        if (error := fitted.error(kind)) < POOR.get(kind, POOR_START_UP):
            continue
        cure = "more --modes" if kind == SWEEP else "another --model"
        cure = f"Look at the plot, check the columns above, and try {cure} or narrower --rates."
        if not error < BAD:
            cure = _better(kind, error, curves, request)
        account.warn(f"The fit misses the {kind} by {percent(error)}. {cure}")
    return fitted


def _better(kind: str, error: float, curves: Sequence[Curve], request: Request) -> str:
    """Fit other models until one suits a kind of test, and say which did best."""
    names = [law.name for law in BUILT_IN_VISCOSITIES.values()] if kind == FLOW_CURVE else []
    if any(curve.kind == kind for curve in curves) and any(c.kind == SWEEP for c in curves):
        names = [request.model or RIVALS[0]] if kind == SWEEP else [*RIVALS, *names]
    errors = {}
    for name in names:
        with suppress(InputError):
            other = replace(request, model=name, modes=None, choices=Choices())
            errors[name] = _fitted(curves, other, Account()).error(kind)
            if name in RIVALS and errors[name] < POOR.get(kind, POOR_START_UP):
                break
    best = min(errors, key=lambda name: errors[name], default="")
    if not best or not errors[best] < CLEARLY * error:
        return (
            "No other model that was tried does clearly better. Look at the plot, check the "
            "columns above, and choose the data with --table or --rates."
        )
    held = {"--modes": request.modes, "--fix": request.choices.fixed}
    without = " or ".join(flag for flag, given in held.items() if given)
    without = f" and no {without}" * bool(without)
    return f"With --model {best}{without}, the error is {percent(errors[best])}."


def _fitted(curves: Sequence[Curve], request: Request, account: Account) -> Fitted:
    sweeps, flow_curves = ([c for c in curves if c.kind == kind] for kind in (SWEEP, FLOW_CURVE))
    kind = _kind(request.model, curves)
    viscoelastic = kind is not None and issubclass(kind, Model)
    if not sweeps and (viscoelastic or not flow_curves):
        cure = "Add a frequency sweep" + ", or leave out --model and --modes" * bool(flow_curves)
        raise InputError(
            f"{curves[0].section.place}: a {curves[0].kind} does not give the relaxation spectrum "
            f"that a viscoelastic model needs. {cure}."
        )
    if request.modes and not viscoelastic:
        raise InputError("--modes needs a frequency sweep and a viscoelastic model. Remove it.")
    basis = sweeps if viscoelastic else flow_curves or sweeps
    check_temperatures(curves if viscoelastic else basis, account)
    shifts = superpose(basis, request.temperature, request.shift, account)
    stated = next((c.temperature for c in curves if c.temperature and viscoelastic), None)
    if stated and not shifts.factors:
        shifts = Superposition(stated, {stated: 1.0})  # the others are taken to be at it too
    if viscoelastic:
        fitted = _modes(kind, curves, shifts, request, account)
    else:
        for name in dict.fromkeys(curve.kind for curve in curves if curve.kind != basis[0].kind):
            account.warn(f"Each {name} is left out: a viscosity law describes steady shear alone.")
        fitted = _law(kind, [c.shifted(shifts.factor(c)) for c in basis], request, account)
    _report_errors(fitted, shifts, account)
    rates = np.concatenate([curve.rates for curve in fitted.curves])
    covered: dict[str, Any] = {"rates": [rates.min(), rates.max()]}
    covered["newtonian_below"] = fitted.newtonian_below
    fluid = dict(fitted.fluid)
    if shifts.factors:
        covered["temperatures"] = [min(shifts.factors), max(shifts.factors)]
    if law := shifts.law:
        fluid["temperature"] = law.reference_temperature
        fluid["shift"] = {"model": law.name} | {n: getattr(law, n) for n in law.parameter_names()}
    return replace(fitted, fluid=fluid | {"fitted": covered})


def _kind(name: str | None, curves: Sequence[Curve]) -> Any:
    """Return the model's class, or None to try each built-in viscosity law."""
    if name is None:
        if not any(curve.kind == SWEEP for curve in curves):
            return None
        name = "xpp" if any(curve.stretches for curve in curves) else "giesekus"
    known = Viscosity.known | MODELS
    if plain_name(name) not in known:
        cure = suggestion(name, [kind.name for kind in known.values()])
        raise InputError(f"--model: there is no model '{name}'. {cure} Your own need --models.")
    if known[plain_name(name)] is Saramito:
        raise InputError(
            "--model saramito cannot be fitted: it is a solid near rest, and has no relaxation "
            "spectrum. For a yield stress, fit a flow curve with --model herschel-bulkley."
        )
    return known[plain_name(name)]


def _modes(
    kind: type[Model],
    given: Sequence[Curve],
    shifts: Superposition,
    request: Request,
    account: Account,
) -> Fitted:
    sweeps = [c.shifted(shifts.factor(c)) for c in given if c.kind == SWEEP]
    frequencies, moduli = (np.concatenate(arrays) for arrays in zip(*((c.x, c.y) for c in sweeps)))
    if (request.modes or 0) > most_modes(frequencies):
        raise InputError(
            f"--modes {request.modes}: these data allow {most_modes(frequencies)} modes at most."
        )
    choices = request.choices
    choices.check_names(kind.name, [*kind.parameter_names(), "solvent_viscosity"])
    if (solvent := choices.fixed.get("solvent_viscosity")) and solvent < 0:
        raise InputError("--fix solvent_viscosity: it cannot be negative. Give 0 or more.")
    tests = [(curve, shifts.factor(curve)) for curve in given if curve.kind != SWEEP]
    spectrum = fit_spectrum(frequencies, moduli, request.modes, request.tolerance, solvent)
    check_order(sweeps[0], frequencies, moduli, spectrum)
    storage, loss = spectrum.moduli(frequencies.min(keepdims=True))[0]
    for curve, factor in tests:
        check_agreement(curve, factor, spectrum, storage > loss, account)
    curves = [curve.shifted(factor) for curve, factor in tests]

    parameters = parameters_of(kind, choices, spectrum.times[-1], bool(curves))
    polymer = nonlinear.Polymer(kind, spectrum, parameters)
    try:
        check_model(
            nonlinear.model_of(kind, parameters, polymer.defaults[-1], 1.0, spectrum.times[-1])
        )
        polymer.modes(polymer.defaults)
    except ValueError as error:
        raise InputError(f"The model '{kind.name}': {error}. See --fix and --guess.") from None
    estimate = nonlinear.fit_parameters(polymer, curves)
    tables = [
        {"model": kind.name, "viscosity": mode.viscosity, "relaxation_time": mode.relaxation_time}
        | job_values(parameters, numbers, mode.viscosity, mode.relaxation_time)
        for mode, numbers in zip(polymer.modes(estimate.numbers), estimate.numbers)
    ]
    terminal = bool(storage < TERMINAL * loss)
    describe_spectrum(spectrum, frequencies, moduli, request.modes, request.tolerance, account)
    describe_modes(polymer, estimate, tables, curves, request.model is None, account)
    if not terminal:
        account.warn(
            f"The sweeps stop short of the terminal zone: G′ is {storage / loss:.2g} times G″ "
            f"at {frequencies.min():.3g} rad/s. The zero-shear viscosity and the slowest mode are "
            "not determined, and may be far higher. Add lower frequencies, or hotter sweeps."
        )
    values = [spectrum.moduli(curve.x) for curve in sweeps]
    values += [polymer.stresses(estimate.numbers, [curve])[:, None] for curve in curves]
    fluid = {"solvent_viscosity": spectrum.solvent, "mode": tables}
    return Fitted(fluid, sweeps + curves, values, terminal)


def _law(
    kind: type[Viscosity] | None, curves: list[Curve], request: Request, account: Account
) -> Fitted:
    if curves[0].kind == SWEEP:
        account.warn(f"There is no flow curve, so {COX_MERZ}")
        norms = [np.linalg.norm(curve.y, axis=1, keepdims=True) for curve in curves]
        curves = [replace(curve, kind=FLOW_CURVE, y=y) for curve, y in zip(curves, norms)]
    rates = np.concatenate([curve.x for curve in curves])
    viscosities = np.concatenate([curve.y[:, 0] for curve in curves]) / rates
    if kind:
        request.choices.check_names(kind.name, kind.parameter_names())
    elif request.choices != Choices():
        raise InputError("--fix and --guess name the parameters of one model. Add --model.")
    usual = BUILT_IN_VISCOSITIES.values() if len(np.unique(rates)) > 3 else [PowerLaw]
    kinds = [kind] if kind else usual
    fits = [fit_law(each, rates, viscosities, request.choices) for each in kinds]
    best = best_law(fits, len(rates))
    check_solvent(best.law)
    describe_law(best, fits, request.choices, curves, account)
    lowest = rates.min() * np.array([1, 1.01])
    slope = 1 + np.diff(np.log(best.law.viscosity_at(lowest) + 0 * lowest))[0] / np.log(1.01)
    values = [(best.law.viscosity_at(curve.x) * curve.x)[:, None] for curve in curves]
    fluid = {"solvent": {"model": best.law.name} | best.values}
    return Fitted(fluid, curves, values, bool(abs(slope - 1) < 1 - PLATEAU))


def _report_errors(fitted: Fitted, shifts: Superposition, account: Account) -> None:
    at = f" at {celsius(shifts.reference)}" if shifts.reference else ""
    account.say("", f"Root-mean-square relative errors, and the rates that the data cover{at}")
    for kind in dict.fromkeys(curve.kind for curve in fitted.curves):
        curves = [curve for curve in fitted.curves if curve.kind == kind]
        text = percent(fitted.error(kind, with_small_strains=True))
        if not all(nonlinear.beyond_small_strains(curve).all() for curve in curves):
            large = percent(fitted.error(kind))
            text += f" ({large} beyond a strain of {nonlinear.SMALL_STRAIN:g})"
        rates = np.concatenate([curve.rates for curve in curves])
        unit = "rad/s" if kind == SWEEP else "1/s"
        account.say(f"  {kind}: error {text}, from {rates.min():.3g} to {rates.max():.3g} {unit}")
