"""The row of sensitivities.csv for one steady flow. Collective."""

from functools import partial

import numpy as np

from hpcsolver.analyses.analysis import Analysis, Findings
from hpcsolver.analyses.sensitivity.derivatives import NoDerivative, derivatives
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.job.checks import NEVER_NEGATIVE, expressions
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged
from hpcsolver.monitors.gradients import Gradients
from hpcsolver.nonlinear.solved import Solved
from hpcsolver.planning.estimate import Cost
from hpcsolver.storage import files
from hpcsolver.storage.history import table

UNCERTAIN = 1e-3  # of a derivative: an error that a user should hear of


class Sensitivities(Analysis):
    """Finds the derivative of each monitor by each parameter. One that does not exist is NaN."""

    tables, phase = (files.SENSITIVITIES,), "sensitivity"

    @classmethod
    def cost(cls, job: Job) -> Cost:
        assert job.sensitivity is not None
        return Cost(solves=len(job.sensitivity.parameters))

    def examine(self, solved: Solved) -> Findings:
        job, linear, jacobian = self.job, self.run.linear, Operator(solved.equations, solved.state)
        assert job.sensitivity is not None
        swept = {job.swept: solved.value} if job.swept and solved.value is not None else {}
        gradients = Gradients(self.gauge, solved.equations, solved.state)
        slopes = np.array([gradients(name)[0] for name in job.monitor])
        by_name, warnings = {}, []
        linear.expect_repeats(len(job.sensitivity.parameters))
        for name in job.sensitivity.parameters:
            value, values_at = solved.equations.regime.values[name], partial(self._at, swept, name)
            try:
                by_name[name], errors = derivatives(
                    linear, jacobian, values_at, value, self._row, slopes
                )
            except (NoDerivative, Diverged) as cause:
                by_name[name] = errors = np.full(len(job.monitor), np.nan)
                warnings.append(f"For {solved.place}, there is no derivative by {name}: {cause}.")
            for k in np.flatnonzero(errors > UNCERTAIN * abs(by_name[name])):
                warnings.append(
                    f"For {solved.place}, d{[*job.monitor][k]}/d{name} = {by_name[name][k]:.3g} "
                    f"may be off by {errors[k]:.2g}, since every step in {name} is either lost in "
                    "rounding or too long. Compare two runs with values further apart instead."
                )
        row = swept | {
            f"d{monitor}/d{name}": found[k]
            for k, monitor in enumerate(job.monitor)
            for name, found in by_name.items()
        }
        return Findings([table(files.SENSITIVITIES, row, [row.values()])], warnings=warnings)

    def _row(self, equations: Equations, state: Floats) -> Floats:
        return np.array([*self.gauge.measure(equations, state)[1].values()])

    def _at(self, swept: dict[str, float], name: str, value: float) -> dict[str, float]:
        """Return all parameters, given one."""
        values = self.job.values(swept | {name: value})
        for key, formula in expressions(self.job):
            if NEVER_NEGATIVE.fullmatch(key) and formula(values) < 0:
                raise InputError(f"{name} is out of its range")
        return values
