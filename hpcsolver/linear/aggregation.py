"""Coarse levels from the sites' positions alone, by smoothed aggregation.

Only sites that are about as close as their nearest neighbours are grouped, so stretched cells are
coarsened across their length first. That matters: waves along such cells, the pressure's above
all, are hardly damped by the smoother, and must live on in the coarse level.
"""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.linear.blocks import Sparse
from hpcsolver.linear.overlap import Overlap
from hpcsolver.runtime.library import load_file, pointer

SOURCE = Path(__file__).with_suffix(".c")
STRONG = 0.3  # of the geometric mean of the strongest links at the two ends
SMOOTHING = 0.8  # the share of a site's value that comes from its neighbours' groups


def lengths(graph: Sparse, points: Floats) -> Sparse:
    """Return the graph with the length of each link, and no link from a site to itself."""
    counts = np.diff(graph.indptr)
    squares = sum((x[: len(counts)].repeat(counts) - x[graph.indices]) ** 2 for x in points.T)
    links = sparse.csr_matrix((np.sqrt(squares), graph.indices, graph.indptr), graph.shape).copy()
    links.eliminate_zeros()
    return links


def aggregate(overlap: Overlap, links: Sparse) -> tuple[Integers, Sparse]:
    """Return the rank's own group of each own site, and the weights with which those sites
    take their values from the groups of all ranks. Collective.
    """
    comm, owned, strong = overlap.comm, overlap.owned, _strong(overlap, links[: overlap.owned])
    within = strong[:, :owned]
    order, seeded, groups = np.empty((3, owned), np.int32)
    if owned:
        order[:] = reverse_cuthill_mckee(within, symmetric_mode=True)
    graph = pointer(within.indptr, np.int32), pointer(within.indices, np.int32)
    arrays = [pointer(array, np.int32) for array in (order, seeded, groups)]
    count = load_file(SOURCE, None).aggregate(owned, *graph, pointer(within.data), *arrays)

    numbers = overlap.with_columns(groups + (comm.scan(count) - count))
    sums = strong @ np.ones(len(numbers))
    shares = SMOOTHING * strong.data / sums.repeat(np.diff(strong.indptr))
    shape = owned, comm.allreduce(count)
    around = sparse.csr_matrix((shares, numbers[strong.indices], strong.indptr), shape)
    kept = np.where(sums > 0, 1 - SMOOTHING, 1)
    weights = sparse.csr_matrix((kept, numbers[:owned], np.arange(owned + 1)), shape) + around
    weights.sum_duplicates()
    return groups, weights.astype(np.float32)


def _strong(overlap: Overlap, links: Sparse) -> Sparse:
    """Return the strong links, each as 1 / length², as in a Laplacian."""
    strength, counts = links.power(-2), np.diff(links.indptr)
    strongest = np.zeros(len(counts))
    strongest[counts > 0] = np.maximum.reduceat(strength.data, links.indptr[:-1][counts > 0])
    here, there = strongest.repeat(counts), overlap.with_columns(strongest)[strength.indices]
    strength.data *= strength.data >= np.minimum(here, STRONG * np.sqrt(here * there))
    strength.eliminate_zeros()
    return strength
