"""type = "symmetry"."""

from typing import Literal

import numpy as np

from hpcsolver.boundaries.kind import Boundary, Motion, Side
from hpcsolver.errors import InputError
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.request import Condition
from hpcsolver.settings.table import TYPE, key

SAME_PLANE = np.cos(0.005)  # normals this close differ by the rounding of a mesh file
KINK = np.cos(np.radians(20))  # and those closer than this are a curve, not two planes


class Symmetry(Boundary):
    """A flat mirror line or plane in any direction, or the axis of an axisymmetric mesh."""

    type: Literal["symmetry"] = key(TYPE)
    motion = Motion.MIRRORED

    def on_mesh(self) -> Condition:
        return Condition(axes=(0, 1, 2))

    def check_on(self, side: Side) -> None:
        normals, points = side.contacts.normals, side.contacts.points
        while len(normals):  # once for each plane
            cosines = np.abs(normals @ normals[0])
            bent = (cosines > KINK) & (cosines < SAME_PLANE)
            if bent.any():
                where = place(points[bent.argmax()])
                raise InputError(
                    f"{side.label}: a symmetry boundary must be flat, but this one bends near "
                    f'{where}. Make it type = "wall", or give the curved part a group of its own.'
                )
            normals, points = normals[cosines <= KINK], points[cosines <= KINK]
