"""A calibration: find the viscosity and the relaxation time that give known pressure drops.

    python examples/fit_to_pressures.py

Units are SI. In place of measurements, the data come from the closed form in parameter_study.py,
for a linear PTT melt with μ = 2000 Pa s, λ = 0.1 s and ε = 0.25. The fit should find these again.
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import hpcsolver

VELOCITIES = [0.0010533, 0.0033333, 0.0116667]  # m/s, the mean in the pipe
PRESSURES = [64_000, 160_000, 320_000]  # Pa
MODE = {"model": "ptt-linear", "viscosity": "mu", "relaxation_time": "lam", "epsilon": 0.25}

job = {
    "mesh": {"file": Path(__file__).with_name("pipe.geo"), "scale": 0.001, "axisymmetric": True},
    "fluid": {"density": 0, "mode": [MODE]},
    "boundary": {
        "inlet": {"type": "inflow", "mean_velocity": "U"},
        "outlet": {"type": "outflow"},
        "wall": {"type": "wall"},
        "axis": {"type": "symmetry"},
    },
    "sweep": {"U": VELOCITIES},
    "monitor": {  # the mean over the inlet; the outlet's pressure is 0
        "pressure": {"type": "integral", "boundary": "inlet", "expression": "p / (pi * 0.001^2)"}
    },
    "sensitivity": {"parameters": ["mu", "lam"]},
}


@cache
def solve(*logarithms):
    """Return the misfits and their derivatives, both from one run.

    Logarithms keep the parameters positive, and weigh all rates alike.
    """
    values = dict(zip(["mu", "lam"], np.exp(logarithms)))
    result = hpcsolver.run(job | {"parameters": values}, "fit", overwrite=True)
    pressures = result.monitors["pressure"]
    slopes = [result.sensitivities[f"dpressure/d{name}"] * value for name, value in values.items()]
    return np.log(pressures / PRESSURES), np.transpose(slopes / pressures)


start = np.log([1500, 0.06])
fit = least_squares(lambda x: solve(*x)[0], start, jac=lambda x: solve(*x)[1], gtol=1e-6)
print("viscosity = {:.5g} Pa s, relaxation_time = {:.5g} s".format(*np.exp(fit.x)))
