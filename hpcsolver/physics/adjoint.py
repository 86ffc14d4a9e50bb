"""By how much a residual in a mode's equation falsifies the power of its stress.

Fields that leave a residual R in the equation for Ψ have a power ∫ T : ε that is too high by
∫ Z : R, to first order, where Z solves the adjoint equation (Becker and Rannacher 2001). Nearly all
of a pressure drop arises in shear, and in steady shear that equation is algebraic:

    (∂R/∂Ψ)ᵀ Z = ∂(T : ε)/∂Ψ

So each point takes Z from the steady shear in which its polymer would be as anisotropic as it is,
in the principal axes of Ψ, and scales it with its own difference of principal stresses. Z is in
proportion to ε, so it is less where the fluid is strained more slowly than in that shear.

A *planar* tensor here has the coordinates of WITH_HOOP, and `_split` gives it others: its mean in
the plane, its deviator along that of Ψ and across it, and its entry normal to the plane.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from hpcsolver.physics.energy import coordinates, traced_polymer
from hpcsolver.physics.fluid import Mode
from hpcsolver.physics.homogeneous import SHEAR, TABULATED, logarithm, shear_table
from hpcsolver.physics.models import Model, Tensor
from hpcsolver.physics.pointwise import Trace
from hpcsolver.physics.polymer import log_stiffness
from hpcsolver.physics.tensors import ALL_SIX, WITH_HOOP, Components, basis
from hpcsolver.symbolic.derivatives import settled
from hpcsolver.symbolic.graph import Graph, evaluate

USED = (TABULATED > 1e-6) & (TABULATED < 1e4)  # Weissenberg numbers at which Z keeps its digits
XX, XY, YY = range(3)
STEP = 1e-6  # in Ψ, for ∂R/∂Ψ


def excess_power(
    mode: Mode, components: Components, psi: Tensor, change: Tensor, gradient: Tensor, shift: Any
) -> Tensor:
    """Return Z : R, given Ψ and DΨ/Dt in `tensors.basis`, ∇u, and the shift factor a."""
    if components == ALL_SIX:
        psi, change, gradient = _in_principal_axes(psi, change, gradient)
    time = mode.relaxation_time * shift
    flow = gradient[:2, :2] * time
    residual, stress = _at_points(mode, psi, flow, gradient[2, 2] * time)
    anisotropy, axis = _deviator(psi)
    anisotropies, table = _adjoints(mode, len(psi))
    weissenberg, *weights = [np.interp(anisotropy, anisotropies, column) for column in table]
    parts = _split(change + residual / time, axis)
    strain = (gradient + gradient.swapaxes(0, 1)) * time
    # Which way the fluid is sheared. The spin cannot tell, since it depends on the observer.
    weights[2] *= np.sign(axis[0] * strain[0, 1] - axis[1] * (strain[0, 0] - strain[1, 1]) / 2)
    share = np.minimum(np.sqrt(np.sum(strain**2, axis=(0, 1)) / 2) / weissenberg, 1)
    size = _deviator(stress)[0] * share
    return np.asarray(size * sum(map(np.multiply, weights, parts)))


def _in_principal_axes(psi: Tensor, change: Tensor, gradient: Tensor) -> tuple[Tensor, ...]:
    """Turn so that the greatest and the least stretch lie in the plane. Z is planar there."""
    psi, change = (np.tensordot(tensor, basis(ALL_SIX), (0, 0)) for tensor in (psi, change))
    axes = np.linalg.eigh(psi)[1][..., [2, 0, 1]]
    *planar, gradient = (
        np.moveaxis(axes.swapaxes(-1, -2) @ tensor @ axes, (-2, -1), (0, 1))
        for tensor in (psi, change, np.moveaxis(gradient, (0, 1), (-2, -1)))
    )
    return *(np.tensordot(basis(WITH_HOOP), tensor, 2) for tensor in planar), gradient


def _deviator(planar: Tensor) -> tuple[Tensor, Tensor]:
    """Return the size of the deviator in the plane, and its direction."""
    deviator = np.array([(planar[XX] - planar[YY]) / np.sqrt(2), planar[XY]])
    size = np.sqrt(deviator[0] ** 2 + deviator[1] ** 2) + 1e-300
    return size, deviator / size


def _split(planar: Tensor, axis: Tensor) -> list[Tensor]:
    """Return orthonormal coordinates, given the direction of Ψ's deviator."""
    mean, difference = ((planar[XX] + sign * planar[YY]) / np.sqrt(2) for sign in (1, -1))
    along = axis[0] * difference + axis[1] * planar[XY]
    return [mean, along, axis[0] * planar[XY] - axis[1] * difference, *planar[3:]]


@lru_cache(maxsize=256)
def _adjoints(mode: Mode, count: int) -> tuple[Tensor, Tensor]:
    """Return rising sizes of Ψ's deviator in steady shear; and Wi, then Z over the size of T's."""
    model = mode.model.at_modulus(mode.modulus)
    components, weissenberg = WITH_HOOP[:count], TABULATED[USED]
    psi = np.tensordot(logarithm(shear_table(model)[USED]), basis(components), ((1, 2), (1, 2)))
    known = np.isfinite(psi).all(axis=1)
    psi, weissenberg = psi[known], weissenberg[known]
    psi = (psi + log_stiffness(model, psi, components, of_unknown=False)).T
    steps = STEP * np.hstack([np.eye(count), -np.eye(count), np.zeros((count, 1))])
    flow = np.multiply.outer(SHEAR[:2, :2], weissenberg)
    residual, stress = _at_points(mode, psi[:, None] + steps[..., None], flow, 0 * weissenberg)
    by_psi = (residual[:, :count] - residual[:, count:-1]).T
    power = (stress[XY, :count] - stress[XY, count:-1]) * weissenberg / np.sqrt(2)
    adjoint = (np.linalg.pinv(np.nan_to_num(by_psi), 1e-13) @ power.T[..., None])[..., 0].T
    anisotropy, axis = _deviator(psi)
    rising = anisotropy >= np.maximum.accumulate(anisotropy)
    table = np.array(_split(adjoint, axis)) / _deviator(stress[:, -1])[0]
    return anisotropy[rising], np.vstack([weissenberg, table])[:, rising]


def _at_points(mode: Mode, psi: Tensor, flow: Tensor, hoop: Tensor) -> list[Tensor]:
    """Return λ (R - DΨ/Dt) and T, given λ ∇u in the plane and normal to it."""
    inputs, outputs = _traced(mode.model, len(psi))
    given = dict(zip(inputs, [mode.modulus, *psi, *flow[0], *flow[1], hoop], strict=True))
    return np.split(np.array(np.broadcast_arrays(*evaluate(outputs, given))), 2)


@lru_cache(maxsize=256)
def _traced(model: Model, count: int) -> Trace:
    graph, components = Graph(), WITH_HOOP[:count]
    inputs, polymer = traced_polymer(graph, model, components)
    xx, xy, yx, yy, zz = slopes = [graph.input(f"slope {k}") for k in range(5)]
    gradient = np.array([[xx, xy, 0.0], [yx, yy, 0.0], [0.0, 0.0, zz]], dtype=object)
    outputs = coordinates([polymer.local_residual(gradient), polymer.stress], components)
    return [*inputs, *slopes], settled(outputs)
