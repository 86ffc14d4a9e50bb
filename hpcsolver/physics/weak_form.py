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

from hpcsolver.physics.derivatives import along
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.log_conformation import log_conformation
from hpcsolver.physics.models import IDENTITY, Tensor
from hpcsolver.physics.symbolic import Scalar, apply, maximum
from hpcsolver.physics.tensors import double_dot, symmetric, symmetric_product, turned

THIN_SOLVENT = 0.1  # μS/μ, below which the velocity needs the stabilisation of `viscous_share`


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
    near_corner: Scalar  # 1 within 20 cells of a re-entrant corner; 0 in a domain with none
    step_rate: Scalar  # 1 / Δt; zero in steady flow
    viscous_share: Scalar  # θ; zero unless there is next to no solvent
    dilatation: Scalar  # spreads the interpolation's net inflow over a closed domain
    normal: Tensor  # on a boundary, pointing out
    radius: Scalar | None  # the distance from the axis, in axisymmetric flow


class Polymer:
    """One mode at one point."""

    def __init__(self, mode: Mode, psi: Tensor) -> None:
        self.mode, self.psi = mode, psi
        self.algebra = log_conformation(psi)
        self.stretch = self.algebra.stretch
        self.stress = self._stress(self.stretch)

    def _stress(self, stretch: Tensor) -> Tensor:
        return _upper(self.mode.model.stress(IDENTITY + stretch)) * self.mode.modulus

    def stress_divergence(self, psi_slopes: list[Tensor], radius: Scalar | None) -> Tensor:
        """Return ∇·T, given the slopes of Ψ."""
        slopes = [self.algebra.exp_derivative(slope) for slope in psi_slopes]
        if radius is not None:
            slopes[2] = turned(self.stretch, radius)
        return divergence([along(self._stress, self.stretch, slope) for slope in slopes])

    def local_residual(self, grad_u: Tensor) -> Tensor:
        """Return ΨΩ - ΩΨ - 2 F(ad Ψ) ε + P(e^Ψ) e^-Ψ / λ, zero in steady uniform flow."""
        spin = (grad_u - grad_u.T) / 2
        relaxation = self.mode.model.relaxation(IDENTITY + self.stretch)
        return _upper(
            self.psi @ spin
            - spin @ self.psi
            - 2 * self.algebra.stretching(strain_rate(grad_u))
            + symmetric_product(relaxation, self.algebra.inverse) / self.mode.relaxation_time
        )


def _upper(tensor: Tensor) -> Tensor:
    """Return a symmetric tensor from its upper half, so that the lower is never computed."""
    return symmetric(lambda i, j: tensor[i, j])


def strain_rate(grad_u: Tensor) -> Tensor:
    """Return ε."""
    return (grad_u + grad_u.T) / 2


def divergence(slopes: list[Tensor]) -> Tensor:
    """Return ∇·A from the three slopes of A."""
    return np.sum([slope[:, k] for k, slope in enumerate(slopes)], axis=0)


def stabilisation(
    fluid: Fluid, point: Point, polymers: list[Polymer]
) -> tuple[Scalar, list[Scalar]]:
    """Return τm/ρ and each mode's τc.

    τm/ρ = min(h² / (314 μ), h / (2 ρ |u|), Δt / (2 ρ))      τc = 1 / (2 |u|/h + 1/λ)

    Unlike the paper's, this μ grows by Σ λ tr T / 25. The least-squares term grows as e^Ψ, and
    would otherwise take over where the polymer is highly stretched, and blow up. And τc has no
    limit Δt/2, with which the error in space would change with the step and hide the order in time.
    """
    tension = sum(polymer.mode.relaxation_time * np.trace(polymer.stress) for polymer in polymers)
    viscosity = maximum(fluid.viscosity + tension / 25, fluid.viscosity / 2)
    # The tiny number keeps the derivative of |u| finite at rest.
    speed = apply("sqrt", point.centre_velocity @ point.centre_velocity + 1e-200)
    passage = 2 * speed / point.cell_size
    inertia = fluid.density * maximum(passage if fluid.advection else 0.0, 2 * point.step_rate)
    momentum = 1 / maximum(314 * viscosity / point.cell_size**2, inertia)
    return momentum, [1 / (passage + 1 / mode.relaxation_time) for mode in fluid.modes]


def viscous_share(fluid: Fluid) -> float:
    """Return θ, the share of the polymer's viscosity that stands in for a missing solvent.

    With no solvent, nothing damps a velocity that wiggles between the nodes of Ψ. The term
    -θ μP ε(v) : R_c does, as R_c holds -2ε, and it vanishes for the exact solution. It is not in
    the paper, and does the job of DEVSS without further unknowns.
    """
    return 0.5 * max(0.0, 1 - fluid.solvent_viscosity / fluid.viscosity / THIN_SOLVENT)


def corner_diffusion(point: Point, k: int, mode: Mode) -> Scalar:
    """Return ν ∇Φ : ∇Ψ, with ν = h² √(ε:ε + 1/λ²) s² / (20 (1 + s)) and s = h² |∇Ψ|².

    No mesh resolves the stress at a re-entrant corner, and without this the discrete solution
    ceases to exist there at a modest Weissenberg number: the finer the mesh, the sooner. The term
    is not in the paper. It acts only near such corners, and is of order h⁶ where Ψ is resolved.
    """
    slopes, tests = ([s.psi[k] for s in jet.slopes] for jet in (point.trial, point.test))
    strain, area = strain_rate(point.trial.grad_u), point.cell_size**2
    steepness = area * sum(double_dot(slope, slope) for slope in slopes)
    rate = apply("sqrt", double_dot(strain, strain) + 1 / mode.relaxation_time**2)
    diffusivity = point.near_corner * area * rate * steepness**2 / (20 * (1 + steepness))
    return sum(map(double_dot, tests, slopes)) * diffusivity


def in_cell(fluid: Fluid, point: Point) -> Scalar:
    """Return the integrand over the cells."""
    trial, test = point.trial, point.test
    u, p, grad_u = trial.value.u, trial.value.p, trial.grad_u
    v, q, grad_v = test.value.u, test.value.p, test.grad_u
    polymers = [Polymer(m, psi) for m, psi in zip(fluid.modes, trial.value.psi, strict=True)]
    tau_momentum, tau_constitutive = stabilisation(fluid, point, polymers)

    mass_flux = u * (fluid.density if fluid.advection else 0.0)
    inertia = point.rate.u * fluid.density + grad_u @ mass_flux - point.source.u
    stress = strain_rate(grad_u) * (2 * fluid.solvent_viscosity) - IDENTITY * p
    # The least-squares term is the product of these two (Douglas and Wang 1989).
    momentum_residual = inertia + trial.grad_p - trial.laplacian * fluid.solvent_viscosity
    momentum_test = grad_v @ mass_flux + test.grad_p + test.laplacian * fluid.solvent_viscosity

    constitutive = 0.0
    for k, polymer in enumerate(polymers):
        phi, modulus = test.value.psi[k], polymer.mode.modulus
        stress = stress + polymer.stress
        momentum_residual -= polymer.stress_divergence(
            [s.psi[k] for s in trial.slopes], point.radius
        )
        momentum_test -= divergence([s.psi[k] for s in test.slopes]) * modulus

        transport: Tensor = point.rate.psi[k] + trial.advected_psi(k, u) - point.source.psi[k]
        residual = transport + polymer.local_residual(grad_u)
        upwinded = phi + test.advected_psi(k, u * tau_constitutive[k])
        constitutive += double_dot(upwinded, residual * (modulus / 2))
        constitutive += corner_diffusion(point, k, polymer.mode) * (modulus / 2)
        stress = stress - residual * (point.viscous_share * polymer.mode.viscosity)

    momentum = v @ inertia + double_dot(grad_v, stress)
    mass = q * (np.trace(grad_u) - point.source.p)  # a closed region's dilatation
    least_squares = momentum_test @ (momentum_residual * tau_momentum)
    return momentum + mass + least_squares + constitutive


def on_open_boundary(fluid: Fluid, point: Point) -> Scalar:
    """Return the integrand over a boundary on which the pressure is given.

    The polymer's traction T·n stays in the boundary term, so developed flow passes unchanged.
    Where fluid comes in, its Ψ is drawn towards that of the local shear, as by an upwind flux.
    """
    trial, test, normal = point.trial, point.test, point.normal
    inward_speed = maximum(-(trial.value.u @ normal), 0.0)
    traction, entering = -normal * point.source.p, 0.0
    for k, mode in enumerate(fluid.modes):
        polymer = Polymer(mode, trial.value.psi[k])
        traction = traction + polymer.stress @ normal
        residual = point.rate.psi[k] + polymer.local_residual(trial.grad_u)
        entering += double_dot(test.value.psi[k], residual * (inward_speed * mode.viscosity / 2))
    return entering - test.value.u @ traction
