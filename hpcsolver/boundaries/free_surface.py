"""type = "free-surface"."""

from typing import Literal

from hpcsolver.boundaries.kind import Motion
from hpcsolver.boundaries.solid import Solid, SolidNumbers
from hpcsolver.elements.simplex import Floats
from hpcsolver.mesh.request import Condition
from hpcsolver.physics.fields import PRESSURE, Field
from hpcsolver.physics.free_surface import held_back, kinematic_condition, surface_tension
from hpcsolver.physics.open_boundary import outside_pressure
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Values
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import History, Number, Quantity


class FreeSurface(Solid):
    """A surface that moves with the fluid. Draw it where it starts, or as a first guess."""

    type: Literal["free-surface"] = key(TYPE)
    surface_tension: Quantity = key("The surface tension γ, 0 or more.", 0)
    pressure: History = key("The pressure outside.", 0)
    contact_angle: dict[str, Quantity] | None = key(
        "For each wall along which the surface slides, the angle through the fluid at which it "
        "meets that, in degrees. On any other wall it is pinned.",
        None,
    )
    lip_length: Number | None = key(
        "The length over which the polymer's stress is smoothed at a die's lip, if the cells are "
        "smaller. By default it is 1% of the fluid's depth with an Oldroyd-B mode, or else 0.",
        None,
        at_least=0,
    )
    motion = Motion.CARRIED

    def on_mesh(self) -> Condition:
        return Condition(is_free=True)

    def terms(self) -> Terms:
        own = Terms((kinematic_condition, surface_tension, outside_pressure, held_back))
        return own + (super().terms() or Terms())

    def numbers(self, values: Values) -> SolidNumbers:
        return super().numbers(values)._replace(tension=self.surface_tension(values))

    def sources(self, values: Values, t: float, points: Floats) -> dict[Field, Floats]:
        return super().sources(values, t, points) | {PRESSURE: self.pressure.at(values, points, t)}
