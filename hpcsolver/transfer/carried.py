"""Carries values to any other mesh of the same domain, by finding its nodes in the old cells."""

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.mesh.locate import Locator
from hpcsolver.mesh.part import Part
from hpcsolver.runtime.parallel import exchange


def carried(old: Flow, by_site: Floats, new: Part, geometry: Floats | None = None) -> Floats:
    """Return rows for a new mesh's own sites, given rows of any shape for the old. Collective.

    `geometry` has the shapes of the rank's old cells, if they have moved. Each rank gets the old
    cells that reach into its bounding box, and no others.
    """
    comm, geometry = old.comm, old.part.geometry if geometry is None else geometry
    values = nodal.by_node(old, by_site)[old.part.cells]
    margin = 0.25 * np.ptp(geometry, axis=1)
    low, high = geometry.min(axis=1) - margin, geometry.max(axis=1) + margin
    boxes = comm.allgather((new.points.min(axis=0), new.points.max(axis=0)))
    wanted = [((high >= start) & (low <= end)).all(axis=1) for start, end in boxes]
    received = exchange(comm, {k: (geometry[c], values[c]) for k, c in enumerate(wanted)})
    shapes, values = map(np.concatenate, zip(*received, strict=True))
    found = Locator(shapes).locate(new.points + new.sidesteps)
    weights = old.part.element.values(found.reference)
    rows = np.empty((new.local_sites, *by_site.shape[1:]))
    by_node = np.einsum("pn,pn...->p...", weights, values[found.cells])
    rows[new.sites] = nodal.turned(new, old.layout, by_node, back=True)
    return rows[: new.owned_sites]
