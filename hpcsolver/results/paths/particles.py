"""Particles in the cells of a mesh: where they start, and the call that moves them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcsolver.elements.simplex import FACETS, Floats, Integers
from hpcsolver.mesh.measure import morton_order
from hpcsolver.results.frame_mesh import FrameMesh
from hpcsolver.results.paths.fluxes import Cells
from hpcsolver.runtime.library import load_file, pointer

GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, however many there are
BATCH = 1000  # particles in one call of the C, which nothing can interrupt
TRICKLE = 1e-12  # of the largest flux: less is rounding


@dataclass
class Particles:
    """Each array has a row for each of them."""

    cells: Integers
    places: Floats  # barycentric coordinates

    def positions(self, mesh: FrameMesh, which: Integers | slice = slice(None)) -> Floats:
        """Return where some of them are."""
        return self.sample(mesh, mesh.points, which)

    def sample(self, mesh: FrameMesh, vectors: Floats, which: Integers | slice) -> Floats:
        """Return what a field at the nodes is for some of them."""
        shapes = mesh.element.values(self.places[which, 1:])
        return np.einsum("pn,pnx->px", shapes, vectors[mesh.cells[self.cells[which]]])

    def follow(
        self, which: Integers, cells: Cells, across: Integers, corners: Integers,
        rates: list[Floats], span: float,
    ) -> tuple[Floats, Integers]:  # fmt: skip
        """Move some for a span of time. Return how long each went, and its exit or -1.

        `rates` are F and ρ at the nodes: of a steady flow, or at both ends of the span.
        """
        element, dim = cells.element, cells.element.dim
        tracer = Path(__file__).with_name("tracer.c")
        library = load_file(tracer, None, DIM=dim, DEGREE=element.order, SIZE=element.size)
        powers = np.ascontiguousarray(element.lattice[:, 1:], np.int32)
        to_monomials = np.linalg.inv(np.prod(element.nodes[:, None] ** powers, axis=2))
        first, *last = (to_monomials @ np.pad(r, ((0, 0), (0, 0), (0, 3 - dim))) for r in rates)
        at, places = self.cells[which].astype(np.int32), self.places[which]
        times, exits = np.zeros(len(at)), np.full(len(at), -1, np.int32)
        for start in range(0, len(at), BATCH):
            library.follow(
                min(BATCH, len(at) - start), pointer(at[start:], np.int32), pointer(places[start:]),
                pointer(times[start:]), pointer(exits[start:], np.int32), pointer(across, np.int32),
                pointer(corners, np.int8), pointer(first), pointer(last[0] if last else None),
                pointer(powers, np.int32), span,
            )  # fmt: skip
        self.cells[which], self.places[which] = at, places
        return times, exits


def released(
    cells: Cells, fluxes: Floats, facets: Integers, count: int
) -> tuple[Particles, Floats] | None:
    """Return particles where fluid enters through some facets, and their shares of that flow.

    They are spread evenly over the area, so that the slow fluid near the walls has its part.
    """
    element, dim = cells.element, cells.element.dim
    entering = cells.on_facets(fluxes)[facets].max(axis=1) > TRICKLE * abs(fluxes).max()
    if not len(facets := facets[entering]):
        return None
    vertices = np.array(FACETS[dim])[facets % (dim + 1)]
    nodes = np.take_along_axis(cells.mesh.cells[facets // (dim + 1)], vertices, 1)
    order = morton_order(cells.mesh.points[nodes].mean(axis=1), bits=60 // dim)
    facets, vertices, nodes = facets[order], vertices[order], nodes[order]
    # Each facet is walked from its lowest vertex, so that those of a straight line join up.
    heights = cells.mesh.points[nodes].sum(axis=2)
    vertices = np.take_along_axis(vertices, heights.argsort(axis=1), 1)
    areas = cells.integrals(cells.areas[facets])
    ends = np.cumsum(areas)

    tried = count
    while tried <= 1000 * count:  # more are needed if fluid leaves through a part of a facet
        turns = np.arange(tried) + 0.5
        along = turns * (ends[-1] / tried)
        k = np.searchsorted(ends, along)
        depth, round_ = (1 - (ends[k] - along) / areas[k]) ** (1 / (dim - 1)), turns * GOLDEN % 1
        on_facet = [1 - depth, *([depth] if dim == 2 else [depth * round_, depth * (1 - round_)])]
        places, (at, sides) = np.zeros((tried, dim + 1)), np.divmod(facets[k], dim + 1)
        np.put_along_axis(places, vertices[k], np.transpose(on_facet), 1)
        flows = np.einsum("pn,pn->p", element.values(places[:, 1:]), fluxes[at, :, sides])
        if len(inward := np.flatnonzero(flows > 0)) >= count:
            kept = inward[((np.arange(count) + 0.5) * len(inward) / count).astype(int)]
            weights = flows[kept] / areas[k[kept]]
            return Particles(at[kept], places[kept]), weights / weights.sum()
        tried = int(np.ceil(tried * count / max(len(inward), count / 10)))
    return None
