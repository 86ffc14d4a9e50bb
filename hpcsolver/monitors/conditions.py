"""Finds boundary conditions that a solution shows to mean something else than they seem to."""

import numpy as np

from hpcsolver.boundaries.kind import Boundary, Motion
from hpcsolver.boundaries.outflow import Outflow
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.monitors.samples import FacetSamples, integration_rule, on_facets
from hpcsolver.physics.fields import PRESSURE
from hpcsolver.physics.flow_curve import FlowCurve
from hpcsolver.settings.expressions import vector_at

BACKFLOW = 0.01  # of all that crosses a boundary
STILL = 1e-4  # of the largest speed, or of the job's scale: less is rounding, or the mesh's error
POROUS = 0.05  # of a wall's speed: flat facets on a turning roll let less pass
HEAD = 0.25  # of the shear stress: a head that nothing bears then changes the velocity by about 3%
ROUNDING = 1e-3  # of a body force: the facets of a boundary that is normal to it tilt by less


class Conditions:
    """Checks the solutions of one flow. Calling it is collective."""

    def __init__(self, flow: Flow) -> None:
        self.flow, problem = flow, flow.problem
        has_heat = problem.fluid(problem.values, 1.0).heat is not None
        boundaries = problem.boundaries.items()
        self.walls = {
            n: b for n, b in boundaries if b.kind == "wall" and b.formula and not b.travels
        }
        openings = problem.boundaries_with(Motion.NORMAL) if problem.has_body_force else {}
        self.weighed = {  # an extrudate's end bears no weight, and a film's bears its own
            n: b
            for n, b in openings.items()
            if not (isinstance(b, Outflow) and (b.extrudate_width or b.film_depth))
        }
        one_way = {n: b for n, b in boundaries if b.kind == "outflow" or b.motion is Motion.NORMAL}
        self.one_way = one_way if has_heat else {}
        self._drawn = self._samples(flow)

    def __call__(self, equations: Equations, state: Floats) -> list[str]:
        """Return the warnings. Their words are the same for every solution, so none is repeated."""
        if not self._drawn:
            return []
        flow, found = self.flow, self.unborne_weight(equations, state)
        at = self._samples(flow.moved(state)) if flow.moving_mesh else self._drawn
        velocity = nodal.by_node(flow, state[:, -1])[:, : flow.part.dim]
        for name, wall in self.walls.items():
            if self._is_porous(at[name], wall, equations):
                found.append(
                    f"boundary.{name}: its velocity has a part along its normal, but it stays "
                    "where it is drawn. So fluid passes through it, as if it were porous, and the "
                    "domain keeps its shape. For a wall that moves in or out, the result holds "
                    "only at the instant that is drawn. To follow it, give moves = true and [time]."
                )
        still = STILL * equations.magnitudes(state)[0] if self.one_way else 0.0
        for name, boundary in self.one_way.items():
            outward = at[name].outward(at[name].shapes @ velocity[at[name].nodes]).sum(axis=1)
            entering, leaving, area = self._sums(
                -outward.clip(max=0), outward.clip(min=0), at[name].weights
            )
            least = max(BACKFLOW * (entering + leaving), still * area)
            if boundary.temperatures and leaving > least:
                found.append(
                    f"boundary.{name}: fluid leaves by this inflow, and is forced to its "
                    "temperature there. If the flow is meant to go this way, make it an outflow."
                )
            if not boundary.temperatures and entering > least:
                found.append(
                    f"boundary.{name}: fluid enters by this outflow, which gives it no "
                    "temperature, so the temperatures downstream of it are arbitrary. Make it an "
                    "inflow with a `pressure` and a `temperature`, or move it to where all fluid "
                    "leaves."
                )
        return found

    def unborne_weight(self, equations: Equations, state: Floats) -> list[str]:
        """Return a warning for each open boundary whose pressure does not bear the body force."""
        if not self.weighed:
            return []
        flow, values, fluid = self.flow.moved(state), equations.regime.values, equations.fluid
        part, found = flow.part, []
        force = flow.problem.body_force(values, equations.t, part)[:, : part.dim]
        velocity = nodal.by_node(flow, state[:, -1])[:, : part.dim]
        samples = self._samples(flow) if flow.moving_mesh else self._drawn
        for name, boundary in self.weighed.items():
            at, contacts = samples[name], part.contacts[name]
            pressure = np.zeros(part.local_sites)
            given = boundary.sources(values, equations.t, contacts.points)
            pressure[contacts.sites] = given[PRESSURE]
            slopes = np.einsum("fqxn,fn->fqx", at.gradients, pressure[part.sites[at.nodes]])
            pull = at.shapes @ force[at.nodes]
            sizes = (
                _tangential(at, pull - slopes),
                _tangential(at, pull),
                np.linalg.norm(pull, axis=-1),
            )
            area, flow_rate, unborne, along, whole = self._sums(
                at.weights,
                at.outward(at.shapes @ velocity[at.nodes]),
                *(size * at.weights for size in sizes),
            )
            if min(unborne, along) <= ROUNDING * whole:
                continue
            # The stress is that of a slit as wide as the boundary, or of the fluid's inertia.
            width, speed = part.areas[name] ** (1 / (part.dim - 1)), abs(flow_rate) / area
            rate = np.array([6 * speed / width + 1e-100])
            stress = FlowCurve(fluid.at_base_temperature())(rate)[0][0] * rate[0]
            if min(unborne, along) / area * width > HEAD * (stress + fluid.density * speed**2 / 5):
                found.append(
                    f"boundary.{name}: the body force acts along this boundary, and its pressure "
                    "does not bear that, so fluid pours across it, which spoils the flow nearby. "
                    "The `pressure` must be hydrostatic: for a force [0, f], add f * y to it."
                )
        return found

    def _is_porous(self, at: FacetSamples, wall: Boundary, equations: Equations) -> bool:
        assert wall.formula is not None
        own = np.asarray(vector_at(wall.formula, equations.regime.values, equations.t, at.points))
        passing = at.outward(own[..., : self.flow.part.dim]).sum(axis=1)
        through, moving = self._sums(np.abs(passing), np.linalg.norm(own, axis=-1) * at.weights)
        return through > POROUS * moving

    def _samples(self, flow: Flow) -> dict[str, FacetSamples]:
        part, rule = flow.part, integration_rule(flow.part, flow.part.dim - 1)
        names = {*self.walls, *self.weighed, *self.one_way}
        return {name: on_facets(part, part.facets[name], rule) for name in names}

    def _sums(self, *arrays: Floats) -> list[float]:
        return list(self.flow.comm.allreduce(np.array([array.sum() for array in arrays])).tolist())


def _tangential(at: FacetSamples, vectors: Floats) -> Floats:
    normal = at.normals * np.sum(vectors * at.normals, axis=-1, keepdims=True)
    return np.asarray(np.linalg.norm(vectors - normal, axis=-1))
