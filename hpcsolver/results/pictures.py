"""Pictures of the mesh and the flow. Each pixel is sampled, so 2D and a slice of 3D are alike."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh.locate import Locator
from hpcsolver.results.result import Result

PIXELS = {2: 120_000, 3: 50_000}  # of one view
MOST_CELLS_DRAWN = 60_000  # more would be a grey smear
WIDTH, PANEL, GAP = 10.0, (7.9, 4.2), 0.6  # inches: a figure, the largest view, between views


@dataclass(frozen=True)
class Plane:
    """The plane of a slice: the axis that is normal to it, and its position on that axis."""

    normal: int
    position: float

    def __str__(self) -> str:
        return f"{'xyz'[self.normal]} = {self.position:.4g}"


def default_plane(result: Result, fields: dict[str, Floats]) -> Plane:
    """Return the plane through the middle of the nodes that holds most of the motion."""
    across = np.array([np.abs(fields.get(f"u_{axis}", 0.0)).mean() for axis in "xyz"])
    normal = int(np.flatnonzero(across <= across.min() + 1e-3 * across.max())[-1])
    return Plane(normal, float(np.median(result.points[:, normal])))


class View:
    """A rectangle of pixels, each located in the mesh."""

    def __init__(self, scene: Scene, window: Floats) -> None:
        self.window, result = window, scene.result
        extent = window[1] - window[0]
        counts = np.sqrt(PIXELS[result.dim] * extent / extent[::-1]).clip(30, 1400).astype(int)
        self.x, self.y = (
            np.linspace(low, high, 2 * n + 1)[1::2] for low, high, n in zip(*window, counts)
        )
        points = np.column_stack([grid.ravel() for grid in np.meshgrid(self.x, self.y)])
        if scene.plane:
            points = np.insert(points, scene.plane.normal, scene.plane.position, axis=1)
        found = scene.locator.locate(points, nearest=False)
        self.inside, self.cells = found.inside, scene.drawn[found.cells[found.inside]]
        self.nodes = result.cells[self.cells]
        self.weights = simplex(result.dim, result.order).values(found.reference[found.inside])

    def image(self, values: Floats | Integers) -> Floats:
        """Return an image from a value for each pixel in the fluid; the rest are NaN."""
        image = np.full(len(self.inside), np.nan)
        image[self.inside] = values
        return image.reshape(len(self.y), len(self.x))

    def sampled(self, field: Floats) -> Floats:
        """Return the image of a nodal field."""
        return self.image(np.einsum("pn,pn->p", field[self.nodes], self.weights))


class Scene:
    """The whole mesh or its slice, and a close-up of the finest cells if those would be lost."""

    def __init__(self, result: Result, plane: Plane | None) -> None:
        self.result, self.plane = result, plane
        self.axes = [axis for axis in range(result.dim) if not plane or axis != plane.normal]
        self.drawn = np.arange(len(result.cells))
        if plane:
            heights = result.points[:, plane.normal][result.cells] - plane.position
            slack = 0.05 * np.ptp(heights, axis=1)  # a curved cell bulges beyond its nodes
            self.drawn = np.flatnonzero((heights.min(1) <= slack) & (heights.max(1) >= -slack))
            if not len(self.drawn):
                raise InputError(f"The slice {plane} misses the mesh. Choose another with --slice.")
        geometry = result.points[result.cells[self.drawn]]
        self.locator = Locator(geometry)
        self.views = [View(self, window) for window in _windows(geometry[..., self.axes])]

    def mesh(self, ranks: Integers) -> Figure:
        """Draw the cells, coloured by the rank that held them."""
        figure, panels = self._panels()
        colours = colormaps["Set3"]
        for view, axes in panels:
            image = view.image(ranks[view.cells] % colours.N)
            self._show(axes, view, image, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5)
            if self.plane:
                cells = view.image(view.cells)
                steps = np.abs(np.diff(cells, axis=0, prepend=cells[:1]))
                steps += np.abs(np.diff(cells, axis=1, prepend=cells[:, :1]))
                self._show(
                    axes, view, np.where(steps > 0, 0.7, np.nan), cmap="Greys", vmin=0, vmax=1
                )
            elif len(seen := np.unique(view.cells)) <= MOST_CELLS_DRAWN:
                edges = self.result.cells[seen][:, simplex(2, self.result.order).facet_nodes]
                width = float(np.clip(20 / np.sqrt(len(seen)), 0.05, 0.5))
                edges = edges.reshape(3 * len(seen), -1)
                _, once = np.unique(edges[:, 2:].min(axis=1), return_index=True)
                self._draw_edges(axes, edges[once], width)
        return figure

    def field(self, field: Floats, label: str, colours: str = "viridis") -> Figure:
        """Draw a nodal field, on one scale for all views."""
        figure, panels = self._panels()
        images = [view.sampled(field) for view, _ in panels]
        shown = np.concatenate([image[np.isfinite(image)] for image in images])
        low, high = (shown.min(), shown.max()) if len(shown) else (0, 1)
        for (view, axes), image in zip(panels, images, strict=True):
            self._show(axes, view, image, cmap=colours, vmin=low, vmax=high)
        right, bottom = max(a.get_position().x1 for a in figure.axes), GAP / figure.get_figheight()
        bar = figure.add_axes((right + 0.02, bottom, 0.018, 1 - 1.4 * bottom))
        figure.colorbar(axes.images[0], cax=bar, label=label)
        return figure

    def streamlines(self, fields: dict[str, Floats]) -> Figure:
        """Draw streamlines of the velocity in the plane."""
        figure, panels = self._panels()
        for view, axes in panels:
            u, v = (view.sampled(fields[f"u_{'xyz'[axis]}"]) for axis in self.axes)
            self._show(axes, view, np.where(np.isnan(u), np.nan, 0.1), cmap="Blues", vmin=0, vmax=1)
            if np.nan_to_num(np.hypot(u, v)).any():
                shape = np.array([len(view.x), len(view.y)])
                density = tuple((2 * shape / shape.max()).clip(0.3, None))
                axes.streamplot(view.x, view.y, u, v, density, linewidth=0.6, arrowsize=0.6)
        return figure

    def _panels(self) -> tuple[Figure, list[tuple[View, Axes]]]:
        extents = [view.window[1] - view.window[0] for view in self.views]
        scales = [min(PANEL[0] / wide, PANEL[1] / high) for wide, high in extents]
        sizes = [scale * extent for scale, extent in zip(scales, extents, strict=True)]
        total = max(sum(high + GAP for _, high in sizes) + 0.2, 2)
        figure, grid, top = Figure((WIDTH, total)), [], total - 0.2
        for wide, high in sizes:  # placed by hand: an automatic layout would draw everything twice
            box = (0.085, (top - high) / total, wide / WIDTH, high / total)
            grid.append(figure.add_axes(box))
            top -= high + GAP
        for view, axes in zip(self.views, grid, strict=True):
            horizontal, vertical = ("xyz"[axis] for axis in self.axes)
            axes.set(
                xlim=view.window[:, 0], ylim=view.window[:, 1], xlabel=horizontal, ylabel=vertical
            )
            for boundary in self.result.boundaries if not self.plane else []:
                self._draw_edges(axes, self.result.facets(boundary), 0.9)
        return figure, list(zip(self.views, grid, strict=True))

    def _draw_edges(self, axes: Axes, edges: Integers, width: float) -> None:
        lines = self.result.points[edges[:, [0, *range(2, edges.shape[1]), 1]]]
        broken = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
        axes.plot(*broken.T, color="0.15", linewidth=width)

    @staticmethod
    def _show(axes: Axes, view: View, image: Floats, **style: object) -> None:
        extent = tuple(view.window.T.ravel())
        axes.imshow(image, origin="lower", extent=extent, interpolation="nearest", **style)  # type: ignore[arg-type]


def _windows(cells: Floats) -> Iterator[Floats]:
    """Yield the corners of the whole picture, then perhaps of the part with the finest cells."""
    whole = np.array([cells.min(axis=(0, 1)), cells.max(axis=(0, 1))])
    yield whole
    sizes = np.ptp(cells, axis=1).max(axis=1)
    low, high = np.quantile(cells[sizes <= np.quantile(sizes, 0.3)], [0.05, 0.95], axis=(0, 1))
    extent = 2 * (high - low)
    extent = np.minimum(np.maximum(extent, extent[::-1] * [2, 0.35]), whole[1] - whole[0])
    if extent.max() < 0.6 * (whole[1] - whole[0]).max():
        corner = np.clip((low + high - extent) / 2, whole[0], whole[1] - extent)
        yield np.array([corner, corner + extent])
