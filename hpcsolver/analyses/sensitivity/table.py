"""The row of sensitivities.csv for one steady flow. Collective."""

import numpy as np

from hpcsolver.analyses.sensitivity.derivatives import NoDerivative, derivatives
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.job.checks import NEVER_NEGATIVE, expressions
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.simulation.recorder import Findings, Recorder, Solved
from hpcsolver.storage import files
from hpcsolver.storage.history import table

UNCERTAIN = 1e-3  # of a derivative: an error that a user should hear of


def sensitivities(job: Job, newton: Newton, recorder: Recorder, solved: Solved) -> Findings:
    """Return the derivative of each monitor by each parameter. One that does not exist is NaN."""
    assert job.sensitivity is not None
    swept = {job.swept: solved.value} if job.swept and solved.value is not None else {}
    jacobian = Operator(newton.scaled(solved.equations), solved.state)

    def measure(equations: Equations, state: Floats) -> Floats:
        return np.array([*recorder.measure(equations, state)[1].values()])

    never_negative = [formula for key, formula in expressions(job) if NEVER_NEGATIVE.fullmatch(key)]
    by_name, warnings = {}, []
    newton.linear.expect_repeats(len(job.sensitivity.parameters))
    for name in job.sensitivity.parameters:

        def values_at(value: float, name: str = name) -> dict[str, float]:
            values = job.values(swept | {name: value})
            if any(formula(values) < 0 for formula in never_negative):
                raise InputError(f"{name} is out of its range")
            return values

        try:
            value = solved.equations.regime.values[name]
            by_name[name], errors = derivatives(newton.linear, jacobian, values_at, value, measure)
            for k in np.flatnonzero(errors > UNCERTAIN * abs(by_name[name])):
                warnings.append(
                    f"For {recorder.place}, d{[*job.monitor][k]}/d{name} = {by_name[name][k]:.3g} "
                    f"may be off by {errors[k]:.2g}, since every step in {name} is either lost in "
                    "rounding or too long. Compare two runs with values further apart instead."
                )
        except (NoDerivative, Diverged) as cause:
            by_name[name] = np.full(len(job.monitor), np.nan)
            warnings.append(f"For {recorder.place}, there is no derivative by {name}: {cause}.")
    row = swept | {
        f"d{monitor}/d{name}": found[k]
        for k, monitor in enumerate(job.monitor)
        for name, found in by_name.items()
    }
    return Findings({}, {"tables": [table(files.SENSITIVITIES, row, [row.values()])]}, warnings)
