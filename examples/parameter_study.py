"""A parameter study: how the ε of a linear PTT melt changes the pressure drop along a pipe.

    python examples/parameter_study.py        # writes study/pressures.csv

Units are SI. The job sweeps the mean velocity U, and the script varies ε. For a pipe of radius R
and length L, the wall stress τ = R Δp / (2 L) has the closed form

    U = R τ / (4 μ) · (1 + 4/3 ε (λ τ / μ)²)
"""

from pathlib import Path

import numpy as np

import hpcsolver

job = {
    "mesh": {"file": Path(__file__).with_name("pipe.geo"), "scale": 0.001, "axisymmetric": True},
    "fluid": {
        "density": 0,
        "mode": [{"model": "ptt-linear", "viscosity": 2000, "relaxation_time": 0.1}],
    },
    "boundary": {
        "inlet": {"type": "inflow", "mean_velocity": "U"},
        "outlet": {"type": "outflow"},
        "wall": {"type": "wall"},
        "axis": {"type": "symmetry"},
    },
    "sweep": {"U": [0.001, 0.003, 0.01]},
    "monitor": {  # the mean over the inlet; the outlet's pressure is 0
        "pressure": {"type": "integral", "boundary": "inlet", "expression": "p / (pi * 0.001^2)"}
    },
}

rows = []
for epsilon in [0.05, 0.1, 0.25]:
    changes = {"fluid.mode.0.epsilon": epsilon}
    result = hpcsolver.run(job, f"study/epsilon-{epsilon}", overrides=changes, overwrite=True)
    rows += [(epsilon, *row) for row in zip(result.monitors["U"], result.monitors["pressure"])]

np.savetxt("study/pressures.csv", rows, "%.8g", ",", header="epsilon,U,pressure", comments="")
