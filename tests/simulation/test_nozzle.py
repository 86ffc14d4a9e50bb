"""A melt in a printer's nozzle, from rest, against the developed flow in its land."""

import numpy as np
import pytest
from inlets import mean_speed, shear_stress
from scipy.optimize import brentq
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, force, mode

import hpcsolver
from hpcsolver.job.reading import build_job
from hpcsolver.physics import models
from hpcsolver.physics.fluid import Fluid, Mode

NOZZLE = """
// In millimetres, the half section: a barrel, a 60° cone and a land with a gauge on its wall.
cone = 0.8 / Tan(Pi / 6);
Point(1) = {-cone - 4, 0, 0, 0.5};  Point(2) = {0, 0, 0, 0.1};    Point(3) = {8, 0, 0, 0.1};
Point(4) = {8, 0.2, 0, 0.07};       Point(5) = {7, 0.2, 0, 0.05}; Point(6) = {6, 0.2, 0, 0.05};
Point(7) = {0, 0.2, 0, 0.04};       Point(8) = {-cone, 1, 0, 0.3};
Point(9) = {-cone - 4, 1, 0, 0.5};
For i In {1:9}
  Line(i) = {i, i % 9 + 1};
EndFor
Curve Loop(1) = {1:9};  Plane Surface(1) = {1};  Physical Surface("melt") = {1};
Physical Curve("axis") = {1, 2};  Physical Curve("outlet") = {3};  Physical Curve("inlet") = {9};
Physical Curve("wall") = {4, 6:8};  Physical Curve("gauge") = {5};
"""
MODES = [(0.25, 900, 0.02), (0.2, 400, 0.3)]  # α, μP and λ


def test_the_wall_stress_in_the_land(tmp_path):
    (tmp_path / "nozzle.geo").write_text(NOZZLE, encoding="utf-8")
    modes = [mode("giesekus", viscosity, time, alpha=alpha) for alpha, viscosity, time in MODES]
    job = {
        "mesh": {"file": str(tmp_path / "nozzle.geo"), "scale": 1e-3, "axisymmetric": True},
        "fluid": fluid(*modes, density=1100, solvent_viscosity=20),
        "boundary": {"inlet": {"type": "inflow", "mean_velocity": 0.0024}, "outlet": OUTFLOW}
        | {"wall": WALL, "gauge": WALL, "axis": SYMMETRY},
        "monitor": {"stress": force("gauge", scale=1 / (2 * np.pi * 2e-4 * 1e-3))},
    }
    result = hpcsolver.run(build_job(job), tmp_path / "out")
    melt = Fluid(0, 20, tuple(Mode(models.Giesekus(alpha), *rest) for alpha, *rest in MODES))
    rate = brentq(lambda rate: 2e-4 * mean_speed(melt, rate, 3) - 25 * 0.0024, 1e3, 1e4)
    assert result.monitors["stress"] == pytest.approx(shear_stress(melt, np.array([rate])), 0.01)
