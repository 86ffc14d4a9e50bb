"""The nonlinear parameters of a model: where a search may go, and what serves without data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from hpcsolver.errors import InputError, suggestion
from hpcsolver.physics.models import BUILT_IN, Model, plain_name
from hpcsolver.physics.structure import in_mode

TRIALS = (0.1, 1.0, 10.0, 100.0)  # first guesses for a parameter of which nothing is known
Formula = Callable[[float, Mapping[str, float]], float]


@dataclass(frozen=True)
class Choices:
    """What the user says of parameters, by their names in a job."""

    fixed: dict[str, float] = field(default_factory=dict)
    guesses: dict[str, float] = field(default_factory=dict)

    def check_names(self, model: str, names: list[str]) -> None:
        for flag, given in (("--fix", self.fixed), ("--guess", self.guesses)):
            for name in given.keys() - names:
                cure = suggestion(name, names) or "Remove the flag."
                raise InputError(
                    f"{flag} {name}: the model '{model}' has no such parameter. {cure}"
                )


@dataclass(frozen=True)
class Parameter:
    """A number that is searched for, in its logarithm unless it may be negative."""

    name: str
    default: float
    low: float
    high: float
    label: str = "{name}"  # what the number is, if it is not the job's value itself
    formula: Formula = lambda number, known: number  # the job's value, given those before it
    origin: str = "the default"

    @property
    def is_free(self) -> bool:
        return self.low < self.high

    @property
    def title(self) -> str:
        return self.label.format(name=self.name)

    def encoded(self, number: float) -> float:
        return float(np.log(number) if self.low > 0 else number / (abs(self.default) or 0.1))

    def decoded(self, x: float) -> float:
        return float(np.exp(x) if self.low > 0 else x * (abs(self.default) or 0.1))


def _stretch_time(ratio: float, highest: float) -> Parameter:
    label = "relaxation_time / {name}"
    return Parameter(
        "stretch_time", ratio, 1, highest, label, lambda r, k: k["relaxation_time"] / r
    )


def _share_of(whole: str, name: str, default: float, low: float, high: float) -> Parameter:
    return Parameter(name, default, low, high, f"{{name}} / {whole}", lambda x, k: x * k[whole])


EPSILON = Parameter("epsilon", 0.1, 1e-4, 2)
EXTENSIBILITY = Parameter("max_extension_squared", 100, 4, 1e6)
# Above α = ½, the shear stress of Giesekus's model has a maximum. ξ and δ are not listed: a
# shear stress hardly tells them from the others, so they are fitted only after a --guess.
USUAL = {
    "giesekus": [Parameter("alpha", 0.3, 1e-4, 0.5)],
    "ptt-linear": [EPSILON],
    "ptt-exponential": [EPSILON],
    "fene-cr": [EXTENSIBILITY],
    "fene-p": [EXTENSIBILITY],
    "xpp": [
        Parameter("arms", 2, 1, 100),
        _stretch_time(3, 30),
        Parameter("alpha", 0.3, 0.01, 0.5, "{name} × arms", lambda a, known: a / known["arms"]),
    ],
    "rolie-poly": [_stretch_time(10, 1000), Parameter("beta", 1, 0.01, 2)],
    "white-metzner": [
        _share_of("relaxation_time", "time_constant", 1, 1e-3, 1e3),
        Parameter("index", 0.4, 0.05, 1),
    ],
    "bmp": [
        _share_of("viscosity", "viscosity_infinity", 0.01, 1e-6, 1),
        _share_of("relaxation_time", "structure_time", 1, 1e-3, 1e3),
        Parameter(
            "breakdown",
            0.01,
            1e-8,
            1e3,
            "{name} × modulus",
            lambda x, known: x * known["relaxation_time"] / known["viscosity"],
        ),
    ],
}


def parameters_of(kind: type[Model], choices: Choices, time: float, data: bool) -> list[Parameter]:
    """Return every parameter of a model. `time` is a relaxation time, for trying out values."""
    names = kind.parameter_names()
    built_in = BUILT_IN.get(plain_name(kind.name)) is kind
    usual = {parameter.name: parameter for parameter in USUAL.get(kind.name, []) if built_in}
    given = {n: float(getattr(kind, n)) for n in names if hasattr(kind, n) and n not in usual}
    given |= {n: value for n, value in (choices.guesses | choices.fixed).items() if n in names}
    unknown = [name for name in names if name not in given and name not in usual]
    if unknown and not data:
        raise InputError(
            f"Oscillation does not determine '{unknown[0]}', and the model '{kind.name}' has no "
            f"default for it. Give one with --fix {unknown[0]}=VALUE, or add a flow curve."
        )

    def listed(values: Mapping[str, float]) -> list[Parameter]:
        held = {name: Parameter(name, value, value, value) for name, value in values.items()}
        return list((usual | held).values())

    def fault(values: Mapping[str, float]) -> str:
        try:
            parameters = listed(values)
            model_of(kind, parameters, [p.default for p in parameters], 1.0, time)
        except (ValueError, ZeroDivisionError) as error:
            return str(error)
        return ""

    trials = [given | dict(zip(unknown, trial)) for trial in product(TRIALS, repeat=len(unknown))]
    start = next((trial for trial in trials if not fault(trial)), None)
    if start is None:
        raise InputError(f"The model '{kind.name}': {fault(trials[0])}. See --fix and --guess.")
    found = []
    for parameter in listed(start):
        name = parameter.name
        if name in choices.fixed:
            parameter = replace(parameter, origin="--fix")
        elif name in choices.guesses or not built_in:
            low, high = _allowed(start[name], lambda value, name=name: fault(start | {name: value}))
            origin = "--guess" if name in choices.guesses else "the default"
            parameter = replace(
                parameter, low=low, high=high, origin="" if name in unknown else origin
            )
        found.append(parameter)
    return found


def _allowed(start: float, fault: Callable[..., str]) -> tuple[float, float]:
    """Return the range round a value, and of its sign, that a model's own check accepts."""

    def reach(end: float) -> float:
        steps = np.geomspace(start, end, 241) if start else end * np.geomspace(1e-8, 1, 241)
        last = start
        for step in steps:
            if fault(float(step)):
                break
            last = float(step)
        return last

    ends = (reach(1e-6 * start), reach(1e6 * start)) if start else (reach(-1e3), reach(1e3))
    return min(ends), max(ends)


def job_values(
    parameters: list[Parameter], numbers: Any, viscosity: float, time: float
) -> dict[str, float]:
    """Return the model's keys for a mode with a viscosity and a relaxation time."""
    known = {"viscosity": viscosity, "relaxation_time": time}
    for parameter, number in zip(parameters, numbers, strict=True):
        known[parameter.name] = float(parameter.formula(number, known))
    return {parameter.name: known[parameter.name] for parameter in parameters}


def model_of(
    kind: type[Model], parameters: list[Parameter], numbers: Any, viscosity: float, time: float
) -> Model:
    """Return a mode's model just as a job would make it, or raise ValueError."""
    model = kind.for_mode(job_values(parameters, numbers, viscosity, time), viscosity, time)
    model.check()
    return in_mode(model, viscosity, time)
