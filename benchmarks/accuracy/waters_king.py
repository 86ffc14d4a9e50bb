"""The series of Waters and King (1970) for the start-up of an Oldroyd-B fluid in a channel."""

import numpy as np


def centre_velocity(t, elasticity=1.0, beta=1 / 9):
    """Return it at times t, for half-width 1, ρ = μ = 1, λ = elasticity and a body force of 3."""
    n = (2 * np.arange(1, 2001)[:, None] - 1) * np.pi
    a = 1 + beta * elasticity * n**2 / 4
    b = np.sqrt(a**2 - elasticity * n**2 + 0j)
    c = 1 - (2 - beta) * elasticity * n**2 / 4
    half = np.asarray(t) / (2 * elasticity)
    decay = ((1 + c / b) * np.exp((b - a) * half) + (1 - c / b) * np.exp(-(a + b) * half)) / 2
    return 1.5 - 48 * np.sum(np.sin(n / 2) / n**3 * decay.real, axis=0)
