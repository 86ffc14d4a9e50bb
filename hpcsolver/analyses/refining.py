"""Refines the mesh of a steady run where the self-check finds it far too coarse.

A *round* solves a row on one mesh. The rounds are in the history, so a resumed run goes on alike.
"""

from typing import Any

import numpy as np

from hpcsolver.analyses.analysis import Analysis, Findings, NewMesh, Run
from hpcsolver.analyses.meshes import Meshes
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem import nodal
from hpcsolver.monitors.conditions import Conditions
from hpcsolver.nonlinear.solved import Solved

TOO_LARGE = 0.1  # an estimated error that the run does not accept
LARGE = 0.035  # nor this one in a small, elastic job, whose estimate is low with one cell across
SMALL = 6e4  # unknowns, with which a finer mesh costs a minute or two at most
# With a few tetrahedra across a die it is lower still. By unknowns, the errors that are accepted:
IN_A_DIE = {3e4: 0.02, 1e5: LARGE}
GOAL = 0.025  # of a finer mesh
ROUNDS = 4  # of refinement for one row
SETTLED = 0.03  # the spread of the power on three meshes that outweighs any estimate
FEW = 0.02  # of the cells: an error that so few hold, and that stays, is a singularity's
STAYS = 0.8  # of the error on the mesh before
GROWTHS = np.geomspace(8, 1.3, 12)  # of the number of cells in one round. Less would hardly help
LEAST_GROWTH = {2: 4, 3: 2}  # by dimension, if there is room. Twice the triangles hardly help
MOST_UNKNOWNS = 1e6  # or twice the job's own: beyond that, the cost is for the user to decide on

Round = dict[str, Any]  # an entry of `refinements` in summary.json


class Refining(Analysis):
    """The run fails in the end if any of its rows is still far off."""

    phase = "balances"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.rounds: list[Round] = [  # a failure may have kept the run from leaving this mesh
            now
            for now in self.store.committed("refinements")
            if now["mesh"] < self.flow.part.number or now["outcome"] not in ("refined", "failed")
        ]

    def examine(self, solved: Solved) -> Findings:
        now, obstacle, wish = self._judged(solved)
        if not (wish or obstacle or self._earlier()):
            return Findings()
        if obstacle and now["estimated_error"] > TOO_LARGE:
            now["outcome"] = "missed"
            now["remark"] = (
                f"The mesh is far too coarse for {solved.place}: a pressure drop or a flow rate "
                f"may be off by {now['estimated_error']:.0%}. {obstacle}"
            )
        self.rounds.append(now)
        return Findings(lists={"refinements": [now]}, wish=wish)

    def stalled(self, solved: Solved) -> Findings:
        """A branch that is far off already is better followed on a finer mesh."""
        now, _, wish = self._judged(solved)
        return Findings(lists={"refinements": [now]}, wish=wish)

    def finished(self, has_failed: bool) -> Findings:
        """If a finer mesh has no solution, go back to the one that had."""
        if has_failed and self._outcomes()[-1:] == ["refined"] and (start := self.run.start):
            mesh = Meshes(self.run).stored(self.flow.part.number - 1)
            wish = NewMesh(
                mesh, start, "No solution was found on this mesh. Going back to the last."
            )
            now = self._round(start.position["value"], "failed")
            return Findings(lists={"refinements": [now]}, wish=wish)
        if missed := [now["remark"] for now in self.rounds if now["outcome"] == "missed"]:
            others = f" In all, {len(missed)} rows are so far off." * (len(missed) > 1)
            return Findings(failure=f"{missed[0]}{others} mesh.keep = true accepts such results.")
        return Findings()

    def _judged(self, solved: Solved) -> tuple[Round, str, NewMesh | None]:
        """Return the round, anything that prevents a finer mesh, and that mesh if it is due."""
        equations, state = solved.equations, solved.state
        balance = self.gauge.balance(equations, state)
        error = balance.figures["estimated_error"] * self._share_in_die(balance.shares)
        now = self._round(solved.value, "kept") | {"estimated_error": error}
        now["power"] = balance.figures["stress_power"]
        if error <= self._limit() or Conditions(self.flow).unborne_weight(equations, state):
            return now, "", None
        if self._is_in_vain(now, balance.shares):
            return now | {"outcome": "in vain"}, "", None
        most, obstacle = self._room()
        if "failed" in self._outcomes():
            return now, "On a finer mesh no solution was found.", None
        if len(self._earlier()) >= ROUNDS:
            return now, f"{ROUNDS} finer meshes did not cure that. Give the job a finer one.", None
        if not most:
            return now, obstacle, None

        # Each cell takes the mean of the errors round its nodes, or else the mesh would be ragged.
        shares = np.nan_to_num(balance.shares, nan=1.0, posinf=1.0)[:, None, None]
        means = nodal.by_node(self.flow, nodal.mean_round_sites(self.flow, shares))
        errors, cells = means[self.flow.part.cells, 0].mean(axis=1), self.plan.cells
        totals = min(LEAST_GROWTH[self.flow.part.dim], most) * cells, most * cells
        try:
            mesh = Meshes(self.run).next([errors], min(GOAL / error, STAYS), totals, most * cells)
        except InputError:
            return now, "Its curved cells invert if they are split. Draw shorter ones.", None
        reason = f"That may be off by {error:.0%}, so the mesh is refined (see mesh.keep)."
        return now | {"outcome": "refined"}, "", NewMesh(mesh, solved.restart, reason)

    def _share_in_die(self, shares: Floats) -> float:
        """Return the share of the error that lies outside any free extrudate in 3D.

        The rest changes no pressure drop, and is too dear to refine unasked. The run warns of it.
        """
        if self.flow.part.dim == 2 or (moving := self.flow.moving_mesh) is None:
            return 1.0
        hanging, whole = self.flow.comm.allreduce(
            np.array([shares[moving.hanging].sum(), shares.sum()])
        )
        return float(1 - hanging / whole) if 0 < whole < np.inf else 1.0

    def _round(self, value: float | None, outcome: str) -> Round:
        return {
            "row": self.store.rows,
            "value": value,
            "mesh": self.flow.part.number,
            "unknowns": self.plan.unknowns,
            "outcome": outcome,
        }

    def _earlier(self) -> list[Round]:
        return [now for now in self.rounds if now["row"] == self.store.rows]

    def _outcomes(self) -> list[str]:
        """Return those of the present row's earlier rounds."""
        return [now["outcome"] for now in self._earlier()]

    def _limit(self) -> float:
        """Return the error to accept. What could not be cured in one row is not tried in each."""
        incurable = [now["estimated_error"] for now in self.rounds if now["outcome"] == "in vain"]
        flow, usual = self.flow, TOO_LARGE
        if flow.layout.modes and len(self._earlier()) < ROUNDS / 2:
            limits = IN_A_DIE if flow.part.dim == 3 and not flow.moving_mesh else {SMALL: LARGE}
            usual = min(
                (e for most, e in limits.items() if self.plan.unknowns < most), default=usual
            )
        return max([usual, *(error / STAYS for error in incurable)])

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
        fitting = [g for g in growths if (grown := plan.grown(g)).fits(grown.method)]
        return max(fitting, default=0), (
            f"A finer mesh would not fit in {plan.available_mib:.0f} MiB. Use more memory or nodes."
        )
