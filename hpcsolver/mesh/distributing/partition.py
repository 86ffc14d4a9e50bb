"""Share out the cells among the ranks."""

import numpy as np

from hpcsolver.elements.simplex import Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh.measure import morton_order
from hpcsolver.mesh.mesh import Mesh

IMBALANCE = 0.04  # the most by which a rank's cells may differ from the mean


def partition(mesh: Mesh, ranks: int) -> tuple[Integers, Integers]:
    """Return the cells in order of their rank, and where each rank's start: (ranks + 1,)."""
    count = len(mesh.cells)
    if ranks > count:
        raise InputError(
            f"there are more ranks ({ranks}) than cells ({count}). "
            "Use fewer ranks, or a finer mesh (mesh.refine)."
        )
    centres = sum(mesh.points[corner] for corner in mesh.cells[:, : mesh.dim + 1].T)
    order = morton_order(np.asarray(centres), bits=20)
    even = np.arange(ranks + 1) * count // ranks
    if ranks == 1 or count < 4 * ranks:  # METIS complains aloud of parts so small
        return order, even
    owner = _cut_graph(mesh.neighbours, ranks)
    order = order[np.argsort(owner[order], kind="stable")]
    sizes = np.bincount(owner, minlength=ranks)
    if np.abs(sizes * ranks / count - 1).max() > IMBALANCE:
        return order, even  # hands the surplus on to the next rank, which is a neighbour as a rule
    return order, np.concatenate([[0], np.cumsum(sizes)])


def _cut_graph(neighbours: Integers, ranks: int) -> Integers:
    """Return each cell's rank, by METIS's recursive bisection of the graph of neighbours."""
    import pymetis

    inside = neighbours >= 0
    index = pymetis.zero_copy_dtype()
    starts = np.concatenate([[0], np.cumsum(inside.sum(axis=1))]).astype(index)
    graph = pymetis.CSRAdjacency(starts, neighbours[inside].astype(index))
    cut = pymetis.part_graph(ranks, graph, recursive=True, options=pymetis.Options(seed=1))
    return np.asarray(cut.vertex_part)
