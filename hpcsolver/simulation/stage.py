"""What a run holds for its present mesh, and how it changes that for another."""

from collections.abc import Sequence
from contextlib import ExitStack, closing

import numpy as np

from hpcsolver.analyses.analysis import NewMesh
from hpcsolver.job.problem import mesh_request
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.mesh.distributing.hand_out import hand_out_new
from hpcsolver.nonlinear.solved import Restart
from hpcsolver.planning.prepare import Prepared, prepared_on
from hpcsolver.transfer.carried import carried


class Stage:
    """Every method is collective."""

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

    def change(self, wish: NewMesh) -> Restart:
        """Let go of the present mesh, and return where to go on from on the new one."""
        job, old, cost = self.ready.job, self.ready.flow, self.ready.plan.cost
        with old.clock("mesh"):
            part = hand_out_new(mesh_request(job), old.comm, wish.mesh, old.part.number + 1)
            restart = Restart(np.zeros((part.owned_sites, old.layout.width)), {"unsolved": True})
            if wish.restart:
                coordinates, position, *others = wish.restart
                coordinates = carried(old, coordinates, part, wish.geometry)
                others = [x if x is None else carried(old, x, part, wish.geometry) for x in others]
                restart = Restart(coordinates, position | {"carried": True}, *others)
        self.close()
        self.start(self.held.enter_context(prepared_on(job, cost, part, old.comm, old.clock)))
        return restart

    def close(self) -> None:
        """Free PETSc's objects."""
        self.held.close()
