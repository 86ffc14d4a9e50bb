"""A form on a mesh with several materials, each of which has a kernel for its own cells.

Every site has room for the unknowns of all materials. Those of a material that does not touch it
are *idle*: no kernel reads them, and their equations say that they are zero.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem.geometry import Geometry
from hpcsolver.fem.kernel import Data, Form, Inputs, Kernel, View, Weighting, compiled
from hpcsolver.fem.layout import Layout
from hpcsolver.fem.program import Section
from hpcsolver.fem.turning import turned
from hpcsolver.mesh.part import Part
from hpcsolver.physics.fluid import Fluid
from hpcsolver.runtime.library import Source
from hpcsolver.runtime.parallel import Comm


def kernels_for(
    forms: Sequence[Form], fluid: Fluid, layout: Layout, part: Part, geometry: Geometry,
    comm: Comm, alongside: Sequence[Source] = (),
) -> list[Kernel]:  # fmt: skip
    """Return a kernel for each form, having compiled all that they need at once. Collective."""
    if not fluid.materials and layout.space.copies < 2:
        kernels = compiled([View(form, fluid, layout) for form in forms], geometry, comm, alongside)
        return [turned(kernel, part, layout, geometry) for kernel in kernels]
    fluids = [number for number, material in enumerate(fluid.parts) if material.flows]
    views, owners = [], []
    for index, form in enumerate(forms):
        materials = part.materials if form.facets is None else part.materials[form.facets[:, 0]]
        for number in fluids if form.materials is None else form.materials:
            rows = np.flatnonzero(materials == number)
            facets, ridges = (a if a is None else a[rows] for a in (form.facets, form.ridges))
            own = form._replace(facets=facets, ridges=ridges)
            cells = rows if facets is None else None
            for view in layout.of_material(number).views():
                views.append(View(own, fluid.parts[number], view, cells))
                owners.append((index, number, rows))
    joined = [_Joined() for _ in forms]
    kernels = compiled(views, geometry, comm, alongside)
    for kernel, (index, number, rows) in zip(kernels, owners, strict=True):
        joined[index].pieces.append((turned(kernel, part, layout, geometry), number, rows))
    return [*joined]


class _Joined(Kernel):
    """Its constants have a row for each piece."""

    def __init__(self) -> None:
        self.pieces: list[tuple[Kernel, int, Integers]] = []  # with its material, and its items

    def constants(self, fluid: Fluid, step_rate: float, of_boundary: object = None) -> Floats:
        rows = [k.constants(fluid.parts[n], step_rate, of_boundary) for k, n, _ in self.pieces]
        longest = max(map(len, rows), default=1)
        return np.reshape([np.pad(row, (0, longest - len(row))) for row in rows], (-1, longest))

    def add_residual(self, inputs: Inputs, data: Data, residual: Floats) -> None:
        for kernel, own in self._with(data):
            kernel.add_residual(inputs, own, residual)

    def add_product(
        self, inputs: Inputs, data: Data, weighting: Weighting, change: Floats, product: Floats
    ) -> None:
        for kernel, own in self._with(data):
            kernel.add_product(inputs, own, weighting, change, product)

    def element_matrices(
        self, inputs: Inputs, data: Data, weighting: Weighting, buffers: Mapping[Section, Floats]
    ) -> Iterator[tuple[Integers, list[Floats]]]:
        for kernel, own in self._with(data):
            yield from kernel.element_matrices(inputs, own, weighting, buffers)

    def _with(self, data: Data) -> Iterator[tuple[Kernel, Data]]:
        for (kernel, _, rows), constants in zip(self.pieces, data.constants, strict=True):
            yield kernel, Data(constants, None if data.sources is None else data.sources[rows])
