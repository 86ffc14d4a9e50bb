"""The columns of monitors.csv. Tables are made once, so a row costs little, and one message."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.errors import InputError
from hpcsolver.fem.problem import Problem
from hpcsolver.mesh.locate import Locator
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.part import Part
from hpcsolver.monitors import cuts, samples
from hpcsolver.monitors.kinds import (
    OUTWARD,
    Extremum,
    FlowRate,
    Force,
    Mean,
    Monitor,
    Point,
    Reduction,
    Torque,
    switches_of,
    within,
)
from hpcsolver.monitors.loads import Load
from hpcsolver.physics import derived
from hpcsolver.physics.fields import DISPLACEMENT, REGION
from hpcsolver.physics.fluid import Fluid
from hpcsolver.runtime.parallel import Comm, together
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.values import COORDINATES, NORMALS
from hpcsolver.tape import Traced, floats, plain

CANCELLED = 1e-4  # of the flow in both directions: a smaller net flow is no weight for a mean
IN_SOLIDS = {*COORDINATES, *NORMALS, *derived.OF_HEAT, "t", "temperature", REGION}  # what they have


class Reading(NamedTuple):
    """All that the monitors need of a solution. The fields must have the reaction's pressure."""

    values: Mapping[str, float]
    t: float
    fields: Mapping[str, Floats]
    fluid: Fluid
    reaction: (
        Floats | None
    )  # by local site: this rank's momentum residual, with no velocity imposed


class Monitors:
    """All of a job's monitors. Making and calling it are collective, and so are its errors."""

    def __init__(
        self, problem: Problem, tables: Mapping[str, Monitor], part: Part, comm: Comm
    ) -> None:
        self.label, self.tables, self.comm = problem.label, tables, comm
        self.mesh_moves = DISPLACEMENT in problem.fields
        self.loads: dict[str, Load] = {}
        self.samples: dict[str, samples.Samples] = {}
        self._for_cuts: dict[str, samples.Samples] = {}  # at the nodes of `cuts.element_for`
        self.part = part
        locator = None
        for name, monitor in tables.items():
            if isinstance(monitor, Point):
                locator = locator or Locator(plain(part.geometry))
                self.samples[name] = self._at_point(name, monitor, part, locator)
                continue
            if isinstance(monitor, Force | Torque):
                self.loads[name] = Load(monitor, problem, part, comm)
                continue
            assert isinstance(monitor, Reduction)
            rule = (
                samples.search_rule if isinstance(monitor, Extremum) else samples.integration_rule
            )
            place_points: Callable[[samples.Rule], samples.Samples]
            covered = self._covered(name, monitor, problem)
            dim, place_points = part.dim, partial(samples.in_cells, part, cells=covered)
            if monitor.boundary:
                dim, place_points = dim - 1, partial(samples.on_facets, part, covered)
            self.samples[name] = place_points(rule(part, dim))
            if any(switch.names - {"t", *problem.values} for switch in monitor.switches):
                nodes = cuts.element_for(dim, part.order).nodes
                self._for_cuts[name] = place_points((nodes, np.ones(len(nodes))))
            if isinstance(monitor, Mean | FlowRate) and monitor.where:
                self._refuse_nowhere(name, monitor.where, problem)
        self.reads = {n: {m.field} for n, m in tables.items() if isinstance(m, Point)} | {
            n: set(m.formulas[-1].names - problem.values.keys())
            for n, m in tables.items()
            if isinstance(m, Reduction)
        }
        self.named = set[str]().union(*self.reads.values())
        self.needs_derived = not self.named.isdisjoint(derived.OF_FLOW + derived.OF_HEAT)
        self.needs_reaction = any(load.needs_reaction for load in self.loads.values())

    def _covered(self, name: str, monitor: Reduction, problem: Problem) -> Any:
        """Return the rank's facets that a monitor covers, or else its cells."""
        part, reads = self.part, monitor.formulas[-1].names - problem.values.keys()
        if monitor.region:
            inside = part.zones.holding(monitor.region)
        else:
            inside = (part.cell_domains >= 0) | (reads <= IN_SOLIDS)
        if not monitor.boundary:
            return slice(None) if inside.all() else np.flatnonzero(inside)
        sides = [part.facets, *[part.far_sides] * bool(monitor.region)]
        facets = np.unique(np.vstack([by[b] for by in sides for b in monitor.boundary]), axis=0)
        facets = facets[inside[facets[:, 0]]]
        if part.zones.names and not self.comm.allreduce(len(facets)):
            what = f"the region '{monitor.region}'" if monitor.region else "any fluid"
            raise InputError(
                f"{self.label}: monitor.{name}: its boundary does not touch {what}. Name another."
            )
        return facets

    def __call__(self, reading: Reading, of_field: str = "") -> dict[str, float]:
        """Return the value of each monitor, or of each that reads some field."""
        tables = {
            name: monitor
            for name, monitor in self.tables.items()
            if not of_field or of_field in self.reads.get(name, ())
        }
        mine: dict[str, list[float]] | InputError
        try:
            mine = {name: [*map(float, self._shares(name, reading))] for name in tables}
        except InputError as error:
            mine = error
        shares = self.comm.allgather(mine)
        for share in shares:
            if isinstance(share, InputError):
                raise share
        row = {}
        for name, monitor in tables.items():
            combined = {"maximum": max, "minimum": min}.get(monitor.kind, math.fsum)
            *weights, total = map(combined, zip(*(share[name] for share in shares), strict=True))
            row[name] = monitor.scale(reading.values) * total / _divisor(*weights)
        return row

    def share(self, name: str, reading: Reading) -> Any:
        """Return what has the derivative of this rank's share, before its scale. Collective."""
        if not isinstance(self.tables[name], Mean):
            return self._shares(name, reading)[0]
        _, weight, weighted = shares = self._shares(name, reading)
        *weights, total = self.comm.allreduce(np.array([*map(plain, shares)]))
        return (weighted - weight * (total / _divisor(*weights))) / _divisor(*weights)

    def at_samples(self, name: str, reading: Reading, formula: Expression | None = None) -> Floats:
        """Return the field or a formula of a monitor that is no load: (cells, points)."""
        monitor, at = self.tables[name], self.samples[name]
        if isinstance(monitor, Point):
            return derived.bounded(
                monitor.field, at.interpolate(reading.fields[monitor.field]), self.part.dim
            )
        assert isinstance(monitor, Reduction)
        formula = formula or monitor.formulas[-1]
        found = self._evaluated(formula, reading, _variables(formula, at, reading))
        return np.broadcast_to(found, at.weights.shape)

    def _shares(self, name: str, reading: Reading) -> list[Any]:
        """Return this rank's share of each of a monitor's formulas. They may be traced."""
        monitor = self.tables[name]
        if name in self.loads:
            return [self.loads[name](reading.fields, reading.fluid, reading.reaction)]
        if isinstance(monitor, Extremum):
            sign = 1 if monitor.kind == "maximum" else -1
            found = sign * self.at_samples(name, reading).ravel()
            jumps = self._jumps(name, reading, monitor.expression)
            beside = [jumps.largest(sign)] if jumps else []
            found = np.concatenate([found, *beside, np.array([-np.inf])])
            return [sign * found[np.argmax(plain(found))]]
        if isinstance(monitor, Reduction):
            return [self._integral(name, reading, formula) for formula in monitor.formulas]
        return [self.at_samples(name, reading).sum()]

    def _integral(self, name: str, reading: Reading, formula: Expression) -> Any:
        found, jumps = self.at_samples(name, reading, formula), self._jumps(name, reading, formula)
        by_cell = np.sum(found * self.samples[name].weights, axis=1)
        return jumps.integral(by_cell) if jumps else by_cell.sum()

    def _jumps(self, name: str, reading: Reading, formula: Expression) -> cuts.Jumps | None:
        """Return what finds the places at which a formula jumps, if it can do so."""
        monitor, part, at = self.tables[name], self.part, self._for_cuts.get(name)
        if at is None or not isinstance(monitor, Reduction) or not switches_of(formula):
            return None
        values = {"t": reading.t, **reading.values}
        return cuts.Jumps(
            cuts.element_for(part.dim - bool(monitor.boundary), part.order),
            _variables(formula, at, reading) | {cuts.DENSITY: at.weights},
            [partial(switch.unchecked, values) for switch in switches_of(formula)],
            partial(self._evaluated, formula, reading),
        )

    def _evaluated(
        self, formula: Expression, reading: Reading, variables: Mapping[str, Floats]
    ) -> Floats:
        bounded = {n: derived.bounded(n, values, self.part.dim) for n, values in variables.items()}
        return floats(formula({"t": reading.t, **reading.values}, **bounded))

    def _refuse_nowhere(self, name: str, where: Expression, problem: Problem) -> None:
        """Raise InputError for a `where` that stays the same throughout a run, and never holds."""
        fixed = {
            n for n, v in problem.values.items() if all(o[n] == v for o in problem.later_values)
        }
        if self.mesh_moves or where.names - {*COORDINATES, *fixed}:
            return
        reading = Reading(problem.values, 0.0, {}, problem.fluid(problem.values, 1.0), None)
        with together(self.comm):
            size = self._integral(name, reading, within(where, Expression.parse(1)))
        if not self.comm.allreduce(size):
            raise InputError(
                f"{self.label}: monitor.{name}.where: it holds nowhere on what the monitor covers. "
                f"The mesh lies within {_box(self.part)}, and `where` takes those scaled units."
            )

    def _at_point(self, name: str, monitor: Point, part: Part, locator: Locator) -> samples.Samples:
        """Return one sample on the rank whose cell is nearest to the point, and none on others."""
        point = np.array([monitor.at], dtype=float)
        found = locator.locate(point, nearest=False)
        distances = self.comm.allgather(found.distance[0] if found.inside[0] else np.inf)
        if min(distances) == np.inf and self.mesh_moves:  # the fluid may be there at other times
            nowhere = np.full((1, part.element.size), np.nan)
            return samples.Samples(part.cells[:1], nowhere, point[:, None], np.ones((1, 1)))
        if min(distances) == np.inf:
            raise InputError(
                f"{self.label}: monitor.{name}.at: ({', '.join(f'{x:g}' for x in monitor.at)}) "
                f"is outside the mesh, which lies within {_box(part)}. Choose a point in the "
                "fluid, in the units of the scaled mesh."
            )
        mine = slice(int(np.argmin(distances) == self.comm.rank))
        shapes = part.element.values(found.reference)
        nodes = part.cells[found.cells[mine]]
        if isinstance(part.geometry, Traced):  # the cell moves past the point
            geometry, shape = part.geometry[found.cells[0]], simplex(part.dim, 2)
            moved = shape.values(found.reference) @ (geometry - plain(geometry))
            tangents = shape.gradients(found.reference)[0] @ plain(geometry)
            shapes = part.element.values(found.reference - moved @ np.linalg.inv(tangents))
        steps = np.broadcast_to(part.sidesteps, part.points.shape)[
            nodes[:, abs(plain(shapes)[0]) > 1e-8]
        ]
        two_valued = len(nodes) and steps.any(axis=2).all() and not monitor.field.startswith("u_")
        if any(self.comm.allgather(two_valued)):
            raise InputError(
                f"{self.label}: monitor.{name}.at: {place(point[0])} is on a wall of no "
                f"thickness, where {monitor.field} has a value on each side. Move the point a "
                "little to the side that you mean."
            )
        return samples.Samples(nodes, shapes, point[mine, None], np.ones((1, 1))[mine])


def _box(part: Part) -> str:
    return " × ".join(f"[{low:g}, {high:g}]" for low, high in part.bounds.T)


def _divisor(gross: float = 1.0, net: float = 1.0) -> float:
    """Return the total weight of a mean, given also that of the weight's size."""
    return net if abs(net) > CANCELLED * gross else math.nan


def _variables(formula: Expression, at: samples.Samples, reading: Reading) -> dict[str, Floats]:
    """Return what a formula reads at some samples, unless a parameter has its name."""
    values, fields = reading.values, reading.fields
    variables = dict(zip(COORDINATES, np.moveaxis(at.points, -1, 0), strict=False))
    if isinstance(at, samples.FacetSamples):
        normals = [*np.moveaxis(at.normals, -1, 0)]
        variables |= zip(NORMALS, normals, strict=False)
        if OUTWARD in formula.names:
            along = (at.interpolate(fields[f"u_{x}"]) * n for x, n in zip(COORDINATES, normals))
            variables[OUTWARD] = floats(sum(along))
    variables |= {n: at.interpolate(fields[n]) for n in sorted(formula.names) if n in fields}
    return {name: found for name, found in variables.items() if name not in values}
