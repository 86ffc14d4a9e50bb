"""The derivative of a monitor by the unknowns, which is the right side of its adjoint problem.

The monitors' own code is differenced, so no formula stands twice. All that it does is local, so one
difference serves every cell, or every node, at once.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from hpcsolver.boundaries.kind import Motion
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.monitors.columns import Monitors
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.monitors.kinds import Extremum, Point, Reduction
from hpcsolver.monitors.samples import FacetSamples
from hpcsolver.physics.fields import DISPLACEMENT, TEMPERATURE

STEP = 1e-6  # of a field's size
PEAK = 0.02  # of the range of an expression: values so close to its extremum are rivals to it

Fields = Mapping[str, Floats]


def gradient(gauge: Gauge, name: str, equations: Equations, state: Floats) -> tuple[Floats, Floats]:
    """Return the derivative, and v if the monitor has a part -v·R from the residual. Collective."""
    flow, fluid, monitors = equations.flow, equations.fluid, gauge.monitors
    fields = nodal.fields(flow, fluid, state)
    by_field = _by_fields(gauge, name, equations, gauge.seen(fluid, fields))
    shares, test = np.zeros((2, flow.halo.local, 1, flow.layout.width))
    if fluid.heat and "heat_flux" in by_field:
        weight, by_field["heat_flux"], direct = gauge.walls.through_flux(
            equations, by_field["heat_flux"]
        )
        by_field["temperature"] = by_field.get("temperature", 0) + direct
        test[:, 0, flow.layout.where[TEMPERATURE].start] = -weight
    if derived := {n: by_field.pop(n) for n in by_field.keys() - fields.keys()}:
        for n, more in _through_derived(
            gauge, derived, fields, lambda f: gauge.seen(fluid, f)
        ).items():
            by_field[n] = by_field.get(n, 0) + more

    for k, step in enumerate(STEP * equations.magnitudes(state)):
        moved = nodal.fields(flow, fluid, state + step * np.eye(flow.layout.width)[k])
        by_node = sum(by_field[n] * (moved[n] - fields[n]) / step for n in by_field)
        shares[:, 0, k] = np.bincount(flow.part.sites, by_node + 0 * fields["p"], flow.halo.local)
    if (load := monitors.loads.get(name)) and load.needs_reaction:
        velocity = test[:, 0, flow.layout.velocity]
        velocity[load.sites] = load.test[:, : velocity.shape[1]]
    if flow.largest(test):
        shares -= _through_residual(equations, state, test)
    found, scale = flow.halo.summed(shares), monitors.tables[name].scale(equations.regime.values)
    if flow.enclosure:
        found = flow.enclosure.through_zero_mean_pressure(found)
    return scale * found, scale * test[: flow.halo.owned]


def ripples(gauge: Gauge, name: str, equations: Equations, state: Floats, change: Floats) -> Floats:
    """Return by site what the mean round an extremum hides: how a change moves single values."""
    flow, monitors, fluid = equations.flow, gauge.monitors, equations.fluid
    if not isinstance(table := monitors.tables[name], Extremum):
        return np.zeros(len(state))
    before, after = (
        monitors.at_samples(
            name, equations.regime.values, 0.0, gauge.seen(fluid, nodal.fields(flow, fluid, s))
        )
        for s in (state, state + change)
    )
    moves = np.nan_to_num(np.abs(after - before) * _closeness(monitors, name, before)).max(
        axis=1, initial=0
    )
    moves *= flow.largest(moves) / (
        flow.comm.allreduce(moves.sum()) or 1
    )  # they add up to the largest
    sites = flow.part.sites[monitors.samples[name].nodes]
    shares = (
        np.bincount(sites.ravel(), moves.repeat(sites.shape[1]), flow.halo.local) / sites.shape[1]
    )
    return flow.halo.summed(shares[:, None])[:, 0] * abs(table.scale(equations.regime.values))


def _closeness(monitors: Monitors, name: str, found: Floats) -> Floats:
    """Return 1 at an extremum, and less the further a sample's value is from it.

    A mesh that suited only the peak itself would let the next one rise beside it, from an error.
    """
    found = found * (1 if monitors.tables[name].kind == "maximum" else -1)
    lows, highs = zip(
        *monitors.comm.allgather((found.min(initial=np.inf), found.max(initial=-np.inf))),
        strict=True,
    )
    return np.asarray(np.exp((found - max(highs)) / (PEAK * (max(highs) - min(lows)) or 1)))


def _by_fields(gauge: Gauge, name: str, equations: Equations, seen: Fields) -> dict[str, Floats]:
    """Return this rank's share of the derivative by each named field at each node."""
    monitors, comm, values = copy(gauge.monitors), equations.flow.comm, equations.regime.values
    table, load = monitors.tables[name], copy(monitors.loads.get(name))
    at = load.at if load else monitors.samples[name]
    # Each cell gets nodes of its own.
    apart = replace(at, nodes=np.arange(at.nodes.size).reshape(at.nodes.shape))
    fields = {n: field[at.nodes].ravel() for n, field in seen.items()}
    if load:
        assert isinstance(apart, FacetSamples)
        load.at, names = (
            apart,
            [n for n in seen if n.startswith(("u_", "T_")) or n in ("p", "temperature")],
        )
    else:
        monitors.samples = {name: apart}
        names = [table.field] if isinstance(table, Point) else []
        names += [*table.expression.names & seen.keys()] if isinstance(table, Reduction) else []

    weights = at.weights
    if isinstance(table, Extremum):
        sizes = np.linalg.norm(np.ptp(at.points, axis=1), axis=1, keepdims=True)
        weights = sizes * _closeness(monitors, name, monitors.at_samples(name, values, 0.0, fields))
        weights /= comm.allreduce(weights.sum())

    def by_cell(fields: Fields, monitors: Monitors = monitors) -> Floats:
        if load:
            return load.by_facet(fields, equations.fluid)
        if isinstance(table, Extremum):
            return np.asarray(
                (monitors.at_samples(name, values, 0.0, fields) * weights).sum(axis=1)
            )
        return monitors.integrals(name, values, 0.0, fields)

    derivatives, base = {}, by_cell(fields)
    for n in sorted(names):
        step, found = STEP * _size(seen, n), np.zeros(at.nodes.shape)
        for node, place in enumerate(apart.nodes.T if len(base) else ()):
            moved = fields[n].copy()
            moved[place] += step
            found[:, node] = (by_cell(fields | {n: moved}) - base) / step
        derivatives[n] = (
            np.bincount(at.nodes.ravel(), np.nan_to_num(found).ravel(), len(seen[n])) + 0.0
        )
    if equations.flow.moving_mesh and isinstance(table, Reduction):
        part, by_point = gauge.part, np.zeros(gauge.part.points.shape)
        step = 1e-3 * equations.geometry.sizes.min()
        for node, axis in np.ndindex(part.geometry.shape[1:]):
            shapes = part.geometry.copy()
            shapes[:, node, axis] += step
            there = Monitors(
                equations.flow.problem, {name: table}, replace(part, geometry=shapes), comm
            )
            found = by_cell(seen, there) - base
            np.add.at(by_point[:, axis], at.nodes[:, node], found / step)
        for n, column in zip(DISPLACEMENT.names(), by_point.T, strict=False):
            derivatives[n] = derivatives.get(n, 0) + column
    return derivatives


def _through_derived(
    gauge: Gauge, by_derived: Fields, fields: Fields, seen: Callable[[Fields], Fields]
) -> dict[str, Floats]:
    """Derived fields depend on a field's value and on its recovered slope, at one node.

    Adding a constant to the field changes only the first, and adding a coordinate both, by what
    is known.
    """
    recovery, base, found = gauge.recovery, seen(fields), {}
    places = recovery.points - gauge.flow.part.bounds[0]
    length = np.ptp(gauge.flow.part.bounds, axis=0).max()

    def change(name: str, shape: Floats | float) -> Floats:
        step = STEP * gauge.flow.largest(np.array(_size(fields, name)))
        moved = seen({**fields, name: fields[name] + step * shape})
        return np.asarray(
            sum(by_derived[n] * (moved[n] - base[n]) / step for n in sorted(by_derived))
        )

    for name in fields:
        if name.startswith(("u_", "T_")) or name == "temperature":
            found[name] = by_value = change(name, 1.0)
            if not name.startswith("T_"):
                by_slope = [length * change(name, x / length) - x * by_value for x in places.T]
                found[name] = by_value + recovery.through_slopes(np.stack(by_slope, axis=1))
    return found


def _size(fields: Fields, name: str) -> float:
    """Return the size of a field, or of the vector or tensor that it is a component of."""
    family = [f for n, f in fields.items() if n.split("_")[0] == name.split("_")[0]]
    return float(max(np.abs(field).max() for field in family)) or 1.0


def _through_residual(equations: Equations, state: Floats, test: Floats) -> Floats:
    """Return this rank's share of vᵀ ∂R/∂U, for the R of `Equations.reaction`."""
    flow = copy(equations.flow)
    sliding = flow.problem.boundaries_with(Motion.SLIDING)
    flow.kernels = {name: kernel for name, kernel in flow.kernels.items() if name not in sliding}
    identities = equations.projectors * 0 + np.eye(flow.layout.width)
    free = replace(equations, flow=flow, projectors=identities)
    scaled, shares = test[:, 0] / free.scale, np.zeros(free.scale.shape)
    for sites, matrices in Operator(free, state).element_matrices():
        rows = scaled[sites].reshape(len(sites), 1, -1)
        if len(used := np.flatnonzero(rows.any(axis=(1, 2)))):
            products = rows[used] @ matrices[used].reshape(len(used), rows.shape[2], -1)
            np.add.at(shares, sites[used], products.reshape(len(used), sites.shape[1], -1))
    return (shares / free.scale)[:, None]
