"""From a job to each rank's part of its mesh."""

import platform

from hpcsolver.job.checks import check_dimension
from hpcsolver.job.schema import Job
from hpcsolver.mesh.boundaries import (
    conditioned_facets,
    monitored_facets,
    periodic_pairs,
    thin_walls,
)
from hpcsolver.mesh.distribute import Distribution
from hpcsolver.mesh.limits import Budget
from hpcsolver.mesh.load import blaming, load
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.slit import slit
from hpcsolver.parallel import Comm, together


def prepare(job: Job, comm: Comm) -> Part:
    """Return this rank's part. Only rank 0 ever holds the whole mesh, and only in here."""
    budget = Budget(machines=len(set(comm.allgather(platform.node()))), modes=len(job.fluid.mode))
    with together(comm):
        if comm.rank == 0:
            whole = distribute(job, load(job, budget), comm.size)
    if comm.rank > 0:
        part: Part = comm.recv(source=0)
        return part
    for rank in range(1, comm.size):
        comm.send(whole.part(rank), dest=rank)
    return whole.part(0)


def distribute(job: Job, mesh: Mesh, ranks: int = 1) -> Distribution:
    """Check a job against a mesh, and split the mesh for a number of ranks, without MPI."""
    check_dimension(job, mesh.dim)
    with blaming(f"{job.label}, with {job.mesh.file.name}" if job.mesh.file else job.label):
        mesh = slit(mesh, thin_walls(job, mesh))
        return Distribution(
            mesh,
            conditioned_facets(job, mesh),
            ranks,
            order=job.mesh.order,
            axisymmetric=job.mesh.axisymmetric,
            periodic=periodic_pairs(job),
            inflows=[
                name for name, condition in job.boundary.items() if condition.type == "inflow"
            ],
            watched=monitored_facets(job, mesh),
        )
