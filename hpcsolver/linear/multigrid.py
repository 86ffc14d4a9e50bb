"""Algebraic multigrid on the whole Jacobian: u, p and Ψ together, with no hierarchy of meshes.

All fields share the weights W of `aggregation`. With Π the projector on a site's free unknowns and
S its scales, the prolongation is P = Π S⁻¹ W S_c Π_c, and the coarse matrix is Pᵀ A P + I - Π_c,
with a stiffer pressure. Every method is collective.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.layout import Layout
from hpcsolver.linear import aggregation, blocks
from hpcsolver.linear.blocks import BlockMatrix, Sparse, scale_blocks
from hpcsolver.linear.frontal import Singles
from hpcsolver.linear.jacobian_blocks import LocalBlocks, OwnRows, add
from hpcsolver.linear.matrix import operator_of
from hpcsolver.linear.overlap import GhostRows, Overlap
from hpcsolver.linear.smoother import Exact, Smoother, flat_cells
from hpcsolver.physics.fields import Field
from hpcsolver.runtime.library import load_file
from hpcsolver.runtime.parallel import Comm, gather, refuse_overflow

RINGS = {2: 2, 3: 1}  # of cells by which the subdomains overlap, by dimension
# On a coarse level the least-squares term has the weight of the fine cells, which is too little to
# hold the pressure. Each level multiplies it by this.
STABILISATION = 2
SLOW = 4  # iterations a digit, beyond which the smoother keeps more fill; in 3D that costs too much
COARSEST = 1500  # unknowns, up to which a level is factorised in full
MOST_BLOCKS = 2**28  # on a rank: blocks.c counts in 32 bits, overlap and fill included
FEWEST = 12  # sites a rank, below which a level moves to the first rank


@dataclass(frozen=True)
class Sites:
    """Of each of a level's own sites: Π, and 1/S², which adds up as a diagonal does."""

    free: Singles
    weight: Singles


class Level:
    """A matrix, its smoother, and the way to the next level. `own` holds the values to set."""

    def __init__(
        self,
        comm: Comm,
        layout: Layout,
        pattern: Sparse,
        points: Floats,
        depth: int = 0,
        flat: NDArray[np.bool_] | None = None,
    ) -> None:
        self.comm, self.depth = comm, depth
        self.pressures = (
            np.arange(layout.block).reshape(layout.levels, -1)[:, layout.pressures].reshape(-1, 1)
        )
        self.overlap = overlap = Overlap(comm, pattern, RINGS[layout.dim], layout.block)
        self.own = overlap.matrix.values[: overlap.entries]
        links = aggregation.lengths(overlap.graph, overlap.with_columns(points))
        groups, weights = aggregation.aggregate(overlap, links)
        total, coarse_total = pattern.shape[1], weights.shape[1]
        last = comm.size == 1 and (total * layout.block <= COARSEST or coarse_total == total)
        self.smoother = (
            Exact(overlap.matrix) if last else Smoother(overlap, links, layout, flat, depth > 0)
        )
        self.coarse: Level | Gathered | None = None
        if last:
            return

        count = groups.max(initial=-1) + 1
        self.members = sparse.csr_matrix(
            (np.ones(len(groups), np.float32), (groups, np.arange(len(groups)))),
            (count, len(groups)),
        )
        centres = self.members @ points / np.bincount(groups)[:, None]
        coarse_pattern = self._connect(overlap.with_columns(weights), count)
        few = coarse_total <= max(FEWEST * comm.size, COARSEST / layout.block)
        kind = Gathered if comm.size > 1 and (few or coarse_total > 0.8 * total) else Level
        self.coarse = kind(comm, layout, coarse_pattern, centres, depth + 1)
        self.down = BlockMatrix.diagonal(overlap.shape[1], layout.block)  # Π S⁻¹
        self.up = BlockMatrix.diagonal(count, layout.block)  # S_c Π_c

    def _connect(self, weights: Sparse, count: int) -> Sparse:
        """Keep W with only the columns that this rank meets, and return the coarse pattern."""
        overlap, first = self.overlap, self.comm.scan(count) - count
        numbers = np.unique(weights.indices)
        columns, shape = np.searchsorted(numbers, weights.indices), (overlap.shape[1], len(numbers))
        self.weights = sparse.csr_matrix((weights.data, columns, weights.indptr), shape)
        self.first = int(np.searchsorted(numbers, first))
        own = slice(self.first, self.first + count)
        self.groups_around = GhostRows(self.comm, count, np.delete(numbers, own))
        self.restriction = self.weights[: overlap.shape[0], own].T.tocsr()
        self.prolongation = self.weights[: overlap.owned]
        product = self.restriction.astype(bool) @ overlap.graph @ self.weights.astype(bool)
        self.product = product = product.sorted_indices()
        entries = product.data, numbers[product.indices], product.indptr
        return sparse.csr_matrix(entries, (count, weights.shape[1]))

    def set_up(self, sites: Sites) -> None:
        """Factorise this level's values, and make and set up the coarser levels."""
        overlap, coarse = self.overlap, self.coarse
        overlap.share_values()
        self.smoother.factorise()
        if coarse is None:
            return
        free = _free_in_any(self.members, sites.free)
        weight = self.restriction @ overlap.with_rings(sites.weight)
        self.down.values[:] = overlap.with_columns(sites.free * np.sqrt(sites.weight)[:, None])
        self.up.values[:] = free / np.sqrt(weight)[:, None]
        overlap.matrix.galerkin(self.down, self.weights, self.first, self.product, coarse.own)
        scale_blocks(
            self.up.values, self.product, self._with_groups_around(self.up.values), coarse.own
        )
        coarse.own[:, self.pressures, self.pressures.T] *= STABILISATION
        rows = np.arange(len(free)).repeat(np.diff(self.product.indptr))
        coarse.own[self.product.indices == self.first + rows] += np.eye(free.shape[1]) - free
        coarse.set_up(Sites(free, weight))

    def cycle(self, right_side: Singles) -> Singles:
        """Return an approximate solution: smooth, correct on the coarse level, smooth again."""
        solution = np.zeros_like(right_side)
        self.smoother.correct(solution, right_side)
        if self.coarse is None:
            return solution
        overlap, count = self.overlap, self.up.rows
        left = overlap.times(solution, taken_from=right_side)
        residual = overlap.with_rings(self.down.times(left, overlap.owned))
        coarse = self.coarse.solve(self.up.times(self.restriction @ residual, count))
        change = self.prolongation @ self._with_groups_around(self.up.times(coarse, count))
        solution += self.down.times(change, overlap.owned)
        self.smoother.correct(solution, overlap.times(solution, taken_from=right_side))
        return solution

    def solve(self, right_side: Singles) -> Singles:
        """Return a cycle's result; on the small levels, the best sum of two.

        That is the K-cycle of Notay and Vassilevski (2008). Without it, every further level costs
        iterations.
        """
        first = self.cycle(right_side)
        if self.depth < 2 or self.coarse is None:
            return first
        image = self.overlap.times(first)
        square, reach = self._dots((image, image), (image, right_side))
        share = reach / square if square else 0.0
        left = right_side - share * image
        second = self.cycle(left)
        other = self.overlap.times(second)
        own, mixed, reach = self._dots((other, other), (other, image), (other, left))
        along = mixed / square if square else 0.0
        beyond = own - along * mixed
        more = reach / beyond if beyond > 1e-5 * own else 0.0
        return (share - more * along) * first + more * second

    def _dots(self, *pairs: tuple[Singles, Singles]) -> list[float]:
        local = np.array([np.vdot(*pair) for pair in pairs], float)
        return list(map(float, self.comm.allreduce(local)))

    def _with_groups_around(self, own: Singles) -> Singles:
        others = self.groups_around.rows(own)
        return np.concatenate([others[: self.first], own, others[self.first :]])


def _free_in_any(members: Sparse, free: Singles) -> Singles:
    """Return for each group the projector on all that is free at some member."""
    count, block = members.shape[0], free.shape[1]
    sums = (members @ free.reshape(-1, block**2)).reshape(count, block, block)
    most = np.trace(free, axis1=1, axis2=2) > block - 0.5
    bound = members @ most == 0
    amounts, directions = np.linalg.eigh(sums[bound])
    directions *= (amounts > 1e-3)[:, None, :]
    sums[:] = np.eye(block)
    sums[bound] = directions @ directions.swapaxes(1, 2)
    return sums


class Gathered:
    """A level too small to share: the first rank solves on it, and on all below."""

    def __init__(
        self, comm: Comm, layout: Layout, pattern: Sparse, points: Floats, depth: int
    ) -> None:
        from mpi4py import MPI  # here, as importing it starts MPI

        self.comm = comm
        self.level: Level | None = None
        self.own = np.zeros((pattern.nnz, layout.block, layout.block), np.float32)
        self.ends = np.cumsum(comm.allgather(len(points)))
        patterns, all_points = gather(comm, pattern), gather(comm, points)
        if comm.rank == 0:
            whole = sparse.vstack(patterns, format="csr")
            self.level = Level(MPI.COMM_SELF, layout, whole, np.concatenate(all_points), depth)

    def set_up(self, sites: Sites) -> None:
        """As a Level does."""
        shares = gather(self.comm, (self.own, sites.free, sites.weight))
        if self.level:
            values, free, weight = map(np.concatenate, zip(*shares, strict=True))
            self.level.own[:] = values
            self.level.set_up(Sites(free, weight))

    def solve(self, right_side: Singles) -> Singles:
        """As a Level does."""
        shares = self.comm.gather(right_side)  # small enough for MPI's own, which is quicker
        if self.level:
            shares = np.split(self.level.solve(np.concatenate(shares)), self.ends[:-1])
        return np.asarray(self.comm.scatter(shares))


class Hierarchy:
    """Stands in for the DistributedLU of some fields at some time levels, by one cycle."""

    def __init__(self, flow: Flow, fields: Sequence[Field], levels: int) -> None:
        whole = flow.layout
        self.flow, self.layout = flow, whole.of_some(fields, levels)
        self.block, every = self.layout.block, np.arange(whole.width)
        self._unknowns = np.concatenate([every[whole.where[f]] for f in self.layout.bases])
        self._local = LocalBlocks(flow)
        refuse_overflow(
            flow.comm, len(self._local.columns), MOST_BLOCKS, "blocks of multigrid's matrix"
        )
        load_file(blocks.SOURCE, flow.comm, N=self.block)  # so that one rank compiles them
        load_file(aggregation.SOURCE, flow.comm)
        self._rows, points = OwnRows(flow, self._local), nodal.by_site(flow, flow.part.points)
        self.finest = Level(flow.comm, self.layout, self._rows.pattern, points, 0, self._flat())
        del self._rows.pattern
        self._lent = np.zeros((self._rows.lent, self.block, self.block), np.float32)

    def clear(self) -> None:
        """Start a new matrix."""
        self.finest.overlap.matrix.values.fill(0)
        self._lent.fill(0)

    def add(self, sites: Integers, matrices: Floats) -> None:
        """Add a batch of this rank's element matrices."""
        places = self._rows.places[self._local.places(sites)]
        add(places, matrices, self.finest.overlap.matrix.values, self._lent)

    def factorise(self, equations: Equations) -> None:
        """Set up all levels for what was added."""
        self._rows.complete(self.finest.overlap.matrix.values, self._lent)
        with np.errstate(all="ignore"):  # what is not finite ends FGMRES
            self.finest.set_up(self._sites(equations))

    def cycle(self, own: Floats) -> Singles:
        """Return an approximate solution on the rank's own sites."""
        with np.errstate(all="ignore"):
            return self.finest.cycle(own.astype(np.float32))

    def solve(self, shares: Floats | Singles) -> Singles:
        """Return that with the ghosts, for the sum of all ranks' shares."""
        halo = self.flow.halo
        padded = np.pad(shares.astype(float), ((0, halo.local - len(shares)), (0, 0)))
        return halo.with_ghosts(self.cycle(halo.summed(padded)).astype(float)).astype(np.float32)

    def _flat(self) -> NDArray[np.bool_]:
        """Return which own sites belong to a flat triangle."""
        flow = self.flow
        marks = np.zeros((flow.halo.local, 1))
        if flow.layout.dim == 2:
            marks[flow.geometry.sites[flat_cells(flow.part.geometry[:, :3])]] = 1
        return flow.halo.summed(marks)[:, 0] > 0

    def _sites(self, equations: Equations) -> Sites:
        flow, layout, some = self.flow, self.layout, self._unknowns
        owned = flow.halo.owned
        projectors = equations.projectors[:, some[:, None], some]
        projectors = np.concatenate([projectors, np.eye(layout.width)[None]])
        free = np.kron(np.eye(layout.levels)[None], projectors).astype(np.float32)
        scale = equations.scale[:owned, some]
        least = np.min(flow.comm.allgather(scale.min(axis=0, initial=np.inf)), axis=0)
        weight = np.tile((least / scale) ** 2, layout.levels)  # free of units, for single precision
        free = free[flow.constraints.row[:owned]]
        if flow.idle is not None:
            free *= np.tile(~flow.idle[:, some], layout.levels)[:, None]
        if flow.moving_mesh:
            # Across a surface the displacement obeys the kinematic condition, which must not be
            # summed with the mesh's equation beneath it. That takes ten times the iterations in 3D.
            across = np.zeros((owned, layout.width, layout.width), np.float32)
            across[:, layout.displacement, layout.displacement] = flow.moving_mesh.across[:owned]
            free -= free @ np.kron(np.eye(layout.levels, dtype=np.float32)[None], across) @ free
        return Sites(free, weight.astype(np.float32))


class Multigrid:
    """A PETSc Python preconditioner: one cycle for all fields together."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.hierarchy = Hierarchy(flow, [*flow.layout.bases], flow.layout.levels)
        self.fresh = self.slow = self.strengthened = False

    def destroy(self, _pc: Any) -> None:
        """Free the levels."""
        vars(self).clear()

    def setUp(self, pc: Any) -> None:
        """Take the latest Jacobian. Which sites form the levels is found only once."""
        hierarchy, operator = self.hierarchy, operator_of(pc)
        smoother = hierarchy.finest.smoother
        if self.slow and not self.strengthened and isinstance(smoother, Smoother):
            smoother.strengthen()
            self.strengthened = True
        self.fresh = True
        hierarchy.clear()
        for sites, matrices in operator.element_matrices():
            hierarchy.add(sites, matrices)
        hierarchy.factorise(operator.equations)

    def apply(self, _pc: Any, right_side: Any, solution: Any) -> None:
        """Do one cycle."""
        left = right_side.array_r.reshape(-1, self.hierarchy.block)
        solution.array_w[:] = self.hierarchy.cycle(left).ravel()

    def postSolve(self, _pc: Any, ksp: Any, right_side: Any, _solution: Any) -> None:
        """Judge the first solve after a set-up, unless it was too short to tell."""
        if self.fresh and self.flow.layout.dim == 2 and ksp.getIterationNumber() > 2 * SLOW:
            expected = 10 ** (-ksp.getIterationNumber() / SLOW) * right_side.norm()
            self.slow |= ksp.getResidualNorm() > expected
        self.fresh = False
