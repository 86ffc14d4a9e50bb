"""Thin walls and separate regions, where a rank may hold all of a region or none of it."""

import pytest
from divided import channel_and_tanks, last, two_lanes
from small_jobs import WALL, point, solve

from hpcsolver.errors import InputError


@pytest.mark.parametrize("dim", [2, 3])
def test_a_plate_divides_a_periodic_channel(shared_path, comm, dim):
    job, expected = two_lanes(dim)
    assert last(solve(shared_path, comm=comm, **job)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("preset", ["auto", "direct", "multigrid", "asm-ilut"])
def test_open_and_closed_regions(shared_path, comm, preset):
    job, expected = channel_and_tanks()
    result = solve(shared_path, mesh={"refine": 1}, comm=comm, solver={"preset": preset}, **job)
    assert last(result) == pytest.approx(expected, rel=1e-6)


def test_all_ranks_refuse_together(shared_path, comm):
    job, _ = channel_and_tanks()
    job["boundary"]["tank"] = WALL | {"velocity": ["x", 0]}
    with pytest.raises(InputError, match=r"region that holds .* is closed.*'tank'"):
        solve(shared_path, comm=comm, **job)
    job, _ = two_lanes()
    with pytest.raises(InputError, match="on a wall of no thickness"):
        solve(shared_path, comm=comm, **job | {"monitor": {"p": point("p", 0.3, 0.25)}})
