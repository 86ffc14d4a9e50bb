"""How much the data say: whether a further parameter earns its place, and how well one is known."""

from typing import Any

import numpy as np

from hpcsolver.physics.models import Tensor

DETERMINED = np.log(2)  # a parameter is, if one standard error changes it by less than twofold
NO_WORSE = 4.0  # a rise of χ² that is within two standard errors
LEAST_NOISE = 0.003  # no rheometer repeats itself more closely
LEAST_GAIN = 0.03  # a smaller share of the error is not worth a parameter, however certain
INDEPENDENT = 10  # points of a curve: a model's errors at neighbouring points are much the same


def rms(residuals: Any) -> float:
    return float(np.sqrt(np.mean(np.square(residuals))))


def earns_its_place(before: float, after: float, points: float, added: int) -> bool:
    """Tell whether some more parameters lower the error by more than they would by chance.

    This is Schwarz's criterion, with 2 added to its price of ln(points) for each parameter.
    """
    gain = np.log(max(before, LEAST_NOISE / 10) / max(after, LEAST_NOISE / 10))
    return bool(gain > LEAST_GAIN and 2 * points * gain > added * (np.log(points) + 2))


def information(jacobian: Tensor, error: float, points: float) -> Tensor:
    """Return the inverse of the parameters' covariance, if that many points are independent."""
    return np.asarray(jacobian.T @ jacobian * points / len(jacobian) / max(error, LEAST_NOISE) ** 2)


def standard_errors(inverse_covariance: Tensor) -> Tensor:
    """Return each parameter's standard error. It is about 30 for one that has no effect."""
    floor = 1e-3 + 1e-12 * np.diag(inverse_covariance)
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(inverse_covariance + np.diag(floor)))))


def no_worse(best: float, other: float, points: float) -> bool:
    """Tell whether the data cannot tell a fit with the other error from the best."""
    return points * (other**2 - best**2) < NO_WORSE * max(best, LEAST_NOISE) ** 2
