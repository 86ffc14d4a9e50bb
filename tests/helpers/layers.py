"""Jobs with two materials, and the closed forms of layers."""

import meshing
import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, fsolve
from small_jobs import OUTFLOW, SYMMETRY, WALL

INTERFACE = {"type": "interface"}


def power_law(consistency, index=1):
    if index == 1:
        return {"density": 0, "solvent_viscosity": consistency}
    return {
        "density": 0,
        "solvent": {"model": "power-law", "consistency": consistency, "index": index},
    }


def layered(grid, height=0.5):
    """`upper` lies above the interface `between`, and enters through `second`."""

    def above(points):
        return points[:, 1] > height

    return grid.with_region("upper", above, "between").split("left", "second", above)


def joining(lower, upper, rates=(0.5, 0.5), round_=False, cells=(24, 8), length=6):
    """Two fluids that enter a slit or a pipe side by side."""
    grid = meshing.rectangle(*cells).mapped(lambda p: p ** [1.5, 1] * [length, 1])
    return {
        "grid": layered(grid),
        "mesh": {"axisymmetric": round_},
        "fluid": lower,
        "region": {"upper": {"fluid": upper}},
        "boundary": {
            "left": {"type": "inflow", "flow_rate": rates[0]},
            "second": {"type": "inflow", "flow_rate": rates[1]},
            "bottom": SYMMETRY if round_ else WALL,
            "top": WALL,
            "right": OUTFLOW,
            "between": INTERFACE,
        },
        "monitor": {
            "height": {
                "type": "maximum",
                "boundary": "between",
                "expression": f"y - 10 * max(abs(x - {0.7 * length}) - 0.3, 0)",
            },
            "before": {
                "type": "mean",
                "boundary": "top",
                "expression": "p",
                "where": f"abs(x - {0.6 * length}) < 1",
            },
            "after": {
                "type": "mean",
                "boundary": "top",
                "expression": "p",
                "where": f"abs(x - {0.8 * length}) < 1",
            },
        },
    }


def developed(laws, rates, round_=False):
    """Return the interface's height and the pressure gradient, for power laws (K, n)."""

    def misfit(unknowns):
        height, gradient = unknowns[0], np.exp(unknowns[1])

        def integral(weight, level, low=0.0, high=1.0):
            def shear(y):
                stress, (k, n) = gradient * (y - level) / (1 + round_), laws[int(y > height)]
                return np.sign(stress) * abs(stress / k) ** (1 / n) * weight(y)

            return quad(shear, low, high, points=[height, level], epsabs=1e-11)[0]

        level = 0.0 if round_ else brentq(lambda y: integral(np.ones_like, y), 0, 1, xtol=1e-13)
        area = (lambda y: np.pi * y**2) if round_ else (lambda y: y)
        below = integral(lambda y: area(min(y, height)), level)
        return np.log([below / rates[0], (integral(area, level) - below) / rates[1]])

    height, logarithm = fsolve(misfit, [0.55, 3.0], xtol=1e-11)
    return height, np.exp(logarithm)
