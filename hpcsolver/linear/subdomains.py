"""Splits each rank's sites into Schwarz subdomains, so that their number is not the ranks'."""

import numpy as np

from hpcsolver.elements.simplex import Integers
from hpcsolver.fem.flow import Flow


def subdomains(flow: Flow, total: int) -> list[Integers]:
    """Return the local numbers of the sites in each of this rank's share of the subdomains."""
    comm, owned = flow.comm, flow.halo.owned
    count = max(1, min((total + comm.size - 1 - comm.rank) // comm.size, owned // 8))  # none tiny
    if count == 1:
        return [np.arange(owned)]

    import pymetis
    from scipy import sparse

    cells = flow.geometry.sites
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    incidence = sparse.csr_matrix((np.ones(cells.size, bool), cells.ravel(), starts))[:, :owned]
    graph = (incidence.T @ incidence).tocsr()
    graph.setdiag(False)
    graph.eliminate_zeros()
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    labels = np.asarray(pymetis.part_graph(count, adjacency)[1])
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
