"""A fluid with all its numbers filled in."""

from __future__ import annotations

from dataclasses import dataclass, replace

from hpcsolver.physics.models import Model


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


@dataclass(frozen=True)
class Fluid:
    """A Newtonian solvent and any number of polymer modes."""

    density: float
    solvent_viscosity: float
    modes: tuple[Mode, ...] = ()
    advection: bool = True

    @property
    def longest_time(self) -> float:
        """The longest relaxation time."""
        return max((mode.relaxation_time for mode in self.modes), default=0.0)

    @property
    def viscosity(self) -> float:
        """μ = μS + Σ μP."""
        return self.solvent_viscosity + sum(mode.viscosity for mode in self.modes)

    def ramped(self, share: float) -> Fluid:
        """Return the fluid with a share of its density and of its relaxation times."""
        modes = tuple(replace(m, relaxation_time=share * m.relaxation_time) for m in self.modes)
        return replace(self, density=share * self.density, modes=modes)
