"""The terms of a free surface, and of the mesh that follows it.

The displacement d of the nodes is a field, with the test function w. Every term is integrated over
the mesh where it is now, and every ∂t is taken at a fixed place. fem/moving_mesh.py gives a surface
node the kinematic condition across the surface, and the mesh's own equation along it.
"""

import numpy as np

from hpcsolver.physics import local
from hpcsolver.physics.fields import DISPLACEMENT, VELOCITY
from hpcsolver.physics.models import Tensor
from hpcsolver.physics.point import Point, Terms
from hpcsolver.physics.tensors import double_dot
from hpcsolver.symbolic.graph import Scalar, apply


def kinematic_condition(at: Point) -> Scalar:
    """(w·m / |m|² + ℓ (a·∇w)·m / (4 |a|)) (ḋ - u)·n

    m is the direction in which the nodes move. It is zero where they are pinned, and yet the test
    functions add up to 1, so no fluid leaks there. The fluid passes along the mesh at the velocity
    a and carries the surface's shape with it, so they lean upstream, except beside a pinned node.
    ℓ is the facet's size. The cell's height would leave waves undamped on a thread's long cells.
    """
    u, w = at.trial(VELOCITY), at.test(DISPLACEMENT)
    relative = local.past_mesh(at, u.value)
    passing = _tangential(relative, at)
    if at.radius is not None:  # swirl carries no shape
        passing = passing * [1, 1, 0]
    beneath = local.past_mesh(at, u.centre)
    square = passing @ passing + beneath @ beneath + (at.cell_size * at.step_rate) ** 2
    upstream = passing / (4 * apply("sqrt", square + 1e-200))
    direction, lean = at.source(DISPLACEMENT), at.source(VELOCITY)
    test = w.value @ direction / (direction @ direction) + w.along(upstream) @ lean
    return -test * (relative @ at.normal)


def surface_tension(at: Point) -> Scalar:
    """γ ∇ₛ·v, which needs no curvature, and makes the surface meet a mirror at right angles."""
    gradient = at.test(VELOCITY).gradient
    return at.boundary.tension * (np.trace(gradient) - at.normal @ gradient @ at.normal)


def moving_as_a_plug(at: Point) -> Scalar:
    """ℓ μ ∇ₛ(v·n)·∇ₛ(u·n), for a long length ℓ, on the end of an extrudate.

    It evens out the speed and exerts no net force. An end that was free of stress would recoil
    like a cut one, just where the swell is measured.
    """
    v, u = (_tangential(at.normal @ f(VELOCITY).gradient, at) for f in (at.test, at.trial))
    viscosity = local.solvent_viscosity(at) + at.sum_over_modes(_viscosity_of_mode, 0.0)
    return v @ u * (viscosity * at.boundary)


def mesh_motion(at: Point) -> Scalar:
    """∇w : ∇d / h, with h as it was drawn.

    The drawn positions are thereby smooth functions of the present ones, which keeps cells from
    folding (Winslow 1966). Small cells are the stiffest, and so keep their shape.
    """
    w, d = at.test(DISPLACEMENT), at.trial(DISPLACEMENT)
    return double_dot(w.gradient, d.gradient) / at.drawn_size


MESH_IN_CELLS = Terms((mesh_motion,))


def _tangential(vector: Tensor, at: Point) -> Tensor:
    return np.asarray(vector - at.normal * (vector @ at.normal))


def _viscosity_of_mode(at: Point) -> Scalar:
    return local.mode(at).viscosity
