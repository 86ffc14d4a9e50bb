"""Developed flow through a cross-section in 3D, for a fluid's own steady shear viscosity η.

The velocity w along the duct and the pressure gradient G solve

    -∇·(η(|∇w|) ∇w) = G          ∫ w = flow rate

Secondary flow is left out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, Integers, Simplex, simplex
from hpcsolver.physics.flow_curve import FlowCurve
from hpcsolver.physics.friction import SlipLaw

LEAST_SLIP = 1e-4  # of the mean speed: below it, a wall that holds the fluid lets it creep
TOLERANCE = 1e-7  # of the last Newton step against the speed; the error left is about its square


def surface_gradients(element: Simplex, corners: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Return the map from reference to surface gradients, and the ratio of areas, at some points.

    `corners` is (facets, element.size, space); the map is (facets, points, space, element.dim).
    """
    tangents = np.einsum("qan,fnx->fqax", element.gradients(at), corners - corners[:, :1])
    metric = tangents @ tangents.swapaxes(2, 3)
    return np.linalg.solve(metric, tangents).swapaxes(2, 3), np.sqrt(np.linalg.det(metric))


class Rim:
    """The nodes of a section at which the fluid slips, and the force of the walls on each."""

    def __init__(
        self,
        element: Simplex,
        points: Floats,
        cells: Integers,
        slips: Sequence[tuple[Integers, SlipLaw]],
    ) -> None:
        edges = cells[:, element.facet_nodes].reshape(-1, element.order + 1)
        line = simplex(1, element.order)
        middles, counts = np.unique(edges[:, -1], return_counts=True)
        edges = edges[np.isin(edges[:, -1], middles[counts == 1])]
        self.slides, self._walls = np.zeros(len(points), bool), []
        for rim, law in slips:
            self.slides[rim] = True
            if len(on_wall := edges[np.isin(edges[:, -1], rim)]):
                shares = Section.of(line, points, on_wall).shares
                self._walls.append((np.pad(shares, (0, len(points) - len(shares))), law))

    def friction(self, sliding: Floats, least: float) -> tuple[Floats, Floats]:
        """Return the force against a sliding speed, and its derivative or more."""
        force, stiffness = np.zeros((2, len(sliding)))
        speed = np.hypot(sliding, least)
        for lengths, law in self._walls:
            stress = law.stress(speed)
            rise = (stress - law.onset_stress) / law.exponent
            share = (sliding / speed) ** 2
            force += lengths * stress / speed * sliding
            stiffness += lengths * (stress * (1 - share) + rise * share) / speed
        return force, stiffness


@dataclass(frozen=True)
class Section:
    """A mesh of a cross-section, with its quadrature."""

    cells: Integers
    shapes: Floats  # (points, nodes of a cell)
    gradients: Floats  # (cells, points, space, nodes of a cell)
    weights: Floats  # (cells, points)

    @classmethod
    def of(cls, element: Simplex, points: Floats, cells: Integers) -> Section:
        """Make the tables for nodes at `points`."""
        at, weights = quadrature(element.dim, 2 * element.order + 1)
        maps, areas = surface_gradients(element, points[cells], at)
        return cls(cells, element.values(at), maps @ element.gradients(at), weights * areas)

    @property
    def shares(self) -> Floats:
        """∫ φ for each node: the flow rate is their product with the nodal velocities."""
        return np.bincount(self.cells.ravel(), (self.weights @ self.shapes).ravel()).astype(float)

    def solve(
        self, curve: FlowCurve, mean: float, given: Floats, twins: Integers, rim: Rim
    ) -> Floats:
        """Return w, with that mean. `given` is NaN at free nodes; a node equals its twin.

        The flow minimises a convex dissipation, so Newton's method with a line search finds it.
        The stress is an unknown of its own in the Jacobian, without which the steps are tiny
        where the flow curve levels off, as in primal-dual methods for total variation.
        """
        free = np.isnan(given) | rim.slides
        unknown = np.full(len(given), -1)
        unknown[free] = np.unique(twins[free], return_inverse=True)[1]
        shares = self.shares
        velocity = np.where(free, 0.0, given - mean)  # less the mean, so that a plug is exact
        walls = np.nan_to_num(given - mean)
        if not walls.any():
            return velocity + mean

        def friction(speeds: Floats) -> tuple[Floats, Floats]:
            return rim.friction(speeds - walls, LEAST_SLIP * np.abs(walls).max())

        def step_for(stress: Floats, stiffness: Floats, drag: tuple[Floats, Floats]) -> Floats:
            """Return the step that balances a stress, which changes by `stiffness` times ∇step."""
            weighted = self.weights[..., None, None] * self.gradients
            forces = np.einsum("cqx,cqxn->cn", stress, weighted)
            flat = (len(self.cells), -1, self.cells.shape[1])
            stresses = (stiffness @ self.gradients).reshape(flat)
            matrices = weighted.reshape(flat).swapaxes(1, 2) @ stresses
            on_diagonal = (drag[1] / np.bincount(self.cells.ravel()))[self.cells]
            matrices += on_diagonal[..., None] * np.eye(self.cells.shape[1])
            loads = -np.bincount(self.cells.ravel(), forces.ravel()) - drag[0]
            relaxed, driven = _solve(unknown, self.cells, matrices, [loads, shares]).T
            return relaxed - driven * (shares @ (velocity + relaxed)) / (shares @ driven)

        grip = 1e3 * rim.slides  # at first the fluid is Newtonian, and all but sticks
        velocity = velocity + step_for(self._gradient(velocity), np.eye(3), (-grip * walls, grip))
        found, foreseen = False, np.zeros(self.gradients.shape[:3])
        for _ in range(200):
            gradient = self._gradient(velocity)
            rate = _length(gradient)
            viscosity, slope = curve(rate)
            # The direction of the stress that the last step foresaw; shorter if that was smaller.
            foreseen /= np.maximum(_length(foreseen), viscosity * rate)
            along = foreseen[..., None] * (gradient / rate)[..., None, :]
            lost = np.maximum(viscosity - slope, 0)[..., None]
            thinning = lost * (along + along.swapaxes(2, 3)) / 2
            stiffness = np.maximum(viscosity, slope)[..., None] * np.eye(3) - thinning
            step = step_for(viscosity * gradient, stiffness, friction(velocity))
            if found := bool(np.abs(step).max() < TOLERANCE * np.abs(velocity).max()):
                velocity = velocity + step
                break
            change = self._gradient(step)
            foreseen = viscosity * gradient + np.einsum("cqxy,cqy->cqx", stiffness, change)
            velocity = velocity + step * self._best_share(
                curve, velocity, step, stiffness, friction
            )
        curve.check(rate.max(), found)
        return velocity + mean

    def _gradient(self, velocity: Floats) -> Floats:
        return np.asarray(np.einsum("cqxn,cn->cqx", self.gradients, velocity[self.cells]))

    def _best_share(
        self,
        curve: FlowCurve,
        velocity: Floats,
        step: Floats,
        stiffness: Floats,
        friction: Callable[[Floats], tuple[Floats, Floats]],
    ) -> float:
        """Return a share of the step at which the dissipation has nearly stopped falling.

        Its slope at the start is taken from the stiffness. Summed from the stresses, it would hold
        the pressure's work on the rounding of the flow rate, which swamps that of a short step.
        """

        def power(share: float) -> float:
            gradient = start + share * change
            inside = np.sum(curve(_length(gradient))[0] * gradient * weighted)
            return float(inside + friction(velocity + share * step)[0] @ step)

        start, change = self._gradient(velocity), self._gradient(step)
        weighted = self.weights[..., None] * change
        fall = np.sum(weighted[..., None] * stiffness * change[..., None, :])
        fall += friction(velocity)[1] @ step**2
        level, low, high, share = power(0) + fall, 0.0, 1.0, 1.0
        for _ in range(20):
            slope = (power(share) - level) / fall
            if slope <= 0.5 and (share == 1 or slope >= -0.5):
                break
            low, high = (low, share) if slope > 0 else (share, high)
            share = (low + high) / 2
        return share


def _length(vectors: Floats) -> Floats:
    return np.asarray(np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-150))


def _solve(unknown: Integers, cells: Integers, matrices: Floats, loads: list[Floats]) -> Floats:
    """Assemble and solve for two nodal loads. Nodes whose unknown is -1 stay at zero."""
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import spsolve

    size = int(unknown.max()) + 1
    place = unknown % (size + 1)  # the fixed nodes gather in a last row, which is dropped
    rows, columns = np.broadcast_arrays(place[cells][:, :, None], place[cells][:, None, :])
    right = np.stack([np.bincount(place, load, size + 1)[:size] for load in loads], axis=1)
    matrix = csc_matrix((matrices.ravel(), (rows.ravel(), columns.ravel())), (size + 1,) * 2)
    solution = spsolve(matrix[:size, :size], right)
    return np.asarray(np.vstack([solution, np.zeros(2)])[place])
