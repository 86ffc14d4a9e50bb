"""The modes that only the jobs of `--process` have. Nothing here uses the solver.

Each is written as its paper has it, with no care for rounding near rest.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.ordinary.fluids import Mode

REST = np.array([1.0, 0, 1, 1])
TABLE = np.logspace(-3, 5, 97)  # Weissenberg numbers; a mode is linear below them
SETTLING = 40  # relaxation times, after which e⁻⁴⁰ of the start-up is left


def bisected(excess, low, high):
    """Return the root of a rising function, for arrays."""
    for _ in range(60):
        middle = (low + high) / 2
        above = excess(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return middle


def _rest_like(conformation):
    return REST.reshape(4, *[1] * (conformation.ndim - 1))


@dataclass(frozen=True)
class SlippingPTT(Mode):
    """`parameter` is ε. Written for S = (C - I) / (1 - ξ), the stress over the modulus."""

    xi: float = 0

    def keys(self):
        return super().keys() | {"xi": self.xi}

    def _breakage(self, trace):
        x = self.parameter * trace
        return 1 + x if self.model == "ptt-linear" else np.exp(x)

    def sheared(self, rate):
        wi, xi = self.relaxation_time * np.asarray(rate, float), self.xi

        def stress(f):
            tilt = wi / (f**2 + xi * (2 - xi) * wi**2)
            return np.array([(2 - xi) * wi * tilt, f * tilt, -xi * wi * tilt, 0 * wi])

        def excess(log_f):
            xx, _, yy, _ = stress(np.exp(log_f))
            return np.exp(log_f) - self._breakage(xx + yy)

        found = stress(np.exp(bisected(excess, 0 * wi, np.log(2 + wi))))
        return _rest_like(found) + (1 - xi) * found

    def change(self, conformation, shear, stretch):
        xx, xy, yy, _ = conformation
        lag = self.xi * shear * np.array([xy, (xx + yy) / 2, xy, 0 * xy])
        return super().change(conformation, shear, (1 - self.xi) * np.array(stretch)) - lag

    def _spring(self, conformation):
        return super()._spring(conformation) / (1 - self.xi)

    def _relaxation(self, conformation):
        xx, _, yy, zz = self._spring(conformation)
        return self._breakage(xx + yy + zz) * (conformation - _rest_like(conformation))


@dataclass(frozen=True)
class Tube(Mode):
    """A mode with no closed form in shear. `ratio` is λ over the stretch time."""

    ratio: float = 1

    def keys(self):
        return {"stretch_time": f'"{self.relaxation_time} / {self.ratio}"'}

    def sheared(self, rate):
        wi = self.relaxation_time * np.asarray(rate, float)
        held = np.clip(wi, TABLE[0], TABLE[-1])
        found = _settled(replace(self, viscosity=1, relaxation_time=1))(np.log(held))
        slow = np.minimum(wi / held, 1)
        return _rest_like(found) + found * np.array([slow**2, slow, slow**2, slow**2]) * _size(held)


def _size(wi):
    """Return about how the entries of C - I grow near rest."""
    share = wi / (1 + wi)
    return np.array([share**2, share, share**2, share**2])


@cache
def _settled(mode):
    """Return the end of start-up against log Wi."""
    start = REST[:, None].repeat(len(TABLE), 1)
    found = mode.evolved(start, TABLE, (0, 0, 0), SETTLING) - start
    return CubicSpline(np.log(TABLE), found / _size(TABLE), axis=1)


@dataclass(frozen=True)
class PomPom(Tube):
    """`parameter` is α."""

    arms: int = 1

    def keys(self):
        return super().keys() | {"arms": self.arms, "alpha": self.parameter}

    def _relaxation(self, conformation):
        xx, xy, yy, zz = self._spring(conformation)
        square = self.parameter * np.array([xx**2 + xy**2, xy * (xx + yy), yy**2 + xy**2, zz**2])
        length = np.sqrt(1 + (xx + yy + zz) / 3)
        f = 2 * self.ratio * np.exp(2 * (length - 1) / self.arms) * (1 - 1 / length)
        f += (1 - square[[0, 2, 3]].sum(axis=0) / 3) / length**2
        return square + f * conformation - _rest_like(conformation)


@dataclass(frozen=True)
class RoliePoly(Tube):
    """`parameter` is β, and δ is -1/2."""

    def keys(self):
        return super().keys() | {"beta": self.parameter}

    def _relaxation(self, conformation):
        spring, short = self._spring(conformation), np.sqrt(3 / conformation[[0, 2, 3]].sum(axis=0))
        release = self.parameter * short * spring
        return spring + 2 * self.ratio * (1 - short) * (conformation + release)


@dataclass(frozen=True)
class Saramito(Mode):
    """`parameter` is the yield stress over the modulus. The solid does not creep."""

    def keys(self):
        return {"yield_stress": f'"{self.parameter} * {self.viscosity} / {self.relaxation_time}"'}

    def sheared(self, rate):
        wi = self.relaxation_time * np.asarray(rate, float)

        def state(tilt):
            return np.array([1 + 2 * tilt**2, tilt, 1 + 0 * tilt, 1 + 0 * tilt])

        def excess(tilt):
            return tilt * self._fluidity(state(tilt)) - wi

        return state(bisected(excess, 0 * wi, wi + self.parameter))

    def _fluidity(self, conformation):
        xx, xy, yy, zz = conformation
        load = np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 6 + xy**2)
        return 1 - self.parameter / np.maximum(load, self.parameter)

    def _relaxation(self, conformation):
        return self._fluidity(conformation) * self._spring(conformation)
