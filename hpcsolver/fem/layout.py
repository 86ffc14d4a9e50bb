"""Where each field stands among the unknowns of a site. A slab has them for both time levels."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats
from hpcsolver.physics.fields import (
    DISPLACEMENT,
    PRESSURE,
    VELOCITY,
    Field,
    LogConformation,
    OfMode,
    Space,
    Structure,
)
from hpcsolver.physics.fluid import Fluid

Group = tuple[int, ...]  # some of a level's unknowns


class Layout:
    """What kind of flow it is, without any of its numbers.

    Attributes:
        bases, where: for each field, in order, its basis and the place of its unknowns.
        width: the number of unknowns of one time level.
        levels: 1 for steady flow, and 2 for a slab.
        pressure, pressures: the place of the first fluid's pressure, and those of all fluids'.
    """

    is_second = False  # whether it takes the second of two copies for a field's own: see waves.py

    def __init__(
        self, fields: Sequence[Field], space: Space, fluid: Fluid, levels: int, copies: int = 1
    ) -> None:
        self.space, self.dim, self.levels, self._fluid = space, space.dim, levels, fluid
        fields = sorted(fields, key=lambda field: field is DISPLACEMENT)  # cell.c takes it as last
        self.bases = {
            field: np.concatenate([field.basis(space, fluid)] * copies) for field in fields
        }
        self.where: dict[Field, slice] = {}
        self.width = 0
        for field, basis in self.bases.items():
            self.where[field] = slice(self.width, self.width + len(basis))
            self.width += len(basis)
        self.block = levels * self.width
        self.velocity, self.pressure = self.where[VELOCITY], self.where[PRESSURE].start
        self.pressures = slice(self.pressure, self.pressure + sum(f.flows for f in fluid.parts))
        self.displacement = self.where.get(DISPLACEMENT, slice(0))
        self.modes = [field for field in fields if isinstance(field, LogConformation)]
        self.transported = self.of_each({field: field.transported for field in fields})
        self.needs_rates = any(field.needs_rates for field in fields)

    @property
    def groups(self) -> tuple[Group, list[Group], list[Group]]:
        """The flow's unknowns, each mode's, and those of each other field that the flow carries."""
        unknowns = range(self.width)
        carried = {f: tuple(unknowns[where]) for f, where in self.where.items() if f.transported}
        modes = [sum(map(carried.pop, self.scalars_of(m)), carried.pop(m)) for m in self.modes]
        return tuple(k for k in unknowns if not self.transported[k]), modes, [*carried.values()]

    def unknown(self, field: Field, component: int) -> int:
        """Return the place of one of a field's. After its last come those of any other copy."""
        count = len(self.bases[field])
        return self.where[field].start + (component + self.is_second * count // 2) % count

    def for_waves(self, copies: int, laid_out: int) -> "Layout":
        """Return that of a wave with one or two copies, of which so many have their place."""
        return Layout([*self.bases], replace(self.space, copies=copies), self._fluid, 1, laid_out)

    def views(self) -> "list[Layout]":
        """Return it once for each copy, which has a kernel of its own."""
        if self.space.copies < 2:
            return [self]
        second = copy(self)
        second.is_second = True
        return [self, second]

    def scalars_of(self, mode: LogConformation) -> list[Field]:
        """Return the fields of a mode's own scalars."""
        return [f for f in self.bases if isinstance(f, Structure) and f.mode == mode.mode]

    def of_material(self, number: int) -> "Layout":
        """Return the same unknowns as one material sees them, with the names that it has alone."""
        if not self._fluid.materials:
            return self
        view, first = copy(self), sum(field.material < number for field in self.modes)
        names = {
            field: field if field.is_shared else field.alone(first)
            for field in self.bases
            if field.is_shared or field.material == number
        }
        view.bases = {name: self.bases[field] for field, name in names.items()}
        view.where = {name: self.where[field] for field, name in names.items()}
        view.modes = [field for field in view.bases if isinstance(field, LogConformation)]
        view.pressure = view.where.get(PRESSURE, self.pressures).start
        return view

    @cached_property
    def held(self) -> NDArray[np.bool_]:
        """Which unknowns each material has: (materials, width). A solid has the temperature."""
        return np.array(
            [
                self.of_each({f: f.belongs_to(number, material) for f in self.bases})
                for number, material in enumerate(self._fluid.parts)
            ]
        )

    def of_some(self, fields: Sequence[Field], levels: int) -> "Layout":
        """Return the layout of a block that holds the flow, and perhaps not all that it carries."""
        return Layout(fields, self.space, self._fluid, levels)

    def of_each(self, by_field: Mapping[Field, Any]) -> Any:
        """Return something for each unknown of a level, along a last axis, given it by field."""
        columns = np.stack([by_field[field] for field in self.bases], axis=-1)
        return columns.repeat([len(basis) for basis in self.bases.values()], axis=-1)

    def for_modes(self, factor: float) -> Floats:
        """Return a factor for each unknown of a level, which is 1 except for the modes."""
        return self.of_each({f: factor if isinstance(f, OfMode) else 1.0 for f in self.bases})

    def values(self, field: Field, coordinates: Floats) -> Floats:
        """Return a field's scalars, vectors or tensors, from all coordinates (..., width)."""
        return np.tensordot(coordinates[..., self.where[field]], self.bases[field], 1)

    def coordinates(self, field: Field, values: Floats) -> Floats:
        """Return a field's own coordinates. A vector may lack its third component."""
        basis = self.bases[field]
        if basis.ndim == 2:
            basis = basis[:, : values.shape[-1]]
        return np.tensordot(values, np.moveaxis(basis, 0, -1), basis.ndim - 1)

    def turning(self, rotation: Floats) -> Floats:
        """Return the matrix that turns a level's vectors and tensors: Q u and Q Ψ Qᵀ."""
        matrix = np.eye(self.width)
        for field, basis in self.bases.items():
            if basis.ndim > 1:
                images = basis @ rotation.T if basis.ndim == 2 else rotation @ basis @ rotation.T
                matrix[self.where[field], self.where[field]] = self.coordinates(field, images).T
        return matrix

    def to_unknowns(self, fluid: Fluid, coordinates: Floats) -> Floats:
        """Return the unknowns of a level, (..., width), from the fields' coordinates."""
        parts = self.where.items()
        return np.concatenate(
            [f.to_unknowns(self.space, fluid, coordinates[..., where]) for f, where in parts], -1
        )

    def to_coordinates(self, fluid: Fluid, unknowns: Floats) -> Floats:
        """Return the fields' coordinates, which is what checkpoints hold."""
        parts = self.where.items()
        return np.concatenate(
            [f.to_coordinates(self.space, fluid, unknowns[..., where]) for f, where in parts], -1
        )

    def limited(self, step: Floats) -> Floats:
        """Return as much of a Newton step as each field finds safe."""
        return np.concatenate([f.limited(step[..., where]) for f, where in self.where.items()], -1)
