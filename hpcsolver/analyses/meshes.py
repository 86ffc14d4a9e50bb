"""Finer meshes for a run. Rank 0 alone holds whole ones, and every method is collective."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial

import numpy as np

from hpcsolver.analyses.analysis import Run
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.flow import Flow
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.schema import Job
from hpcsolver.mesh.cad.surface import Surface
from hpcsolver.mesh.distributing.hand_out import hand_out_new
from hpcsolver.mesh.distributing.numbering import number_nodes, number_sites
from hpcsolver.mesh.making.groups import conditioned_facets
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.refine import refine
from hpcsolver.mesh.remeshing import adapted
from hpcsolver.mesh.remeshing.drawn import drawn_by
from hpcsolver.mesh.remeshing.remesh import can_remesh
from hpcsolver.mesh.remeshing.tetrahedra import halvable, surface_of, with_fewer_groups
from hpcsolver.planning.prepare import Prepared, prepared_on
from hpcsolver.runtime.parallel import gather, on_root, together

ROUGH = 0.02  # of a field's size: a cell with such an error is not coarsened, whatever the monitors
SKETCHED = 0.02, adapted.MOST_PIECES  # the fewest and the most pieces of a cell, in a sketch


class Meshes:
    """Makes meshes from the one that a run is on."""

    def __init__(self, run: Run) -> None:
        job, flow, self.run = run.ready.job, run.ready.flow, run
        self.flow, self.store, self.request = flow, run.store, mesh_request(job)
        with together(flow.comm):
            part = flow.part
            self.drawn = None if flow.comm.rank else drawn_by(job.mesh, part.plane, part.dim)

    @cached_property
    def can_coarsen(self) -> bool:
        """Whether the domain can be meshed anew. If not, its cells can only be split."""
        flow = self.flow
        is_known = self.drawn is not None if flow.part.dim == 2 else not flow.moving_mesh
        is_free = is_known and not self.request.periodic_pairs
        return on_root(flow.comm, lambda: is_free and can_remesh(self.store.whole_mesh()))

    def halved(self) -> Mesh | None:
        """Return on rank 0 the mesh with every edge halved."""
        flow, mesh = self.flow, None
        is_refilled = flow.part.dim == 3 and flow.part.number and self.can_coarsen
        with flow.clock("mesh"), together(flow.comm):
            if flow.comm.rank == 0:
                mesh = self.store.whole_mesh()
                mesh = self._snapped(refine(halvable(mesh) if mesh.dim == 3 else mesh))
                if is_refilled and not self.drawn:
                    with suppress(InputError):  # without libigl, it has only been bisected
                        mesh = self._first_surface.snapped(mesh)
        return mesh

    @contextmanager
    def beside(self, job: Job, mesh: Mesh | None) -> Iterator[Prepared]:
        """Give a job that is ready on another mesh, which the run does not move to."""
        flow = self.flow
        with flow.clock("mesh"):
            part = hand_out_new(self.request, flow.comm, mesh, flow.part.number + 1)
        with prepared_on(job, self.run.ready.plan.cost, part, flow.comm, flow.clock) as ready:
            yield ready

    def next(
        self, by_cell: Sequence[Floats], reduction: float, totals: tuple[float, float], most: float
    ) -> Mesh | None:
        """Return on rank 0 a mesh on which the error should fall so, within bounds on its cells.

        `by_cell` holds each cell's error. To mesh the domain anew, add its error in the fields,
        and their directions. `most` is a number of cells that the mesh may never pass.
        """
        return _made(self.flow, by_cell, partial(self._next, reduction, totals, most))

    def sketch(
        self, flow: Flow, mesh: Mesh | None, by_cell: Sequence[Floats], cells: float, most: float
    ) -> Mesh | None:
        """Return on rank 0 a 3D mesh of about so many cells, from any other and a flow on that.

        `by_cell` holds each cell's error, and the squares of its velocity's second derivatives.
        """

        def make(errors: Floats, bends: Floats) -> Mesh:
            assert mesh is not None
            counts = adapted.pieces(adapted.evened(mesh, errors), 1, 0, (cells, cells), SKETCHED)
            return self._stretched(mesh, counts, adapted.across_bends(bends), most)

        return _made(flow, by_cell, make)

    def stored(self, number: int) -> Mesh | None:
        """Return on rank 0 one of the run's earlier meshes."""
        with together(self.flow.comm):
            return None if self.flow.comm.rank else self.store.whole_mesh(number)

    def _next(
        self,
        reduction: float,
        totals: tuple[float, float],
        most: float,
        errors: Floats,
        *more: Floats,
    ) -> Mesh:
        mesh, periodic = self.store.whole_mesh(), self.request.periodic_pairs
        order = self.flow.part.order
        rate = (order + 1) / mesh.dim
        if more:
            rough, directions = more
            limits = np.where(rough > ROUGH, 1, adapted.FEWEST_PIECES), adapted.MOST_PIECES
            counts = adapted.pieces(adapted.evened(mesh, errors), rate, reduction, totals, limits)
            try:
                shapes = adapted.across_errors(mesh, directions, order)
                return self._stretched(mesh, counts, shapes, most)
            except InputError as error:
                self.run.log.line(f"Refining locally, as remeshing failed: {error}")
        counts = adapted.pieces(errors, rate, reduction, totals, (1, 2**mesh.dim))
        sites = number_sites(
            number_nodes(mesh, 2), conditioned_facets(self.request, mesh), periodic
        )
        return self._snapped(adapted.refined(mesh, counts, sites, most))

    def _stretched(self, mesh: Mesh, counts: Floats, shapes: Floats, most: float) -> Mesh:
        if mesh.dim == 2:
            return self._snapped(adapted.stretched(mesh, counts, shapes, most))
        words = [*self.request.conditions, *(watch.name for watch in self.request.watches)]
        surface = self.drawn if isinstance(self.drawn, Surface) else self._first_surface
        return adapted.stretched(with_fewer_groups(mesh, words), counts, shapes, most, surface)

    @cached_property
    def _first_surface(self) -> Surface:
        return surface_of(self.store.whole_mesh(0))

    def _snapped(self, mesh: Mesh) -> Mesh:
        return self.drawn.snapped(mesh) if self.drawn else mesh


def _made(flow: Flow, by_cell: Sequence[Floats], make: Callable[..., Mesh]) -> Mesh | None:
    """Return on rank 0 what a function makes of some arrays, with their rows for all cells."""
    with flow.clock("mesh"):
        shares = gather(flow.comm, (flow.part.cell_ids, *by_cell))
        with together(flow.comm):
            if shares:
                ids, *arrays = map(np.concatenate, zip(*shares, strict=True))
                return make(*(array[np.argsort(ids)] for array in arrays))
    return None
