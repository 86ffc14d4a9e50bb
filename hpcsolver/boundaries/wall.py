"""type = "wall"."""

from typing import Literal

import numpy as np

from hpcsolver.boundaries.kind import Boundary, Given, Moment, Motion, Side
from hpcsolver.mesh.request import Condition
from hpcsolver.physics.fields import VELOCITY
from hpcsolver.settings.expressions import Expression, vector_at
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import Vector


class Wall(Boundary):
    """The fluid sticks to the wall, which may also be a line or a surface inside the mesh."""

    type: Literal["wall"] = key(TYPE)
    velocity: Vector | None = key("The wall's velocity. By default it is at rest.", None)

    @property
    def motion(self) -> Motion:
        return Motion.GIVEN

    @property
    def formula(self) -> tuple[Expression, ...] | None:
        return self.velocity

    def on_mesh(self) -> Condition:
        return Condition(is_wall=True)

    def given(self, side: Side, now: Moment) -> list[Given]:
        points = side.contacts.points
        if self.velocity is None:
            return [Given(VELOCITY, np.zeros(points.shape))]
        return [Given(VELOCITY, vector_at(self.velocity, now.values, now.t, points))]
