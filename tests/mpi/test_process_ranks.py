"""A law of viscosity, a mode, heat, slip and swirl in one job, on ranks and with every preset."""

import meshing
import pytest
from small_jobs import OUTFLOW, SYMMETRY, mode, point, solve, solve_alone

TABLES = {
    "grid": meshing.rectangle(6, 4, x=(0, 3)),
    "mesh": {"axisymmetric": True, "swirl": True},
    "fluid": {
        "density": 1,
        "solvent": {"model": "power-law", "consistency": 0.5, "index": 0.6},
        "mode": [mode("oldroyd-b", 0.5, 0.2)],
        "shift": {"model": "exponential", "coefficient": 0.1, "reference_temperature": 300},
    },
    "heat": {"conductivity": 0.3, "specific_heat": 1},
    "boundary": {
        "left": {"type": "inflow", "flow_rate": 2, "temperature": 300},
        "right": OUTFLOW,
        "bottom": SYMMETRY,
        "top": {
            "type": "wall",
            "velocity": [0, 0, "x / 3"],
            "slip": {"coefficient": 0.1, "exponent": 1.5},
            "temperature": 302,
        },
    },
    "monitor": {
        "drop": point("p", 0, 0.5),
        "warmth": {"type": "integral", "boundary": "right", "expression": "temperature - 300"},
        "torque": {"type": "torque", "boundary": "top", "component": "x"},
        "stress": {"type": "integral", "boundary": "top", "expression": "wall_shear_stress"},
        "heat": {"type": "integral", "boundary": "top", "expression": "heat_flux"},
    },
}


def test_every_preset_agrees_with_one_rank(comm, shared_path):
    alone = solve_alone(shared_path, comm, **TABLES).monitors
    for preset in ("direct", "reused-lu", "split", "multigrid", "split-multigrid", "asm-ilut"):
        shared = solve(shared_path, comm=comm, solver={"preset": preset}, **TABLES).monitors
        for name, value in alone.items():
            assert shared[name] == pytest.approx(value, rel=1e-5), (preset, name)
