"""Changes the mesh of a steady run until each row meets a tolerance.

A *round* solves on one mesh, estimates the errors, and then keeps the row or asks for another mesh.
All that it needs of earlier rounds is in the history, so it goes on alike after a kill.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hpcsolver.analyses.adapt.errors import Blame, blame
from hpcsolver.analyses.adapt.sketch import sketched
from hpcsolver.analyses.adapt.stand_in import Unseen, can_stand_in, solution, stand_in
from hpcsolver.analyses.adapt.verdicts import AIM, Round, Rounds
from hpcsolver.analyses.analysis import Analysis, Findings, NewMesh, Run
from hpcsolver.analyses.meshes import Meshes
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.roughness import worst_cell
from hpcsolver.fem.shear import passage_rate
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.nonlinear.solved import Solved
from hpcsolver.nonlinear.tightening import FACTOR
from hpcsolver.planning.estimate import LIBRARIES_MIB, SPARE, Cost
from hpcsolver.planning.prepare import Prepared, prepared_on
from hpcsolver.storage import files, history
from hpcsolver.transfer.halved import Halved

GROWTH = 2.0  # of the number of cells in one round, at most
LEAST_GROWTH = 1.25  # after a row's first round: meshes of one size differ by the mesher's noise
LEAST_REDUCTION = 0.6  # of the error that a round aims at: less would be lost in the mesher's noise
FULL = 0.75  # of the most unknowns: a mesh with more cannot usefully grow
AFFORDABLE = 4e4  # unknowns in 3D, up to which the modes themselves are solved on the halved mesh
ALIKE = 0.25  # a stand-in whose monitors differ by more says nothing of the fluid's own


class Adaptation(Analysis):
    """The run fails in the end if any of its rows has missed the tolerance."""

    tables, phase = (files.ERRORS,), "adaptation"

    @classmethod
    def cost(cls, job: Job) -> Cost:
        """The memory for an estimate is planned with its own mesh."""
        assert job.adapt is not None
        return Cost(thin_cells=True, tolerance=job.adapt.tolerance)

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert self.job.adapt is not None
        self.adapt, self.meshes = self.job.adapt, Meshes(run)
        self.most_unknowns = self.adapt.max_unknowns or np.inf  # or what an estimate shows to fit

    def starting(self) -> Findings:
        is_first = self.flow.part.dim == 3 and not (self.flow.part.number or self.job.initial)
        if is_first and can_stand_in(self.job) and self.meshes.can_coarsen:
            return sketched(self.run, self.meshes)
        return Findings()

    def examine(self, solved: Solved) -> Findings:
        rounds = self._rounds()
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
            mesh = self._next(aims, excess, fields, bool(rounds.earlier))
            return _leaving(solved, now | {"outcome": "refined"}, mesh)
        if pursued:
            remark = rounds.went_back or self._remark(solved, now, pursued, blames, obstacle)
            now |= {"outcome": "missed", "remark": remark, "hopeless": hopeless}
            if not rounds.went_back and (best := rounds.better(now)) is not None:
                return _leaving(solved, now | {"outcome": "went back"}, self.meshes.stored(best))
        first = {self.job.swept: solved.value} if self.job.swept else {}
        row = first | now["errors"]
        return Findings([history.table(files.ERRORS, row, [row.values()])], {"adaptation": [now]})

    def stalled(self, solved: Solved) -> Findings:
        """Refine where the continuation has failed, for as long as that moves the failure."""
        if self._is_full():
            return Findings()
        reached = solved.ramp * (1 if solved.value is None else solved.value)
        if self._rounds().stall_stays(reached):
            self.log.line(f"Finer meshes stall at {solved.place} too.")
            return Findings()
        now, blames, fields, obstacle = self._estimated(solved)
        if obstacle or self._is_full():
            return Findings()
        self.log.line(f"Stuck at {solved.place}. Refining the mesh.")
        aims = {name: _normalised(self.flow, b) for name, b in (blames | {"": fields}).items()}
        mesh = self._next(aims, dict.fromkeys(aims, 4.0), fields, True)
        return _leaving(solved, now | {"outcome": "stalled", "reached": reached}, mesh)

    def finished(self, has_failed: bool) -> Findings:
        """If a finer mesh has no solution, go back to the best one that had."""
        tried, start = self._rounds(), self.run.start
        if has_failed and start and tried.earlier and not tried.went_back:
            now: Round = tried.earlier[-1] | {"mesh": self.flow.part.number, "outcome": "went back"}
            now |= {"cells": self.plan.cells, "unknowns": self.plan.unknowns}
            now["errors"] = dict.fromkeys(now["errors"])
            now["remark"] = (
                f"Row {now['row'] + 1} has missed adapt.tolerance = {self.adapt.tolerance:g}, "
                "since a finer mesh has no solution, as at a sharp corner or a lip. Ask for less."
            )
            if (best := tried.better(now)) is not None:
                wish = NewMesh(self.meshes.stored(best), start)
                return Findings(lists={"adaptation": [now]}, wish=wish)
        with self.flow.clock("output"):
            self.log.line(f"The last mesh is in {self.store.save_mesh()}")
        rounds = self.store.committed("adaptation")
        if not (missed := [item["remark"] for item in rounds if item["outcome"] == "missed"]):
            return Findings()
        others = f" So did {len(missed) - 1} later rows." * (len(missed) > 1)
        kept = "The best result is stored, and errors.csv has the estimates."
        return Findings(failure=f"{missed[0]}{others} {kept}")

    def _estimated(self, solved: Solved) -> tuple[Round, dict[str, Blame], Blame, str]:
        """Return the round, the blame for the monitors and the fields, and why there is none."""
        flow, plan = self.flow, self.plan
        measured = self.gauge.measure(solved.equations, solved.state)[1]
        values = {name: measured[name] for name in self.adapt.monitor}
        blames: dict[str, Blame] = {}
        fields, obstacle = Blame(0.0, np.zeros(0), np.zeros(0)), ""
        with (
            self._to_halve(solved, values) as (ready, coarse),
            self.meshes.beside(ready.job, finer := self.meshes.halved()) as fine,
        ):
            meshes = (self.store.whole_mesh(), finer) if finer else None
            halved, unseen = Halved(ready.flow, fine.flow, meshes), None
            if coarse is not solved:
                measured = ready.gauge.measure(coarse.equations, coarse.state)[1]
                unseen = Unseen.of(
                    self.gauge.balance(solved.equations, solved.state),
                    ready.gauge.balance(coarse.equations, coarse.state),
                )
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
                    own, state = {name: measured[name] for name in values}, coarse.state
                    blames, fields = blame(halved, fine, coarse.equations, state, own, unseen)
                except Diverged as error:
                    obstacle = f'No estimate was found, as {error}. Try solver.preset = "direct".'
        smoothing = self._smoothing(solved, values)
        errors = {name: b.error + smoothing[name] for name, b in blames.items()}
        now: Round = {
            "row": self.store.rows,
            "value": solved.value,
            "mesh": flow.part.number,
            "cells": plan.cells,
            "unknowns": plan.unknowns,
            "monitors": values,
            "errors": {name: errors.get(name) for name in values},
            "scatter": {n: flow.norm(b.shares) for n, b in blames.items()},
            "smoothing": {name: smoothing[name] for name in blames},
            "outcome": "met",
        }
        return now, blames, fields, obstacle

    @contextmanager
    def _to_halve(
        self, solved: Solved, values: dict[str, float]
    ) -> Iterator[tuple[Prepared, Solved]]:
        """Give the flow whose halved mesh tells the error: a stand-in's, if that will serve."""
        flow, layout = self.flow, self.flow.layout
        is_costly = layout.dim == 3 and layout.modes and self.plan.unknowns > AFFORDABLE
        if is_costly and can_stand_in(self.job):
            job = stand_in(self.job, solved.value, passage_rate(flow, solved.state))
            with prepared_on(job, self.plan.cost, flow.part, flow.comm, flow.clock) as ready:
                kept = [solved.state[..., layout.where[f]] for f in ready.flow.layout.where]
                if found := solution(ready, np.concatenate(kept, axis=-1), self.run.pause):
                    its = ready.gauge.measure(found.equations, found.state)[1]
                    if all(abs(its[n] - own) <= ALIKE * abs(own) for n, own in values.items()):
                        yield ready, found
                        return
        yield self.run.ready, solved

    def _smoothing(self, solved: Solved, values: dict[str, float]) -> dict[str, float]:
        """Return the errors from the laws' least shear rate δ, taken as in proportion to δ."""
        if not self.flow.problem.needs_tightening:
            return dict.fromkeys(values, 0.0)
        if solved.looser is None:  # δ could not be lowered at all
            return {name: abs(value) for name, value in values.items()}
        before = self.gauge.measure(solved.looser.equations, solved.looser.state)[1]
        return {name: abs(before[name] - values[name]) / (FACTOR - 1) for name in values}

    def _next(
        self, aims: dict[str, Blame], excess: dict[str, float], fields: Blame, grow: bool
    ) -> Mesh | None:
        """Return a mesh for some monitors, whose errors are so many times too large."""
        aims = {name: _normalised(self.flow, found) for name, found in aims.items()}
        weights = {name: min(excess[name], 1e6) for name in aims}
        errors = sum(weights[n] * np.abs(b.shares) for n, b in aims.items())
        by_cell = [np.asarray(errors)]
        if self.meshes.can_coarsen:
            directions = sum(weights[n] * b.directions for n, b in aims.items())
            by_cell += [np.sqrt(fields.shares), np.asarray(directions)]
        most = self.most_unknowns * self.plan.cells / self.plan.unknowns
        reduction = min(AIM / max(excess.values()), LEAST_REDUCTION)
        least, largest = np.minimum(np.array([grow * LEAST_GROWTH, GROWTH]) * self.plan.cells, most)
        return self.meshes.next(by_cell, reduction, (least, largest), most)

    def _is_full(self) -> bool:
        """Bisection leaves a mesh as it is if the least that it could add would be too much."""
        cells = [item["cells"] for item in self._rounds().earlier[-1:]]
        is_stuck = not self.meshes.can_coarsen and cells == [self.plan.cells]
        return bool(is_stuck or self.plan.unknowns > FULL * self.most_unknowns)

    def _rounds(self) -> Rounds:
        earlier = self.store.committed("adaptation")
        return Rounds(self.adapt, earlier, self.store.rows, self.flow.part.number)

    def _announce(self, now: Round) -> None:
        known = [
            f"{name} = {now['monitors'][name]:.9g} ± {error:.2g}"
            for name, error in now["errors"].items()
            if error is not None
        ]
        if known:
            self.log.line(f"On mesh {now['mesh']}, {', '.join(known)}")

    def _limit(self) -> str:
        if self.most_unknowns == self.adapt.max_unknowns:
            return "The mesh has reached adapt.max_unknowns. Raise that, and start again."
        return (
            f"More than about {self.most_unknowns:.2g} unknowns would not fit in the memory. "
            "Raise the tolerance, or use more nodes."
        )

    def _remark(
        self, solved: Solved, now: Round, missed: list[str], blames: dict[str, Blame], obstacle: str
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
            f"For {solved.place}, the monitor {name} has missed adapt.tolerance = "
            f"{self.adapt.tolerance:g}. {obstacle}"
        )


def _leaving(solved: Solved, now: Round, mesh: Mesh | None) -> Findings:
    return Findings(lists={"adaptation": [now]}, wish=NewMesh(mesh, solved.restart))


def _normalised(flow: Flow, found: Blame) -> Blame:
    """Return the blame with shares whose sizes add up to 1."""
    total = flow.comm.allreduce(float(np.abs(found.shares).sum())) or 1.0
    return Blame(found.change, found.shares / total, found.directions / total)
