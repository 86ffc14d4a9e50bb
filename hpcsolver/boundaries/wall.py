"""type = "wall"."""

from dataclasses import replace
from typing import Literal

import numpy as np

from hpcsolver.boundaries.developed.inlet import Neighbour
from hpcsolver.boundaries.kind import FLUSH, Given, Moment, Motion, Side
from hpcsolver.boundaries.solid import Solid, SolidNumbers
from hpcsolver.elements.simplex import Floats
from hpcsolver.mesh.request import Condition
from hpcsolver.physics.fields import VELOCITY, Field
from hpcsolver.physics.friction import SlipLaw, wall_friction
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Values, vector_at
from hpcsolver.settings.table import TYPE, Table, key
from hpcsolver.settings.values import Quantity, Switch, Vector


class SlipSettings(Table):
    """The fluid slides at the speed `coefficient` max(0, τ - `onset_stress`)^`exponent`.

    τ is the shear stress on the wall.
    """

    coefficient: Quantity = key("Above 0.")
    exponent: Quantity = key("Above 0. With 1 and no onset, this is Navier's linear law.", 1)
    onset_stress: Quantity = key("The stress up to which the fluid sticks.", 0)


class Wall(Solid):
    """The fluid sticks to the wall, or slips. It may be a line or a surface inside the mesh."""

    type: Literal["wall"] = key(TYPE)
    velocity: Vector | None = key("The wall's velocity. By default it is at rest.", None)
    moves: Switch = key(
        "Whether the wall travels with its velocity, in a job with `[time]`. Otherwise it stays "
        "where it is drawn, as a belt does, and any velocity across it lets fluid through.",
        False,
    )
    slip: SlipSettings | None = key("The law of slip. By default there is none.", None)

    def check(self) -> None:
        super().check()
        if self.moves and not self.velocity:
            raise ValueError("it has moves = true, but no velocity. Give one.")

    @property
    def travels(self) -> bool:
        return self.moves

    @property
    def motion(self) -> Motion:
        return Motion.SLIDING if self.slip else Motion.GIVEN

    @property
    def has_friction_law(self) -> bool:
        return self.slip is not None

    def on_mesh(self) -> Condition:
        axes = tuple(k for k, speed in enumerate(self.velocity or ()) if speed.program != (0.0,))
        return Condition(is_wall=True, slides=self.slip is not None, axes=axes)

    def given(self, side: Side, now: Moment) -> list[Given]:
        velocity = self._velocity(now.values, now.t, side.contacts.points)
        if self.velocity and not self.slip:
            velocity[:, : side.part.dim] += self._to_seal_corners(side, now, velocity)
        return [Given(VELOCITY, velocity, where=not self.slip), *super().given(side, now)]

    def terms(self) -> Terms | None:
        terms = super().terms()
        return terms + Terms((wall_friction,)) if terms and self.slip else terms

    def numbers(self, values: Values) -> SolidNumbers:
        law = None
        if self.slip:
            law = SlipLaw(**{name: given(values) for name, given in self.slip.contents().items()})
        return super().numbers(values)._replace(slip=law)

    def sources(self, values: Values, t: float, points: Floats) -> dict[Field, Floats]:
        return super().sources(values, t, points) | {VELOCITY: self._velocity(values, t, points)}

    def as_neighbours(self, name: str, values: Values, t: float) -> dict[str, Neighbour]:
        wall, law = super().as_neighbours(name, values, t)[name], self.numbers(values).slip
        return {name: replace(wall, kind="sliding", slip=law) if law else wall}

    def _to_seal_corners(self, side: Side, now: Moment, velocity: Floats) -> Floats:
        """Return the least change after which each moving wall at a corner has its own u·n.

        The walls share that node, so the velocity along one would otherwise cross the other.
        """
        sites, first, rows = np.unique(side.contacts.sites, return_index=True, return_inverse=True)
        dim, velocity = side.part.dim, side.contacts.at_sites(velocity)
        across, missed = np.zeros((len(sites), dim, dim)), np.zeros((len(sites), dim, 1))
        for name, wall in side.others.items():
            if isinstance(wall, Wall) and wall.velocity and not wall.slip:
                contacts = side.part.contacts[name]
                shared = np.flatnonzero(np.isin(contacts.sites, sites))
                at = np.searchsorted(sites, contacts.sites[shared])
                n = contacts.at_sites(contacts.normals[shared], shared)
                projectors = n[:, :, None] * n[:, None, :]
                np.add.at(across, at, projectors)
                if name != side.name:
                    theirs = wall._velocity(now.values, now.t, contacts.points[shared])
                    slip = (contacts.at_sites(theirs, shared) - velocity[first[at]])[:, :dim, None]
                    np.add.at(missed, at, projectors @ slip)
        if not missed.any():
            return np.zeros((len(rows), dim))
        # Walls that are flush have one normal between them.
        changes = np.linalg.pinv(across, (1 - FLUSH) / (1 + FLUSH)) @ missed
        return side.contacts.at_nodes(changes[rows, :, 0])

    def _velocity(self, values: Values, t: float, points: Floats) -> Floats:
        if self.velocity is None:
            return np.zeros(points.shape)
        return vector_at(self.velocity, values, t, points)
