"""A change of mesh, on several ranks."""

from remeshing import JOB, assert_exact, refine_at

import hpcsolver


def test_a_run_changes_its_mesh_and_resumes_on_other_ranks(comm, shared_path, monkeypatch):
    refine_at(monkeypatch, 0.1, 0.5)
    assert_exact(hpcsolver.run(JOB, shared_path), 0.4, [1, 4, 4])
    alone = comm.Split(comm.rank)
    comm.Barrier()
    if comm.rank == 0:
        hpcsolver.run(JOB, shared_path, overrides=["time.end=0.6"], resume=True, comm=alone)
    comm.Barrier()
    result = hpcsolver.run(JOB, shared_path, overrides=["time.end=0.8"], resume=True)
    assert_exact(result, 0.8, [1, 4, 4, 16, 16])
