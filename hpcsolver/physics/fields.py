"""The unknown fields. Layout, scaling, smoothers, monitors and files ask them what they are."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from hpcsolver.physics import pointwise
from hpcsolver.physics.fluid import Fluid, heat_of
from hpcsolver.physics.models import Model, Tensor
from hpcsolver.physics.polymer import emphasis, log_stiffness
from hpcsolver.physics.structure import seeing
from hpcsolver.physics.tensors import (
    ALL_SIX,
    IN_PLANE,
    WITH_HOOP,
    Components,
    basis,
    component_name,
)
from hpcsolver.symbolic.graph import is_zero


@dataclass(frozen=True)
class Space:
    """The directions in which a flow can vary. Vectors and tensors always have three axes."""

    dim: int
    axisymmetric: bool = False
    swirl: bool = False
    moving: bool = False  # whether the mesh follows a free surface
    copies: int = 0  # of each unknown, for a disturbance that is a wave across a 2D flow: waves.py

    @property
    def directions(self) -> int:
        """The number of the velocity's components."""
        return 3 if self.copies else self.dim + self.swirl


@dataclass(frozen=True)
class Surroundings:
    """What decides the size of a site's equations. Arrays have an entry for each site."""

    volume: Tensor  # the site's share
    stiffness: Tensor  # its share of the volume over h²
    shear_rate: Tensor
    speed: float  # of the flow as a whole
    step_rate: float  # 1 / Δt; zero in steady flow

    @property
    def passing_rate(self) -> Tensor:
        """The rate at which the fluid crosses a cell, or the slabs follow one another."""
        return (self.speed or 1.0) * np.sqrt(self.stiffness / self.volume) + self.step_rate

    def viscous(self, fluid: Fluid) -> Tensor:
        """Return the momentum equation's diagonal, with each mode thinned by the shear."""
        fluid = fluid.at_base_temperature()
        viscosity = fluid.solvent_at(self.shear_rate) + sum(
            mode.modulus / np.maximum(1 / mode.relaxation_time, self.shear_rate)
            for mode in fluid.modes
        )
        return 8 * viscosity * self.stiffness + fluid.density * self.step_rate * self.volume


@dataclass(frozen=True)
class Field:
    """A scalar that the flow carries along. Other fields override what differs.

    A field's *coordinates* are its components in its `basis`, along the last axis of an array.
    They are what checkpoints hold, and they are the unknowns unless `to_unknowns` says otherwise.
    """

    name: str
    material: int = field(default=0, kw_only=True)  # whose own it is, unless all fluids share it
    is_shared: ClassVar[bool] = True
    transported: ClassVar[bool] = True  # so it may be solved for after the flow that carries it
    first_share: ClassVar[float] = 1.0  # of the way from Stokes flow, at most, in the first step
    may_be_held: ClassVar[bool] = False  # back, by a regime's `release`, if that step fails
    needs_rates: ClassVar[bool] = False  # whether a slab cannot be guessed without those before it

    def belongs_to(self, number: int, material: Fluid) -> bool:
        """Say whether one of a job's materials has it."""
        return material.flows and (self.is_shared or number == self.material)

    def alone(self, before: int) -> "Field":
        """Return it as it would be without the other materials, which have some modes before."""
        return replace(self, material=0)

    def basis(self, space: Space, fluid: Fluid) -> Tensor:
        """Return an orthonormal scalar, vector or tensor for each of the field's unknowns."""
        return np.ones(1)

    def names(self) -> list[str]:
        """Return what monitors may call its components, those of three dimensions included."""
        return [self.name]

    def shown(self, space: Space, fluid: Fluid, values: Tensor) -> dict[str, Tensor]:
        """Return arrays to store, by name. Where fields give the same name, they are added."""
        return {self.name: values}

    def read(self, shown: Mapping[str, Tensor], count: int) -> Tensor:
        """Return the values at some points from what was shown there, or zeros."""
        return shown.get(self.name, np.zeros(count))

    def to_unknowns(self, space: Space, fluid: Fluid, coordinates: Tensor) -> Tensor:
        """Return what is solved for."""
        return coordinates

    def to_coordinates(self, space: Space, fluid: Fluid, unknowns: Tensor) -> Tensor:
        """Undo `to_unknowns`."""
        return unknowns

    def capacity(self, fluid: Fluid) -> float:
        """Return what multiplies the field's rate of change in its equation."""
        return 1.0

    def emphasis(self, values: Tensor) -> Tensor:
        """Return the weight that some values give the field's equation."""
        return np.ones(len(values))

    def diagonal(self, fluid: Fluid, around: Surroundings) -> Tensor:
        """Return about the size of the field's entries on the Jacobian's diagonal."""
        return self.capacity(fluid) * around.passing_rate * around.volume

    def size(self, fluid: Fluid, largest: float, speed: float, length: float) -> float:
        """Return the size against which a change is large or small, given the largest value."""
        return largest

    def stress(self, fluid: Fluid, largest: float) -> float:
        """Return the size of the stress that the field exerts."""
        return 0.0

    def settling_rate(self, fluid: Fluid, length: float) -> float:
        """Return the rate at which it diffuses over a length."""
        return 0.0

    def limited(self, step: Tensor) -> Tensor:
        """Return as much of a Newton step in the unknowns as is safe to take."""
        return step


class Velocity(Field):
    """u."""

    transported = False

    def basis(self, space: Space, fluid: Fluid) -> Tensor:
        return np.eye(3)[: space.directions]

    def names(self) -> list[str]:
        return [f"{self.name}_{axis}" for axis in "xyz"]

    def shown(self, space: Space, fluid: Fluid, values: Tensor) -> dict[str, Tensor]:
        return dict(zip(self.names(), values.T[: len(self.basis(space, fluid))]))

    def read(self, shown: Mapping[str, Tensor], count: int) -> Tensor:
        return np.stack([shown.get(name, np.zeros(count)) for name in self.names()], axis=1)

    def capacity(self, fluid: Fluid) -> float:
        return fluid.density

    def diagonal(self, fluid: Fluid, around: Surroundings) -> Tensor:
        return around.viscous(fluid)

    def size(self, fluid: Fluid, largest: float, speed: float, length: float) -> float:
        return speed


class Displacement(Velocity):
    """d, by which a node has moved from where it was drawn."""

    may_be_held = True
    # The upwinding depends steeply on the mesh's velocity, and multiplies residuals that hold the
    # rates. So the present state is no guess, however short the slab is.
    needs_rates = True

    def basis(self, space: Space, fluid: Fluid) -> Tensor:
        return np.eye(3)[: space.dim]

    def capacity(self, fluid: Fluid) -> float:
        return 0.0

    def diagonal(self, fluid: Fluid, around: Surroundings) -> Tensor:
        """Count a displacement as the velocity that would make it while the fluid passes."""
        return around.viscous(fluid) * around.passing_rate**2

    def size(self, fluid: Fluid, largest: float, speed: float, length: float) -> float:
        return max(largest, 1e-3 * length)


class Pressure(Field):
    """p. Each fluid has its own, since it jumps at an interface."""

    transported = is_shared = False

    def capacity(self, fluid: Fluid) -> float:
        return 0.0

    def diagonal(self, fluid: Fluid, around: Surroundings) -> Tensor:
        """Return that of the Schur complement, since its own is tiny."""
        return 4 * around.volume * around.stiffness / around.viscous(fluid)

    def size(self, fluid: Fluid, largest: float, speed: float, length: float) -> float:
        return max(largest, fluid.viscosity * speed / length, fluid.density * speed**2)

    def stress(self, fluid: Fluid, largest: float) -> float:
        return largest / 10  # most of a pressure drives nothing, or is spent along a long duct


@dataclass(frozen=True)
class OfMode(Field):
    """A field that belongs to one mode."""

    mode: int  # among those of all materials
    is_shared = False

    def alone(self, before: int) -> Field:
        return replace(self, material=0, mode=self.mode - before)

    def capacity(self, fluid: Fluid) -> float:
        return fluid.modes[self.mode].modulus / 2

    def diagonal(self, fluid: Fluid, around: Surroundings) -> Tensor:
        time = fluid.at_base_temperature().modes[self.mode].relaxation_time
        rate = np.maximum(1 / time, around.shear_rate)
        spreading = 8 * (fluid.modes[self.mode].diffusivity or 0.0) * around.stiffness
        return self.capacity(fluid) * (around.volume * (rate + around.step_rate) + spreading)

    def size(self, fluid: Fluid, largest: float, speed: float, length: float) -> float:
        return max(largest, min(1.0, fluid.modes[self.mode].relaxation_time * speed / length))

    def limited(self, step: Tensor) -> Tensor:
        """Cut a change of n > 1 at a node to 1 + log n.

        Newton's method asks the stress to grow by the factor 1 + n, and e^Ψ would grow by e^n.
        Each node is limited by itself, so a corner does not hold back the rest of the flow.
        """
        size = np.maximum(np.linalg.norm(step, axis=-1, keepdims=True), 1)
        return step * ((1 + np.log(size)) / size)


@dataclass(frozen=True)
class Structure(OfMode):
    """One of a model's own scalars. The unknown is its excess over its value at rest."""

    at_rest: float

    def read(self, shown: Mapping[str, Tensor], count: int) -> Tensor:
        return shown.get(self.name, np.full(count, self.at_rest)) - self.at_rest

    def shown(self, space: Space, fluid: Fluid, values: Tensor) -> dict[str, Tensor]:
        return {self.name: values + self.at_rest}


class LogConformation(OfMode):
    """Ψ = log C of one mode. It also shows its share of the polymer's stress T."""

    def components(self, space: Space, fluid: Fluid) -> Components:
        """Return those that can differ from zero."""
        if space.directions == 3:
            return ALL_SIX
        kind: Any = type(fluid.modes[self.mode].model)
        hoop = space.axisymmetric or _stretches_out_of_plane(kind)
        return WITH_HOOP if hoop else IN_PLANE

    def basis(self, space: Space, fluid: Fluid) -> Tensor:
        return basis(self.components(space, fluid))

    def names(self) -> list[str]:
        return [f"{self.name}_{component_name(component)}" for component in ALL_SIX]

    def shown(self, space: Space, fluid: Fluid, values: Tensor) -> dict[str, Tensor]:
        mode = fluid.modes[self.mode]
        stress = pointwise.stress_of_log(mode.model, values, self.components(space, fluid))
        own = shown_tensor(self.name, space, values)
        return shown_tensor("T", space, mode.modulus * stress) | own

    def read(self, shown: Mapping[str, Tensor], count: int) -> Tensor:
        psi = np.zeros((count, 3, 3))
        for (i, j), name in zip(ALL_SIX, self.names(), strict=True):
            psi[:, i, j] = psi[:, j, i] = shown.get(name, 0.0)
        return psi

    def to_unknowns(self, space: Space, fluid: Fluid, coordinates: Tensor) -> Tensor:
        model, components = fluid.modes[self.mode].model, self.components(space, fluid)
        return coordinates + log_stiffness(model, coordinates, components, of_unknown=False)

    def to_coordinates(self, space: Space, fluid: Fluid, unknowns: Tensor) -> Tensor:
        model, components = fluid.modes[self.mode].model, self.components(space, fluid)
        return unknowns - log_stiffness(model, unknowns, components, of_unknown=True)

    def emphasis(self, values: Tensor) -> Tensor:
        principal = np.linalg.eigvalsh(np.clip(np.nan_to_num(values), -30, 30))
        return np.asarray(emphasis((np.expm1(principal) - principal).sum(axis=-1)))

    def stress(self, fluid: Fluid, largest: float) -> float:
        return fluid.modes[self.mode].modulus * largest


class Temperature(Field):
    """θ. The unknown is its excess over the base temperature, so that zero is a fair guess."""

    first_share = 0.1  # so the viscosity at first feels only that much of the temperature

    def belongs_to(self, number: int, material: Fluid) -> bool:
        return True

    def read(self, shown: Mapping[str, Tensor], count: int) -> Tensor:
        return shown.get(self.name, np.full(count, np.nan))

    def to_unknowns(self, space: Space, fluid: Fluid, coordinates: Tensor) -> Tensor:
        return np.nan_to_num(coordinates - heat_of(fluid).base)  # what is not known is the base

    def to_coordinates(self, space: Space, fluid: Fluid, unknowns: Tensor) -> Tensor:
        return unknowns + heat_of(fluid).base

    def capacity(self, fluid: Fluid) -> float:
        return heat_of(fluid).capacity / heat_of(fluid).spread

    def diagonal(self, fluid: Fluid, around: Surroundings) -> Tensor:
        conduction = 8 * heat_of(fluid).conductivity / heat_of(fluid).spread * around.stiffness
        rate = around.shear_rate + around.step_rate
        return conduction + self.capacity(fluid) * around.volume * rate

    def size(self, fluid: Fluid, largest: float, speed: float, length: float) -> float:
        return max(largest, heat_of(fluid).spread)

    def settling_rate(self, fluid: Fluid, length: float) -> float:
        return heat_of(fluid).conductivity / heat_of(fluid).capacity / length**2


VELOCITY, PRESSURE, TEMPERATURE = Velocity("u"), Pressure("p"), Temperature("temperature")
DISPLACEMENT = Displacement("displacement")
REGION = "region"  # the stored field that holds the number of each node's material
STRESS_NAMES = [f"T_{component_name(component)}" for component in ALL_SIX]


def field_of_mode(mode: int, material: int = 0, before: int = 0) -> LogConformation:
    """Return the field of a material's mode, counted from 0, after so many of other materials."""
    return LogConformation(f"Psi{mode + 1}", before + mode, material=material)


def fields_of_scalars(mode: LogConformation, scalars: Mapping[str, float]) -> list[Structure]:
    """Return those of a mode's model. Their names end in its number, as that of Ψ does."""
    number = mode.name.removeprefix("Psi")
    return [
        Structure(name + number, mode.mode, float(rest), material=mode.material)
        for name, rest in scalars.items()
    ]


def shown_tensor(name: str, space: Space, values: Tensor) -> dict[str, Tensor]:
    """Return the components of symmetric tensors (n, 3, 3) by their names."""
    kept = ALL_SIX if space.directions == 3 else WITH_HOOP
    return {f"{name}_{component_name((i, j))}": values[:, i, j] for i, j in kept}


@cache
def _stretches_out_of_plane(kind: type[Model]) -> bool:
    """Whether C₃₃ leaves 1 in planar flow, as it does for FENE-P."""
    model, conformation = pointwise.traced(kind, IN_PLANE)
    flow, scalars = conformation - np.eye(3), [conformation[0, 1]] * len(kind.scalars)
    return not is_zero(seeing(model, flow, scalars).relaxation(conformation)[2, 2])
