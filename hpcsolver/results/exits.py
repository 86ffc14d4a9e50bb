"""Pictures of where the fluid leaves: its speed there, and an extrudate's outline."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.results import windows
from hpcsolver.results.openings import Opening
from hpcsolver.results.raster import Raster
from hpcsolver.results.surfaces import ALL_ROUND, Patch, Sight, pose_of

SPEED = "outward speed"
TRIANGLES = 40_000  # about as many flat ones stand for an exit's curved field
FLAT = 0.9  # the length of an exit's mean normal, from which one view shows all of it
STRIPS = 20  # into which a profile is cut for its balance
WIDE = 2.5  # a ratio of sides from which an exit's balance is drawn along it


def speed(opening: Opening) -> Figure:
    """Draw the outward speed: a curve in 2D, and in 3D the exit's face."""
    points = opening.result.points
    if points.shape[1] == 2:
        at = np.linspace(0, 1, 13)[:, None]
        axis = int(np.argmax(np.ptp(points[opening.facets], axis=(0, 1))))
        return profile(
            _broken(opening.values(points[:, axis], at)), _broken(opening.speed(at)), axis
        )
    cuts = int(np.clip(np.sqrt(TRIANGLES / len(opening.facets)), 2, 10))
    at, triangles = simplex(2, cuts).nodes, simplex(2, cuts).subtriangles
    corners = opening.values(points, at)[:, triangles].reshape(-1, 3, 3)
    speeds = opening.speed(at)[:, triangles].reshape(-1, 3)
    if np.linalg.norm(opening.normal) > FLAT:
        return _face(corners, speeds, int(np.argmax(np.abs(opening.normal))))
    numbers = np.arange(speeds.size).reshape(-1, 3)
    patches = [Patch("", corners.reshape(-1, 3), numbers, {SPEED: speeds.ravel()})]
    return Sight(patches, pose_of(patches), ALL_ROUND[::3]).field(SPEED)


def profile(places: Floats, speeds: Floats, axis: int) -> Figure:
    """Draw the outward speed against one coordinate."""
    figure = Figure((7, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(places, speeds)
    axes.axhline(0, color="0.2", linewidth=0.8)
    axes.set(xlabel="xyz"[axis], ylabel=SPEED)
    axes.grid(alpha=0.3)
    return figure


def sections(points: Floats, lip: Integers, end: Integers, normal: int) -> Figure:
    """Draw the edges of a die's lip and of its extrudate's end, seen along an axis."""
    shown, window = _plane(points[np.concatenate([lip, end])], normal)
    figure, axes = _outlines(window, shown)
    for edges, colour, label in ((lip, "0.2", "the die"), (end, "C3", "the extrudate's end")):
        axes.plot(*_curves(points[edges][..., shown]), color=colour, label=label)
    figure.legend(loc="upper center", ncols=2, frameon=False)
    return figure


def walls(before: Floats, after: Floats) -> Figure:
    """Draw the edges of a 2D die's walls, before and after a change."""
    both = np.vstack([edges.reshape(-1, 2) for edges in (before, after)])
    figure, axes = _outlines(np.array([both.min(axis=0), both.max(axis=0)]), [0, 1])
    for edges, style, label in ((before, "--k", "before"), (after, "C3", "after")):
        axes.plot(*_curves(edges), style, label=label)
    figure.legend(loc="upper center", ncols=2, frameon=False)
    return figure


def side(points: Floats, walls: Integers, surface: Integers, lips: Integers, normal: int) -> Figure:
    """Draw a 2D extrudate from the side, with the end of its die and the lines of its lips."""
    window = np.array([points[surface].min(axis=(0, 1)), points[surface].max(axis=(0, 1))])
    reach = window[:, normal].copy()
    window[:, normal] += np.ptp(reach) * 0.2 * np.array([-1, 1])
    window[:, normal] = window[:, normal].clip(points[:, normal].min(), points[:, normal].max())
    beside = points[(points[:, normal] >= reach[0]) & (points[:, normal] <= reach[1]), 1 - normal]
    window[:, 1 - normal] = beside.min(), beside.max()
    figure = Figure((10, 3.4), layout="constrained")
    axes, shown = figure.subplots(), [normal, 1 - normal]
    for edges, colour, label in ((walls, "0.2", "the die"), (surface, "C3", "the extrudate")):
        if len(edges):
            axes.plot(*_curves(points[edges][..., shown]), color=colour, label=label)
    style: dict[str, Any] = {"colors": "0.2", "linestyles": "dashed", "linewidth": 0.8}
    axes.hlines(points[lips, 1 - normal], reach[0], reach[1], label="without swell", **style)
    window = _padded(window[:, shown])
    axes.set(xlim=window[:, 0], ylim=window[:, 1], xlabel="xy"[normal], ylabel="xy"[1 - normal])
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def _face(corners: Floats, speeds: Floats, normal: int) -> Figure:
    shown, window = _plane(corners, normal)
    wide, high = np.ptp(window, axis=0) * windows.stretch(window)
    height = min(7.4 * high / wide, 4.5)  # in inches, as is all that follows
    width, below = height * wide / high, 2.6 * (wide > WIDE * high)
    size = np.array([10, height + below + 1] * 2)
    figure = Figure(tuple(size[:2]))
    axes = figure.add_axes(tuple([1.1, below + 0.7, width, height] / size))
    bar = figure.add_axes(tuple([width + 1.3, below + 0.7, 0.18, height] / size))
    raster = Raster(corners[..., [*shown, normal]], window, int(120 * width), int(240 * height))
    image = raster.image(raster.sampled(speeds))
    drawn = axes.imshow(image, origin="lower", extent=tuple(window.T.ravel()), aspect="auto")
    drawn.set_clim(min(speeds.min(), 0), max(speeds.max(), 0))  # or a plug would show its noise
    figure.colorbar(drawn, cax=bar, label=SPEED)
    windows.frame(axes, window, shown)
    if below and np.nansum(image):
        chart = figure.add_axes(tuple([1.1, 0.55, width, below - 0.55] / size), sharex=axes)
        _balance(chart, image, window[:, 0])
        chart.set_xlabel("xyz"[shown[0]])
    return figure


def _balance(chart: Axes, speeds: Floats, ends: Floats) -> None:
    """Draw the means of an image's columns for a slit, and of strips of them for a profile."""
    inside = np.isfinite(speeds)
    is_slit = (np.diff(inside, axis=0, prepend=False, append=False).sum(axis=0) <= 2).all()
    edges = np.linspace(0, inside.shape[1], inside.shape[1] + 1 if is_slit else STRIPS + 1)
    edges = edges.round().astype(int)
    flow, area = np.add.reduceat([np.nansum(speeds, axis=0), inside.sum(axis=0)], edges[:-1], 1)
    area[area == 0] = np.nan
    curves = {"mean speed": flow / area * np.nansum(area) / flow.sum()}
    curves |= {"flow per width": flow / flow[area > 0].mean()} if is_slit else {}
    places = np.interp(edges, edges[[0, -1]], ends)
    for (label, values), style in zip(curves.items(), ["-", "--"]):
        chart.stairs(values, places, baseline=None, label=label, linestyle=style, linewidth=1.5)
    chart.axhline(1, color="0.2", linewidth=0.6)
    chart.set_ylabel("over the exit's mean")
    chart.grid(alpha=0.3)
    chart.legend(fontsize="small")


def _plane(points: Floats, normal: int) -> tuple[list[int], Floats]:
    """Return the axes across a normal, the much longer one first, and the window in them."""
    shown = [axis for axis in range(3) if axis != normal]
    bounds = np.array([points.min(axis=(0, 1)), points.max(axis=(0, 1))])
    first, second = np.ptp(bounds[:, shown], axis=0)
    shown = shown[::-1] if second > 1.5 * first else shown
    return shown, bounds[:, shown]


def _outlines(window: Floats, shown: list[int]) -> tuple[Figure, Axes]:
    window = _padded(window)
    wide, high = np.ptp(window, axis=0) * (factors := windows.stretch(window))
    figure = Figure((10, min(8 * high / wide, 4.5) + 1.2))
    margin = 0.6 / figure.get_figheight()
    axes = figure.add_axes((0.11, margin, 0.8, 1 - 2 * margin), aspect=factors[1] / factors[0])
    windows.frame(axes, window, shown)
    axes.grid(alpha=0.3)
    return figure, axes


def _padded(window: Floats) -> Floats:
    sides = np.ptp(window, axis=0)
    return window + np.outer(
        [-0.05, 0.05], np.where(sides > 1e-9 * sides.max(), sides, sides.max())
    )


def _curves(edges: Floats) -> Floats:
    """Return the two coordinates along some curved edges, given those of their nodes."""
    return _broken(simplex(1, edges.shape[1] - 1).values(np.linspace(0, 1, 7)[:, None]) @ edges).T


def _broken(lines: Floats) -> Floats:
    """Join (lines, points, ...) into one line, with gaps between them."""
    gaps = np.full_like(lines[:, :1], np.nan)
    return np.concatenate([lines, gaps], axis=1).reshape(-1, *lines.shape[2:])
