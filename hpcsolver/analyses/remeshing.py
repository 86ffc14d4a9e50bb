"""Gives a 2D flow in time a new mesh when its free surfaces have distorted the present one."""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.schema import Job
from hpcsolver.mesh.distributing.numbering import number_nodes, number_sites
from hpcsolver.mesh.making.groups import conditioned_facets
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh, find_groups
from hpcsolver.mesh.remeshing import deformed
from hpcsolver.mesh.remeshing.remesh import can_remesh
from hpcsolver.monitors.distortion import distortion
from hpcsolver.physics.fluid import Fluid
from hpcsolver.runtime.parallel import gather, together
from hpcsolver.simulation.new_mesh import NewMesh
from hpcsolver.simulation.recorder import Position, Recorder

WORN = 2.0  # the distortion at which a mesh is replaced
BROKEN = 300  # by how much a neck may thin: the cells along a thread grow in number as it does


class Remeshing:
    """Watches the mesh of one recorder. Every method is collective."""

    def __init__(self, job: Job, recorder: Recorder) -> None:
        self._request, self._recorder, flow = mesh_request(job), recorder, recorder.flow
        self._limit = WORN if flow.moving_mesh and flow.part.dim == 2 else np.inf

    def check(self, fluid: Fluid, state: Floats, rates: Floats, position: Position) -> None:
        """Raise NewMesh if it is time for one, or ConvergenceError if the fluid is breaking."""
        recorder, flow = self._recorder, self._recorder.flow
        if self._limit == np.inf or (worn := distortion(flow, state)) < self._limit:
            return
        geometry, mesh = flow.moved(state).part.geometry, None
        pieces = gather(flow.comm, (flow.part.cell_ids, geometry))
        try:
            with together(flow.comm), flow.clock("mesh"):
                if flow.comm.rank == 0:
                    mesh = self._renewed(*map(np.concatenate, zip(*pieces, strict=True)))
        except InputError as error:
            recorder.warn(f"The distorted mesh could not be replaced, and is kept: {error}")
            self._limit = 1.25 * worn
            return
        recorder.progress.line(f"The mesh is distorted at {recorder.place}, and is replaced.")
        coordinates = flow.layout.to_coordinates(fluid, state[:, -1])
        coordinates[:, flow.layout.displacement] = 0
        raise NewMesh(mesh, coordinates, position, geometry, rates)

    def _renewed(self, cells: Integers, geometry: Floats) -> Mesh:
        """Return the new mesh, given where each cell is now. Rank 0 does this alone."""
        store, moving = self._recorder.store, self._recorder.flow.moving_mesh
        first, drawn = store.whole_mesh(0), store.whole_mesh()
        assert moving is not None
        if not can_remesh(drawn):
            raise InputError("it has a named curve inside the fluid, which a new mesh would lose.")
        moved = replace(drawn, points=drawn.points.copy())
        moved.points[drawn.cells[cells]] = geometry

        def surfaces(mesh: Mesh) -> list[int]:
            return [
                n for name in moving.surfaces for n in find_groups(name, mesh.names, "boundary")
            ]

        thickness, point = deformed.neck(moved, surfaces(moved))
        if BROKEN * thickness < (at_first := deformed.neck(first, surfaces(first))[0]):
            raise ConvergenceError(
                f"At {self._recorder.place}, the fluid is about to break near {place(point)}, "
                f"where it has thinned from {at_first:.3g} to {thickness:.3g}. Surfaces cannot "
                "part, so the run ends here."
            )
        vertices = drawn.cells[:, :3].max() + 1
        mesh = deformed.renewed(moved, first, surfaces(moved), self._sites(moved)[:vertices])
        self._sites(mesh)  # which refuses periodic sides that no longer match
        whole = drawn if moving.sealed.all() else moved  # the next slab would give back the rest
        return deformed.with_volume_of(whole, mesh, surfaces(mesh), moving.part.axisymmetric)

    def _sites(self, mesh: Mesh) -> Integers:
        facets = conditioned_facets(self._request, mesh)
        return number_sites(number_nodes(mesh, 2), facets, self._request.periodic_pairs)
