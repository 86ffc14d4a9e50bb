"""Functions of the log-conformation Ψ = log C that the equations need:

    e^Ψ - I,    e^-Ψ,    D exp(Ψ)[A],    F(ad Ψ) ε  with  F(x) = (x/2) / tanh(x/2).

All of them, and their derivatives, stay accurate at rest and wherever eigenvalues meet.
"""

from collections.abc import Callable
from functools import cache, reduce
from math import factorial

import numpy as np

from hpcsolver.physics.models import IDENTITY, Tensor
from hpcsolver.physics.tensors import ALL_SIX, symmetric, symmetric_product
from hpcsolver.symbolic.derivatives import along, of_one_variable
from hpcsolver.symbolic.graph import NUMERIC, Scalar, apply, if_less, is_zero, variation

SERIES_TERMS = 9  # enough for double precision up to r = 1
CLOSE = 4e-3  # at which a difference quotient and Simpson's rule both have 13 digits


def hyperbolic(r2: Scalar) -> list[Scalar]:
    """Return cosh r - 1, sinh(r) / r and f = (r coth r - 1) / r², as smooth functions of r²."""
    return of_one_variable(_hyperbolic, r2)


def _hyperbolic(r2: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    def series(first: int) -> Scalar:
        terms = [1 / factorial(first + 2 * n) for n in reversed(range(SERIES_TERMS))]
        return reduce(lambda total, term: total * r2 + term, terms)

    r = apply("sqrt", r2)
    grown = apply("exp", r)
    c = if_less(r2, 1.0, series(2), ((grown + 1 / grown) / 2 - 1) / r2)  # (cosh r - 1) / r²
    g = if_less(r2, 1.0, series(3), ((grown - 1 / grown) / (2 * r) - 1) / r2)  # (sinh r - r) / r³
    return r2 * c, 1 + r2 * g, (c - g) / (1 + r2 * g)


class PlanarLogConformation:
    """The paper's closed forms, for a Ψ whose third axis is a principal one.

    With γ(A) = (A₁₁ - A₂₂) / 2 and r² = γ(Ψ)² + Ψ₁₂², the eigenvalues in the plane are m ± r.
    """

    def __init__(self, psi: Tensor) -> None:
        self.psi = psi
        mean, self.gamma = (psi[0, 0] + psi[1, 1]) / 2, (psi[0, 0] - psi[1, 1]) / 2
        cosh_less_one, sinhc, self.f = hyperbolic(self.gamma**2 + psi[0, 1] ** 2)
        deviator = self._tensor(self.gamma, psi[0, 1], -self.gamma)
        even, odd = self._tensor(cosh_less_one, 0.0, cosh_less_one), deviator * sinhc

        in_plane, grown = apply("expm1", mean), apply("exp", mean)
        diagonal = self._tensor(in_plane, 0.0, in_plane, apply("expm1", psi[2, 2]))
        self.stretch = diagonal + (even + odd) * grown  # e^Ψ - I
        diagonal = self._tensor(1 / grown, 0.0, 1 / grown, 1 / apply("exp", psi[2, 2]))
        self.inverse = diagonal + (even - odd) / grown  # e^-Ψ

    @staticmethod
    def _tensor(xx: Scalar, xy: Scalar, yy: Scalar, zz: Scalar = 0.0) -> Tensor:
        return np.array([[xx, xy, 0.0], [xy, yy, 0.0], [0.0, 0.0, zz]], dtype=object)

    def exp_derivative(self, direction: Tensor) -> Tensor:
        """Return D exp(Ψ)[A], for an A whose third axis is a principal one too."""
        return along(lambda psi: PlanarLogConformation(psi).stretch, self.psi, direction)

    def stretching(self, strain_rate: Tensor) -> Tensor:
        """Return F(ad Ψ) ε = ε + N b(ε) f."""
        shear = self.psi[0, 1]
        b = self.gamma * strain_rate[0, 1] - shear * (strain_rate[0, 0] - strain_rate[1, 1]) / 2
        return strain_rate + self._tensor(-shear, self.gamma, shear) * (b * self.f)


def _eigensystem(*entries: Scalar) -> Scalar:
    """Return the three eigenvalues, then the eigenvector matrix row by row."""
    psi = np.empty((*np.broadcast(*entries).shape, 3, 3))
    for (i, j), entry in zip(ALL_SIX, entries, strict=True):
        psi[..., i, j] = psi[..., j, i] = entry
    values, vectors = np.linalg.eigh(psi)
    return np.concatenate([values, vectors.reshape(*values.shape[:-1], 9)], axis=-1)


NUMERIC["eigensystem"] = _eigensystem
NUMERIC["item"] = lambda system, k: system[..., k]


def _exp_quotient(a: Scalar, b: Scalar) -> Scalar:
    """Return (e^a - e^b) / (a - b)."""
    return apply("exp", (a + b) / 2) * (1.0 if a is b else hyperbolic((a - b) ** 2 / 4)[1])


def _stretching_factor(a: Scalar, b: Scalar) -> Scalar:
    """Return F(a - b)."""
    r2 = (a - b) ** 2 / 4
    return 1.0 if a is b else 1 + r2 * hyperbolic(r2)[2]


class SpatialLogConformation:
    """Any Ψ, in its eigenbasis, where each function multiplies Aᵢⱼ by some f(ψᵢ, ψⱼ).

    Eigenvectors have no derivative where eigenvalues meet, so they are held fixed. What varies
    is H, the change of Ψ seen in that basis, and the result changes with it by divided
    differences (Daleckii and Krein 1965), which are smooth everywhere.
    """

    def __init__(self, psi: Tensor) -> None:
        system = apply("eigensystem", *(psi[component] for component in ALL_SIX))
        items = np.array([apply("item", system, k) for k in range(12)], dtype=object)
        self.values, self.axes = items[:3], items[3:].reshape(3, 3)
        self.change = self._to_axes(symmetric(lambda i, j: variation(psi[i, j])))
        self.stretch = self._exponential("expm1", self.values, self.change)
        self.inverse = self._exponential("exp", -self.values, -self.change)

    def _to_axes(self, tensor: Tensor) -> Tensor:
        return symmetric_product(self.axes.T @ tensor, self.axes)

    def _from_axes(self, tensor: Tensor) -> Tensor:
        return symmetric_product(self.axes @ tensor, self.axes.T)

    def _exponential(self, function: str, values: Tensor, change: Tensor) -> Tensor:
        def entry(i: int, j: int) -> Scalar:
            first_order = _exp_quotient(values[i], values[j]) * change[i, j]
            return IDENTITY[i, j] * apply(function, values[i]) + first_order

        return self._from_axes(symmetric(entry))

    def _weighted(self, weight: Callable[[Scalar, Scalar], Scalar], tensor: Tensor) -> Tensor:
        a, h, psi = self._to_axes(tensor), self.change, self.values
        weights = symmetric(lambda i, j: weight(psi[i], psi[j]))

        @cache
        def slope(x: Scalar, j: int) -> Scalar:
            """∂f(x, ψⱼ)/∂x. f is symmetric, and one order of its arguments shares the most."""
            is_first = x.index < psi[j].index
            return along(lambda y: weight(y, psi[j]) if is_first else weight(psi[j], y), x, 1.0)

        def divided(i: int, k: int, j: int) -> Scalar:
            """(f(ψᵢ, ψⱼ) - f(ψₖ, ψⱼ)) / (ψᵢ - ψₖ); where they are close, as the mean slope."""
            i, k = sorted((i, k))
            if i == k:
                return slope(psi[i], j)
            gap, middle = psi[i] - psi[k], (psi[i] + psi[k]) / 2
            if j in (i, k) and weight is _exp_quotient:
                return slope(psi[j], i + k - j)
            if j in (i, k):
                return gap * hyperbolic(gap**2 / 4)[2] / (4 if j == k else -4)
            mean = (slope(psi[i], j) + 4 * slope(middle, j) + slope(psi[k], j)) / 6
            return if_less(gap**2, CLOSE**2, mean, (weights[i, j] - weights[k, j]) / gap)

        def entry(i: int, j: int) -> Scalar:
            return weights[i, j] * a[i, j] + sum(
                divided(i, k, j) * h[i, k] * a[k, j] + divided(j, k, i) * a[i, k] * h[k, j]
                for k in range(3)
            )

        return self._from_axes(symmetric(entry))

    def exp_derivative(self, direction: Tensor) -> Tensor:
        """Return D exp(Ψ)[A]."""
        return self._weighted(_exp_quotient, direction)

    def stretching(self, strain_rate: Tensor) -> Tensor:
        """Return F(ad Ψ) ε."""
        return self._weighted(_stretching_factor, strain_rate)


def log_conformation(psi: Tensor) -> PlanarLogConformation | SpatialLogConformation:
    """Return the algebra that suits a traced Ψ."""
    planar = is_zero(psi[0, 2]) and is_zero(psi[1, 2])
    return PlanarLogConformation(psi) if planar else SpatialLogConformation(psi)
