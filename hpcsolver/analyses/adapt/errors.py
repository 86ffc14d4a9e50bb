"""How wrong each monitor is, and which cells are to blame: dual-weighted residuals.

Let u be the solution, R the residual on the mesh with halved edges, and M a monitor. With the
adjoint z from (∂R/∂u)ᵀ z = ∂M/∂u, halving the edges would change the monitor by -z·R(u), to first
order (Becker and Rannacher 2001).
"""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from hpcsolver.analyses.adapt.goals import goal, ripples
from hpcsolver.analyses.adapt.of_age import of_age
from hpcsolver.analyses.adapt.residuals import Residuals
from hpcsolver.boundaries.kind import Motion
from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations, steady
from hpcsolver.fem.operator import Operator
from hpcsolver.mesh.remeshing.metric import EQUILATERAL
from hpcsolver.monitors.gradients import Gradients
from hpcsolver.monitors.kinds import Extremum
from hpcsolver.planning.prepare import Prepared
from hpcsolver.transfer.halved import Halved

TOLERANCE = 1e-6  # of the linear solves, since a monitor's change is a small part of the residual
CORNER_DIFFUSION = 2**4  # of a cell over that of its children, since it goes as h⁴ where Ψ is steep
AT_LIP = 3  # cells' sizes, within which the flow round a free surface's lip is resolved on no mesh
UNRESOLVED = 0.1  # an error in Ψ, and so a relative one in the stress, beyond which halving lags


@dataclass(frozen=True)
class Blame:
    """For one monitor. Arrays have a row for each of the rank's cells."""

    change: float  # of the monitor, if every edge were halved
    shares: Floats  # of that change
    # In 2D: mean squares of the errors' gradients, (cells, 2, 2), if the cell were equilateral.
    directions: Floats | None
    in_strands: float = 0.0  # the size of the part that comes from strands thinner than their cells
    at_lips: float = 0.0  # what the shares may leave, where a free surface leaves a wall


def blame(
    halved: Halved, fine: Prepared, equations: Equations, state: Floats, values: dict[str, float]
) -> tuple[dict[str, Blame], Blame]:
    """Return that for some monitors, given their values; and the same for the fields.

    The shares of that are the squares of each cell's largest error, relative to the field's size.

    Collective. Raises Diverged if a linear solve fails.
    """
    flow, guess = fine.flow, halved.injected(state)
    if flow.enclosure:
        guess = flow.enclosure.with_zero_mean_pressure(guess)
    finer = steady(flow, equations.regime).scaled_for(guess)
    gauge, residual = fine.gauge, finer.residual(guess)
    # At a corner, u keeps the wiggles that its own cells' diffusion of Ψ held in check. With the
    # weaker diffusion of the halved cells the Jacobian is nearly singular there, and z is noise.
    spread = replace(finer.geometry, near_corner=CORNER_DIFFUSION * finer.geometry.near_corner)
    operator = Operator(replace(finer, geometry=spread), guess)
    _, unchanged = gauge.measure(finer, guess)
    gradients = Gradients(gauge, finer, guess)
    goals, of_ages = {name: goal(gradients, name) for name in values}, gradients.age_adjoints
    del gradients  # and its tape
    with closing(fine.plan.solver(flow, prefix="halved_")) as linear:
        step = -finer.unscaled(linear.solve(operator, residual, TOLERANCE))
        adjoints = {
            name: linear.solve_transposed(operator, finer.unscaled(slope), TOLERANCE)
            for name, (slope, _) in goals.items()
        }
    # A Newton step gives the same change to first order, and also sees a peak that moves.
    with np.errstate(all="ignore"):
        _, stepped = gauge.measure(finer, guess + flow.layout.limited(step))

    _, primal = halved.split(step)
    primal_directions = _directions(halved, primal)
    residuals = Residuals(halved, equations, finer, guess)
    found, unresolved = {}, np.zeros(len(primal))
    for mode in flow.layout.modes:
        error = np.abs(primal[..., flow.layout.where[mode]]).max(axis=(1, 2, 3))
        unresolved[error > UNRESOLVED] = 1
    unresolved *= 1 - np.minimum(equations.geometry.near_corner, 1)
    lips = moving.lip_distances if (moving := equations.flow.moving_mesh) else np.inf
    is_at_lip = lips < AT_LIP * equations.geometry.sizes
    slips = any(b.on_mesh().is_wall for b in flow.problem.boundaries_with(Motion.SLIDING).values())
    for name, adjoint in adjoints.items():
        shares, surplus = residuals.weighted(adjoint, goals[name][1])
        local = ripples(gauge, name, finer, guess, halved.fine_state(primal))[:, None, None]
        total = shares.sum(axis=1)
        total += np.copysign(residuals.shared_out(local)[:, 0], total)
        directions = None
        if primal_directions is not None:
            both = primal_directions + np.asarray(_directions(halved, surplus))
            directions = np.einsum("cf,cfab->cab", np.abs(shares), both)
            directions *= (np.abs(total) / (np.abs(shares).sum(axis=1) + 1e-300))[:, None, None]
        if name in of_ages:
            own, missed = of_age(
                halved, gauge, guess, of_ages[name], unchanged[name] - values[name]
            )
            total = total + np.copysign(own, total)
            if directions is not None:
                directions += abs(own)[:, None, None] * np.asarray(_directions(halved, missed)).sum(
                    1
                )
        linear_change = unchanged[name] - flow.comm.allreduce(float(np.vdot(adjoint, residual)))
        changes = np.array([linear_change, stepped[name]]) - values[name]
        # The adjoint is that of a mean round a peak, and does not know how slopes move with a mesh.
        is_rough = flow.moving_mesh or isinstance(gauge.monitors.tables[name], Extremum)
        if is_rough and np.isfinite(changes[1]):
            changes = changes[1:]
        # Cells that are too wide for a strand all err the same way, and other rough cells do not.
        net, gross = flow.comm.allreduce(np.stack([total, np.abs(total)]) @ unresolved)
        change = float(changes[np.nan_to_num(np.abs(changes)).argmax()])
        # At a lip, large shares cancel within one halving, though the error there falls slowly.
        signed = flow.comm.allreduce(np.maximum([total, -total], 0) @ is_at_lip)
        # If the wall slips, they hide all of it, of which one halving shows at most a half.
        at_lips = float(2 * signed.sum() if slips else signed.max())
        in_strands = max(0.0, float(2 * abs(net) - gross))
        found[name] = Blame(change, total, directions, in_strands, at_lips)
    squares = np.abs(primal / equations.magnitudes(state)).max(axis=(1, 2)) ** 2
    if primal_directions is not None:
        primal_directions = np.einsum("cf,cfab->cab", squares, primal_directions)
    return found, Blame(0.0, squares.max(axis=1), primal_directions)


def _directions(halved: Halved, families: Floats) -> Floats | None:
    """Return ∫ ∇e ∇eᵀ over its trace, for each unknown of each cell, if that were equilateral."""
    element = halved.coarse.part.element
    if element.dim == 3:
        return None
    points, weights = quadrature(2, 2 * element.order)
    sums = np.zeros((len(families), families.shape[-1], 2, 2))
    for kind, corners in enumerate(halved.corners @ EQUILATERAL.T):
        cell, child = np.nonzero(halved.kinds == kind)
        slopes = np.linalg.solve(corners[1:] - corners[0], element.gradients(points))
        at_points = np.tensordot(
            families[cell, child], slopes * np.sqrt(weights)[:, None, None], (1, 2)
        )
        np.add.at(sums, cell, at_points.swapaxes(2, 3) @ at_points)
    return np.asarray(sums / (np.trace(sums, axis1=2, axis2=3)[..., None, None] + 1e-300))
