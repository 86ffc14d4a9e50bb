"""[age]: gives each row that field, and says where it is no more than a lower bound."""

import numpy as np

from hpcsolver.analyses.analysis import Analysis, Findings
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.roughness import worst_cell
from hpcsolver.monitors.age import MIXINGS, NEVER
from hpcsolver.nonlinear.solved import Solved

NOTABLE = 0.01  # a change of a monitor, or a share of the volume, that the user should hear of
STALE = 50  # times the mean time of residence. In a pipe, 0.5% of the volume is older
STAGNANT = "The fluid stagnates"


class Ageing(Analysis):
    """A steady age is solved for here. One in time comes with its slab."""

    phase = "monitors"

    def examine(self, solved: Solved) -> Findings:
        flow, gauge, state = self.flow, self.gauge, solved.state
        when = "" if solved.value is None else f" at {solved.place}"
        if self.job.time:
            assert solved.restart is not None and solved.restart.ages is not None
            ages, warnings = [*nodal.by_node(flow, solved.restart.ages).T], []
        else:
            mixings = MIXINGS[: gauge.ages_needed]
            ages = [gauge.age.steady(state, mixing)[flow.part.sites] for mixing in mixings]
            warnings = self._of_stagnation(ages[0], gauge.age.renewal(state), when)
        if len(ages) > 1 and solved.is_frame:
            reading = gauge.read(solved.equations, state, ages[0])[1]
            other = reading._replace(fields={**reading.fields, "age": ages[1]})
            own, mixed = (gauge.at(state).monitors(each, "age") for each in (reading, other))
            for name, value in own.items():
                start = f"The monitor {name} reads the age where the mesh cannot resolve it"
                if abs(mixed[name] - value) > NOTABLE * abs(value) and not self._said(start):
                    warnings.append(
                        f"{start}{when}: with more mixing in those cells it is {mixed[name]:.3g}, "
                        f"and not {value:.3g}. At a wall or in a closed vortex the age grows "
                        'without bound, which only a mean with weight = "flow" can bear. '
                        "Elsewhere, refine the mesh across the stream, or use `hpcsolver paths`."
                    )
        return Findings(fields={"age": ages[0]}, warnings=warnings)

    def _of_stagnation(self, age: Floats, renewal: float, when: str) -> list[str]:
        if not renewal:
            return [f"No fluid enters{when}, so its age has no bound. It is stored as {NEVER:g}."]
        flow, by_cell = self.flow, age[self.flow.part.cells] * renewal
        volumes = flow.geometry.volumes
        stale, whole = flow.comm.allreduce(
            np.array([(by_cell > STALE).mean(axis=1) @ volumes, volumes.sum()])
        )
        if stale < NOTABLE * whole or self._said(STAGNANT):
            return []
        return [
            f"{STAGNANT}{when}: {stale / whole:.1%} of it is over {STALE} times as old as what "
            f"leaves, and most so {worst_cell(flow, by_cell.min(axis=1))}. If that is a closed "
            "vortex, the age in it has no bound. The stored one then depends on the mesh, and "
            "seeps into the fluid that passes it. `hpcsolver paths` has no such error."
        ]

    def _said(self, start: str) -> bool:
        return any(text.startswith(start) for text in self.log.warnings)
