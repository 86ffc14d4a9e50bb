"""What walls and free surfaces share: no fluid crosses them, and heat may."""

from typing import NamedTuple

import numpy as np

from hpcsolver.boundaries.kind import Boundary, Given, Moment, Motion, Side
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.mesh.measure import place
from hpcsolver.physics.fields import TEMPERATURE, VELOCITY, Field
from hpcsolver.physics.friction import SlipLaw, pressure_on_wall
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Expression, Values
from hpcsolver.settings.table import key
from hpcsolver.settings.values import Distribution

THERMAL = ("temperature", "heat_flux", "heat_transfer")  # at most one; with none it is insulated


class SolidNumbers(NamedTuple):
    slip: SlipLaw | None = None
    tension: float = 0.0
    hold: float = 0.0


class Solid(Boundary):
    temperature: Distribution | None = key("With `[heat]`: its temperature.", None)
    heat_flux: Distribution | None = key("Or the heat per area and time that enters.", None)
    heat_transfer: Distribution | None = key(
        "Or the coefficient of heat transfer to `ambient_temperature`. With none of the three, "
        "the boundary is insulated.",
        None,
    )
    ambient_temperature: Distribution | None = key("The temperature outside.", None)

    def check(self) -> None:
        if len(given := [name for name in THERMAL if getattr(self, name)]) > 1:
            raise ValueError(f"it has both {given[0]} and {given[1]}. Keep one.")
        if bool(self.heat_transfer) != bool(self.ambient_temperature):
            raise ValueError("heat_transfer and ambient_temperature go together. Give both.")

    @property
    def temperatures(self) -> dict[str, Expression]:
        given = {"temperature": self.temperature, "ambient_temperature": self.ambient_temperature}
        return {name: formula for name, formula in given.items() if formula}

    def given(self, side: Side, now: Moment) -> list[Given]:
        if self.temperature is None:
            return []
        return [Given(TEMPERATURE, self.temperature.at(now.values, side.contacts.points, now.t))]

    def terms(self) -> Terms | None:
        return Terms((pressure_on_wall,)) if self.motion is Motion.SLIDING else None

    def numbers(self, values: Values) -> SolidNumbers:
        return SolidNumbers()

    def exchange(self, values: Values, t: float, points: Floats) -> dict[Field, Floats] | None:
        if not (self.heat_flux or self.heat_transfer):
            return None
        outside, coefficient, flux = (
            formula.at(values, points, t) if formula else np.zeros(points.shape[:-1])
            for formula in (self.ambient_temperature, self.heat_transfer, self.heat_flux)
        )
        if self.heat_transfer and (coefficient < 0).any():
            raise InputError(
                f"{self.heat_transfer.key}: it is {coefficient.min():g} at "
                f"{place(points[coefficient < 0][0])}, but cannot be negative. Give 0 or more."
            )
        return {TEMPERATURE: outside, VELOCITY: np.stack([coefficient, flux], axis=-1)}
