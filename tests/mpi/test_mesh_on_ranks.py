"""Rank 0 hands out the mesh, and its errors reach every rank."""

import meshing
import pytest

from hpcsolver.errors import InputError
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import build_job
from hpcsolver.mesh.distributing.hand_out import hand_out


def job_on(comm, path, names):
    if comm.rank == 0:
        meshing.rectangle(6, 5).write(path)
    fluid = {"density": 0, "solvent_viscosity": 1}
    boundary = {name: {"type": "wall"} for name in names}
    return build_job({"mesh": {"file": str(path)}, "fluid": fluid, "boundary": boundary})


def test_each_rank_gets_its_share(comm, shared_path):
    part = hand_out(
        mesh_request(job_on(comm, shared_path / "a.msh", ["left", "right", "top", "bottom"])), comm
    )
    assert len(part.cells) == pytest.approx(60 / comm.size, rel=0.05)
    assert sorted(comm.allreduce(part.cell_ids.tolist())) == list(range(60))
    assert comm.allreduce(part.owned_sites) == 13 * 11


def test_a_fault_is_raised_on_every_rank(comm, shared_path):
    with pytest.raises(InputError, match="no condition on 'top'"):
        hand_out(
            mesh_request(job_on(comm, shared_path / "a.msh", ["left", "right", "bottom"])), comm
        )
