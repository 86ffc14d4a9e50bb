"""The error of a number, judged from its values on meshes that each halve the edges.

If f(h) = f* + C h^p, each change between meshes is 2^p times smaller than the one before. The
last three values give the observed order p and Richardson's extrapolation f*. The error estimate
is a grid convergence index (Roache 1994), made wary of the ways in which three values deceive.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

SAFETY = 1.25  # Roache's factor for three meshes
LOWEST_ORDER = 0.5  # slower than this cannot be told from a drift without end
TRUSTED_ORDER = 2.0  # a faster fall is often two errors that happen to cancel
SAFETY_WITHOUT_ORDER = 3.0  # Roache's factor where no order has been observed
NEGLIGIBLE = 0.01  # of the allowed error: a hundred more such changes would stay within it


class Verdict(StrEnum):
    CONVERGED = "converged"
    NOT_CONVERGED = "not converged"  # the changes shrink, but the error exceeds the tolerance
    NOT_CONVERGING = "not converging"  # the changes do not shrink, so nothing can be estimated
    UNKNOWN = "too few meshes"


@dataclass(frozen=True)
class Estimate:
    """What the meshes say of a number. `error` is that of the value on the finest mesh."""

    verdict: Verdict
    order: float | None = None
    extrapolated: float | None = None
    error: float | None = None
    remark: str = ""


def estimate(values: Sequence[float], allowed: float, noise: float = 0.0) -> Estimate:
    """Judge values from coarse to fine. Changes below `noise` are the solver's, not the mesh's."""
    if len(values) < 3:
        return Estimate(Verdict.UNKNOWN)
    coarse, middle, fine = values[-3:]
    earlier, last = middle - coarse, fine - middle
    if max(abs(earlier), abs(last)) <= noise:
        return Estimate(Verdict.CONVERGED, None, fine, noise, "the same on every mesh")
    if abs(last) > abs(earlier) / 2**LOWEST_ORDER:
        # A coarse mesh that is right by chance makes the first change the smaller one.
        spread = max(values[-3:]) - min(values[-3:])
        if spread <= NEGLIGIBLE * allowed:
            error = SAFETY_WITHOUT_ORDER * spread
            return Estimate(Verdict.CONVERGED, error=error, remark="small but irregular changes")
        return Estimate(
            Verdict.NOT_CONVERGING, remark=f"changes by {earlier:.2g} and then {last:.2g}"
        )

    # The last change may be small by chance, so count on no more than the trusted order's fall.
    change = max(abs(last), abs(earlier) / 2**TRUSTED_ORDER)
    order = extrapolated = None
    if earlier * last <= 0 or abs(last) <= noise:
        error, remark = SAFETY * change, "oscillates" if abs(last) > noise else "has settled"
    else:
        order = math.log2(earlier / last)
        extrapolated = fine + last / (2**order - 1)
        error, remark = SAFETY * change / (2 ** min(order, TRUSTED_ORDER) - 1), ""
    verdict = Verdict.CONVERGED if error <= allowed else Verdict.NOT_CONVERGED
    return Estimate(verdict, order, extrapolated, error, remark)
