"""The fluid at a point of the weak form, at the temperature and the shear rate there."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hpcsolver.physics.fields import DISPLACEMENT, PRESSURE, TEMPERATURE, VELOCITY, Field
from hpcsolver.physics.fluid import Mode
from hpcsolver.physics.models import Tensor
from hpcsolver.physics.point import THIS_MODE, Point, ThisScalar
from hpcsolver.physics.polymer import Polymer
from hpcsolver.physics.structure import seeing
from hpcsolver.physics.tensors import double_dot, strain_rate
from hpcsolver.symbolic.graph import Scalar


@dataclass(frozen=True)
class _HeatedMode(Mode):
    """A mode whose modulus is known not to change with the temperature or the pressure."""

    same_modulus: Scalar = 0.0

    @property
    def modulus(self) -> Scalar:
        return self.same_modulus


def shift(at: Point) -> Scalar:
    """Return a(θ) exp(b p)."""
    return at.fluid.factor(excess(at), at.trial(PRESSURE).value)


def excess(at: Point) -> Scalar:
    """Return θ less the base temperature."""
    return at.trial(TEMPERATURE).value if at.fluid.heat else 0.0


def past_mesh(at: Point, velocity: Tensor) -> Tensor:
    """Return a velocity relative to the mesh, which is what upwinding must follow."""
    return np.asarray(velocity - at.trial(DISPLACEMENT).rate) if at.space.moving else velocity


def shear_rate_squared(at: Point) -> Scalar:
    """Return γ̇² = 2 ε:ε."""
    strain = strain_rate(at.trial(VELOCITY).gradient)
    return 2 * double_dot(strain, strain)


def solvent_viscosity(at: Point) -> Scalar:
    """Return μS(γ̇, θ)."""
    return at.fluid.solvent_at_square(shear_rate_squared(at), shift(at))


def mode(at: Point) -> Mode:
    """Return the mode that a term is written for."""
    if not at.fluid.is_shifted:
        return at.mode
    shifted = at.mode.shifted(at.shared(shift))
    return _HeatedMode(**vars(shifted), same_modulus=at.mode.modulus)


def changing_rate_squared(at: Point) -> Scalar:
    """Return Γ² = γ̇² + 1/λ², the square of the rate at which that mode deforms or relaxes."""
    return shear_rate_squared(at) + 1 / mode(at).relaxation_time ** 2


@lru_cache(maxsize=1)
def polymer(at: Point) -> Polymer:
    """Return that mode's stress and relaxation."""
    own = mode(at)
    if own.model.local is not None:
        others = {"pressure": at.trial(PRESSURE).value}
        others |= {"temperature": at.fluid.heat.base + excess(at)} if at.fluid.heat else {}
        flow = at.trial(VELOCITY).gradient * own.relaxation_time
        unknowns = [at.trial(field).value for field in scalars(at)]
        own = replace(own, model=seeing(own.model, flow, unknowns, **others))
    return Polymer(own, at.trial(THIS_MODE).value)


def scalars(at: Point) -> list[Field]:
    """Return what stands for that mode's scalars."""
    return [ThisScalar(name, k) for k, name in enumerate(at.mode.model.scalars)]
