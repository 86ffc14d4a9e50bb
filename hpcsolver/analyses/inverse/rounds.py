"""Broyden's method for the exit's offset at which the end has no misfit. Nothing communicates.

At first it expects the extrudate to magnify each change of the die by its swell.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats

FIRST_REACH, LONGEST, SHORTEST = 0.1, 0.25, 0.002  # of a step, over the exit's thickness
ROUNDS, PATIENCE = 40, 6  # in all, and in a row with no smaller misfit
ASTRAY = 1.5  # of the least misfit, beyond which the next step starts from that one again


class Die(NamedTuple):
    """What one round has found."""

    offset: Floats
    misfit: Floats
    error: float  # the largest misfit, over the end's size
    swell: float  # the end's thickness over the exit's
    thickness: float  # of the exit


def searched(
    start: Die, tolerance: float, attempt: Callable[[Floats], Die | str]
) -> tuple[Die, int, str]:
    """Return the best die, the rounds that it took, and why it was the last if it falls short."""
    best = here = start
    inverse = np.eye(start.offset.size) / start.swell  # of the misfit's Jacobian
    reach, waited = FIRST_REACH, 0
    for rounds in range(1, ROUNDS + 1):
        step = -(inverse @ here.misfit.ravel()).reshape(here.offset.shape)
        length = float(np.linalg.norm(step, axis=1).max()) / here.thickness
        if length > reach:
            step, length = step * (reach / length), reach
        if isinstance(new := attempt(here.offset + step), str):
            if (reach := length / 2.5) < SHORTEST:
                return best, rounds, f"Beyond it, {new}"
            continue
        foreseen = inverse @ (new.misfit - here.misfit).ravel()
        if (agreement := np.vdot(step, foreseen)) > 0.01 * np.vdot(step, step):
            inverse += np.outer(step.ravel() - foreseen, step.ravel() @ inverse) / agreement
        best, waited = (new, 0) if new.error < best.error else (best, waited + 1)
        if best.error <= tolerance:
            break
        if waited == PATIENCE:
            return best, rounds, "Further changes of the die do not bring it nearer."
        is_astray = new.error > ASTRAY * best.error
        here, reach = (best, length / 2) if is_astray else (new, min(1.5 * reach, LONGEST))
    return best, rounds, ""
