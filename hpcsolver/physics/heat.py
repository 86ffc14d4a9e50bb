"""The terms of the balance of energy, with the test function w.

    ρ c (∂t θ + u·∇θ) = ∇·(k ∇θ) + (2 μS ε + T) : ε

R_θ is its residual. Every term is divided by a difference of temperatures, and is then a power, as
those of the flow are.
"""

from functools import lru_cache

from hpcsolver.physics import local
from hpcsolver.physics.fields import TEMPERATURE, VELOCITY
from hpcsolver.physics.fluid import heat_of
from hpcsolver.physics.models import Tensor
from hpcsolver.physics.point import Point, Terms
from hpcsolver.physics.tensors import double_dot
from hpcsolver.physics.weak_form import imbalance
from hpcsolver.symbolic.derivatives import along
from hpcsolver.symbolic.graph import Scalar, apply, maximum

CONDUCTING = 60  # h² / k over this is the τ at which upwinding stops, as conduction takes over
CAPTURE = 0.15  # of h. With Codina's (1993) 0.35, Newton's method stalls on coarse tetrahedra
# Of the spread: a change across one cell below which κ no longer grows as 1 / |∇θ|. With 0.01,
# Newton's method stalls in the even core of a fast melt; a higher value leaves larger wiggles.
FLAT = 0.2
ONSET = 0.01  # of the spread: beyond a bound, its term sets in smoothly over so much


def energy(at: Point) -> Scalar:
    """w (ρ c (∂t θ + (u + u')·∇θ) - dissipation) + k ∇w·∇θ

    The balance of mass holds for u + u', with u' = -τm/ρ R_m, and not for u. Carried by u alone,
    heat would be made and lost in the cells (Hughes and Wells 2005).
    """
    heat, theta, w = heat_of(at.fluid), at.trial(TEMPERATURE), at.test(TEMPERATURE)
    weights, residual = at.shared(imbalance)
    gain = _gain(at) - theta.along(residual) * (heat.capacity_at(theta.value) * weights.momentum)
    return w.value * gain / heat.spread + _conducted(at)


def energy_of_solid(at: Point) -> Scalar:
    """w ρ c ∂t θ + k ∇w·∇θ"""
    heat, theta = heat_of(at.fluid), at.trial(TEMPERATURE)
    gain = heat.capacity_at(theta.value) * theta.rate
    return at.test(TEMPERATURE).value * gain / heat.spread + _conducted(at)


def upwinded_energy(at: Point) -> Scalar:
    """τ (u·∇w) R_θ, with τ = 1 / (4|u|/h + 60 k / (ρ c h²)), and u relative to the mesh."""
    heat, u, size = heat_of(at.fluid), at.trial(VELOCITY), at.cell_size
    passing = 4 * heat.capacity * _speed(at, u.centre) / size
    time = heat.capacity / (passing + CONDUCTING * heat.conductivity / size**2)
    upstream = at.test(TEMPERATURE).along(local.past_mesh(at, u.value))
    return upstream * (time * _residual(at) / heat.spread)


def layer_capturing(at: Point) -> Scalar:
    """κ ∇w·∇θ, with κ about h |R_θ| / |∇θ| where a layer is thinner than the cells.

    Upwinding acts along the streamlines alone, and leaves wiggles across such a layer. κ goes as
    the square of the residual where that is small, so it spoils no order of accuracy.
    """
    heat, theta, size = heat_of(at.fluid), at.trial(TEMPERATURE), at.cell_size
    steepness = theta.gradient @ theta.gradient + (FLAT * heat.spread / size) ** 2
    square = (heat.coupling**2 * CAPTURE * size * _residual(at)) ** 2 / steepness
    conductivity = square / apply("sqrt", square + heat.conductivity**2)
    return at.test(TEMPERATURE).gradient @ theta.gradient * (conductivity / heat.spread)


def heat_transfer(at: Point) -> Scalar:
    """-w (q + α (θ∞ - θ)) on a wall.

    Its sources are θ∞, and in the velocity's place α and q. Between two nodes, α stays above 0.
    """
    heat, (coefficient, given, _) = heat_of(at.fluid), at.source(VELOCITY)
    difference = at.source(TEMPERATURE) - at.trial(TEMPERATURE).value - heat.base
    return (
        -at.test(TEMPERATURE).value * (given + maximum(coefficient, 0.0) * difference) / heat.spread
    )


def entering_heat(at: Point) -> Scalar:
    """w ρ c |u·n| (θ - θ₀) where fluid enters, so that it brings just the heat that it has at θ₀.

    That is for the nodes beside a solid, at which an inflow does not hold the temperature.
    """
    heat, theta = heat_of(at.fluid), at.trial(TEMPERATURE).value
    inward = maximum(-(at.trial(VELOCITY).value @ at.normal), 0.0)
    warmer = theta + heat.base - at.source(TEMPERATURE)
    return at.test(TEMPERATURE).value * heat.capacity_at(theta) * inward * warmer / heat.spread


def keeping_bounds(at: Point) -> Scalar:
    """s r (wᵢ - w) eᵢ, where eᵢ is the distance of the control value θᵢ beyond a bound.

    It moves heat between θᵢ and the rest of its cell, and so makes none. r = ρ c (|u|/h + 1/Δt) +
    10 k / h² is the size of the other terms, and s is the strictness. It is zero within the bounds.
    """
    heat, w, size = heat_of(at.fluid), at.test(TEMPERATURE), at.cell_size
    control = at.trial(TEMPERATURE).control + heat.base
    low, high = heat.coldest - heat.margin * heat.spread, heat.hottest + heat.margin * heat.spread
    beyond = maximum(control - high, 0.0) - maximum(low - control, 0.0)
    onset = abs(beyond) / (abs(beyond) + ONSET * heat.spread)
    rate = heat.capacity * (_speed(at, at.trial(VELOCITY).value) / size + at.step_rate)
    rate += 10 * heat.conductivity / size**2
    return (w.control - w.value) * (heat.strictness * rate * onset * beyond / heat.spread)


HEAT_IN_CELLS = Terms(
    (energy, upwinded_energy, layer_capturing), for_each_control=(keeping_bounds,)
)
IN_SOLIDS = Terms((energy_of_solid,), for_each_control=(keeping_bounds,))
ON_WALLS, BESIDE_SOLIDS = Terms((heat_transfer,)), Terms((entering_heat,))


def _conducted(at: Point) -> Scalar:
    heat, theta = heat_of(at.fluid), at.trial(TEMPERATURE)
    conductivity = heat.conductivity_at(theta.value)
    return at.test(TEMPERATURE).gradient @ theta.gradient * (conductivity / heat.spread)


def _speed(at: Point, velocity: Tensor) -> Scalar:
    """Return |u| relative to the mesh, without any swirl, which carries no heat."""
    velocity = local.past_mesh(at, velocity)[: 3 if at.radius is None else 2]
    return apply("sqrt", velocity @ velocity + 1e-200)


def _polymer_power(at: Point) -> Scalar:
    return double_dot(local.polymer(at).stress, at.trial(VELOCITY).gradient)


@lru_cache(maxsize=1)
def _gain(at: Point) -> Scalar:
    """Return the heat per volume and time that conduction has to supply."""
    heat, theta = heat_of(at.fluid), at.trial(TEMPERATURE)
    gain = heat.capacity_at(theta.value) * (theta.rate + theta.along(at.trial(VELOCITY).value))
    if heat.dissipation:
        viscous = local.solvent_viscosity(at) * local.shear_rate_squared(at)
        gain -= heat.heating * (viscous + at.sum_over_modes(_polymer_power, 0.0))
    return gain - at.source(TEMPERATURE)


def _residual(at: Point) -> Scalar:
    conductivity, theta = heat_of(at.fluid).conductivity_at, at.trial(TEMPERATURE)
    steepening = along(conductivity, theta.value, 1.0) * (theta.gradient @ theta.gradient)
    return _gain(at) - conductivity(theta.value) * theta.laplacian - steepening
