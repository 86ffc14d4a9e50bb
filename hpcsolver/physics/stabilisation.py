"""The weights of the terms that keep the discrete flow stable. All vanish with the mesh.

The paper sizes them by the viscosity at rest. Over one cell, a polymer resists a disturbance with
another: its modulus and its tension, until the fluid has crossed the cell, deformed or relaxed,

    μ_E = Σ τc (G + k t)    G = μP / λ    t = G tr(e^Ψ - I - Ψ)    1/τc = 2|u|/h + √(γ̇²/4 + 1/λ²)

with u relative to the mesh, and k as in polymer.py. In a melt the two viscosities differ by three
decades. docs/internals/method.md says on which flows the constants were chosen.
"""

from typing import NamedTuple

from hpcsolver.physics import local
from hpcsolver.physics.fields import VELOCITY
from hpcsolver.physics.point import THIS_MODE, Point
from hpcsolver.physics.polymer import Polymer
from hpcsolver.physics.tensors import double_dot
from hpcsolver.symbolic.graph import Scalar, apply, maximum

INVERSE_ESTIMATE = 314  # the paper's, which bounds Δv by ∇v on quadratic elements
DILUTE = 20  # μ_E / μS below which the added terms fade, so that solutions keep their accuracy
BULK = 5  # chosen on the stress at the wall, in a channel at a wall Wi of 100 and in a capillary
DOWNWIND = 0.3  # in τc; chosen on developed flow in channels
STRETCHED = 300  # E = t / G, beyond which unresolved waves in shear outgrow their relaxation
CORNER = 20  # chosen on the 4:1 contraction, which then reaches De = 3 with the right vortex
GAP, WEDGE = 0.3, 4  # chosen on a profile die with one tetrahedron across its walls


class Resistance(NamedTuple):
    """How the polymer resists a disturbance of one cell. Each entry is a sum over the modes."""

    viscosity: Scalar = 0.0  # μ_E
    along_streamlines: Scalar = 0.0  # the part of it that is due to the tension
    lag: Scalar = 0.0  # τc μ_E


class Weights(NamedTuple):
    """What multiplies the terms of weak_form.py that belong to no one mode."""

    momentum: Scalar  # τm/ρ
    melt: Scalar  # θ, from 0 in a dilute solution to 1 in a melt
    bulk: Scalar
    downwind: Scalar


def crossing_rate(at: Point, lengthwise: bool = False) -> Scalar:
    """Return 2|u|/h. The tiny number keeps its derivative finite at rest.

    A moving mesh counts as passing at no less than h / Δt. Its velocity is an unknown, and Newton's
    method would otherwise meet the kink of |u| wherever the mesh follows the fluid.

    If `lengthwise`, a long tetrahedron takes longer to cross along its length.
    """
    velocity = local.past_mesh(at, at.trial(VELOCITY).centre)
    velocity = at.squeeze @ velocity if lengthwise else velocity
    least = (at.cell_size * at.step_rate) ** 2 if at.space.moving else 0.0
    return 2 * apply("sqrt", velocity @ velocity + least + 1e-200) / at.cell_size


def upwind_time(at: Point) -> Scalar:
    """Return τc.

    The shear rate bounds it where the fluid stands still in the mesh, whatever the frame.
    Below a yield stress the polymer hardly relaxes, and 1/λ is that slow rate.

    Within a short slab the polymer resists with (G + t) Δt alone. The terms in τc must not outweigh
    that and the solvent, so τc ≤ Δt + 20 μS / (G + t). Where the solvent is the larger part, this
    limit is never met, and the error in space does not change with the step.
    """
    polymer = local.polymer(at)
    changing = local.shear_rate_squared(at) / 4 + polymer.forgetting_rate() ** 2
    rate = crossing_rate(at, lengthwise=True) + apply("sqrt", changing) + diffusion_rate(at)
    retardation = DILUTE * local.solvent_viscosity(at) / (at.mode.modulus + tension(polymer))
    return 1 / maximum(rate, at.step_rate / (1 + at.step_rate * retardation))


def diffusion_rate(at: Point) -> Scalar:
    """Return 60 D / h², with which upwinding gives way to the diffusion of C."""
    return 0.0 if at.mode.diffusivity is None else 60 * at.mode.diffusivity / at.cell_size**2


def streamline_time(at: Point) -> Scalar:
    """Return τs = τc (1 + 3e²) / (1 + e²), with e = E / 300: how far Ψ is upwinded.

    With τc alone, plane Couette flow at Wi = 20 is unstable at its resting wall. With 3 τc at any
    stretch, Newton's method stalls at the stagnation points of an obstacle.
    """
    square = (local.polymer(at).extension / STRETCHED) ** 2
    return upwind_time(at) * (1 + 3 * square) / (1 + square)


def tension(polymer: Polymer) -> Scalar:
    """Return t."""
    return polymer.mode.modulus * polymer.extension


def resistance(at: Point, polymer: Polymer) -> Resistance:
    """Return one mode's. A spring near its full length resists k times as much as its tension."""
    time, taut = upwind_time(at), tension(polymer) * polymer.stiffness
    viscosity = time * (at.mode.modulus + taut)
    return Resistance(viscosity, time * taut, time * viscosity)


def weights(at: Point, polymer: Resistance) -> Weights:
    """Return the weights, given the resistance of all modes.

    τm/ρ = min(h² / (314 (μS + (3 - 2θ) μ_E)), h / (2 ρ |u|), Δt / (2 ρ))
    θ = μ_E / (μ_E + 20 μS)
    """
    fluid, solvent, elastic = at.fluid, local.solvent_viscosity(at), polymer.viscosity
    inertia = fluid.density * maximum(
        crossing_rate(at) if fluid.advection else 0.0, 2 * at.step_rate
    )
    melt = elastic / (elastic + DILUTE * solvent)
    viscous = INVERSE_ESTIMATE * (solvent + (3 - 2 * melt) * elastic) / at.cell_size**2
    # Downwinding takes ρ u² τc from the viscosity along the stream, so it fades where the fluid
    # passes the mesh faster than an elastic wave.
    ram = fluid.density * (crossing_rate(at) * at.cell_size / 2) ** 2 if fluid.advection else 0.0
    supersonic = ram * polymer.lag / (elastic + DILUTE * solvent)
    return Weights(
        momentum=1 / maximum(viscous, inertia),
        melt=melt,
        bulk=BULK * melt * polymer.along_streamlines,
        downwind=DOWNWIND * polymer.lag / (elastic + DILUTE / 2 * solvent + supersonic),
    )


def shear_dispersion(at: Point) -> Scalar:
    """Return D = 3 h² τc (τc γ̇)² e⁴ / ((1 + e⁴) (1 + e/10)), with e = E / 300.

    It multiplies ∇u ∇uᵀ in a diffusivity, which does nothing to a parallel flow. Shear tilts a
    wave along the stream until the cells cannot hold it, and a stretched polymer then amplifies
    what is left. Upwinding damps such waves, but not where the fluid stands still in the mesh.
    There the velocities γ̇ h within one cell take its place. Elsewhere τc goes as h, and D as h⁵.

    At the highest stretch so much would disturb the stress at a wall. Near a corner it gives way
    to the corner's own diffusion, since Newton's method cannot take both.
    """
    time, stretch = upwind_time(at), local.polymer(at).extension / STRETCHED
    share = maximum(1 - at.near_corner, 0.0) * stretch**4 / ((1 + stretch**4) * (1 + stretch / 10))
    return 3 * at.cell_size**2 * time**3 * local.shear_rate_squared(at) * share


def corner_diffusivity(at: Point) -> Scalar:
    """Return ν = h² √(ε:ε + 1/λ²) s² / (20 (1 + s)) near a corner, with s = h² |∇Ψ|².

    No mesh resolves the stress at a re-entrant corner, and without this the discrete solution
    ceases to exist there at a modest Weissenberg number: the finer the mesh, the sooner. It is of
    order h⁶ where Ψ is resolved. A passage with few cells across has `gap_dispersion` instead.
    """
    area, relaxing = at.cell_size**2, 1 / local.mode(at).relaxation_time ** 2
    steepness = area * at.room * sum(double_dot(s, s) for s in at.trial(THIS_MODE).slopes)
    rate = apply("sqrt", local.shear_rate_squared(at) / 2 + relaxing)
    return at.near_corner * area * rate * steepness**2 / (CORNER * (1 + steepness))


def gap_dispersion(at: Point) -> Scalar:
    """Return what D gains near a corner in a passage with few cells across.

        0.3 h² s / (Γ (1 + s))        s = h² Σₖ |∂ₖu·∇Ψ|² / Γ²        Γ² = γ̇² + 1/λ²

    Ψ is steep across any thin gap, and in a coarse die every gap is near a corner. A diffusion
    across the stream would flatten Ψ there, and take the shear stress with it. This one acts along
    the stream alone, and also at a wall, where upwinding does not.
    """
    area, psi = at.cell_size**2, at.trial(THIS_MODE)
    square = local.changing_rate_squared(at)
    changes = map(psi.along, at.trial(VELOCITY).slopes[: at.space.dim])
    steepness = area * sum(double_dot(change, change) for change in changes) / square
    share = at.near_corner * maximum(1 - at.room, 0.0) * steepness / (1 + steepness)
    return GAP * area * share / apply("sqrt", square)


def wedge_rate(at: Point) -> Scalar:
    """Return σ = 4 γ̇² / Γ in a tetrahedron that is wedged between walls.

    Its velocity has one or two free nodes, so its gradient stretches the polymer at random. At the
    rate σ, which outruns any such stretching, Ψ is drawn to its value at the cell's centre.
    """
    changing = apply("sqrt", local.changing_rate_squared(at))
    return at.wedged * WEDGE * local.shear_rate_squared(at) / changing
