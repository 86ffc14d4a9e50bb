"""LU across ranks, by substructuring.

Each rank eliminates the sites that no other rank's cells touch. Then groups of ranks merge in
pairs: the first rank of each pair takes both Schur complements and eliminates what lies between.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats, Integers, Simplex
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.halo import Halo
from hpcsolver.linear.frontal import SOURCE, Frontal, Singles, dissection_by_vertices
from hpcsolver.linear.narrow import Narrowed
from hpcsolver.runtime.library import load_file
from hpcsolver.runtime.parallel import pieces

WORTH_NARROWING = 0.3  # of a rank's cells: with fewer still, the copying costs more than it saves

Still = tuple[NDArray[np.bool_], Integers]  # the sites that never move, and what they do need


class Substructure:
    """A rank's sites: the inner ones, in the order of their elimination, and the shared ones."""

    def __init__(self, halo: Halo, element: Simplex, cells: Integers) -> None:
        load_file(SOURCE, halo.comm)  # so that one rank compiles it
        self.halo, self.cells = halo, cells
        self.holders = halo.at_sites(np.arange(halo.local), np.ones(halo.local)).astype(int)
        self.inner = dissection_by_vertices(element, cells, np.flatnonzero(self.holders == 1))
        self.shared = np.flatnonzero(self.holders > 1)


_SUBSTRUCTURES: WeakKeyDictionary[Flow, Substructure] = WeakKeyDictionary()


def substructure_of(flow: Flow) -> Substructure:
    """Return a flow's substructure, found once for its estimates and all its factorisations."""
    if flow not in _SUBSTRUCTURES:
        _SUBSTRUCTURES[flow] = Substructure(flow.halo, flow.part.element, flow.geometry.sites)
    return _SUBSTRUCTURES[flow]


def flow_lu(flow: Flow, unknowns: Sequence[int], levels: int) -> "DistributedLU":
    """Return the LU for some unknowns of some levels, with no displacements that must be zero."""
    layout, moving = flow.layout, flow.moving_mesh
    needed, still = np.tile(np.less(unknowns, layout.width - layout.dim), levels), None
    if moving and not (moving.travelling or needed.all()):
        still = ~moving.free.any(axis=(1, 2)), np.flatnonzero(needed)
    return DistributedLU(substructure_of(flow), len(needed), still)


@dataclass(frozen=True)
class Merge:
    """Two interfaces as one. `ours` and `theirs` say where the sites of each stand in it."""

    partner: int
    ours: Integers
    theirs: Integers
    frontal: Frontal


class DistributedLU:
    """Factorises the sum of all ranks' element matrices. Every method is collective."""

    def __init__(self, substructure: Substructure, block: int, still: Still | None = None) -> None:
        self.halo, self.block, comm = substructure.halo, block, substructure.halo.comm
        halo, shared, waiting = self.halo, substructure.shared, substructure.holders
        cells, inner = substructure.cells, substructure.inner
        self.own: Frontal | Narrowed = (
            Narrowed(cells, inner, shared, block, *still)
            if still and len(cells) and still[0][cells].all(axis=1).mean() > WORTH_NARROWING
            else Frontal([cells], inner, shared, block)
        )

        # A site is eliminated once all the ranks that hold it have merged.
        # Of each site on the interface: its number, its ranks in all, and those merged so far.
        interface = np.stack([halo.global_sites[shared], waiting[shared], np.ones_like(shared)])
        self.merges: list[Merge] = []
        self.parent = comm.rank & (comm.rank - 1) if comm.rank else None
        distance = 1
        while not comm.rank & distance and comm.rank + distance < comm.size:
            partner, count = comm.rank + distance, interface.shape[1]
            both = np.hstack([interface, comm.recv(source=partner)])
            _, first, places = np.unique(both[0], return_index=True, return_inverse=True)
            interface = both[:, first]
            interface[2] = np.bincount(places, both[2])
            done, ours, theirs = interface[1] == interface[2], places[:count], places[count:]
            cliques = [ours[None], theirs[None]]
            frontal = Frontal(cliques, np.flatnonzero(done), np.flatnonzero(~done), block)
            self.merges.append(Merge(partner, ours, theirs, frontal))
            interface, distance = interface[:, ~done], 2 * distance
        if self.parent is not None:
            comm.send(interface, dest=self.parent)

        frontals = [self.own, *(merge.frontal for merge in self.merges)]
        self.counts = comm.allreduce(sum(frontal.counts for frontal in frontals))

    def clear(self) -> None:
        """Start a new matrix."""
        self.own.clear()

    def add(self, sites: Integers, matrices: Floats) -> None:
        """Add a batch of this rank's element matrices."""
        self.own.add(sites, matrices)

    def factorise(self, _equations: object = None) -> None:
        """Factorise what was added. If it is singular, solutions will be NaN."""
        comm, schur = self.halo.comm, self.own.factorise()
        for merge in self.merges:
            merge.frontal.clear()
            merge.frontal.add(merge.ours[None], schur)
            schur = np.empty((len(merge.theirs) * self.block,) * 2)
            for piece in pieces(schur):
                comm.Recv(piece, source=merge.partner)
            merge.frontal.add(merge.theirs[None], schur)
            schur = merge.frontal.factorise()
        if self.parent is not None:
            for piece in pieces(schur):
                comm.Send(piece, dest=self.parent)

    def solve(self, shares: Floats | Singles, transposed: bool = False) -> Singles:
        """Return the solution on the rank's sites, ghosts included, for the sum of all shares."""
        comm = self.halo.comm
        padded = np.zeros((self.halo.local, self.block), np.float32)
        padded[: len(shares)] = shares
        left = self.own.forward(padded, transposed)
        for merge in self.merges:
            other = np.empty((len(merge.theirs), self.block), np.float32)
            comm.Recv(other, source=merge.partner)
            both = np.zeros((len(merge.frontal.order), self.block), np.float32)
            both[merge.ours] = left
            both[merge.theirs] += other
            left = merge.frontal.forward(both, transposed)
        if self.parent is not None:
            comm.Send(left, dest=self.parent)
            comm.Recv(left, source=self.parent)
        for merge in reversed(self.merges):
            both = merge.frontal.backward(left)
            comm.Send(both[merge.theirs], dest=merge.partner)
            left = both[merge.ours]
        return self.own.backward(left)
