"""The terms on a boundary whose pressure is given.

The polymer's traction T·n stays in the boundary term, so developed flow passes unchanged. Where
fluid comes in, its Ψ is that of a long duct upstream with the same velocity profile. R is the
residual of that duct's equation, and every term in R vanishes in developed flow.
"""

from functools import lru_cache

import numpy as np

from hpcsolver.physics import damping, local, stabilisation
from hpcsolver.physics.fields import PRESSURE, VELOCITY
from hpcsolver.physics.local import polymer
from hpcsolver.physics.models import Tensor
from hpcsolver.physics.point import THIS_MODE, Point, Terms
from hpcsolver.physics.tensors import double_dot
from hpcsolver.symbolic.graph import Scalar, maximum

# Chosen on pressure-driven channels, up to a Weissenberg number of 100 at the wall.
HOLD = 7.5  # on the Ψ that enters; an upwind flux would have 1/2, and let it drift
GIVE_BACK = 0.1  # the share of the work of that hold which the momentum equation gets back
FORESIGHT = 0.8  # of the relaxation towards the duct's Ψ that the traction anticipates
PARALLEL = 10  # with 1, FENE-P at Wi = 300 has no solution in the last cells of a coarse slit


def outside_pressure(at: Point) -> Scalar:
    """p v·n"""
    return at.test(VELOCITY).value @ at.normal * at.source(PRESSURE)


def polymer_traction(at: Point) -> Scalar:
    """-v·T n, for the Ψ to which the duct would relax, so that an error in Ψ drives no flow."""
    inward, memory, mode = _inward_speed(at), _memory(at), polymer(at)
    ahead = FORESIGHT * memory * inward / (inward + at.cell_size / memory)
    stress = mode.stress - mode.stress_change(_duct_residual(at)) * ahead
    traction = stress @ at.normal - at.normal * _crosswise(mode.stress, at)
    return -(at.test(VELOCITY).value @ traction)


def entering_stress(at: Point) -> Scalar:
    """G |u·n| λ (7.5 ω Φ - λ ∇v / 10) : R, where fluid enters."""
    shear = _parallel(at.test(VELOCITY).gradient, at.normal)
    tested = at.test(THIS_MODE).value * (HOLD * damping.lagging_emphasis(at))
    tested = tested - shear * (_memory(at) * GIVE_BACK)
    upstream = _inward_speed(at) * _memory(at)  # how far back the polymer remembers
    residual = _duct_residual(at) + damping.ageing(at)
    return double_dot(tested, residual * (upstream * at.mode.modulus))


def entering_structure(at: Point) -> Scalar:
    """7.5 G |u·n| λ w (∂t s - ṡ), likewise, for each scalar of the model."""
    pairs = zip(local.scalars(at), polymer(at).scalar_rates(), strict=True)
    misfit = sum(at.test(field).value * (at.trial(field).rate - rate) for field, rate in pairs)
    return misfit * (HOLD * _inward_speed(at) * _memory(at) * at.mode.modulus)


def parallel_flow(at: Point) -> Scalar:
    """10 h τc k t ∂ₙv·∂ₙu. The traction gives way to any change of tension, so this must resist."""
    v, u = (f(VELOCITY).along(at.normal) for f in (at.test, at.trial))
    viscosity = stabilisation.resistance(at, polymer(at)).along_streamlines
    return v @ u * (PARALLEL * at.cell_size * viscosity)


_UPSTREAM = entering_stress, entering_structure, parallel_flow
ON_OPEN_BOUNDARIES = Terms((outside_pressure,), (polymer_traction, *_UPSTREAM))


def pressure_of_film(at: Point) -> Scalar:
    """(p - ℓ ∂ₙp) v·n, for a long ℓ. It leaves the level of p to the surface, and asks ∂ₙp = 0.

    The film thereby keeps its hydrostatic pressure, and Laplace's round a wire.
    """
    p = at.trial(PRESSURE)
    beyond = p.value - p.along(at.normal) * at.boundary
    return at.test(VELOCITY).value @ at.normal * beyond


def traction_of_film(at: Point) -> Scalar:
    """-v·T n. The part of p that bears the stress across the film may go on relaxing."""
    mode, change = polymer(at), at.trial(THIS_MODE).along(at.normal)
    relaxing = _crosswise(mode.stress_change(change), at) * at.boundary
    return -(at.test(VELOCITY).value @ (mode.stress @ at.normal - at.normal * relaxing))


AT_END_OF_FILM = Terms((pressure_of_film,), (traction_of_film, *_UPSTREAM))


def _inward_speed(at: Point) -> Scalar:
    return maximum(-(at.trial(VELOCITY).value @ at.normal), 0.0)


def _memory(at: Point) -> Scalar:
    """Return for how long the polymer remembers, or the time step if that is shorter."""
    return 1 / (polymer(at).forgetting_rate() + at.step_rate)


@lru_cache(maxsize=1)
def _duct_residual(at: Point) -> Tensor:
    shear = _parallel(at.trial(VELOCITY).gradient, at.normal)
    return np.asarray(at.trial(THIS_MODE).rate + polymer(at).local_residual(shear))


def _parallel(gradient: Tensor, normal: Tensor) -> Tensor:
    """Return the part of a velocity gradient that a flow along the normal alone would have."""
    slope = normal @ gradient
    return np.outer(normal, slope - normal * (slope @ normal))


def _crosswise(stress: Tensor, at: Point) -> Scalar:
    """Return by how much p exceeds its value on the centre line, in developed flow.

    With a second normal stress difference, p is not uniform across a duct. The excess is T_tt in a
    slit, with t across it, and T_rr + (T_rr - T_θθ) / 2 in a pipe where they grow as r².
    """
    across = np.trace(stress) - at.normal @ stress @ at.normal
    if at.space.dim == 3:
        return across
    across -= stress[2, 2]
    return across if at.radius is None else across + (across - stress[2, 2]) / 2
