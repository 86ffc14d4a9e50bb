"""A fluid with all its numbers filled in."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import numpy as np

from hpcsolver.physics.formula import Formula
from hpcsolver.physics.laws import Shift, Viscosity
from hpcsolver.physics.models import Model
from hpcsolver.physics.structure import at_temperature

UNBOUNDED = 1e100  # stands for infinity in the kernels


@dataclass(frozen=True)
class Mode:
    """One relaxation mode of the polymer."""

    model: Model
    viscosity: float
    relaxation_time: float
    diffusivity: float | None = None  # of C

    @property
    def modulus(self) -> float:
        """μP / λ."""
        return self.viscosity / self.relaxation_time

    def shifted(self, factor: float) -> Mode:
        """Return the mode at a temperature with the shift factor a."""
        time = self.relaxation_time * factor
        return Mode(self.model, self.viscosity * factor, time, self.diffusivity)


@dataclass(frozen=True)
class Heat:
    """What the balance of energy needs. The unknown is the temperature less `base`."""

    conductivity: float  # at `base`, if it has a law
    capacity: float  # ρ c, likewise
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
    conductivity_law: Formula | None = None
    capacity_law: Formula | None = None
    mixing: float = 0.0  # a conductivity that is added while a surface is held back

    def factor(self, excess: Any) -> Any:
        """Return a(θ) at the temperature base + excess."""
        return self.shift.factor(self.base + excess * self.coupling) if self.shift else 1.0

    def conductivity_at(self, excess: Any) -> Any:
        """Return k there."""
        law = self.conductivity_law
        return (law(self.base + excess * self.coupling) if law else self.conductivity) + self.mixing

    def capacity_at(self, excess: Any) -> Any:
        """Return ρ c there."""
        law = self.capacity_law
        return law(self.base + excess * self.coupling) if law else self.capacity

    def content(self, excess: Any) -> Any:
        """Return ∫ ρ c dθ from `base`."""
        places, weights = np.polynomial.legendre.leggauss(48 if self.capacity_law else 1)
        return (
            excess
            * sum(w * self.capacity_at(excess * (1 + x) / 2) for x, w in zip(places, weights))
            / 2
        )


def _for_each_material(method: Callable[..., Fluid]) -> Callable[..., Fluid]:
    @wraps(method)
    def changed(self: Fluid, *arguments: Any) -> Fluid:
        return self.each(lambda material: method(material, *arguments))

    return changed


@dataclass(frozen=True)
class Fluid:
    """A solvent and any number of polymer modes; with `heat`, at the reference temperature.

    A solvent with a law feels the shear rate √(γ̇² + δ²), where δ is the `least_rate`. So it is
    Newtonian while δ is large, and it is never singular.

    A job with several materials has their `mixture`. That holds all their modes, and its other
    numbers serve only as scales. The kernels see one of its `materials` at a time.
    """

    density: float
    solvent_viscosity: float  # with a law: a typical value, which serves only as a scale
    modes: tuple[Mode, ...] = ()
    advection: bool = True
    solvent: Viscosity | None = None
    solvent_shift: float = 1.0  # the a by which its law is already shifted
    least_rate: float = 0.0
    heat: Heat | None = None
    pressure_coefficient: float | None = None  # b: viscosities and times go as exp(b p)
    flows: bool = True  # or else it is a solid, which only conducts heat
    common_viscosity: float | None = None  # of one of several materials: the largest of them all
    materials: tuple[Fluid, ...] = ()

    @property
    def parts(self) -> tuple[Fluid, ...]:
        """Its materials, or else itself."""
        return self.materials or (self,)

    def each(self, change: Callable[[Fluid], Fluid]) -> Fluid:
        """Return it with each of its parts changed."""
        return mixture([*map(change, self.materials)]) if self.materials else change(self)

    @property
    def is_shifted(self) -> bool:
        """Whether its viscosities change with the temperature or the pressure."""
        return bool(self.heat and self.heat.shift) or self.pressure_coefficient is not None

    def factor(self, excess: Any, pressure: Any) -> Any:
        """Return the shift factor a(θ) exp(b p), at the temperature `heat.base` + excess."""
        factor = self.heat.factor(excess) if self.heat else 1.0
        coefficient = self.pressure_coefficient
        return factor if coefficient is None else factor * np.exp(coefficient * pressure)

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

    @_for_each_material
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

    @_for_each_material
    def shifted(self, factor: float, temperature: float) -> Fluid:
        """Return the fluid at one temperature, which has the shift factor a."""
        modes = (replace(m, model=at_temperature(m.model, temperature)) for m in self.modes)
        return replace(
            self,
            solvent_viscosity=self.solvent_viscosity * factor,
            modes=tuple(mode.shifted(factor) for mode in modes),
            solvent_shift=self.solvent_shift * factor,
            heat=None,
        )

    @_for_each_material
    def at_base_temperature(self) -> Fluid:
        """Return the isothermal fluid from which scales are taken."""
        return self.shifted(float(self.heat.factor(0.0)), self.heat.base) if self.heat else self

    @_for_each_material
    def ramped(self, share: float) -> Fluid:
        """Return a fluid with a share of the inertia, the memory and the shifts."""
        modes = tuple(replace(m, relaxation_time=share * m.relaxation_time) for m in self.modes)
        heat = self.heat and replace(self.heat, coupling=share * self.heat.coupling)
        coefficient = self.pressure_coefficient and share * self.pressure_coefficient
        density = share * self.density
        return replace(
            self, density=density, modes=modes, heat=heat, pressure_coefficient=coefficient
        )


def mixture(materials: Sequence[Fluid]) -> Fluid:
    """Return the Fluid that stands for several materials."""
    fluids = [material for material in materials if material.flows]
    common = max(fluid.at_base_temperature().viscosity for fluid in fluids)
    return replace(
        max(fluids, key=lambda fluid: fluid.solvent is not None),
        density=max(fluid.density for fluid in fluids),
        solvent_viscosity=max(fluid.solvent_viscosity for fluid in fluids),
        modes=tuple(mode for fluid in fluids for mode in fluid.modes),
        advection=any(fluid.advection and fluid.density for fluid in fluids),
        materials=tuple(replace(material, common_viscosity=common) for material in materials),
    )


def by_material(fluid: Fluid, materials: Any, function: Callable[[Fluid], Any]) -> Any:
    """Return a function's values for the material at each place, given their numbers."""
    if not fluid.materials:
        return function(fluid)
    with np.errstate(all="ignore"):  # a law need not hold in another material
        return sum(
            np.where(materials == k, function(m), 0.0) for k, m in enumerate(fluid.materials)
        )


def heat_of(fluid: Fluid) -> Heat:
    """Return the Heat of a fluid that is known to have one."""
    assert fluid.heat is not None
    return fluid.heat
