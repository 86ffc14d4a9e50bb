"""Thin-film theory of a strand, a sheet or a tube in air. Nothing here uses the solver.

Each section moves as a plug, and stretches at the rate at which its stresses bear the tension. The
modes and the temperature vary across it, and are followed along streamlines.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from benchmarks.surfaces.draw import AIR, Job

FACES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2  # shares of the flow, from the inside outwards
SHARES, MIDDLES = np.diff(FACES), (FACES[1:] + FACES[:-1]) / 2
LEAST_SOLVENT = 1e-4  # of the viscosity, which makes the rate of stretching explicit


@dataclass(frozen=True)
class Line:
    """A job's extrudate, from the section at `start` to its end."""

    job: Job
    start: float
    speed: float
    perimeter: float
    temperatures: np.ndarray  # on each streamline
    conformations: np.ndarray  # (modes, 4, streamlines)

    def slopes(self, _, state):
        """The state is ln u, the tension, the temperatures and the conformations, in columns."""
        job, fluid, count = self.job, self.job.fluid, len(SHARES)
        speed, force, temperatures = self.speed * np.exp(state[0]), state[1], state[2 : 2 + count]
        conformations = state[2 + count :].reshape(len(fluid.modes), 4, count, state.shape[1])
        area, hoop = job.flow_rate / speed, job.axisymmetric / 2
        perimeter = self.perimeter * (self.speed / speed) ** hoop
        shift = job.cooling[0].factor(temperatures) if job.cooling else np.ones_like(temperatures)
        stress = sum(m.stress(c) for m, c in zip(fluid.modes, conformations, strict=True))
        xx, _, yy, zz = stress + np.zeros((4, *temperatures.shape))
        elastic = SHARES @ (xx - (1 - hoop) * yy - hoop * zz)
        solvent = max(
            fluid.solvent_viscosity, LEAST_SOLVENT * sum(m.viscosity for m in fluid.modes)
        )
        load = (force - job.tension * perimeter * (1 - hoop)) / area
        rate = (load - elastic) / ((4 - 2 * hoop) * solvent * (SHARES @ shift))
        stretch = [rate * shift * k for k in (1, hoop - 1, -hoop)]
        changes = [m.change(c, 0, stretch) / shift for m, c in zip(fluid.modes, conformations)]
        warming = np.zeros_like(temperatures)
        if job.cooling:
            warming = self._heating(temperatures, area, perimeter) + load * rate
            warming /= fluid.density * job.cooling[1].specific_heat
        pull = fluid.density * area * (speed * rate - job.gravity)
        along = np.vstack([warming, *(c.reshape(-1, len(speed)) for c in changes)])
        return np.vstack([rate / speed, pull, along / speed])

    def _heating(self, temperatures, area, perimeter):
        """Return the heat that each streamline gains by conduction, per volume."""
        heat, power = self.job.cooling[1], 1 + self.job.axisymmetric
        size, places = power * area / perimeter, MIDDLES ** (1 / power)
        links = FACES[1:-1] ** (1 - 1 / power) / np.diff(places)
        inward = heat.conductivity / size * links[:, None] * np.diff(temperatures, axis=0)
        skin = 1 / heat.transfer + size * (1 - places[-1]) / heat.conductivity
        fluxes = np.vstack([0 * size, inward, (AIR - temperatures[-1]) / skin])
        return perimeter / area * np.diff(fluxes, axis=0) / SHARES[:, None]

    def path(self, force):
        """Return the solution for a tension at the start. It stops once it has run away."""

        def runaway(_, state):
            return 8 - abs(state[0])

        runaway.terminal = True
        first = np.concatenate([[0, force], self.temperatures, self.conformations.ravel()])
        least = np.append([1e-8, 1e-8 * self._force], np.full(len(first) - 2, 1e-7))
        return solve_ivp(
            self.slopes, (self.start, self.job.length), first, "BDF", vectorized=True,
            dense_output=True, events=runaway, rtol=1e-5, atol=least,
        )  # fmt: skip

    @property
    def _force(self):
        """That which stretches the fluid by a strain of about 1."""
        job = self.job
        return 3 * job.fluid.shear_stress(self.speed / job.length) * job.flow_rate / self.speed

    def solved(self, guess):
        """Return the path that meets the take-up, or else ends with the surface's tension alone.

        That is what a cut through an extrudate at rest would show. `guess` is near its tension.
        """
        job = self.job

        def miss(force):
            strain, last = self.path(force).y[:2, -1]
            if job.take_up:
                return strain - np.log(job.take_up / self.speed)
            hoop = job.axisymmetric / 2
            return last - job.tension * self.perimeter * np.exp(-hoop * strain) * (1 - hoop)

        step = 0.05 * max(abs(guess), 1e-3 * self._force)
        step *= -np.sign(first := miss(guess))
        while first * miss(guess + step) > 0:
            guess, step = guess + step, 2 * step
        return self.path(brentq(miss, guess, guess + step, xtol=1e-7 * self._force, rtol=1e-4))
