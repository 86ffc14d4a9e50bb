"""The fluids of the ordinary jobs, and their developed flow. Nothing here uses the solver.

A conformation is an array whose first axis holds C_xx, C_xy, C_yy and C_zz. The flow is along x,
and y runs across it, from the middle of a slit or a pipe to its wall.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid, quad, solve_ivp, trapezoid
from scipy.optimize import brentq
from scipy.special import lambertw

# Each model's own key. With α ≤ 1/2, every one of them has a flow curve that rises everywhere.
PARAMETER = {
    "oldroyd-b": None,
    "giesekus": "alpha",
    "ptt-linear": "epsilon",
    "ptt-exponential": "epsilon",
    "fene-cr": "max_extension_squared",
    "fene-p": "max_extension_squared",
}
DECADES = 7  # of shear rate below the wall's; at Wi = 1000 the slowest is still Newtonian
STREAMLINES = 80  # over these decades; enough for an estimate, to a few per cent of itself


def _cubic_root(coefficient, value):
    """Return the real s with s + coefficient s³ = value."""
    scale = np.sqrt(3 * coefficient)
    return 2 / scale * np.sinh(np.arcsinh(1.5 * scale * value) / 3)


def _identity_like(conformation):
    return np.array([1.0, 0, 1, 1]).reshape(4, *[1] * (conformation.ndim - 1))


@dataclass(frozen=True)
class Mode:
    model: str
    viscosity: float
    relaxation_time: float
    parameter: float | None = None

    def keys(self):
        """Return the model's own keys in a job file."""
        return {PARAMETER[self.model]: self.parameter} if self.parameter else {}

    def sheared(self, rate):
        """Return the conformation in steady shear, in closed form."""
        wi = self.relaxation_time * np.asarray(rate, float)
        one, parameter = np.ones_like(wi), self.parameter
        if self.model == "giesekus":
            alpha = parameter
            chi = np.sqrt(2 / (1 + np.sqrt(1 + 16 * alpha * (1 - alpha) * wi**2)))
            f = (1 - chi) / (1 + (1 - 2 * alpha) * chi)
            shear = wi * (1 - f) ** 2 / (1 + (1 - 2 * alpha) * f)
            first_difference = 2 * f * (1 - alpha * f) / (alpha * (1 - f))
            return np.array([1 - f + first_difference, shear, 1 - f, one])
        across = one  # C_yy and C_zz
        if self.model == "oldroyd-b":
            tilt = wi  # C_xy / C_yy
        elif self.model == "ptt-linear":
            tilt = _cubic_root(2 * parameter, wi)
        elif self.model == "ptt-exponential":
            tilt = wi * np.exp(-lambertw(4 * parameter * wi**2).real / 2)
        elif self.model == "fene-cr":
            tilt = 2 * wi / (1 + np.sqrt(1 + 8 * wi**2 / (parameter - 3)))
        else:
            tilt = _cubic_root(2 / parameter, wi * (parameter - 3) / parameter)
            across = 1 / (1 + 2 * tilt**2 / parameter)
        return across * np.array([1 + 2 * tilt**2, tilt, one, one])

    def stress(self, conformation):
        return self.viscosity / self.relaxation_time * self._spring(conformation)

    def change(self, conformation, shear, stretch):
        """Return dC/dt under a shear rate, and rates of stretching along x, y and z."""
        xx, xy, yy, zz = conformation
        along, across, hoop = stretch
        convected = [
            2 * (shear * xy + along * xx),
            shear * yy + (along + across) * xy,
            2 * across * yy,
            2 * hoop * zz,
        ]
        return np.array(convected) - self._relaxation(conformation) / self.relaxation_time

    def _spring(self, conformation):
        """Return S(C)."""
        identity, limit = _identity_like(conformation), self.parameter
        trace = conformation[[0, 2, 3]].sum(axis=0)
        if self.model == "fene-cr":
            return (limit - 3) / (limit - trace) * (conformation - identity)
        if self.model == "fene-p":
            return limit / (limit - trace) * conformation - limit / (limit - 3) * identity
        return conformation - identity

    def _relaxation(self, conformation):
        """Return P(C)."""
        xx, xy, yy, zz = spring = self._spring(conformation)
        if self.model == "giesekus":
            square = [xx**2 + xy**2, xy * (xx + yy), yy**2 + xy**2, zz**2]
            return spring + self.parameter * np.array(square)
        if self.model == "ptt-linear":
            return (1 + self.parameter * (xx + yy + zz)) * spring
        if self.model == "ptt-exponential":
            return np.exp(self.parameter * (xx + yy + zz)) * spring
        return spring

    def evolved(self, start, shear, stretch, durations):
        """Return conformations (4, n) after they have each been deformed for their duration."""

        def slope(_, flat):
            return (durations * self.change(flat.reshape(-1, 4).T, shear, stretch)).T.ravel()

        path = solve_ivp(
            slope, (0, 1), start.T.ravel(), "LSODA", rtol=1e-7, atol=1e-10, lband=3, uband=3
        )
        if not path.success:
            raise ArithmeticError(f"{self}: {path.message}")
        return path.y[:, -1].reshape(-1, 4).T


@dataclass(frozen=True)
class Fluid:
    density: float
    solvent_viscosity: float
    modes: tuple[Mode, ...]

    @property
    def longest_time(self):
        return max(mode.relaxation_time for mode in self.modes)

    def polymer_stress(self, rate):
        return sum(mode.stress(mode.sheared(rate)) for mode in self.modes)

    def shear_stress(self, rate):
        return self.solvent_viscosity * rate + self.polymer_stress(rate)[1]

    def power_law_index(self, rate):
        """Return the slope of the flow curve on logarithmic axes."""
        return np.log(self.shear_stress(1.01 * rate) / self.shear_stress(rate)) / np.log(1.01)

    def scaled(self, density, viscosity, time):
        """Return the fluid with this density, and its viscosities and times multiplied."""
        modes = tuple(
            replace(m, viscosity=viscosity * m.viscosity, relaxation_time=time * m.relaxation_time)
            for m in self.modes
        )
        return Fluid(density, viscosity * self.solvent_viscosity, modes)


@dataclass(frozen=True)
class DevelopedFlow:
    """Steady flow in an endless slit or pipe, whose shear stress grows linearly to the wall."""

    fluid: Fluid
    half_width: float
    axisymmetric: bool
    wall_rate: float

    @classmethod
    def at_speed(cls, fluid, half_width, axisymmetric, mean_velocity):
        def excess(log_rate):
            flow = cls(fluid, half_width, axisymmetric, np.exp(log_rate))
            return np.log(flow.mean_velocity / mean_velocity)

        # No profile has a wall rate below U/H. A plateau in the flow curve gives one far above.
        lowest = np.log(mean_velocity / half_width)
        return cls(fluid, half_width, axisymmetric, np.exp(brentq(excess, lowest, lowest + 15)))

    @property
    def wall_stress(self):
        return float(self.fluid.shear_stress(self.wall_rate))

    @property
    def weissenberg(self):
        return self.fluid.longest_time * self.wall_rate

    @property
    def reynolds(self):
        """On the full width, and the viscosity at the wall."""
        viscosity = self.wall_stress / self.wall_rate
        return self.fluid.density * self.mean_velocity * 2 * self.half_width / viscosity

    @property
    def pressure_gradient(self):
        return (1 + self.axisymmetric) * self.wall_stress / self.half_width

    @property
    def mean_velocity(self):
        """Rabinowitsch's integral, by parts, so that the flow curve need not be inverted."""
        power, wall_stress = 2 + self.axisymmetric, self.wall_stress

        def integrand(log_share):
            share = np.exp(log_share)
            y = self.fluid.shear_stress(share * self.wall_rate) / wall_stress
            return (1 - y**power) * share

        integral = quad(integrand, -30, 0, epsabs=0, epsrel=1e-7)[0]  # e⁻³⁰ is as good as rest
        return self.half_width * self.wall_rate * integral / power

    def streamlines(self):
        """Return the shear rate, y over the half-width, and the speed, from the middle outwards."""
        # They crowd towards the wall, and leave out the wall itself, where nothing moves.
        rate = self.wall_rate * 10 ** (-DECADES * np.linspace(1, 0, STREAMLINES + 1) ** 2)
        y = self.fluid.shear_stress(rate) / self.wall_stress
        lag = self.half_width * cumulative_trapezoid(rate, y, initial=0)
        return rate[:-1], y[:-1], (lag[-1] - lag)[:-1]

    @property
    def pressure_spread(self):
        """How far the pressure anywhere in a section may be from the normal stress on the wall."""
        rate, y, _ = self.streamlines()
        _, _, yy, zz = self.fluid.polymer_stress(rate)
        return np.abs(yy).max() + self.axisymmetric * trapezoid(np.abs(yy - zz) / y, y)

    def memory(self, strain, strain_rate, start, end):
        """Estimate how far from developed the flow is, between two distances from its entry.

        The polymer enters after a Hencky strain from rest, and rides along the developed
        streamlines. What its shear stress and the gradient of its tension still differ from the
        developed ones would shift the shear rate by that over dσ/dγ̇. The wall stress must make up
        for it, as the flow rate is given. Return that change of the wall stress, and the mean
        excess of the tension N1, which a pressure drop may gain or lose. Both are stresses.
        """
        rate, y, speed = self.streamlines()
        hoop = int(self.axisymmetric)
        stretch = np.sign(strain) * strain_rate * np.array([1, hoop / 2 - 1, -hoop / 2])
        stations = np.linspace(start, end, 3)
        excess = np.zeros((len(stations), 4, len(rate)))
        for mode in self.fluid.modes:
            rest = np.array([[1.0], [0], [1], [1]])
            state = mode.evolved(rest, 0, stretch, abs(strain) / strain_rate).repeat(len(rate), 1)
            for index, distance in enumerate(np.diff(stations, prepend=0)):
                state = mode.evolved(state, rate, (0, 0, 0), distance / speed)
                excess[index] += mode.stress(state) - mode.stress(mode.sheared(rate))

        tension = excess[:, 0] - excess[:, 2]
        pull = self.half_width * (tension[-1] - tension[0]) / (end - start)
        carried = cumulative_trapezoid(pull * y**hoop, y, initial=0) / y**hoop
        carried -= carried[-1] * y  # the pressure gradient takes up what is uniform
        weight = y ** (1 + hoop) / trapezoid(y ** (2 + hoop), rate)
        parts = excess[:, 1].mean(axis=0), carried
        wall_stress = sum(abs(trapezoid(part * weight, rate)) for part in parts)
        return wall_stress, (1 + hoop) * trapezoid(np.abs(tension) * y**hoop, y).max()
