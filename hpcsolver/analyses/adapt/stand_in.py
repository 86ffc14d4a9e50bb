"""A fluid's stand-in: the viscosity law that has its steady shear curve.

In a die the two flow nearly alike, and need nearly the same mesh. But in 3D the law has 4 unknowns
at a node, where five modes have 34. It finds meshes and errors, and never a result.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.job.checks import entries
from hpcsolver.job.fluids import fluid_of
from hpcsolver.job.schema import Job, SolventSettings
from hpcsolver.monitors.balances import Balance
from hpcsolver.monitors.kinds import Load, Monitor, Point
from hpcsolver.nonlinear.solved import Log, Solved
from hpcsolver.physics.flow_curve import FlowCurve
from hpcsolver.physics.laws import CarreauYasuda
from hpcsolver.planning.prepare import Prepared
from hpcsolver.settings.expressions import Expression

RATES = np.geomspace(0.01, 3, 24)  # that the law is fitted to, over that of the fastest passage
LEAST_INDEX = 0.15  # a law that thins more is slow to solve
TOLERANCE = 1e-4  # of its solution


@dataclass(frozen=True)
class Unseen:
    """The errors of a fluid's flow that its stand-in's does not have, as powers."""

    power: float  # that the fluid takes up in all
    misfit: float  # of the work that is done on it
    excess: Floats  # by which the stress is too high in each cell
    roughness: Floats  # of the velocity in each, beyond the stand-in's
    overall: float  # the sum of the errors that the self-check finds in the fluid, as a share

    @classmethod
    def of(cls, own: Balance, other: Balance) -> "Unseen":
        """Return them, given the self-checks of the fluid and of its stand-in."""
        figures, power = own.figures, abs(own.figures["stress_power"]) + 1e-300
        misfit = power * figures["sensitivity"] * (figures["power_error"] or 0.0)
        mine, its = (b.figures["roughness"] + b.figures["mass_error"] for b in (own, other))
        roughness = (own.shares - np.abs(own.excess)) * max(0.0, 1 - its / (mine + 1e-300))
        overall = misfit / power + figures["sensitivity"] * (mine + abs(figures["stress_error"]))
        return cls(power, misfit, own.excess, roughness, overall)


def can_stand_in(job: Job) -> bool:
    """Say whether the monitors of [adapt] mean the same without the modes."""
    assert job.adapt is not None
    return not (job.mesh_moves or job.region) and _of_flow(job).keys() >= {*job.adapt.monitor}


def stand_in(job: Job, value: float | None, rate: float = 0.0) -> Job:
    """Return the job for one row, with a law for its modes, given the fastest passage's γ̇."""
    sweep: dict[str, tuple[float, ...]] = {} if value is None else {str(job.swept): (value,)}
    solver = replace(job.solver, tolerance=max(TOLERANCE, job.solver.tolerance))
    job = replace(job, sweep=sweep, solver=solver, monitor=_of_flow(job), initial=None)
    if not job.fluid.mode:
        return job
    fluid = replace(fluid_of(job, job.values()), heat=None)
    rates = rate * RATES if rate else np.geomspace(0.1, 100, len(RATES)) / fluid.longest_time
    curve = FlowCurve(fluid.with_least_rate(rates[0] / 10))
    numbers = {name: Expression.parse(x) for name, x in _fitted(rates, curve(rates)[0]).items()}
    law = SolventSettings(model=CarreauYasuda.name, parameters=numbers)
    return replace(job, fluid=replace(job.fluid, mode=(), solvent=law, temperature=None))


def solution(
    ready: Prepared,
    guess: Floats | None,
    pause: Callable[[], None],
    controls: dict[str, float] | None = None,
) -> Solved | None:
    """Return the flow of a stand-in, if it is found. Collective."""
    with closing(ready.plan.solver(ready.flow, prefix="stand_in_")) as linear:
        newton = ready.newton(linear, lambda effort: pause(), controls or {})
        found = ready.sweep(newton, Log()).last(guess)
    return found if isinstance(found, Solved) else None


def _of_flow(job: Job) -> dict[str, Monitor]:
    """Return the monitors that read no stress and no derived field. A load reads the stress."""
    fields = replace(job, fluid=replace(job.fluid, mode=())).fields()
    others = set(job.field_names()).difference(*(field.names() for field in fields))

    def reads(table: Monitor) -> set[str]:
        names = (value.names for _, value in entries(table) if isinstance(value, Expression))
        return {table.field} if isinstance(table, Point) else set().union(*names)

    plain = {name: table for name, table in job.monitor.items() if not isinstance(table, Load)}
    return {name: table for name, table in plain.items() if others.isdisjoint(reads(table))}


def _fitted(rates: Floats, viscosities: Floats) -> dict[str, float]:
    """Return the parameters of the nearest law of Carreau and Yasuda."""
    from scipy.optimize import least_squares

    def law(x: Floats) -> dict[str, float]:
        numbers = viscosities[0] * np.exp(x[0]), np.exp(x[1]) / rates[0], x[2], x[3]
        return dict(zip(CarreauYasuda.parameter_names(), map(float, numbers), strict=False))

    def misfit(x: Floats) -> Floats:
        return np.asarray(np.log(CarreauYasuda(**law(x)).viscosity_at(rates) / viscosities))

    bounds = [-1, -10, LEAST_INDEX, 0.5], [4, 4, 1.5, 3]
    return law(least_squares(misfit, [0, -2, 0.5, 1], bounds=bounds).x)
