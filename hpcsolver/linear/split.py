"""A block Gauss-Seidel step: the flow under the present stress, then each stress in that flow.

What it leaves out, the polymer's answer to a change of velocity, is never stiffer than a viscosity,
so the iterations do not grow with the mesh. The flow's block holds the viscosity with which the
modes resist over one cell, and for a fast mode that is all of it. No block between two modes is
ever computed, so the work and the memory are in proportion to their number.
"""

from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.program import Section
from hpcsolver.linear import aggregation, blocks
from hpcsolver.linear.distributed_lu import flow_lu
from hpcsolver.linear.frontal import Singles
from hpcsolver.linear.jacobian_blocks import LocalBlocks, OwnRows, add
from hpcsolver.linear.matrix import operator_of
from hpcsolver.linear.multigrid import Hierarchy
from hpcsolver.linear.overlap import Overlap
from hpcsolver.linear.slab_lu import Factors, for_all_levels
from hpcsolver.linear.smoother import TRANSPORTED, sweep_order
from hpcsolver.physics.fields import OfMode

RINGS = 2  # of cells by which the ranks' parts of a mode overlap


class Transport:
    """ILU(1) of one mode's block. Nothing diffuses in it, so that serves as well as an LU."""

    def __init__(self, overlap: Overlap, order: Integers, rows: OwnRows) -> None:
        self.overlap, self.rows, self.own = overlap, rows, overlap.matrix.values
        self.lent = np.zeros((rows.lent, *self.own.shape[1:]), np.float32)
        self.factors = blocks.IncompleteLU(overlap.matrix, order, np.ones(len(order), int))

    def factorise(self, _equations: object) -> None:
        """Factorise what was added to `own` and `lent`. Collective."""
        self.rows.complete(self.own, self.lent)
        self.overlap.share_values()
        none = np.zeros(self.own.shape[1], np.float32)
        self.factors.factorise(none, none + TRANSPORTED)

    def solve(self, right_side: Floats) -> Singles:
        """Return the solution on the rank's own sites. Collective."""
        solution = np.zeros(right_side.shape, np.float32)
        self.factors.add_solution(self.overlap.with_rings(right_side.astype(np.float32)), solution)
        return solution


class Split:
    """A PETSc Python preconditioner. Every method is collective."""

    def __init__(self, flow: Flow, by_multigrid: bool = False) -> None:
        self.halo, self.levels = flow.halo, flow.layout.levels
        of_flow, of_modes, of_others = flow.layout.groups
        sizes = [self.levels * len(group) for group in of_modes]

        self.local = LocalBlocks(flow)
        self.rows = OwnRows(flow, self.local)
        overlaps = [Overlap(flow.comm, self.rows.pattern, RINGS, size) for size in sizes]
        for first in overlaps[:1]:
            points = first.with_columns(nodal.by_site(flow, flow.part.points))
            links = aggregation.lengths(first.graph, points)[:, : first.matrix.rows]
            order = sweep_order(links, flow.layout.dim)
        self.modes = [Transport(overlap, order, self.rows) for overlap in overlaps]
        exact = [of_flow, *of_others]
        of_one: list[Factors]
        if by_multigrid:  # which takes heat with the flow
            of_flow = tuple(sorted(sum(exact, ())))
            fields = [field for field in flow.layout.bases if not isinstance(field, OfMode)]
            exact, of_one = [of_flow], [Hierarchy(flow, fields, 1)]
        else:
            of_one = [flow_lu(flow, group, 1) for group in exact]
        self.exact = [for_all_levels(flow, factors, self.local) for factors in of_one]
        self.factors: list[Transport | Factors] = [*self.exact, *self.modes]

        carried = tuple(k for k in range(flow.layout.width) if k not in of_flow)
        self.sections = [Section(carried, of_flow), *(Section(g, g) for g in exact + of_modes)]
        shape = len(self.local.columns), self.levels * len(of_flow), self.levels * len(carried)
        self.coupling = np.zeros(shape, np.float32)

    def destroy(self, _pc: Any) -> None:
        """Free the factors."""
        vars(self).clear()

    def setUp(self, pc: Any) -> None:
        """Factorise the latest Jacobian's blocks."""
        for values in (self.coupling, *(a for mode in self.modes for a in (mode.own, mode.lent))):
            values.fill(0)
        for lu in self.exact:
            lu.clear()
        for sites, (coupling, *diagonal) in operator_of(pc).sections(self.sections):
            add(places := self.local.places(sites), coupling, self.coupling)
            for lu in self.exact:
                lu.add(sites, diagonal.pop(0))
            places = self.rows.places[places]
            for mode, matrices in zip(self.modes, diagonal, strict=True):
                add(places, matrices, mode.own, mode.lent)
        for factors in self.factors:
            factors.factorise(operator_of(pc).equations)

    def apply(self, _pc: Any, right_side: Any, solution: Any) -> None:
        """Solve for the flow, and then for what it carries."""
        owned, levels, (carried, of_flow) = self.halo.owned, self.levels, self.sections[0]
        shape = owned, levels, len(carried) + len(of_flow)
        given, found = right_side.array_r.reshape(shape), solution.array_w.reshape(shape)

        flow = self.exact[0].solve(given.take(of_flow, 2).reshape(owned, levels * len(of_flow)))
        found[..., of_flow] = flow[:owned].reshape(owned, levels, len(of_flow))
        if not carried:
            return
        pushed: Any = self.local.times(self.coupling, flow).reshape(len(flow), levels, len(carried))
        pushed = self.halo.summed(pushed) if self.halo.comm.size > 1 else pushed
        for factors, (group, _) in zip(self.factors[1:], self.sections[2:], strict=True):
            size, first, where = len(group), carried.index(group[0]), slice(group[0], group[-1] + 1)
            left = given[..., where] - pushed[..., first : first + size]
            rows = factors.solve(left.reshape(owned, levels * size))
            found[..., where] = rows[:owned].reshape(owned, levels, size)
