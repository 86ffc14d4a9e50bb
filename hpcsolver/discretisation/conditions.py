"""The values that a job prescribes at one time: on boundaries, and as sources."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from hpcsolver.discretisation.constraints import Constraints, open_boundaries, velocity_boundaries
from hpcsolver.discretisation.inflow import Inlet, Neighbour
from hpcsolver.discretisation.layout import Layout
from hpcsolver.job.expressions import Expression
from hpcsolver.job.schema import Inflow, Job, Periodic
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.simplex import Floats, Integers
from hpcsolver.physics.fluid import Fluid

Values = Mapping[str, float]


def vector_at(vector: Sequence[Expression], values: Values, t: float, points: Floats) -> Floats:
    """Return a vector of expressions at points, (..., dim)."""
    return np.stack([component.at(values, points, t) for component in vector], axis=-1)


def mean_velocity(inflow: Inflow, part: Part, name: str, values: Values, t: float) -> float:
    """Return the mean speed of a developed inflow: as given, or its flow rate over its area."""
    if inflow.mean_velocity is not None:
        return float(inflow.mean_velocity(values, t=t))
    assert inflow.flow_rate is not None
    area = part.areas[name]
    if part.axisymmetric:  # each facet sweeps out the side of a cone
        start, end = part.surfaces[name].points[part.surfaces[name].facets[:, :2].T]
        area = np.pi * (start + end)[:, 1] @ np.linalg.norm(end - start, axis=1)
    return float(inflow.flow_rate(values, t=t) / area)


class Conditions:
    """Evaluates a job's boundary values and sources on one rank, without communicating."""

    def __init__(self, job: Job, part: Part, layout: Layout, constraints: Constraints) -> None:
        self.job, self.part, self.layout, self.constraints = job, part, layout, constraints
        self.driven = velocity_boundaries(job)
        self.inlets = {
            name: Inlet(name, part.surfaces[name], part.order, part.axisymmetric)
            for name, condition in self.driven.items()
            if isinstance(condition, Inflow)
        }

    def prescribed(self, fluid: Fluid, values: Values, t: float) -> tuple[Floats, Integers]:
        """Return the values at the constrained sites, and the rows in which Ψ is one of them."""
        layout = self.layout
        prescribed = np.zeros((len(self.constraints.sites), layout.fields))
        entering = [np.zeros(0, int)]
        for name, condition in self.driven.items():
            contacts = self.part.contacts[name]
            rows = self.constraints.row[contacts.sites]
            if not len(rows):
                continue
            if isinstance(condition, Inflow):
                on_surface = np.searchsorted(self.part.surfaces[name].node_ids, contacts.node_ids)
                unknowns, asked = self._inflow(name, condition, fluid, values, t)
                prescribed[rows] = unknowns[on_surface]
                # Ψ travels with the fluid, so it cannot be prescribed where the fluid leaves.
                outward = (asked[on_surface] * contacts.normals).sum(axis=1)
                entering.append(rows[outward <= 1e-8 * np.abs(asked).max()])
            elif condition.velocity is None:
                prescribed[rows, layout.velocity] = 0
            else:
                velocity = vector_at(condition.velocity, values, t, contacts.points)
                prescribed[rows, layout.velocity] = velocity
        return prescribed, np.concatenate(entering)

    def in_cells(self, values: Values, times: Sequence[float]) -> Floats | None:
        """Return the body force at each cell's nodes: (cells, levels, nodes, fields)."""
        force, part = self.job.fluid.body_force, self.part
        if force is None:
            return None
        sources = np.zeros((len(part.cells), len(times), part.element.size, self.layout.fields))
        for level, t in enumerate(times):
            nodal = vector_at(force, values, t, part.points)
            sources[:, level, :, self.layout.velocity] = nodal[part.cells]
        return sources

    def on_open_facets(self, values: Values, times: Sequence[float]) -> Floats:
        """Return the given pressure at the open facets' nodes: (facets, levels, nodes, fields)."""
        part, blocks = self.part, []
        for name, condition in open_boundaries(self.job).items():
            assert condition.pressure is not None
            cells, sides = part.facets[name].T
            nodes = part.element.facet_nodes[sides]
            points = part.points[part.cells[cells[:, None], nodes]]
            sources = np.zeros((len(cells), len(times), part.element.size, self.layout.fields))
            for level, t in enumerate(times):
                pressure = sources[:, level, :, self.layout.pressure]
                np.put_along_axis(pressure, nodes, condition.pressure.at(values, points, t), 1)
            blocks.append(sources)
        return np.concatenate(blocks)

    def _inflow(
        self, name: str, inflow: Inflow, fluid: Fluid, values: Values, t: float
    ) -> tuple[Floats, Floats]:
        """Return u and Ψ at all nodes of an inflow, and u as the job asks for it."""
        layout, inlet, points = self.layout, self.inlets[name], self.part.surfaces[name].points
        unknowns, neighbours = np.zeros((len(points), layout.fields)), self._neighbours(values, t)
        developed = inflow.stress == "developed" and fluid.modes
        if inflow.velocity is None:
            mean = mean_velocity(inflow, self.part, name, values, t)
            velocity, gradients = inlet.developed(fluid, mean, neighbours)
            asked = velocity
        else:
            given = partial(vector_at, inflow.velocity, values, t)
            velocity, asked = inlet.given(given, neighbours), given(points)
            if developed:
                gradients = inlet.shear(given)
        unknowns[:, layout.velocity] = velocity
        for k, psi in enumerate(inlet.log_conformations(fluid, gradients) if developed else []):
            unknowns[:, layout.modes[k]] = layout.psi_unknowns(psi, k)
        return layout.from_log_conformation(fluid, unknowns), asked

    def _neighbours(self, values: Values, t: float) -> dict[str, Neighbour]:
        neighbours = {}
        for name, condition in self.job.boundary.items():
            if isinstance(condition, Periodic):
                neighbours[name] = Neighbour("periodic", partner=condition.partner)
                neighbours[condition.partner] = Neighbour("periodic", partner=name)
            else:
                velocity = getattr(condition, "velocity", None)
                moving = partial(vector_at, velocity, values, t) if velocity else None
                driven_by_pressure = isinstance(condition, Inflow) and name not in self.driven
                kind = "pressure-driven" if driven_by_pressure else condition.type
                neighbours[name] = Neighbour(kind, moving)
        return neighbours
