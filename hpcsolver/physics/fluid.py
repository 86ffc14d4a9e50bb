"""A fluid with all its numbers filled in."""

from dataclasses import dataclass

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
