"""The weak form at one point. It is the only statement of the equations in the program.

    ∇·u = 0
    ρ (∂t u + u·∇u) + ∇p - ∇·(2 μS ε) - ∇·T = f                  T = Σ μP/λ S(e^Ψ)
    ∂t Ψ + u·∇Ψ + ΨΩ - ΩΨ - 2 F(ad Ψ) ε + P(e^Ψ) e^-Ψ / λ = 0

(∇u)ᵢⱼ = ∂uᵢ/∂xⱼ, and ε and Ω are its symmetric and antisymmetric parts. Tensors are 3 × 3 in
planar and axisymmetric flow too. On a slab ∂t includes the jump from the slab before.
Knechtges, Behr and Elgeti (2014), J. Non-Newtonian Fluid Mech. 214, 78-87.
"""

from dataclasses import dataclass

import numpy as np

from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.models import IDENTITY, Tensor
from hpcsolver.physics.polymer import Polymer
from hpcsolver.physics.stabilisation import corner_diffusivity, weights
from hpcsolver.physics.symbolic import Scalar, is_zero, maximum
from hpcsolver.physics.tensors import divergence, double_dot, strain_rate

HOLD = 7.5  # on the Ψ that enters; an upwind flux would have 1/2, and let it drift


@dataclass(frozen=True)
class Fields:
    """u, p and each mode's Ψ at a point; or a derivative of them; or their test functions."""

    u: Tensor
    p: Scalar
    psi: list[Tensor]


@dataclass(frozen=True)
class Jet:
    """Fields with their derivatives in space. `slopes[k]` holds ∂/∂xₖ, or (1/r) ∂/∂θ."""

    value: Fields
    slopes: list[Fields]
    laplacian: Tensor  # of u

    @property
    def grad_u(self) -> Tensor:
        """∇u."""
        return np.stack([slope.u for slope in self.slopes], axis=1)

    @property
    def grad_p(self) -> Tensor:
        """∇p."""
        return np.array([slope.p for slope in self.slopes], dtype=object)

    def advected_psi(self, mode: int, velocity: Tensor) -> Tensor:
        """Return u·∇Ψ."""
        return np.sum([s.psi[mode] * w for s, w in zip(self.slopes, velocity, strict=True)], axis=0)


@dataclass(frozen=True)
class Point:
    """All that the weak form knows of one point, apart from the fluid."""

    trial: Jet
    test: Jet
    rate: Fields  # ∂/∂t; zero in steady flow
    source: Fields  # the body force f; the pressure on an open boundary; a forcing of Ψ
    centre_velocity: Tensor  # u at the centre of the cell
    cell_size: Scalar  # h
    near_corner: Scalar  # 1 within 20 cells of a re-entrant corner, and 0 far from any
    step_rate: Scalar  # 1 / Δt; zero in steady flow
    normal: Tensor  # on a boundary, pointing out
    radius: Scalar | None  # the distance from the axis, in axisymmetric flow


def in_cell(fluid: Fluid, point: Point) -> Scalar:
    """Return the integrand over the cells."""
    trial, test = point.trial, point.test
    u, p, grad_u = trial.value.u, trial.value.p, trial.grad_u
    v, q, grad_v = test.value.u, test.value.p, test.grad_u
    polymers = [Polymer(m, psi) for m, psi in zip(fluid.modes, trial.value.psi, strict=True)]
    weight = weights(fluid, polymers, point.centre_velocity, point.cell_size, point.step_rate)

    mass_flux = u * (fluid.density if fluid.advection else 0.0)
    inertia = point.rate.u * fluid.density + grad_u @ mass_flux - point.source.u
    stress = strain_rate(grad_u) * (2 * fluid.solvent_viscosity) - IDENTITY * p
    # The least-squares term is the product of these two (Douglas and Wang 1989).
    momentum_residual = inertia + trial.grad_p - trial.laplacian * fluid.solvent_viscosity
    momentum_test = grad_v @ mass_flux + test.grad_p + test.laplacian * fluid.solvent_viscosity

    constitutive = 0.0
    for k, polymer in enumerate(polymers):
        phi, modulus = test.value.psi[k], polymer.mode.modulus
        psi_slopes, phi_slopes = ([s.psi[k] for s in jet.slopes] for jet in (trial, test))
        momentum_residual -= polymer.stress_divergence(psi_slopes, point.radius)
        momentum_test -= divergence(phi_slopes) * (modulus * weight.stress_test)

        transport: Tensor = point.rate.psi[k] + trial.advected_psi(k, u) - point.source.psi[k]
        residual = transport + polymer.local_residual(grad_u)
        upwinded = phi + test.advected_psi(k, u * weight.upwind[k])
        constitutive += double_dot(upwinded, residual * (modulus / 2))
        diffusivity = corner_diffusivity(polymer, psi_slopes, grad_u, point.cell_size)
        spreading = sum(map(double_dot, phi_slopes, psi_slopes))
        constitutive += spreading * (point.near_corner * diffusivity * modulus / 2)
        stress = stress + polymer.stress - residual * weight.viscous[k]
    if point.radius is not None:  # with the weight r alone, nothing would hold Ψ on the axis
        constitutive *= 1 + point.cell_size / (2 * point.radius)

    stress = stress + IDENTITY * (np.trace(grad_u) * weight.bulk)
    momentum = v @ inertia + double_dot(grad_v, stress)
    mass = q * (np.trace(grad_u) - point.source.p)  # a closed region's dilatation
    least_squares = momentum_test * weight.momentum - grad_v @ (u * weight.downwind)
    return momentum + mass + least_squares @ momentum_residual + constitutive


def on_open_boundary(fluid: Fluid, point: Point) -> Scalar:
    """Return the integrand over a boundary on which the pressure is given.

    The polymer's traction T·n stays in the boundary term, so developed flow passes unchanged.
    Where fluid comes in, its Ψ is that of a long duct upstream with the same velocity profile. R
    is the residual of that duct's equation, and every term in R vanishes in developed flow.
    """
    trial, test, normal = point.trial, point.test, point.normal
    inward_speed = maximum(-(trial.value.u @ normal), 0.0)
    shear, shear_test = (_parallel(jet.grad_u, normal) for jet in (trial, test))
    traction, entering = -normal * point.source.p, 0.0
    for k, mode in enumerate(fluid.modes):
        polymer = Polymer(mode, trial.value.psi[k])
        residual = point.rate.psi[k] + polymer.local_residual(shear)
        memory = 1 / (1 / mode.relaxation_time + point.step_rate)  # λ, in steady flow
        upstream = inward_speed * memory  # how far the polymer remembers
        # The first term holds Ψ to the duct's. The second gives back the work that it does.
        tested = test.value.psi[k] * HOLD - shear_test * (memory / 10)
        entering += double_dot(tested, residual * (upstream * mode.modulus))
        # The traction is that of the Ψ to which the duct would relax, not of an error in Ψ.
        ahead = 0.8 * memory * inward_speed / (inward_speed + point.cell_size / memory)
        stress = polymer.stress - polymer.stress_change(residual) * ahead
        traction = traction + stress @ normal - normal * _crosswise(polymer.stress, point)
    return entering - test.value.u @ traction


def _parallel(gradient: Tensor, normal: Tensor) -> Tensor:
    """Return the part of a velocity gradient that a flow along the normal alone would have."""
    slope = normal @ gradient
    return np.outer(normal, slope - normal * (slope @ normal))


def _crosswise(stress: Tensor, point: Point) -> Scalar:
    """Return by how much p exceeds its value on the centre line, in developed flow.

    With a second normal stress difference, p is not uniform across a duct. The excess is T_tt in a
    slit, with t across it, and T_rr + (T_rr - T_θθ) / 2 in a pipe where they grow as r².
    """
    across = np.trace(stress) - point.normal @ stress @ point.normal
    if not is_zero(point.normal[2]):  # 3D
        return across
    across -= stress[2, 2]
    return across if point.radius is None else across + (across - stress[2, 2]) / 2
