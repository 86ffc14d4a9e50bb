"""The terms of a free surface, and of the mesh that follows it.

The displacement d of the nodes is a field, with the test function w. Every term is integrated over
the mesh where it is now, and every ∂t is taken at a fixed place. fem/moving_mesh.py gives a surface
node the kinematic condition across the surface, and the mesh's own equation along it.
"""

import numpy as np

from hpcsolver.physics import local
from hpcsolver.physics.fields import DISPLACEMENT, VELOCITY
from hpcsolver.physics.models import Model, Tensor
from hpcsolver.physics.point import Point, Terms
from hpcsolver.physics.tensors import double_dot
from hpcsolver.symbolic.graph import Scalar, apply

CROSSING = 5  # the lean fades where over a fifth of the velocity points across the surface
INSISTENCE = 300  # on a contact angle. The drag alone changes cos θ by about 4 Ca
# By dimension, the tensors W of the unit spins ω, with W a = ω × a.
SPINS = {3: np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)}
SPINS[2] = SPINS[3][2:]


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
    # Far from the solution fluid crosses the surface, and leaning would mislead Newton's method.
    square += (CROSSING * (relative @ at.normal)) ** 2
    upstream = passing / (4 * apply("sqrt", square + 1e-200))
    direction, lean = at.source(DISPLACEMENT), at.source(VELOCITY)
    test = w.value @ direction / (direction @ direction) + w.along(upstream) @ lean
    return -test * (relative @ at.normal)


def surface_tension(at: Point) -> Scalar:
    """γ ∇ₛ·v, which needs no curvature, and makes the surface meet a mirror at right angles."""
    gradient = at.test(VELOCITY).gradient
    return at.boundary.tension * (np.trace(gradient) - at.normal @ gradient @ at.normal)


def tension_going_on(at: Point) -> Scalar:
    """-γ v·t on a rim, where t is the way in which the surface leaves. It undoes the rim's pull."""
    return at.boundary * (at.test(VELOCITY).value @ _into_surface(at))


def wetting(at: Point) -> Scalar:
    """-γ (cos θ + K (cos θ - cos φ)) v·m on a contact line (Young 1805).

    m points along the wall and away from the fluid, and φ is the angle that the surface has. The
    drag of a web at the speed V would bend the surface within one cell, by an angle that belongs
    to the mesh. K = 300 Ca / (1 + Ca), with Ca = μV / γ, undoes that, and is zero at a still wall.
    """
    inward, wall, (tension, cosine, speed) = _into_surface(at), at.source(VELOCITY), at.boundary
    ahead = inward * (at.normal @ wall) - at.normal * (inward @ wall)
    drag = speed * _typical_viscosity(at)
    pull = cosine + INSISTENCE * drag / (tension + drag + 1e-100) * (cosine + at.normal @ wall)
    return -tension * pull * (at.test(VELOCITY).value @ ahead)


def held_back(at: Point) -> Scalar:
    """β (v·n)(u·n). Only the first guess has a β, so that it hardly crosses the drawn surface."""
    v, u = (f(VELOCITY).value @ at.normal for f in (at.test, at.trial))
    return v * u * at.boundary.hold


def moving_as_a_plug(at: Point) -> Scalar:
    """ℓ μ ∇ₛ(v·n)·∇ₛ(u·n), for a long length ℓ, on the end of an extrudate that stays straight.

    It evens out the speed and exerts no net force. An end that was free of stress would recoil
    like a cut one, just where the swell is measured.
    """
    v, u = (_tangential(at.normal @ f(VELOCITY).gradient, at) for f in (at.test, at.trial))
    return v @ u * _stiffness_of_end(at)


def moving_rigidly(at: Point) -> Scalar:
    """ℓ μ ∇ₛv : (∇ₛu - W), likewise, on one that curls with the spin W: see fem/curl.py."""
    spin = sum(unit * size for unit, size in zip(SPINS[at.space.dim], at.source(VELOCITY)))
    straining = (at.trial(VELOCITY).gradient - spin) @ (np.eye(3) - np.outer(at.normal, at.normal))
    return double_dot(at.test(VELOCITY).gradient, straining) * _stiffness_of_end(at)


def mesh_motion(at: Point) -> Scalar:
    """∇w : ∇d / h, with h as it was drawn.

    The drawn positions are thereby smooth functions of the present ones, which keeps cells from
    folding (Winslow 1966). Small cells are the stiffest, and so keep their shape.
    """
    w, d = at.test(DISPLACEMENT), at.trial(DISPLACEMENT)
    return double_dot(w.gradient, d.gradient) / at.drawn_size


def mesh_bending(at: Point) -> Scalar:
    """∇w : (G⁻ᵀ - G) / 2h, with G = I - ∇d. It takes the place of that where an extrudate curls.

    This is an elastic solid's equation for the drawn positions. It resists no rotation, however
    large, and its rows keep the directions of the drawing, as the surfaces' normals do.
    """
    undoing = np.eye(3) - at.trial(DISPLACEMENT).gradient
    stress = Model.inverse(undoing).T - undoing
    return double_dot(at.test(DISPLACEMENT).gradient, stress) / (2 * at.drawn_size)


MESH_IN_CELLS = Terms((mesh_motion,))


def _tangential(vector: Tensor, at: Point) -> Tensor:
    return np.asarray(vector - at.normal * (vector @ at.normal))


def _into_surface(at: Point) -> Tensor:
    """Return ∇ₛλ: see fem/rims.py. Its length turns a facet's measure into that of its ridge."""
    drawn = at.source(DISPLACEMENT)
    return _tangential(drawn - drawn @ at.trial(DISPLACEMENT).gradient, at)


def _stiffness_of_end(at: Point) -> Scalar:
    """Return ℓ μ. With a μ that varied across the end, the fitted spin would leave a torque."""
    return at.boundary * _typical_viscosity(at)


def _typical_viscosity(at: Point) -> Scalar:
    if at.fluid.common_viscosity is not None:
        return at.fluid.common_viscosity
    viscosity = at.fluid.solvent_viscosity + at.sum_over_modes(_viscosity_of_mode, 0.0)
    return viscosity * (at.fluid.heat.factor(0.0) if at.fluid.heat else 1.0)


def _viscosity_of_mode(at: Point) -> Scalar:
    return at.mode.viscosity
