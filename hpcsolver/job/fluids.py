"""From a job's `[fluid]` table to a Fluid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsolver.errors import InputError, blaming, suggestion
from hpcsolver.job.schema import FluidTables, Job, Material, ModeSettings
from hpcsolver.physics import homogeneous, pointwise
from hpcsolver.physics.fluid import Fluid, Heat, Mode, mixture
from hpcsolver.physics.formula import Formula
from hpcsolver.physics.laws import BUILT_IN_VISCOSITIES, Law, Shift, Viscosity
from hpcsolver.physics.models import BUILT_IN, IDENTITY, MODELS, Model, plain_name
from hpcsolver.physics.structure import in_mode, reads, seeing
from hpcsolver.physics.tensors import ALL_SIX
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.table import ModelTable, keys
from hpcsolver.symbolic.graph import Graph
from hpcsolver.symbolic.trees import mapped

# The equations divide by λ and are weighted by μP, so zeros become this share of their scale.
NEGLIGIBLE = 1e-12
HUGE = 1e100  # a viscosity, a time or a rate: products of a few larger ones would overflow


def fluid_of(job: Material, values: Mapping[str, float], flow_time: float = 1.0) -> Fluid:
    """Return the fluid at given values of the parameters. `flow_time` is the scale for λ = 0."""
    materials = [
        _fluid(tables, f"{job.label}: {tables.key}", values, flow_time) for tables in job.fluids
    ]
    for solid in job.solids.values() if isinstance(job, Job) else ():
        density = solid.density(values) if solid.density else 0.0
        heat = _heat(solid.conductivity, solid.specific_heat, density, values)
        materials.append(Fluid(0.0, 0.0, heat=heat, flows=False))
    return mixture(materials) if len(materials) > 1 else materials[0]


def _heat(
    conductivity: Expression,
    specific: Expression | None,
    density: float,
    values: Mapping[str, float],
) -> Heat:
    """A property with a law is known only once there is a base temperature."""

    def number_and_law(formula: Expression, factor: float) -> tuple[float, Formula | None]:
        if formula.names <= values.keys():
            return factor * formula(values), None
        with blaming(formula.key, ValueError):
            return 1.0, Formula((*Formula.of(formula, values).steps, factor, "*"))

    k, k_law = number_and_law(conductivity, 1.0)
    c, c_law = number_and_law(specific, density) if specific and density else (0.0, None)
    return Heat(k, c, False, None, conductivity_law=k_law, capacity_law=c_law)


def _fluid(tables: FluidTables, place: str, values: Mapping[str, float], flow_time: float) -> Fluid:
    settings = tables.fluid
    solvent, law = float(settings.solvent_viscosity(values)), None
    if settings.solvent:
        law = _law(Viscosity, settings.solvent, values, f"{place}.solvent")
        solvent = float(law.viscosity_at(np.float64(1 / flow_time)))
        if not 0 < solvent < np.inf:
            raise InputError(f"{place}.solvent: its viscosity is {solvent:g}, but must be above 0.")
    viscosities = [float(mode.viscosity(values)) for mode in settings.mode]
    modes: tuple[Mode, ...] = ()
    for k, (mode, given) in enumerate(zip(settings.mode, viscosities)):
        viscosity = given or NEGLIGIBLE * (solvent + sum(viscosities))
        time = float(mode.relaxation_time(values)) or NEGLIGIBLE * flow_time
        model = in_mode(_model(mode, viscosity, values, f"{place}.mode.{k}"), viscosity, time)
        if "temperature" in reads(model) and not (tables.heat or settings.temperature):
            cure = "Add [heat], or give the fluid a `temperature` and a `shift`."
            raise InputError(f"{place}: the model '{model.name}' reads the temperature. {cure}")
        spreads = mode.diffusivity if "diffusivity" not in model.parameter_names() else None
        diffusivity = spreads(values) if spreads and spreads.program != (0.0,) else None
        modes += (Mode(model, viscosity, time, diffusivity),)
    times = [mode.relaxation_time for mode in modes]
    if (largest := max([solvent, *viscosities, *times, *(1 / time for time in times)])) > HUGE:
        raise InputError(
            f"{place}: a viscosity, a relaxation time or its inverse is {largest:.2g}, which is "
            "too large to compute with. Check its exponent and its units."
        )
    fluid = Fluid(float(settings.density(values)), solvent, modes, settings.advection, law)
    if settings.pressure_coefficient and settings.pressure_coefficient.program != (0.0,):
        fluid = replace(fluid, pressure_coefficient=settings.pressure_coefficient(values))
    shift = _law(Shift, settings.shift, values, f"{place}.shift") if settings.shift else None
    if table := tables.heat:
        heat = _heat(table.conductivity, table.specific_heat, fluid.density, values)
        base = shift.reference_temperature if shift else 0.0
        return replace(
            fluid, heat=replace(heat, dissipation=table.dissipation, shift=shift, base=base)
        )
    if not (shift and settings.temperature):
        return fluid
    with blaming(f"{place}.temperature", ValueError):
        shift.check_temperature(temperature := settings.temperature(values))
    return fluid.shifted(float(shift.factor(temperature)), temperature)


def _model(mode: ModeSettings, viscosity: float, values: Mapping[str, float], place: str) -> Model:
    named = MODELS.get(plain_name(mode.model), Model).parameter_names()
    if mode.diffusivity and "diffusivity" in named:  # a model's own key comes first
        mode = replace(mode, parameters={**mode.parameters, "diffusivity": mode.diffusivity})
    kind, given = _kind(MODELS, mode, values, place)
    with blaming(place, ValueError):
        model: Model = kind.for_mode(given, viscosity, float(mode.relaxation_time(values)))
        model.check()
    return model


def _law(family: type[Law], table: ModelTable, values: Mapping[str, float], place: str) -> Any:
    kind, given = _kind(family.known, table, values, place)
    with blaming(place, ValueError):
        (law := kind(**given)).check()
    return law


def _kind(
    known: Mapping[str, Any], table: ModelTable, values: Mapping[str, float], place: str
) -> tuple[Any, dict[str, float]]:
    """Return the class that a table names, and the values of its parameters."""
    kind = known.get(plain_name(typed := table.contents()["model"]))
    if kind is None:
        cure = suggestion(typed, [model.name for model in known.values()])
        raise InputError(f"{place}: there is no model '{typed}'. {cure}")
    names = {name.lower(): name for name in kind.parameter_names()}
    for key in table.parameters.keys() - names:
        cure = suggestion(key, [*names, *keys(type(table))])
        raise InputError(f"{place}: the model '{kind.name}' has no key '{key}'. {cure}")
    for key, name in names.items():
        if key not in table.parameters and not hasattr(kind, name):
            raise InputError(f"{place}: the model '{kind.name}' needs a value for '{name}'.")
    return kind, {names[key]: float(value(values)) for key, value in table.parameters.items()}


def replaced_models(fluid: Fluid) -> list[str]:
    """Return a warning for each model in use that has taken the name of a built-in one."""
    used: dict[Any, Mapping[str, Any]] = {type(mode.model): BUILT_IN for mode in fluid.modes}
    used |= {type(own.solvent): BUILT_IN_VISCOSITIES for own in fluid.parts if own.solvent}
    return [
        f"the class {kind.__module__}.{kind.__name__} replaces the built-in model '{kind.name}'."
        for kind, built_in in used.items()
        if built_in.get(plain_name(kind.name), kind) is not kind
    ]


def check_solvent(law: Viscosity) -> None:
    """Refuse a law that cannot be traced."""
    graph = Graph()
    try:
        mapped(law, lambda branch, _: graph.input(branch)).viscosity_at(graph.input("rate"))
    except (TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"The model '{law.name}' cannot be compiled: {error!r}. Write viscosity_at() with "
            "+ - * / **, np.exp, np.log, np.sqrt, np.tanh and abs alone."
        ) from None


def check_model(model: Model) -> None:
    """Refuse a model that cannot be traced, or that has a stress at rest."""
    try:
        traced, conformation = pointwise.traced(type(model), ALL_SIX)
        traced = seeing(traced, conformation, [conformation[0, 1]] * len(model.scalars))
        shapes = {np.shape(f(conformation)) for f in (traced.relaxation, traced.stress)}
        rates = len(traced.scalar_rates(conformation))
    except (TypeError, AttributeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"The model '{model.name}' cannot be compiled: {error!r}. Write relaxation() and "
            "stress() with + - * / ** @, np.trace, np.exp, np.log, np.sqrt, np.tanh and abs alone."
        ) from None
    if shapes != {(3, 3)}:
        raise InputError(f"The model '{model.name}' must return 3 × 3 arrays, not {shapes}.")
    if rates != len(model.scalars):
        raise InputError(
            f"The model '{model.name}' has {len(model.scalars)} scalars, but scalar_rates() "
            f"returns {rates} rates. Return one for each."
        )
    if reads(model, "stress"):
        raise InputError(
            f"The model '{model.name}' reads self.local in stress(), which may depend only on C "
            "and on the parameters. Let the structure act through relaxation()."
        )
    still = pointwise.motion(model, np.zeros((1, 3, 3)), homogeneous.at_rest(model, 1))
    if not np.abs([*still.ravel(), *pointwise.stress(model, IDENTITY[None]).ravel()]).max() < 1e-10:
        raise InputError(
            f"The model '{model.name}' is not at rest at C = I. Scale C so that relaxation() and "
            "stress() both return zero there, and give any scalars the values at which they rest."
        )
