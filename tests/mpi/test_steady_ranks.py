"""A steady run gives on several ranks what it gives on one, whatever the preset."""

from pathlib import Path

import numpy as np
import pytest
from cylinder_drag import TINY

import hpcsolver
from hpcsolver.fem.equations import Equations

M1 = Path(__file__).parents[2] / "jobs/cylinder/m1.toml"
SETTINGS = [TINY[1], "sweep.Wi=[0.1, 0.3]", "output.checkpoint_interval=100"]


@pytest.mark.parametrize("preset", ["direct", "auto", "split", "multigrid", "asm-ilut"])
def test_ranks_agree_with_one(comm, shared_path, preset):
    from mpi4py import MPI

    alone = hpcsolver.run(
        M1, shared_path / f"{comm.rank}", overrides=[*SETTINGS, "solver={}"], comm=MPI.COMM_SELF
    )
    shared = hpcsolver.run(
        M1, shared_path / "all", overrides=[*SETTINGS, f"solver.preset={preset}"]
    )
    assert shared.summary["ranks"] == comm.size
    assert shared.monitors["K"] == pytest.approx(alone.monitors["K"], rel=1e-7)
    assert np.allclose(shared.field("T_xx"), alone.field("T_xx"), atol=1e-5)


def test_a_nan_on_one_rank_ends_the_run_on_all(comm, shared_path, monkeypatch):
    honest = Equations.shares

    def spoilt(self, state, **options):
        late = self.fluid.longest_time > 0.2
        return honest(self, state, **options) * (np.nan if late and comm.rank == 1 else 1)

    monkeypatch.setattr(Equations, "shares", spoilt)
    with pytest.raises(hpcsolver.ConvergenceError, match="not finite"):
        hpcsolver.run(M1, shared_path / "out", overrides=[*SETTINGS, "solver={}"])
    assert list(hpcsolver.open_result(shared_path / "out").monitors["Wi"]) == [0.1]
