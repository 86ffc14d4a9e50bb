"""The age and the stream function are the same on any number of ranks."""

import pytest
from small_jobs import duct, fluid, point, solve, solve_alone, throat

STAY = {"type": "mean", "boundary": "right", "expression": "age", "weight": "flow"}


@pytest.mark.parametrize("more", [{}, {"time": {"step": 1, "end": 3}}])
def test_a_throat(comm, shared_path, more):
    monitors = {name: point(name, 1, 0.6) for name in ("age", "stream_function", "flow_type")}
    job = {"grid": throat(), "fluid": fluid(), "boundary": duct(), "age": {}} | more
    job["monitor"] = monitors | {"stay": STAY}
    alone, together = solve_alone(shared_path, comm, **job), solve(shared_path, comm=comm, **job)
    for name, column in alone.monitors.items():
        assert together.monitors[name] == pytest.approx(column, rel=1e-6)
    assert together.field("age") == pytest.approx(alone.field("age"), abs=1e-5)
    assert together.summary["warnings"] == alone.summary["warnings"]
