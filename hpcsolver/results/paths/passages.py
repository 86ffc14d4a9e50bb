"""What lies across each facet of each cell: another cell, a boundary that is sealed, or an exit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import FACETS, Integers
from hpcsolver.mesh.distributing.numbering import Nodes, pair_up
from hpcsolver.mesh.mesh import label_rows
from hpcsolver.results.frame_mesh import FrameMesh

SEALED = -1
OPEN = ("inflow", "outflow")


class Passages:
    """Those of a mesh as it was drawn. A facet's number is (dim + 1) × its cell + its side.

    Attributes:
        twins: for each facet, the same one as its other cell or its periodic partner has it, or -1.
        corners: for each facet, what each vertex of its cell is in the twin's cell.
        facets: those of each boundary. One inside the fluid has those of both its sides.
    """

    def __init__(self, mesh: FrameMesh, conditions: Mapping[str, Mapping[str, Any]]) -> None:
        element, dim = mesh.element, mesh.element.dim
        self.conditions, self.sides = conditions, dim + 1
        sides = {name: mesh.sides(name) for name in mesh.boundaries}
        self.facets = {name: pairs @ [dim + 1, 1] for name, pairs in sides.items()}
        vertices = mesh.cells[:, FACETS[dim]].reshape(-1, dim)
        inner = _twins(vertices)
        for name, table in conditions.items():
            if table["type"] == "periodic":  # its facets take the vertices of its partner's
                nodes = Nodes(element.order, mesh.points, mesh.cells)
                pairs, _ = pair_up(nodes, sides, name, table["partner"])
                own, images = pairs.reshape(2, len(sides[name]), -1)
                places = (vertices[self.facets[name], :, None] == own[:, None]).argmax(axis=2)
                vertices[self.facets[name]] = np.take_along_axis(images, places, 1)
        self.twins = twins = _twins(vertices)

        every, local = np.arange(len(twins)), np.array(FACETS[dim])
        matches = (vertices[:, :, None] == vertices[twins][:, None]).argmax(axis=2)
        self.corners = np.repeat(twins[:, None] % self.sides, self.sides, axis=1).astype(np.int8)
        theirs = np.take_along_axis(local[twins % self.sides], matches, 1)
        self.corners[every[:, None], local[every % self.sides]] = theirs

        for name, facets in self.facets.items():
            self.facets[name] = both = np.union1d(facets, inner[facets][inner[facets] >= 0])
            if name in conditions and conditions[name]["type"] != "periodic":
                twins[both] = -1

    def of(self, *kinds: str) -> Integers:
        """Return the facets of the boundaries of some kinds."""
        names = [name for name, table in self.conditions.items() if table["type"] in kinds]
        return np.concatenate([np.zeros(0, int), *(self.facets[name] for name in names)])

    def across(self, is_open: Any) -> Integers:
        """Return for each facet the next cell, SEALED, or -2 - its boundary's number if open."""
        found = np.where(self.twins >= 0, self.twins // self.sides, SEALED).astype(np.int32)
        for number, name in enumerate(self.conditions):
            found[self.facets[name][is_open[self.facets[name]]]] = -2 - number
        return found


def _twins(vertices: Integers) -> Integers:
    labels = label_rows(vertices)
    order = np.argsort(labels)
    shared = np.flatnonzero(np.diff(labels[order]) == 0)
    twins = np.full(len(labels), -1)
    twins[order[shared]], twins[order[shared + 1]] = order[shared + 1], order[shared]
    return twins
