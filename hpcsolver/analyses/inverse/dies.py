"""Changes a die's exit until its extrudate ends as it was drawn. Collective.

Each *round* solves the flow through another die, on the same cells and from the flows before. The
run then moves to the mesh of the best die, as to any other, and solves it as a forward job would.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpcsolver.analyses.analysis import Analysis, Findings, NewMesh, Run
from hpcsolver.analyses.inverse.rounds import Die, searched
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem import nodal
from hpcsolver.job.writing import job_tables
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.nonlinear.newton import Newton, Solution
from hpcsolver.nonlinear.solved import Restart, Solved
from hpcsolver.runtime.parallel import gather, led_by_root, on_root, scatter, together
from hpcsolver.transfer.reshaped import on_shape

if TYPE_CHECKING:
    from hpcsolver.mesh.shaping.land import Land

TOLERANCES = {2: 1e-4, 3: 2e-3}  # of the end's size, by dimension
AIM = 0.6  # of the tolerance, since the last solve differs a little from a round's
NEARLY = 0.01  # of that size or of the area: a die that misses by less only gets a warning
MESHES = 3  # for one row


class Round(NamedTuple):
    """A die, and its flow."""

    die: Die
    solution: Solution


class InverseDie(Analysis):
    """Each row of a sweep has a die of its own. Only rank 0 has the land, and the whole mesh."""

    phase = "inverse"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        flow, inverse = self.flow, self.job.inverse
        assert inverse is not None and flow.moving_mesh is not None
        self._table, self._tolerance = inverse, inverse.tolerance or TOLERANCES[flow.part.dim]
        self._curls = inverse.end in flow.moving_mesh.curls
        self._is_drawn_off = self.job.boundary[inverse.end].drives
        self._cells = gather(flow.comm, flow.part.cell_ids)
        self._newton = Newton(run.linear, lambda effort: run.pause())
        self._items = [x for x in self.store.committed("dies") if x["mesh"] < flow.part.number]

    def starting(self) -> Findings:
        """A drawing that has no land is refused before the first solve."""
        on_root(self.flow.comm, lambda: self._land.size)
        return Findings()

    def examine(self, solved: Solved) -> Findings:
        comm, earlier = self.flow.comm, [x for x in self._items if x["row"] == self.store.rows]
        offset = on_root(comm, lambda: (self._mesh.points - self._land.mesh.points)[self._land.rim])
        self._best = self._measured(offset, Solution(solved.equations, solved.state))
        self._first, self._latest, start = self._best, [self._best], self._best.die
        item: dict[str, Any] = {"row": self.store.rows, "value": solved.value}
        item |= {"mesh": self.flow.part.number, "misfit": start.error, "swell": start.swell}
        if failure := self._wrong_take_up(solved):
            return Findings(lists={"dies": [item]}, failure=failure)
        cause = earlier[-1]["cause"] if earlier else ""
        if start.error > self._tolerance and not cause and len(earlier) < MESHES:
            search = partial(searched, start, AIM * self._tolerance)
            _, item["rounds"], cause = led_by_root(comm, search, self._round)
            if self._best is not self._first:
                return Findings(lists={"dies": [item | {"cause": cause}]}, wish=self._wish(solved))
        missed = (
            f"For {solved.place}, the extrudate of the best die misses its outline by "
            f"{start.error:.2%} of its size. {cause}"
        )
        if start.error > max(NEARLY, self._tolerance):
            cure = "Ask for a profile with rounder corners and more even walls, or refine the mesh."
            return Findings(lists={"dies": [item]}, failure=f"{missed} {cure}")
        warnings = [missed.strip()] * (start.error > self._tolerance)
        return Findings(lists={"dies": [item]}, warnings=warnings + self._curling(solved))

    def finished(self, has_failed: bool) -> Findings:
        """A die that does not make the profile is not written, lest it be cut."""
        if not has_failed:
            self.log.line(f"The die is in {self.store.save_die()}")
        return Findings()

    @cached_property
    def _mesh(self) -> Mesh:
        return self.store.whole_mesh()

    @cached_property
    def _land(self) -> "Land":
        from hpcsolver.mesh.shaping.land import Land, Roles  # which imports SciPy

        mesh = self.store.whole_mesh(0)
        roles = Roles.of(mesh, job_tables(self.job))
        try:
            return Land(mesh, roles, self._table.blend, self.flow.part.axisymmetric)
        except InputError as error:
            raise InputError(f"{self.job.label}: inverse.{error}") from None

    def _round(self, offset: Floats) -> Die | str:
        """Return another die, or why it has no flow."""
        comm, equations, points = self.flow.comm, self._first.solution.equations, np.zeros(0)
        try:
            with together(comm):
                if comm.rank == 0:
                    points = self._land.mesh.points + self._land.shift(offset)
            shifts = ((points - self._mesh.points)[self._mesh.cells[ids]] for ids in self._cells)
            case = on_shape(equations, self.job, equations.regime.values, scatter(comm, shifts))
        except InputError as error:
            return str(error)
        tolerance = float(np.clip(0.1 * self._best.die.error, 0.1 * self._tolerance, 0.01))
        if not (found := self._newton.solve(case.equations, self._guesses(offset), tolerance)):
            self.log.line(f"  A die was given up, as {found.cause}.")
            return f"no flow is found: {found.cause}."
        new = self._measured(offset, found._replace(jacobian=None))
        self._latest = [self._latest[-1], new]
        self._best = min(self._best, new, key=lambda one: one.die.error)
        self.log.line(
            f"  A die that swells by {new.die.swell:.5g} misses the outline by "
            f"{new.die.error:.3%}  ({len(found.errors)} Newton)"
        )
        return new.die

    def _guesses(self, offset: Floats) -> list[Floats]:
        """Return the last flow, the best, and the line through the last two."""
        old, new = self._latest[0], self._latest[-1]
        way = new.die.offset - old.die.offset
        share = self.flow.comm.bcast(
            np.vdot(offset - new.die.offset, way) / (np.vdot(way, way) or 1)
        )
        states = [one.solution.state for one in (new, old, self._best)]
        guesses = [states[0] + share * (states[0] - states[1]), states[0]]
        return guesses + [states[2]] * (self._best is not new)

    def _measured(self, offset: Floats, solution: Solution) -> Round:
        present = self._positions(solution)

        def measure() -> Die:
            land = self._land
            misfit, drawn = land.misfit(present, self._curls, self._is_drawn_off), land.mesh.points
            at_exit = drawn.copy()
            at_exit[land.rim] += offset
            power = 0.5 if self.flow.part.axisymmetric and len(land.rim) == 1 else 1.0
            wanted, swollen, opening = (land.area(p) ** power for p in (drawn, present, at_exit))
            error = float(np.linalg.norm(misfit, axis=1).max()) / land.size
            return Die(offset, misfit, error, swollen / opening, land.thickness * opening / wanted)

        return Round(on_root(self.flow.comm, measure), solution)

    def _positions(self, solution: Solution) -> Floats:
        """Return on rank 0 where the nodes of the end now are, in a row for every node."""
        flow, found = solution.equations.flow, np.zeros((self.flow.part.total_nodes, 0))
        nodes = np.unique(flow.sides[self._table.end].facet_nodes)
        moves = nodal.by_node(flow, solution.state[:, -1])[nodes, flow.layout.displacement]
        if shares := gather(
            flow.comm, (flow.part.node_ids[nodes], flow.part.points[nodes] + moves)
        ):
            found = np.zeros((len(found), flow.part.dim))
            for ids, points in shares:
                found[ids] = points
        return found

    def _wish(self, solved: Solved) -> NewMesh:
        (die, (equations, state, *_)), mesh = self._best, None
        if self.flow.comm.rank == 0:
            mesh = replace(self._mesh, points=self._land.mesh.points + self._land.shift(die.offset))
        assert solved.restart is not None
        restart = Restart.of(equations, state, solved.restart.position)
        return NewMesh(mesh, restart, "Solving the best die anew.", equations.flow.part.geometry)

    def _wrong_take_up(self, solved: Solved) -> str:
        """The flow rate and the speed of a take-up fix the end's area, whatever the die is."""
        if not self._is_drawn_off:
            return ""
        present = self._positions(self._first.solution)
        ratio = on_root(
            self.flow.comm,
            lambda: self._land.area(present) / self._land.area(self._land.mesh.points),
        )
        return (abs(ratio - 1) > NEARLY) * (
            f"For {solved.place}, the take-up gives the extrudate {ratio:.4g} times the wanted "
            "area, which no die can change. Multiply "
            f"boundary.{self._table.end}.normal_velocity by that."
        )

    def _curling(self, solved: Solved) -> list[str]:
        """The outline is right, but an extrudate that is out of balance does not stay straight."""
        assert self.flow.moving_mesh is not None
        swing = self.flow.moving_mesh.swing(self.flow.layout, solved.state)
        return (swing > NEARLY) * [
            f"For {solved.place}, the extrudate has the wanted outline, but it curls aside by "
            f"{swing:.0%} of its length. Balance the die's feed, or guide the extrudate."
        ]
