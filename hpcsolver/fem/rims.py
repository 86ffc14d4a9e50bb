"""The lines on which a free surface ends with a force: at an outflow, or on a wall that it wets.

A rim is made of *ridges*, which are sides of the surface's facets: edges in 3D, and points in 2D.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsolver.boundaries.kind import in_plane
from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.fem.border import Border, unit
from hpcsolver.fem.problem import Problem
from hpcsolver.mesh import measure
from hpcsolver.physics.fields import DISPLACEMENT, VELOCITY, Field
from hpcsolver.physics.free_surface import wetting
from hpcsolver.physics.point import Term, Terms
from hpcsolver.settings.expressions import Values

# For each ridge of a facet, which lies opposite its vertex of that number, a node inside the ridge.
MIDDLES = {2: [1, 0], 3: [4, 5, 3]}


@dataclass(frozen=True)
class Rim:
    """One rank's share of the line on which a surface meets one other boundary."""

    terms: Terms
    numbers: Callable[[Values], Any]  # what its terms see as `at.boundary`
    facets: Integers  # (ridges, 2): a cell and which of its facets
    ridges: Integers  # which side of that facet
    sources: dict[Field, Floats]  # at the nodes of those facets


def contact_line(problem: Problem, border: Border, surface: str, wall: str) -> Rim:
    """Return the rim on which a surface meets a wall at some angle. Collective."""
    points = border.positions(border.on[surface] & border.on[wall])
    own, web = problem.boundaries[surface].contents(), problem.boundaries[wall]

    def numbers(values: Values) -> tuple[float, float, float]:
        """Return γ, cos θ, and the most that the wall slides."""
        times = problem.sample_times if web.formula and not web.travels else []
        speeds = [np.abs(in_plane(web.formula or (), values, t, points)).max() for t in times]
        cosine = np.cos(np.radians(own["contact_angle"][wall](values)))
        return own["surface_tension"](values), float(cosine), float(max(speeds, default=0.0))

    return rim_of(border, surface, wall, wetting, numbers)


def rim_of(
    border: Border, surface: str, other: str, term: Term, numbers: Callable[[Values], Any]
) -> Rim:
    """Return the rim. Collective.

    Its sources are the other boundary's normal, and the drawn slope of the coordinate λ that is 0
    on the ridge and 1 at the opposite vertex.
    """
    part, dim, nodes = border.part, border.part.dim, border.sides[surface].facet_nodes
    which, ridges = np.nonzero(border.on[other][part.sites[nodes[:, MIDDLES[dim]]]])
    nodes, slopes = nodes[which], np.zeros((0, nodes.shape[1], dim))
    if len(nodes):
        tangents = measure.tangents(part.points[nodes], dim - 1, simplex(dim - 1, 2).nodes)
        by_reference = np.vstack([-np.ones(dim - 1), np.eye(dim - 1)])[ridges]
        slopes = np.einsum(
            "fnxk,fk->fnx", np.linalg.pinv(tangents.transpose(2, 3, 0, 1)), by_reference
        )
    normals = unit(border.outward([other]))[part.sites[nodes]]
    sources: dict[Field, Floats] = {DISPLACEMENT: slopes, VELOCITY: normals}
    return Rim(Terms((term,)), numbers, part.facets[surface][which], ridges, sources)
