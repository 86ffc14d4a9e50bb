"""How wrong each monitor is, and which cells are to blame: dual-weighted residuals.

Let u be the solution, R the residual on the mesh with halved edges, and M a monitor. With the
adjoint z from (∂R/∂u)ᵀ z = ∂M/∂u, halving the edges would change the monitor by -z·R(u), to first
order (Becker and Rannacher 2001).

If the flow is that of a stand-in, the modes add errors of their own, which the self-check knows as
powers. Where the stress is too high by the share s, R has the further term s τ : ε(v), and M is off
by -s ∫ τ : ε(z). M counts as no less sensitive than the power itself, since z is the stand-in's.
"""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from hpcsolver.analyses.adapt.goals import goal, ripples
from hpcsolver.analyses.adapt.of_age import of_age
from hpcsolver.analyses.adapt.residuals import Residuals
from hpcsolver.analyses.adapt.stand_in import Unseen
from hpcsolver.boundaries.kind import Motion
from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations, steady
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.operator import Operator
from hpcsolver.mesh import measure
from hpcsolver.mesh.remeshing.metric import EQUILATERAL
from hpcsolver.monitors.gradients import Gradients
from hpcsolver.monitors.kinds import Extremum
from hpcsolver.planning.prepare import Prepared
from hpcsolver.transfer.halved import Halved

# Of the linear solves, by dimension, since a monitor's change is a small part of the residual.
TOLERANCES = {2: 1e-6, 3: 1e-4}
CORNER_DIFFUSION = 2**4  # of a cell over that of its children, since it goes as h⁴ where Ψ is steep
AT_LIP = 3  # cells' sizes, within which the flow round a free surface's lip is resolved on no mesh
STRAND = 4  # further halvings, each as good as the first, that a strand's part of an error takes
UNRESOLVED = 0.1  # an error in Ψ, and so a relative one in the stress, beyond which halving lags


@dataclass(frozen=True)
class Blame:
    """For one monitor. Arrays have a row for each of the rank's cells."""

    change: float  # of the monitor, if every edge were halved
    shares: Floats  # of that change
    # Mean squares of the errors' gradients, (cells, dim, dim), if the cell were equilateral.
    directions: Floats
    in_strands: float = 0.0  # the size of the part that comes from strands thinner than their cells
    at_lips: float = 0.0  # what the shares may leave, where a free surface leaves a wall
    in_modes: float = 0.0  # the error that a stand-in does not have
    least: float = 0.0  # the error that the self-check finds, if the flow is a stand-in's

    @property
    def error(self) -> float:
        """If an error falls at least in proportion to the cells' size, halving shows half of it."""
        parts = 2 * abs(self.change) + STRAND * self.in_strands + self.at_lips + self.in_modes
        return max(parts, self.least)


def blame(
    halved: Halved,
    fine: Prepared,
    equations: Equations,
    state: Floats,
    values: dict[str, float],
    unseen: Unseen | None = None,
) -> tuple[dict[str, Blame], Blame]:
    """Return that for some monitors, given their values; and the same for the fields.

    The shares of that are the squares of each cell's largest error, relative to the field's size.
    If the flow is a stand-in's, `unseen` has the errors of the fluid's own.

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
    tolerance = TOLERANCES[flow.part.dim]
    with closing(fine.plan.solver(flow, prefix="halved_")) as linear:
        step = -finer.unscaled(linear.solve(operator, residual, tolerance))
        adjoints = {
            name: linear.solve_transposed(operator, finer.unscaled(slope), tolerance)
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
        shares, held, surplus = residuals.weighted(adjoint, goals[name][1])
        local = ripples(gauge, name, finer, guess, halved.fine_state(primal))[:, None, None]
        total = shares.sum(axis=1)
        total += np.copysign(residuals.shared_out(local)[:, 0], total)
        both = primal_directions + _directions(halved, surplus)
        directions = np.einsum("cf,cfab->cab", np.abs(shares), both)
        directions *= (np.abs(total) / (np.abs(shares).sum(axis=1) + 1e-300))[:, None, None]
        if name in of_ages:
            moved = unchanged[name] - values[name]
            own, missed = of_age(halved, gauge, guess, of_ages[name], moved)
            total = total + np.copysign(own, total)
            directions += abs(own)[:, None, None] * _directions(halved, missed).sum(axis=1)
        in_modes = 0.0
        if unseen:
            own, least = halved.split(guess)[0], abs(values[name]) / unseen.power
            weights = _alignment(equations.flow, held, own)
            stress, rough = unseen.excess * weights, unseen.roughness * np.abs(weights).clip(least)
            sums = flow.comm.allreduce(np.sum([stress, least * unseen.excess, rough], axis=1))
            in_modes = float(np.abs(sums[:2]).max() + sums[2] + least * unseen.misfit)
            sizes = np.abs(unseen.excess) * np.abs(weights).clip(least) + rough
            total += np.copysign(sizes, total)
            directions += sizes[:, None, None] * _steepest(equations.flow, own)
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
        # A stand-in's errors may cancel where those of the modes do not.
        least = unseen.overall * abs(values[name]) if unseen else 0.0
        found[name] = Blame(change, total, directions, in_strands, at_lips, in_modes, least)
    squares = np.abs(primal / equations.magnitudes(state)).max(axis=(1, 2)) ** 2
    primal_directions = np.einsum("cf,cfab->cab", squares, primal_directions)
    return found, Blame(0.0, squares.max(axis=1), primal_directions)


def _alignment(flow: Flow, adjoint: Floats, primal: Floats) -> Floats:
    """Return ∫ ε(z) : ε(u) / ∫ ε(u) : ε(u) for each cell in 3D, given both at its nodes."""
    part, (points, weights) = flow.part, quadrature(3, 2)
    inverse = measure.inverted(measure.tangents(part.geometry, 3, points))[0]
    slopes = np.einsum("xacq,qan->cqxn", inverse, part.element.gradients(points))
    of_z, of_u = (slopes @ field[:, None, :, flow.layout.velocity] for field in (adjoint, primal))
    strain = of_u + of_u.swapaxes(2, 3)
    mixed, own = (np.einsum("cqij,cqij,q->c", g, strain, weights) for g in (of_z, of_u))
    return np.asarray(mixed / (own + 1e-300))


def _steepest(flow: Flow, primal: Floats) -> Floats:
    """Return the directions in which ∇u changes in 3D, as `_directions` does. Ψ follows that."""
    inverse, second = np.linalg.inv(EQUILATERAL[3]), flow.part.element.hessians(np.zeros((1, 3)))[0]
    bends = inverse.T @ np.einsum("abn,cni->ciab", second, primal[..., flow.layout.velocity])
    sums = np.linalg.matrix_power(bends @ inverse, 2).sum(axis=1)
    return np.asarray(sums / (np.trace(sums, axis1=1, axis2=2)[:, None, None] + 1e-300))


def _directions(halved: Halved, families: Floats) -> Floats:
    """Return ∫ ∇e ∇eᵀ over its trace, for each unknown of each cell, if that were equilateral."""
    element = halved.coarse.part.element
    points, weights = quadrature(dim := element.dim, 2 * element.order - 2 * (dim == 3))
    sums = np.zeros((len(families), families.shape[-1], dim, dim))
    for kind, corners in enumerate(halved.corners @ EQUILATERAL[dim].T):
        cell, child = np.nonzero(halved.kinds == kind)
        slopes = np.linalg.solve(corners[1:] - corners[0], element.gradients(points))
        at_points = np.tensordot(
            families[cell, child], slopes * np.sqrt(weights)[:, None, None], (1, 2)
        )
        np.add.at(sums, cell, at_points.swapaxes(2, 3) @ at_points)
    return np.asarray(sums / (np.trace(sums, axis1=2, axis2=3)[..., None, None] + 1e-300))
