"""What `hpcsolver mesh` and the log say of a mesh: its sizes, its groups and its worst cell."""

from collections import Counter

import numpy as np

from hpcsolver.mesh import measure
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.shapes import SIMPLICES, Drawing


def describe(drawing: Drawing, mesh: Mesh) -> str:
    """Return a few lines on a file's contents, and on the mesh that was made of them."""
    dim = mesh.dim
    held: Counter[str] = Counter()
    for block in drawing.of_dim(dim):
        held[f"{block.shape.plural} of {block.nodes.shape[1]} nodes"] += len(block.nodes)
    batches = list(measure.in_batches(mesh.points, mesh.cells))
    qualities = np.concatenate([measure.quality(batch) for batch in batches])
    lengths = np.concatenate([measure.edge_lengths(batch) for batch in batches])
    worst = mesh.points[mesh.cells[qualities.argmin(), : dim + 1]].mean(axis=0)
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    facts = {
        "format": f"{drawing.format}, {dim}D",
        "read": ", ".join([f"{len(drawing.points)} nodes", *(f"{n} {k}" for k, n in held.items())]),
        "for the solver": f"{len(mesh.points)} nodes, {len(mesh.cells)} cells "
        f"(quadratic {SIMPLICES[dim].plural})",
        "area" if dim == 2 else "volume": f"{measure.volume(mesh.points, mesh.cells):#.6g}",
        "extent": f"{measure.place(low)} to {measure.place(high)}",
        "edge lengths": f"{lengths.min():.3g} to {lengths.max():.3g}",
        "worst cell": f"quality {qualities.min():.3g} (1 is equilateral, 0 flat) "
        f"near {measure.place(worst)}",
    }
    lines = [f"  {name:<15} {text}" for name, text in facts.items()]
    if mesh.plane != "xy":
        lines.insert(1, f"  {'plane':<15} {renaming(mesh.plane)}")
    if drawing.format.startswith(("STEP", "IGES")):
        lines.insert(1, f"  {'unit':<15} metres, converted from the unit that the file states")
    lines += ["", *_boundaries(mesh, bool(drawing.faces))]
    for group_dim in (dim, *reversed(range(dim - 1))):
        word = "cells" if group_dim == dim else SIMPLICES[group_dim].plural
        if groups := drawing.groups(group_dim):
            lines += ["", "Regions" if group_dim == dim else f"Groups of {word} (not used)"]
        for number, name in groups.items():
            count = sum(len(b.nodes) for b in drawing.of_dim(group_dim) if number in b.groups)
            lines.append(f"{_label(number, name)} {count:>7} {word}")
    return "\n".join(lines)


def renaming(plane: str, axisymmetric: bool = False) -> str:
    """Say what has become of the coordinates of a 2D mesh that was drawn in some plane."""
    axis, radius = (" (the axis)", " (the radius)") if axisymmetric else ("", "")
    return f"the drawing's {plane[0]} is the job's x{axis}, and its {plane[1]} the job's y{radius}"


def _label(number: int, name: str) -> str:
    return f"  {number:>4}  {name:<16}"


def _boundaries(mesh: Mesh, are_faces: bool) -> list[str]:
    word, size = ("edges", "length") if mesh.dim == 2 else ("faces", "area")
    word = "triangles" if are_faces else word
    memberships = np.zeros(mesh.neighbours.shape, int)
    lines = ["Faces" if are_faces else "Boundaries"]
    for number, facets in mesh.groups.items():
        memberships[facets[:, 0], facets[:, 1]] += 1
        line = f"{_label(number, mesh.names[number])} {len(facets):>7} {word}"
        if len(facets):
            geometry = mesh.points[mesh.facet_nodes(facets)]
            low, high = geometry.min(axis=(0, 1)), geometry.max(axis=(0, 1))
            line += f", {size} {measure.area(geometry):.6g}"
            line += f", within {measure.place(low)} to {measure.place(high)}"
            normals = measure.normals(geometry, np.full((1, mesh.dim - 1), 0.3))[:, 0]
            normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
            if are_faces and np.ptp(normals, axis=0).max() < 0.01:
                line += f", flat, facing {measure.place(normals.mean(axis=0).round(3))}"
        if inside := mesh.is_interior(facets).sum():
            line += f"; {inside} are interior"
        lines.append(line)
    outside = memberships[mesh.neighbours < 0]
    if bare := np.sum(outside == 0):
        group = "Physical Curve" if mesh.dim == 2 else "Physical Surface"
        lines.append(
            f"  {bare} of the {len(outside)} boundary {word} are in no group. "
            f"To solve on this mesh, add them to a {group} in Gmsh, or pick them with `where`."
        )
    if doubled := np.sum(outside > 1):
        lines.append(
            f"  {doubled} boundary {word} are in several groups, of which one may have a condition."
        )
    return lines
