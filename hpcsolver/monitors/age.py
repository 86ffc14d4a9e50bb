"""The age a of the fluid, or the time since it entered (Spalding 1958). All is collective.

    ∂a/∂t + u·∇a = 1,    a = 0 where fluid enters

It does not act on the flow, so it is solved for afterwards, and Newton's method never sees it. The
elements are the flow's, with streamline upwinding. A steady age has no bound at a wall or in a
closed vortex, and a polynomial that tried to follow it would ruin its neighbours. So:

- The fluid is mixed within a cell across which the velocity changes by much of itself, as at a
  wall, and within one across which the age grows tenfold. That moves age, and loses none.
- The velocity loses the divergence that the elements can feel. What leaves is then on average as
  old as the volume over the flow rate, on any mesh.
- The right side is 1 - a / T, with a T so long that only fluid that is shut in can feel it.

It is NumPy code on each cell's reference coordinates ξ, which can be traced for its derivatives.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.errors import ConvergenceError
from hpcsolver.fem import nodal, slab
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.linear.scalar import ScalarSolver
from hpcsolver.linear.solver import Diverged
from hpcsolver.mesh.part import Part
from hpcsolver.monitors.samples import FacetSamples, in_cells, integration_rule, on_facets
from hpcsolver.physics.derived import POROUS
from hpcsolver.tape import added, plain, total

AT_WALLS, AT_STEPS = 0.01, 0.03  # the two diffusivities, in ξ² for each crossing of a cell
MIXINGS = 1.0, 4.0  # times those: of the age itself, and of one that shows what they change
PASSES = 6  # in which steps of the age are found and mixed
FRESH = 6  # nodes: fluid that has passed no more may differ by any factor within a cell
OLDEST = 1e4  # T, over the mean time of residence
NEVER = 1e30  # the age of a steady flow into which nothing enters
SHUT = 1e-9  # of the rate at which cells are crossed: a slower renewal counts as none
SCREENED = 1e-4  # gives the potential a level, and keeps it within about a hundred cells
LONGEST, MOST_STEPS = 0.2, 10  # of the mean time of residence, a step in time; and in one slab
APART = 1e-9  # the weight of a solid's cells, whose age means nothing and must not reach the fluid
TINY = 1e-100


class Shape(NamedTuple):
    """One shape of the mesh, at the points of a rule."""

    weights: Floats  # (cells, points)
    inverses: Floats  # ∂ξ/∂x
    openings: FacetSamples


class Carrier(NamedTuple):
    """One velocity on one shape, as matrices for each cell."""

    mass: Floats
    transport: Floats  # with the condition where fluid enters, and the upwinding
    diffusion: Floats
    unevenness: Floats  # the velocity's variance in each cell, over its mean square
    rates: Floats  # at which the fluid passes the nodes of each cell
    renewal: Any  # the flow rate over the volume


class Age:
    """Ages are by site, with the ghosts'."""

    def __init__(self, flow: Flow) -> None:
        self.flow, part = flow, flow.part
        self._rule, self._solver = integration_rule(part, part.dim), ScalarSolver(flow, 1)
        self._values = part.element.values(self._rule[0])
        self._slopes = part.element.gradients(self._rule[0])
        self._metric = np.eye(part.dim) - 1 / (part.dim + 1)  # as if cells were equilateral
        kinds = {
            name: b.kind
            for name, b in flow.problem.boundaries.items()
            if b.kind in ("inflow", "outflow") or b.drives
        }
        self._facets = np.vstack([np.zeros((0, 2), int), *(part.facets[name] for name in kinds)])
        sizes = [len(part.facets[name]) for name in kinds]
        self._is_wall = np.repeat([kind == "wall" for kind in kinds.values()], sizes).astype(bool)
        self._latest: tuple[Floats, Floats, float] | None = None  # a state, its age and renewal

    def steady(self, state: Floats, mixing: float = 1.0) -> Floats:
        """Return the age in a steady flow. Asking twice costs nothing."""
        if mixing == 1 and self._latest and self._latest[0] is state:
            return self._latest[1]
        carrier = self._carrier(state[:, -1], self._velocities(state[:, -1]), True)
        found = np.full(self.flow.halo.local, NEVER)
        if carrier.renewal:
            matrices = carrier.transport + carrier.mass * (carrier.renewal / OLDEST)
            loads = carrier.mass.sum(axis=2)[..., None]
            found = self._mixed(self._solver, matrices, carrier.diffusion, loads, carrier, mixing)
        if mixing == 1:
            self._latest = state, found, float(plain(carrier.renewal))
        return found

    def after(self, equations: Equations, state: Floats, ages: Floats) -> Floats:
        """Return ages (own sites, some of MIXINGS) at the end of a slab, from those at its start.

        The slabs are chosen for the flow, and may be too long for the age. It then takes several.
        """
        flow, layout, sites = self.flow, self.flow.layout, self.flow.geometry.sites
        velocities, ages = self._velocities(state), flow.halo.with_ghosts(ages)
        if flow.moving_mesh:
            assert equations.before is not None
            change = nodal.by_node(flow, state - equations.before[: len(state), None])
            velocities = velocities - equations.rates @ change[..., layout.displacement]

        def at(share: float) -> Carrier:
            weights = slab.AT_START + share * slab.ACROSS
            return self._carrier(weights @ state, weights @ velocities, False)

        end = at(1.0)
        steps = int(np.clip(np.ceil(end.renewal / equations.step_rate / LONGEST), 1, MOST_STEPS))
        rates, size = slab.RATES * equations.step_rate * steps, 2 * sites.shape[1]

        def joined(by_level: list[Floats], coupling: Floats) -> Floats:
            return np.einsum("lcij,lm->ciljm", by_level, coupling).reshape(-1, size, size)

        for step in range(steps):
            both = [end if s == 1 else at(s) for s in (step + slab.LEVELS) / steps]
            masses, own = [carrier.mass for carrier in both], np.eye(2)
            matrices = joined(masses, rates) + joined([c.transport for c in both], own)
            diffusion = joined([carrier.diffusion for carrier in both], own)
            for age, mixing in zip(ages.T, MIXINGS, strict=False):
                sources = 1 + age[sites][..., None] * rates.sum(axis=1)
                loads = np.einsum("lcij,cjl->cil", masses, sources)
                oldest = flow.largest(age) + 1 / (equations.step_rate * steps)
                found = self._mixed(self._of_slabs, matrices, diffusion, loads, both[1], mixing)
                age[:] = np.minimum(found, oldest)
        return ages[: flow.halo.owned]

    def renewal(self, state: Floats) -> float:
        """Return the flow rate over the volume, or 0 if nothing enters."""
        self.steady(state)
        assert self._latest is not None
        return self._latest[2]

    def _velocities(self, levels: Floats) -> Floats:
        """Return them at the nodes, without any swirl."""
        layout = self.flow.layout
        return nodal.by_node(self.flow, levels)[..., layout.velocity][..., : layout.dim]

    def _mixed(
        self, solver: ScalarSolver, matrices: Floats, diffusion: Floats, loads: Floats,
        carrier: Carrier, mixing: float,
    ) -> Floats:  # fmt: skip
        """Return the age at the last level, with as much diffusion as each cell needs."""
        sites, strengths = self.flow.geometry.sites, AT_WALLS * carrier.unevenness
        for _ in range(PASSES):
            mixed = matrices + diffusion * (mixing * strengths)[:, None, None]
            age = _solved(solver, mixed, loads, "age")[:, -1]
            ranked = np.take_along_axis(sites, plain(age)[sites].argsort(axis=1), 1)
            low, high = age[ranked[:, 0]] * carrier.rates, age[ranked[:, -1]] * carrier.rates
            steps = np.minimum(np.maximum(high - 10 * low - FRESH, 0) / (abs(high) + FRESH), 1)
            if not self.flow.largest(plain(steps)):
                break
            strengths = strengths + AT_STEPS * steps
        return np.maximum(age, 0)

    def _carrier(self, level: Floats, velocity: Floats, is_steady: bool) -> Carrier:
        """Return the matrices, given one level of a state and the nodes' relative velocity."""
        flow, part, values, slopes = self.flow, self.flow.part, self._values, self._slopes
        moved = flow.moved(level[:, None])
        weights, inverses, openings = self._as_drawn if moved is flow else self._shape(moved.part)
        u = values @ velocity[part.cells]
        along = np.einsum("cqx,cqxa->cqa", u, inverses)  # dξ/dt
        squares = (along * along).sum(axis=2) + along.sum(axis=2) ** 2
        crossing = part.order * np.sqrt(2 * squares) + TINY  # 2|u| over the nodes' distance
        volumes = weights.sum(axis=1)
        rates = (weights * crossing).sum(axis=1) / volumes

        at_openings = openings.shapes @ velocity[openings.nodes]
        outward = (at_openings * openings.normals).sum(axis=2) * openings.weights
        speeds = np.linalg.norm(plain(at_openings), axis=2) * plain(openings.weights)
        is_tight = self._is_wall & (abs(plain(outward).sum(axis=1)) <= POROUS * speeds.sum(axis=1))
        outward = outward * ~is_tight[:, None]
        entering = np.maximum(-outward, 0)
        renewal = total(flow.comm, entering.sum()) / total(flow.comm, volumes.sum())
        if plain(renewal) <= SHUT * flow.comm.allreduce(plain(rates).sum()) / part.total_cells:
            renewal = 0.0

        spreading = np.einsum("qai,ab,qbj->qij", slopes, self._metric, slopes)
        products = values[:, :, None] * values[:, None]
        if is_steady and renewal:  # a potential's gradient takes the divergence away
            leaving = np.einsum("fq,fqi->fi", outward, openings.shapes)
            loads = _sum_of(along * weights[..., None], slopes)
            loads = loads - added(self._facets[:, 0], leaving, len(part.cells))
            ease = crossing + 1e-3 * rates[:, None]
            matrices = _sum_of(weights * ease, spreading + SCREENED * products)
            potential = _solved(self._solver, matrices, loads[..., None])[flow.geometry.sites, 0]
            gradients = np.einsum("qai,ci->cqa", self._metric @ slopes, potential)
            along = along - ease[..., None] * gradients

        drift = np.einsum("cqa,qan->cqn", along, slopes)
        upwinded = weights[..., None] * (
            values + drift / (crossing + 0.1 * rates[:, None])[..., None]
        )
        tests = upwinded.swapaxes(1, 2)
        inflow = (openings.shapes * entering[..., None]).swapaxes(1, 2) @ openings.shapes
        means = np.einsum("cq,cqx->cx", weights, u) / volumes[:, None]
        variances = (weights * ((u - means[:, None]) ** 2).sum(axis=2)).sum(axis=1) / volumes
        return Carrier(
            mass=tests @ values,
            transport=tests @ drift + added(self._facets[:, 0], inflow, len(part.cells)),
            diffusion=_sum_of(weights * rates[:, None], spreading),
            unevenness=variances / (variances + (means * means).sum(axis=1) + TINY),
            rates=rates,
            renewal=renewal,
        )

    @cached_property
    def _of_slabs(self) -> ScalarSolver:
        return ScalarSolver(self.flow, 2)

    @cached_property
    def _as_drawn(self) -> Shape:
        return self._shape(self.flow.part)

    def _shape(self, part: Part) -> Shape:
        tangents = simplex(part.dim, 2).gradients(self._rule[0]) @ part.geometry[:, None]
        openings = on_facets(part, self._facets, integration_rule(part, part.dim - 1))
        weights = (
            in_cells(part, self._rule).weights * np.where(part.cell_domains < 0, APART, 1)[:, None]
        )
        return Shape(weights, np.linalg.inv(tangents), openings)


def _sum_of(factors: Floats, tables: Floats) -> Floats:
    """Return for each cell the sum of some tables, with a factor for each."""
    rest = tables.shape[factors.ndim - 1 :]
    columns = tables.reshape(-1, int(np.prod(rest)))
    return (factors.reshape(len(factors), len(columns)) @ columns).reshape(len(factors), *rest)


def _solved(solver: ScalarSolver, matrices: Floats, loads: Floats, label: str = "") -> Floats:
    try:
        return solver(matrices, loads, label)
    except Diverged as cause:
        cure = "Remove [age], and use `hpcsolver paths`."
        raise ConvergenceError(f"The flow was solved, but not the age: {cause}. {cure}") from None
