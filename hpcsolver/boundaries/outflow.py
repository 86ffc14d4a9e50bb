"""type = "outflow"."""

from dataclasses import replace
from typing import Literal, Self

from hpcsolver.boundaries.kind import Boundary, Given, Moment, Motion, Side
from hpcsolver.elements.simplex import Floats
from hpcsolver.physics.fields import PRESSURE, VELOCITY, Field
from hpcsolver.physics.free_surface import moving_as_a_plug, moving_rigidly
from hpcsolver.physics.open_boundary import AT_END_OF_FILM, ON_OPEN_BOUNDARIES, outside_pressure
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Expression, Values
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import Distribution, History, Switch

PLUG = 1000  # an extrudate's end resists an uneven speed as so many of its widths of fluid would
LEVELLING = 30  # depths of a film: the length over which its pressure is taken not to change
CURLING = 10  # likewise, if it curls: a stiffer end magnifies what a step's rotation gets wrong


class Outflow(Boundary):
    """Fluid leaves, with no tangential velocity.

    If it meets a free surface and no wall, it is the end of an extrudate. It then moves as a rigid
    body, and exerts no force and no torque. If it meets both, a film leaves through it unchanged.
    """

    type: Literal["outflow"] = key(TYPE)
    pressure: Distribution = key("The pressure outside, on the centre line if it varies.", 0)
    normal_velocity: History | None = key("Or the speed at which the fluid is drawn off.", None)
    guided: Switch = key(
        "Whether an extrudate's end is held to its normal, as by a guide, so that it cannot curl.",
        False,
    )

    # These are known once there is a mesh.
    extrudate_width: float = 0.0
    curls: bool = False
    stretches: bool = False  # whether it draws the fluid off, and lets that go on thinning
    film_depth: float = 0.0

    def check(self) -> None:
        if self.normal_velocity and self._has_pressure:
            raise ValueError("it has both pressure and normal_velocity. Keep one.")

    def ending(self, width: float, outside: Expression, is_centred: bool) -> Self:
        """Return it as the end of an extrudate, round which there is some pressure.

        It is centred if mirrors or the axis keep it from moving aside.
        """
        pressure = self.pressure if self._has_pressure else outside
        curls, stretches = (
            not (is_centred or self.drives or self.guided),
            is_centred and self.drives,
        )
        return replace(
            self, extrudate_width=width, pressure=pressure, curls=curls, stretches=stretches
        )

    def ending_film(self, depth: float) -> Self:
        """Return it as the end of a film on a wall, whose surface decides the pressure."""
        return replace(self, film_depth=0.0 if self._has_pressure else depth)

    @property
    def keeps_direction(self) -> bool:
        return super().keeps_direction and not self.curls

    @property
    def motion(self) -> Motion:
        return Motion.GIVEN if self.drives else Motion.NORMAL

    @property
    def drives(self) -> bool:
        return self.normal_velocity is not None

    def given(self, side: Side, now: Moment) -> list[Given]:
        if self.normal_velocity is None:
            return []
        velocity = self.normal_velocity(now.values, t=now.t) * side.contacts.normals
        return [Given(VELOCITY, velocity, where=not self.stretches)]

    def terms(self) -> Terms | None:
        if self.drives:
            return None
        if self.extrudate_width:
            return Terms((outside_pressure, moving_rigidly if self.curls else moving_as_a_plug))
        return AT_END_OF_FILM if self.film_depth else ON_OPEN_BOUNDARIES

    def numbers(self, values: Values) -> float | None:
        if self.film_depth:
            return LEVELLING * self.film_depth
        return (CURLING if self.curls else PLUG) * self.extrudate_width or None

    def sources(self, values: Values, t: float, points: Floats) -> dict[Field, Floats]:
        return {PRESSURE: self.pressure.at(values, points, t)}

    def speed(self, side: Side, values: Values, t: float) -> tuple[float, str]:
        assert self.normal_velocity is not None
        return abs(self.normal_velocity(values, t=t)), f"the speed on '{side.name}'"

    @property
    def _has_pressure(self) -> bool:
        return self.pressure.program != (0.0,)
