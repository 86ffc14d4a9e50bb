"""From the contents of a file to a mesh: choose the region, split the cells, drop the rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh, Zones, connect, find_groups, label_rows
from hpcsolver.mesh.reading.split import split_cells, split_facets
from hpcsolver.mesh.shapes import SIMPLICES, Block, Drawing


def convert(
    drawing: Drawing, regions: Sequence[str] = (), periodic: bool = False, zones: Sequence[str] = ()
) -> Mesh:
    """Return the mesh of some regions of a drawing, or of all of it. It marks the `zones`."""
    dim = drawing.dim
    if dim < 2:
        raise InputError(
            "the file holds no cells. Mesh it in 2D or 3D, and add a Physical Surface (in 3D a "
            "Physical Volume) for the fluid: once there are groups, Gmsh saves nothing else."
        )
    blocks = drawing.of_dim(dim)
    if regions:
        chosen = {n for word in regions for n in find_groups(word, drawing.groups(dim), "region")}
        blocks = [block for block in blocks if chosen.intersection(block.groups)]
    named = _zones(drawing, blocks, zones)
    blocks = _once_each(blocks, named.marks)
    used = np.zeros(len(drawing.points), bool)
    for block in blocks:
        used[block.nodes] = True
    _check_coordinates(drawing.points[used])
    plane = _plane(drawing.points[used]) if dim == 2 else "xy"
    if plane != "xy":
        drawing = replace(drawing, points=drawing.points[:, ["xyz".index(a) for a in plane]])
    points = np.where(used[:, None], drawing.points[:, :dim], 0.0)

    precedence: Integers = np.arange(len(points))
    if any(block.shape not in SIMPLICES for block in blocks):
        precedence = _precedence(drawing, points, blocks, by_direction=periodic and dim == 3)
    pieces = [
        (*piece, np.full(len(piece[0]), block.groups[0]))
        for block in blocks
        for piece in split_cells(block, points, precedence)
    ]
    corners, midpoints, marks = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    del pieces

    names, facets = drawing.groups(dim - 1), drawing.of_dim(dim - 1)
    tagged = {
        number: np.vstack([split_facets(b, precedence) for b in facets if number in b.groups])
        for number in names
    }
    named = replace(named, marks=marks if zones else named.marks[:0])
    return replace(connect(points, corners, midpoints, tagged, names), plane=plane, zones=named)


def _zones(drawing: Drawing, blocks: list[Block], words: Sequence[str]) -> Zones:
    """Return the zones that some words name, with a mark for each block."""
    groups = drawing.groups(drawing.dim)
    meant = [{*find_groups(word, groups, "region")} for word in words]
    marks = [sum(bool(own & {*b.groups}) << k for k, own in enumerate(meant)) for b in blocks]
    left = {n for b, mark in zip(blocks, marks) if not mark for n in b.groups}
    return Zones((*words,), np.array(marks), tuple(groups[n] for n in sorted(left) if groups[n]))


def _once_each(blocks: list[Block], marks: Integers) -> list[Block]:
    """Join the blocks of each type and mark, which then stands in the place of their groups.

    Format 2.2 repeats a cell for every group that it is in.
    """
    joined = []
    for shape, size in dict.fromkeys((block.shape, block.nodes.shape[1]) for block in blocks):
        alike = [k for k, b in enumerate(blocks) if (b.shape, b.nodes.shape[1]) == (shape, size)]
        nodes = np.vstack([blocks[k].nodes for k in alike])
        _, first, cell = np.unique(label_rows(nodes[:, : shape.corners]), True, True)
        united = np.zeros(len(first), np.int64)
        if marks.any():
            np.bitwise_or.at(
                united, cell, marks[alike].repeat([len(blocks[k].nodes) for k in alike])
            )
        for mark in np.unique(united):
            kept = np.sort(first[united == mark])
            joined.append(Block(shape, nodes if len(kept) == len(nodes) else nodes[kept], (mark,)))
    return joined


def _check_coordinates(points: Floats) -> None:
    sound = (np.abs(points) < 1e50).all(axis=1)
    if not sound.all():
        raise InputError(
            f"a node lies at {place(points[sound.argmin()])}, so the file is damaged. "
            "Save it again from Gmsh."
        )


def _plane(points: Floats) -> str:
    """Return the two coordinates that vary over a 2D mesh, in their own order."""
    extent = np.ptp(points, axis=0)
    constant = extent <= 1e-8 * extent.max() + 1e-14 * np.abs(points).max(axis=0)
    if not constant.any():
        raise InputError(
            "this is a surface mesh with no volume: it has no 3D cells, yet x, y and z all vary, "
            f"from {place(points.min(axis=0))} to {place(points.max(axis=0))}. For a 3D flow, add "
            "a Volume and a Physical Volume in Gmsh and mesh in 3D. For a 2D flow, draw it in a "
            "plane of constant x, y or z, or Rotate it into one."
        )
    return "xy" if constant[2] else "xz" if constant[1] else "yz"


def _precedence(
    drawing: Drawing, points: Floats, blocks: list[Block], by_direction: bool
) -> Integers:
    """Return each node's place in the order that decides which diagonals are cut.

    Nodes far from the middle come first. The cuts then stay the same when a mesh is turned,
    mirrored or renumbered, and they run into the domain's corners. Periodic faces have to be cut
    alike instead, which an order along one slanted direction ensures.
    """
    if by_direction:
        score = points @ np.array([1, np.pi / 7, np.e / 17])
    else:

        def centre(some: list[Block]) -> Floats:
            corners = np.concatenate([b.nodes[:, : b.shape.corners].ravel() for b in some])
            return np.asarray(drawing.points[corners, : drawing.dim].mean(axis=0))

        middle, facets = centre(blocks), drawing.of_dim(drawing.dim - 1)
        # A nudge towards each boundary settles the ties of cells that straddle a line of symmetry.
        groups = sorted(drawing.groups(drawing.dim - 1).items(), key=lambda g: g[1].casefold())
        nudge = sum(
            np.nan_to_num(centre([b for b in facets if number in b.groups]) - middle) / (k + np.pi)
            for k, (number, _) in enumerate(groups)
        )
        score = -np.linalg.norm(points - middle - 1e-4 * nudge, axis=1)
    return np.argsort(np.argsort(score, kind="stable"))
