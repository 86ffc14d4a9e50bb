"""Gives a 2D flow in time a new mesh when its surfaces or walls have distorted the present one."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hpcsolver.analyses.analysis import Analysis, Findings, NewMesh, Run
from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.job.problem import mesh_request
from hpcsolver.mesh.distributing.numbering import number_nodes, number_sites
from hpcsolver.mesh.making.groups import conditioned_facets
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh, find_groups
from hpcsolver.mesh.remeshing import deformed
from hpcsolver.mesh.remeshing.remesh import can_remesh
from hpcsolver.monitors.distortion import distortion
from hpcsolver.nonlinear.solved import Restart, Solved
from hpcsolver.runtime.parallel import gather, together

WORN = 2.0  # the distortion at which a mesh is replaced
BROKEN = 300  # by how much a neck may thin before the fluid counts as broken
BREAKS = (
    "the fluid is about to break near {}, where it has thinned from {:.3g} to {:.3g}. Surfaces "
    "cannot part, so the run ends here."
)
MEETS = (
    "a moving wall is about to meet another boundary near {}, where the gap has closed from {:.3g} "
    "to {:.3g}. It cannot pass through that. End the run sooner, or let its velocity die away."
)
CUT = (
    "A bubble's tail is too thin for the cells, and is cut off as it grows. The volume is kept. "
    "The tail's length and the stress near it depend on the cells that you drew on the surface."
)


class Remeshing(Analysis):
    """The run fails if the fluid is about to break."""

    phase = "mesh"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._request, self._has_cut = mesh_request(self.job), False
        self._limit = WORN if self.flow.part.dim == 2 else np.inf

    def examine(self, solved: Solved) -> Findings:
        assert solved.restart is not None
        return self.resumed(solved.restart)

    def resumed(self, start: Restart) -> Findings:
        """No mesh is replaced at the end, so one may be due if the run goes further than it did."""
        flow, t, state = self.flow, start.position["t"], start.coordinates[:, None]
        assert flow.problem.span is not None
        if self._limit == np.inf or t >= flow.problem.span[1]:
            return Findings()
        if (worn := distortion(flow, state)) < self._limit:
            return Findings()
        geometry, mesh = flow.moved(state).part.geometry, None
        pieces = gather(flow.comm, (flow.part.cell_ids, geometry))
        try:
            with together(flow.comm):
                if flow.comm.rank == 0:
                    mesh = self._renewed(*map(np.concatenate, zip(*pieces, strict=True)))
        except InputError as error:
            self._limit = 1.25 * worn
            warning = f"The distorted mesh could not be replaced, and is kept: {error}"
            return Findings(warnings=[warning])
        if breaking := flow.comm.bcast(mesh if isinstance(mesh, str) else ""):
            return Findings(failure=f"At t = {t:.6g}, {breaking}")
        assert not isinstance(mesh, str)
        start = start._replace(coordinates=start.coordinates.copy())
        start.coordinates[:, flow.layout.displacement] = 0
        reason = f"The mesh is distorted at t = {t:.6g}, and is replaced."
        warnings = [CUT] * flow.comm.bcast(self._has_cut)
        return Findings(warnings=warnings, wish=NewMesh(mesh, start, reason, geometry))

    def _renewed(self, cells: Integers, geometry: Floats) -> Mesh | str:
        """Return the new mesh, given where each cell is, or why the run ends. Not collective."""
        store, moving = self.store, self.flow.moving_mesh
        first, drawn = store.whole_mesh(0), store.whole_mesh()
        assert moving is not None
        if not can_remesh(drawn):
            raise InputError("it has a named curve inside the fluid, which a new mesh would lose.")
        moved = replace(drawn, points=drawn.points.copy())
        moved.points[drawn.cells[cells]] = geometry

        def groups(mesh: Mesh, names: Iterable[str]) -> list[int]:
            return [n for name in names for n in find_groups(name, mesh.names, "boundary")]

        for names, fault in ((moving.surfaces, BREAKS), (moving.travelling, MEETS)):
            if names:
                thickness, point = deformed.neck(moved, groups(moved, names))
                if BROKEN * thickness < (at_first := deformed.neck(first, groups(first, names))[0]):
                    return fault.format(place(point), at_first, thickness)
        surfaces, walls = (groups(moved, names) for names in (moving.surfaces, moving.travelling))
        vertices, axisymmetric = drawn.cells[:, :3].max() + 1, moving.part.axisymmetric
        free = groups(moved, moving.exposed)
        cut = deformed.without_tails(moved, first, free) if axisymmetric and free else moved
        self._has_cut = cut is not moved
        mesh = deformed.renewed(cut, first, surfaces, walls, self._sites(moved)[:vertices])
        self._sites(mesh)  # which refuses periodic sides that no longer match
        # The next slab would give back the rest.
        whole = drawn if moving.volumes.sealed.all() else moved
        return deformed.with_volume_of(whole, mesh, free, axisymmetric) if free else mesh

    def _sites(self, mesh: Mesh) -> Integers:
        facets = conditioned_facets(self._request, mesh)
        return number_sites(number_nodes(mesh, 2), facets, self._request.periodic_pairs)
