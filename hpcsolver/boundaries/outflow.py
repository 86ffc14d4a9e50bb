"""type = "outflow"."""

from typing import Literal

from hpcsolver.boundaries.kind import Boundary, Motion
from hpcsolver.elements.simplex import Floats
from hpcsolver.physics.fields import PRESSURE, Field
from hpcsolver.physics.open_boundary import ON_OPEN_BOUNDARIES
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Values
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import Distribution


class Outflow(Boundary):
    """Fluid leaves, with no tangential velocity."""

    type: Literal["outflow"] = key(TYPE)
    pressure: Distribution = key("The pressure outside, on the centre line if it varies.", 0)

    @property
    def motion(self) -> Motion:
        return Motion.NORMAL

    def terms(self) -> Terms:
        return ON_OPEN_BOUNDARIES

    def sources(self, values: Values, t: float, points: Floats) -> dict[Field, Floats]:
        return {PRESSURE: self.pressure.at(values, points, t)}
