"""A thread of a FENE-P solution in one dimension, which shares no code with the solver.

Each slice moves as a plug with the velocity u, and has the radius h. With ρ = γ = 1,

    ∂t h² + ∂x(h² u) = 0
    ∂t u + u ∂x u = -∂x κ + ∂x(h² (3 μS ∂x u + G k (Cxx - Crr))) / h²
    DCxx/Dt = 2 Cxx ∂x u - (k Cxx - 1) / λ        DCrr/Dt = -Crr ∂x u - (k Crr - 1) / λ

where κ is the surface's full curvature, and k = (L² - 3) / (L² - tr C). The unknowns are u between
even cells, and log h², log(k Cxx) and log(k Crr) in them. Both ends are mirrors.
"""

import numpy as np
from scipy.integrate import solve_ivp


def radii(times, *, length, ripple, solvent, polymer, relaxation, extension, thinnest, cells=800):
    """Return the times reached before h falls to `thinnest`, and h in each cell at each."""
    dx, limit = length / cells, extension - 3

    def mirrored(values, count=1):
        return np.pad(values, count, "symmetric")

    def between(values):
        return (values[1:] + values[:-1]) / 2

    def carried(values, speed):
        """Return u ∂x of some values, upwind to third order."""
        a, b, c, d, e = (mirrored(values, 2)[i : i + cells] for i in range(5))
        central, damping = a - 8 * b + 8 * d - e, a - 4 * b + 6 * c - 4 * d + e
        return (speed * central + np.abs(speed) * damping) / (12 * dx)

    def change(_, state):
        log_area, log_along, log_across, u = state.reshape(-1, 4).T
        area, along, across = np.exp([log_area, log_along, log_across])
        u = np.append(0, u)
        rate, speed, h = np.diff(u) / dx, between(u), np.sqrt(area)
        slope = np.diff(mirrored(h)) / dx
        cosine = 1 / np.hypot(1, slope)
        curvature = between(cosine) / h - np.diff(slope * cosine) / dx
        pull = area * (3 * solvent * rate + polymer / relaxation * (along - across))
        force = (np.diff(pull) / between(area) - np.diff(curvature)) / dx
        k = (limit + along + 2 * across) / extension
        of_along = 2 * rate - k * (1 - 1 / along) / relaxation
        of_across = -rate - k * (1 - 1 / across) / relaxation
        of_k = (along * of_along + 2 * across * of_across) / limit
        return np.column_stack(
            [
                -rate - carried(log_area, speed),
                of_along + of_k - carried(log_along, speed),
                of_across + of_k - carried(log_across, speed),
                np.append(force - u[1:-1] * between(rate), 0),
            ]
        ).ravel()

    def broken(_, state):
        return state[::4].min() - 2 * np.log(thinnest)

    broken.terminal = True
    start = np.zeros((cells, 4))
    start[:, 0] = 2 * np.log(1 - ripple * np.cos(np.pi * (np.arange(cells) + 0.5) / cells))
    found = solve_ivp(
        change, (0, times[-1]), start.ravel(), "LSODA", times, events=broken, rtol=1e-5, atol=1e-6,
        lband=11, uband=11,
    )  # fmt: skip
    return found.t, np.exp(found.y[::4].T / 2)
