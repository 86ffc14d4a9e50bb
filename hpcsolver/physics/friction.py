"""Slip: the fluid slides along a wall at the speed c max(0, |τ| - τ₀)^m, where τ is its stress."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsolver.physics.fields import PRESSURE, VELOCITY
from hpcsolver.physics.point import Point
from hpcsolver.symbolic.graph import Scalar, apply


@dataclass(frozen=True)
class SlipLaw:
    """c, m and τ₀."""

    coefficient: float
    exponent: float = 1.0
    onset_stress: float = 0.0

    def stress(self, speed: Any) -> Any:
        """Return |τ| at a speed above zero."""
        return self.onset_stress + (speed / self.coefficient) ** (1 / self.exponent)

    def speed(self, stress: Any) -> tuple[Any, Any]:
        """Return the speed, with the sign of the stress, and its derivative."""
        excess = np.maximum(np.abs(stress) - self.onset_stress, 0)
        speed = self.coefficient * excess**self.exponent
        return np.sign(stress) * speed, self.exponent * speed / np.maximum(excess, 1e-300)


def wall_friction(at: Point) -> Scalar:
    """v·τ, along the fluid's velocity relative to the wall.

    The law feels the speed √(|u|² + (δ h)²), with the fluid's least shear rate δ, so that it is
    smooth where the fluid sticks.
    """
    relative = at.trial(VELOCITY).value - at.source(VELOCITY)
    sliding = relative - at.normal * (relative @ at.normal)
    speed = apply("sqrt", sliding @ sliding + (at.fluid.least_rate * at.cell_size) ** 2)
    return at.test(VELOCITY).value @ sliding * (at.boundary.slip.stress(speed) / speed)


def pressure_on_wall(at: Point) -> Scalar:
    """p v·n. Between the nodes of a curved wall v·n is not zero, and p must not push along it."""
    return at.test(VELOCITY).value @ at.normal * at.trial(PRESSURE).value
