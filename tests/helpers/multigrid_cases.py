"""Small flows of every kind, and how multigrid does on them beside an LU."""

import meshing
import numpy as np
import pytest
from small_jobs import OUTFLOW, PERIODIC, SYMMETRY, WALL, duct, fluid, mode, solve, throat

from hpcsolver.linear import multigrid

THROAT = {"grid": throat(), "boundary": duct(), "fluid": fluid(mode(relaxation_time=0.2))}
LID = {"type": "wall", "velocity": ["16 * x^2 * (1 - x)^2", 0]}
SHORT = {"relaxation_time": 0.1}


def staggered(points):
    """Shift each row of cells along x by its own amount, and thin them towards the axis."""
    rows, shifts = np.linspace(0, 1, 17), np.random.default_rng(0).random(17)
    x, y = points.T
    return np.column_stack([x + np.interp(y, rows, shifts), np.interp(y, rows, rows**3)])


CASES = {
    "flat cells": {
        "grid": meshing.rectangle(16, 16, x=(0, 16)).mapped(staggered),
        "fluid": fluid(mode(**SHORT), body_force=["1 + y * sin(pi * x / 8)", 0]),
        "boundary": PERIODIC | {"bottom": SYMMETRY, "top": WALL},
    },
    "planar": THROAT | {"mesh": {"refine": 1}},
    "quartic": THROAT | {"mesh": {"order": 4}},
    "axisymmetric": THROAT | {"mesh": {"refine": 1, "axisymmetric": True}},
    "Newtonian, with inertia": THROAT | {"mesh": {"refine": 1}, "fluid": fluid(density=5)},
    "two modes, no solvent": THROAT
    | {
        "fluid": fluid(
            mode("giesekus", alpha=0.3, **SHORT),
            mode("fene-p", max_extension_squared=60, **SHORT),
            solvent_viscosity=0,
        )
    },
    "slabs in a closed box": {
        "grid": meshing.rectangle(6, 6),
        "fluid": fluid(mode(), density=1),
        "boundary": {"left": WALL, "right": WALL, "bottom": WALL, "top": LID},
        "time": {"step": 0.05, "end": 0.15},
    },
    "periodic, in stretched cells": {
        "grid": meshing.rectangle(4, 24, x=(0, 4)).mapped(
            lambda p: p + [0, 0.1] * np.cos(np.pi * p[:, :1] / 2)
        ),
        "fluid": fluid(mode(), body_force=[1, 0]),
        "boundary": PERIODIC | {"bottom": WALL, "top": WALL},
    },
    "3D": {
        "grid": meshing.box(3, 3, 3),
        "fluid": fluid(mode(**SHORT)),
        "boundary": {"left": {"type": "inflow", "mean_velocity": 1}, "right": OUTFLOW}
        | {"bottom": SYMMETRY, "back": SYMMETRY, "top": WALL, "front": WALL},
    },
    "two cells a rank or so": THROAT | {"grid": meshing.rectangle(3, 1, x=(0, 3))},
}


def iterations_a_step(result):
    steps = result.summary["steps"]
    linear, newton = (sum(s[f"{k}_iterations"] for s in steps) for k in ("linear", "newton"))
    return linear / newton


def check_against_lu(case, folder, monkeypatch, comm=None):
    monkeypatch.setattr(multigrid, "COARSEST", 60)  # so that small meshes have several levels
    exact, found = (
        solve(folder, comm=comm, solver={"preset": preset}, **CASES[case])
        for preset in ("direct", "multigrid")
    )
    for name in ("u_x", "p"):
        expected = exact.field(name)
        assert found.field(name) == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())
    assert iterations_a_step(found) < 12
