"""What every kind of boundary can say. Defining a subclass with a key `type` offers it to jobs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsolver.boundaries.developed.inlet import Inlet, Neighbour
from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh.part import Contacts, Part
from hpcsolver.mesh.request import Condition, Place
from hpcsolver.physics.fields import Field
from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Expression, Values, vector_at
from hpcsolver.settings.table import Kinds, key

FLUSH = np.cos(np.radians(10))  # two boundaries whose normals are closer than this form one surface


class Motion(Enum):
    """How a boundary restricts the velocity."""

    FREE = auto()
    CARRIED = auto()  # not at all, since the boundary moves with the fluid
    NORMAL = auto()  # to its normal; the boundary is open, and its pressure is given
    MIRRORED = auto()  # as a mirror does, and with it every other vector and tensor
    SLIDING = auto()  # to its tangents, relative to the wall
    GIVEN = auto()


@dataclass(frozen=True)
class Moment:
    """The parameters, the fluid and the time for which a boundary is asked."""

    values: Values
    fluid: Fluid
    t: float


class Given(NamedTuple):
    """A field's values at a boundary's contacts, and at which of them it is held to those."""

    field: Field
    values: Floats
    where: NDArray[np.bool_] | bool = True


@dataclass(frozen=True)
class Side:
    """One boundary of one rank's part of the mesh."""

    name: str
    label: str  # what messages call it
    part: Part
    others: Mapping[str, "Boundary"]  # all of the problem's boundaries

    @property
    def contacts(self) -> Contacts:
        """Where it touches the rank's sites."""
        return self.part.contacts[self.name]

    @cached_property
    def materials(self) -> list[int]:
        """The materials that it touches, on any rank."""
        return sorted({r.material for r in self.part.regions if self.name in r.boundaries})

    @property
    def touches_solid(self) -> bool:
        """Whether any of those is a solid."""
        return any(r.domain is None and self.name in r.boundaries for r in self.part.regions)

    @cached_property
    def facet_nodes(self) -> Integers:
        """The nodes of each of the rank's facets on it."""
        part, (cells, sides) = self.part, self.part.facets[self.name].T
        return part.cells[cells[:, None], part.element.facet_nodes[sides]]

    @cached_property
    def facet_points(self) -> Floats:
        """Where those were drawn: (facets, nodes of a facet, dim)."""
        return self.part.points[self.facet_nodes]

    @cached_property
    def inlet(self) -> Inlet:
        """The whole boundary as a section, if its condition has asked for that."""
        part = self.part
        return Inlet(self.name, part.surfaces[self.name], part.order, part.axisymmetric)

    @cached_property
    def flush_rims(self) -> dict[str, Integers]:
        """For each sliding wall, the inlet's nodes from which it carries on in the same plane."""
        inlet, found = self.inlet, {}
        for name, rim in inlet.surface.rims.items():
            if len(rim) and self.others[name].motion is Motion.SLIDING:
                wall = replace(self, name=name).inlet
                there = np.searchsorted(wall.surface.node_ids, inlet.surface.node_ids[rim])
                cosines = np.sum(wall.normals[there] * inlet.normals[rim], axis=1)
                found[name] = rim[np.abs(cosines) > FLUSH]
        return found


class Boundary(Kinds):
    """A kind of boundary: its keys, its checks, its constraints and its terms.

    No method communicates, so each must give a site the same answer on every rank that holds it.
    """

    where: Place | None = key("Its faces, if NAME is no group of the mesh.", None)

    @property
    def motion(self) -> Motion:
        """How it restricts the velocity."""
        return Motion.FREE

    @property
    def formula(self) -> tuple[Expression, ...] | None:
        """The velocity, if the job spells it out in a key of that name."""
        return getattr(self, "velocity", None)

    @property
    def drives(self) -> bool:
        """Whether it sets the fluid in motion by a velocity."""
        return self.formula is not None

    @property
    def travels(self) -> bool:
        """Whether it goes where its velocity takes it, and so lets no fluid through."""
        return False

    @property
    def may_be_crossed(self) -> bool:
        """Whether fluid can enter or leave by it, as by a porous wall with a velocity."""
        return (self.drives and not self.travels) or self.motion is Motion.NORMAL

    @property
    def keeps_direction(self) -> bool:
        """Whether the fluid that crosses it has no velocity along it."""
        return self.motion is Motion.NORMAL

    @property
    def holds_mesh(self) -> bool:
        """Whether its nodes stay on its points when the mesh moves, unless they are pushed."""
        return self.on_mesh().is_wall or self.motion in (Motion.GIVEN, Motion.NORMAL)

    @property
    def is_open(self) -> bool:
        """Whether a pressure is given on it."""
        return self.motion in (Motion.NORMAL, Motion.CARRIED)

    @property
    def has_friction_law(self) -> bool:
        """Whether its terms depend on the fluid's least shear rate."""
        return False

    @property
    def temperatures(self) -> dict[str, Expression]:
        """The temperatures that it names, by their keys."""
        return {}

    @property
    def given_flux(self) -> Expression | None:
        """The heat that it feeds in whatever the temperature is."""
        return getattr(self, "heat_flux", None)

    @property
    def precedence(self) -> tuple[bool, ...]:
        """Where two boundaries give a value, the higher holds, so no fluid leaks round a corner."""
        is_wall = self.on_mesh().is_wall
        return self.motion is Motion.GIVEN, is_wall, self.travels, self.formula is None

    def on_mesh(self) -> Condition:
        """Return what the mesh must provide for it."""
        return Condition()

    def check_on(self, side: Side) -> None:
        """Raise InputError if it cannot lie where it does."""
        if side.touches_solid and (self.is_open or self.kind in ("inflow", "outflow")):
            raise InputError(
                f"{side.label}: part of it lies on a solid, which no fluid passes. Give that part "
                'a group of its own in Gmsh, with type = "wall".'
            )
        points = side.facet_points
        on_axis = points[(points[..., 1] == 0).all(axis=1)]
        if side.part.axisymmetric and len(on_axis):
            raise InputError(
                f"{side.label}: this boundary lies on the axis at x = {on_axis[0, 0, 0]:.6g}, "
                'where it has no area. Give that part of it type = "symmetry".'
            )

    def given(self, side: Side, now: Moment) -> list[Given]:
        """Return the values to which it holds the fields."""
        return []

    def terms(self) -> Terms | None:
        """Return what it adds to the weak form."""
        return None

    def numbers(self, values: Values) -> Any:
        """Return what its terms see as `at.boundary`: numbers, or a tuple or dataclass of them."""
        return None

    def sources(self, values: Values, t: float, points: Floats) -> dict[Field, Floats]:
        """Return what its terms see as `at.source(field)`, at some points."""
        return {}

    def exchange(self, values: Values, t: float, points: Floats) -> dict[Field, Floats] | None:
        """Return the sources of `heat_transfer` in physics/heat.py, if it has that term."""
        return None

    def speed(self, side: Side, values: Values, t: float) -> tuple[float, str]:
        """Return the speed at which it drives the fluid here, and what the log calls that."""
        velocity = vector_at(self.formula, values, t, side.contacts.points) if self.formula else [0]
        fastest = np.linalg.norm(velocity, axis=-1).max(initial=0.0)
        return float(fastest), f"the largest speed on '{side.name}'"

    def as_neighbours(self, name: str, values: Values, t: float) -> dict[str, Neighbour]:
        """Return what it is to an inflow that it touches."""
        velocity = partial(in_plane, self.formula, values, t) if self.formula else None
        kind = "symmetry" if self.motion in (Motion.SLIDING, Motion.CARRIED) else self.kind
        on_mesh = self.on_mesh()
        return {name: Neighbour("wall" if on_mesh.is_wall else kind, velocity, on_mesh.partner)}


def in_plane(vector: Sequence[Expression], values: Values, t: float, points: Floats) -> Floats:
    """Return a vector without its swirl."""
    return np.asarray(vector_at(vector[: points.shape[-1]], values, t, points))
