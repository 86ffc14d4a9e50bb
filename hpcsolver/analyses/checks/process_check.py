"""A run checks the heat in its rows of results, and what its boundary conditions came to mean."""

from collections.abc import Collection
from typing import Any

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.monitors.conditions import Conditions
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.monitors.heat_balance import heat_balance, heat_faults

UNRESOLVED = "The mesh does not resolve the temperature"  # how that warning begins


class ProcessCheck:
    """Gives each warning once in a run. Collective."""

    def __init__(self, gauge: Gauge, parameter: str | None) -> None:
        self.gauge, self.parameter, self.conditions = gauge, parameter, Conditions(gauge.flow)

    def __call__(
        self,
        equations: Equations,
        state: Floats,
        balances: list[dict[str, Any]],
        warned: Collection[str],
    ) -> list[str]:
        """Add the heat to the row's entry for `balances`, if it has one. Return new warnings."""
        found = [text for text in self.conditions(equations, state) if text not in warned]
        for figures in balances if equations.fluid.heat else ():
            figures |= heat_balance(self.gauge.walls, equations, state, figures["stress_power"])
            faults = heat_faults(figures, " ".join(t for t in warned if t.startswith(UNRESOLVED)))
            value = figures["value"]
            when = "" if value is None else f" at {self.parameter} = {value:.6g}"
            if faults:
                found.append(
                    f"{UNRESOLVED}{when}: {'; '.join(faults)}. Refine it where the temperature "
                    "changes fastest, which is usually at the walls."
                )
        return found
