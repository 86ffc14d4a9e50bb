"""type = "outflow"."""

from dataclasses import replace
from typing import Literal, Self

from hpcsolver.boundaries.kind import Boundary, Given, Moment, Motion, Side
from hpcsolver.elements.simplex import Floats
from hpcsolver.physics.fields import PRESSURE, VELOCITY, Field
from hpcsolver.physics.free_surface import moving_as_a_plug
from hpcsolver.physics.open_boundary import ON_OPEN_BOUNDARIES, outside_pressure
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Expression, Values
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import Distribution, History

PLUG = 1000  # an extrudate's end resists an uneven speed as so many of its widths of fluid would


class Outflow(Boundary):
    """Fluid leaves, with no tangential velocity.

    If it meets a free surface and no wall, it is the end of an extrudate. It then stretches with
    the surface, and pulls with no force.
    """

    type: Literal["outflow"] = key(TYPE)
    pressure: Distribution = key("The pressure outside, on the centre line if it varies.", 0)
    normal_velocity: History | None = key("Or the speed at which the fluid is drawn off.", None)

    extrudate_width: float = 0.0  # known once there is a mesh

    def check(self) -> None:
        if self.normal_velocity and self._has_pressure:
            raise ValueError("it has both pressure and normal_velocity. Keep one.")

    def ending(self, width: float, outside: Expression) -> Self:
        """Return it as the end of an extrudate, round which there is some pressure."""
        pressure = self.pressure if self._has_pressure else outside
        return replace(self, extrudate_width=width, pressure=pressure)

    @property
    def motion(self) -> Motion:
        return Motion.GIVEN if self.drives else Motion.NORMAL

    @property
    def drives(self) -> bool:
        return self.normal_velocity is not None

    def given(self, side: Side, now: Moment) -> list[Given]:
        if self.normal_velocity is None:
            return []
        return [Given(VELOCITY, self.normal_velocity(now.values, t=now.t) * side.contacts.normals)]

    def terms(self) -> Terms | None:
        if self.drives:
            return None
        plug = Terms((outside_pressure, moving_as_a_plug))
        return plug if self.extrudate_width else ON_OPEN_BOUNDARIES

    def numbers(self, values: Values) -> float | None:
        return PLUG * self.extrudate_width or None

    def sources(self, values: Values, t: float, points: Floats) -> dict[Field, Floats]:
        return {PRESSURE: self.pressure.at(values, points, t)}

    def speed(self, side: Side, values: Values, t: float) -> tuple[float, str]:
        assert self.normal_velocity is not None
        return abs(self.normal_velocity(values, t=t)), f"the speed on '{side.name}'"

    @property
    def _has_pressure(self) -> bool:
        return self.pressure.program != (0.0,)
