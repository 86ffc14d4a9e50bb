"""A steady run that changes its mesh until each row meets a tolerance.

A *round* solves on one mesh, estimates the errors, and then keeps the row or asks for another mesh.
All that it needs of earlier rounds is in the history, so it goes on alike after a kill.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.monitors.resolution import worst_cell
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.simulation.adapt.errors import Blame, blame
from hpcsolver.simulation.adapt.meshes import Meshes
from hpcsolver.simulation.adapt.verdicts import AIM, Round, Rounds
from hpcsolver.simulation.estimate import Plan
from hpcsolver.simulation.new_mesh import NewMesh
from hpcsolver.simulation.recorder import Findings, Recorder, Solved
from hpcsolver.simulation.steady import SteadyRun
from hpcsolver.storage import files, history

GROWTH = 2.0  # of the number of cells in one round, at most
LEAST_GROWTH = 1.25  # after a row's first round: meshes of one size differ by the mesher's noise
LEAST_REDUCTION = 0.6  # of the error that a round aims at: less would be lost in the mesher's noise
STEP_BACK = 0.03  # from a stall, in the parameter: the solutions closer to it are poor guesses
SPARE = 0.85  # of the memory, since the next mesh's factors are only foreseen


class AdaptiveRun(SteadyRun):
    """`examine` gets only the rows that are kept."""

    recorder: Recorder

    def __init__(
        self,
        plan: Plan,
        newton: Newton,
        recorder: Recorder,
        examine: Callable[[Solved], Solved] | None = None,
    ) -> None:
        job: Job = plan.job
        super().__init__(job, newton, recorder, self._judged)
        assert job.adapt is not None
        self.plan, self.adapt, self.then = plan, job.adapt, examine
        self.meshes = Meshes(job, self.flow, recorder)
        self.most_unknowns = job.adapt.max_unknowns or np.inf
        self.trail: list[tuple[float | None, float, Floats]] = []  # the latest solutions

    def solve(self, guess: Floats | None) -> None:
        """Solve all rows. If any has missed its tolerance, then raise ConvergenceError."""
        super().solve(guess)
        self.meshes.save()
        if missed := [item["remark"] for item in self._history() if item["outcome"] == "missed"]:
            others = f" So did {len(missed) - 1} later rows." * (len(missed) > 1)
            raise ConvergenceError(
                f"{missed[0]}{others} The best result is stored, with its estimate in errors.csv."
            )

    def _record(
        self,
        value: float | None,
        ramp: float,
        state: Floats,
        targets: list[float | None],
        on_course: bool = True,
    ) -> None:
        if on_course:
            near = [known for known in self.trail if _distance(known, value, ramp) < STEP_BACK]
            self.trail = [*self.trail[-len(near) - 1 :][:1], *near[-3:], (value, ramp, state)]
        super()._record(value, ramp, state, targets, on_course)

    def _judged(self, solved: Solved) -> Solved:
        """Return a row with its estimates, or ask for another mesh."""
        rounds = Rounds(
            self.adapt, self._history(), self.recorder.store.rows, self.flow.part.number
        )
        now, blames, fields, obstacle = self._estimated(solved)
        self._announce(now)
        pursued = [name for name in now["errors"] if rounds.excess(now, name) > 1]
        hopeless = [name for name in pursued if rounds.is_hopeless(now, name)]
        if pursued and not obstacle and self.plan.unknowns > 0.8 * self.most_unknowns:
            obstacle = self._limit() if rounds.was_near(self.most_unknowns) else ""
        if pursued != hopeless and not obstacle and not rounds.went_back:
            aims = {name: blames[name] for name in blames if name not in hopeless}
            excess = {name: rounds.excess(now, name) for name in aims}
            self._leave(
                solved,
                now | {"outcome": "refined"},
                self._next(aims, excess, fields, bool(rounds.earlier)),
            )
        if pursued:
            remark = rounds.went_back or self._remark(now, pursued, blames, obstacle)
            now |= {"outcome": "missed", "remark": remark, "hopeless": hopeless}
            if not rounds.went_back and (best := rounds.better(now)) is not None:
                self._leave(solved, now | {"outcome": "went back"}, self.meshes.stored(best))
        first = {self.job.swept: solved.value} if self.job.swept else {}
        row = first | now["errors"]
        lists = {"adaptation": [now], "tables": [history.table(files.ERRORS, row, [row.values()])]}
        solved = self.then(solved) if self.then else solved
        return solved._replace(findings=solved.findings + Findings(lists=lists))

    def _stalled(self) -> None:
        """Refine where the continuation has failed, for as long as that moves the failure."""
        rounds = Rounds(
            self.adapt, self._history(), self.recorder.store.rows, self.flow.part.number
        )
        if not self.trail or self.plan.unknowns > 0.8 * self.most_unknowns:
            return
        value, ramp, state = self.trail[-1]
        if rounds.stall_stays(reached := ramp * (1 if value is None else value)):
            self.recorder.progress.line(f"Finer meshes stall at {self._name(value, ramp)} too.")
            return
        solved = Solved(value, self._equations(value, ramp), state, self.newton.take_effort())
        now, blames, fields, obstacle = self._estimated(solved)
        if obstacle or self.plan.unknowns > 0.8 * self.most_unknowns:
            return
        self.recorder.progress.line(f"Stuck at {self._name(value, ramp)}. Refining the mesh.")
        aims = {name: _normalised(self, b) for name, b in (blames | {"": fields}).items()}
        mesh = self._next(aims, dict.fromkeys(aims, 4.0), fields, True)
        del self.trail[1:]
        self._leave(solved, now | {"outcome": "stalled", "reached": reached}, mesh)

    def _estimated(self, solved: Solved) -> tuple[Round, dict[str, Blame], Blame, str]:
        """Return the round, the blame for the monitors and the fields, and why there is none."""
        flow, plan, equations = self.flow, self.plan, solved.equations
        measured = self.recorder.measure(equations, solved.state)[1]
        values = {name: measured[name] for name in self.adapt.monitor}
        blames: dict[str, Blame] = {}
        fields, obstacle = Blame(0.0, np.zeros(0), None), ""
        with self.meshes.halved() as (halved, fine), flow.clock("adaptation"):
            # Both plans count the libraries, which leaves room for the whole meshes on rank 0.
            need = plan.memory_mib(plan.method) + fine.plan.memory_mib(fine.plan.method)
            fitting = plan.unknowns * SPARE * plan.available_mib / need
            self.most_unknowns = min(self.adapt.max_unknowns or np.inf, fitting)
            try:
                if need > plan.available_mib:
                    raise Diverged(
                        f"it needs {need:.0f} MiB, and {plan.available_mib:.0f} are available"
                    )
                blames, fields = blame(halved, fine, equations, solved.state, values)
            except Diverged as error:
                obstacle = f"Its error cannot be estimated on a mesh with halved edges, as {error}."
        now: Round = {
            "row": self.recorder.store.rows,
            "value": solved.value,
            "mesh": flow.part.number,
            "cells": plan.cells,
            "unknowns": plan.unknowns,
            "monitors": values,
            "errors": {n: 2 * abs(blames[n].change) if blames else None for n in values},
            "scatter": {n: self.newton.norm(b.shares) for n, b in blames.items()},
            "outcome": "met",
        }
        return now, blames, fields, obstacle

    def _next(
        self, aims: dict[str, Blame], excess: dict[str, float], fields: Blame, grow: bool
    ) -> Mesh | None:
        """Return a mesh for some monitors, whose errors are so many times too large."""
        part, aims = self.flow.part, {n: _normalised(self, b) for n, b in aims.items()}
        weights = {name: min(excess[name], 1e6) for name in aims}
        errors = sum(weights[n] * np.abs(b.shares) for n, b in aims.items())
        by_cell = [np.asarray(errors), np.sqrt(fields.shares)]
        if part.dim == 2:
            by_cell.append(sum(weights[n] * b.directions for n, b in aims.items()))  # type: ignore
        self.meshes.most_cells = most = self.most_unknowns * self.plan.cells / self.plan.unknowns
        reduction = min(AIM / max(excess.values()), LEAST_REDUCTION)
        least, largest = np.minimum(np.array([grow * LEAST_GROWTH, GROWTH]) * self.plan.cells, most)
        return self.meshes.next(by_cell, reduction, (least, largest))

    def _leave(self, solved: Solved, now: Round, mesh: Mesh | None) -> NoReturn:
        """Store the round, and go on from the latest solution on another mesh."""
        found = Findings(lists={"adaptation": [now]})
        self.recorder.record(solved._replace(findings=found), None, row=False, frame=False)
        value, ramp, state = self.trail[-1]
        coordinates = self.flow.layout.to_coordinates(self._regime(value).fluid, state[:, -1])
        position = {"value": value, "ramp": ramp, "passage": self.passage, "carried": True}
        raise NewMesh(mesh, coordinates, position)

    def _history(self) -> list[Round]:
        return self.recorder.store.committed("adaptation")

    def _announce(self, now: Round) -> None:
        known = [
            f"{name} = {now['monitors'][name]:.9g} ± {error:.2g}"
            for name, error in now["errors"].items()
            if error is not None
        ]
        if known:
            self.recorder.progress.line(f"On mesh {now['mesh']}, {', '.join(known)}")

    def _limit(self) -> str:
        if self.most_unknowns == self.adapt.max_unknowns:
            return "The mesh has reached adapt.max_unknowns. Raise that, or the tolerance."
        return (
            f"More than about {self.most_unknowns:.2g} unknowns would not fit in the memory. "
            "Raise the tolerance, or use more nodes."
        )

    def _remark(
        self, now: Round, missed: list[str], blames: dict[str, Blame], obstacle: str
    ) -> str:
        """Return why a row misses its tolerance."""
        name = missed[0]
        if not obstacle:
            spot = worst_cell(self.flow, np.abs(blames[name].shares))
            obstacle = (
                f"It does not converge: finer meshes have not lowered its error, which arises "
                f"{spot}. A stress at a sharp corner is infinite, and a monitor that is zero has "
                "no relative error. Choose another monitor, or round the corner."
            )
        return (
            f"For {self._name(now['value'])}, the monitor {name} has missed adapt.tolerance = "
            f"{self.adapt.tolerance:g}. {obstacle}"
        )


def _normalised(run: AdaptiveRun, found: Blame) -> Blame:
    """Return the blame with shares whose sizes add up to 1."""
    total = run.flow.comm.allreduce(float(np.abs(found.shares).sum())) or 1.0
    directions = None if found.directions is None else found.directions / total
    return Blame(found.change, found.shares / total, directions)


def _distance(known: tuple[float | None, float, Any], value: float | None, ramp: float) -> float:
    """Return by what share two places on the way differ."""
    here, there = (
        ramp * (1 if value is None else value),
        known[1] * (1 if known[0] is None else known[0]),
    )
    return abs(here - there) / (abs(here) or 1)
