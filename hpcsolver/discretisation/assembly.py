"""Sums each rank's cells into the distributed residual and block Jacobian.

With Π the projector on a site's free unknowns, g the prescribed values and S the scales,

    residual = S Π R(U) + (I - Π)(U - g) / S        Jacobian = S Π R'(U) S + (I - Π)

so a Newton correction is -S times the solution of the linear system, which has no units.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcsolver.discretisation.halo import Halo
from hpcsolver.discretisation.kernel import Inputs, Kernel
from hpcsolver.discretisation.layout import Layout
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.simplex import FACETS, Floats, Integers
from hpcsolver.parallel import refuse_overflow
from hpcsolver.physics.weak_form import in_cell, on_open_boundary

BUFFER = 2**17  # entries of element matrices made at a time: few enough to stay in cache


def cell_sizes(part: Part) -> tuple[Floats, Floats]:
    """Return each cell's smallest height, which is h, and its volume, both from its vertices."""
    corners = part.geometry[:, : part.dim + 1]
    spanned = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    largest = np.zeros(len(corners))
    for first, *others in FACETS[part.dim]:
        edges = [corners[:, other] - corners[:, first] for other in others]
        facet = edges[0] if part.dim == 2 else np.cross(edges[0], edges[1])
        largest = np.maximum(largest, np.linalg.norm(facet, axis=1))
    return spanned / largest, spanned / (2 if part.dim == 2 else 6)


def neighbours(cells: Integers, count: int) -> tuple[Integers, Integers]:
    """Return, in sorted order, every two of the `count` sites that share a cell."""
    pairs = (cells[:, :, None].astype(np.int64) * count + cells[:, None, :]).ravel()
    pairs.sort()
    return np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count)


def corner_weights(part: Part) -> Floats:
    """Return 1 for the cells within 20 of a re-entrant corner, and less for those further off."""
    return np.minimum(1, 20 * cell_sizes(part)[0] / part.corner_distances) ** 2


def block_matrix(halo: Halo, cells: Integers, block: int) -> Any:
    """Return a block matrix with room for every two sites that share a cell."""
    petsc = halo.petsc
    halo.check_width(block)
    rows, columns = neighbours(cells, halo.local)
    counts = [np.bincount(rows[keep], minlength=halo.local) for keep in (columns < halo.owned, ...)]
    inner, outer = counts[0].astype(float), (counts[1] - counts[0]).astype(float)
    # What a neighbour adds to a row may fall on either side of the rank's own columns.
    inner[halo.owned :] = outer[halo.owned :] = counts[1][halo.owned :]
    limits = [halo.owned, halo.total - halo.owned]
    room = np.minimum(halo.summed(np.stack([inner, outer], axis=1)), limits).astype(petsc.IntType)
    entries = int(room.sum(axis=0, dtype=np.int64).max()) * block**2
    refuse_overflow(halo.comm, entries, halo.largest_index, "entries of the Jacobian")
    size = (halo.owned * block, None)
    matrix = petsc.Mat().createBAIJ(
        (size, size), block, nnz=(room[:, 0].copy(), room[:, 1].copy()), comm=halo.comm
    )
    matrix.setOption(petsc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    return matrix


class Assembler:
    """The kernels of one flow on one rank's cells. Arrays by site hold the owned sites alone."""

    def __init__(self, part: Part, layout: Layout, open_facets: Integers | None, halo: Halo):
        self.layout, self.halo, comm = layout, halo, halo.comm
        self.cells = Kernel(in_cell, layout, part, comm)
        self.kernels = [self.cells]
        if open_facets is not None:
            self.kernels.append(Kernel(on_open_boundary, layout, part, comm, open_facets))
        heights, self.volumes = cell_sizes(part)
        if part.axisymmetric:
            self.volumes *= 2 * np.pi * part.geometry[:, :3, 1].mean(axis=1)
        by_site = (part.local_sites, layout.fields)
        self.inputs = Inputs(
            sites=np.ascontiguousarray(part.sites[part.cells], np.int32),
            geometry=np.ascontiguousarray(part.geometry),
            size=heights * (2 / part.order) ** 2,  # as the inverse estimates go, from order 2
            corner=corner_weights(part),
            parameters=np.zeros((layout.levels, 0)),
            rates=np.zeros((layout.levels, layout.levels)),
            state=np.zeros((part.local_sites, layout.levels, layout.fields)),
            before=np.zeros(by_site),
            scale=np.ones(by_site),
            constraint=np.full(part.local_sites, -1, np.int32),
            projectors=np.zeros((0, layout.fields, layout.fields)),
        )

    @cached_property
    def matrix(self) -> Any:
        """The Jacobian's storage, made when it is first needed."""
        return block_matrix(self.halo, self.inputs.sites, self.layout.block)

    def shares(self, state: Floats) -> Floats:
        """Return this rank's share of R(U), with rows for the ghosts too."""
        self.inputs.state = self.halo.with_ghosts(state)
        shares = np.zeros_like(self.inputs.state)
        for kernel in self.kernels:
            kernel.add_residual(self.inputs, shares)
        return shares

    def residual(self, state: Floats, prescribed: Floats) -> Floats:
        """Return the scaled residual. `prescribed` has a row for each projector."""
        scale = self.inputs.scale[: len(state), None]
        residual = self.halo.summed(self.shares(state)) * scale
        sites, which = self._constrained()
        misfit = (state[sites] - prescribed[which]) / scale[sites]
        misfit[..., self.layout.pressure] = 0  # a pinned pressure stays whatever it is
        residual[sites] = misfit + (residual[sites] - misfit) @ self.inputs.projectors[which]
        return residual

    def jacobian(self, state: Floats, inertia: Floats | None = None) -> Any:
        """Return the scaled Jacobian, in the same PETSc matrix each time.

        `inertia`, (sites, fields), is added to the diagonal of a steady flow's R'(U).
        """
        matrix, add = self.matrix, self.halo.petsc.InsertMode.ADD_VALUES
        self._linearised_at, self._inertia = self.halo.with_ghosts(state), inertia
        matrix.zeroEntries()
        own_block = matrix.getDiagonalBlock()  # far quicker to fill than the distributed matrix
        for sites, matrices in self.element_matrices():
            inner = sites.max() < self.halo.owned
            numbers = sites if inner else self.halo.global_sites[sites]
            numbers = numbers.astype(self.halo.petsc.IntType, copy=False)
            (own_block if inner else matrix).setValuesBlockedRCV(numbers, numbers, matrices, add)
        matrix.assemble()
        return matrix

    def element_matrices(self) -> Iterator[tuple[Integers, Floats]]:
        """Yield this rank's terms of the latest Jacobian, a batch at a time, with their sites."""
        inputs = replace(self.inputs, state=self._linearised_at)
        entries = (inputs.sites.shape[1] * self.layout.block) ** 2
        buffer = np.empty((max(8, BUFFER // entries), entries))
        for kernel in self.kernels:
            for first in range(0, len(kernel.cells), len(buffer)):
                sites = inputs.sites[kernel.cells[first : first + len(buffer)]]
                kernel.jacobians(inputs, first, buffer[: len(sites)])
                yield sites, buffer[: len(sites)]
        sites, which = self._constrained()
        if len(sites):
            fixed = np.eye(self.layout.fields) - inputs.projectors[which]
            diagonal = np.kron(np.eye(self.layout.levels)[None], fixed)
            yield sites[:, None], np.ascontiguousarray(diagonal).reshape(len(sites), -1)
        if self._inertia is not None and (owned := self.halo.owned):
            blocks = (
                np.eye(self.layout.fields) * (self._inertia * inputs.scale[:owned] ** 2)[:, None]
            )
            blocks[sites] = inputs.projectors[which] @ blocks[sites]
            yield np.arange(owned, dtype=np.int32)[:, None], blocks.reshape(owned, -1)

    def close(self) -> None:
        """Free PETSc's objects. All ranks must do so together."""
        if "matrix" in vars(self):
            self.matrix.destroy()

    def _constrained(self) -> tuple[Integers, Integers]:
        constraint = self.inputs.constraint[: self.halo.owned]
        sites = np.flatnonzero(constraint >= 0)
        return sites, constraint[sites]
