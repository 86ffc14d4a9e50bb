"""The right side of a monitor's adjoint problem. For an extremum, it is that of a mean round it."""

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.monitors.columns import Monitors
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.monitors.gradients import Gradients
from hpcsolver.monitors.kinds import Extremum
from hpcsolver.tape import plain

PEAK = 0.02  # of the range of an expression: values so close to its extremum are rivals to it


def goal(gradients: Gradients, name: str) -> tuple[Floats, Floats]:
    """Return the derivative, and v if the monitor has a part -v·R from the residual. Collective."""
    monitors = gradients.monitors
    if not isinstance(monitors.tables[name], Extremum):
        return gradients(name)
    found, points = monitors.at_samples(name, gradients.reading), monitors.samples[name].points
    sizes = np.linalg.norm(np.ptp(plain(points), axis=1), axis=1, keepdims=True)
    weights = sizes * _closeness(monitors, name, plain(found))
    return gradients(name, np.sum(found * weights) / monitors.comm.allreduce(weights.sum()))


def ripples(gauge: Gauge, name: str, equations: Equations, state: Floats, change: Floats) -> Floats:
    """Return by site what the mean round an extremum hides: how a change moves single values."""
    flow, monitors = equations.flow, gauge.at(state).monitors
    if not isinstance(table := monitors.tables[name], Extremum):
        return np.zeros(len(state))
    before, after = (
        monitors.at_samples(name, gauge.read(equations, s)[1]) for s in (state, state + change)
    )
    moves = np.nan_to_num(np.abs(after - before) * _closeness(monitors, name, before))
    moves = moves.max(axis=1, initial=0)
    moves *= flow.largest(moves) / (flow.comm.allreduce(moves.sum()) or 1)  # to add up to that
    sites = flow.part.sites[monitors.samples[name].nodes]
    shares = flow.halo.at_sites(sites, moves[:, None] * np.ones(sites.shape)) / sites.shape[1]
    return shares[: len(state)] * abs(table.scale(equations.regime.values))


def _closeness(monitors: Monitors, name: str, found: Floats) -> Floats:
    """Return 1 at an extremum, and less the further a sample's value is from it.

    A mesh that suited only the peak itself would let the next one rise beside it, from an error.
    """
    found = found * (1 if monitors.tables[name].kind == "maximum" else -1)
    high, low = (max(monitors.comm.allgather(f.max(initial=-np.inf))) for f in (found, -found))
    return np.exp((found - high) / (PEAK * (high + low) or 1))
