"""A steady run that changes its mesh until each row meets a tolerance.

A *round* solves on one mesh, estimates the errors, and then keeps the row or asks for another mesh.
All that it needs of earlier rounds is in the history, so it goes on alike after a kill.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from hpcsolver.analyses.adapt.errors import Blame, blame
from hpcsolver.analyses.adapt.verdicts import AIM, Round, Rounds
from hpcsolver.analyses.meshes import Meshes
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.monitors.resolution import worst_cell
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.nonlinear.tightening import FACTOR
from hpcsolver.planning.estimate import LIBRARIES_MIB, Plan
from hpcsolver.simulation.new_mesh import NewMesh
from hpcsolver.simulation.recorder import Findings, Recorder, Solved
from hpcsolver.simulation.steady import SteadyRun
from hpcsolver.storage import files, history

GROWTH = 2.0  # of the number of cells in one round, at most
LEAST_GROWTH = 1.25  # after a row's first round: meshes of one size differ by the mesher's noise
LEAST_REDUCTION = 0.6  # of the error that a round aims at: less would be lost in the mesher's noise
STEP_BACK = 0.03  # from a stall, in the parameter: the solutions closer to it are poor guesses
FULL = 0.75  # of the most unknowns: a mesh with more cannot usefully grow
SPARE = 0.85  # of the memory, since the next mesh's factors are only foreseen
STRAND = 4  # further halvings, each as good as the first, that a strand's part of an error takes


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
        self.settled = min(self.settled, job.adapt.tolerance / 2)
        self.trail: list[tuple[float | None, float, Floats]] = []  # the latest solutions

    def solve(self, guess: Floats | None) -> None:
        """Solve all rows. If any has missed its tolerance, then raise ConvergenceError."""
        try:
            super().solve(guess)
        except ConvergenceError:
            self.meshes.save()
            raise
        self.meshes.save()
        if missed := [item["remark"] for item in self._history() if item["outcome"] == "missed"]:
            others = f" So did {len(missed) - 1} later rows." * (len(missed) > 1)
            raise ConvergenceError(
                f"{missed[0]}{others} The best result is stored, and errors.csv has the estimates."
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
        pursued = [name for name in now["errors"] if rounds.credible_excess(now, name) > 1]
        hopeless = [name for name in pursued if rounds.is_hopeless(now, name)]
        if pursued != hopeless and not obstacle and self._is_full():
            # Remeshing gets one try at spending the same cells better.
            may_try = self.meshes.can_coarsen and not rounds.was_above(FULL * self.most_unknowns)
            obstacle = (
                "" if may_try and self.plan.unknowns < 2 * self.most_unknowns else self._limit()
            )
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
        if not self.trail or self._is_full():
            return
        value, ramp, state = self.trail[-1]
        if rounds.stall_stays(reached := ramp * (1 if value is None else value)):
            self.recorder.progress.line(f"Finer meshes stall at {self._name(value, ramp)} too.")
            return
        solved = Solved(value, self._equations(value, ramp), state, self.newton.take_effort())
        self.looser = None  # which belongs to another flow
        now, blames, fields, obstacle = self._estimated(solved)
        if obstacle or self._is_full():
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
            taken = plan.memory_mib(plan.method) + fine.plan.transpose_mib
            beside = replace(fine.plan, available_mib=plan.available_mib - taken)
            need = taken + beside.memory_mib(beside.method)
            fixed = 2 * LIBRARIES_MIB * plan.ranks
            fitting = plan.unknowns * SPARE * (plan.available_mib - fixed) / (need - fixed)
            self.most_unknowns = min(self.adapt.max_unknowns or np.inf, fitting)
            if lacking := [name for name in values if not np.isfinite(values[name])]:
                obstacle = f"The monitor {lacking[0]} has no value. Keep its point in the fluid."
            elif need > plan.available_mib:
                obstacle = (
                    f"Estimating its error needs {need:.0f} MiB, and {plan.available_mib:.0f} MiB "
                    "are available. Start from a coarser mesh, or use more nodes."
                )
            else:
                try:
                    fine = replace(fine, plan=beside)
                    blames, fields = blame(halved, fine, equations, solved.state, values)
                except Diverged as error:
                    obstacle = f'No estimate was found, as {error}. Try solver.preset = "direct".'
        smoothing = self._smoothing(solved, values)
        # If an error falls at least in proportion to the cells' size, halving shows half of it.
        errors = {
            name: 2 * abs(b.change) + STRAND * b.in_strands + b.at_lips + smoothing[name]
            for name, b in blames.items()
        }
        now: Round = {
            "row": self.recorder.store.rows,
            "value": solved.value,
            "mesh": flow.part.number,
            "cells": plan.cells,
            "unknowns": plan.unknowns,
            "monitors": values,
            "errors": {name: errors.get(name) for name in values},
            "scatter": {n: self.newton.norm(b.shares) for n, b in blames.items()},
            "smoothing": {name: smoothing[name] for name in blames},
            "outcome": "met",
        }
        return now, blames, fields, obstacle

    def _smoothing(self, solved: Solved, values: dict[str, float]) -> dict[str, float]:
        """Return the errors from the laws' least shear rate δ, taken as in proportion to δ."""
        if not self.flow.problem.needs_tightening:
            return dict.fromkeys(values, 0.0)
        if self.looser is None:  # δ could not be lowered at all
            return {name: abs(value) for name, value in values.items()}
        least, state = self.looser
        before = self.recorder.measure(self._equations(solved.value, 1.0, least), state)[1]
        return {name: abs(before[name] - values[name]) / (FACTOR - 1) for name in values}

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

    def _is_full(self) -> bool:
        return bool(self.plan.unknowns > FULL * self.most_unknowns)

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
            return "The mesh has reached adapt.max_unknowns. Raise that, and start again."
        return (
            f"More than about {self.most_unknowns:.2g} unknowns would not fit in the memory. "
            "Raise the tolerance, or use more nodes."
        )

    def _remark(
        self, now: Round, missed: list[str], blames: dict[str, Blame], obstacle: str
    ) -> str:
        """Return why a row misses its tolerance."""
        name = missed[0]
        allowed = self.adapt.tolerance * abs(now["monitors"][name])
        if obstacle and (now["errors"][name] or np.inf) <= allowed:
            obstacle = f"Its estimate may be small by chance, and needs a finer mesh. {obstacle}"
        elif not obstacle and now["smoothing"][name] > now["errors"][name] / 2:
            obstacle = "The smoothing of the fluid's law cannot be lowered enough. Ask for less."
        elif not obstacle:
            spot = worst_cell(self.flow, np.abs(blames[name].shares))
            obstacle = (
                f"It does not converge: finer meshes have not lowered its error, which arises "
                f"{spot}. A stress at a sharp corner is infinite, one in a strand may be so too, "
                "and a monitor that is zero has no relative error. Choose another monitor, or "
                "round the corner. For a strand, a lower tolerance refines faster."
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
