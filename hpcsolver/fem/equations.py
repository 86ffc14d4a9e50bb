"""The equations of one steady flow or of one slab. They never change; every method is collective.

With Π the projector on a site's free unknowns, g the given values and S the scales,

    residual = S Π R(U) + (I - Π)(U - g) / S

so the residual has no units, and neither has its derivative by U / S.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcsolver.boundaries.kind import Moment
from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem import slab
from hpcsolver.fem.flow import SOLIDS, Flow
from hpcsolver.fem.geometry import Geometry, Patch
from hpcsolver.fem.kernel import Data, Inputs
from hpcsolver.fem.moving_mesh import Weights
from hpcsolver.fem.nodal import mean_round_sites
from hpcsolver.fem.scales import Regime
from hpcsolver.fem.shear import local_rates
from hpcsolver.physics.fields import PRESSURE, VELOCITY, Field, Surroundings
from hpcsolver.physics.fluid import Fluid
from hpcsolver.runtime.parallel import together
from hpcsolver.settings.expressions import Values

NOISE = 1e-4  # of the speed that the stresses could drive: a fluid at rest moves less by rounding
AT_REST = 1e-3  # of the largest speed of a run in time or with a meniscus, which may be at rest
INSIDE = 1e-9  # of a facet
GENTLY = 1e-3  # of the flow's rate: a short slab gives back what a long one lost no faster


@dataclass(frozen=True)
class Equations:
    """Make them with `steady` or `on_slab`."""

    flow: Flow
    regime: Regime
    geometry: Geometry
    t: float  # of the last level
    data: dict[str | None, Data]  # for each of the flow's kernels
    given: Floats  # g at the constrained sites
    projectors: Floats
    step_rate: float = 0.0  # 1 / Δt
    before: Floats | None = None  # the end of the slab before, ghosts included
    shear_rates: Floats | float = 0.0  # by site, ghosts included: what the scales are made for
    top_speed: float = 0.0  # likewise
    emphases: Floats | float = 1.0  # likewise, and by unknown: the weight ω of its equation
    load: tuple[float, Floats] | None = None  # a share of some state's residual, to be taken off
    first: Moment | None = None  # of a slab's first level
    is_reversed: bool = False  # see `reversed`

    @property
    def fluid(self) -> Fluid:
        """The fluid in these equations."""
        return self.regime.fluid

    def scaled_for(self, state: Floats) -> Equations:
        """Return the same steady equations, with scales that suit the states near one."""
        flow, fluid, rates, speed = self.flow, self.fluid, self.shear_rates, 0.0
        if flow.problem.span:
            return self
        if fluid.modes or fluid.solvent or fluid.heat:
            rates = flow.halo.with_ghosts(local_rates(flow, state))
        if flow.moving_mesh and not flow.is_unfed:
            speed = flow.largest(np.linalg.norm(state[..., flow.layout.velocity], axis=-1))
        emphases = _emphases(flow, state) if fluid.modes else 1.0
        return replace(self, shear_rates=rates, top_speed=speed, emphases=emphases)

    def scaled_like(self, other: Equations) -> Equations:
        """Return the same equations with the scales of others, so that their residuals compare."""
        return replace(
            self, shear_rates=other.shear_rates, top_speed=other.top_speed, emphases=other.emphases
        )

    def damped(self, damping: float) -> Equations:
        """Return the same equations, with the Jacobian of a step in pseudo-time."""
        return replace(self, data={name: data.damped(damping) for name, data in self.data.items()})

    def admissible(self, state: Floats) -> Floats:
        """Return a state with the values that the boundaries give. A pinned pressure stays."""
        (sites, rows), state = self.constrained, state.copy()
        misfit = state[sites] - self.given[rows]
        misfit[..., self.flow.layout.pressures] = 0
        state[sites] -= misfit - misfit @ self.projectors[rows]
        return state if self.flow.idle is None else state * ~self.flow.idle[:, None]

    @property
    def has_kinks(self) -> bool:
        """Whether a term switches on at the bounds of the temperature."""
        return bool(self.fluid.heat and self.fluid.heat.strictness)

    @property
    def rates(self) -> Floats:
        """∂t at level l is Σₘ rates[l, m] (state[m] - before)."""
        if not self.step_rate:
            return np.zeros((self.given.shape[1],) * 2)
        return np.asarray(
            (np.flip(slab.RATES) if self.is_reversed else slab.RATES) * self.step_rate
        )

    def reversed(self) -> Equations:
        """Return a slab's with its levels exchanged, for what measures only the last of them."""
        assert self.first is not None
        data = {
            name: Data(constants, None if sources is None else sources[:, ::-1].copy())
            for name, (constants, sources) in self.data.items()
        }
        regime, given = replace(self.regime, values=self.first.values), self.given[:, ::-1]
        return replace(
            self, regime=regime, t=self.first.t, data=data, given=given, is_reversed=True
        )

    @cached_property
    def scale(self) -> Floats:
        """S: one over the root of each unknown's diagonal entry, as its field estimates it."""
        layout, around = self.flow.layout, self._surroundings
        with np.errstate(all="ignore"):  # an overflow shows as a residual that is not finite
            diagonal = layout.of_each({f: self._diagonal(f, around) for f in layout.bases})
            return np.ascontiguousarray(1 / np.sqrt(diagonal * self.emphases))

    def _diagonal(self, field: Field, around: Surroundings) -> Floats:
        """Return the sum over the materials round each site. An idle unknown may have any."""
        if not self.fluid.materials:
            return field.diagonal(self.fluid, around)
        total = 0 * around.volume
        for number, material in enumerate(self.fluid.materials):
            if field.belongs_to(number, material):
                own = field.alone(sum(len(m.modes) for m in self.fluid.materials[:number]))
                whole = own.diagonal(material, around)
                total += whole * self.geometry.site_shares[:, number]
        return np.where(total == 0, whole, total)

    @cached_property
    def weights(self) -> dict[str | None, Weights]:
        """What multiplies some rows of some kernels, before Π does. Only a moving mesh has any."""
        if (moving := self.flow.moving_mesh) is None:
            return {}
        return moving.weights(self.flow.layout, self._surroundings, self.scale, self.regime.release)

    @property
    def _surroundings(self) -> Surroundings:
        rates = self.shear_rates if np.any(self.shear_rates) else self.regime.typical_rate
        return Surroundings(
            self.geometry.site_volumes, self.geometry.site_stiffness, np.asarray(rates),
            self.top_speed or self.regime.scales.speed, self.step_rate,
        )  # fmt: skip

    @cached_property
    def constrained(self) -> tuple[Integers, Integers]:
        """The rank's own constrained sites, and their rows in `given` and `projectors`."""
        rows = self.flow.constraints.row[: self.flow.halo.owned]
        return np.flatnonzero(rows >= 0), rows[rows >= 0]

    def inputs(self, state: Floats) -> Inputs:
        """Return what the kernels read."""
        state = self.flow.halo.with_ghosts(state)
        return Inputs(self.geometry, state, self.before, self.rates, self.has_kinks)

    def data_for(self, inputs: Inputs) -> dict[str | None, Data]:
        """Return `data` with the spin of each end that curls, in some state."""
        data, layout, moving = dict(self.data), self.flow.layout, self.flow.moving_mesh
        for name, curl in moving.curls.items() if moving else ():
            spins = [curl.spins(layout, level) for level in inputs.state.swapaxes(0, 1)]
            data[name] = data[name].with_more(
                slice(spins[0].shape[1]), np.stack(spins, 1)[:, :, None]
            )
        return data

    def shares(self, state: Floats, leave_out: Collection[str | None] = ()) -> Floats:
        """Return this rank's share of R(U), with the ghosts' rows, less some boundaries' terms."""
        inputs = self.inputs(state)
        shares, data = np.zeros_like(inputs.state), self.data_for(inputs)
        for name, kernel in self.flow.kernels.items():
            if name not in leave_out:
                with self.adding(name, shares) as own:
                    kernel.add_residual(inputs, data[name], own)
        return shares

    @contextmanager
    def adding(self, name: str | None, shares: Floats) -> Iterator[Floats]:
        """Yield the array to which a kernel adds, so that the shares gain it with its weights."""
        if name not in self.weights:
            yield shares
            return
        yield (own := np.zeros_like(shares))
        for where, matrices in self.weights[name]:
            own[..., where] = own[..., where] @ matrices
        shares += own

    def residual(self, state: Floats) -> Floats:
        """Return the scaled residual, in the shape of a state."""
        return self._unloaded(state) - self._load if self.load else self._unloaded(state)

    @cached_property
    def _load(self) -> Floats:
        assert self.load is not None
        return self.load[0] * self._unloaded(self.load[1])

    def _unloaded(self, state: Floats) -> Floats:
        with self.flow.clock("residual"), np.errstate(all="ignore"):
            scale, (sites, rows) = self.scale[: len(state), None], self.constrained
            residual = self.flow.halo.summed(self.shares(state)) * scale
            if self.flow.idle is not None:
                residual += self.flow.idle[:, None] * state / scale
            misfit = (state[sites] - self.given[rows]) / scale[sites]
            misfit[..., self.flow.layout.pressures] = 0  # a pinned pressure stays whatever it is
            self._keep_volumes(state, misfit)
            residual[sites] = misfit + (residual[sites] - misfit) @ self.projectors[rows]
            return residual

    def _keep_volumes(self, state: Floats, misfit: Floats) -> None:
        """Make the misfit across the surface at each anchor that of its region's volume."""
        flow, moving, where = self.flow, self.flow.moving_mesh, self.flow.layout.displacement
        if moving is None or not moving.volumes.is_anchored:
            return
        displacement = flow.halo.with_ghosts(state[:, 0, where])
        anchors, excess = moving.volumes.anchors, moving.volumes.excess(displacement)
        ways, is_own = moving.normals[anchors], anchors < len(state)
        change = ways * (excess - np.sum(ways * displacement[anchors], axis=1))[:, None]
        rows = flow.constraints.row[anchors[is_own]]
        misfit[rows, 0, where] += (change / self.scale[anchors, where])[is_own]

    def unscaled(self, solution: Floats) -> Floats:
        """Return the change of state that a solution of the scaled linear system stands for."""
        return solution * self.scale[: len(solution), None]

    def magnitudes(self, state: Floats, least_speed: float = 0.0) -> Floats:
        """Return for each unknown of a level the size against which a change is large or small."""
        layout, scales = self.flow.layout, self.regime.scales
        fluid = replace(self.regime.typical_fluid, heat=self.fluid.heat)
        lengths = np.abs(state)
        lengths[..., layout.pressures] = lengths[..., layout.pressures].max(axis=-1, keepdims=True)
        for where in (layout.velocity, layout.displacement):  # so that no axis has a say
            lengths[..., where] = np.hypot.reduce(
                state[..., where], axis=-1, keepdims=True, initial=0
            )
        sizes = np.max(self.flow.comm.allgather(lengths.max(axis=(0, 1), initial=0)), axis=0)
        largest = {field: sizes[where].max() for field, where in layout.where.items()}
        stress = max(field.stress(fluid, size) for field, size in largest.items())
        speed = max(largest[VELOCITY], NOISE * stress * scales.length / fluid.viscosity)
        if (heat := fluid.heat) and not scales.speed:  # heat is only conducted
            speed = max(speed, NOISE * heat.conductivity / heat.capacity / scales.length)
        if self.flow.problem.span or self.flow.is_unfed:
            speed = max(speed, AT_REST * scales.speed, least_speed)
        by_field = {f: f.size(fluid, size, speed, scales.length) for f, size in largest.items()}
        return np.maximum(layout.of_each(by_field), 1e-290)

    def relative_size(self, change: Floats, state: Floats, least_speed: float = 0.0) -> float:
        """Return the largest change of any field, relative to that field's size."""
        return self.flow.largest(change / self.magnitudes(state, least_speed))


def steady(flow: Flow, regime: Regime, t: float = 0.0, patches: Sequence[Patch] = ()) -> Equations:
    """Return the equations of steady flow, under the boundary values of one time."""
    return _at(flow, regime, flow.geometry.patched(patches), [t] * flow.layout.levels, 0.0)


def with_values(equations: Equations, values: Values, flow: Flow | None = None) -> Equations:
    """Return the equations for other parameters, with the same smoothing of laws and corners.

    A `flow` that is like their own gives them another shape.
    """
    flow, old, geometry = flow or equations.flow, equations.regime, equations.geometry
    geometry = replace(flow.geometry, near_corner=geometry.near_corner, room=geometry.room)
    regime = Regime.of(flow, values)
    if old.typical_rate:
        regime = regime.with_rate(old.typical_rate).with_least_rate(old.fluid.least_rate)
    if (heat := old.fluid.heat) and heat.strictness:  # the bounds move with the named temperatures
        named, now = Regime.of(equations.flow, old.values).fluid.heat, regime.fluid.heat
        assert named is not None and now is not None
        regime = regime.with_heat(
            coldest=now.coldest + (heat.coldest - named.coldest),
            hottest=now.hottest + (heat.hottest - named.hottest),
            strictness=heat.strictness,
            margin=heat.margin,
        )
    return replace(steady(flow, regime), geometry=geometry).scaled_like(equations)


def with_drives(equations: Equations, by_level: Sequence[Values]) -> Equations:
    """Return the equations for parameters that change nothing but boundary values and forces."""
    flow, regime, t = equations.flow, replace(equations.regime, values=by_level[-1]), equations.t
    if equations.before is None:
        new = _at(flow, regime, equations.geometry, [t], 0.0)
        return replace(new, load=equations.load).scaled_like(equations)
    start, before = t - 1 / equations.step_rate, equations.before[: flow.halo.owned]
    return on_slab(flow, regime, start, t, before, by_level[0])


def on_slab(
    flow: Flow,
    regime: Regime,
    start: float,
    end: float,
    before: Floats,
    at_first: Values | None = None,
) -> Equations:
    """Return the equations between two times. `before` is the last level of the slab before.

    `at_first` has the parameters of the first level, if they differ from the regime's.
    """
    times = [start + (end - start) * slab.LEVELS[0], end]
    layout, before = flow.layout, flow.halo.with_ghosts(before)
    equations = _at(flow, regime, flow.geometry, times, 1 / (end - start), before, at_first)
    data = equations.data
    if flow.moving_mesh:
        constants, sources = data[None]
        if sources is None:
            sources = np.zeros((len(flow.part.cells), 2, flow.part.element.size, layout.width))
        lost = flow.moving_mesh.volumes.lost(before[:, layout.displacement])
        assert flow.problem.span is not None
        rate = max(regime.scales.speed / regime.scales.length, 1 / np.ptp(flow.problem.span))
        swelling = np.clip(lost / (end - start), -GENTLY * rate, GENTLY * rate)
        sources[..., layout.pressures] += swelling[:, None, None, None]
        data = data | {None: Data(constants, sources)}
    return replace(equations, data=data, before=before)


def _at(
    flow: Flow,
    regime: Regime,
    geometry: Geometry,
    times: Sequence[float],
    step_rate: float,
    before: Floats | None = None,
    at_first: Values | None = None,
) -> Equations:
    levels, moving = [Moment(regime.values, regime.fluid, t) for t in times], flow.moving_mesh
    levels[0] = replace(levels[0], values=at_first or regime.values)
    with flow.clock("conditions"), together(flow.comm):
        given, projectors = as_drawn = flow.constraints.at(levels)
        if moving and moving.travel and before is not None:
            start, rates = before[:, flow.layout.displacement], slab.RATES * step_rate
            given = flow.constraints.at(levels, moving.travel.displacements(levels, rates, start))[
                0
            ]
        sources: dict[str | None, Floats | None] = {
            name: _on_facets(flow, name, levels) for name in flow.kernels if name and name != SOLIDS
        }
        sources[None] = _body_force(flow, levels)
    if flow.enclosure:
        sources[None] = flow.enclosure.with_dilatation(
            sources[None], flow.constraints.sites, as_drawn[0], times, regime.scales.speed
        )
    data, owners = {}, dict[str, Any](flow.problem.boundaries, **(moving.rims if moving else {}))
    for name, kernel in flow.kernels.items():
        numbers: Any = owners[name].numbers(regime.values) if name in owners else None
        if moving and not regime.release and (hold := moving.holds.get(name or "")):
            numbers = numbers._replace(hold=hold * regime.typical_fluid.viscosity / moving.depth)
        data[name] = Data(kernel.constants(regime.fluid, step_rate, numbers), sources.get(name))
    return Equations(
        flow, regime, geometry, times[-1], data, given, projectors, step_rate, first=levels[0]
    )


def _emphases(flow: Flow, state: Floats) -> Floats:
    """Return the mean of ω round each site, ghosts included, for each unknown."""
    layout, unknowns = flow.layout, flow.halo.with_ghosts(state[:, 0])
    at_sites = np.stack([f.emphasis(layout.values(f, unknowns)) for f in layout.bases], axis=1)
    by_cell = at_sites[flow.geometry.sites].mean(axis=1, keepdims=True)
    means = flow.halo.with_ghosts(mean_round_sites(flow, by_cell))
    return np.asarray(layout.of_each(dict(zip(layout.bases, means.T, strict=True))))


def _body_force(flow: Flow, levels: Sequence[Moment]) -> Floats | None:
    part, layout = flow.part, flow.layout
    if not flow.problem.has_body_force:
        return None
    sources = np.zeros((len(part.cells), len(levels), part.element.size, layout.width))
    for level, now in enumerate(levels):
        nodal = layout.coordinates(VELOCITY, flow.problem.body_force(now.values, now.t, part))
        sources[:, level, :, layout.velocity] = nodal[part.cells]
    return sources


def _on_facets(flow: Flow, name: str, levels: Sequence[Moment]) -> Floats:
    """Return a boundary's sources at its facets' nodes, and zeros at the rest of their cells."""
    part, layout, moving = flow.part, flow.layout, flow.moving_mesh
    if moving and (rim := moving.rims.get(name)):
        facets, by_level = rim.facets, [rim.sources] * len(levels)
    elif wall := flow.exchanges.get(name):
        # A little inside each facet, so that a step in the data may lie between two of them.
        facets, points = part.facets[wall], flow.sides[wall].facet_points
        points = points + INSIDE * (points.mean(axis=1, keepdims=True) - points)
        exchange = flow.problem.boundaries[wall].exchange
        by_level = [exchange(now.values, now.t, points) or {} for now in levels]
    else:
        own, points = flow.problem.boundaries[name].sources, flow.sides[name].facet_points
        facets, of_mesh = part.facets[name], moving.sources(name) if moving else {}
        by_level = [own(now.values, now.t, points) | of_mesh for now in levels]
    rows, nodes = np.arange(len(facets))[:, None], part.element.facet_nodes[facets[:, 1]]
    sources = np.zeros((len(facets), len(levels), part.element.size, layout.width))
    for level, given in enumerate(by_level):
        for field, values in given.items():
            where = layout.pressures if field == PRESSURE else layout.where[field]
            sources[rows, level, nodes, where] = layout.coordinates(field, values)
    return sources
