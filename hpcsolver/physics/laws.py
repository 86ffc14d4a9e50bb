"""Viscosities that depend on the shear rate, and shifts with temperature.

The viscous stress is 2 μS(γ̇) ε, with γ̇ = √(2 ε:ε). At a temperature θ, every viscosity and every
relaxation time is a(θ) times that at the reference temperature, so μS(γ̇, θ) = a μS(a γ̇).
"""

from typing import Any, ClassVar

import numpy as np

from hpcsolver.physics.models import Law

GAS_CONSTANT = 8.314462618  # J / (mol K)
COLDEST = 200  # K. A lower temperature under Arrhenius's law was most likely meant in Celsius
FREEZING = 273.0  # K. Room air and cooling water are warmer, however hot the melt
WIDEST = 1e30  # of a shift, either way. No fluid comes near it, and powers of more would overflow


class Viscosity(Law):
    """The base of every model of `[fluid.solvent]`. Defining a subclass offers its `name` to jobs.

    Write `viscosity_at` with NumPy arithmetic and no `if`: it is traced, differentiated and
    compiled. It is never asked for a rate of zero, so it needs no regularisation of its own.
    """

    known: ClassVar[dict[str, Any]] = {}

    def viscosity_at(self, rate: Any) -> Any:
        """Return μS at a shear rate."""
        raise NotImplementedError


class PowerLaw(Viscosity):
    """μS = K γ̇^(n - 1)"""

    name = "power-law"
    consistency: float
    index: float

    def viscosity_at(self, rate: Any) -> Any:
        return self.consistency * rate ** (self.index - 1)

    def check(self) -> None:
        self._require(positive="consistency index")


class CarreauYasuda(Viscosity):
    """μS = μ∞ + (μ₀ - μ∞) (1 + (λ γ̇)^a)^((n - 1) / a)"""

    name = "carreau-yasuda"
    viscosity: float
    time_constant: float
    index: float
    transition: float = 2.0
    viscosity_infinity: float = 0.0

    def viscosity_at(self, rate: Any) -> Any:
        bend = 1 + (self.time_constant * rate + 1e-200) ** self.transition
        thinning = bend ** ((self.index - 1) / self.transition)
        return self.viscosity_infinity + (self.viscosity - self.viscosity_infinity) * thinning

    def check(self) -> None:
        self._require(
            positive="viscosity transition", not_negative="time_constant index viscosity_infinity"
        )
        if self.viscosity_infinity > self.viscosity:
            raise ValueError("viscosity_infinity must not exceed viscosity")


class Cross(Viscosity):
    """μS = μ₀ / (1 + (λ γ̇)^(1 - n))"""

    name = "cross"
    viscosity: float
    time_constant: float
    index: float

    def viscosity_at(self, rate: Any) -> Any:
        return self.viscosity / (1 + (self.time_constant * rate + 1e-200) ** (1 - self.index))

    def check(self) -> None:
        self._require(positive="viscosity", not_negative="time_constant")
        if not 0 <= self.index < 1:
            raise ValueError(f"index must be 0 or more, and below 1, not {self.index:g}")


class HerschelBulkley(Viscosity):
    """μS = τy / γ̇ + K γ̇^(n - 1). With n = 1 it is Bingham's fluid."""

    name = "herschel-bulkley"
    yield_stress: float
    consistency: float
    index: float = 1.0

    def viscosity_at(self, rate: Any) -> Any:
        return self.yield_stress / rate + self.consistency * rate ** (self.index - 1)

    def check(self) -> None:
        self._require(positive="consistency index", not_negative="yield_stress")


class Shift(Law):
    """The base of every model of `[fluid.shift]`."""

    known: ClassVar[dict[str, Any]] = {}
    reference_temperature: float

    def factor(self, temperature: Any) -> Any:
        """Return a(θ)."""
        raise NotImplementedError

    def check_temperature(self, temperature: float) -> None:
        """Raise ValueError, with the cure, if the law makes no sense at a temperature."""
        with np.errstate(all="ignore"):
            factor = self.factor(np.float64(temperature))
        if not 1 / WIDEST < factor < WIDEST:
            raise ValueError(
                f"at {temperature:g}, the shift multiplies the viscosity by {factor:.2g}. Check "
                "that this temperature and the numbers in [fluid.shift] have the same units"
            )

    def allows_ambient(self, temperature: float) -> bool:
        """Tell whether a temperature that is too low for the fluid may be that of the air."""
        return True


class Arrhenius(Shift):
    """a = exp(E / R (1/θ - 1/θ₀))"""

    name = "arrhenius"
    activation_energy: float

    def factor(self, temperature: Any) -> Any:
        colder = 1 / temperature - 1 / self.reference_temperature
        return np.exp(colder * self.activation_energy / GAS_CONSTANT)

    def check(self) -> None:
        self._require(not_negative="activation_energy")
        try:
            self.check_temperature(self.reference_temperature)
        except ValueError as error:
            raise ValueError(f"reference_temperature: {error}") from None

    def check_temperature(self, temperature: float) -> None:
        # No liquid is used at half of its reference temperature either, and melts pass 200 °C.
        if temperature <= max(COLDEST, 0.6 * self.reference_temperature):
            raise ValueError(
                f"{temperature:g} looks like degrees Celsius, but Arrhenius's law needs kelvin. "
                f"Write {temperature + 273.15:g}"
            )
        super().check_temperature(temperature)

    def allows_ambient(self, temperature: float) -> bool:
        return temperature >= FREEZING


class WLF(Shift):
    """log₁₀ a = -c₁ (θ - θ₀) / (c₂ + θ - θ₀). Williams, Landel and Ferry (1955)."""

    name = "wlf"
    c1: float
    c2: float

    def factor(self, temperature: Any) -> Any:
        warmer = temperature - self.reference_temperature
        # The root makes it NaN past the pole, where the formula would give a thin fluid.
        return np.exp(-np.log(10) * self.c1 * warmer / np.sqrt(self.c2 + warmer) ** 2)

    def check(self) -> None:
        self._require(positive="c2", not_negative="c1")

    def check_temperature(self, temperature: float) -> None:
        if temperature <= (pole := self.reference_temperature - self.c2):
            raise ValueError(
                f"{temperature:g} is not above {pole:g}, where the WLF shift has its pole. Give a "
                "higher temperature, in the units of reference_temperature"
            )
        super().check_temperature(temperature)


class Exponential(Shift):
    """a = exp(-b (θ - θ₀))"""

    name = "exponential"
    coefficient: float

    def factor(self, temperature: Any) -> Any:
        return np.exp(self.coefficient * (self.reference_temperature - temperature))


BUILT_IN_VISCOSITIES = dict(Viscosity.known)
