"""The meshes of an adaptive run. Rank 0 alone holds whole ones, and every method is collective."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.flow import Flow
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.schema import Job
from hpcsolver.mesh.distributing.hand_out import hand_out_new
from hpcsolver.mesh.distributing.numbering import number_nodes, number_sites
from hpcsolver.mesh.making.groups import conditioned_facets
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.refine import refine
from hpcsolver.mesh.remeshing import adapted
from hpcsolver.mesh.remeshing.drawn import drawn_by
from hpcsolver.mesh.remeshing.remesh import can_remesh
from hpcsolver.planning.prepare import Prepared, prepared_on
from hpcsolver.runtime.parallel import gather, on_root, together
from hpcsolver.simulation.recorder import Recorder
from hpcsolver.transfer.halved import Halved

ROUGH = 0.02  # of a field's size: a cell with such an error is not coarsened, whatever the monitors


class Meshes:
    """Makes meshes from the one that a run is on."""

    def __init__(self, job: Job, flow: Flow, recorder: Recorder) -> None:
        self.job, self.flow, self.recorder, self.request = job, flow, recorder, mesh_request(job)
        with together(flow.comm):
            has_curves = flow.part.dim == 2 and flow.comm.rank == 0
            self.drawn = drawn_by(job.mesh, flow.part.plane) if has_curves else None
        has_outline = self.drawn is not None and not self.request.periodic_pairs
        self.can_coarsen = on_root(  # or else meshes are refined locally
            flow.comm, lambda: has_outline and can_remesh(recorder.store.whole_mesh())
        )
        self.most_cells = np.inf  # that a new mesh may ever have

    @contextmanager
    def halved(self) -> Iterator[tuple[Halved, Prepared]]:
        """Give the flow with every edge halved."""
        flow, comm, both = self.flow, self.flow.comm, None
        with flow.clock("mesh"):
            with together(comm):
                if comm.rank == 0:
                    mesh = self.recorder.store.whole_mesh()
                    both = mesh, self._snapped(refine(mesh))
            part = hand_out_new(self.request, comm, both and both[1], flow.part.number + 1)
        with prepared_on(self.job, part, comm, flow.clock) as fine:
            yield Halved(flow, fine.flow, both), fine

    def next(
        self, by_cell: Sequence[Floats], reduction: float, totals: tuple[float, float]
    ) -> Mesh | None:
        """Return on rank 0 a mesh on which the error should fall so, within bounds on its cells.

        `by_cell` holds each cell's error, its error in the fields, and in 2D their directions.
        """
        flow, new = self.flow, None
        with flow.clock("mesh"):
            shares = gather(flow.comm, (flow.part.cell_ids, *by_cell))
            with together(flow.comm):
                if shares:
                    ids, *arrays = map(np.concatenate, zip(*shares, strict=True))
                    new = self._next(reduction, totals, *(a[np.argsort(ids)] for a in arrays))
        return new

    def stored(self, number: int) -> Mesh | None:
        """Return on rank 0 one of the run's earlier meshes."""
        with together(self.flow.comm):
            return None if self.flow.comm.rank else self.recorder.store.whole_mesh(number)

    def save(self) -> None:
        """Write the present mesh for other jobs."""
        with self.recorder.output():
            path = self.recorder.store.save_mesh()
        self.recorder.progress.line(f"The last mesh is in {path}")

    def _next(
        self,
        reduction: float,
        totals: tuple[float, float],
        errors: Floats,
        rough: Floats,
        *directions: Floats,
    ) -> Mesh:
        mesh, periodic = self.recorder.store.whole_mesh(), self.request.periodic_pairs
        order = self.flow.part.order
        rate = (order + 1) / mesh.dim
        if self.can_coarsen:
            limits = np.where(rough > ROUGH, 1, adapted.FEWEST_PIECES), adapted.MOST_PIECES
            counts = adapted.pieces(adapted.evened(mesh, errors), rate, reduction, totals, limits)
            try:
                return self._snapped(
                    adapted.stretched(mesh, counts, directions[0], order, self.most_cells)
                )
            except InputError as error:
                self.recorder.progress.line(f"Refining locally, as remeshing failed: {error}")
        counts = adapted.pieces(errors, rate, reduction, totals, (1, 2**mesh.dim))
        sites = number_sites(
            number_nodes(mesh, 2), conditioned_facets(self.request, mesh), periodic
        )
        return self._snapped(adapted.refined(mesh, counts, sites, self.most_cells))

    def _snapped(self, mesh: Mesh) -> Mesh:
        return self.drawn.snapped(mesh) if self.drawn else mesh
