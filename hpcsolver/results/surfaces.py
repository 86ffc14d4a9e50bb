"""Still pictures of surfaces in 3D: a die's walls with a field on them, or a drawing's faces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy.ndimage import distance_transform_edt

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.mesh.measure import area_vectors
from hpcsolver.results.raster import Raster

PANEL = (1000, 520)  # the most pixels of one view
DPI = 120
COLOURS = ListedColormap(colormaps["turbo"](np.linspace(0.07, 0.93, 256)))  # its ends hide shading
LINE = 0.35  # the brightness of an edge
BARE = 0.82  # the grey of a patch that lacks the field
EYE = np.array([0.55, -0.7, 0.45])  # in a pose: downstream, to the right of the flow, and above
ALL_ROUND = EYE * [[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]]
LEGIBLE = 30  # pixels that a patch must cover, in a view, for its name to be written there


@dataclass(frozen=True)
class Patch:
    """A named surface of flat triangles, perhaps with fields at its points."""

    name: str
    points: Floats
    triangles: Integers
    fields: Mapping[str, Floats]

    @classmethod
    def of(
        cls,
        name: str,
        points: Floats,
        triangles: Integers,
        fields: Mapping[str, Floats] | None = None,
    ) -> Patch:
        """Return a patch that keeps only the points which its triangles use."""
        used, local = np.unique(triangles, return_inverse=True)
        own = {key: values[used] for key, values in (fields or {}).items()}
        return cls(name, points[used], local.reshape(-1, 3), own)

    @property
    def normals(self) -> Floats:
        """The triangles' normals, as long as their areas."""
        return area_vectors(self.points[self.triangles])


def bounds_of(patches: Sequence[Patch]) -> Floats:
    """Return the lower and the upper corner of the box round some patches."""
    points = np.concatenate([patch.points for patch in patches])
    return np.array([points.min(axis=0), points.max(axis=0)])


def pose_of(patches: Sequence[Patch], flow: Floats | None = None) -> Floats:
    """Return the axes that point forwards, to the left and up, as rows.

    Forwards is the axis nearest to the flow, or else the longest. A flat body lies flat.
    """
    sides = np.ptp(bounds_of(patches), axis=0)
    flow = flow if flow is not None and flow.any() else sides
    along = int(np.argmax(np.abs(flow)))
    lower, higher = (axis for axis in range(3) if axis != along)
    forwards = np.eye(3)[along] * np.sign(flow[along])
    up = np.eye(3)[lower if sides[lower] < 0.8 * sides[higher] else higher]
    return np.array([forwards, np.cross(up, forwards), up])


def colour_of(number: int) -> tuple[float, float, float]:
    """Return the colour that tells a patch from its neighbours."""
    return colormaps["tab20"]((2 * number + number // 10 + 1) % 20)[:3]


def range_of(patches: Sequence[Patch], field: str) -> tuple[float, float]:
    """Return the ends of a colour scale. They leave out the peaks at sharp corners, by area."""
    having = [patch for patch in patches if field in patch.fields]
    values = np.concatenate([patch.fields[field][patch.triangles] for patch in having]).ravel()
    areas = np.linalg.norm(np.concatenate([patch.normals for patch in having]), axis=1).repeat(3)
    rising = np.argsort(values)
    low, high = np.interp([0.01, 0.997], np.cumsum(areas[rising]) / areas.sum(), values[rising])
    return float(low), float(high if high > low else low + (abs(low) or 1))


class Sight:
    """Patches as seen by some eyes. With `opened`, the second view looks inside them.

    It then lacks the triangles that face the eye, so their normals must point out of the fluid.
    """

    def __init__(
        self, patches: Sequence[Patch], pose: Floats, eyes: Floats, opened: bool = False
    ) -> None:
        self.patches = patches
        self.owners = np.repeat(np.arange(len(patches)), [len(p.triangles) for p in patches])
        corners = np.concatenate([patch.points[patch.triangles] for patch in patches])
        normals = np.concatenate([patch.normals for patch in patches])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        self.views = []
        for number, eye in enumerate(eyes):
            eye = eye @ pose / np.linalg.norm(eye)
            right = np.cross(pose[2], eye) / np.linalg.norm(np.cross(pose[2], eye))
            screen = np.array([right, np.cross(eye, right), eye]).T
            seen, facing = corners @ screen, normals @ screen
            window = np.array([seen.min(axis=(0, 1)), seen.max(axis=(0, 1))])[:, :2]
            sides = window[1] - window[0]
            pixel = (sides / PANEL).max()
            if opened and number == 1:
                seen[facing[:, 2] > 0] = 0  # a triangle with no area is not drawn
            raster = Raster(seen, window, *np.ceil(sides / pixel).clip(2).astype(int))
            self.views.append((raster, screen, self._light(raster, seen / pixel, facing)))

    def field(self, name: str) -> Figure:
        """Draw a field in colour."""
        values = np.concatenate(
            [p.fields.get(name, np.nan * p.points[:, 0])[p.triangles] for p in self.patches]
        )
        scale = ScalarMappable(Normalize(*range_of(self.patches, name)), COLOURS)
        figure, panels = self._panels()
        for (raster, _, light), axes in zip(self.views, panels, strict=True):
            sampled = raster.sampled(values)
            colours = np.where(np.isnan(sampled)[:, None], BARE, scale.to_rgba(sampled)[:, :3])
            _show(axes, raster.image(colours) * light)
        bar = figure.add_axes((0.88, 0.25, 0.018, 0.5))
        figure.colorbar(scale, cax=bar, label=name, extend="both")
        return figure

    def names(self) -> Figure:
        """Draw each patch in a colour of its own, with its name wherever it is seen."""
        palette = np.array([colour_of(number) for number in range(len(self.patches))])
        figure, panels = self._panels()
        for (raster, _, light), axes in zip(self.views, panels, strict=True):
            owners = self.owners[raster.triangles]
            _show(axes, raster.image(palette[owners]) * light)
            places = np.column_stack(np.divmod(raster.pixels, raster.shape[1])[::-1])
            depths = distance_transform_edt(light[..., 0] > LINE).flat[raster.pixels]
            for owner in np.unique(owners):
                if (own := owners == owner).sum() >= LEGIBLE:
                    own &= depths >= 0.8 * depths[own].max()  # away from its edges
                    write_name(axes, self.patches[owner].name, places[own])
        return figure

    def _light(self, raster: Raster, seen: Floats, facing: Floats) -> Floats:
        """Return each pixel's brightness: mild shading, and dark lines at edges and outlines."""
        normals = facing[raster.triangles] * np.sign(facing[raster.triangles, 2:])
        light = raster.image(0.72 + 0.28 * (normals @ [-0.3, 0.6, 0.74]).clip(0))
        # Neighbours on one smooth patch differ by less than 1 in each of these.
        marks = [
            1.5 * normals,
            2 * self.owners[raster.triangles],
            raster.sampled(seen[..., 2]) / 12,
        ]
        image = np.nan_to_num(raster.image(np.column_stack(marks)), nan=-9).astype(np.float32)
        light[1:][np.abs(image[1:] - image[:-1]).max(axis=2) > 0.7] = LINE
        light[:, 1:][np.abs(image[:, 1:] - image[:, :-1]).max(axis=2) > 0.7] = LINE
        return light[..., None]

    def _panels(self) -> tuple[Figure, list[Axes]]:
        width, gap, arm = 10 * DPI, 30, 32  # in pixels
        height = max(sum(raster.shape[0] + gap for raster, _, _ in self.views) + gap, 400)
        figure, panels, top = Figure((width / DPI, height / DPI)), [], height
        for raster, screen, _ in self.views:
            rows, columns = raster.shape
            top -= rows + gap
            box = np.array([40 + (PANEL[0] - columns) / 2, top, columns, rows])
            panels.append(axes := figure.add_axes(tuple(box / [width, height, width, height])))
            axes.set_axis_off()
            origin = np.array([50 - box[0], 10])
            for name, direction in zip("xyz", screen[:, :2], strict=True):
                axes.plot(*np.transpose([origin, origin + arm * direction]), "0.3", clip_on=False)
                x, y = origin + 1.3 * arm * direction
                axes.text(x, y, name, ha="center", va="center")
        return figure, panels


def write_name(axes: Axes, name: str, places: Floats) -> None:
    """Write a name at the most central of some places. The middle of a ring is not on it."""
    x, y = places[np.argmin(np.linalg.norm(places - places.mean(axis=0), axis=1))]
    halo = withStroke(linewidth=3, foreground="white")
    axes.text(x, y, name, ha="center", va="center", parse_math=False, path_effects=[halo])


def _show(axes: Axes, colours: Floats) -> None:
    rows, columns, _ = colours.shape
    pixels = (255 * np.nan_to_num(colours, nan=1)).astype(np.uint8)
    axes.imshow(pixels, origin="lower", interpolation="nearest")
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5))
