"""Inflows made by hand, and random developed flows through them with their exact answers.

Run as a script, it tries thousands: `python tests/helpers/inlets.py 1000`.
"""

import sys
from dataclasses import replace

import numpy as np
from rheometry import relative_viscosity

from hpcsolver.boundaries.developed.inlet import Inlet, Neighbour
from hpcsolver.elements.simplex import simplex
from hpcsolver.mesh.part import Surface
from hpcsolver.physics import models
from hpcsolver.physics.fluid import Fluid, Mode

WALL, SYMMETRY = Neighbour("wall"), Neighbour("symmetry")
WALLS = {"first": WALL, "last": WALL}
SHAPES = ["channel", "pipe", "annulus", "sliding core", "duct"]
# Every model, up to the most thinning whose flow curve rises.
MODELS = [
    models.OldroydB(),
    *map(models.Giesekus, [0.01, 0.25, 0.5]),
    *map(models.LinearPTT, [0.02, 1.0]),
    *map(models.ExponentialPTT, [0.02, 1.0]),
    *map(models.FeneCR, [5.0, 1e4]),
    *map(models.FeneP, [5.0, 1e4]),
]


def line(start, end, facets=8, order=2):
    """An inflow with the domain on its left, going from start to end."""
    count = facets * order + 1
    points = start + np.linspace(0, 1, count)[:, None] * np.subtract(end, start)
    cells = order * np.arange(facets)[:, None] + simplex(1, order).lattice[:, 1]
    rims = {"first": np.array([0]), "last": np.array([count - 1])}
    return Surface(points, np.arange(count), cells, rims)


def square(count, turn=None):
    """The square |y|, |z| <= 1 at x = 0, with the domain at x > 0."""
    side = 2 * count + 1
    y, z = np.meshgrid(*[np.linspace(-1, 1, side)] * 2, indexing="ij")
    number = np.arange(side**2).reshape(side, side)
    first = number[:-1:2, :-1:2].reshape(-1, 1)
    halves = [simplex(2, 2).lattice @ v for v in ([0, 1, side], [side + 1, side, 1])]
    points = np.stack([0 * y, y, z], axis=-1).reshape(-1, 3)
    rims = {"low": number[0], "high": number[-1], "back": number[:, 0], "front": number[:, -1]}
    cells = np.vstack([first + half for half in halves])
    return Surface(points if turn is None else points @ turn.T, number.ravel(), cells, rims)


def random_fluid(random):
    """One to ten modes over five decades of time, of one model or of several, in any units."""
    time, viscosity = 10 ** random.uniform(-6, 6, 2)
    count = random.choice([1, random.integers(1, 11)])
    kinds = np.resize(random.choice(len(MODELS), random.choice([1, count])), count)
    times = time * 10 ** np.append(0, random.uniform(-5, 0, count - 1))
    shares = 10 ** random.uniform(-3, 0, count)
    modes = [
        Mode(MODELS[k], viscosity * s, t) for k, s, t in zip(kinds, shares, times, strict=True)
    ]
    return Fluid(0, viscosity * random.choice([0, 10 ** random.uniform(-6, 1)]), tuple(modes))


def shear_stress(fluid, rates):
    """From the models' closed forms."""
    viscosities = [
        [
            mode.viscosity * relative_viscosity(mode.model, mode.relaxation_time * abs(r))
            for r in rates
        ]
        for mode in fluid.modes
    ]
    return (fluid.solvent_viscosity + np.sum(viscosities, axis=0)) * rates


def mean_speed(fluid, wall_rate, power):
    """Rabinowitsch's ∫ (1 - (τ/τw)ⁿ) dγ̇ / n, with n = 2 for a slit and 3 for a pipe of radius 1."""
    at, weights = np.polynomial.legendre.leggauss(80)
    rates = wall_rate * np.exp(10 * (at - 1))
    *stress, wall_stress = shear_stress(fluid, np.append(rates, wall_rate))
    return 10 * (weights * rates) @ (1 - (stress / wall_stress) ** power) / power


def random_error(shape, seed):
    """Return the relative error of a random flow, at a wall Weissenberg number from 1e-6 to 1e5."""
    random = np.random.default_rng([seed, SHAPES.index(shape)])
    fluid, size = random_fluid(random), 10 ** random.uniform(-6, 3)
    rate = 10 ** random.uniform(-6, 5) / fluid.modes[0].relaxation_time
    mean = random.choice([-1, 1]) * size * mean_speed(fluid, rate, 3 if shape == "pipe" else 2)
    if shape == "duct":
        return _duct_error(fluid, size, mean)
    inner = {"channel": -1, "pipe": 0}.get(shape, 10 ** random.uniform(-2, 2))
    outer = 1 if inner <= 0 else inner + 2
    order, rims = int(random.integers(2, 5)), dict(WALLS)
    if shape == "pipe":
        rims["last"] = SYMMETRY
    elif shape != "channel":
        # The rate on a thin core is many times that in a slit, and must stay on the flow curve.
        mean /= 1 + 1 / inner
    if shape == "sliding core":
        mean, core = mean / 4, random.uniform(-1, 1) * mean
        rims["last"] = Neighbour("wall", lambda _: np.array([[core, 0]]))
    surface = line([0, size * outer], [0, size * inner], int(random.integers(2, 12)), order)
    inlet = Inlet("in", surface, order, shape != "channel")
    gradients = inlet.developed(fluid, mean, rims)[1]
    inlet.log_conformations(fluid, gradients)
    y, rates = inlet.points[:, 1] / size, gradients[:, 0, 1]
    stress = shear_stress(fluid, rates)
    if inner <= 0:
        wall = -np.sign(mean) * np.array([rate])
        exact = shear_stress(fluid, wall) * y
        return max(np.abs(stress - exact).max() / abs(exact[0]), abs(rates[0] / wall[0] - 1))
    # Forces balance if r τ is linear in r².
    balanced = np.interp(y**2, y[[-1, 0]] ** 2, (y * stress)[[-1, 0]]) / y
    return np.abs(stress - balanced).max() / np.abs(stress).max()


def _duct_error(fluid, size, mean):
    """The profile must have the square's symmetry, and the mean that is asked for."""
    surface = square(4)
    inlet = Inlet("in", replace(surface, points=size * surface.points), 2, False)
    velocity, gradients = inlet.developed(fluid, mean, dict.fromkeys(surface.rims, WALL))
    inlet.log_conformations(fluid, gradients)
    w = velocity[:, 0] / mean
    return max(np.abs(w - w[::-1]).max(), abs(w[surface.facets[:, 3:]].mean() - 1))


if __name__ == "__main__":
    for shape in SHAPES:
        errors = [random_error(shape, seed) for seed in range(int(sys.argv[1]))]
        print(f"{shape}: largest error {max(errors):.1e}, with seed {np.argmax(errors)}")
