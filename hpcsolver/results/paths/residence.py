"""Releases particles on a boundary, and takes them through the frames of a result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.results.paths.fluxes import Cells, conserving
from hpcsolver.results.paths.particles import Particles, released
from hpcsolver.results.paths.passages import SEALED, Passages

if TYPE_CHECKING:
    from hpcsolver.results.result import Result

MOST_PARTICLES = 10**6
FOREVER = 1e200
SHARES = (0.1, 0.5, 0.9, 0.99)  # of the flow, whose times are listed


class Frame(NamedTuple):
    """A stored flow, ready to carry particles."""

    value: float
    cells: Cells
    passages: Passages
    velocity: Floats
    fluxes: Floats
    is_open: Any  # of each facet


def departures(table: Mapping[str, Floats]) -> tuple[Floats, Floats, dict[float, float]]:
    """Return the sorted times of leaving, the share that has left by each, and those of SHARES."""
    order = np.argsort(table["time"])[: np.isfinite(table["time"]).sum()]
    times, left = table["time"][order], np.cumsum(table["weight"][order])
    reached = [share for share in SHARES if share <= left.max(initial=0)]
    return times, left, {share: float(np.interp(share, left, times)) for share in reached}


def paths(
    result: Result, names: Sequence[str], count: int, value: float | None, max_time: float | None
) -> dict[str, Floats]:
    """Return the table of `Result.paths`."""
    if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_PARTICLES:
        raise InputError(f"The count of particles is {count}. Give 1 to {MOST_PARTICLES:,}.")
    if max_time is not None and not max_time > 0:
        raise InputError(f"The longest time is {max_time}. It must be above 0.")
    in_time = "time" in result.job
    is_chosen = value is not None or result._chosen is not None or not in_time
    first = result._frame(value)
    frames = _frames(result, range(first * is_chosen, len(result.values) if in_time else first + 1))
    for frame in frames:
        facets = np.unique(np.concatenate([frame.passages.facets[name] for name in names]))
        if (start := released(frame.cells, frame.fluxes, facets, count)) or is_chosen:
            break
    if start is None:
        inflows = [n for n, table in result.job["boundary"].items() if table["type"] == "inflow"]
        others = ", ".join(name for name in inflows if name not in names)
        cure = f"The inflows are: {others}." if others else "Choose another boundary or value."
        raise InputError(f"In {result.directory}, no fluid enters by {', '.join(names)}. {cure}")
    if not (in_time or max_time or frame.is_open.any()):
        raise InputError(
            f"No fluid leaves the flow in {result.directory}, so no path would end. "
            "Say for how long to follow them, with --max-time, or max_time in Python."
        )
    swarm, left = Swarm(start[0], frame), min(max_time or FOREVER, FOREVER)
    starts = swarm.ends.copy()
    if not in_time:
        swarm.move(frame, frame, left, left)
    for later in frames:
        span = later.value - frame.value
        if later.cells.mesh.number == frame.cells.mesh.number:
            swarm.move(frame, later, span, left)
        else:  # each mesh has half of the time
            swarm.move_frozen(frame, min(span / 2, left))
            swarm.move_frozen(later, min(span / 2, left - span / 2))
            swarm.find_in(later)
        frame, left = later, left - span
        if left <= 0 or not len(swarm.going):
            break
    exits = {
        f"left_by_{name}": 1.0 * (swarm.exits == number)
        for number, (name, table) in enumerate(result.job["boundary"].items())
        if table["type"] == "outflow" or number in swarm.exits
    }
    return {
        "time": np.where(swarm.exits >= 0, swarm.times, np.nan),
        "weight": start[1],
        **dict(zip("xyz", starts.T, strict=False)),
        **{f"end_{axis}": ends for axis, ends in zip("xyz", swarm.ends.T, strict=False)},
        "followed": swarm.times,
        **exits,
    }


class Swarm:
    """Particles, with how long each has gone, where it is, and its exit or -1."""

    def __init__(self, particles: Particles, frame: Frame) -> None:
        self.particles, self.ends = particles, particles.positions(frame.cells.mesh)
        self.times, self.exits = np.zeros(len(self.ends)), np.full(len(self.ends), -1)
        self.going: Integers = np.arange(len(self.ends))

    def move(self, first: Frame, last: Frame, span: float, left: float) -> None:
        """Go from one frame towards another on the same mesh, but for no more than `left`."""
        going, particles, passages = self.going, self.particles, first.passages
        across, rates = passages.across(first.is_open | last.is_open), []
        moved = (last.cells.mesh.points - first.cells.mesh.points) / span
        for frame in (first,) if first is last else (first, last):
            fluxes = frame.fluxes - frame.cells.fluxes(moved) if moved.any() else frame.fluxes
            fluxes = frame.cells.sealed(fluxes, across == SEALED)
            rates.append(np.dstack([fluxes[..., 1:], frame.cells.density]))
        if left < span and first is not last:
            rates[1] = rates[0] + (rates[1] - rates[0]) * (left / span)
        until = min(span, left)
        times, exits = particles.follow(going, first.cells, across, passages.corners, rates, until)
        before, after = (particles.positions(frame.cells.mesh, going) for frame in (first, last))
        self.ends[going] = before + (after - before) * (times / span)[:, None]
        self.times[going] += times
        self.exits[going], self.going = exits, going[(exits < 0) & (times == until)]

    def move_frozen(self, frame: Frame, span: float) -> None:
        """Move through one frame. Beyond its free surfaces, take the velocity that they have."""
        if span <= 0 or not len(going := self.going):
            return
        self.find_in(frame)
        mesh, passages, before = frame.cells.mesh, frame.passages, self.times[going]
        beyond = self.ends[going] - self.particles.positions(mesh, going)
        is_open = frame.is_open.copy()
        is_open[passages.of("free-surface")] = True
        frame = frame._replace(is_open=is_open)
        self.move(frame, frame, span, span)
        self.ends[going] += beyond
        kinds = np.array([*(table["type"] for table in passages.conditions.values()), ""])
        through = kinds[self.exits[going]] == "free-surface"
        rest, through = (before + span - self.times[going])[through], going[through]
        self.ends[through] += rest[:, None] * self.particles.sample(mesh, frame.velocity, through)
        self.times[through] += rest
        self.exits[through], self.going = -1, np.union1d(self.going, through)

    def find_in(self, frame: Frame) -> None:
        """Go over to the nearest places in another mesh."""
        found = frame.cells.mesh.locator.locate(self.ends[self.going])
        self.particles.cells[self.going] = found.cells
        places = np.column_stack([1 - found.reference.sum(axis=1), found.reference])
        self.particles.places[self.going] = places


def _frames(result: Result, numbers: range) -> Iterator[Frame]:
    frame, names = None, [f"u_{axis}" for axis in "xyz"[: result.dim]]
    for number in numbers:
        mesh = (stored := result._numbered(number))._mesh()
        if frame is None or frame.cells.mesh.number != mesh.number:
            passages = Passages(stored._as_drawn()._mesh(), result.job["boundary"])
        same = frame and (frame.cells.mesh.number, frame.cells.mesh.moved) == (
            mesh.number,
            mesh.moved,
        )
        cells = frame.cells if frame and same else Cells(mesh)
        velocity = np.column_stack([*stored.fields(names).values()])
        fluxes, is_open = conserving(cells, passages, velocity, "time" in result.job)
        yield (frame := Frame(result.values[number], cells, passages, velocity, fluxes, is_open))
