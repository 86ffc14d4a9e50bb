"""From a request to each rank's part of the mesh."""

import platform
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcsolver.errors import blaming
from hpcsolver.mesh.distributing.distribute import Distribution
from hpcsolver.mesh.distributing.piece import hand_out_pieces, refined
from hpcsolver.mesh.distributing.piece_to_part import part_of
from hpcsolver.mesh.making.budget import Budget
from hpcsolver.mesh.making.earlier import Earlier
from hpcsolver.mesh.making.fingerprint import fingerprint
from hpcsolver.mesh.making.groups import (
    conditioned_facets,
    monitored_facets,
    thin_walls,
)
from hpcsolver.mesh.making.load import load, load_coarse, source
from hpcsolver.mesh.making.materials import materials_of
from hpcsolver.mesh.making.slit import slit
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.request import Request
from hpcsolver.runtime.parallel import Comm, scatter, together

ENOUGH = 200  # cells a rank, for METIS to share them evenly and with short seams
Recall = Callable[[], Earlier | None]  # called on rank 0, and gives None unless a run is resumed


def hand_out(request: Request, comm: Comm, recall: Recall = lambda: None) -> Part:
    """Return this rank's part. Only rank 0 ever holds a whole mesh, and only in here."""
    budget = Budget(machines=len(set(comm.allgather(platform.node()))), modes=request.modes)
    whole, number, files, refinements = None, 0, "", 0
    with together(comm):
        if comm.rank == 0:
            with blaming(request.label):
                files = fingerprint(source(request.settings)[0])
            if (earlier := recall()) or comm.size == 1:
                whole, number = _present(request, files, earlier, budget, comm.size)
            else:
                whole, refinements = _coarse(request, budget, comm.size)
    part = replace(_own_part(comm, whole, number), fingerprint=files)
    if refinements := comm.bcast(refinements):
        piece = hand_out_pieces(comm, whole)
        with blaming(request.label):
            for _ in range(refinements):
                piece = refined(comm, piece)
            part = part_of(comm, piece, part, lambda skin: _as_it_is(request, skin, 1))
    return _trimmed(request, part)


def _trimmed(request: Request, part: Part) -> Part:
    """Return a part that keeps no more of each sliding wall than it needs."""
    walls = [name for name, condition in request.conditions.items() if condition.slides]
    inflows = [surface.node_ids for name, surface in part.surfaces.items() if name not in walls]
    near = {
        name: part.surfaces[name].round(np.concatenate([part.contacts[name].node_ids, *inflows]))
        for name in walls
    }
    return replace(part, surfaces=part.surfaces | near)


def _coarse(request: Request, budget: Budget, ranks: int) -> tuple[Distribution, int]:
    """Return a job's mesh, and the refinements that are left to the ranks."""
    mesh, refinements = load_coarse(request, budget, ENOUGH * ranks)
    whole = distribute(request, mesh, ranks)
    if (whole.mesh is mesh and not (whole.turn or request.zones)) or not refinements:
        return whole, refinements
    # The ranks can refine none of these.
    return distribute(request, load(request, budget), ranks), 0


def hand_out_new(request: Request, comm: Comm, mesh: Mesh | None, number: int) -> Part:
    """Return this rank's part of a mesh that rank 0 has made during a run."""
    assert comm.rank or mesh is not None
    with together(comm):
        whole = None if comm.rank or mesh is None else distribute(request, mesh, comm.size)
    return _trimmed(request, _own_part(comm, whole, number))


def _own_part(comm: Comm, whole: Distribution | None, number: int) -> Part:
    if whole is None:
        return scatter(comm, None)
    own = scatter(comm, (replace(whole.part(rank), number=number) for rank in range(comm.size)))
    return replace(own, thin_walls=whole.mesh.thin_walls, copies=whole.copies)


def _present(
    request: Request, files: str, earlier: Earlier | None, budget: Budget, ranks: int
) -> tuple[Distribution, int]:
    """Return the mesh that a run had come to, and its number, if the job describes its first."""
    if (
        earlier is None
        or earlier.later is None
        or _stored_or_new(request, files, earlier, budget, 1).digest != earlier.digest
    ):
        return _stored_or_new(request, files, earlier, budget, ranks), 0
    return _stored(request, earlier.later, ranks), earlier.later.number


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
    return _stored(request, earlier, ranks)


def _stored(request: Request, earlier: Earlier, ranks: int) -> Distribution:
    assert earlier.mesh is not None
    with blaming(request.label):
        stored = _as_it_is(request, earlier.mesh, ranks)
    stored.digest = earlier.digest
    return stored


def distribute(request: Request, mesh: Mesh, ranks: int = 1) -> Distribution:
    """Check a job against a mesh, and split the mesh for a number of ranks, without MPI."""
    request.check_dimension(mesh.dim)
    file = request.settings.file
    with blaming(f"{request.label}, with {file.name}" if file else request.label):
        return _as_it_is(request, slit(mesh, thin_walls(request, mesh)), ranks)


def _as_it_is(request: Request, mesh: Mesh, ranks: int) -> Distribution:
    return Distribution(
        mesh,
        conditioned_facets(request, mesh),
        ranks,
        order=request.settings.order,
        axisymmetric=request.settings.axisymmetric,
        periodic=request.periodic_pairs,
        inflows=[name for name, c in request.conditions.items() if c.needs_surface or c.slides],
        watched=monitored_facets(request, mesh),
        materials=materials_of(request, mesh),
        fluids=request.fluids,
    )
