"""A picture of a mesh's boundaries with their numbers, from which a user can name them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.mesh.cad.surface import Surface, unit
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.refine import halved_facets

VIEWS = [(1, 0.7, 0.8), (-1, 0.7, -0.8), (-1, -0.7, 0.8), (1, -0.7, -0.8)]  # they see every face
PIXELS = 300  # across a view
LEGIBLE = 12  # pixels that a group must cover, in a view, for its number to be written there


def draw_faces(mesh: Mesh, path: Path) -> None:
    """Write the picture: the outline of a 2D mesh, or four views of a 3D one."""
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    owners = np.zeros(mesh.neighbours.shape, int)
    for number, rows in sorted(mesh.groups.items(), key=lambda group: -len(group[1])):
        owners[tuple(rows.T)] = number
    outer = np.argwhere(mesh.neighbours < 0)
    pieces = halved_facets(mesh.facet_nodes(outer))
    groups = owners[tuple(outer.T)].repeat(len(pieces) // len(outer))
    colours = colormaps["tab20"](np.arange(groups.max() + 1) * 7 % 20)[:, :3]
    figure = Figure(figsize=(12, 12 if mesh.dim == 3 else 6), layout="constrained")
    ends = mesh.points.min(axis=0), mesh.points.max(axis=0)
    figure.suptitle(f"The boundaries by number, within {' to '.join(map(place, ends))}")
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0.5}

    def label(number: int, at: Floats) -> None:
        name = mesh.names.get(number, "")
        text = f"{number} {name[:16]}" if name and len({*mesh.names.values()}) > 1 else str(number)
        axes.text(at[0], at[1], text, ha="center", va="center", size=9, bbox=box, parse_math=False)

    if mesh.dim == 2:
        axes = figure.add_subplot(aspect="equal", xlabel="x", ylabel="y")
        axes.add_collection(LineCollection([*mesh.points[pieces]], colors=colours[groups], lw=3))
        axes.autoscale()
        for number in np.unique(groups[groups > 0]):
            own = mesh.points[pieces[groups == number]].mean(axis=1)
            label(number, own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()])
    else:
        skin = replace(Surface.of_triangles(mesh.points, pieces), faces=groups)
        for index, view in enumerate(VIEWS):
            axes = figure.add_subplot(2, 2, index + 1)
            axes.set_axis_off()
            seen, light, frame = _seen(skin, unit(np.array(view)))
            rims = (seen != np.roll(seen, 1, 0)) | (seen != np.roll(seen, 1, 1))
            image = np.where(seen[..., None] < 0, 1, colours[seen] * light[..., None])
            axes.imshow(np.where(rims[..., None], 0.15, image), origin="lower")
            for number in np.unique(seen[seen > 0]):
                if np.sum(seen == number) >= LEGIBLE:
                    label(number, _deepest(seen == number))
            for letter, way in zip("xyz", 0.07 * PIXELS * frame.T, strict=True):
                arrow = {"arrowstyle": "<-"}
                axes.annotate(letter, (25, 25), (*(25 + way),), arrowprops=arrow, ha="center")
    figure.savefig(path, dpi=90)


def _seen(skin: Surface, view: Floats) -> tuple[np.ndarray, Floats, Floats]:
    """Return the group in each pixel or -1, how brightly it is lit, and the picture's two axes."""
    right = unit(np.cross([0, 1, 0], view))
    frame = np.stack([right, np.cross(view, right)])
    flat = skin.points @ frame.T
    middle, width = (flat.min(axis=0) + flat.max(axis=0)) / 2, 1.1 * np.ptp(flat, axis=0).max()
    steps = np.linspace(-0.5, 0.5, PIXELS) * width
    starts = (np.stack(np.meshgrid(steps, steps), axis=-1) + middle).reshape(-1, 2) @ frame
    starts += view * ((skin.points @ view).max() + width)
    which = skin.hits(starts, np.tile(-view, (len(starts), 1)))[1].reshape(PIXELS, PIXELS)
    light = 0.55 + 0.45 * np.abs(skin.normals[which] @ view)
    return np.where(which < 0, -1, skin.faces[which]), light, frame


def _deepest(region: np.ndarray) -> Floats:
    from scipy.ndimage import distance_transform_edt

    depths = distance_transform_edt(region)
    rows = np.argwhere(depths >= 0.9 * depths.max())
    return np.asarray(rows[np.linalg.norm(rows - rows.mean(axis=0), axis=1).argmin(), ::-1])
