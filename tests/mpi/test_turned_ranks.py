"""A turned periodic boundary gives on several ranks what it gives on one."""

import pytest
from sectors import stirred
from small_jobs import solve, solve_alone


@pytest.mark.parametrize("preset", ["auto", "multigrid"])
def test_ranks_agree_with_one(comm, shared_path, preset):
    job = stirred(1) | {"mesh": {"refine": 1}}
    alone = solve_alone(shared_path, comm, **job).monitors
    shared = solve(shared_path, comm=comm, solver={"preset": preset}, **job).monitors
    for name, values in alone.items():
        assert shared[name] == pytest.approx(values, rel=1e-6)
