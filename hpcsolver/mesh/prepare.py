"""From a job to each rank's part of its mesh."""

import platform
from collections.abc import Callable
from dataclasses import replace

from hpcsolver.job.checks import check_dimension
from hpcsolver.job.schema import Job
from hpcsolver.mesh.boundaries import (
    conditioned_facets,
    monitored_facets,
    periodic_pairs,
    thin_walls,
)
from hpcsolver.mesh.distribute import Distribution
from hpcsolver.mesh.earlier import Earlier
from hpcsolver.mesh.fingerprint import fingerprint
from hpcsolver.mesh.limits import Budget
from hpcsolver.mesh.load import blaming, load, source
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.slit import slit
from hpcsolver.parallel import Comm, together, unlimited

Recall = Callable[[], Earlier | None]  # called on rank 0, and gives None unless a run is resumed


def prepare(job: Job, comm: Comm, recall: Recall = lambda: None) -> Part:
    """Return this rank's part. Only rank 0 ever holds the whole mesh, and only in here."""
    budget = Budget(machines=len(set(comm.allgather(platform.node()))), modes=len(job.fluid.mode))
    with together(comm):
        if comm.rank == 0:
            with blaming(job.label):
                files = fingerprint(source(job.mesh)[0])
            whole = _stored_or_new(job, files, recall(), budget, comm.size)
    if comm.rank > 0:
        part: Part = unlimited(comm).recv(source=0)
        return part
    for rank in range(1, comm.size):
        unlimited(comm).send(whole.part(rank), dest=rank)
    return replace(whole.part(0), fingerprint=files, thin_walls=whole.mesh.thin_walls)


def _stored_or_new(
    job: Job, files: str, earlier: Earlier | None, budget: Budget, ranks: int
) -> Distribution:
    """Return the earlier mesh, with its digest, if the job still describes it."""
    if earlier is None:
        return distribute(job, load(job, budget), ranks)
    if earlier.mesh is None:
        mesh = load(job, budget)
        new = distribute(job, mesh, ranks)
        if new.digest == earlier.digest or len(new.mesh.thin_walls):
            return new
        return _as_it_is(job, mesh, ranks)  # 0.1.0 did not part cells that touch at a vertex
    if not earlier.is_made_from(files, builtin=job.mesh.file is None):
        new = distribute(job, load(job, budget), ranks)
        if not earlier.resembles(new.mesh, new.facets):
            return new
    with blaming(job.label):
        stored = _as_it_is(job, earlier.mesh, ranks)
    stored.digest = earlier.digest
    return stored


def distribute(job: Job, mesh: Mesh, ranks: int = 1) -> Distribution:
    """Check a job against a mesh, and split the mesh for a number of ranks, without MPI."""
    check_dimension(job, mesh.dim)
    with blaming(f"{job.label}, with {job.mesh.file.name}" if job.mesh.file else job.label):
        return _as_it_is(job, slit(mesh, thin_walls(job, mesh)), ranks)


def _as_it_is(job: Job, mesh: Mesh, ranks: int) -> Distribution:
    return Distribution(
        mesh,
        conditioned_facets(job, mesh),
        ranks,
        order=job.mesh.order,
        axisymmetric=job.mesh.axisymmetric,
        periodic=periodic_pairs(job),
        inflows=[name for name, condition in job.boundary.items() if condition.type == "inflow"],
        watched=monitored_facets(job, mesh),
    )
