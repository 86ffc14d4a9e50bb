"""A fluid's steady shear stress against its shear rate, and the reverse, from a table."""

from functools import lru_cache

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.homogeneous import TABULATED, shear_stress_table
from hpcsolver.physics.models import Model, Tensor

SPACING = np.log(TABULATED[1] / TABULATED[0])
NEARBY = 1e-3  # in log γ̇: the step of the difference that gives the solvent's slope
LEVEL = 1e-9  # a smaller index n is lost in the rounding of the table
PLATEAU = 1e-2  # a curve that leaves the table with a smaller n is taken to rise no further


class LogCurve:
    """Cubic pieces through evenly spaced heights with given slopes, and straight beyond them."""

    def __init__(self, start: float, spacing: float, heights: Tensor, slopes: Tensor, last: float):
        """Before the start the slope is 1, as for any fluid near rest; at the end it is `last`."""
        self.start, self.spacing, self.heights = start, spacing, heights
        rise, a, b = np.diff(heights), spacing * slopes[:-1], spacing * slopes[1:]
        cubics = [heights[:-1], a, 3 * rise - 2 * a - b, a + b - 2 * rise]
        before = [heights[0] - spacing, spacing, 0, 0]
        after = [heights[-1], spacing * last, 0, 0]
        self.pieces = np.column_stack([before, np.array(cubics), after])

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the height and the slope."""
        place = (x - self.start) / self.spacing + 1
        piece = np.clip(place, 0, len(self.heights)).astype(int)
        (d, c, b, a), s = self.pieces[:, piece], place - piece
        return d + s * (c + s * (b + s * a)), (c + s * (2 * b + 3 * s * a)) / self.spacing

    def inverse(self, height: Tensor) -> tuple[Tensor, Tensor]:
        """Return x and the slope there. The curve must rise."""
        piece = np.searchsorted(self.heights, height)
        d, c, b, a = self.pieces[:, piece]
        s = (height - d) / (c + b + a)
        for _ in range(4):  # Newton's method, on a piece that is almost straight
            slope = c + s * (2 * b + 3 * s * a)
            s -= (d - height + s * (c + s * (b + s * a))) / slope
        return self.start + self.spacing * (piece - 1 + s), slope / self.spacing


@lru_cache(maxsize=64)
def _of_model(model: Model) -> LogCurve:
    """Return log S₁₂ against the logarithm of the Weissenberg number."""
    stress, slope = shear_stress_table(model)
    with np.errstate(all="ignore"):
        index = slope * TABULATED / stress
        return LogCurve(np.log(TABULATED[0]), SPACING, np.log(stress), index, index[-1])


class FlowCurve:
    """The stress τ against the rate γ̇, in logarithms, whose slope is the power-law index n.

    `limit` is the rate at which the stress stops rising. Beyond it the viscosity is held, so that
    a cross-section always has just one solution, which is the fluid's if it stays below the limit.
    """

    def __init__(self, fluid: Fluid) -> None:
        times = [mode.relaxation_time for mode in fluid.modes]
        if fluid.solvent:  # Newtonian below its least rate, and as many decades on as are tabulated
            times += [1 / fluid.least_rate, 1 / (fluid.least_rate * TABULATED[-1])]
        times = times or [1.0]
        first, last = np.log(TABULATED[0] / max(times)), np.log(TABULATED[-1] / min(times))
        log_rates = np.arange(first, last + SPACING / 4, SPACING / 2)
        rates = np.exp(log_rates + np.array([[-NEARBY], [0], [NEARBY]]))
        below, stress, above = rates * fluid.solvent_at(rates)
        rise = (above - below) / (2 * np.sinh(NEARBY))
        for mode in fluid.modes:
            curve = _of_model(mode.model.at_modulus(mode.modulus))
            height, index = curve(log_rates + np.log(mode.relaxation_time))
            part = mode.modulus * np.exp(height)
            stress, rise = stress + part, rise + part * index
        index = rise / stress
        rising = int(np.append(index > LEVEL, False).argmin())
        endless = rising == len(index) and (index[-1] > PLATEAU or bool(fluid.solvent))
        self.limit = np.inf if endless else np.exp(log_rates[rising - 1])
        heights, beyond = np.log(stress[:rising]), index[-1] if endless else 1.0
        self._curve = LogCurve(first, SPACING / 2, heights, index[:rising], beyond)
        self._least_rate, self._least_stress = np.exp(first), stress[0]  # Newtonian below these

    def __call__(self, rates: Tensor) -> tuple[Tensor, Tensor]:
        """Return the viscosity and dτ/dγ̇, at rates of 0 or more."""
        rates = np.maximum(rates, self._least_rate)
        height, index = self._curve(np.log(rates))
        viscosity = np.exp(height) / rates
        return viscosity, viscosity * index

    def rate(self, stresses: Tensor) -> tuple[Tensor, Tensor]:
        """Return γ̇ and dγ̇/dτ, at stresses of either sign."""
        sizes = np.maximum(np.abs(stresses), self._least_stress)
        log_rates, index = self._curve.inverse(np.log(sizes))
        fluidity = np.exp(log_rates) / sizes
        return fluidity * stresses, fluidity / index

    def check(self, rate: float, found: bool) -> None:
        """Refuse a developed flow that was not found, or whose highest rate passes the limit."""
        if rate > self.limit:
            raise InputError(
                "this fluid has no smooth developed flow at that speed, because its shear stress "
                f"stops rising at a shear rate of {self.limit:.3g}. Lower the inflow, add solvent "
                "viscosity, or give `velocity` instead."
            )
        if not found:
            raise InputError(
                f"the search for the developed flow failed at a shear rate of {rate:.3g}. Look at "
                "the flow curve there with `hpcsolver rheometer`, or give `velocity` instead."
            )
