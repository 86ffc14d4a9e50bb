"""Runs the weak form on Symbols that stand for the variables of the C kernel."""

from collections.abc import Callable, Iterator
from itertools import count, product

import numpy as np

from hpcsolver.discretisation.layout import Layout
from hpcsolver.physics.derivatives import jacobian
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.symbolic import Graph, Scalar, Symbol
from hpcsolver.physics.tensors import basis, turned
from hpcsolver.physics.weak_form import Fields, Jet, Point

Form = Callable[[Fluid, Point], Scalar]


def parameters(fluid: Fluid, step_rate: float) -> list[float]:
    """Return the numbers that a kernel takes, in the order in which `Trace` asks for them."""
    numbers = [step_rate, fluid.density, fluid.solvent_viscosity]
    for mode in fluid.modes:
        numbers += [getattr(mode.model, name) for name in mode.model.parameter_names()]
        numbers += [mode.viscosity, mode.relaxation_time]
    return numbers


class Trace:
    """A form's integrand, and what it is made from.

    A field enters through its *derivatives*, numbered as in cell.c: 0 is its value, 1 to dim its
    slopes, then come its Laplacian and its value at the centre of the cell.
    """

    def __init__(self, layout: Layout, form: Form) -> None:
        self.layout, self.graph = layout, Graph()
        fields, dim = range(layout.fields), layout.dim
        self.trial = self._inputs("at->trial", dim + 3)
        self.test = self._inputs("test", dim + 2)
        self.rate = [self.graph.input(f"at->rate[{f}]") for f in fields if layout.levels > 1]
        self.radius = self.graph.input("at->position[1]") if layout.axisymmetric else None

        indices = count()
        numbers = (self.graph.input(f"at->parameter[{k}]") for k in indices)
        step_rate = next(numbers)
        fluid = self._fluid(numbers)
        self.parameter_count = next(indices)
        point = Point(
            trial=self._jet(self.trial),
            test=self._jet(self.test),
            rate=self._fields(self.rate or [0.0] * layout.fields),
            source=self._fields([self.graph.input(f"at->source[{f}]") for f in fields]),
            centre_velocity=self._vector([self.trial[f, dim + 2] for f in range(dim)]),
            cell_size=self.graph.input("at->size"),
            near_corner=self.graph.input("at->corner"),
            step_rate=step_rate if self.rate else 0.0,
            normal=self._vector([self.graph.input(f"at->normal[{k}]") for k in range(dim)]),
            radius=self.radius,
        )
        self.integrand = form(fluid, point)
        if self.radius is not None:
            self.integrand *= 2 * np.pi * self.radius

    def fluxes(self) -> dict[tuple[int, int], Scalar]:
        """Return what multiplies each derivative of each test function."""
        return jacobian([self.integrand], self.test)[0]

    def unknowns(self) -> dict[tuple[int, int], Symbol]:
        """Return the trial functions' derivatives. Rates of change count as further fields."""
        return self.trial | {(self.layout.fields + f, 0): rate for f, rate in enumerate(self.rate)}

    def _inputs(self, name: str, derivatives: int) -> dict[tuple[int, int], Symbol]:
        keys = product(range(self.layout.fields), range(derivatives))
        return {(f, d): self.graph.input(f"{name}[{f}][{d}]") for f, d in keys}

    def _fluid(self, numbers: Iterator[Scalar]) -> Fluid:
        density, solvent_viscosity, modes = next(numbers), next(numbers), []
        for kind in self.layout.models:
            model = kind(**{name: next(numbers) for name in kind.parameter_names()})
            modes.append(Mode(model, next(numbers), next(numbers)))
        return Fluid(density, solvent_viscosity, tuple(modes), self.layout.advection)

    def _vector(self, components: list[Scalar]) -> Scalar:
        return np.array([*components, 0.0][:3], dtype=object)

    def _fields(self, unknowns: list[Scalar]) -> Fields:
        layout = self.layout
        psi = [
            np.sum([e * u for e, u in zip(basis(components), unknowns[where], strict=True)], axis=0)
            for components, where in zip(layout.components, layout.modes, strict=True)
        ]
        return Fields(self._vector(unknowns[layout.velocity]), unknowns[layout.pressure], psi)

    def _jet(self, inputs: dict[tuple[int, int], Symbol]) -> Jet:
        fields, dim, radius = range(self.layout.fields), self.layout.dim, self.radius
        value, *slopes, second = (
            self._fields([inputs[f, d] for f in fields]) for d in range(dim + 2)
        )
        laplacian = second.u
        if radius is not None:
            psi = [turned(tensor, radius) for tensor in value.psi]
            slopes.append(Fields(turned(value.u, radius), 0.0, psi))
            laplacian = laplacian + slopes[1].u / radius + turned(slopes[2].u, radius)
        elif dim == 2:
            slopes.append(self._fields([0.0 for _ in fields]))
        return Jet(value, slopes, laplacian)
