"""A solution's balances of mass and of power, from its own fields and their derivatives.

    work = stress power + kinetic          ∮ u·σn + ∫ f·u = ∫ (2 μS ε + T) : ε + ∫ ρ u·Du/Dt
    stress power = dissipated + stored     physics/energy.py

The method makes the net flow vanish, and the reactions balance, on any mesh. So the errors here are
what it does not enforce. Each is a share of the power that the fluid takes up:

    mass_error      what is dissipated in changes of volume, (∇·u)² / ε:ε of each cell's power
    power_error     the misfit in the first balance, with the tractions as the fields have them
    polymer_error   the misfit in the second, integrated without its sign
    roughness       |ε - ε̄|² / ε:ε + (τ - τ̄)² / (τ² √n) of each cell's power
    stress_error    by how much the residuals of Ψ make ∫ T : ε too high; physics/adjoint.py

ε̄ is the continuous average of ε. That term is the estimate of Zienkiewicz and Zhu for the error in
the dissipation, which is the error of a pressure drop or a drag. τ is the stress of steady shear,
η(γ̇) ε, along the cell's mean ε, and τ̄ the part of it that the velocity's elements can feel. The
rest is a force that nothing balances: it shows a thinning fluid that a single cell squeezes into a
smooth parabola. The fluid gives way to it with a viscosity between η and the flow curve's slope nη.

Where a pressure or a force drives a fluid that thins with that index n, the flow rate is off by 1/n
times as much. The mean of 1/n, weighted by the power, is the `sensitivity`.

The `roughness` here is an error in the power, and is added to others. The wiggles of
fem/roughness.py tell a pattern of the mesh from a smooth one, whatever its size, and measure none.

The work is a pressure drop times a flow rate, or a drag times a speed. It is off by power_error
from the power of the computed stress, and that by stress_error from the true stress for the
computed velocity. The velocity's own error is of second order, and independent of these:

    estimated_error = sensitivity √((power_error + |stress_error|)² + (roughness + mass_error)²)

A moving wall's force is by default its reaction, which is far more accurate than its traction. So
where only walls drive the flow, `work` is that of the reactions.
"""

from collections.abc import Set
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hpcsolver.boundaries.kind import Motion
from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.layout import Layout
from hpcsolver.mesh import measure
from hpcsolver.monitors import samples
from hpcsolver.physics.adjoint import excess_power
from hpcsolver.physics.derived import shear_rate, velocity_gradient
from hpcsolver.physics.energy import stress_and_power
from hpcsolver.physics.fields import TEMPERATURE
from hpcsolver.physics.flow_curve import FlowCurve
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.tensors import ALL_SIX, WITH_HOOP, Components, basis, turned
from hpcsolver.settings.expressions import vector_at
from hpcsolver.tape import added

BATCH = 1024  # cells at a time, so that the arrays stay in the cache
NOISE = 1e-8  # of pressure × speed × area: less power is rounding, in a fluid that is not sheared
RIGID = 0.01  # of the power in spin and inertia: a fluid that takes up less turns as a rigid body
DRIVEN = 0.05  # of the power that a flow once had: one that is still given more has not died away
LEAST_INDEX = 0.05  # of a yield stress, which magnifies no error where the fluid hardly moves
PARASITIC = 0.01  # of the capillary speed: the facets of a drop at rest stir it less than this
RINGS = 3  # of cells round a jump in the velocity, over which its wiggles die away
JUMP = 0.01  # of the speed: boundaries that disagree by more where they meet make a singularity
# From the coordinates of a tensor to those of its ∂/∂θ.
TURNED = np.einsum("kij,lij->kl", basis(ALL_SIX), [turned(unit, 1.0) for unit in basis(ALL_SIX)])

# Eight points that integrate cubics over a tetrahedron. Each costs an eigensystem for every mode,
# and with the solver's fifteen the check would take over 3% of a run.
CUBIC_RULE = (
    np.vstack([a + (1 - 4 * a) * np.eye(4, 3) for a in (0.3281633025163817, 0.1080472498984286)]),
    np.repeat([0.1362178425370874, 0.1137821574629126], 4) / 6,
)


@dataclass(frozen=True)
class Balance:
    """The figures for summary.json, and how much each of this rank's cells adds to the error."""

    figures: dict[str, Any]
    shares: Floats
    excess: Floats  # the power by which the polymer's stress is too high in each


class _Material(NamedTuple):
    """One fluid, with the unknowns as it sees them."""

    fluid: Fluid
    layout: Layout
    curve: FlowCurve

    def shift(self, values: Floats) -> Floats | float:
        excess = values[self.layout.where[TEMPERATURE].start] if self.fluid.heat else 0.0
        return self.fluid.factor(excess, values[self.layout.pressure])

    def around(self, mode: Mode, where: slice, values: Floats, gradient: Floats) -> list[Any]:
        """Return what a structured model reads. Its scalars follow its Ψ."""
        heat, layout = self.fluid.heat, self.layout
        theta = mode.model.local.temperature
        theta = heat.base + values[layout.where[TEMPERATURE].start] if heat else theta
        flow = gradient.reshape(9, *gradient.shape[2:]) * (
            mode.relaxation_time * self.shift(values)
        )
        return [
            values[layout.pressure],
            theta,
            *flow,
            *values[where.stop :][: len(mode.model.scalars)],
        ]

    @property
    def modes(self) -> list[tuple[Mode, slice, Components]]:
        return [
            (mode, self.layout.where[field], field.components(self.layout.space, self.fluid))
            for mode, field in zip(self.fluid.modes, self.layout.modes, strict=True)
        ]


class Balances:
    """Makes its tables once. Calling it is collective."""

    def __init__(self, flow: Flow) -> None:
        self.flow, part = flow, flow.part
        at, weights = CUBIC_RULE if part.dim == 3 else quadrature(2, 2 * part.order - 1)
        self.shapes = part.element.values(at).T
        self.slopes = part.element.gradients(at).transpose(1, 2, 0)[:, None]
        self.inverse, volumes = measure.inverted(measure.tangents(part.geometry, part.dim, at))
        self.radii = part.geometry[..., 1] @ simplex(part.dim, 2).values(at).T
        self.weights = weights * volumes * (2 * np.pi * self.radii if part.axisymmetric else 1)
        # From ε at the points to the nodes, through the polynomial of its degree that fits best.
        lower = simplex(part.dim, part.order - 1)
        fit = np.linalg.pinv(np.sqrt(weights)[:, None] * lower.values(at)) * np.sqrt(weights)
        self.to_nodes = (lower.values(part.element.nodes) @ fit).T
        self.unfelt = np.eye(len(at)) - self.to_nodes @ self.shapes
        self.components = (
            ALL_SIX if flow.layout.space.directions == 3 else WITH_HOOP[: 3 + part.axisymmetric]
        )
        self.sites = part.sites[part.cells]

        moving = [name for name, boundary in flow.problem.boundaries.items() if boundary.drives]
        sliding = flow.problem.boundaries_with(Motion.SLIDING).keys() - moving
        self.driven_by_velocity = bool(moving)
        self.driven_by_walls = bool(moving) and all(
            flow.problem.boundaries[name].on_mesh().is_wall for name in moving
        )
        names = [*moving, *sorted(sliding), *flow.problem.boundaries_with(Motion.NORMAL)]
        facets = [part.facets[name] for name in names]
        self.facet_names = np.repeat(names, [len(some) for some in facets])
        every = np.vstack([np.zeros((0, 2), int), *facets])
        self.facet_materials = part.materials[every[:, 0]]
        self.boundary = samples.on_facets(part, every, samples.integration_rule(part, part.dim - 1))

    def __call__(self, equations: Equations, state: Floats, least_power: float = 0.0) -> Balance:
        """Return the balances at the last time level. `least_power` scales a flow that has died."""
        flow, part, layout = self.flow, self.flow.part, self.flow.layout
        unknowns = rates = nodal.by_node(flow, state[:, -1])
        if equations.before is not None:  # as the slab has them, with the jump from the one before
            change = state - equations.before[: len(state), None]
            rates = nodal.by_node(flow, equations.rates[-1] @ change)
        with np.errstate(all="ignore"):
            cells: dict[str, Floats] = {}
            inflow = outflow = work = 0.0
            for number, fluid in enumerate(equations.fluid.parts):
                if not fluid.flows:
                    continue
                own = _Material(
                    fluid, layout.of_material(number), FlowCurve(replace(fluid, heat=None))
                )
                held = np.flatnonzero(part.materials == number)
                for some in np.array_split(held, len(held) // BATCH + 1):
                    for name, found in self._in_cells(
                        equations, own, some, unknowns.T, rates.T
                    ).items():
                        whole = (
                            np.zeros((*found.shape[:-1], len(part.cells)))
                            if name not in cells
                            else cells[name]
                        )
                        cells[name], whole[..., some] = whole, found
                flows = self._on_boundary(equations, own, unknowns, self.facet_materials == number)
                inflow, outflow, work = np.add((inflow, outflow, work), flows)
        if self.driven_by_walls:
            work = _work_of_terms(equations, state, {None})
        elif flow.moving_mesh:
            moving = flow.moving_mesh
            work -= _work_of_terms(equations, state, {*moving.surfaces, *moving.contact_lines})
        sizes = equations.magnitudes(state)
        singular = self._beside_a_jump(equations, state, sizes[0])
        # A polymer that relaxes at rest dissipates too, but resists no more than its viscosity.
        sheared = np.minimum(cells["dissipated"], cells["viscous"])
        per_strain = sheared / np.maximum(cells["strain²"], 1e-300)
        index = np.maximum((cells["tangent"] + 1e-300) / (cells["viscous"] + 1e-300), LEAST_INDEX)
        unfelt = cells["unfelt²"] / (cells["τ²"] + 1e-300) / np.sqrt(index)
        jumps = self._jumps(cells["strain"])
        if equations.fluid.solvent or equations.fluid.has_solid:
            # A plug would yield before it took up its neighbour's strain at its own viscosity.
            jumps = np.minimum(jumps, cells["strain²"])
        shares = {
            "mass_error": per_strain * cells["dilatation²"],
            "polymer_error": cells["misfit"],
            "roughness": per_strain * jumps + sheared * unfelt,
            "stress_error": cells["excess"],
        }
        shares = {name: np.where(singular, 0, share) for name, share in shares.items()}

        mine = {"inflow": inflow, "outflow": outflow, "work": work + cells["work"].sum()}
        mine |= {n: cells[n].sum() for n in ("stress_power", "kinetic", "dissipated", "stored")}
        mine |= {name: share.sum() for name, share in shares.items()}
        if heats := [bool(m.heat and m.heat.dissipation) for m in equations.fluid.parts if m.heat]:
            mine["heat_generated"] = cells["stress_power"] @ np.array(heats)[part.materials]
        mine |= {"volume": self.weights[part.cell_domains >= 0].sum(), "singular": singular.sum()}
        mine["rigid"] = per_strain @ cells["gradient²"] + cells["inertia"].sum()
        mine["sensitivity"] = 0 if self.driven_by_velocity else sheared @ (1 / index - 1)
        total = dict(
            zip(mine, flow.comm.allreduce(np.array([*mine.values()])).tolist(), strict=True)
        )
        least_power *= min(total["work"], total["dissipated"]) < DRIVEN * least_power
        if flow.is_unfed or (flow.moving_mesh and flow.problem.span):
            scales = equations.regime.scales
            speed = scales.speed
            if flow.is_unfed and not self.driven_by_velocity:  # in the end, no inertia resists that
                surfaces = flow.problem.boundaries_with(Motion.CARRIED).values()
                tension = max(s.numbers(equations.regime.values).tension for s in surfaces)
                speed = max(speed, tension / equations.fluid.viscosity / 10)
            stirring = PARASITIC * speed / scales.length
            least_power = max(
                least_power, equations.fluid.viscosity * stirring**2 * total["volume"]
            )
        volume, length = total.pop("volume"), equations.regime.scales.length
        noise = NOISE * sizes[0] * sizes[layout.pressure] * volume / length
        least_power = max(least_power, noise, RIGID * total.pop("rigid"), 1e-300)
        power = max(total["dissipated"] + abs(total["stored"]), least_power)
        # Beside a jump in the velocity the true work is infinite, and no mesh balances it.
        balanced = not total.pop("singular")
        misfit = balanced * abs(total["work"] - total["stress_power"] - total["kinetic"])
        misfit /= power + abs(total["kinetic"])
        errors = {name: total[name] / power for name in shares}
        total["sensitivity"] = 1 + float(np.nan_to_num(total["sensitivity"] / power))
        error = total["sensitivity"] * np.hypot(
            misfit + abs(errors["stress_error"]), errors["roughness"] + errors["mass_error"]
        )
        errors["estimated_error"] = float(error) if np.isfinite(error) else 1.0
        blame = np.abs(shares["stress_error"]) + shares["roughness"] + shares["mass_error"]
        figures = total | errors | {"power_error": misfit if balanced else None}
        return Balance(figures, blame, shares["stress_error"])

    def _in_cells(
        self, equations: Equations, own: _Material, cells: Integers, unknowns: Floats, rates: Floats
    ) -> dict[str, Floats]:
        """Return integrals over some cells. Arrays here end in the axes (cells, points)."""
        flow, (fluid, layout, curve) = self.flow, own
        nodes, inverse, dim = flow.part.cells[cells], self.inverse[:, :, cells], layout.dim
        at_nodes = unknowns[:, nodes]
        values, slopes = at_nodes @ self.shapes, at_nodes @ self.slopes
        u, velocity = values[layout.velocity], layout.velocity
        carrying = np.einsum("xacq,xcq->acq", inverse, u[:dim])
        change = np.einsum("acq,afcq->fcq", carrying, slopes)  # D/Dt
        change[velocity] *= fluid.advection
        if equations.before is not None:
            change += (nodal_rates := rates[:, nodes] @ self.shapes)
            if layout.space.moving:  # those are the rates at a moving node
                moving = np.einsum("xacq,xcq->acq", inverse, nodal_rates[layout.displacement])
                change -= np.einsum("acq,afcq->fcq", moving, slopes)
        radii = self.radii[cells] if layout.space.axisymmetric else None
        slopes = np.einsum("xacq,aicq->ixcq", inverse, slopes[:, velocity])
        gradient = velocity_gradient(u, slopes, radii)
        for _, where, _ in own.modes if layout.space.swirl else ():
            # The axes turn under a particle that circles.
            change[where] += np.tensordot(TURNED, values[where], 1) * u[2] / radii
        strain = np.tensordot(basis(self.components), gradient, 2)

        density = {"strain²": _dot(strain, strain), "dilatation²": np.trace(gradient) ** 2}
        shift = own.shift(values)
        stress = 2 * fluid.solvent_at_square(2 * density["strain²"], shift) * strain
        dissipated = _dot(stress, strain)
        stored = work = excess = np.zeros(dissipated.shape)
        viscosity, slope = (shift * x for x in curve(shift * np.sqrt(2 * density["strain²"])))
        density["viscous"] = 2 * viscosity * density["strain²"]
        density["tangent"] = 2 * slope * density["strain²"]
        for mode, where, kept in own.modes:
            around = own.around(mode, where, values, gradient) if mode.model.local else ()
            polymer, storing, loss = stress_and_power(mode, values[where], kept, around)
            stress += polymer[: len(strain)]
            dissipated, stored = dissipated + loss / shift, stored + _dot(storing, change[where])
            if not (around or mode.diffusivity):  # whose adjoint is not that of steady shear
                psi, rate = values[where], change[where]
                excess = excess + excess_power(mode, kept, psi, rate, gradient, shift)
        mean = np.einsum("kcq,cq->kc", strain, self.weights[cells])
        along = np.einsum("kc,kcq->cq", mean / (np.linalg.norm(mean, axis=0) + 1e-300), strain)
        along *= viscosity
        density |= {"τ²": along**2, "unfelt²": (along @ self.unfelt) ** 2}
        density["gradient²"] = np.einsum("ijcq,ijcq->cq", gradient, gradient)
        density["inertia"] = fluid.density * np.sqrt(
            _dot(u, u) * _dot(change[velocity], change[velocity])
        )
        if flow.problem.has_body_force and (sources := equations.data[None].sources) is not None:
            force = sources[cells, -1, :, velocity]
            work = _dot(force.transpose(2, 0, 1) @ self.shapes, u)
        density["stress_power"] = _dot(stress, strain)
        density |= {"dissipated": dissipated, "stored": stored, "excess": excess}
        density |= {"work": work, "kinetic": fluid.density * _dot(u, change[velocity])}
        density["misfit"] = np.abs(density["stress_power"] - dissipated - stored)
        weights = self.weights[cells]
        integrals = {name: np.einsum("cq,cq->c", d, weights) for name, d in density.items()}
        return integrals | {"strain": (strain @ self.to_nodes).swapaxes(1, 2)}

    def _on_boundary(
        self, equations: Equations, own: _Material, unknowns: Floats, facets: Any
    ) -> tuple[float, float, float]:
        """Return what flows in, what flows out, and ∮ u·σn, over some of the facets."""
        at, (fluid, layout, _) = self.boundary, own
        at = replace(at, weights=at.weights * facets[:, None])
        at_nodes, dim = unknowns[at.nodes], layout.dim
        values = np.moveaxis(at.shapes @ at_nodes, -1, 0)
        u, count = values[layout.velocity], layout.space.directions
        normals = np.pad(np.moveaxis(at.normals, -1, 0), ((0, count - dim), (0, 0), (0, 0)))
        twice = at.twice_strain(unknowns[:, layout.velocity], layout.space.axisymmetric)
        viscosity = fluid.solvent_at(shear_rate(twice), own.shift(values))
        viscosity = np.where(facets[:, None], viscosity, 0)
        stress = viscosity * twice.transpose(2, 3, 0, 1)[:count, :count]
        for mode, where, kept in own.modes:
            polymer = stress_and_power(mode, values[where], kept)[0]
            stress += np.tensordot(basis(kept)[:, :count, :count], polymer, (0, 0))
        outward = _dot(u, normals) * at.weights
        work = np.einsum("ifq,ijfq,jfq,fq->", u, stress, normals, at.weights)
        work -= np.sum(values[layout.pressure] * outward)
        # What slides round a corner leaves through one facet and returns through the next.
        for name, wall in self.flow.problem.boundaries_with(Motion.SLIDING).items():
            on = self.facet_names == name
            outward[on] = 0
            if wall.formula and on.any():
                given = vector_at(wall.formula, equations.regime.values, equations.t, at.points[on])
                outward[on] = np.sum(given[..., :dim] * at.normals[on], axis=-1) * at.weights[on]
        return -outward[outward < 0].sum(), outward[outward > 0].sum(), work

    def _jumps(self, strain: Floats) -> Floats:
        """Return ∫ |ε - ε̄|² over each cell, from ε as (components, nodes of a cell, cells)."""
        part, rows = self.flow.part, np.vstack([strain, np.ones_like(strain[:1])]).T
        sums = nodal.summed_by_node(self.flow, added(part.cells, rows, len(part.points)))
        means = sums[:, :-1] / sums[:, -1:]
        jumps = (strain.swapaxes(1, 2) - means.T[:, self.flow.part.cells]) @ self.shapes
        return np.asarray(np.einsum("cq,cq->c", _dot(jumps, jumps), self.weights))

    def _beside_a_jump(self, equations: Equations, state: Floats, speed: float) -> Floats:
        """Return the cells round any node to which two boundaries give different velocities."""
        flow, halo = self.flow, self.flow.halo
        velocity = halo.with_ghosts(state[:, -1, flow.layout.velocity])
        boundaries, disagrees = np.zeros(halo.local), np.zeros(halo.local, bool)
        for name, condition in flow.problem.boundaries_with(Motion.GIVEN).items():
            contacts = flow.part.contacts[name]
            boundaries[np.unique(contacts.sites)] += 1
            if condition.formula:
                asked = vector_at(
                    condition.formula, equations.regime.values, equations.t, contacts.points
                )
                misfit = np.abs(contacts.at_sites(asked) - velocity[contacts.sites]).max(
                    axis=1, initial=0
                )
                disagrees[contacts.sites[misfit > JUMP * speed]] = True
        singular = disagrees & (boundaries > 1)
        if flow.moving_mesh:  # a take-up grips the end of a fibre, which goes on thinning up to it
            singular |= (
                flow.moving_mesh.on_outflows | flow.moving_mesh.on_contact_lines & disagrees
            ) & (boundaries > 0)
        near = singular[self.sites].any(axis=1)
        for _ in range(RINGS - 1):
            wider = halo.grown(self.sites, near)
            if not 0 < flow.comm.allreduce(wider.sum()) <= flow.part.total_cells / 2:
                break  # a mesh that coarse is not to be excused
            near = wider
        return near


def _work_of_terms(equations: Equations, state: Floats, names: Set[str | None]) -> float:
    """Return this rank's share of the power that some kernels' terms take up."""
    flow, velocity = equations.flow, equations.flow.layout.velocity
    forces = equations.shares(state, leave_out=flow.kernels.keys() - names)[:, -1, velocity]
    if flow.moving_mesh and None not in names:
        forces[flow.moving_mesh.on_outflows] = 0  # the surface's tension goes on beyond there
    return float(np.vdot(forces, flow.halo.with_ghosts(state[:, -1, velocity])))


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("k...,k...->...", a, b))
