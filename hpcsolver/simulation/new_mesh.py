"""Changing the mesh within a run."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.job.problem import mesh_request
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.mesh.distributing.hand_out import hand_out_new
from hpcsolver.mesh.locate import Locator
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.part import Part
from hpcsolver.planning.prepare import Prepared, prepared_on
from hpcsolver.runtime.parallel import exchange
from hpcsolver.simulation.recorder import Position
from hpcsolver.storage.checkpoint import Checkpoint


@dataclass(eq=False)
class NewMesh(Exception):
    """A solver raises this on all ranks, and is called again on that mesh as if it were resumed."""

    mesh: Mesh | None  # whole, on rank 0, with a group for each boundary that the job names
    coordinates: Floats  # of the fields at the old mesh's own sites: (sites, width)
    position: Position
    geometry: Floats | None = None  # of the rank's old cells, if it is no longer part.geometry
    rates: Floats | None = None  # at which the unknowns change there, if the mesh moves


class Stage:
    """What a run holds for its present mesh. Every method is collective."""

    ready: Prepared
    linear: LinearSolver

    def __init__(self, petsc_options: Sequence[str]) -> None:
        self._options = petsc_options
        self.held = ExitStack()  # which frees both

    def start(self, ready: Prepared) -> None:
        """Make the linear solver, or refuse a mesh that is too large."""
        self.ready = ready
        ready.plan.refuse_if_too_large()
        with ready.flow.clock("setup"):
            solver = ready.plan.solver(ready.flow, self._options)
            self.linear = self.held.enter_context(closing(solver))

    def change(self, request: NewMesh) -> Checkpoint:
        """Let go of the present mesh, and return the checkpoint on the new one."""
        job, old = self.ready.job, self.ready.flow
        with old.clock("mesh"):
            part = hand_out_new(mesh_request(job), old.comm, request.mesh, old.part.number + 1)
            given = {"unknowns": request.coordinates, "rates": request.rates}
            arrays = {
                name: carried_over(old, by_site, part, request.geometry)
                for name, by_site in given.items()
                if by_site is not None
            }
        self.close()
        self.start(self.held.enter_context(prepared_on(job, part, old.comm, old.clock)))
        flow = self.ready.flow
        for name, values in arrays.items():  # as a resumed run has them
            arrays[name] = nodal.by_node(flow, nodal.by_site(flow, values))
        return Checkpoint(arrays, request.position)

    def close(self) -> None:
        """Free PETSc's objects."""
        self.held.close()


def carried_over(old: Flow, by_site: Floats, new: Part, geometry: Floats | None = None) -> Floats:
    """Return at the nodes of a new mesh the values at an old one's sites. Collective.

    Each rank gets the old cells that reach into its bounding box, and no others.
    """
    comm, geometry = old.comm, old.part.geometry if geometry is None else geometry
    values = nodal.by_node(old, by_site)[old.part.cells]
    margin = 0.25 * np.ptp(geometry, axis=1)
    low, high = geometry.min(axis=1) - margin, geometry.max(axis=1) + margin
    boxes = comm.allgather((new.points.min(axis=0), new.points.max(axis=0)))
    wanted = [((high >= start) & (low <= end)).all(axis=1) for start, end in boxes]
    received = exchange(comm, {k: (geometry[c], values[c]) for k, c in enumerate(wanted)})
    shapes, values = map(np.concatenate, zip(*received, strict=True))
    found = Locator(shapes).locate(new.points + new.sidesteps)
    weights = old.part.element.values(found.reference)
    return np.asarray(np.einsum("pn,pnf->pf", weights, values[found.cells]))
