"""The weak form, term by term. It is the only statement of the equations in the program.

    ∇·u = 0
    ρ (∂t u + u·∇u) + ∇p - ∇·(2 μS ε) - ∇·T = f                  T = Σ μP/λ S(e^Ψ)
    ∂t Ψ + u·∇Ψ + ΨΩ - ΩΨ - 2 F(ad Ψ) ε + P(e^Ψ) e^-Ψ / λ = 0

(∇u)ᵢⱼ = ∂uᵢ/∂xⱼ, and ε and Ω are its symmetric and antisymmetric parts. The test functions are v,
q and Φ, and G = μP / λ. A diffusivity D adds D ΔC to the rate of C.
R_m and R_c are the residuals of the second and the third equation.
Knechtges, Behr and Elgeti (2014), J. Non-Newtonian Fluid Mech. 214, 78-87.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcsolver.physics import damping, local, stabilisation
from hpcsolver.physics.fields import PRESSURE, TEMPERATURE, VELOCITY
from hpcsolver.physics.local import polymer
from hpcsolver.physics.models import IDENTITY, Tensor
from hpcsolver.physics.point import THIS_MODE, Point, Terms
from hpcsolver.physics.stabilisation import Resistance, Weights
from hpcsolver.physics.tensors import divergence, double_dot, strain_rate, turned
from hpcsolver.symbolic.derivatives import along
from hpcsolver.symbolic.graph import Scalar

ACROSS = 0.05  # of a cell: the step of the differences in `Polymer.curvature`


def momentum(at: Point) -> Scalar:
    """v·(ρ (∂t u + u·∇u) - f) + ∇v : (2 μS ε - p I)"""
    u, v, p = at.trial(VELOCITY), at.test(VELOCITY), at.trial(PRESSURE)
    stress = strain_rate(u.gradient) * (2 * local.solvent_viscosity(at)) - IDENTITY * p.value
    return v.value @ _inertia(at) + double_dot(v.gradient, stress)


def mass(at: Point) -> Scalar:
    """q ∇·u, less the dilatation that makes up for rounding in a closed region."""
    return at.test(PRESSURE).value * (np.trace(at.trial(VELOCITY).gradient) - at.source(PRESSURE))


def least_squares(at: Point) -> Scalar:
    """τm/ρ (ρ u·∇v + ∇q + μS Δv)·R_m, of Douglas and Wang (1989)."""
    v, q, (weights, residual) = at.test(VELOCITY), at.test(PRESSURE), at.shared(imbalance)
    test = v.along(_mass_flux(at, _passing(at))) + q.gradient
    if not at.fluid.solvent:  # with a yield stress, this part would leave the equations no solution
        test = test + v.laplacian * local.solvent_viscosity(at)
    return test @ residual * weights.momentum


def downwinding(at: Point) -> Scalar:
    """-(u·∇v)·R_m. Tension along a streamline acts as inertia would if the flow ran backwards."""
    weights, residual = at.shared(imbalance)
    return -(at.test(VELOCITY).along(_passing(at)) @ residual) * weights.downwind


def bulk_viscosity(at: Point) -> Scalar:
    """(∇·v)(∇·u), since tension along a streamline must not stand in for a pressure."""
    u, v = at.trial(VELOCITY), at.test(VELOCITY)
    return np.trace(v.gradient) * np.trace(u.gradient) * at.shared(imbalance).weights.bulk


def polymer_stress(at: Point) -> Scalar:
    """∇v : T"""
    return double_dot(at.test(VELOCITY).gradient, polymer(at).stress)


def constitutive(at: Point) -> Scalar:
    """ω G/2 (Φ + τs u·∇Φ) : R_c"""
    phi = at.test(THIS_MODE)
    upwinded = phi.value + phi.along(_passing(at) * stabilisation.streamline_time(at))
    residual = damping.with_lagging_stiffness(at, _constitutive_residual(at))
    return double_dot(upwinded, residual * _weight_of_mode(at))


def stress_least_squares(at: Point) -> Scalar:
    """-τm/ρ (1 + 3θ) G (∇·Φ)·R_m. The paper has 1 for the factor in θ."""
    weights, residual = at.shared(imbalance)
    weight = weights.momentum * (1 + 3 * weights.melt) * at.mode.modulus
    return -(divergence(at.test(THIS_MODE).slopes) @ (residual * weight))


def elastic_viscosity(at: Point) -> Scalar:
    """-θ τc (G + t/10) ∇v : R_c, which does the job of DEVSS with no further unknowns."""
    stiffness = at.mode.modulus + stabilisation.tension(polymer(at)) / 10
    weight = at.shared(imbalance).weights.melt * stabilisation.upwind_time(at) * stiffness
    return -double_dot(at.test(VELOCITY).gradient, _constitutive_residual(at) * weight)


def shear_diffusion(at: Point) -> Scalar:
    """ω G/2 D Σₖ (∂ₖu·∇Φ) : (∂ₖu·∇Ψ), which acts along the stream in any frame."""
    phi, psi = at.test(THIS_MODE), at.trial(THIS_MODE)
    shears = at.trial(VELOCITY).slopes[: at.space.dim]
    spreading = sum(double_dot(phi.along(shear), psi.along(shear)) for shear in shears)
    dispersion = stabilisation.shear_dispersion(at) + stabilisation.gap_dispersion(at)
    return spreading * (dispersion * _weight_of_mode(at))


def corner_diffusion(at: Point) -> Scalar:
    """G/2 ν ∇(ωΦ) : ∇Ψ, near a re-entrant corner."""
    return _spreading(at) * (stabilisation.corner_diffusivity(at) * _weight_of_mode(at))


def wedge_levelling(at: Point) -> Scalar:
    """ω G/2 σ (Φ - Φ₀) : (Ψ - Ψ₀), where ₀ marks the centre of a cell that walls hem in."""
    phi, psi = at.test(THIS_MODE), at.trial(THIS_MODE)
    uneven = double_dot(phi.value - phi.centre, psi.value - psi.centre)
    return uneven * (stabilisation.wedge_rate(at) * _weight_of_mode(at))


def stress_diffusion(at: Point) -> Scalar:
    """G/2 D (∇(ωΦ) : ∇Ψ + ωΦ : ΔΨ). It takes the ΔΨ in R_c by parts, so none of C passes a wall."""
    if at.mode.diffusivity is None:
        return 0.0
    psi, weight = at.trial(THIS_MODE), at.mode.modulus / 2 * damping.lagging_emphasis(at)
    by_parts = _spreading(at) + double_dot(at.test(THIS_MODE).value, psi.laplacian)
    return by_parts * (weight * at.mode.diffusivity)


def structure(at: Point) -> Scalar:
    """G/2 (w + τs u·∇w) (∂t s + u·∇s - ṡ), for each scalar s of the model, which gives ṡ."""
    total = 0.0
    for field, rate in zip(local.scalars(at), polymer(at).scalar_rates(), strict=True):
        s, w = at.trial(field), at.test(field)
        upwinded = w.value + w.along(_passing(at) * stabilisation.streamline_time(at))
        total += upwinded * (s.rate + s.along(at.trial(VELOCITY).value) - rate)
    return total * (at.mode.modulus / 2)


IN_CELLS = Terms(
    once=(momentum, mass, least_squares, downwinding, bulk_viscosity),
    for_each_mode=(
        polymer_stress,
        constitutive,
        stress_least_squares,
        elastic_viscosity,
        shear_diffusion,
        corner_diffusion,
        wedge_levelling,
        stress_diffusion,
        structure,
        damping.drag,
    ),
)


@lru_cache(maxsize=1)
def _constitutive_residual(at: Point) -> Tensor:
    """Return R_c, with Truesdell's rate: it has (∇·u) I more, which is zero but for the mesh.

    With that, tension resists every disturbance, and not only those that keep the volume exactly.
    """
    psi, u = at.trial(THIS_MODE), at.trial(VELOCITY)
    directions = np.diag([1.0, 1.0, float(at.space.directions == 3 or at.space.axisymmetric)])
    gradient = u.gradient - directions * (np.trace(u.gradient) / 2)
    transport = psi.rate + psi.along(u.value) - at.source(THIS_MODE)
    if at.mode.diffusivity is not None:
        curvature = polymer(at).curvature(psi.slopes, ACROSS * at.drawn_size)
        transport = transport - (psi.laplacian + curvature) * at.mode.diffusivity
    return np.asarray(transport + polymer(at).local_residual(gradient))


def _spreading(at: Point) -> Scalar:
    """Return ∇(ωΦ) : ∇Ψ / ω."""
    phi, change = at.test(THIS_MODE), polymer(at).emphasis_change
    return sum(
        double_dot(test + phi.value * change(slope), slope)
        for test, slope in zip(phi.slopes, at.trial(THIS_MODE).slopes)
    )


def _weight_of_mode(at: Point) -> Scalar:
    """Return ω G/2, and more near the axis, where the weight r alone would leave Ψ loose."""
    loose = 1 - stabilisation.diffusion_rate(at) * stabilisation.upwind_time(at)
    on_axis = 1.0 if at.radius is None else 1 + loose * at.cell_size / (2 * at.radius)
    return at.mode.modulus / 2 * on_axis * damping.lagging_emphasis(at)


def _passing(at: Point) -> Tensor:
    return local.past_mesh(at, at.trial(VELOCITY).value)


def _mass_flux(at: Point, velocity: Tensor) -> Tensor:
    return np.asarray(velocity * (at.fluid.density if at.fluid.advection else 0.0))


def _inertia(at: Point) -> Tensor:
    u = at.trial(VELOCITY)
    carried = u.along(_mass_flux(at, u.value))
    return np.asarray(u.rate * at.fluid.density + carried - at.source(VELOCITY))


class Imbalance(NamedTuple):
    weights: Weights
    residual: Tensor  # R_m


def imbalance(at: Point) -> Imbalance:
    """The modes meet one another only here, and only as sums."""
    resistance, force = at.sum_over_modes(_polymer_share, (Resistance(), np.zeros(3)))
    residual = _inertia(at) + at.trial(PRESSURE).gradient - _viscous_force(at) - force
    return Imbalance(stabilisation.weights(at, resistance), residual)


def _viscous_force(at: Point) -> Tensor:
    """Return ∇·(2 μS ε) = μS Δu + 2 ε ∇μS.

    Of the velocity's second derivatives only Δu is at hand. So the part of ∇μS that is due to the
    shear rate is that of a parallel flow, and is exact in a slit and in a pipe.
    """
    fluid, u, shift = at.fluid, at.trial(VELOCITY), local.shift(at)
    strain, square = strain_rate(u.gradient), local.shear_rate_squared(at)
    force = u.laplacian * local.solvent_viscosity(at)
    if fluid.solvent:
        slope = along(lambda changed: fluid.solvent_at_square(changed, shift), square, 1.0)
        bending = u.laplacian
        if at.radius is not None:
            bending = bending - u.slopes[1] / at.radius - turned(u.slopes[2], at.radius)
        force = force + strain @ (strain @ bending) * (8 * slope)
    if fluid.is_shifted:
        theta, p = local.excess(at), at.trial(PRESSURE)
        coefficient = 0.0 if fluid.pressure_coefficient is None else fluid.pressure_coefficient
        slopes = p.gradient * (shift * coefficient)
        if fluid.heat:
            by_heat = along(lambda t: fluid.factor(t, p.value), theta, 1.0)
            slopes = slopes + at.trial(TEMPERATURE).gradient * by_heat
        slope = along(lambda changed: fluid.solvent_at_square(square, changed), shift, 1.0)
        force = force + strain @ slopes * (2 * slope)
    return np.asarray(force)


def _polymer_share(at: Point) -> tuple[Resistance, Tensor]:
    """Return what one mode adds to the weights, and its ∇·T."""
    radius = None if at.space.copies else at.radius  # a wave changes round the axis
    force = polymer(at).stress_divergence(at.trial(THIS_MODE).slopes, radius)
    return stabilisation.resistance(at, polymer(at)), force
