"""[adapt] on several ranks."""

import pytest
from adapting import LAYER, SLIT_SWELL, SWELL, assert_met, stress_in_layer
from long_cells import slit

import hpcsolver
from hpcsolver.analyses.adapt import rounds

# Tight enough for six rounds or so: an error that passes through zero then cannot shift the median.
FINE = LAYER | {"adapt": {"monitor": "stress", "tolerance": 3e-5}}


@pytest.mark.parametrize(("job", "exact"), [(FINE, stress_in_layer(10)), (SWELL, SLIT_SWELL)])
def test_the_tolerance_is_met_and_the_estimate_is_that_of_one_rank(comm, shared_path, job, exact):
    result = hpcsolver.run(job, shared_path / "all")
    assert_met(result, exact)
    alone = hpcsolver.run(
        job,
        shared_path / f"{comm.rank}",
        overrides=["adapt.tolerance=0.9"],
        comm=comm.Split(comm.rank),
    )
    ours, theirs = (run.summary["adaptation"][0] for run in (result, alone))
    for figure in ("errors", "scatter"):
        assert ours[figure] == pytest.approx(theirs[figure], rel=1e-3)


def test_a_stand_in_finds_long_cells_and_their_error(comm, shared_path, monkeypatch):
    monkeypatch.setattr(rounds, "AFFORDABLE", 0)
    job, exact = comm.bcast(None if comm.rank else slit(shared_path, 0.03))
    result = hpcsolver.run(job, shared_path / "all")
    assert result.summary["adaptation"][0]["mesh"] == 1
    assert abs(result.monitors["moment"][0] - exact) < result.errors["moment"][0]
