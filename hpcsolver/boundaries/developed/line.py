"""Developed flow across a straight line: a channel, a pipe or an annulus.

The balance of forces gives the shear stress τ from its values at the two ends, whatever the fluid:

    r τ = (r τ)₀ (1 - m) + (r τ)₁ m

where m is the share of the section's area that lies before a point, and r is the radius, or 1.
The flow curve turns τ into the slope w' of the speed. An end that is no wall has τ = 0, and each
wall gives one equation, which follows from the mean speed by parts:

    ∫ (1 - m) w' = mean - w₀          ∫ m w' = w₁ - mean
"""

from collections.abc import Callable, Sequence

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.physics.flow_curve import FlowCurve
from hpcsolver.physics.friction import SlipLaw

# The integrals have panels of their own, whatever the mesh. They shrink towards the walls, where a
# fluid whose stress levels off does all its shearing in a layer as thin as 1 / Wi.
_LAYER = np.geomspace(1e-9, 1 / 32, 26)
PANELS = np.concatenate([_LAYER, np.linspace(0, 1, 33), 1 - _LAYER])
TOLERANCE = 1e-12  # of the speeds
ROUNDING = 1e-7  # is accepted instead where a level flow curve magnifies the rounding of τ
LONGEST_STEP = 2.0  # in the logarithm of a wall's shear rate; a longer one overshoots


def across_line(
    points: Floats,
    radii: Floats,
    curve: FlowCurve,
    mean: float,
    given: Floats,
    slips: Sequence[tuple[Integers, SlipLaw]] = (),
) -> tuple[Floats, Floats]:
    """Return the speed and its gradient at points. `given` is a wall's speed, and elsewhere NaN.

    `slips` holds the points at which the fluid slips, with their laws.
    """
    longest = points[:, np.ptp(points, axis=0).argmax()]
    ends = np.array([longest.argmin(), longest.argmax()])
    span = points[ends[1]] - points[ends[0]]
    length, end_radii = np.linalg.norm(span), radii[ends]
    position = np.clip((points - points[ends[0]]) @ span / length**2, 0, 1)
    walls = np.isfinite(given[ends]) & (end_radii > 1e-9 * end_radii.max())
    wanted = ((given[ends] - mean) * [-1, 1])[walls] / length
    if not wanted.any():
        return np.full(len(points), mean), np.zeros(points.shape)

    def spread(s: Floats) -> tuple[Floats, Floats]:
        """Return 1 - m and m, and the stress that a unit stress on each wall leaves there."""
        radius = np.interp(s, [0, 1], end_radii)
        m = s * (end_radii[0] + radius) / end_radii.sum()
        shares = np.stack([1 - m, m])
        return shares, (shares * end_radii[:, None] / np.where(radius > 0, radius, np.inf))[walls]

    edges = np.union1d(PANELS, position)
    at, weights = quadrature(1, 7)
    weights = np.outer(np.diff(edges), weights).ravel()
    shares, stresses = spread((edges[:-1, None] + np.outer(np.diff(edges), at)).ravel())
    laws = [next((law for rim, law in slips if end in rim), None) for end in ends[walls]]

    def sliding(on_walls: Floats) -> Floats:
        found = [law.speed(stress) if law else (0, 0) for law, stress in zip(laws, on_walls)]
        return np.transpose(found) / length

    on_walls = _wall_stresses(curve, shares[walls] * weights, stresses, wanted, sliding)

    rises = length * weights * curve.rate(on_walls @ stresses)[0]
    speed = np.append(0, rises.reshape(-1, len(at)).sum(axis=1).cumsum())
    speed += mean - rises @ shares[0]
    slope = curve.rate(on_walls @ spread(position)[1])[0]
    return speed[np.searchsorted(edges, position)], np.outer(slope, span / length)


def _wall_stresses(
    curve: FlowCurve,
    tests: Floats,
    stresses: Floats,
    wanted: Floats,
    sliding: Callable[[Floats], Floats],
) -> Floats:
    """Solve tests · w'(τ · stresses) + sliding(τ) = wanted for τ on the walls, by Newton's method.

    It steps in asinh of the walls' shear rates, which may change sign and grow by decades.
    """
    rates = np.linalg.solve(tests @ stresses.T, wanted)  # those of a Newtonian fluid
    unit = np.abs(rates).max() / 10

    def misfit(z: Floats) -> tuple[Floats, Floats, Floats]:
        rates = unit * np.sinh(z)
        viscosity, slope = curve(np.abs(rates))
        inside, compliance = curve.rate(viscosity * rates @ stresses)
        slip, looseness = sliding(viscosity * rates)
        jacobian = (tests * compliance) @ stresses.T + np.diag(looseness)
        jacobian *= slope * unit * np.cosh(z)
        size = np.abs(wanted).max()
        return (tests @ inside + slip - wanted) / size, jacobian / size, viscosity * rates

    z = np.arcsinh(rates / unit)
    error, jacobian, on_walls = misfit(z)
    for _ in range(100):
        if np.linalg.norm(error) < TOLERANCE:
            break
        step = -np.linalg.solve(jacobian, error)
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        for share in 0.5 ** np.arange(30 if np.linalg.norm(error) > ROUNDING else 1):
            trial = misfit(z + share * step)
            if np.linalg.norm(trial[0]) < np.linalg.norm(error):
                z, (error, jacobian, on_walls) = z + share * step, trial
                break
        else:
            break
    curve.check(unit * np.sinh(np.abs(z).max()), found=bool(np.linalg.norm(error) <= ROUNDING))
    return on_walls
