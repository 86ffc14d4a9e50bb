"""A rank's rows of a distributed block matrix, with copies of the rows around them.

Everything here is collective. Rows have global numbers that follow on from rank to rank.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcsolver.elements.simplex import Integers
from hpcsolver.linear.blocks import BlockMatrix, Sparse
from hpcsolver.linear.frontal import Singles
from hpcsolver.runtime.parallel import Comm, exchange, pieces


class GhostRows:
    """Brings some of other ranks' rows, of any array of which this rank has `owned`."""

    def __init__(self, comm: Comm, owned: int, wanted: Integers) -> None:
        """`wanted` holds global numbers in ascending order."""
        self.comm, self.count = comm, len(wanted)
        firsts = np.cumsum([0, *comm.allgather(owned)])
        ends = np.searchsorted(wanted, firsts)
        asked = comm.alltoall(np.split(wanted, ends[1:-1]))
        self._out = {k: rows - firsts[comm.rank] for k, rows in enumerate(asked) if len(rows)}
        self._in = {int(k): slice(*ends[k : k + 2]) for k in np.flatnonzero(np.diff(ends))}

    def rows(self, own: NDArray[Any]) -> NDArray[Any]:
        """Return the wanted rows of an array."""
        comm, borrowed = self.comm, np.empty((self.count, *own.shape[1:]), own.dtype)
        lent = {rank: own.take(rows, axis=0) for rank, rows in self._out.items()}
        requests = [comm.Irecv(p, k) for k, at in self._in.items() for p in pieces(borrowed[at])]
        requests += [comm.Isend(p, k) for k, rows in lent.items() for p in pieces(rows)]
        for request in requests:
            request.Wait()
        return borrowed

    def sparse_rows(self, own: Sparse) -> Sparse:
        """Return the wanted rows of a sparse matrix."""
        borrowed = exchange(self.comm, {rank: own[rows] for rank, rows in self._out.items()})
        return sparse.vstack([own[:0], *borrowed], format="csr")


class Overlap:
    """Local numbers count the own sites, some rings of sites round them, and an outermost ring.

    `matrix` has the rows of all but that last ring, with the pattern `graph`.
    """

    def __init__(self, comm: Comm, pattern: Sparse, rings: int, block: int) -> None:
        """`pattern` has the own rows, and global columns."""
        self.comm, self.owned, self.entries = comm, pattern.shape[0], pattern.nnz
        first, first_entry = (comm.scan(count) - count for count in (self.owned, self.entries))
        numbered = pattern.copy()
        numbered.data = first_entry + np.arange(self.entries)

        def foreign(columns: Integers) -> Integers:
            return np.unique(columns[(columns < first) | (columns >= first + self.owned)])

        reached = foreign(pattern.indices)
        for _ in range(rings):
            ringed, self._rings = reached, GhostRows(comm, self.owned, reached)
            borrowed = self._rings.sparse_rows(numbered)
            reached = np.union1d(ringed, foreign(borrowed.indices))
        outermost = np.setdiff1d(reached, ringed)
        self._outermost = GhostRows(comm, self.owned, outermost)
        self._values = GhostRows(comm, self.entries, borrowed.data)

        columns = np.concatenate([pattern.indices, borrowed.indices]) - first
        ghosts = np.concatenate([ringed, outermost]) - first
        outside, order = (columns < 0) | (columns >= self.owned), np.argsort(ghosts)
        columns[outside] = self.owned + order[np.searchsorted(ghosts[order], columns[outside])]
        starts = np.concatenate([pattern.indptr, self.entries + borrowed.indptr[1:]])
        self.matrix = matrix = BlockMatrix(starts, columns, block)
        self.shape = matrix.rows, self.owned + len(ghosts)

    @property
    def graph(self) -> Sparse:
        """The pattern of `matrix`."""
        matrix = self.matrix
        ones = np.ones(len(matrix.columns), bool)
        return sparse.csr_matrix((ones, matrix.columns.copy(), matrix.starts), self.shape)

    def share_values(self) -> None:
        """Update the borrowed rows of `matrix`, once every rank has set its own."""
        values = self.matrix.values
        values[self.entries :] = self._values.rows(values)

    def with_rings(self, own: NDArray[Any]) -> NDArray[Any]:
        """Return an array by site with a row for each row of `matrix`."""
        return np.concatenate([own, self._rings.rows(own)]) if self.comm.size > 1 else own

    def with_columns(self, own: Any) -> Any:
        """Return an array or a sparse matrix by site with a row for each column of `matrix`."""
        loans = self._rings, self._outermost
        if sparse.issparse(own):
            return sparse.vstack([own, *(loan.sparse_rows(own) for loan in loans)], format="csr")
        return np.concatenate([own, *(loan.rows(own) for loan in loans)])

    def times(self, vector: Singles, taken_from: Singles | None = None) -> Singles:
        """As `matrix.times`, for the own rows and a distributed vector."""
        return self.matrix.times(self.with_rings(vector), self.owned, taken_from)
