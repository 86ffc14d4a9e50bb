"""A model's P(C) and S(C), and their derivatives, on stacks of tensors."""

from dataclasses import fields
from functools import lru_cache
from itertools import product

import numpy as np

from hpcsolver.physics.log_conformation import log_conformation
from hpcsolver.physics.models import IDENTITY, Model, Tensor
from hpcsolver.physics.tensors import Components, symmetric
from hpcsolver.symbolic.derivatives import jacobian, settled
from hpcsolver.symbolic.graph import Graph, Scalar, Symbol, evaluate
from hpcsolver.tape import depending, plain

PAIRS = list(product(range(3), repeat=2))
CHUNK = 16384  # points at a time, since every intermediate value is kept until the end

Trace = tuple[list[Symbol], list[Scalar]]  # inputs and outputs


def traced(kind: type[Model], components: Components) -> tuple[Model, Tensor]:
    """Return a model with any parameters, and any C that leaves I in the given components."""
    graph = Graph()
    names = [entry.name for entry in fields(kind) if entry.name != "name"]  # type: ignore[arg-type]
    model = kind(**{name: graph.input(name) for name in names})
    return model, IDENTITY + symmetric(lambda i, j: graph.input(str((i, j))), components)


def _evaluate(trace: Trace, columns: Tensor) -> Tensor:
    inputs, outputs = trace
    result = np.empty((len(columns), len(outputs)))
    for start in range(0, len(columns), CHUNK):
        rows = slice(start, start + CHUNK)
        values = evaluate(outputs, dict(zip(inputs, columns[rows].T, strict=True)))
        for k, value in enumerate(values):
            result[rows, k] = value
    return result


@lru_cache(maxsize=256)
def _of_conformation(model: Model, method: str, differentiate: bool) -> Trace:
    graph = Graph()
    entries = {pair: graph.input(str(pair)) for pair in PAIRS}
    conformation = np.array(list(entries.values()), dtype=object).reshape(3, 3)
    outputs = list(getattr(model, method)(conformation).ravel())
    if differentiate:
        outputs = [row.get(pair, 0.0) for row in jacobian(outputs, entries) for pair in PAIRS]
    return list(entries.values()), outputs


def _on_stack(model: Model, method: str, conformation: Tensor, differentiate: bool) -> Tensor:
    values = _evaluate(_of_conformation(model, method, differentiate), conformation.reshape(-1, 9))
    return values.reshape(conformation.shape + (3, 3) * differentiate)


def relaxation(model: Model, conformation: Tensor) -> Tensor:
    """Return P(C): (n, 3, 3)."""
    return _on_stack(model, "relaxation", conformation, False)


def stress(model: Model, conformation: Tensor) -> Tensor:
    """Return S(C): (n, 3, 3)."""
    return _on_stack(model, "stress", conformation, False)


def relaxation_derivative(model: Model, conformation: Tensor) -> Tensor:
    """Return ∂Pᵢⱼ/∂Cₖₗ: (n, 3, 3, 3, 3)."""
    return _on_stack(model, "relaxation", conformation, True)


def stress_derivative(model: Model, conformation: Tensor) -> Tensor:
    """Return ∂Sᵢⱼ/∂Cₖₗ: (n, 3, 3, 3, 3)."""
    return _on_stack(model, "stress", conformation, True)


@lru_cache(maxsize=256)
def _of_log_conformation(model: Model, components: Components, differentiate: bool) -> Trace:
    graph = Graph()
    psi = symmetric(lambda i, j: graph.input(str((i, j))), components)
    entries = {component: psi[component] for component in components}
    outputs = list(model.stress(IDENTITY + log_conformation(psi).stretch).ravel())
    if differentiate:
        outputs = [row.get(c, 0.0) for row in jacobian(outputs, entries) for c in components]
    return list(entries.values()), settled(outputs)


def stress_of_log(model: Model, psi: Tensor, components: Components) -> Tensor:
    """Return S(e^Ψ), (n, 3, 3), for a stack of Ψ that have the given components."""
    rows, columns = zip(*components, strict=True)
    entries = psi[:, rows, columns]

    def found(differentiate: bool) -> Tensor:
        trace = _of_log_conformation(model, tuple(components), differentiate)
        return _evaluate(trace, plain(entries)).reshape(len(psi), 3, 3, len(rows) ** differentiate)

    stress = found(False)[..., 0]
    return depending(stress, (entries, lambda slope: np.einsum("nij,nijk->nk", slope, found(True))))
