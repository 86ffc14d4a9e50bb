"""A flow in 3D is the same on any number of ranks."""

import numpy as np
import pytest
from small_jobs import solve, solve_alone
from test_three_dimensions import THROAT, TURN


def test_a_tilted_throat_between_symmetry_planes(comm, shared_path):
    job = THROAT | {"grid": THROAT["grid"].mapped(lambda p: p @ TURN.T)}
    alone = solve_alone(shared_path, comm, **job)
    together = solve(shared_path, comm=comm, **job)
    for name, column in alone.monitors.items():
        assert together.monitors[name] == pytest.approx(column, rel=1e-6), name
    found = together.sample(alone.points)
    for name, values in found.items():
        field = alone.field(name)
        assert values == pytest.approx(field, abs=1e-6 * np.abs(field).max()), name
