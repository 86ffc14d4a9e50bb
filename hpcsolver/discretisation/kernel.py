"""A form compiled for one layout and one element, and the arrays that it works on."""

import ctypes
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from hpcsolver.discretisation import c_source
from hpcsolver.discretisation.layout import Layout
from hpcsolver.discretisation.tracing import Form, Trace
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.quadrature import quadrature
from hpcsolver.mesh.simplex import Floats, Integers, Simplex, simplex
from hpcsolver.native.library import load, pointer
from hpcsolver.parallel import Comm

LANES = 4
LOOPS = Path(__file__).with_name("cell.c")


@dataclass
class Inputs:
    """What all kernels of one flow share. Arrays by site include the ghosts."""

    sites: Integers  # (cells, nodes of a cell)
    geometry: Floats
    size: Floats  # h of each cell
    corner: Floats  # each cell's nearness to a re-entrant corner, from 0 to 1
    parameters: Floats  # (levels, parameters)
    rates: Floats  # (levels, levels): ∂t at level l is Σₘ rates[l, m] (state[m] - before)
    state: Floats  # (sites, levels, fields)
    before: Floats  # (sites, fields): the end of the slab before
    scale: Floats  # (sites, fields): multiplies the Jacobian's rows and its columns
    constraint: Integers  # (sites,): which projector, or -1
    projectors: Floats  # (constrained sites, fields, fields)


class Kernel:
    """Integrates a form over all of a rank's cells, or over some of their facets."""

    def __init__(
        self, form: Form, layout: Layout, part: Part, comm: Comm, facets: Integers | None = None
    ) -> None:
        self.tables, points = _tables(part.element, facets is not None)
        self.cells = np.array(range(len(part.cells)) if facets is None else facets[:, 0], np.int32)
        self.facets = None if facets is None else np.array(facets[:, 1], np.int32)
        self.sources: Floats | None = None  # (cells or facets, levels, nodes of a cell, fields)

        trace = Trace(layout, form)
        sizes = {
            "DIM": layout.dim,
            "NODES": part.element.size,
            "SHAPE_NODES": simplex(layout.dim, 2).size,
            "POINTS": points,
            "PACKS": self.tables.shape[1],
            "FIELDS": layout.fields,
            "LEVELS": layout.levels,
            "PARAMETERS": trace.parameter_count,
        }
        recipe = c_source.recipe(trace, sizes)
        source = partial(c_source.source, trace, sizes)
        self.library = load(form.__name__, recipe, source, LOOPS.read_text(encoding="utf-8"), comm)

    def add_residual(self, inputs: Inputs, residual: Floats) -> None:
        """Add the integrals to a residual, (sites, levels, fields)."""
        self.library.add_residual(self._task(inputs), 0, len(self.cells), pointer(residual))

    def jacobians(self, inputs: Inputs, first: int, matrices: Floats) -> None:
        """Fill in the element matrices of the cells or facets from `first` on."""
        self.library.jacobians(self._task(inputs), first, first + len(matrices), pointer(matrices))

    def _task(self, inputs: Inputs) -> ctypes.Array[ctypes.c_void_p]:
        """Return cell.c's `task`, which is a row of pointers."""
        members = [
            pointer(self.tables),
            *(pointer(a, np.int32) for a in (self.cells, self.facets, inputs.sites)),
            *map(pointer, (inputs.geometry, inputs.size, inputs.corner)),
            *map(pointer, (self.sources, inputs.parameters)),
            *map(pointer, (inputs.rates, inputs.state, inputs.before, inputs.scale)),
            pointer(inputs.constraint, np.int32),
            pointer(inputs.projectors),
        ]
        return (ctypes.c_void_p * len(members))(*members)


@cache
def _tables(element: Simplex, on_facets: bool) -> tuple[Floats, int]:
    """Return cell.c's `reference` for each facet and pack of points, and the number of points."""
    dim = element.dim
    points, weights = quadrature(dim - on_facets, 2 * element.order)
    count = len(points)
    spare = -count % LANES  # the last pack is filled up with points that weigh nothing
    points, weights = np.pad(points, ((0, spare), (0, 0)), "edge"), np.pad(weights, (0, spare))
    centre = element.values(np.full((1, dim), 1 / (dim + 1)))
    tables = []
    for facet in range(dim + 1 if on_facets else 1):
        at = element.on_facet(facet, points) if on_facets else points
        columns = [weights, *(a + 0 * at[:, :1] for a in (element.facet_normals[facet], centre))]
        for basis in (element, simplex(dim, 2)):
            columns += [basis.values(at), basis.gradients(at), basis.hessians(at)]
        rows = np.hstack([column.reshape(len(at), -1) for column in columns])
        tables.append(rows.reshape(-1, LANES, rows.shape[1]).swapaxes(1, 2))
    return np.ascontiguousarray(tables), count
