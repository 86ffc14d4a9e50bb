"""A steady run that refines its mesh where the self-check finds it far too coarse.

A *round* solves a row on one mesh. The rounds are in the history, so a resumed run goes on alike.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from hpcsolver.analyses.meshes import Meshes
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.planning.estimate import Fill, Plan
from hpcsolver.simulation.new_mesh import NewMesh
from hpcsolver.simulation.recorder import Findings, Recorder, Solved
from hpcsolver.simulation.steady import SteadyRun

TOO_LARGE = 0.1  # an estimated error that the run does not accept
GOAL = 0.05  # and one that it accepts once it has given up the job's own mesh
ROUNDS = 4  # of refinement for one row
SETTLED = 0.03  # the spread of the power on three meshes that outweighs any estimate
FEW = 0.02  # of the cells: an error that so few hold, and that stays, is a singularity's
STAYS = 0.8  # of the error on the mesh before
GROWTHS = np.geomspace(8, 1.3, 12)  # of the number of cells in one round. Less would hardly help
MOST_UNKNOWNS = 1e6  # or twice the job's own: beyond that, the cost is for the user to decide on
SPARE = 0.85  # of the memory, since the next mesh's factors are only foreseen

Round = dict[str, Any]  # an entry of `refinements` in summary.json


class RefiningRun(SteadyRun):
    """`examine` gets only the rows that are kept."""

    recorder: Recorder

    def __init__(
        self,
        plan: Plan,
        newton: Newton,
        recorder: Recorder,
        examine: Callable[[Solved], Solved] | None = None,
    ) -> None:
        super().__init__(plan.job, newton, recorder, self._judged)
        self.plan, self.then = plan, examine
        self.rounds: list[Round] = [  # a kill may have kept the run from leaving this mesh
            now
            for now in recorder.store.committed("refinements")
            if now["mesh"] < self.flow.part.number or now["outcome"] not in ("refined", "failed")
        ]

    def solve(self, guess: Floats | None) -> None:
        """Solve all rows. If any is still far off, then raise ConvergenceError."""
        try:
            super().solve(guess)
        except ConvergenceError:
            if self._outcomes()[-1:] != ["refined"]:
                raise
            self._go_back()
        if missed := [now["remark"] for now in self.rounds if now["outcome"] == "missed"]:
            others = f" In all, {len(missed)} rows are so far off." * (len(missed) > 1)
            raise ConvergenceError(f"{missed[0]}{others} mesh.keep = true accepts such results.")

    def _judged(self, solved: Solved) -> Solved:
        """Return a row, or ask for another mesh."""
        now, obstacle = self._refine_if_need_be(solved)
        solved = self.then(solved) if self.then else solved
        if not obstacle and not self._earlier():
            return solved
        if obstacle and now["estimated_error"] > TOO_LARGE:
            now["outcome"] = "missed"
            now["remark"] = (
                f"The mesh is far too coarse for {self._name(solved.value)}: a pressure drop or a "
                f"flow rate may be off by {now['estimated_error']:.0%}. {obstacle}"
            )
        self.rounds.append(now)
        return solved._replace(findings=solved.findings + Findings(lists={"refinements": [now]}))

    def _stalled(self) -> None:
        """A branch that is far off already is better followed on a finer mesh."""
        if self.reached:
            value, ramp, state = self.reached
            equations, effort = self._equations(value, ramp), self.newton.effort
            self._refine_if_need_be(Solved(value, equations, state, effort))

    def _refine_if_need_be(self, solved: Solved) -> tuple[Round, str]:
        """Raise NewMesh, or return the round and anything that prevents a finer mesh."""
        balance = self.recorder.self_check.balance(solved.equations, solved.state)
        error = balance.figures["estimated_error"]
        now = self._round(solved.value, "kept") | {"estimated_error": error}
        now["power"] = balance.figures["stress_power"]
        conditions = self.recorder.process_check.conditions
        if error <= self._limit() or conditions.unborne_weight(solved.equations, solved.state):
            return now, ""
        if self._is_in_vain(now, balance.shares):
            return now | {"outcome": "in vain"}, ""
        most, obstacle = self._room()
        if "failed" in self._outcomes():
            return now, "On a finer mesh no solution was found."
        if len(self._earlier()) >= ROUNDS:
            return now, f"{ROUNDS} finer meshes did not cure that. Give the job a finer one."
        if not most:
            return now, obstacle

        meshes, flow = Meshes(self.job, self.flow, self.recorder), self.flow
        meshes.can_coarsen, meshes.most_cells = False, most * self.plan.cells
        least = min(2, most) * self.plan.cells
        errors = _spread(self, balance.shares)
        mesh = meshes.next([errors, errors], GOAL / 2 / error, (least, meshes.most_cells))
        found = Findings(lists={"refinements": [now | {"outcome": "refined"}]})
        self.recorder.record(solved._replace(findings=found), None, row=False, frame=False)
        self.recorder.progress.line(
            f"That may be off by {error:.0%}, so the mesh is refined (see mesh.keep)."
        )
        assert self.reached is not None
        value, ramp, state = self.reached
        coordinates = flow.layout.to_coordinates(self._regime(value).fluid, state[:, -1])
        position = {"value": value, "ramp": ramp, "passage": self.passage, "carried": True}
        raise NewMesh(mesh, coordinates, position)

    def _go_back(self) -> NoReturn:
        """Return to the mesh before this one, which had a solution."""
        resumed = self.recorder.resumed()
        assert resumed is not None
        coordinates, position = resumed
        self.recorder.note(refinements=[self._round(position["value"], "failed")])
        self.recorder.progress.line("No solution was found on this mesh. Going back to the last.")
        mesh = Meshes(self.job, self.flow, self.recorder).stored(self.flow.part.number - 1)
        raise NewMesh(mesh, coordinates, position | {"carried": True, "patches": []})

    def _round(self, value: float | None, outcome: str) -> Round:
        return {
            "row": self.recorder.store.rows,
            "value": value,
            "mesh": self.flow.part.number,
            "unknowns": self.plan.unknowns,
            "outcome": outcome,
        }

    def _earlier(self) -> list[Round]:
        return [now for now in self.rounds if now["row"] == self.recorder.store.rows]

    def _outcomes(self) -> list[str]:
        """Return those of the present row's earlier rounds."""
        return [now["outcome"] for now in self._earlier()]

    def _limit(self) -> float:
        """Return the error to accept. What could not be cured in one row is not tried in each."""
        incurable = [now["estimated_error"] for now in self.rounds if now["outcome"] == "in vain"]
        return max([GOAL, *(error / STAYS for error in incurable)]) if self.rounds else TOO_LARGE

    def _is_in_vain(self, now: Round, shares: Floats) -> bool:
        """Say whether two finer meshes have changed nothing, or have only found a singularity."""
        if self._outcomes()[-2:] != ["refined"] * 2:
            return False
        first, second = self._earlier()[-2:]
        spread = np.ptp([one["power"] or np.nan for one in (first, second, now)])
        total, squares = self.flow.comm.allreduce(np.array([shares.sum(), shares @ shares]))
        is_local = total**2 < FEW * self.plan.cells * squares
        stays = now["estimated_error"] > STAYS * second["estimated_error"]
        return bool(spread < SETTLED * abs(now["power"]) or (is_local and stays))

    def _room(self) -> tuple[float, str]:
        """Return by what factor the mesh may grow, or 0, and what limits that."""
        plan = self.plan
        most = max(
            MOST_UNKNOWNS, 2 * self.rounds[0]["unknowns"] if self.rounds else 2 * plan.unknowns
        )
        if not (growths := GROWTHS[GROWTHS * plan.unknowns <= most].tolist()):
            return 0, f"The run does not pass {most:.0f} unknowns unasked. Give it a finer mesh."
        fitting = [g for g in growths if (grown := _grown(plan, g)).fits(grown.method)]
        return max(fitting, default=0), (
            f"A finer mesh would not fit in {plan.available_mib:.0f} MiB. Use more memory or nodes."
        )


def _grown(plan: Plan, growth: float) -> Plan:
    """Foresee the plan for a finer mesh, whose factors grow as nested dissection's do."""
    fill, front = plan.fill, growth ** (1 - 1 / plan.layout.dim)
    factors = max(growth**1.15, front**2)
    return replace(
        plan,
        cells=round(growth * plan.cells),
        sites=round(growth * plan.sites),
        fill=Fill(
            growth * fill.jacobian,
            factors * fill.factors,
            front**2 * fill.workspace,
            front**3 * fill.operations,
        ),
        available_mib=SPARE * plan.available_mib,
    )


def _spread(run: SteadyRun, shares: Floats) -> Floats:
    """Return each cell's mean of the errors round its nodes, or else the mesh would be ragged."""
    sites, halo = run.flow.geometry.sites, run.flow.halo
    weights = np.nan_to_num(shares, nan=1.0, posinf=1.0).repeat(sites.shape[1])
    sums = [np.bincount(sites.ravel(), some, halo.local) for some in (weights, None)]
    total, count = halo.with_ghosts(halo.summed(np.stack(sums, axis=1))).T
    return np.asarray((total / count)[sites].mean(axis=1))
