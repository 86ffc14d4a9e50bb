"""Shows a model what it may read beside C: the flow, the pressure, the temperature and its scalars.

A model that reads any of them is *structured*. The unknown of a scalar is its excess over its value
at rest, so that zero is rest for every unknown.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from hpcsolver.physics.models import IDENTITY, NO_KEYS, Local, Model, Tensor
from hpcsolver.physics.tensors import ALL_SIX, strain_rate, symmetric
from hpcsolver.symbolic.graph import Graph, Scalar, ancestry

AT_REST = np.zeros((3, 3))


def in_mode(model: Model, viscosity: float, relaxation_time: float) -> Model:
    """Return a model that knows its mode, if it needs to. Others serve every mode alike."""
    return (
        replace(model, local=Local(viscosity, relaxation_time)) if is_structured(model) else model
    )


def at_temperature(model: Model, temperature: float) -> Model:
    """Return the model for a flow that has one temperature."""
    if "temperature" not in reads(model):
        return model
    return replace(model, local=replace(model.local, temperature=temperature))


def seeing(
    model: Model, flow: Tensor = AT_REST, excesses: Sequence[Scalar] = (), **others: Scalar
) -> Model:
    """Return the model at a point, given λ ∇u, the scalars' unknowns and any more of `Local`."""
    if model.local is None:
        return model
    strain = strain_rate(flow) / model.local.relaxation_time
    excesses = excesses or [0.0] * len(model.scalars)
    scalars = tuple(x + rest for x, rest in zip(excesses, model.scalars.values(), strict=True))
    return replace(model, local=replace(model.local, strain_rate=strain, scalars=scalars, **others))


def scalar_changes(model: Model, conformation: Tensor) -> list[Scalar]:
    """Return λ times the rate of each scalar."""
    return [rate * model.local.relaxation_time for rate in model.scalar_rates(conformation)]


def is_structured(model: Model) -> bool:
    """Say whether a model is. One that cannot be traced is refused later."""
    return bool(model.scalars or reads(model))


def of_symbols(kind: type[Model], graph: Graph, is_local: bool = True) -> Model:
    """Return a model with any numbers."""
    names = [entry.name for entry in fields(kind) if entry.name not in NO_KEYS]  # type: ignore[arg-type]
    model = kind(**{name: graph.input(name) for name in names})
    local = Local(*(graph.input(("local", entry.name)) for entry in fields(Local)[:4]))
    return replace(model, local=local) if is_local else model


def reads(model: Any, methods: str = "relaxation yielded scalar_rates") -> frozenset[str]:
    """Return those parts of `Local` on which some methods of a model, or of its class, depend."""
    return _reads(model if isinstance(model, type) else type(model), methods)


@cache
def _reads(kind: Any, methods: str) -> frozenset[str]:
    graph = Graph()
    conformation, flow = (
        symmetric(lambda i, j, name=name: graph.input((*name, i, j)), ALL_SIX)  # type: ignore[misc]
        for name in (["C"], ["local", "strain_rate"])
    )
    scalars = [graph.input(("local", "scalars", name)) for name in kind.scalars]
    model = seeing(of_symbols(kind, graph), flow, scalars)
    try:
        results = [np.ravel(getattr(model, m)(IDENTITY + conformation)) for m in methods.split()]
    except (TypeError, AttributeError, ValueError, NotImplementedError):
        return frozenset(["unknown"])
    inputs = (s.arguments[0] for s in ancestry(np.concatenate(results)) if s.operation == "input")
    return frozenset(key[1] for key in inputs if key[0] == "local")
