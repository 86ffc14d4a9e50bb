"""One mode at one point: its stress, and the terms of its equation that hold no derivative of Ψ.

The unknown of a mode is Ψ = log C, except for the springs of FENE-P and FENE-CR. In fast flow those
are within a few per cent of their full length, so a small error in Ψ would be a large one in the
stress, or would overstretch them. Their unknown is log(k C), with the stiffness

    k = (L² - 3) / (L² - tr C) = 1 + tr(k C - I) / (L² - 3 + n)

so that any value of it is a spring that can exist. k multiplies the n directions that stretch: 2
for planar FENE-CR, and otherwise 3.
"""

from itertools import product

import numpy as np

from hpcsolver.physics.fluid import Mode
from hpcsolver.physics.log_conformation import log_conformation
from hpcsolver.physics.models import IDENTITY, FiniteExtension, Model, Tensor
from hpcsolver.physics.structure import scalar_changes
from hpcsolver.physics.tensors import (
    WITH_HOOP,
    Components,
    basis,
    divergence,
    double_dot,
    strain_rate,
    symmetric,
    symmetric_product,
    turned,
)
from hpcsolver.symbolic.derivatives import along
from hpcsolver.symbolic.graph import Scalar, is_zero

LEAST_SLACK = 1e-3  # of L², for a given Ψ beyond full stretch, as an interpolated one can be
EMPHASIS = 0.85  # 1 would test C itself. Chosen on slits with one and two cells across


def emphasis(extension: Scalar) -> Scalar:
    """Return the weight ω = (1 + E/3)^0.85 of a mode's equation, with E = tr(e^Ψ - I - Ψ).

    An error in Ψ is a relative error in the stress. Unweighted, a coarse cell would trade a huge
    error in its most stretched part for a harmless one where the polymer is at rest.
    """
    return (1 + extension / 3) ** EMPHASIS


class Polymer:
    """A mode's stress and relaxation, traced from its unknown."""

    def __init__(self, mode: Mode, psi: Tensor) -> None:
        self.mode, self.psi, self.model = mode, psi, mode.model.at_modulus(mode.modulus)
        self.algebra = log_conformation(psi)
        self.directions = np.diag([1.0, 1.0, 0.0 if is_zero(psi[2, 2]) else 1.0])
        self._yielding = 0.0  # how much k grows with the trace of e^Ψ
        if isinstance(mode.model, FiniteExtension):
            self._yielding = 1 / (mode.model.max_extension_squared - 3 + self.directions.trace())
        self.stiffness = 1 + np.trace(self.algebra.stretch) * self._yielding  # k
        self.stress = self._stress(self.algebra.stretch)
        self.extension = np.trace(self.algebra.stretch - psi)  # E, which is never negative

    def emphasis_change(self, change: Tensor) -> Scalar:
        """Return the relative change of ω that a small change of Ψ makes."""
        return EMPHASIS * double_dot(self.algebra.stretch, change) / (3 + self.extension)

    def stress_change(self, change: Tensor) -> Tensor:
        """Return the change of T that a small change of Ψ makes."""
        return along(self._stress, self.algebra.stretch, self.algebra.exp_derivative(change))

    def stress_divergence(self, psi_slopes: list[Tensor], radius: Scalar | None) -> Tensor:
        """Return ∇·T, given the slopes of Ψ."""
        slopes = [self.stress_change(slope) for slope in psi_slopes[:2]]
        last = self.stress_change(psi_slopes[2]) if radius is None else turned(self.stress, radius)
        return divergence([*slopes, last])

    def relaxation(self) -> Tensor:
        """Return P(C) C⁻¹ / λ."""
        relaxation = self.model.relaxation(self._conformation(self.algebra.stretch))
        rate = self.stiffness / self.mode.relaxation_time
        return symmetric_product(relaxation, self.algebra.inverse) * rate

    def forgetting_rate(self) -> Scalar:
        """Return 1/λ, or the far slower rate at which a mode relaxes below its yield stress."""
        yielded = self.model.yielded(self._conformation(self.algebra.stretch))
        return yielded / self.mode.relaxation_time

    def local_residual(self, grad_u: Tensor) -> Tensor:
        """Return ΨΩ - ΩΨ - 2 F(ad Ψ) ε + P(C) C⁻¹ / λ, which is zero in steady uniform flow.

        For a polymer that slips, ε is the share of the strain rate that it follows.
        """
        spin, strain = (grad_u - grad_u.T) / 2, strain_rate(grad_u) * self.model.strain_share()
        turning = self.psi @ spin - spin @ self.psi
        relaxation = self.relaxation()
        residual = turning - 2 * self.algebra.stretching(strain) + relaxation
        if isinstance(model := self.model, FiniteExtension):  # less D(log k)/Dt
            shrinking = double_dot(IDENTITY + self.algebra.stretch, relaxation - 2 * strain)
            residual = residual + self.directions * (shrinking / (model.max_extension_squared - 3))
        return _upper(residual)

    def scalar_rates(self) -> list[Scalar]:
        """Return those of the model's own scalars."""
        changes = scalar_changes(self.model, self._conformation(self.algebra.stretch))
        return [change / self.mode.relaxation_time for change in changes]

    def curvature(self, psi_slopes: list[Tensor], length: Scalar) -> Tensor:
        """Return the Q for which ΔC is the change of C that ΔΨ + Q would make.

        It stands for the second derivatives of C(Ψ) along the slopes, as differences over a
        length. With B = δ(e^Ψ) e^-Ψ, the change of Ψ is F(ad Ψ) B - (ΨB - BΨ) / 2.
        """
        here, bending = self._conformation(self.algebra.stretch), np.zeros((3, 3))
        for slope, sign in product(psi_slopes, (1, -1)):
            if not all(map(is_zero, slope.ravel())):
                there = log_conformation(self.psi + slope * (sign * length)).stretch
                bending = bending + (self._conformation(there) - here)
        if is_zero(self.psi[0, 2]):  # the rest cancels between the two signs
            bending = symmetric(lambda i, j: bending[i, j], WITH_HOOP)
        if isinstance(model := self.model, FiniteExtension):  # the change of k C
            growth = self.stiffness * np.trace(bending) / (model.max_extension_squared - 3)
            bending = (bending + here @ self.directions * growth) * self.stiffness
        whole = bending @ self.algebra.inverse * (1 / length**2)
        odd = (whole - whole.T) / 2
        return _upper(self.algebra.stretching(whole - odd) - (self.psi @ odd - odd @ self.psi) / 2)

    def stiffening(self, change: Tensor) -> Scalar:
        """Return the change of log k that a small change of the unknown makes."""
        share = double_dot(self.directions + self.algebra.stretch, change)
        return share * self._yielding / self.stiffness

    def stored_power(self) -> Tensor:
        """Return the tensor whose product with DΨ/Dt is T : D(log C)/Dt / 2."""
        share = double_dot(self.stress, self.directions) * self._yielding / self.stiffness
        return (self.stress - (self.directions + self.algebra.stretch) * share) / 2

    def _conformation(self, stretch: Tensor) -> Tensor:
        excess = np.trace(stretch) * self._yielding
        return IDENTITY + (stretch - self.directions * excess) / (1 + excess)

    def _stress(self, stretch: Tensor) -> Tensor:
        return _upper(self.model.stress(self._conformation(stretch))) * self.mode.modulus


def _upper(tensor: Tensor) -> Tensor:
    """Return a symmetric tensor from its upper half, so that the lower is never computed."""
    return symmetric(lambda i, j: tensor[i, j])


def log_stiffness(model: Model, psi: Tensor, components: Components, of_unknown: bool) -> Tensor:
    """Return the unknown less log C, given either. Rows are coordinates in `tensors.basis`."""
    if not isinstance(model, FiniteExtension):
        return np.zeros(len(components))
    tensors, limit = basis(components), model.max_extension_squared
    directions = np.trace(tensors, axis1=1, axis2=2)
    stretch = np.expm1(np.linalg.eigvalsh(np.tensordot(psi, tensors, 1))).sum(
        axis=-1, keepdims=True
    )
    if of_unknown:
        return directions * np.log1p(stretch / (limit - 3 + directions.sum()))
    used = stretch / (limit - 3)
    shrink = np.log(np.where(used < 1, 1.0, limit * (1 - LEAST_SLACK) / (stretch + 3)))
    return directions * (shrink - np.log1p(-np.where(used < 1, used, 1 - LEAST_SLACK)))
