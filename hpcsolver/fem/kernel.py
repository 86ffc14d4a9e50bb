"""Integrates terms over a rank's cells, or over the facets of one boundary. See cell.c."""

import ctypes
import itertools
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
from hpcsolver.runtime.library import Source, load, pointer, pointers
from hpcsolver.runtime.parallel import Comm
from hpcsolver.symbolic.trees import numbers, skeleton

LOOPS = Path(__file__).with_name("cell.c")
FIRST = [Input("point", name, (0,)) for name in ("damping", "step_rate", "wavenumber")]


class Form(NamedTuple):
    """Terms, and where they are integrated."""

    terms: Terms
    facets: Integers | None = None  # (facets, 2): a cell and which of its facets; None for cells
    numbers: Any = None  # an example of what the boundary hands to its terms
    ridges: Integers | None = None  # to integrate over one side of each facet: which one
    materials: Sequence[int] | None = None  # on which it acts. By default, all fluids


class View(NamedTuple):
    """A form for one material, and the unknowns as that sees them."""

    form: Form
    fluid: Fluid
    layout: Layout
    cells: Integers | None = None  # that hold it, if not all do


class Data(NamedTuple):
    """What one kernel needs to know of one set of equations."""

    constants: Floats
    sources: Floats | None = None  # (cells or facets, levels, nodes of a cell, width)

    def with_more(self, where: slice | int, more: Floats | float) -> "Data":
        """Return it with something added to some of the sources."""
        assert self.sources is not None
        sources = self.sources.copy()
        sources[..., where] += more
        return self._replace(sources=sources)

    def damped(self, damping: float) -> "Data":
        """Return it for a step in pseudo-time."""
        constants = self.constants.copy()
        constants[..., 0] = damping
        return self._replace(constants=constants)

    def waving(self, wavenumber: float) -> "Data":
        """Return it for a wave, given it for the wavenumber 1."""
        constants = self.constants.copy()
        constants[..., 2] *= wavenumber
        return self._replace(constants=constants)


@dataclass(frozen=True)
class Inputs:
    """What all kernels share. Arrays by site include the ghosts."""

    geometry: Geometry
    state: Floats  # (sites, levels, width)
    before: Floats | None = None  # (sites, width): the end of the slab before
    rates: Floats | None = None  # ∂t at level l is Σₘ rates[l, m] (state[m] - before)
    at_controls: bool = True  # false if the terms for each control value are known to vanish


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
        view: View,
        calls: Sequence[Call],
        at_controls: Sequence[Call],
        libraries: Mapping[Routine, ctypes.CDLL],
        loops: ctypes.CDLL,
        geometry: Geometry,
    ) -> None:
        form, layout = view.form, view.layout
        facets, self._loops, self._sense = form.facets, loops, -1 if layout.is_second else 1
        lanes = ctypes.c_int.in_dll(loops, "lane_count").value
        cells = np.arange(len(geometry.sites)) if facets is None else facets[:, 0]
        cells = cells if view.cells is None else view.cells
        self.cells = cells.astype(np.int32)
        self._sides = None if facets is None else facets[:, 1].astype(np.int32)
        below = (facets is not None) + (form.ridges is not None)  # dimensions, below the cells'
        if self._sides is not None and form.ridges is not None:
            self._sides = (self._sides * layout.dim + form.ridges).astype(np.int32)

        modes = range(len(layout.modes))
        used = dict.fromkeys(key for r in _routines([*calls, *at_controls]) for key in r.inputs)
        self._constants: list[tuple[Input, int | None]]
        self._constants = [(key, None) for key in (*FIRST, MINUS_ONE)]
        self._constants += [(key, None) for key in used if key.kind in ("fluid", "boundary")]
        self._constants += [(key, k) for key in used if key.kind == "mode" for k in modes]
        moving = MovingProgram if facets is None else MovingFacetProgram
        kind = moving if layout.space.moving else Program
        self._passes = [  # over the cells: each has its tables, and makes its programs
            (
                _tables(geometry.element, below, lanes, some is at_controls),
                cache(partial(kind, some, libraries, layout, self._constants)),
            )
            for some in (calls, at_controls)
            if some
        ]

    def constants(self, fluid: Fluid, step_rate: float, of_boundary: Any = None) -> Floats:
        """Return the numbers that the terms read. Where a mode lacks one, it gets a zero."""
        known: dict[Any, Any] = {
            ("fluid", None): numbers(replace(fluid, modes=())),
            ("boundary", None): numbers(of_boundary),
        } | {("mode", k): numbers(mode) for k, mode in enumerate(fluid.modes)}
        found = [known[key.kind, k].get(key.place, 0) for key, k in self._constants[4:]]
        return np.array([0, step_rate, self._sense, -1, *found], float)

    def add_residual(self, inputs: Inputs, data: Data, residual: Floats) -> None:
        """Add the integrals to a residual, (sites, levels, width)."""
        for tables, made in self._needed(inputs):
            task, program = self._task(tables, inputs, data), made("values")
            self._loops.add_integrals(task, program.address, len(self.cells), pointer(residual))

    def add_product(
        self, inputs: Inputs, data: Data, weighting: Weighting, change: Floats, product: Floats
    ) -> None:
        """Add what a change of the state adds to the integrals, neither scaled nor constrained."""
        for tables, made in self._needed(inputs):
            task, program = self._task(tables, inputs, data, weighting, change), made("changes")
            self._loops.add_integrals(task, program.address, len(self.cells), pointer(product))

    def element_matrices(
        self, inputs: Inputs, data: Data, weighting: Weighting, buffers: Mapping[Section, Floats]
    ) -> Iterator[tuple[Integers, list[Floats]]]:
        """Yield the sites of as many cells as the buffers have rows, and their sections."""
        batch, with_rates = min(map(len, buffers.values())), bool(weighting.of_rates.any())
        how = pointers(
            pointer(weighting.scale),
            pointer(weighting.constraint, np.int32),
            pointer(weighting.projectors),
        )
        tables = [[np.array(a, np.int32) for a in ([*map(len, s)], *s)] for s in buffers]
        members: list[ctypes.c_void_p] = []
        for table, buffer in zip(tables, buffers.values(), strict=True):
            members += [*(pointer(array, np.int32) for array in table), pointer(buffer)]
        sections = pointers(*members)
        for (points, made), first in itertools.product(
            self._needed(inputs), range(0, len(self.cells), batch)
        ):
            task = self._task(points, inputs, data, weighting)
            program = made("slopes", tuple(buffers), with_rates)
            sites = inputs.geometry.sites[self.cells[first : first + batch]]
            last = first + len(sites)
            self._loops.jacobians(task, program.address, how, first, last, len(buffers), sections)
            yield sites, [buffer[: len(sites)] for buffer in buffers.values()]

    def _needed(self, inputs: Inputs) -> list[tuple[Floats, Any]]:
        return self._passes[: 1 + inputs.at_controls]

    def _task(
        self,
        tables: Floats,
        inputs: Inputs,
        data: Data,
        weighting: Weighting | None = None,
        change: Floats | None = None,
    ) -> Any:
        geometry = inputs.geometry
        return pointers(
            pointer(tables),
            *(pointer(a, np.int32) for a in (self.cells, self._sides, geometry.sites)),
            *map(pointer, (geometry.shapes, geometry.sizes, geometry.near_corner, geometry.room)),
            *map(pointer, (geometry.wedged, geometry.squeeze, data.sources, data.constants)),
            *map(pointer, (inputs.rates, inputs.state, inputs.before, change)),
            pointer(weighting.weights if weighting else None),
        )


def compiled(
    views: Sequence[View], geometry: Geometry, comm: Comm, alongside: Sequence[Source] = ()
) -> list[Kernel]:
    """Return a kernel for each view, having compiled all that they need at once. Collective."""
    element, space = geometry.element, views[0].layout.space
    contexts = [Context(space, skeleton(v.fluid), skeleton(v.form.numbers)) for v in views]
    calls = [
        (calls_of(form.terms, context), calls_of(Terms(form.terms.for_each_control), context))
        for (form, *_), context in zip(views, contexts, strict=True)
    ]
    routines = _routines([call for first, second in calls for call in first + second])
    loops = Source.of_file(
        LOOPS,
        DIM=element.dim,
        MOVING=int(space.moving),
        NODES=element.size,
        SHAPE_NODES=simplex(element.dim, 2).size,
        POINTS=len(_rule(element, False)[1]),
    )
    library, *loaded = load([loops, *(r.c_source for r in routines), *alongside], comm)
    libraries = dict(zip(routines, loaded[: len(routines)], strict=True))
    return [
        Kernel(view, *some, libraries, library, geometry)
        for view, some in zip(views, calls, strict=True)
    ]


def _routines(calls: Sequence[Call]) -> list[Routine]:
    """Return the routines of some calls, and all whose results they read."""
    found = [called for called, _ in calls]
    for routine in found:
        found += routine.needs
    return list(dict.fromkeys(found))


def _rule(element: Simplex, on_facets: bool) -> tuple[Floats, Floats]:
    """A facet takes all the points that it has room for: e^Ψ across an inlet is no polynomial."""
    if on_facets:
        return quadrature(element.dim - 1, 6 if element.dim == 3 else 4 * element.order + 3)
    return quadrature(element.dim, 2 * element.order)


@cache
def _tables(element: Simplex, below: int, lanes: int, at_controls: bool) -> Floats:
    """Return cell.c's `reference` for each facet and pack; for cells, then for each point alone.

    Two dimensions `below` the cells, there is a table for each ridge of each facet.
    """
    dim, on_facets = element.dim, below > 0
    points, weights = _rule(element, on_facets)
    if below == 2:
        points, weights = quadrature(1, 7) if dim == 3 else (np.zeros((1, 0)), np.ones(1))
    middle, count = np.full((1, dim), 1 / (dim + 1)), len(_rule(element, False)[1])
    centre = element.values(middle).repeat(len(points), axis=0)
    if at_controls:  # a cell's rule has more points than it has nodes, so some are used twice
        which = np.arange(count) % element.size
        weights = weights.sum() / element.size / np.bincount(which)[which]
        points, centre = middle.repeat(count, axis=0), np.linalg.inv(element.bernstein)[which]
    # Points that weigh nothing fill the packs up, a facet's to as many as a cell has.
    spare = -(-count // lanes) * lanes - len(points)
    points, centre = (np.pad(a, ((0, spare), (0, 0)), "edge") for a in (points, centre))
    weights = np.pad(weights, (0, spare))
    tables = []
    corners = simplex(dim - 1, 1).nodes
    ends = [np.delete(corners, ridge, axis=0) for ridge in range(dim)]
    places = [e[0] + points @ (e[1:] - e[0]) for e in ends] if below == 2 else [points]
    for facet, own in itertools.product(range(dim + 1 if on_facets else 1), places):
        at = element.on_facet(facet, own) if on_facets else own
        columns = [weights, *(a + 0 * at[:, :1] for a in (element.facet_normals[facet], centre))]
        for basis in (element, simplex(dim, 2)):
            columns += [basis.values(at), basis.gradients(at), basis.hessians(at)]
        rows = np.hstack([column.reshape(len(at), -1) for column in columns])
        tables.append(rows.reshape(-1, lanes, rows.shape[1]).swapaxes(1, 2))
    if not on_facets:
        tables.append(rows[: len(rows) - spare, :, None].repeat(lanes, axis=2))
    return np.ascontiguousarray(np.concatenate(tables))
