"""Where between two values of a parameter a mode starts to grow. Collective."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.linearised.arnoldi import Pencil, Shape
from hpcsolver.linearised.modes import Mode, likeness
from hpcsolver.linearised.search import near
from hpcsolver.nonlinear.continuation import Branch
from hpcsolver.nonlinear.newton import Failure, Solution

CLOSE = 3e-4  # of the value: after so short a step, interpolation leaves about 1e-6
MOST_TRIALS = 25
ROUNDS, SHARP = 2, 3e-3  # of the search for the critical wavenumber, and its relative tolerance
SAME = 0.5  # the likeness from which a mode counts as one of those that are followed


class Point(NamedTuple):
    """A value of the parameter, and the eigenvalue there."""

    at: float
    value: complex


class Follower(NamedTuple):
    """Finds some modes again, in a flow or at a wavenumber that differs a little."""

    pencil: Callable[[Equations, Floats, float], Pencil]
    most_solves: int
    is_crowded: bool

    def again(
        self, flow: Solution, like: Mode, known: Sequence[tuple[complex, Shape]], shift: float
    ) -> list[tuple[complex, Shape]] | Failure:
        """Return those that are like some known ones, at the wavenumber of a mode."""
        with closing(self.pencil(flow.equations, flow.state, like.wavenumber)) as pencil:
            spectrum = near(pencil, known, len(known), shift, self.most_solves, self.is_crowded)
        if spectrum.doubt:
            return Failure(spectrum.doubt)
        shapes = [shape for _, shape in known]
        return [
            (estimate.value, shape)
            for estimate, shape in spectrum.modes
            if likeness(pencil.flow, shape, shapes, like.lead) > SAME
        ]


def onset(
    branch: Branch,
    growing: Sequence[Mode],
    stable_at: float,
    hints: Sequence[complex],
    follower: Follower,
) -> Point | Failure:
    """Return the point at which the last of some modes stops growing.

    The branch starts at the flow in which they grow. `hints` are the eigenvalues at `stable_at`.
    """
    first = growing[0].value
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
        shift = max(abs(point.value) for point in points)
        if isinstance(same := follower.again(found, growing[0], known, shift), Failure):
            return same
        if same:  # or else they have sunk beneath other modes, which decay
            points.append(Point(at, same[0][0]))
        if same and same[0][0].real > 0:
            unstable, known = at, [mode for mode in same if mode[0].real > 0]
        else:
            stable, crossed = at, True
    return Failure(
        f"the growth rate jumps near {unstable:.6g}" if crossed else "the mode grows all the way"
    )


def critical(
    branch: Branch,
    point: Point,
    mode: Mode,
    slope: float,
    span: Sequence[float],
    follower: Follower,
) -> tuple[Point, float] | Failure:
    """Return the earliest onset of a mode within a span of wavenumbers, and its wavenumber.

    `point` is its onset at its own, and `slope` that of its growth rate by the parameter.
    """
    from scipy.optimize import minimize_scalar

    rate, tried = abs(mode.value), list[Mode]()

    def decay(wavenumber: float) -> float:
        last = min(tried, key=lambda m: abs(m.wavenumber - wavenumber), default=mode)
        like = replace(last, wavenumber=float(wavenumber))
        if not (same := follower.again(branch.latest, like, [(last.value, last.shape)], rate)):
            return rate
        tried.append(replace(like, value=same[0][0], shape=same[0][1]))
        return -same[0][0].real

    for _ in range(ROUNDS):
        if not (flow := branch.reach(point.at)):
            return flow
        tried.clear()
        close = {"xatol": SHARP * mode.wavenumber}
        minimize_scalar(decay, bounds=span, method="bounded", options=close)
        best = max(tried, key=lambda m: m.value.real, default=None)
        if best is None or abs(gain := best.value.real / slope) <= CLOSE / 10 * abs(point.at):
            return point, (best or mode).wavenumber
        if best.value.real < 0:
            break
        if not (found := onset(branch, [best], point.at - 3 * gain, [], follower)):
            return found
        point, mode = found, best
        span = max(span[0], 0.9 * best.wavenumber), min(span[1], 1.1 * best.wavenumber)
    return point, mode.wavenumber


def _root(points: Sequence[Point]) -> Point | None:
    """Return where the growth rate is zero, by inverse interpolation."""
    rates = [point.value.real for point in points]
    if len(points) < 2 or len(set(rates)) < len(rates):
        return None
    weights = [np.prod([b / (b - a) for b in rates if b != a]) for a in rates]
    at, value = np.dot(weights, np.array(points))
    return Point(float(at.real), complex(0, max(value.imag, 0.0)))
