"""type = "interface"."""

from typing import Literal

from hpcsolver.boundaries.developed.inlet import Neighbour
from hpcsolver.boundaries.kind import Boundary, Motion
from hpcsolver.boundaries.solid import SolidNumbers
from hpcsolver.mesh.request import Condition
from hpcsolver.physics.free_surface import held_back, kinematic_condition, surface_tension
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Values
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import Quantity


class Interface(Boundary):
    """It lies between two fluids, and moves with them. Draw it where it starts, or as a guess.

    The velocity and the temperature are continuous across it, and so is the traction but for the
    tension. The pressure and the polymer's stress may jump.
    """

    type: Literal["interface"] = key(TYPE)
    surface_tension: Quantity = key("The interfacial tension γ, 0 or more.", 0)
    contact_angle: dict[str, Quantity] | None = key(
        "For each wall along which it slides, the angle in degrees through the fluid that comes "
        "first in the job. On any other wall it is pinned.",
        None,
    )
    motion = Motion.CARRIED
    is_open = False
    lip_length = None

    def on_mesh(self) -> Condition:
        return Condition(is_interface=True)

    def terms(self) -> Terms:
        return Terms((kinematic_condition, surface_tension, held_back))

    def numbers(self, values: Values) -> SolidNumbers:
        return SolidNumbers(tension=self.surface_tension(values))

    def as_neighbours(self, name: str, values: Values, t: float) -> dict[str, Neighbour]:
        return {name: Neighbour("inflow")}  # the other fluid's, which shares the node
