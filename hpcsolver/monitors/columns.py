"""The columns of monitors.csv. Tables are made once, so a row costs little, and one message."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.problem import Problem
from hpcsolver.mesh.locate import Locator
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.part import Part
from hpcsolver.monitors import cuts, samples
from hpcsolver.monitors.kinds import Extremum, Force, Monitor, Point, Reduction, Torque
from hpcsolver.monitors.loads import Load
from hpcsolver.physics import derived
from hpcsolver.physics.fields import DISPLACEMENT
from hpcsolver.physics.fluid import Fluid
from hpcsolver.runtime.parallel import Comm
from hpcsolver.settings.values import COORDINATES, NORMALS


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
                locator = locator or Locator(part.geometry)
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
            dim, place_points = part.dim, partial(samples.in_cells, part)
            if monitor.boundary:
                facets = np.unique(np.vstack([part.facets[b] for b in monitor.boundary]), axis=0)
                dim, place_points = dim - 1, partial(samples.on_facets, part, facets)
            self.samples[name] = place_points(rule(part, dim))
            if any(switch.names - {"t", *problem.values} for switch in monitor.switches):
                nodes = cuts.element_for(dim, part.order).nodes
                self._for_cuts[name] = place_points((nodes, np.ones(len(nodes))))
        named = {m.field for m in tables.values() if isinstance(m, Point)}.union(
            *(
                m.expression.names - problem.values.keys()
                for m in tables.values()
                if isinstance(m, Reduction)
            )
        )
        self.needs_derived = not named.isdisjoint(derived.OF_FLOW + derived.OF_HEAT)
        self.needs_reaction = any(load.needs_reaction for load in self.loads.values())

    def __call__(
        self,
        values: Mapping[str, float],
        t: float,
        fields: Mapping[str, Floats],
        fluid: Fluid,
        reaction: Floats | None,
    ) -> dict[str, float]:
        """Return each monitor's value.

        `reaction` (local sites, dim) is what this rank's cells add to the momentum residual before
        any velocity is imposed. The pressure in `fields` must be the one that it was made with.
        """
        mine: dict[str, float] | InputError
        try:
            mine = {name: self._sampled(name, values, t, fields) for name in self.samples}
            mine |= {n: load(fields, fluid, reaction) for n, load in self.loads.items()}
        except InputError as error:
            mine = error
        shares = self.comm.allgather(mine)
        for share in shares:
            if isinstance(share, InputError):
                raise share
        row = {}
        for name, monitor in self.tables.items():
            column = [share[name] for share in shares]
            extremum = {"maximum": max, "minimum": min}.get(monitor.kind)
            total = extremum(column) if extremum else math.fsum(column)
            row[name] = monitor.scale(values) * total
        return row

    def _sampled(
        self, name: str, values: Mapping[str, float], t: float, fields: Mapping[str, Floats]
    ) -> float:
        """Return this rank's share of a point value, an integral or an extremum."""
        monitor = self.tables[name]
        if not isinstance(monitor, Extremum):
            return float(self.integrals(name, values, t, fields).sum())
        formula = partial(_evaluated, monitor, values, t)
        beside_jumps = (pieces.at_corners(formula) for pieces in self._cut(name, values, t, fields))
        found = [self.at_samples(name, values, t, fields), *beside_jumps]
        if monitor.kind == "maximum":
            return float(max(some.max(initial=-np.inf) for some in found))
        return float(min(some.min(initial=np.inf) for some in found))

    def integrals(
        self, name: str, values: Mapping[str, float], t: float, fields: Mapping[str, Floats]
    ) -> Floats:
        """Return each cell's share of a point value or an integral."""
        found = np.sum(
            self.at_samples(name, values, t, fields) * self.samples[name].weights, axis=1
        )
        for pieces in self._cut(name, values, t, fields):
            formula = partial(_evaluated, self.tables[name], values, t)
            found[pieces.cells] = 0
            np.add.at(found, pieces.cells, pieces.integrals(formula, self._for_cuts[name].weights))
        return np.asarray(found)

    def at_samples(
        self, name: str, values: Mapping[str, float], t: float, fields: Mapping[str, Floats]
    ) -> Floats:
        """Return the field or the expression of such a monitor: (cells, points)."""
        monitor, at = self.tables[name], self.samples[name]
        if isinstance(monitor, Point):
            return at.interpolate(fields[monitor.field])
        found = _evaluated(monitor, values, t, _variables(monitor, at, values, fields))
        return np.broadcast_to(found, at.weights.shape)

    def _cut(
        self, name: str, values: Mapping[str, float], t: float, fields: Mapping[str, Floats]
    ) -> Iterator[cuts.Pieces]:
        """Yield the pieces of the cells in which a monitor's expression jumps."""
        monitor, part = self.tables[name], self.part
        if isinstance(monitor, Reduction) and name in self._for_cuts:
            at = replace(self._for_cuts[name], nodes=self.samples[name].nodes)
            element = cuts.element_for(part.dim - bool(monitor.boundary), part.order)
            switches = [partial(s.unchecked, {"t": t, **values}) for s in monitor.switches]
            yield from cuts.cut(element, _variables(monitor, at, values, fields), switches)

    def _at_point(self, name: str, monitor: Point, part: Part, locator: Locator) -> samples.Samples:
        """Return one sample on the rank whose cell is nearest to the point, and none on others."""
        point = np.array([monitor.at], dtype=float)
        found = locator.locate(point, nearest=False)
        distances = self.comm.allgather(found.distance[0] if found.inside[0] else np.inf)
        if min(distances) == np.inf and self.mesh_moves:  # the fluid may be there at other times
            nowhere = np.full((1, part.element.size), np.nan)
            return samples.Samples(part.cells[:1], nowhere, point[:, None], np.ones((1, 1)))
        if min(distances) == np.inf:
            box = " × ".join(f"[{low:g}, {high:g}]" for low, high in part.bounds.T)
            raise InputError(
                f"{self.label}: monitor.{name}.at: ({', '.join(f'{x:g}' for x in monitor.at)}) "
                f"is outside the mesh, which lies within {box}. Choose a point in the fluid, "
                "in the units of the scaled mesh."
            )
        mine = slice(int(np.argmin(distances) == self.comm.rank))
        shapes = part.element.values(found.reference)
        nodes = part.cells[found.cells[mine]]
        steps = np.broadcast_to(part.sidesteps, part.points.shape)[nodes[:, abs(shapes[0]) > 1e-8]]
        two_valued = len(nodes) and steps.any(axis=2).all() and not monitor.field.startswith("u_")
        if any(self.comm.allgather(two_valued)):
            raise InputError(
                f"{self.label}: monitor.{name}.at: {place(point[0])} is on a wall of no "
                f"thickness, where {monitor.field} has a value on each side. Move the point a "
                "little to the side that you mean."
            )
        return samples.Samples(nodes, shapes, point[mine, None], np.ones((1, 1))[mine])


def _variables(
    monitor: Monitor, at: samples.Samples, values: Mapping[str, float], fields: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Return what an expression reads at some samples, unless a parameter has its name."""
    assert isinstance(monitor, Reduction)
    variables = dict(zip(COORDINATES, np.moveaxis(at.points, -1, 0), strict=False))
    if isinstance(at, samples.FacetSamples):
        variables |= zip(NORMALS, np.moveaxis(at.normals, -1, 0), strict=False)
    variables |= {n: at.interpolate(fields[n]) for n in monitor.expression.names if n in fields}
    return {name: found for name, found in variables.items() if name not in values}


def _evaluated(
    monitor: Monitor, values: Mapping[str, float], t: float, variables: Mapping[str, Floats]
) -> Floats:
    assert isinstance(monitor, Reduction)
    return np.asarray(monitor.expression({"t": t, **values}, **variables))
