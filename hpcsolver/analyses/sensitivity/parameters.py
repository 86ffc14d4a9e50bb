"""The derivatives of a job's monitors by several of its parameters. Collective."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

from hpcsolver.analyses.sensitivity.derivatives import (
    TOLERANCE,
    Derivatives,
    Differentiator,
    NoDerivative,
)
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.equations import with_values
from hpcsolver.job.checks import NEVER_NEGATIVE, expressions
from hpcsolver.job.linearised import fixed_by, is_in_equations
from hpcsolver.job.reading import with_parameters
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged, LinearSolver
from hpcsolver.planning.estimate import Plan
from hpcsolver.transfer.reshaped import Case, Inflows, inflows_of, on_shape

TRANSPOSING = 2  # solves that it costs to assemble a transpose and to precondition it
FARTHEST = 0.1  # of its size, that a parameter may carry a cell's nodes apart


def solves(parameters: int, monitors: int) -> int:
    """Return the fewest linear solves that give all derivatives."""
    return min(parameters, monitors + TRANSPOSING)


def by_parameters(
    job: Job,
    plan: Plan,
    linear: LinearSolver,
    case: Case,
    state: Floats,
    parameters: Mapping[str, Floats | None],
    monitors: Sequence[str],
    pause: Callable[[], None],
    tolerance: float = TOLERANCE,
) -> dict[str, Derivatives | str]:
    """Return the derivatives, or why there are none, given any shift for a unit of each."""
    fits = plan.memory_mib(plan.method) + plan.transpose_mib <= plan.available_mib
    adjoint = fits and solves(len(parameters), len(monitors)) < len(parameters)
    linear.expect_repeats(len(monitors) if adjoint else len(parameters))
    differentiated = Differentiator(linear, case, state, monitors, adjoint, tolerance)
    found: dict[str, Derivatives | str] = {}
    inflows = cache(partial(inflows_of, case.equations))
    for name, slope in parameters.items():
        pause()
        try:
            value = case.equations.regime.values[name]
            found[name] = differentiated(partial(_changed, job, case, inflows, name, slope), value)
        except (NoDerivative, Diverged) as cause:
            found[name] = str(cause)
    return found


def _changed(
    job: Job,
    case: Case,
    inflows: Callable[[], Inflows],
    name: str,
    slope: Floats | None,
    value: float,
) -> Case:
    """Return the case for another value of one parameter, or raise InputError."""
    old, flow = case.equations.regime.values, case.equations.flow
    values = job.values({swept: old[swept] for swept in job.sweep} | {name: value})
    for key, formula in expressions(job):
        if NEVER_NEGATIVE.fullmatch(key) and formula.names <= values.keys() and formula(values) < 0:
            raise InputError(f"{name} is out of its range")
    if slope is None:
        return Case(with_values(case.equations, values), case.gauge)
    shift = slope * (value - old[name])
    if flow.largest((shift - shift[:, :1]) / flow.geometry.sizes[:, None, None]) > FARTHEST:
        raise InputError(f"{name} would distort the mesh")
    only_draws = all(place.startswith("mesh.parameters.") for place in fixed_by(job, name))
    if only_draws and not is_in_equations(job, name):
        return on_shape(case.equations, job, values, shift, inflows())
    return on_shape(case.equations, with_parameters(job, {name: value}), values, shift)
