"""Which rectangles of a plane to draw. A *window* holds the lower and the upper corner of one."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from hpcsolver.elements.simplex import Floats, Simplex

LONG = 3  # a ratio of sides from which a domain is searched for places to show closely
SLENDER = 12  # a ratio of sides beyond which a picture is stretched
MOST_CLOSE_VIEWS = 3


def choose(
    element: Simplex, geometry: Floats, velocity: Floats | None, axes: Sequence[int]
) -> list[Floats]:
    """Return the window of the whole, then those of close views, in the plane of two axes.

    The geometry and the velocity are at the cells' nodes: (cells, nodes, dim).
    """
    cells = geometry[..., axes]
    whole = np.array([cells.min(axis=(0, 1)), cells.max(axis=(0, 1))])
    sides, close = whole[1] - whole[0], []
    if velocity is not None and velocity.any() and sides.max() > LONG * sides.min():
        along = int(np.argmax(sides))
        gradients = element.gradients(element.nodes.mean(axis=0, keepdims=True))[0]
        slopes = np.linalg.solve(gradients @ geometry, gradients @ velocity)
        change = np.linalg.norm(slopes[:, axes[along]], axis=1)
        shear, speed = np.linalg.norm(slopes, axis=(1, 2)), np.abs(velocity).max(axis=(1, 2))
        close = list(_changing(cells, along, change, shear, speed, whole))
        close.sort(key=lambda window: window[0, along])
    return [whole, *(close or _finest(cells, whole))]


def stretch(window: Floats) -> Floats:
    """Return the factor for each side, a round number, that keeps a picture from being a line."""
    sides = window[1] - window[0]
    factors = np.outer(10.0 ** np.arange(9), [1, 2, 5]).ravel()
    return factors[np.searchsorted(factors[:-1], sides[::-1] / sides / SLENDER)]


def frame(panel: Axes, window: Floats, axes: Sequence[int]) -> None:
    """Set a panel's limits and name its axes."""
    horizontal, vertical = (
        "xyz"[axis] + f" (stretched {factor:g}×)" * bool(factor > 1)
        for axis, factor in zip(axes, stretch(window), strict=True)
    )
    panel.set(xlim=window[:, 0], ylim=window[:, 1], xlabel=horizontal)
    panel.set_ylabel(vertical.replace(" (", "\n("))
    panel.ticklabel_format(scilimits=(-3, 5))  # or millimetres in metres run into one another


def _changing(
    cells: Floats, along: int, change: Floats, shear: Floats, speed: Floats, whole: Floats
) -> Iterator[Floats]:
    """Yield windows round the places where the velocity changes most along the domain.

    Those are entries, obstacles and lips. Between them the flow is developed, and one picture
    of it is as good as another. A window's size is a multiple of the stream's thickness there.
    """
    low, high, centres = cells.min(axis=1), cells.max(axis=1), cells.mean(axis=1)
    left, across = change.copy(), 1 - along
    for number in range(MOST_CLOSE_VIEWS):
        peak = np.argmax(left)
        station = (low[:, along] <= centres[peak, along]) & (high[:, along] >= centres[peak, along])
        if number and left[peak] <= max(0.01 * change.max(), 0.05 * shear[station].max()):
            return
        stream = station & (speed >= 0.1 * speed[station].max())
        ends = low[stream, across].min(), high[stream, across].max()
        centre, sides = centres[peak].copy(), np.ptp(ends) * np.roll([8, 3], along)
        centre[across] = np.mean(ends)
        if not (found := _window(centre, sides, whole)):
            return
        yield found[0]
        # Half a window further, a change is still the tail of the same one.
        left[np.abs(centres[:, along] - centre[along]) < sides[along]] = 0


def _finest(cells: Floats, whole: Floats) -> list[Floats]:
    """Return a window round the finest cells, if they gather in one place."""
    sizes = np.ptp(cells, axis=1).max(axis=1)
    low, high = np.quantile(cells[sizes <= np.quantile(sizes, 0.3)], [0.05, 0.95], axis=(0, 1))
    sides = 2 * (high - low)
    return _window((low + high) / 2, np.maximum(sides, sides[::-1] * [2, 0.35]), whole)


def _window(centre: Floats, sides: Floats, whole: Floats) -> list[Floats]:
    """Return a window that is pushed inside the whole, or none if it would show little more."""
    sides = np.minimum(sides, whole[1] - whole[0])
    corner = np.clip(centre - sides / 2, whole[0], whole[1] - sides)
    is_close = sides.max() < 0.6 * (whole[1] - whole[0]).max()
    return [np.array([corner, corner + sides])] if is_close else []
