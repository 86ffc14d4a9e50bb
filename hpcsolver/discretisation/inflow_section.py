"""Developed flow through a cross-section, for a fluid's own steady shear viscosity η.

The velocity w along the duct and the pressure gradient G solve

    -∇·(r η(|∇w|) ∇w) = r G          ∫ r w = flow rate

where r is the radius in axisymmetric flow and 1 otherwise. Secondary flow is left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.mesh.quadrature import quadrature
from hpcsolver.mesh.simplex import Floats, Integers, Simplex, simplex
from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.homogeneous import TABULATED, shear_stress_table

LOG_TABULATED = np.log(TABULATED)
SPACING = LOG_TABULATED[1] - LOG_TABULATED[0]
# A 2D profile is solved on a line of its own, finest at the walls, whatever the mesh's resolution.
LINE = simplex(1, 4)
LINE_VERTICES = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2


class FlowCurve:
    """A fluid's shear stress against shear rate, by cubic interpolation of the logarithms.

    `limit` is the rate at which the stress stops rising. Beyond it the viscosity is held, so that
    a cross-section always has just one solution, which is the fluid's if it stays below the limit.
    """

    def __init__(self, fluid: Fluid) -> None:
        self.fluid, self.limit = fluid, np.inf
        self.tables = []
        for mode in fluid.modes:
            stress, slope = shear_stress_table(mode.model)
            with np.errstate(all="ignore"):
                self.tables.append((np.log(stress / TABULATED), slope * TABULATED / stress - 1))
        if fluid.modes:
            rates = np.sort(np.concatenate([TABULATED / m.relaxation_time for m in fluid.modes]))
            viscosity, slope = self(rates)
            falling = ~(slope > 1e-6 * viscosity)
            if falling.any():
                self.limit = rates[max(int(falling.argmax()) - 1, 0)]

    def __call__(self, rates: Floats) -> tuple[Floats, Floats]:
        """Return the viscosity, and the slope of stress against rate."""
        viscosity = np.full(rates.shape, float(self.fluid.solvent_viscosity))
        slope = viscosity.copy()
        for mode, (heights, powers) in zip(self.fluid.modes, self.tables, strict=True):
            weissenberg = np.clip(
                mode.relaxation_time * np.minimum(rates, self.limit), TABULATED[0], TABULATED[-1]
            )
            place = (np.log(weissenberg) - LOG_TABULATED[0]) / SPACING
            left = np.clip(place.astype(int), 0, len(TABULATED) - 2)
            x, rise = place - left, heights[left + 1] - heights[left]
            a, b = powers[left] * SPACING, powers[left + 1] * SPACING
            square, cube = 3 * rise - 2 * a - b, a + b - 2 * rise
            part = mode.viscosity * np.exp(heights[left] + x * (a + x * (square + x * cube)))
            viscosity += part
            slope += part * (1 + (a + x * (2 * square + 3 * x * cube)) / SPACING)
        return viscosity, np.where(rates > self.limit, viscosity, slope)


def surface_gradients(element: Simplex, corners: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Return the map from reference to surface gradients, and the ratio of areas, at some points.

    `corners` is (facets, element.size, space); the map is (facets, points, space, element.dim).
    """
    tangents = np.einsum("qan,fnx->fqax", element.gradients(at), corners - corners[:, :1])
    metric = tangents @ tangents.swapaxes(2, 3)
    return np.linalg.solve(metric, tangents).swapaxes(2, 3), np.sqrt(np.linalg.det(metric))


@dataclass(frozen=True)
class Section:
    """A mesh of a cross-section, with its quadrature."""

    cells: Integers
    shapes: Floats  # (points, nodes of a cell)
    gradients: Floats  # (cells, points, space, nodes of a cell)
    weights: Floats  # (cells, points), the radius included

    @classmethod
    def of(cls, element: Simplex, points: Floats, cells: Integers, radii: Floats) -> Section:
        """Make the tables for nodes at `points`, with r = `radii` there."""
        at, weights = quadrature(element.dim, 2 * element.order + 1)
        maps, areas = surface_gradients(element, points[cells], at)
        shapes = element.values(at)
        weights = weights * areas * (radii[cells] @ shapes.T)
        return cls(cells, shapes, maps @ element.gradients(at), weights)

    @property
    def shares(self) -> Floats:
        """∫ r φ for each node: the flow rate is their product with the nodal velocities."""
        return np.bincount(self.cells.ravel(), (self.weights @ self.shapes).ravel()).astype(float)

    def solve(self, curve: FlowCurve, mean: float, given: Floats, twins: Integers) -> Floats:
        """Return w, with that mean. `given` is NaN at free nodes; a node equals its twin.

        The flow minimises a convex dissipation, so Newton's method with a line search finds it.
        """
        free = np.isnan(given)
        unknown = np.full(len(given), -1)
        unknown[free] = np.unique(twins[free], return_inverse=True)[1]
        shares = self.shares
        velocity = np.where(free, mean, given)
        speed = max(abs(mean), np.abs(velocity).max())
        if np.ptp(np.append(velocity, mean)) == 0:
            return velocity  # a plug

        def step_from(velocity: Floats, curve: FlowCurve) -> Floats:
            gradient = self._gradient(velocity)
            rate = np.linalg.norm(gradient, axis=-1)
            viscosity, slope = curve(rate)
            across = np.einsum("cqx,cqxn->cqn", gradient, self.gradients)
            forces = np.einsum("cq,cqn->cn", self.weights * viscosity, across)
            across /= np.maximum(rate, 1e-300)[..., None]
            weighted = (self.weights * viscosity)[..., None, None] * self.gradients
            matrices = np.einsum("cqxm,cqxn->cmn", weighted, self.gradients)
            matrices += (
                across.swapaxes(1, 2) * (self.weights * (slope - viscosity))[:, None]
            ) @ across
            loads = np.stack([-np.bincount(self.cells.ravel(), forces.ravel()), shares], axis=1)
            relaxed, driven = _solve(unknown, self.cells, matrices, loads).T
            missing = mean * shares.sum() - shares @ (velocity + relaxed)
            return np.asarray(relaxed + driven * missing / (shares @ driven))

        velocity = velocity + step_from(velocity, FlowCurve(Fluid(0.0, 1.0)))
        for _ in range(200):
            step = step_from(velocity, curve)
            if np.abs(step).max() < 1e-8 * speed:
                velocity = velocity + step
                if np.linalg.norm(self._gradient(velocity), axis=-1).max() <= curve.limit:
                    return velocity
                break
            velocity = velocity + step * self._best_share(curve, velocity, step)
        raise InputError(
            "this fluid has no smooth developed flow at that mean velocity"
            + (
                f", because its shear stress stops rising at a shear rate of {curve.limit:.3g}"
                if np.isfinite(curve.limit)
                else ""
            )
            + ". Lower `mean_velocity`, add solvent viscosity, or give `velocity` instead."
        )

    def _gradient(self, velocity: Floats) -> Floats:
        return np.asarray(np.einsum("cqxn,cn->cqx", self.gradients, velocity[self.cells]))

    def _best_share(self, curve: FlowCurve, velocity: Floats, step: Floats) -> float:
        """Return a share of the step at which the dissipation has nearly stopped falling."""
        start, change = self._gradient(velocity), self._gradient(step)

        def slope(share: float) -> float:
            gradient = start + share * change
            viscosity = curve(np.linalg.norm(gradient, axis=-1))[0]
            return float(np.sum(self.weights * viscosity * np.sum(gradient * change, axis=-1)))

        enough, low, high, share = 0.25 * abs(slope(0)), 0.0, 1.0, 1.0
        for _ in range(20):
            now = slope(share)
            if now <= enough and (share == 1 or now >= -enough):
                break
            low, high = (low, share) if now > 0 else (share, high)
            share = (low + high) / 2
        return share


def across_line(
    shares: Floats,
    points: Floats,
    radii: Floats,
    curve: FlowCurve,
    mean: float,
    given: Floats,
) -> tuple[Floats, Floats]:
    """Return the developed speed and its gradient at points on a straight line."""
    longest = points[:, np.ptp(points, axis=0).argmax()]
    ends = np.array([longest.argmin(), longest.argmax()])
    span = points[ends[1]] - points[ends[0]]
    position = np.clip((points - points[ends[0]]) @ span / (span @ span), 0, 1)

    widths = np.diff(LINE_VERTICES)
    cells = LINE.order * np.arange(len(widths))[:, None] + LINE.lattice[:, 1]
    line = np.zeros(cells.max() + 1)
    line[cells] = LINE_VERTICES[:-1, None] + widths[:, None] * LINE.nodes[:, 0]
    on_line = np.full(len(line), np.nan)
    on_line[[0, -1]] = np.where(radii[ends] > 1e-9 * radii.max(), given[ends], np.nan)
    section = Section.of(LINE, line[:, None] * span, cells, np.interp(line, [0, 1], radii[ends]))
    fine = section.solve(curve, mean, on_line, np.arange(len(line)))

    cell = np.minimum(np.searchsorted(LINE_VERTICES, position, side="right") - 1, len(widths) - 1)
    inside = ((position - LINE_VERTICES[cell]) / widths[cell])[:, None]
    values = fine[cells[cell]]
    rise = values - values[:, :1]
    speed = values[:, 0] + np.sum(LINE.values(inside) * rise, axis=1)
    slope = np.sum(LINE.gradients(inside)[:, 0] * rise, axis=1) / widths[cell]

    # The mesh's elements only approximate the profile: put back the flow rate that they miss.
    walls = np.isfinite(on_line[[0, -1]])
    speed[ends[walls]] = given[ends[walls]]
    bubble = np.prod(np.stack([position * (2 - position), 1 - position**2])[walls], axis=0)
    bubble[ends[walls]] = 0
    speed += bubble * (mean * shares.sum() - shares @ speed) / (shares @ bubble)
    return speed, slope[:, None] * span / (span @ span)


def _solve(unknown: Integers, cells: Integers, matrices: Floats, loads: Floats) -> Floats:
    """Assemble and solve for two nodal loads. Nodes whose unknown is -1 stay at zero."""
    size = int(unknown.max()) + 1
    place = unknown % (size + 1)  # the fixed nodes gather in a last row, which is dropped
    rows, columns = np.broadcast_arrays(place[cells][:, :, None], place[cells][:, None, :])
    right = np.stack([np.bincount(place, load, size + 1)[:size] for load in loads.T], axis=1)
    if size < 300:
        entries = np.bincount(
            (rows * (size + 1) + columns).ravel(), matrices.ravel(), (size + 1) ** 2
        )
        solution = np.linalg.solve(entries.reshape(size + 1, -1)[:size, :size], right)
    else:
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import spsolve

        matrix = csc_matrix((matrices.ravel(), (rows.ravel(), columns.ravel())), (size + 1,) * 2)
        solution = spsolve(matrix[:size, :size], right)
    return np.asarray(np.vstack([solution, np.zeros(2)])[place])
