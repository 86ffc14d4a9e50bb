"""Viscosity laws, slip and heat, and developed flow with them. Nothing here uses the solver."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import solve_banded

from benchmarks.ordinary.fluids import DevelopedFlow, Fluid
from benchmarks.ordinary.modes import Saramito

LAWS = ("power-law", "carreau-yasuda", "cross", "herschel-bulkley")
# 1/s. The stress of a solid is spread over rates below this, so that every stress has its rate.
STANDSTILL = 1e-15
RATES = np.geomspace(STANDSTILL * 1e-6, 1e7, 13001)  # so close that integrals are right to 1e-5
GAS_CONSTANT = 8.314462618


class Law(NamedTuple):
    """A viscous stress μ/t · f(t γ̇)."""

    model: str
    viscosity: float
    time: float
    index: float
    transition: float = 2

    def stress(self, rate):
        x, n, a = self.time * rate, self.index, self.transition
        shapes = x**n, x * (1 + x**a) ** ((n - 1) / a), x / (1 + x ** (1 - n)), 1 + x**n
        return self.viscosity / self.time * shapes[LAWS.index(self.model)]

    @property
    def yield_stress(self):
        return self.viscosity / self.time * (self.model == "herschel-bulkley")

    def keys(self):
        power = {"consistency": self.viscosity * self.time ** (self.index - 1)}
        plateau = {"viscosity": self.viscosity, "time_constant": self.time}
        own = (
            power,
            plateau | {"transition": self.transition},
            plateau,
            power | {"yield_stress": self.yield_stress},
        )
        return {"model": f'"{self.model}"', "index": self.index} | own[LAWS.index(self.model)]


class Slip(NamedTuple):
    coefficient: float = 0
    exponent: float = 1
    onset_stress: float = 0

    def speed(self, stress):
        return self.coefficient * np.maximum(stress - self.onset_stress, 0) ** self.exponent


class Shift(NamedTuple):
    model: str
    reference_temperature: float
    constants: dict[str, float]

    def factor(self, temperature):
        rise, (first, *rest) = temperature - self.reference_temperature, self.constants.values()
        if self.model == "arrhenius":
            return np.exp(-first / GAS_CONSTANT * rise / temperature / self.reference_temperature)
        if self.model == "wlf":
            return 10 ** (-first * rise / (rest[0] + rise))
        return np.exp(-first * rise)


class Heat(NamedTuple):
    conductivity: float
    specific_heat: float
    transfer: float  # to surroundings at the inlet's temperature: 0 insulates, and inf holds it


@dataclass(frozen=True)
class ProcessFluid(Fluid):
    """A fluid whose solvent may follow a law, and which may slip along every wall."""

    law: Law | None = None
    slip: Slip = Slip()  # noqa: RUF009

    @property
    def longest_time(self):
        return max((mode.relaxation_time for mode in self.modes), default=0)

    @property
    def yield_stress(self):
        solids = [mode for mode in self.modes if isinstance(mode, Saramito)]
        return sum(m.parameter * m.viscosity / m.relaxation_time for m in solids)

    def polymer_stress(self, rate):
        return super().polymer_stress(rate) + np.zeros((4, *np.shape(rate)))

    def shear_stress(self, rate):
        stress = super().shear_stress(rate) + (self.law.stress(rate) if self.law else 0)
        return stress * rate / (rate + STANDSTILL)

    def scaled(self, density, viscosity, time):
        law = self.law and self.law._replace(
            viscosity=viscosity * self.law.viscosity, time=time * self.law.time
        )
        return replace(self, **vars(super().scaled(density, viscosity, time)), law=law)

    @cached_property
    def rising_curve(self):
        """The rates and the stresses, up to the first maximum."""
        stress = self.shear_stress(RATES)
        count = np.append(stress[1:] > stress[:-1] * (1 - 1e-9), False).argmin() + 1  # rounding
        return RATES[:count], stress[:count]


def _mean_velocities(fluid, half_width, axisymmetric):
    """Return the logarithms of wall rates, and of Rabinowitsch's mean velocity for each."""
    (rates, stress), power = fluid.rising_curve, 2 + axisymmetric
    sheared = cumulative_trapezoid(rates, stress**power) / (power * stress[1:] ** power)
    return np.log(rates[1:]), np.log(half_width * sheared + fluid.slip.speed(stress[1:]))


@dataclass(frozen=True)
class ProcessFlow(DevelopedFlow):
    """Developed flow of a ProcessFluid, whose flow curve may start at a yield stress, or turn."""

    @classmethod
    def at_speed(cls, fluid, half_width, axisymmetric, mean_velocity):
        rates, speeds = _mean_velocities(fluid, half_width, axisymmetric)
        if np.log(mean_velocity) > speeds[-1]:
            raise ValueError("past the maximum of the flow curve")
        rate = np.exp(np.interp(np.log(mean_velocity), speeds, rates))
        return cls(fluid, half_width, axisymmetric, rate)

    @property
    def mean_velocity(self):
        table = _mean_velocities(self.fluid, self.half_width, self.axisymmetric)
        return float(np.exp(np.interp(np.log(self.wall_rate), *table)))

    def streamlines(self):
        rate, y, speed = super().streamlines()
        return rate, y, speed + self.fluid.slip.speed(self.wall_stress)

    @property
    def pressure_spread(self):
        """An elastic plug keeps the normal stresses that it came with, up to its yield stress."""
        return super().pressure_spread + 2 * self.fluid.yield_stress

    def warming(self, heat, length):
        """Return the rise in temperature after a length, averaged with the dissipation as weight.

        It marches ρ c u ∂θ/∂x = ∇·(k ∇θ) + τ γ̇ by finite volumes, and keeps the velocity as it is.
        """
        faces = np.sin(np.linspace(0, np.pi / 2, 201))  # crowded towards the wall
        y, steps, hoop = (faces[1:] + faces[:-1]) / 2, 100, int(self.axisymmetric)
        rate = np.interp(self.wall_stress * y, *self.fluid.rising_curve[::-1])
        sliding, widths = self.fluid.slip.speed(self.wall_stress), self.half_width * np.diff(faces)
        speed = sliding + np.cumsum((rate * widths)[::-1])[::-1] - rate * widths / 2
        power = self.wall_stress * y * rate * widths * y**hoop
        power[-1] += self.wall_stress * sliding  # friction, if all of it went into the fluid
        carried = self.fluid.density * heat.specific_heat * speed * widths * y**hoop
        carried *= steps / length
        links = heat.conductivity * faces[1:-1] ** hoop / (self.half_width * np.diff(y))
        inner, outer = np.append(0, links), np.append(links, 0)
        diagonal = carried + inner + outer
        diagonal[-1] += min(heat.transfer, 2 * heat.conductivity / widths[-1])
        rise = np.zeros(len(y))
        for _ in range(steps):
            rise = solve_banded((1, 1), [-inner, diagonal, -outer], carried * rise + power)
        return rise @ power / power.sum()
