"""Symmetric 3 × 3 tensors, and which of their components a flow needs."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from hpcsolver.physics.models import Tensor
from hpcsolver.symbolic.graph import Scalar

Components = Sequence[tuple[int, int]]

IN_PLANE = ((0, 0), (0, 1), (1, 1))
WITH_HOOP = (*IN_PLANE, (2, 2))
ALL_SIX = (*WITH_HOOP, (0, 2), (1, 2))
TURN = np.array([[0.0, 0.0, 0.0], [0.0, 0.0, -1.0], [0.0, 1.0, 0.0]])  # ∂/∂θ of the three axes


def component_name(component: tuple[int, int]) -> str:
    """Return 'xy' for (0, 1)."""
    return "xyz"[component[0]] + "xyz"[component[1]]


def symmetric(entry: Callable[[int, int], Scalar], components: Components = ALL_SIX) -> Tensor:
    """Return the symmetric tensor with the given entries, and zero in the other components."""
    tensor = np.full((3, 3), 0.0, dtype=object)
    for i, j in components:
        tensor[i, j] = tensor[j, i] = entry(i, j)
    return tensor


def symmetric_product(a: Tensor, b: Tensor) -> Tensor:
    """Return A B, where that is known to be symmetric."""
    return symmetric(lambda i, j: a[i] @ b[:, j])


def double_dot(a: Tensor, b: Tensor) -> Scalar:
    """Return A : B."""
    return np.sum(a * b)


def strain_rate(grad_u: Tensor) -> Tensor:
    """Return ε."""
    return (grad_u + grad_u.T) / 2


def divergence(slopes: list[Tensor]) -> Tensor:
    """Return ∇·A from the three slopes of A."""
    return np.sum([slope[:, k] for k, slope in enumerate(slopes)], axis=0)


def turned(value: Tensor, radius: Scalar) -> Tensor:
    """Return (1/r) ∂/∂θ of a field that looks the same from every angle θ."""
    if not np.ndim(value):
        return value * 0.0
    return (TURN @ value if value.ndim == 1 else TURN @ value - value @ TURN) / radius


def basis(components: Components) -> Tensor:
    """Return the orthonormal tensors that go with the components: (components, 3, 3).

    The unknowns of Ψ are its coordinates in this basis, Ψxx, √2 Ψxy, ..., so that norms and
    projections of the unknowns do not depend on which way the axes point.
    """
    tensors = np.zeros((len(components), 3, 3))
    for k, (i, j) in enumerate(components):
        tensors[k, i, j] = tensors[k, j, i] = 1 if i == j else np.sqrt(0.5)
    return tensors


def parities(units: Tensor) -> Tensor:
    """Return -1 for each unit scalar, vector or tensor that z → -z turns round, and else 1."""
    signs = reduce(np.multiply.outer, [np.array([1, 1, -1])] * (units.ndim - 1), np.ones(()))
    return np.asarray(np.rint((units**2 * signs).reshape(len(units), -1).sum(axis=1)))
