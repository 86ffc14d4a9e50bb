"""type = "slip"."""

from typing import Literal

from hpcsolver.boundaries.developed.inlet import Neighbour
from hpcsolver.boundaries.kind import Motion
from hpcsolver.boundaries.solid import Solid
from hpcsolver.mesh.request import Condition
from hpcsolver.settings.expressions import Values
from hpcsolver.settings.table import TYPE, key


class Slip(Solid):
    """A wall without friction. Unlike a symmetry boundary, it may be curved."""

    type: Literal["slip"] = key(TYPE)

    @property
    def motion(self) -> Motion:
        return Motion.SLIDING

    def on_mesh(self) -> Condition:
        return Condition(needs_surface=True)

    def as_neighbours(self, name: str, values: Values, t: float) -> dict[str, Neighbour]:
        return {name: Neighbour("symmetry")}
