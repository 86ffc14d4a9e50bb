"""Each rank's part of a mesh whose nodes have moved. Every function is collective."""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.mesh import measure
from hpcsolver.mesh.part import Part
from hpcsolver.runtime.parallel import Comm


def reshaped(part: Part, shift: Floats, comm: Comm) -> Part:
    """Return the part as if it had been drawn so, given how each point of `geometry` moves."""
    at_nodes = simplex(part.dim, 2).values(part.element.nodes).round(14)  # so the axis stays put
    geometry, points = part.geometry + shift, part.points.copy()
    points[part.cells] = part.points[part.cells] + at_nodes @ shift
    on_facet, contacts, surfaces, areas = simplex(part.dim - 1, part.order).nodes, {}, {}, {}
    for name, facets in part.facets.items():
        cells, sides = facets[:, :1], facets[:, 1]
        shapes = geometry[cells, simplex(part.dim, 2).facet_nodes[sides]]
        nodes = part.cells[cells, part.element.facet_nodes[sides]]
        own = part.node_ids[nodes], points[nodes], shapes
        ids, places, shapes = map(np.concatenate, zip(*comm.allgather(own), strict=True))
        if not len(ids):
            continue
        areas[name], order = measure.area(shapes), np.argsort(ids, axis=None, kind="stable")
        normals = measure.normals(shapes, on_facet).reshape(-1, part.dim)[order]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        ids, places = ids.ravel()[order], places.reshape(-1, part.dim)[order]
        # A rank has a contact for every facet round each of its nodes, in no order that matters.
        old = part.contacts[name]
        order = np.argsort(old.node_ids, kind="stable")
        wanted, rows = old.node_ids[order], np.empty(len(order), int)
        rows[order] = ids.searchsorted(wanted) + np.arange(len(order)) - wanted.searchsorted(wanted)
        contacts[name] = replace(old, points=places[rows], normals=normals[rows])
        if surface := part.surfaces.get(name):
            surfaces[name] = replace(surface, points=places[ids.searchsorted(surface.node_ids)])
    corners = np.vstack(comm.allgather([points.min(axis=0), points.max(axis=0)]))
    return replace(
        part,
        geometry=geometry,
        points=points,
        contacts=part.contacts | contacts,
        surfaces=part.surfaces | surfaces,
        areas=part.areas | areas,
        bounds=np.stack([corners.min(axis=0), corners.max(axis=0)]),
        volume=comm.allreduce(
            float(measure.cell_volumes(geometry, False) @ (part.cell_domains >= 0))
        ),
    )


def kept_quality(part: Part, shift: Floats, comm: Comm) -> float:
    """Return the least share of its quality that a cell keeps. It is 1/2 if stretched twofold."""
    shares = measure.quality(part.geometry + shift) / measure.quality(part.geometry)
    least = min(comm.allgather(np.nan_to_num(shares).min()))
    return float(max(least, 0) ** (1 / (part.dim - 1)))
