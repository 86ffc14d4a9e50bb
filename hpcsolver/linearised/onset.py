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
        # A wave that slows down may turn round, and is then found as its conjugate.
        shapes = [way for _, shape in known for way in (shape, shape.conj())]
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
    growing: Sequence[Mode],
    span: tuple[float, float],
    follower: Follower,
) -> tuple[Point, float] | Failure:
    """Return the earliest onset of some modes within a span of wavenumbers, and its wavenumber.

    They grow at the branch's start, and `point` is their onset at their own wavenumber.
    """
    from scipy.optimize import minimize_scalar

    slope = growing[0].value.real / (branch.value - point.at)
    rate, tried = max(abs(mode.value) for mode in growing), list[list[Mode]]()

    def decay(wavenumber: float) -> float:
        last = min(tried, key=lambda some: abs(some[0].wavenumber - wavenumber), default=growing)
        like = replace(last[0], wavenumber=float(wavenumber))
        if not (
            same := follower.again(branch.latest, like, [(m.value, m.shape) for m in last], rate)
        ):
            return rate
        tried.append(
            [replace(like, value=value, shape=shape) for value, shape in same[: len(last)]]
        )
        return -same[0][0].real

    for _ in range(ROUNDS):
        if not (flow := branch.reach(point.at)):
            return flow
        tried.clear()
        minimize_scalar(decay, bounds=span, method="bounded", options={"xatol": SHARP * span[1]})
        if not tried:
            return Failure("the mode was lost")
        best, *others = max(tried, key=lambda some: some[0].value.real)
        if best.value.real <= CLOSE / 10 * abs(point.at * slope):
            return point, (best if best.value.real > 0 else growing[0]).wavenumber
        growing = [best, *others]
        if not (
            found := onset(branch, growing, point.at - 3 * best.value.real / slope, [], follower)
        ):
            return found
        point, span = (
            found,
            (max(span[0], 0.9 * best.wavenumber), min(span[1], 1.1 * best.wavenumber)),
        )
    return point, growing[0].wavenumber


def _root(points: Sequence[Point]) -> Point | None:
    """Return where the growth rate is zero, by inverse interpolation."""
    rates = [point.value.real for point in points]
    if len(points) < 2 or len(set(rates)) < len(rates):
        return None
    weights = [np.prod([b / (b - a) for b in rates if b != a]) for a in rates]
    at, value = np.dot(weights, np.array(points))
    return Point(float(at.real), complex(0, max(value.imag, 0.0)))
