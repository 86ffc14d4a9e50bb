"""The weights of the terms that keep the discrete flow stable. All vanish with the mesh.

The paper sizes them by the viscosity at rest. Over one cell, a polymer resists a disturbance with
another: its modulus and its tension, for as long as the fluid takes to cross the cell or to relax,

    μ_E = Σ τc (G + t)        G = μP / λ        t = G tr(e^Ψ - I - Ψ)        τc = 1 / (2|u|/h + 1/λ)

In a melt at production rates the two differ by three decades. docs/method.md says on which flows
the constants were chosen.
"""

from dataclasses import dataclass

import numpy as np

from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.models import Tensor
from hpcsolver.physics.polymer import Polymer
from hpcsolver.physics.symbolic import Scalar, apply, maximum
from hpcsolver.physics.tensors import double_dot, strain_rate


@dataclass(frozen=True)
class Weights:
    """What multiplies each term. R_m and R_c are the residuals of momentum and of a mode."""

    momentum: Scalar  # τm/ρ, of the least-squares term
    upwind: list[Scalar]  # τc, of (u·∇Φ) : R_c
    stress_test: Scalar  # of G ∇·Φ in the least-squares term; 1 in the paper
    viscous: list[Scalar]  # of -∇v : R_c, which does the job of DEVSS with no further unknowns
    bulk: Scalar  # of ∇·v ∇·u, since tension along a streamline cannot stand for a pressure
    downwind: Scalar  # of -(u·∇v)·R_m, which offsets the lag that upwinding gives the stress


def weights(
    fluid: Fluid, polymers: list[Polymer], velocity: Tensor, cell_size: Scalar, step_rate: Scalar
) -> Weights:
    """Return the weights in a cell with this velocity at its centre.

    τm/ρ = min(h² / (314 (μS + (3 - 2θ) μ_E)), h / (2 ρ |u|), Δt / (2 ρ))
    θ = μ_E / (μ_E + 20 μS)

    τc has no limit Δt/2, with which the error in space would change with the step and hide the
    order in time. The terms that the paper lacks fade with θ, where there is solvent enough.
    """
    # The tiny number keeps the derivative of |u| finite at rest.
    passage = 2 * apply("sqrt", velocity @ velocity + 1e-200) / cell_size
    solvent, moduli = fluid.solvent_viscosity, [mode.modulus for mode in fluid.modes]
    times = [1 / (passage + 1 / mode.relaxation_time) for mode in fluid.modes]
    tensions = [
        modulus * np.trace(polymer.algebra.stretch - polymer.psi)
        for modulus, polymer in zip(moduli, polymers, strict=True)
    ]
    modes = list(zip(times, moduli, tensions, strict=True))
    viscosities = [time * (modulus + tension) for time, modulus, tension in modes]
    elastic = sum(viscosities)
    inertia = fluid.density * maximum(passage if fluid.advection else 0.0, 2 * step_rate)
    share = elastic / (elastic + 20 * solvent)  # from 0 in a dilute solution to 1 in a melt
    lag = sum(time * viscosity for time, viscosity in zip(times, viscosities, strict=True))
    return Weights(
        momentum=1 / maximum(314 * (solvent + (3 - 2 * share) * elastic) / cell_size**2, inertia),
        upwind=times,
        stress_test=1 + 3 * share,
        viscous=[share * time * (modulus + tension / 10) for time, modulus, tension in modes],
        bulk=6 * share * sum(time * tension for time, _, tension in modes),
        downwind=0.3 * lag / (elastic + 10 * solvent),
    )


def corner_diffusivity(
    polymer: Polymer, psi_slopes: list[Tensor], grad_u: Tensor, cell_size: Scalar
) -> Scalar:
    """Return ν = h² √(ε:ε + 1/λ²) s² / (20 (1 + s)), with s = h² |∇Ψ|².

    No mesh resolves the stress at a re-entrant corner, and without this the discrete solution
    ceases to exist there at a modest Weissenberg number: the finer the mesh, the sooner. It is of
    order h⁶ where Ψ is resolved.
    """
    strain, area = strain_rate(grad_u), cell_size**2
    steepness = area * sum(double_dot(slope, slope) for slope in psi_slopes)
    rate = apply("sqrt", double_dot(strain, strain) + 1 / polymer.mode.relaxation_time**2)
    return area * rate * steepness**2 / (20 * (1 + steepness))
