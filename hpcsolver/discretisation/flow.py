"""A job's flow on one rank's part of the mesh, as a system of equations for the solvers.

A *state* holds the unknowns of the rank's own sites in the job's units: (sites, levels, fields).
Every method is collective.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsolver.discretisation import slab, tracing
from hpcsolver.discretisation.assembly import Assembler, corner_weights
from hpcsolver.discretisation.conditions import Conditions, Values
from hpcsolver.discretisation.constraints import Constraints, open_boundaries
from hpcsolver.discretisation.enclosure import Enclosure, closed_regions, pinned_sites
from hpcsolver.discretisation.halo import Halo
from hpcsolver.discretisation.layout import Layout
from hpcsolver.discretisation.scales import scales_of
from hpcsolver.job.schema import Job
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.simplex import Floats
from hpcsolver.parallel import Comm, together
from hpcsolver.physics.build import fluid_of
from hpcsolver.physics.fluid import Fluid
from hpcsolver.timing import Stopwatch

TIME_SAMPLES = 17  # times at which a transient job's data are looked at before it starts


class Flow:
    """Choose the equations with `set_steady` or `set_slab`, then ask for their residual."""

    fluid: Fluid

    def __init__(self, job: Job, part: Part, comm: Comm, clock: Stopwatch | None = None) -> None:
        self.job, self.part, self.comm, self.clock = job, part, comm, clock or Stopwatch()
        self.halo = Halo(part, comm)
        self.sample_times = [0.0]
        if job.time:
            self.sample_times = np.linspace(job.time.start, job.time.end, TIME_SAMPLES).tolist()
        self._take(job.values())
        self.layout = Layout.of(job, part)

        openings = [part.facets[name] for name in open_boundaries(job)]
        pinned = pinned_sites(job, part, self.halo.global_sites)
        with together(comm):
            self.constraints = Constraints(job, part, self.layout, pinned)
            self.conditions = Conditions(job, part, self.layout, self.constraints)
        with self.clock("compile"):
            open_facets = np.concatenate(openings) if openings else None
            self.assembler = Assembler(part, self.layout, open_facets, self.halo)
        self.assembler.inputs.constraint = self.constraints.row
        self.enclosure = None
        if closed_regions(job, part):
            self.enclosure = Enclosure(job, part, self.assembler, self.fluid, self.scales.speed)

        # Of each site: its share of the volume, and of the volume over h².
        volumes, sites = self.assembler.volumes / part.element.size, self.assembler.inputs.sites
        shares = [volumes, volumes / self.assembler.inputs.size**2]
        sums = [
            np.bincount(sites.ravel(), s.repeat(sites.shape[1]), self.halo.local) for s in shares
        ]
        self._mass, self._stiffness = self.halo.with_ghosts(self.halo.summed(np.stack(sums, 1))).T
        self._shear_rates = np.zeros(self.halo.local)
        self.patches: list[Sequence[float]] = []

    def at_rest(self) -> Floats:
        """Return the state with no motion and no stress."""
        return np.zeros((self.part.owned_sites, self.layout.levels, self.layout.fields))

    def set_steady(self, values: Values, ramp: float = 1.0, t: float = 0.0) -> None:
        """Choose steady flow. A ramp below 1 scales down every λ and ρ, towards Stokes flow."""
        self._take(values)
        fluid = self.fluid
        modes = tuple(replace(m, relaxation_time=ramp * m.relaxation_time) for m in fluid.modes)
        self.fluid = replace(fluid, density=ramp * fluid.density, modes=modes)
        self.assembler.inputs.rates = np.zeros((self.layout.levels,) * 2)
        self._set([t] * self.layout.levels, 0.0)

    def set_slab(self, start: float, end: float, before: Floats) -> None:
        """Choose the slab between two times. `before` is the last level of the slab before."""
        self.assembler.inputs.before = self.halo.with_ghosts(before)
        self.assembler.inputs.rates = slab.RATES / (end - start)
        self._set([start + (end - start) * slab.LEVELS[0], end], 1 / (end - start))

    def set_patches(self, patches: Sequence[Sequence[float]]) -> None:
        """Spread Ψ as at a corner, in patches given by their radius and their centre.

        The first patch on a cell gives it a tenth of a corner's diffusion, and each further one
        four times what it had.
        """
        weights = corner_weights(self.part)
        centres = self.part.geometry[:, : self.part.dim + 1].mean(axis=1)
        for radius, *centre in patches:
            inside = np.maximum(np.linalg.norm(centres - centre, axis=1) / radius, 1) ** -4
            weights = np.maximum(weights * (1 + 3 * inside), inside / 10)
        self.assembler.inputs.corner, self.patches = weights, list(patches)

    def rescale(self, shear_rates: Floats) -> None:
        """Scale a steady flow's equations for the shear rates at the rank's own sites."""
        self._shear_rates = self.halo.with_ghosts(shear_rates[:, None])[:, 0]
        self.assembler.inputs.scale = self._scale(0.0)

    def residual(self, state: Floats) -> Floats:
        """Return the scaled residual, in the shape of a state."""
        with self.clock("residual"), np.errstate(all="ignore"):
            return self.assembler.residual(state, self.prescribed)

    def jacobian(self, state: Floats, step_rates: Floats | None = None) -> Any:
        """Return the scaled Jacobian; with `step_rates`, that of a step in time at each site."""
        inertia = None
        if step_rates is not None:
            layout, owned = self.layout, self.halo.owned
            inertia = np.zeros(layout.fields)
            inertia[layout.velocity] = self.fluid.density
            for where, mode in zip(layout.modes, self.fluid.modes, strict=True):
                inertia[where] = mode.modulus / 2
            inertia = np.outer(self._mass[:owned] * step_rates, inertia)
        with self.clock("jacobian"):
            return self.assembler.jacobian(state, inertia)

    def unscaled(self, solution: Floats) -> Floats:
        """Return the change of state that a solution of the scaled linear system stands for."""
        return solution * self.assembler.inputs.scale[: len(solution), None]

    def magnitudes(self, state: Floats, least_speed: float = 0.0) -> Floats:
        """Return for each field the size against which a change in it is large or small."""
        layout, fluid, length = self.layout, self.fluid, self.scales.length
        largest = np.abs(state).max(axis=(0, 1), initial=0.0)
        sizes = np.max(self.comm.allgather(largest), axis=0)
        # A fluid at rest under a stress still has a velocity of rounding errors.
        modes = list(zip(layout.modes, fluid.modes, strict=True))
        stresses = [
            sizes[layout.pressure] / 10,
            *(m.modulus * sizes[where].max() for where, m in modes),
        ]
        speed = max(*sizes[layout.velocity], 1e-4 * max(stresses) * length / fluid.viscosity)
        if self.job.time:  # a flow that starts or ends at rest
            speed = max(speed, 1e-3 * self.scales.speed, least_speed)
        sizes[layout.velocity] = speed
        stress = fluid.viscosity * speed / length
        sizes[layout.pressure] = max(sizes[layout.pressure], stress, fluid.density * speed**2)
        for where, mode in modes:
            sizes[where] = max(*sizes[where], min(1.0, mode.relaxation_time * speed / length))
        return np.maximum(sizes, 1e-290)

    def relative_size(self, change: Floats, state: Floats, least_speed: float = 0.0) -> float:
        """Return the largest change of any field, relative to that field's size."""
        return self.largest(change / self.magnitudes(state, least_speed))

    def largest(self, values: Floats) -> float:
        """Return the largest absolute value on any rank."""
        return float(np.max(self.comm.allgather(np.abs(values).max(initial=0.0))))

    def close(self) -> None:
        """Free PETSc's objects."""
        self.assembler.close()
        self.halo.close()

    def _take(self, values: Values) -> None:
        job, self.values = self.job, values
        viscosity = fluid_of(job, values).viscosity
        self.scales = scales_of(job, self.part, self.comm, viscosity, values, self.sample_times)
        flow_time = self.scales.length / self.scales.speed if self.scales.speed else 1.0
        self.fluid = fluid_of(job, values, flow_time)

    def _set(self, times: Sequence[float], step_rate: float) -> None:
        inputs, conditions = self.assembler.inputs, self.conditions
        with self.clock("conditions"), together(self.comm):
            levels = [conditions.prescribed(self.fluid, self.values, t) for t in times]
            self.assembler.cells.sources = conditions.in_cells(self.values, times)
            if open_boundaries(self.job):
                self.assembler.kernels[1].sources = conditions.on_open_facets(self.values, times)
        self.prescribed = np.stack([prescribed for prescribed, _ in levels], axis=1)
        # Where the flow turns round within a slab, Ψ is free for that slab.
        inputs.projectors = self.constraints.projectors(np.intersect1d(levels[0][1], levels[-1][1]))
        if self.enclosure:
            self.assembler.cells.sources = self.enclosure.with_dilatation(
                self.assembler.cells.sources, self.constraints.sites, self.prescribed, times
            )
        inputs.parameters = np.array([tracing.parameters(self.fluid, step_rate)] * len(times))
        with np.errstate(all="ignore"):  # an overflow shows as a residual that is not finite
            inputs.scale = self._scale(step_rate)

    def _scale(self, step_rate: float) -> Floats:
        """Return one over the root of each unknown's diagonal entry, as the equations suggest it.

        The scaled system is then the same in any units, and changes little with the parameters.
        """
        layout, fluid, mass = self.layout, self.fluid, self._mass
        rates = [np.maximum(1 / m.relaxation_time, self._shear_rates) for m in fluid.modes]
        viscosity = fluid.solvent_viscosity + sum(
            mode.modulus / rate for mode, rate in zip(fluid.modes, rates, strict=True)
        )
        viscous = 8 * viscosity * self._stiffness + fluid.density * step_rate * mass
        diagonal = np.empty((len(mass), layout.fields))
        diagonal[:, layout.velocity] = viscous[:, None]
        diagonal[:, layout.pressure] = 4 * mass * self._stiffness / viscous
        for where, mode, rate in zip(layout.modes, fluid.modes, rates, strict=True):
            diagonal[:, where] = (mass * mode.modulus / 2 * (rate + step_rate))[:, None]
        return 1 / np.sqrt(diagonal)
