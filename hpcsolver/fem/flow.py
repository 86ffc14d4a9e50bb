"""A problem on one rank's part of a mesh: all that stays the same from one solve to the next.

A *state* holds the unknowns of the rank's own sites in the job's units: (sites, levels, width).
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcsolver.boundaries.kind import Motion, Side
from hpcsolver.boundaries.periodic import with_partners
from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.fem.constraints import Constraints
from hpcsolver.fem.enclosure import Enclosure, closed_regions, pinned_sites
from hpcsolver.fem.geometry import Geometry
from hpcsolver.fem.halo import Halo
from hpcsolver.fem.kernel import Form, Kernel
from hpcsolver.fem.layout import Layout
from hpcsolver.fem.materials import kernels_for
from hpcsolver.fem.moving_mesh import MovingMesh
from hpcsolver.fem.problem import Problem
from hpcsolver.fem.timeline import Timeline
from hpcsolver.mesh.part import Part
from hpcsolver.physics.heat import BESIDE_SOLIDS, IN_SOLIDS, ON_WALLS
from hpcsolver.physics.point import Terms
from hpcsolver.runtime.library import Source
from hpcsolver.runtime.parallel import Comm, together
from hpcsolver.runtime.timing import Stopwatch

SOLIDS = "cells of solids"


class Flow:
    """equations.py makes the equations of a steady flow or of a slab from it. All is collective.

    Attributes:
        kernels: that of the fluids' cells under None, and those of boundaries and rims by name.
        enclosure: the closed regions, or None if every region has an open boundary.
        moving_mesh: None unless a surface or a wall moves. `part` and `geometry` stay as drawn.
    """

    def __init__(
        self,
        problem: Problem,
        part: Part,
        comm: Comm,
        clock: Stopwatch | None = None,
        alongside: Sequence[Source] = (),
        like: Flow | None = None,
    ) -> None:
        """`alongside` is other C, which is compiled with the kernels so that no core is idle.

        A flow on the same cells in another shape is `like` the first. It shares that one's halo,
        its kernels, and every choice that would otherwise jump as the shape changes.
        """
        self.problem, self.part, self.comm, self.clock = problem, part, comm, clock or Stopwatch()
        self.halo: Halo = like.halo if like else Halo(part, comm)
        self.layout = problem.layout(part)
        self.timeline = Timeline(problem, part, comm)
        problem = replace(problem, peaks=self.timeline.peaks)
        everywhere = with_partners(problem.boundaries)
        self.sides = {
            name: Side(name, f"{problem.label}: boundary.{name}", part, everywhere)
            for name in problem.boundaries
        }
        if part.turn and self.layout.space.moving:
            raise InputError(
                f"{problem.label}: a free surface or a wall that moves does not work with "
                "periodic boundaries that are turned. Mesh the whole circle, or a sector between "
                "planes of symmetry."
            )
        moving = (
            MovingMesh(problem, part, self.halo, self.sides, like.moving_mesh if like else None)
            if self.layout.space.moving
            else None
        )
        self.moving_mesh: MovingMesh | None = moving
        self.problem = problem = moving.problem if moving else problem
        lips = (moving.lip_distances, moving.lip_length) if moving else (np.inf, 0.0)
        walls, count = problem.boundaries_with(Motion.GIVEN), len(self.layout.held)
        self.geometry = Geometry.of(part, self.halo, walls, lips[0], lips[1], count)
        self._pins: Integers = (
            like._pins if like else pinned_sites(problem, part, self.geometry, self.halo)
        )
        with together(comm):
            self.constraints = Constraints(
                problem,
                part,
                self.sides,
                self.layout,
                self._pins,
                moving,
                self.geometry.site_shares,
            )
        with self.clock("compile"):
            self.kernels: dict[str | None, Kernel] = (
                like.kernels if like else self._compiled(alongside)
            )
            self.enclosure = None
            if closed_regions(problem, part):
                self.enclosure = Enclosure(problem, part, self.layout, self.geometry, self.halo)

    def for_waves(self, layout: Layout, single: Layout) -> Flow:
        """Return it with the kernels of one layout, and the constraints of its `single` copy.

        A wave changes no volume, no mean pressure and no curl of an extrudate.
        """
        flow = copy(self)
        flow.layout, flow.enclosure = layout, None
        vars(flow).pop("idle", None)
        if self.moving_mesh:
            flow.moving_mesh = moving = copy(self.moving_mesh)
            moving.curls, moving.is_standing, moving.volumes = {}, False, copy(moving.volumes)
            moving.volumes.is_anchored, moving.volumes.anchors = False, self._pins[:0]
        flow.constraints = Constraints(
            self.problem, self.part, self.sides, single, self._pins[:0], flow.moving_mesh,
            self.geometry.site_shares,
        )  # fmt: skip
        with self.clock("compile"):
            flow.kernels = flow._compiled(())
        return flow

    def _compiled(self, alongside: Sequence[Source]) -> dict[str | None, Kernel]:
        problem, part, moving = self.problem, self.part, self.moving_mesh
        fluid = problem.fluid(problem.values, 1.0)
        forms: dict[str | None, Form] = {None: Form(problem.terms)}
        if solids := [k for k, material in enumerate(fluid.parts) if not material.flows]:
            forms[SOLIDS] = Form(IN_SOLIDS, materials=solids)
        for name, boundary in problem.boundaries.items():
            facets, touched = part.facets[name], self.sides[name].materials
            terms = boundary.terms()
            if solids and boundary.kind == "inflow":
                terms = (terms or Terms()) + BESIDE_SOLIDS
            if terms:
                fluids = [number for number in touched if number not in solids]
                forms[name] = Form(terms, facets, boundary.numbers(problem.values), None, fluids)
        for key, name in self.exchanges.items():
            forms[key] = Form(ON_WALLS, part.facets[name], materials=self.sides[name].materials)
        for name, rim in moving.rims.items() if moving else ():
            forms[name] = Form(rim.terms, rim.facets, rim.numbers(problem.values), rim.ridges)
        given = fluid, self.layout, part, self.geometry, self.comm, alongside
        return dict(zip(forms, kernels_for([*forms.values()], *given), strict=True))

    @cached_property
    def exchanges(self) -> dict[str, str]:
        """The boundaries that have a term for heat, by the names of its kernels."""
        problem, none = self.problem, self.part.points[:0]
        return {
            f"heat through {name}": name
            for name, boundary in problem.boundaries.items()
            if boundary.exchange(problem.values, 0.0, none)
        }

    @cached_property
    def idle(self) -> NDArray[np.bool_] | None:
        """Which unknowns of each own site belong to no material there, if any: see materials.py."""
        if len(held := self.layout.held) == 1:
            return None
        return np.asarray(self.geometry.site_shares[: self.halo.owned] @ held == 0)

    @property
    def is_standing(self) -> bool:
        """Whether a steady flow holds its free surfaces as they were drawn."""
        return self.moving_mesh is not None and self.moving_mesh.is_standing

    @property
    def is_unfed(self) -> bool:
        """Whether a steady flow has free surfaces along which no inflow's fluid passes."""
        moving = self.moving_mesh
        return moving is not None and (moving.is_standing or moving.volumes.is_anchored)

    @property
    def is_coupled(self) -> bool:
        """Whether its Jacobian has terms that no element holds: see coupling.py."""
        moving = self.moving_mesh
        return moving is not None and (bool(moving.curls) or moving.volumes.is_anchored)

    def at_rest(self) -> Floats:
        """Return the state in which every unknown is zero."""
        return np.zeros((self.part.owned_sites, self.layout.levels, self.layout.width))

    def moved(self, state: Floats) -> Flow:
        """Return a view whose `part` is where the state's last level has it, for measuring."""
        if self.moving_mesh is None:
            return self
        view = copy(self)
        view.part = self.part.moved(self.halo.with_ghosts(state[:, -1, self.layout.displacement]))
        return view

    def possible(self, rates: Floats) -> Floats:
        """Return rates of change from another mesh, on which sites moved that are now held."""
        if self.moving_mesh:
            moves, free, rates = self.layout.displacement, self.moving_mesh.free, rates.copy()
            stay = ~self.part.touching(self.moving_mesh.travelling)[: len(rates), None]
            held = np.einsum("sij,sj->si", free[: len(rates)], rates[:, moves])
            rates[:, moves] = np.where(stay, held, rates[:, moves])
        return rates

    def largest(self, values: Floats) -> float:
        """Return the largest absolute value on any rank."""
        return float(np.max(self.comm.allgather(np.abs(values).max(initial=0.0))))

    def norm(self, values: Floats) -> float:
        """Return the norm over all ranks, which is infinite if any of them has a NaN."""
        with np.errstate(all="ignore"):
            square = self.comm.allreduce(float(np.vdot(values, values)))
        return float(np.sqrt(square)) if np.isfinite(square) else np.inf

    def close(self) -> None:
        """Free PETSc's objects."""
        self.halo.close()
