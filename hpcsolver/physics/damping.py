"""What a step in pseudo-time changes in the Jacobian. None of it has a value, so no solution moves.

The *damping* d is one over the length of the step, and zero in every other solve. The polymer
deforms or relaxes at the rate Γ = √(γ̇² + 1/λ²). nonlinear/pseudo_time.py takes the steps.
"""

import numpy as np

from hpcsolver.physics import local
from hpcsolver.physics.fields import VELOCITY
from hpcsolver.physics.models import Tensor
from hpcsolver.physics.point import THIS_MODE, Point
from hpcsolver.physics.polymer import emphasis
from hpcsolver.physics.tensors import double_dot, strain_rate
from hpcsolver.symbolic.graph import Scalar, apply, variation

LAGGING = 30  # the length of a step in which ω follows half of its change

_variations = np.frompyfunc(variation, 1, 1)


def drag(at: Point) -> Scalar:
    """d η³ / (η + 10 μS)² ∇v : 2 δε, where η = G √(1 + E) / Γ is about the mode's shear viscosity.

    A short step holds the stress. With no solvent, the least force would then fling the fluid. A
    solution gets no drag, since its polymer would overstretch in a flow that cannot give way.
    """
    viscosity = at.mode.modulus * apply("sqrt", 1 + local.polymer(at).extension) / _rate(at)
    change = _variations(strain_rate(at.trial(VELOCITY).gradient))
    melt = viscosity / (viscosity + 10 * local.solvent_viscosity(at))
    weight = 2 * at.damping * apply("frozen", viscosity * melt**2)
    return double_dot(at.test(VELOCITY).gradient, change) * weight


def ageing(at: Point) -> Tensor:
    """Return d Γ δΨ / 2, the rate of change of Ψ over the step."""
    change = _variations(at.trial(THIS_MODE).value)
    return np.asarray(change * (at.damping * apply("frozen", _rate(at)) / 2))


def lagging_emphasis(at: Point) -> Scalar:
    """Return the weight ω of a mode's equation, which a short step holds as it is.

    Its change multiplies the residual. Far from a solution, that can outweigh the equation's own
    change and turn the step round.
    """
    weight = emphasis(local.polymer(at).extension)
    return weight - variation(weight) * _lag(at)


def with_lagging_stiffness(at: Point, residual: Tensor) -> Tensor:
    """Return R_c, in which a short step likewise holds the factor k of a FENE spring's equation.

    The spring stiffens at a rate that goes as k (2 ε λ - k). Below half of its steady k, that rate
    rises with k, and Newton's method would slacken a spring that it should tighten.
    """
    polymer = local.polymer(at)
    held = variation(polymer.stiffness) / polymer.stiffness * _lag(at)
    return np.asarray(residual - polymer.directions * (polymer.stiffening(residual) * held))


def _lag(at: Point) -> Scalar:
    return LAGGING * at.damping / (1 + LAGGING * at.damping)


def _rate(at: Point) -> Scalar:
    return apply("sqrt", local.changing_rate_squared(at))
