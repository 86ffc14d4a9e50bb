"""Where the nodes of walls with `moves = true` are at the two levels of a slab.

Each boundary at a node dictates its motion in the directions in which that boundary is not
straight. Along the others, the mesh's own equation moves it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcsolver.boundaries.kind import Moment, in_plane
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.border import STRAIGHT, Border
from hpcsolver.fem.problem import Problem

CLASH = 1e-3  # of a wall's speed: a larger misfit at a shared node is no rounding of the drawing
TURNS = 30  # of the iteration for the places of a wall that turns


class Travel:
    """Making one is collective."""

    def __init__(self, problem: Problem, border: Border, dictated: Mapping[str, Floats]) -> None:
        """`dictated` has for each boundary its projectors on those directions, by site."""
        self._part = part = border.part
        self._walls = {n: b.formula or () for n, b in problem.boundaries.items() if b.travels}
        self._sites = np.flatnonzero(part.touching(self._walls))
        self._dictated = {name: projectors[self._sites] for name, projectors in dictated.items()}
        self._inverse = np.linalg.pinv(np.sum([*self._dictated.values()], axis=0), STRAIGHT)
        self._points = np.zeros((part.local_sites, part.dim))
        self._points[part.sites] = part.points
        self._check_room(problem, border)

    def displacements(self, levels: Sequence[Moment], rates: Floats, before: Floats) -> Floats:
        """Return d as (sites, levels, dim), given it before the slab.

        The slab's own ∂t d is the walls' velocity, so they sweep just the volume that they push.
        """
        found = np.repeat(before[:, None], len(levels), axis=1)
        start, integral = found[self._sites], np.linalg.inv(rates)
        for _ in range(TURNS):
            last = found[self._sites]
            places = (self._points[self._sites, None] + last).swapaxes(0, 1)
            velocities = np.stack([self._velocities(*at)[0] for at in zip(levels, places)], axis=1)
            found[self._sites] = start + integral @ velocities
            if np.array_equal(found[self._sites], last):
                break
        return found

    def _velocities(self, now: Moment, places: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Return the velocity of each node, and that which each boundary asks of it."""
        asked = {name: np.zeros(places.shape) for name in self._dictated}
        for name, formula in self._walls.items():
            on = np.isin(self._sites, self._part.contacts[name].sites)
            asked[name][on] = in_plane(formula, now.values, now.t, places[on])
        pulls = sum(self._dictated[name] @ velocity[..., None] for name, velocity in asked.items())
        return np.asarray(self._inverse @ pulls, float)[..., 0], asked

    def _check_room(self, problem: Problem, border: Border) -> None:
        """Refuse a wall that would leave a boundary with which it shares nodes."""
        misfits = {name: np.zeros(border.halo.local) for name in self._dictated}
        fastest, fluid = 0.0, problem.fluid(problem.values, 1.0)
        for t in problem.sample_times:
            now = Moment(problem.values, fluid, t)
            velocity, asked = self._velocities(now, self._points[self._sites])
            fastest = max(fastest, np.abs([*asked.values()]).max(initial=0))
            for name, misfit in misfits.items():
                off = self._dictated[name] @ (velocity - asked[name])[..., None]
                misfit[self._sites] = np.maximum(misfit[self._sites], np.abs(off).max(axis=(1, 2)))
        most = CLASH * max(border.comm.allgather(fastest))
        for wall in self._walls:
            for name in (name for name in misfits if name != wall):
                if place := border.place(border.on[wall] & (misfits[name] > most)):
                    raise InputError(
                        f"{border.sides[wall].label}.moves: at {place} this wall would pass "
                        f"through '{name}', or tear away from it. A wall can travel only along a "
                        "straight neighbour. Change its velocity, or leave a gap of fluid there."
                    )
