"""Pictures of the mesh and the flow. Each pixel is sampled, so 2D and a slice of 3D are alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh.locate import Locator
from hpcsolver.physics import derived
from hpcsolver.results import windows
from hpcsolver.results.openings import facets_of
from hpcsolver.results.result import Result

PIXELS = {2: 120_000, 3: 50_000}  # of one view
MOST_CELLS_DRAWN = 60_000  # more would be a grey smear
WIDTH, PANEL, GAP = 10.0, (7.6, 4.2), 0.75  # inches: a figure, the largest view, between views


@dataclass(frozen=True)
class Plane:
    """The plane of a slice: the axis that is normal to it, and its position on that axis."""

    normal: int
    position: float

    def __str__(self) -> str:
        return f"{'xyz'[self.normal]} = {self.position:.4g}"


def default_plane(result: Result, velocity: Floats) -> Plane:
    """Return the plane that holds most of the motion, through the middle of the nodes.

    It is moved as little as it takes to pass through the fastest part of the exit.
    """
    across = np.abs(velocity).mean(axis=0)
    normal = int(np.flatnonzero(across <= across.min() + 1e-3 * across.max())[-1])
    position = np.median(result.points[:, normal])
    if len(nodes := np.unique(facets_of(result, "outflow"))):
        speed = np.linalg.norm(velocity[nodes], axis=1)
        fast = result.points[nodes[speed >= 0.8 * speed.max()], normal]
        position = fast[np.argmin(np.abs(fast - position))]
    return Plane(normal, float(position) if abs(position) > 1e-12 * np.ptp(result.points) else 0.0)


class View:
    """A rectangle of pixels, each located in the mesh."""

    def __init__(self, scene: Scene, window: Floats) -> None:
        self.window, result = window, scene.result
        self.extent = extent = (window[1] - window[0]) * windows.stretch(window)
        counts = np.sqrt(PIXELS[result.dim] * extent / extent[::-1]).clip(30, 1400).astype(int)
        self.x, self.y = (
            np.linspace(low, high, 2 * n + 1)[1::2] for low, high, n in zip(*window, counts)
        )
        points = np.full((counts.prod(), result.dim), scene.plane.position if scene.plane else 0.0)
        points[:, scene.axes] = np.dstack(np.meshgrid(self.x, self.y)).reshape(-1, 2)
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
    """The whole mesh or its slice, and close views of what would be lost in that."""

    def __init__(self, result: Result, plane: Plane | None, velocity: Floats | None = None) -> None:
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
        if plane and np.diff(np.ptp(geometry[..., self.axes], axis=(0, 1)) * [1.5, 1]) > 0:
            self.axes.reverse()  # a page is wide, and a slice has no side that must be up
        flow = None if velocity is None else velocity[result.cells[self.drawn]]
        element = simplex(result.dim, result.order)
        self.views = [View(self, w) for w in windows.choose(element, geometry, flow, self.axes)]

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

    def field(
        self, field: Floats, label: str, colours: str = "viridis", top: float = 1.0, **fixed: float
    ) -> Figure:
        """Draw a nodal field. Each view has its own scale, or a close one would be one colour.

        The scale ends at the `top` quantile of the pixels, unless `vmin` and `vmax` fix it.
        """
        figure, panels = self._panels()
        right = max(axes.get_position().x1 for _, axes in panels)
        for view, axes in panels:
            image = derived.bounded(label, view.sampled(field), self.result.dim)
            end = np.nanquantile(image, top) if view.inside.any() else None
            self._show(axes, view, image, cmap=colours, **({"vmax": end} | fixed))
            place = axes.get_position()
            bar = figure.add_axes((right + 0.02, place.y0, 0.018, place.height))
            figure.colorbar(axes.images[0], cax=bar, label=label, extend="max" if top < 1 else None)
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
        extents = [view.extent for view in self.views]
        scales = [min(PANEL[0] / wide, PANEL[1] / high) for wide, high in extents]
        sizes = [scale * extent for scale, extent in zip(scales, extents, strict=True)]
        total = sum(high + GAP for _, high in sizes) + 0.3
        figure, grid, top = Figure((WIDTH, total)), [], total - 0.3
        for wide, high in sizes:  # placed by hand: an automatic layout would draw everything twice
            box = (0.1, (top - high) / total, wide / WIDTH, high / total)
            grid.append(figure.add_axes(box))
            top -= high + GAP
        for view, axes in zip(self.views, grid, strict=True):
            windows.frame(axes, view.window, self.axes)
            for boundary in self.result.boundaries if not self.plane else []:
                self._draw_edges(axes, self.result.facets(boundary), 0.9)
        for view in self.views[1:]:
            size = view.window[1] - view.window[0]
            grid[0].add_patch(Rectangle(view.window[0], *size, fill=False, color="red", zorder=3))
        return figure, list(zip(self.views, grid, strict=True))

    def _draw_edges(self, axes: Axes, edges: Integers, width: float) -> None:
        lines = self.result.points[edges[:, [0, *range(2, edges.shape[1]), 1]]]
        broken = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
        axes.plot(*broken.T, color="0.15", linewidth=width)

    @staticmethod
    def _show(axes: Axes, view: View, image: Floats, **style: Any) -> None:
        style |= {"extent": tuple(view.window.T.ravel()), "aspect": "auto"}
        axes.imshow(image, origin="lower", interpolation="nearest", **style)
