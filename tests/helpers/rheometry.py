"""Closed forms for steady shear, and an integration of the equation for C that shares no code."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import lambertw

from hpcsolver.physics import models

ALL_MODELS = [
    models.OldroydB(),
    models.Giesekus(0.1),
    models.Giesekus(0.5),
    models.Giesekus(0.9),
    models.LinearPTT(0.25),
    models.ExponentialPTT(0.25),
    models.FeneCR(100.0),
    models.FeneP(100.0),
    models.FeneP(1e4),
]


def relative_viscosity(model, wi):
    """Return the polymer's shear viscosity over its value at rest."""
    if isinstance(model, models.Giesekus):  # Giesekus (1982)
        a = model.alpha
        chi = np.sqrt(2 / (1 + np.sqrt(1 + 16 * a * (1 - a) * wi**2)))
        return (2 * (1 - a) * chi / (1 + (1 - 2 * a) * chi)) ** 2 / (
            1 + (1 - 2 * a) * (1 - chi) / (1 + (1 - 2 * a) * chi)
        )
    if isinstance(model, models.LinearPTT):  # f³ - f² = 2 ε Wi²
        return 1 / brentq(lambda f: f**3 - f**2 - 2 * model.epsilon * wi**2, 1, 2 + wi)
    if isinstance(model, models.ExponentialPTT):  # f² log f = 2 ε Wi²
        return np.exp(-lambertw(4 * model.epsilon * wi**2).real / 2)
    if isinstance(model, models.FeneP):  # with f = k / a: f³ - f² = 2 (Wi / a)² / L²
        limit = model.max_extension_squared
        right = 2 * (wi * (limit - 3) / limit) ** 2 / limit
        return 1 / brentq(lambda f: f**3 - f**2 - right, 1, 2 + wi)
    return 1.0  # Oldroyd-B and FENE-CR


def integrated(model, flow, times):
    """Return C from rest, with W = `flow` and time in relaxation times."""

    def rate(_, c):
        c = c.reshape(3, 3)
        return (flow @ c + c @ flow.T - model.relaxation(c)).ravel()

    solution = solve_ivp(
        rate, (0, times[-1]), np.eye(3).ravel(), "LSODA", times, rtol=1e-10, atol=1e-12
    )
    return solution.y.T.reshape(-1, 3, 3)
