"""Where between two values of a parameter a mode starts to grow. Collective."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from hpcsolver.linearised.arnoldi import Pencil
from hpcsolver.linearised.modes import Mode, likeness
from hpcsolver.linearised.search import near
from hpcsolver.nonlinear.continuation import Branch
from hpcsolver.nonlinear.newton import Failure

CLOSE = 3e-4  # of the value: after so short a step, interpolation leaves about 1e-6
MOST_TRIALS = 25
SAME = 0.5  # the likeness from which a mode counts as one of those that are followed


class Point(NamedTuple):
    """A value of the parameter, and the eigenvalue there."""

    at: float
    value: complex


def onset(
    branch: Branch,
    growing: Sequence[Mode],
    stable_at: float,
    hints: Sequence[complex],
    pause: Callable[[], None],
    most_solves: int,
    is_crowded: bool,
) -> Point | Failure:
    """Return the point at which the last of some modes stops growing.

    The branch starts at the flow in which they grow. `hints` are the eigenvalues at `stable_at`.
    """
    flow, first = branch.newton.flow, growing[0].value
    known = [(mode.value, mode.shape) for mode in growing]
    stable, unstable, crossed = stable_at, branch.value, False
    alike = [value for value in hints if abs(value.imag - first.imag) <= 0.3 * first.imag]
    points = [*(Point(stable_at, value) for value in alike[:1]), Point(unstable, first)]
    tolerance = CLOSE * min(max(abs(stable), abs(unstable)), 10 * abs(unstable - stable))
    for trial in range(MOST_TRIALS):
        guess = _root(points[-3:])
        if guess and trial and abs(guess.at - points[-1].at) <= tolerance:
            return guess
        if abs(unstable - stable) <= tolerance / 10:
            break
        inside = guess is not None and (guess.at - stable) * (guess.at - unstable) < 0
        at = guess.at if guess and inside else (stable + unstable) / 2
        if not (found := branch.reach(at)):
            return found
        with closing(Pencil(branch.newton.linear, *found[:2], pause)) as pencil:
            shift = max(abs(point.value) for point in points)
            spectrum = near(pencil, known, len(known), shift, most_solves, is_crowded)
        if spectrum.doubt:
            return Failure(spectrum.doubt)
        shapes = [shape for _, shape in known]
        same = [
            (estimate.value, shape)
            for estimate, shape in spectrum.modes
            if likeness(flow, shape, shapes, growing[0].lead) > SAME
        ]
        if same:  # or else they have sunk beneath other modes, which decay
            points.append(Point(at, same[0][0]))
        if same and same[0][0].real > 0:
            unstable, known = at, [mode for mode in same if mode[0].real > 0]
        else:
            stable, crossed = at, True
    return Failure(
        f"the growth rate jumps near {unstable:.6g}" if crossed else "the mode grows all the way"
    )


def _root(points: Sequence[Point]) -> Point | None:
    """Return where the growth rate is zero, by inverse interpolation."""
    rates = [point.value.real for point in points]
    if len(points) < 2 or len(set(rates)) < len(rates):
        return None
    weights = [np.prod([b / (b - a) for b in rates if b != a]) for a in rates]
    at, value = np.dot(weights, np.array(points))
    return Point(float(at.real), complex(0, max(value.imag, 0.0)))
