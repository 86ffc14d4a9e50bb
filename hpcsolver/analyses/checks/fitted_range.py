"""A run warns when its flow leaves the rates or the temperatures to which its fluid was fitted."""

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.shear import passage_rate
from hpcsolver.job.schema import Job

FAR = 3.0  # the factor beyond the fitted rates that earns a warning
FAR_TEMPERATURE = 30.0  # K beyond those of the data, for a fluid with a shift law
SAME_TEMPERATURE = 2.0  # K, for one without


class FittedRange:
    """Checks rows of results. It warns of rates again once they are thrice as far out."""

    def __init__(self, job: Job, flow: Flow, number: int = 0) -> None:
        """It looks after one of the job's fluids."""
        self.job, self.flow, self.number, self.warned_at = job, flow, number, 1.0
        region, self.table = job.fluids[number][:2]
        self.name = f"fluid of '{region}'" if region else "fluid"

    def __call__(self, equations: Equations, state: Floats, when: str) -> list[str]:
        """Return the warnings for a solution. Collective."""
        if not (fitted := self.table.fitted):
            return []
        found = self._of_temperature(equations)
        rate, shift = (
            passage_rate(self.flow, state),
            equations.regime.typical_fluid.parts[self.number].solvent_shift,
        )
        low, high = (limit / shift for limit in fitted.rates)
        # A flow that starts or stops passes through every low rate.
        slow = rate and not fitted.newtonian_below and not self.job.time
        if (excess := max(rate / high, low / rate if slow else 0)) > FAR * self.warned_at:
            self.warned_at = excess
            found.append(
                f"The shear rate in the fastest passage is {rate:.3g}{when}, but the {self.name} "
                f"was fitted to rates from {low:.3g} to {high:.3g}"
                f"{', shifted to this temperature' * (abs(shift - 1) > 1e-3)}. Its stresses there "
                "are an extrapolation. Fit it to data that reach that rate."
            )
        return found

    def _of_temperature(self, equations: Equations) -> list[str]:
        fluid, heat = self.table, equations.fluid.heat
        if not (fluid.fitted and fluid.fitted.temperatures and (heat or fluid.temperature)):
            return []
        low, high = fluid.fitted.temperatures
        at = heat.base if heat else fluid.temperature(equations.regime.values)  # type: ignore[misc]
        if max(low - at, at - high) <= (FAR_TEMPERATURE if fluid.shift else SAME_TEMPERATURE):
            return []
        span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        effect = "Its shift there is an extrapolation" if fluid.shift else "It has no shift law"
        return [
            f"The {self.name} was fitted at {span} K, but runs at {at:g} K. {effect}. Fit it to "
            "data whose temperatures span this one."
        ]
