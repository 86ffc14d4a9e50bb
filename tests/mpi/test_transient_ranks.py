"""Slabs give the same monitors on any number of ranks."""

import meshing
import numpy as np
import pytest
from small_jobs import PERIODIC, WALL, fluid, force, mode, point, solve, solve_alone


@pytest.mark.parametrize("preset", ["direct", "asm-ilut"])
def test_a_wavy_periodic_channel_with_a_moving_wall(comm, shared_path, preset):
    def wavy(points):
        x, y = points.T
        return np.column_stack([x, y + 0.2 * (1 - y) * np.cos(np.pi * x / 2)])

    job = {
        "grid": meshing.rectangle(9, 2, x=(0, 4)).mapped(wavy),
        "fluid": fluid(mode(), density=1, body_force=["cos(t)", 0]),
        "boundary": PERIODIC | {"bottom": WALL, "top": {"type": "wall", "velocity": ["t", 0]}},
        "time": {"step": 0.2, "end": 0.6},
        "monitor": {
            "drag": force("bottom"),
            "torque": {"type": "torque", "boundary": "bottom"},
            "p": point("p", 4, 0.5),
            "energy": {"type": "integral", "expression": "u_x^2 + u_y^2"},
            "peak": {"type": "maximum", "expression": "T_xx"},
        },
    }
    alone = solve_alone(shared_path, comm, solver={"preset": "direct"}, **job).monitors
    together = solve(
        shared_path, comm=comm, solver={"preset": preset, "subdomains": 6}, **job
    ).monitors
    for name, column in alone.items():
        assert together[name] == pytest.approx(column, rel=1e-6)
