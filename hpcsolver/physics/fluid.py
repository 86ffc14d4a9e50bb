"""A fluid with all its numbers filled in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsolver.physics.laws import Shift, Viscosity
from hpcsolver.physics.models import Model

UNBOUNDED = 1e100  # stands for infinity in the kernels


@dataclass(frozen=True)
class Mode:
    """One relaxation mode of the polymer."""

    model: Model
    viscosity: float
    relaxation_time: float

    @property
    def modulus(self) -> float:
        """μP / λ."""
        return self.viscosity / self.relaxation_time

    def shifted(self, factor: float) -> Mode:
        """Return the mode at a temperature with the shift factor a."""
        return Mode(self.model, self.viscosity * factor, self.relaxation_time * factor)


@dataclass(frozen=True)
class Heat:
    """What the balance of energy needs. The unknown is the temperature less `base`."""

    conductivity: float
    capacity: float  # ρ c
    dissipation: bool
    shift: Shift | None
    base: float = 0.0  # a temperature that the job gives
    spread: float = 1.0  # a difference of temperatures that matters
    coupling: float = 1.0  # the share of the difference from `base` that the viscosities feel
    heating: float = 1.0  # the share of the dissipation that counts
    coldest: float = -UNBOUNDED  # the temperatures between which the exact solution lies
    hottest: float = UNBOUNDED
    strictness: float = 0.0  # how firmly the discrete one is kept between them
    margin: float = 2e-4  # of the spread, so that fluid just at a bound does not sit on a kink

    def factor(self, excess: Any) -> Any:
        """Return a(θ) at the temperature base + excess."""
        return self.shift.factor(self.base + excess * self.coupling) if self.shift else 1.0


@dataclass(frozen=True)
class Fluid:
    """A solvent and any number of polymer modes; with `heat`, at the reference temperature.

    A solvent with a law feels the shear rate √(γ̇² + δ²), where δ is the `least_rate`. So it is
    Newtonian while δ is large, and it is never singular.
    """

    density: float
    solvent_viscosity: float  # with a law: a typical value, which serves only as a scale
    modes: tuple[Mode, ...] = ()
    advection: bool = True
    solvent: Viscosity | None = None
    solvent_shift: float = 1.0  # the a by which its law is already shifted
    least_rate: float = 0.0
    heat: Heat | None = None

    @property
    def longest_time(self) -> float:
        """The longest relaxation time."""
        return max((mode.relaxation_time for mode in self.modes), default=0.0)

    @property
    def viscosity(self) -> float:
        """μ = μS + Σ μP."""
        return self.solvent_viscosity + sum(mode.viscosity for mode in self.modes)

    @property
    def has_solid(self) -> bool:
        """Whether a mode has a yield stress."""
        return any(mode.model.rounded(np.inf) != mode.model.rounded(0.0) for mode in self.modes)

    def with_least_rate(self, least: float) -> Fluid:
        """Return the fluid with another δ, which also rounds the yield stress of a mode."""
        modes = zip(self.modes, self.at_base_temperature().modes, strict=True)
        rounded = (replace(m, model=m.model.rounded(base.viscosity * least)) for m, base in modes)
        return replace(self, least_rate=least, modes=tuple(rounded))

    def solvent_at(self, rate: Any, shift: Any = 1.0) -> Any:
        """Return μS at shear rates, and at temperatures with the shift factors a."""
        return self.solvent_at_square(rate * rate, shift)

    def solvent_at_square(self, square: Any, shift: Any = 1.0) -> Any:
        """Return it from γ̇², which unlike γ̇ has a derivative at rest."""
        if self.solvent is None:
            return self.solvent_viscosity * shift + 0.0 * square
        shift = shift * self.solvent_shift
        return shift * self.solvent.viscosity_at(shift * np.sqrt(square + self.least_rate**2))

    def shifted(self, factor: float) -> Fluid:
        """Return the fluid at one temperature, which has the shift factor a."""
        return replace(
            self,
            solvent_viscosity=self.solvent_viscosity * factor,
            modes=tuple(mode.shifted(factor) for mode in self.modes),
            solvent_shift=self.solvent_shift * factor,
            heat=None,
        )

    def at_base_temperature(self) -> Fluid:
        """Return the isothermal fluid from which scales are taken."""
        return self.shifted(float(self.heat.factor(0.0))) if self.heat else self

    def ramped(self, share: float) -> Fluid:
        """Return a fluid with a share of the inertia, the memory and the feeling for heat."""
        modes = tuple(replace(m, relaxation_time=share * m.relaxation_time) for m in self.modes)
        heat = self.heat and replace(self.heat, coupling=share * self.heat.coupling)
        return replace(self, density=share * self.density, modes=modes, heat=heat)


def heat_of(fluid: Fluid) -> Heat:
    """Return the Heat of a fluid that is known to have one."""
    assert fluid.heat is not None
    return fluid.heat
