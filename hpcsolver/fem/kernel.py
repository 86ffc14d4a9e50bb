"""Integrates terms over a rank's cells, or over the facets of one boundary. See cell.c."""

import ctypes
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, Integers, Simplex, simplex
from hpcsolver.fem.geometry import Geometry
from hpcsolver.fem.layout import Layout
from hpcsolver.fem.moving_program import MINUS_ONE, MovingFacetProgram, MovingProgram
from hpcsolver.fem.program import Call, Program, Section, calls_of
from hpcsolver.fem.tracing import Context, Input, Routine
from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.point import Terms
from hpcsolver.runtime.library import Source, load, pointer
from hpcsolver.runtime.parallel import Comm
from hpcsolver.symbolic.trees import numbers, skeleton

LOOPS = Path(__file__).with_name("cell.c")
STEP_RATE = Input("point", "step_rate", (0,))


class Form(NamedTuple):
    """Terms, and where they are integrated."""

    terms: Terms
    facets: Integers | None = None  # (facets, 2): a cell and which of its facets; None for cells
    numbers: Any = None  # an example of what the boundary hands to its terms


class Data(NamedTuple):
    """What one kernel needs to know of one set of equations."""

    constants: Floats
    sources: Floats | None = None  # (cells or facets, levels, nodes of a cell, width)


@dataclass(frozen=True)
class Inputs:
    """What all kernels share. Arrays by site include the ghosts."""

    geometry: Geometry
    state: Floats  # (sites, levels, width)
    before: Floats | None = None  # (sites, width): the end of the slab before
    rates: Floats | None = None  # ∂t at level l is Σₘ rates[l, m] (state[m] - before)


@dataclass(frozen=True)
class Weighting:
    """What turns the derivatives of the integrals into element matrices."""

    of_values: float  # multiplies the derivatives by the unknowns
    of_rates: Floats  # (levels, levels): and those by their rates of change
    scale: Floats  # (sites, width): multiplies the rows and the columns
    constraint: Integers  # (sites,): which projector acts on the rows, or -1
    projectors: Floats  # (constrained sites, width, width)

    @cached_property
    def weights(self) -> Floats:
        """The first two, as cell.c reads them."""
        return np.append(self.of_rates, self.of_values)


class Kernel:
    """A form that is compiled for one layout and one element."""

    def __init__(
        self,
        form: Form,
        calls: Sequence[Call],
        libraries: Mapping[Routine, ctypes.CDLL],
        loops: ctypes.CDLL,
        layout: Layout,
        geometry: Geometry,
    ) -> None:
        facets, self._loops = form.facets, loops
        lanes = ctypes.c_int.in_dll(loops, "lane_count").value
        self._tables = _tables(geometry.element, facets is not None, lanes)
        cells = np.arange(len(geometry.sites)) if facets is None else facets[:, 0]
        self.cells = cells.astype(np.int32)
        self._sides = None if facets is None else facets[:, 1].astype(np.int32)

        modes = range(len(layout.modes))
        used = dict.fromkeys(key for r in _routines(calls) for key in r.inputs)
        self._constants: list[tuple[Input, int | None]] = [(STEP_RATE, None), (MINUS_ONE, None)]
        self._constants += [(key, None) for key in used if key.kind in ("fluid", "boundary")]
        self._constants += [(key, k) for key in used if key.kind == "mode" for k in modes]
        moving = MovingProgram if facets is None else MovingFacetProgram
        kind = moving if layout.space.moving else Program
        self._program = cache(partial(kind, calls, libraries, layout, self._constants))

    def constants(self, fluid: Fluid, step_rate: float, of_boundary: Any = None) -> Floats:
        """Return the numbers that the terms read. Where a mode lacks one, it gets a zero."""
        known: dict[Any, Any] = {
            ("fluid", None): numbers(replace(fluid, modes=())),
            ("boundary", None): numbers(of_boundary),
        } | {("mode", k): numbers(mode) for k, mode in enumerate(fluid.modes)}
        found = [known[key.kind, k].get(key.place, 0) for key, k in self._constants[2:]]
        return np.array([step_rate, -1, *found], float)

    def add_residual(self, inputs: Inputs, data: Data, residual: Floats) -> None:
        """Add the integrals to a residual, (sites, levels, width)."""
        task, program = self._task(inputs, data), self._program("values")
        self._loops.add_integrals(task, program.address, len(self.cells), pointer(residual))

    def add_product(
        self, inputs: Inputs, data: Data, weighting: Weighting, change: Floats, product: Floats
    ) -> None:
        """Add what a change of the state adds to the integrals, neither scaled nor constrained."""
        task, program = self._task(inputs, data, weighting, change), self._program("changes")
        self._loops.add_integrals(task, program.address, len(self.cells), pointer(product))

    def element_matrices(
        self, inputs: Inputs, data: Data, weighting: Weighting, buffers: Mapping[Section, Floats]
    ) -> Iterator[tuple[Integers, list[Floats]]]:
        """Yield the sites of as many cells as the buffers have rows, and their sections."""
        task, batch = self._task(inputs, data, weighting), min(map(len, buffers.values()))
        program = self._program("slopes", tuple(buffers), bool(weighting.of_rates.any()))
        how = _row_of_pointers(
            pointer(weighting.scale),
            pointer(weighting.constraint, np.int32),
            pointer(weighting.projectors),
        )
        tables = [[np.array(a, np.int32) for a in ([*map(len, s)], *s)] for s in buffers]
        members: list[ctypes.c_void_p] = []
        for table, buffer in zip(tables, buffers.values(), strict=True):
            members += [*(pointer(array, np.int32) for array in table), pointer(buffer)]
        sections = _row_of_pointers(*members)
        for first in range(0, len(self.cells), batch):
            sites = inputs.geometry.sites[self.cells[first : first + batch]]
            last = first + len(sites)
            self._loops.jacobians(task, program.address, how, first, last, len(buffers), sections)
            yield sites, [buffer[: len(sites)] for buffer in buffers.values()]

    def _task(
        self,
        inputs: Inputs,
        data: Data,
        weighting: Weighting | None = None,
        change: Floats | None = None,
    ) -> Any:
        geometry = inputs.geometry
        return _row_of_pointers(
            pointer(self._tables),
            *(pointer(a, np.int32) for a in (self.cells, self._sides, geometry.sites)),
            *map(pointer, (geometry.shapes, geometry.sizes, geometry.near_corner)),
            *map(pointer, (data.sources, data.constants, inputs.rates)),
            *map(pointer, (inputs.state, inputs.before, change)),
            pointer(weighting.weights if weighting else None),
        )


def compiled(
    forms: Sequence[Form],
    fluid: Fluid,
    layout: Layout,
    geometry: Geometry,
    comm: Comm,
    alongside: Sequence[Source] = (),
) -> list[Kernel]:
    """Return a kernel for each form, having compiled all that they need at once. Collective."""
    element, bare = geometry.element, skeleton(fluid)
    calls = [calls_of(f.terms, Context(layout.space, bare, skeleton(f.numbers))) for f in forms]
    routines = _routines([call for some in calls for call in some])
    loops = Source.of_file(
        LOOPS,
        DIM=element.dim,
        MOVING=int(layout.space.moving),
        NODES=element.size,
        SHAPE_NODES=simplex(element.dim, 2).size,
        POINTS=len(_rule(element, False)[1]),
    )
    library, *loaded = load([loops, *(r.c_source for r in routines), *alongside], comm)
    libraries = dict(zip(routines, loaded[: len(routines)], strict=True))
    return [
        Kernel(form, some, libraries, library, layout, geometry)
        for form, some in zip(forms, calls, strict=True)
    ]


def _routines(calls: Sequence[Call]) -> list[Routine]:
    """Return the routines of some calls, and all whose results they read."""
    found = [called for called, _ in calls]
    for routine in found:
        found += routine.needs
    return list(dict.fromkeys(found))


def _row_of_pointers(*members: ctypes.c_void_p) -> Any:
    return (ctypes.c_void_p * len(members))(*members)


def _rule(element: Simplex, on_facets: bool) -> tuple[Floats, Floats]:
    return quadrature(element.dim - on_facets, 2 * element.order)


@cache
def _tables(element: Simplex, on_facets: bool, lanes: int) -> Floats:
    """Return cell.c's `reference` for each facet and pack; for cells, then for each point alone."""
    dim, (points, weights) = element.dim, _rule(element, on_facets)
    # Points that weigh nothing fill the packs up, a facet's to as many as a cell has.
    spare = -(-len(_rule(element, False)[1]) // lanes) * lanes - len(points)
    points, weights = np.pad(points, ((0, spare), (0, 0)), "edge"), np.pad(weights, (0, spare))
    centre = element.values(np.full((1, dim), 1 / (dim + 1)))
    tables = []
    for facet in range(dim + 1 if on_facets else 1):
        at = element.on_facet(facet, points) if on_facets else points
        columns = [weights, *(a + 0 * at[:, :1] for a in (element.facet_normals[facet], centre))]
        for basis in (element, simplex(dim, 2)):
            columns += [basis.values(at), basis.gradients(at), basis.hessians(at)]
        rows = np.hstack([column.reshape(len(at), -1) for column in columns])
        tables.append(rows.reshape(-1, lanes, rows.shape[1]).swapaxes(1, 2))
    if not on_facets:
        tables.append(rows[: len(rows) - spare, :, None].repeat(lanes, axis=2))
    return np.ascontiguousarray(np.concatenate(tables))
