"""type = "slip"."""

from typing import Literal

from hpcsolver.boundaries.kind import Motion
from hpcsolver.boundaries.solid import Solid
from hpcsolver.mesh.request import Condition
from hpcsolver.settings.table import TYPE, key


class Slip(Solid):
    """A wall without friction. Unlike a symmetry boundary, it may be curved."""

    type: Literal["slip"] = key(TYPE)
    motion = Motion.SLIDING

    def on_mesh(self) -> Condition:
        return Condition(slides=True)
