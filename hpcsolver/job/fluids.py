"""From a job's `[fluid]` table to a Fluid."""

from collections.abc import Mapping

import numpy as np

from hpcsolver.errors import InputError, suggestion
from hpcsolver.job.schema import Material, ModeSettings
from hpcsolver.physics import pointwise
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.models import BUILT_IN, IDENTITY, MODELS, Model, plain_name
from hpcsolver.physics.tensors import ALL_SIX
from hpcsolver.settings.table import keys

# The equations divide by λ and are weighted by μP, so zeros become this share of their scale.
NEGLIGIBLE = 1e-12


def fluid_of(job: Material, values: Mapping[str, float], flow_time: float = 1.0) -> Fluid:
    """Return the fluid at given values of the parameters. `flow_time` is the scale for λ = 0."""
    settings = job.fluid
    solvent = float(settings.solvent_viscosity(values))
    viscosities = [float(mode.viscosity(values)) for mode in settings.mode]
    viscosities = [given or NEGLIGIBLE * (solvent + sum(viscosities)) for given in viscosities]
    modes = tuple(
        Mode(
            _model(mode, viscosities[k], values, f"{job.label}: fluid.mode.{k}"),
            viscosities[k],
            float(mode.relaxation_time(values)) or NEGLIGIBLE * flow_time,
        )
        for k, mode in enumerate(settings.mode)
    )
    return Fluid(float(settings.density(values)), solvent, modes, settings.advection)


def _model(mode: ModeSettings, viscosity: float, values: Mapping[str, float], place: str) -> Model:
    kind = MODELS.get(plain_name(mode.model))
    if kind is None:
        cure = suggestion(mode.model, [model.name for model in MODELS.values()])
        raise InputError(f"{place}: there is no model '{mode.model}'. {cure}")
    names = {name.lower(): name for name in kind.parameter_names()}
    for key in mode.parameters.keys() - names:
        cure = suggestion(key, [*names, *keys(ModeSettings)])
        raise InputError(f"{place}: the model '{kind.name}' has no key '{key}'. {cure}")
    for key, name in names.items():
        if key not in mode.parameters and not hasattr(kind, name):
            raise InputError(f"{place}: the model '{kind.name}' needs a value for '{name}'.")
    given = {names[key]: float(value(values)) for key, value in mode.parameters.items()}
    try:
        model = kind.for_mode(given, viscosity, float(mode.relaxation_time(values)))
        model.check()
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None
    return model


def replaced_models(fluid: Fluid) -> list[str]:
    """Return a warning for each model in use that has taken the name of a built-in one."""
    return [
        f"the class {kind.__module__}.{kind.__name__} replaces the built-in model '{kind.name}'."
        for kind in dict.fromkeys(type(mode.model) for mode in fluid.modes)
        if BUILT_IN.get(plain_name(kind.name), kind) is not kind
    ]


def check_model(model: Model) -> None:
    """Refuse a model that cannot be traced, or that has a stress at rest."""
    try:
        traced, conformation = pointwise.traced(type(model), ALL_SIX)
        shapes = {np.shape(f(conformation)) for f in (traced.relaxation, traced.stress)}
    except (TypeError, AttributeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"The model '{model.name}' cannot be compiled: {error!r}. Write relaxation() and "
            "stress() with + - * / ** @, np.trace, np.exp, np.log, np.sqrt, np.tanh and abs alone."
        ) from None
    if shapes != {(3, 3)}:
        raise InputError(f"The model '{model.name}' must return 3 × 3 arrays, not {shapes}.")
    at_rest = [f(model, IDENTITY[None]) for f in (pointwise.relaxation, pointwise.stress)]
    if not np.abs(at_rest).max() < 1e-10:
        raise InputError(
            f"The model '{model.name}' is not at rest at C = I. Scale C so that relaxation() and "
            "stress() both return zero there."
        )
