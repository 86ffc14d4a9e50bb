"""The exact derivatives of the monitors by the unknowns of a steady flow. All is collective."""

from typing import Any, cast

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.tape import Traced, derivatives, plain


class Gradients:
    """Runs the monitors' own code on a traced state, with the mesh moving as that state says."""

    def __init__(self, gauge: Gauge, equations: Equations, state: Floats) -> None:
        self.flow, gauge = gauge.flow, Gauge(gauge.flow, gauge.monitors)  # which keeps the tape
        self._state = cast(Any, Traced(state))
        self.reading = gauge.read(equations, self._state)[1]
        self.monitors = gauge.at(self._state).monitors
        self.age_adjoints: dict[str, Floats] = {}  # of the monitors so far that read the age

    def __call__(self, name: str, share: Any = None) -> tuple[Floats, Floats]:
        """Return a monitor's derivative, and v if the monitor has a part -v·R from the residual.

        `share` may stand in for this rank's share of the monitor.
        """
        comm, table = self.flow.comm, self.monitors.tables[name]
        if share is None:
            share = self.monitors.share(name, self.reading)
            if pick := {"maximum": np.argmax, "minimum": np.argmin}.get(table.kind):
                share = share if pick(comm.allgather(plain(share))) == comm.rank else 0.0
        found = derivatives(share, self._state, lambda fact: any(comm.allgather(fact)))
        if "age" in found:
            self.age_adjoints[name] = found["age"]
        scale, slope = table.scale(self.reading.values), found["start"]
        return scale * slope, -scale * found.get("residual", 0 * slope)[: len(slope)]
