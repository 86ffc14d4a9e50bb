"""A picture of a mesh's boundaries with their numbers, from which a user can name them."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hpcsolver.elements.simplex import Floats
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.refine import halved_facets
from hpcsolver.results import surfaces
from hpcsolver.results.page import image, write_page
from hpcsolver.results.viewer import viewer


def draw_faces(mesh: Mesh, path: Path) -> None:
    """Write a 2D mesh's outline or four views of a 3D one. An HTML page also has one to turn."""
    owners = np.zeros(mesh.neighbours.shape, int)
    for number, rows in sorted(mesh.groups.items(), key=lambda group: -len(group[1])):
        owners[tuple(rows.T)] = number
    outer = np.argwhere(mesh.neighbours < 0)
    pieces = halved_facets(mesh.facet_nodes(outer))
    groups = owners[tuple(outer.T)].repeat(len(pieces) // len(outer))
    parts = {_label(mesh, number): pieces[groups == number] for number in np.unique(groups)}
    ends = mesh.points.min(axis=0), mesh.points.max(axis=0)
    title = f"The boundaries by number, within {' to '.join(map(place, ends))}"
    patches = []
    if mesh.dim == 2:
        figure = _outline({label: mesh.points[edges] for label, edges in parts.items()})
    else:
        patches = [surfaces.Patch.of(label, mesh.points, own) for label, own in parts.items()]
        figure = surfaces.Sight(patches, surfaces.pose_of(patches), surfaces.ALL_ROUND).names()
    if path.suffix.lower() == ".png":
        figure.suptitle(title, y=1, va="top")
        figure.savefig(path, dpi=surfaces.DPI)
    else:
        turning = [viewer(patches, surfaces.pose_of(patches))] if patches else []
        write_page(path, path.stem, [*turning, image(figure, title)])


def _label(mesh: Mesh, number: int) -> str:
    name = mesh.names.get(number, "") if len({*mesh.names.values()}) > 1 else ""
    return f"{number} {name[:16]}".strip() if number else "no group"


def _outline(parts: dict[str, Floats]) -> Figure:
    figure = Figure((10, 5), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlabel="x", ylabel="y")
    for number, (label, edges) in enumerate(parts.items()):
        axes.add_collection(LineCollection([*edges], colors=[surfaces.colour_of(number)], lw=3))
        surfaces.write_name(axes, label, edges.mean(axis=1))
    axes.autoscale()
    return figure
