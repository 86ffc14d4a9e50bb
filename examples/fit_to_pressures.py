"""An optimisation: find the viscosity and the relaxation time that give known pressure drops.

    python examples/fit_to_pressures.py

Units are SI. In place of measurements, the data come from the closed form in parameter_study.py,
for a linear PTT melt with μ = 2000 Pa s, λ = 0.1 s and ε = 0.25. The fit should find these again.
"""

from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import hpcsolver

VELOCITIES = [0.0010533, 0.0033333, 0.0116667]  # m/s, the mean in the pipe
PRESSURES = [64_000, 160_000, 320_000]  # Pa

job = {
    "mesh": {"file": Path(__file__).with_name("pipe.geo"), "scale": 0.001, "axisymmetric": True},
    "fluid": {"density": 0, "mode": [{"model": "ptt-linear", "epsilon": 0.25}]},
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
}


def misfit(logarithms):
    """Work in logarithms, which keeps the parameters positive and weighs all rates alike."""
    viscosity, time = np.exp(logarithms)
    changes = {"fluid.mode.0.viscosity": viscosity, "fluid.mode.0.relaxation_time": time}
    result = hpcsolver.run(job, "fit", overrides=changes, overwrite=True)
    return np.log(result.monitors["pressure"] / PRESSURES)


# SciPy's differences must be well above solver.tolerance, which its default step is not.
fit = least_squares(misfit, np.log([1500, 0.06]), diff_step=1e-4, gtol=1e-4)
print("viscosity = {:.5g} Pa s, relaxation_time = {:.5g} s".format(*np.exp(fit.x)))
