"""From a request to each rank's part of the mesh."""

import platform
from collections.abc import Callable
from dataclasses import replace

from hpcsolver.mesh.budget import Budget
from hpcsolver.mesh.distribute import Distribution
from hpcsolver.mesh.earlier import Earlier
from hpcsolver.mesh.fingerprint import fingerprint
from hpcsolver.mesh.groups import (
    conditioned_facets,
    monitored_facets,
    thin_walls,
)
from hpcsolver.mesh.load import blaming, load, source
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.request import Request
from hpcsolver.mesh.slit import slit
from hpcsolver.runtime.parallel import Comm, together, unlimited

Recall = Callable[[], Earlier | None]  # called on rank 0, and gives None unless a run is resumed


def hand_out(request: Request, comm: Comm, recall: Recall = lambda: None) -> Part:
    """Return this rank's part. Only rank 0 ever holds the whole mesh, and only in here."""
    budget = Budget(machines=len(set(comm.allgather(platform.node()))), modes=request.modes)
    with together(comm):
        if comm.rank == 0:
            with blaming(request.label):
                files = fingerprint(source(request.settings)[0])
            whole = _stored_or_new(request, files, recall(), budget, comm.size)
    if comm.rank > 0:
        part: Part = unlimited(comm).recv(source=0)
        return part
    for rank in range(1, comm.size):
        unlimited(comm).send(whole.part(rank), dest=rank)
    return replace(whole.part(0), fingerprint=files, thin_walls=whole.mesh.thin_walls)


def _stored_or_new(
    request: Request, files: str, earlier: Earlier | None, budget: Budget, ranks: int
) -> Distribution:
    """Return the earlier mesh, with its digest, if the job still describes it."""
    if earlier is None:
        return distribute(request, load(request, budget), ranks)
    if earlier.mesh is None:
        mesh = load(request, budget)
        new = distribute(request, mesh, ranks)
        if new.digest == earlier.digest or len(new.mesh.thin_walls):
            return new
        return _as_it_is(request, mesh, ranks)  # 0.1.0 did not part cells that touch at a vertex
    if not earlier.is_made_from(files, builtin=request.settings.file is None):
        new = distribute(request, load(request, budget), ranks)
        if not earlier.resembles(new.mesh, new.facets):
            return new
    with blaming(request.label):
        stored = _as_it_is(request, earlier.mesh, ranks)
    stored.digest = earlier.digest
    return stored


def distribute(request: Request, mesh: Mesh, ranks: int = 1) -> Distribution:
    """Check a job against a mesh, and split the mesh for a number of ranks, without MPI."""
    request.check_dimension(mesh.dim)
    with blaming(
        f"{request.label}, with {request.settings.file.name}"
        if request.settings.file
        else request.label
    ):
        return _as_it_is(request, slit(mesh, thin_walls(request, mesh)), ranks)


def _as_it_is(request: Request, mesh: Mesh, ranks: int) -> Distribution:
    return Distribution(
        mesh,
        conditioned_facets(request, mesh),
        ranks,
        order=request.settings.order,
        axisymmetric=request.settings.axisymmetric,
        periodic=request.periodic_pairs,
        inflows=[name for name, c in request.conditions.items() if c.needs_surface],
        watched=monitored_facets(request, mesh),
    )
