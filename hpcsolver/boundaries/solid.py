"""What walls and free surfaces share: no fluid crosses them, and heat may."""

from typing import NamedTuple

from hpcsolver.boundaries.kind import Boundary, Given, Moment, Motion, Side
from hpcsolver.elements.simplex import Floats
from hpcsolver.physics.fields import TEMPERATURE, Field
from hpcsolver.physics.friction import SlipLaw, pressure_on_wall
from hpcsolver.physics.heat import heat_transfer
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Expression, Values
from hpcsolver.settings.table import key
from hpcsolver.settings.values import Distribution, Quantity

THERMAL = ("temperature", "heat_flux", "heat_transfer")  # at most one; with none it is insulated


class SolidNumbers(NamedTuple):
    heat_transfer: float
    slip: SlipLaw | None = None
    tension: float = 0.0
    hold: float = 0.0


class Solid(Boundary):
    temperature: Distribution | None = key("With `[heat]`: its temperature.", None)
    heat_flux: Distribution | None = key("Or the heat per area and time into the fluid.", None)
    heat_transfer: Quantity | None = key(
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
        terms = [pressure_on_wall] * (self.motion is Motion.SLIDING)
        terms += [heat_transfer] * bool(self.heat_flux or self.heat_transfer)
        return Terms(tuple(terms)) if terms else None

    def numbers(self, values: Values) -> SolidNumbers:
        return SolidNumbers(self.heat_transfer(values) if self.heat_transfer else 0.0)

    def sources(self, values: Values, t: float, points: Floats) -> dict[Field, Floats]:
        if self.heat_transfer and self.ambient_temperature:
            outside = self.ambient_temperature.at(values, points, t)
            return {TEMPERATURE: self.heat_transfer(values) * outside}
        return {TEMPERATURE: self.heat_flux.at(values, points, t)} if self.heat_flux else {}
