"""A model's P(C) and S(C), and their derivatives, on stacks of tensors."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from hpcsolver.physics.log_conformation import log_conformation
from hpcsolver.physics.models import IDENTITY, Model, Tensor
from hpcsolver.physics.structure import of_symbols, reads, scalar_changes, seeing
from hpcsolver.physics.tensors import ALL_SIX, Components, symmetric
from hpcsolver.symbolic.derivatives import jacobian, settled
from hpcsolver.symbolic.graph import Graph, Scalar, Symbol, evaluate
from hpcsolver.tape import depending, plain

PAIRS = list(product(range(3), repeat=2))
CHUNK = 16384  # points at a time, since every intermediate value is kept until the end

Trace = tuple[list[Symbol], list[Scalar]]  # inputs and outputs


def traced(kind: type[Model], components: Components) -> tuple[Model, Tensor]:
    """Return a model with any parameters, and any C that leaves I in the given components."""
    graph = Graph()
    model = of_symbols(kind, graph, bool(kind.scalars or reads(kind)))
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
    outputs = list(getattr(seeing(model), method)(conformation).ravel())
    if differentiate:
        outputs = [row.get(pair, 0.0) for row in jacobian(outputs, entries) for pair in PAIRS]
    return list(entries.values()), outputs


def _on_stack(model: Model, method: str, conformation: Tensor, differentiate: bool) -> Tensor:
    values = _evaluate(_of_conformation(model, method, differentiate), conformation.reshape(-1, 9))
    return values.reshape(conformation.shape + (3, 3) * differentiate)


def relaxation(model: Model, conformation: Tensor) -> Tensor:
    """Return P(C), with all else at rest: (n, 3, 3)."""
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
def _of_motion(model: Model, differentiate: bool) -> Trace:
    graph = Graph()
    state = [graph.input(k) for k in range(6 + len(model.scalars))]
    flow = np.array([graph.input(str(pair)) for pair in PAIRS], dtype=object).reshape(3, 3)
    conformation = symmetric(lambda i, j: state[ALL_SIX.index((i, j))])
    change, scalars = motion_of(model, flow, conformation, state[6:])
    outputs = [*(change[pair] for pair in ALL_SIX), *scalars]
    if differentiate:
        by = dict(enumerate([*state, flow[0, 1]]))
        outputs = [row.get(k, 0.0) for row in jacobian(outputs, by) for k in by]
    return [*state, *flow.ravel()], outputs


def motion_of(
    model: Model, flow: Tensor, conformation: Tensor, excesses: Sequence[Scalar]
) -> tuple[Tensor, list[Scalar]]:
    """Return λ dC/dt = W C + C Wᵀ - P(C), and λ times the scalars' rates, all traced.

    `flow` is λ ∇u. W is that, less ξ λ ε for a polymer that slips.
    """
    model = seeing(model, flow, excesses)
    followed = flow - (flow + flow.T) * ((1 - model.strain_share()) / 2)
    change = followed @ conformation + conformation @ followed.T - model.relaxation(conformation)
    return change, scalar_changes(model, conformation)


def motion(model: Model, flow: Tensor, state: Tensor) -> Tensor:
    """Return that of some *states*, whose rows hold ALL_SIX of C and then the scalars' unknowns."""
    return _evaluate(_of_motion(model, False), np.hstack([state, flow.reshape(-1, 9)]))


def motion_derivative(model: Model, flow: Tensor, state: Tensor) -> Tensor:
    """Return its derivatives by the state, and in a last column by λ ∂u/∂y."""
    found = _evaluate(_of_motion(model, True), np.hstack([state, flow.reshape(-1, 9)]))
    return found.reshape(*state.shape, state.shape[1] + 1)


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
