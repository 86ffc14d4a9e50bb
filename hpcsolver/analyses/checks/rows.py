"""Every run checks its rows: the mesh, the heat, the fluid's range and the boundary conditions."""

from typing import Any

from hpcsolver.analyses.analysis import Analysis, Findings, Run
from hpcsolver.analyses.checks.fitted_range import FittedRange
from hpcsolver.analyses.checks.resolution import SelfCheck
from hpcsolver.monitors.conditions import Conditions
from hpcsolver.monitors.heat_balance import heat_balance, heat_faults
from hpcsolver.nonlinear.solved import Solved

UNRESOLVED = "The mesh does not resolve the temperature"  # how that warning begins


class Checks(Analysis):
    """Gives each warning once in a run, and an entry for `balances` in summary.json."""

    phase = "balances"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        earlier = self.store.committed("balances")
        self._self_check = SelfCheck(self.gauge, self.job.first_column, earlier)
        self._conditions, self._range = Conditions(self.flow), FittedRange(self.job, self.flow)

    def examine(self, solved: Solved) -> Findings:
        value, equations, state = solved.value, solved.equations, solved.state
        warned, balances, found, of_heat = self.log.warnings, [], [], []
        if self._self_check.is_due(value):
            figures, coarse = self._self_check(value, equations, state)
            if coarse and not self._conditions.unborne_weight(equations, state):
                found += coarse  # or else the mesh is not to blame
            found += self._range(value, equations, state)
            of_heat = self._of_heat(solved, figures) if equations.fluid.heat else []
            balances.append(figures)
        found += self._self_check.noise(equations, state, warned)
        found += self._conditions(equations, state) + of_heat
        return Findings(
            lists={"balances": balances}, warnings=[text for text in found if text not in warned]
        )

    def _of_heat(self, solved: Solved, figures: dict[str, Any]) -> list[str]:
        """Add the balance of heat to a row's figures, and return any warning."""
        walls = self.gauge.at(solved.state).walls
        figures |= heat_balance(walls, solved.equations, solved.state, figures["stress_power"])
        said = " ".join(text for text in self.log.warnings if text.startswith(UNRESOLVED))
        if not (faults := heat_faults(figures, said)):
            return []
        when = "" if solved.value is None else f" at {solved.place}"
        return [
            f"{UNRESOLVED}{when}: {'; '.join(faults)}. Refine it where the temperature changes "
            "fastest, which is usually at the walls."
        ]
