"""Tiny structured meshes for tests, made without Gmsh."""

from dataclasses import dataclass, field, replace
from itertools import permutations, product
from pathlib import Path

import numpy as np

from hpcsolver.elements.simplex import EDGES, FACETS
from hpcsolver.mesh.distributing.distribute import Distribution
from hpcsolver.mesh.mesh import connect

SIDES = [("left", "right"), ("bottom", "top"), ("back", "front")]


@dataclass(frozen=True)
class Grid:
    """Quadratic simplices, and each boundary's facets by their corners."""

    points: np.ndarray
    cells: np.ndarray
    boundaries: dict
    regions: dict = field(default_factory=dict)  # a mask of the cells for each; the rest is "fluid"

    def mapped(self, function):
        """Move every node, those on the edges too: `function` takes and gives (nodes, dim)."""
        return replace(self, points=np.asarray(function(self.points), float))

    def named(self, **names):
        """Rename boundaries, or join them: named(left="inlet", top="wall", bottom="wall")."""
        joined = {}
        for name, facets in self.boundaries.items():
            joined.setdefault(names.get(name, name), []).extend(facets)
        return replace(self, boundaries={name: np.array(rows) for name, rows in joined.items()})

    def with_region(self, name, inside, seam=None):
        """Name the cells for whose centres `inside` holds, and the facets round them."""
        dim = self.points.shape[1]
        own = inside(self.points[self.cells[:, : dim + 1]].mean(axis=1))
        facets = [np.sort(self.cells[m][:, FACETS[dim]].reshape(-1, dim)) for m in (own, ~own)]
        between = np.array(sorted({*map(tuple, facets[0])} & {*map(tuple, facets[1])}))
        boundaries = self.boundaries | ({seam: between} if seam else {})
        return replace(self, regions=self.regions | {name: own}, boundaries=boundaries)

    def split(self, old, new, inside):
        """Give a new name to the facets of a boundary for whose centres `inside` holds."""
        own = inside(self.points[facets := self.boundaries[old]].mean(axis=1))
        return replace(self, boundaries=self.boundaries | {old: facets[~own], new: facets[own]})

    def mesh(self):
        points, cells = np.asarray(self.points, float), np.asarray(self.cells)
        dim = points.shape[1]
        corners, others = cells[:, : dim + 1], cells[:, dim + 1 :]
        midpoints = points[others] if others.size else points[corners[:, EDGES[dim]]].mean(2)
        tagged = {n: np.asarray(r)[:, :dim] for n, r in enumerate(self.boundaries.values(), 1)}
        return connect(points, corners, midpoints, tagged, dict(enumerate(self.boundaries, 1)))

    def part(self, comm=None, **options):
        """This rank's Part. Options: order, axisymmetric, periodic=[(a, b)], inflows=[name]."""
        mesh = self.mesh()
        facets = {name: mesh.groups[number] for number, name in mesh.names.items()}
        whole = Distribution(mesh, facets, comm.size if comm else 1, **options)
        return whole.part(comm.rank if comm else 0)

    def write(self, path):
        """Write a .msh file of format 2.2, and return its path."""
        dim = self.points.shape[1]
        points = np.pad(self.points, [(0, 0), (0, 3 - dim)]).tolist()
        cells = self.cells if dim == 2 else self.cells[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
        groups = [(dim - 1, dim - 1, name, rows) for name, rows in self.boundaries.items()]
        rest = ~np.any([np.zeros(len(cells), bool), *self.regions.values()], axis=0)
        for name, own in ({"fluid": rest} | self.regions).items():
            groups += [(dim, 9 if dim == 2 else 11, name, cells[own])] * bool(own.any())
        elements = [
            f"{kind} 2 {number} {number} " + " ".join(map(str, row))
            for number, (_, kind, _, rows) in enumerate(groups, 1)
            for row in (np.asarray(rows) + 1).tolist()
        ]
        sections = {
            "PhysicalNames": [f'{d} {n} "{name}"' for n, (d, _, name, _) in enumerate(groups, 1)],
            "Nodes": [f"{n} {x!r} {y!r} {z!r}" for n, (x, y, z) in enumerate(points, 1)],
            "Elements": [f"{n} {line}" for n, line in enumerate(elements, 1)],
        }
        text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        for name, lines in sections.items():
            text += "\n".join([f"${name}", str(len(lines)), *lines, f"$End{name}\n"])
        Path(path).write_text(text, encoding="utf-8")
        return Path(path)


def _grid(counts, ranges):
    dim, shape = len(counts), [2 * count + 1 for count in counts]
    lattice = np.array(list(np.ndindex(*shape)))
    origins = 2 * np.array(list(product(*map(range, counts))))
    # Kuhn's simplices: each walks from a box's lowest corner to its highest, an axis at a time.
    walks = [
        np.cumsum([np.zeros(dim, int), *2 * np.eye(dim, dtype=int)[list(axes)]], axis=0)
        for axes in permutations(range(dim))
    ]
    corners = (origins[:, None, None] + np.array(walks)).reshape(-1, dim + 1, dim)
    nodes = np.concatenate([corners, corners[:, EDGES[dim]].sum(axis=2) // 2], axis=1)
    cells = np.ravel_multi_index(tuple(nodes.transpose(2, 0, 1)), shape)
    facets = cells[:, FACETS[dim]].reshape(-1, dim)
    boundaries = {
        name: facets[(lattice[facets, axis] == end).all(axis=1)]
        for axis in range(dim)
        for name, end in zip(SIDES[axis], (0, shape[axis] - 1), strict=True)
    }
    low, high = np.array(ranges, float).T
    return Grid(low + (high - low) * lattice / (np.array(shape) - 1), cells, boundaries)


def rectangle(nx=4, ny=4, x=(0, 1), y=(0, 1)):
    """Boundaries: left, right (x); bottom, top (y)."""
    return _grid((nx, ny), (x, y))


def box(nx=2, ny=2, nz=2, x=(0, 1), y=(0, 1), z=(0, 1)):
    """Boundaries: left, right (x); bottom, top (y); back, front (z)."""
    return _grid((nx, ny, nz), (x, y, z))


def sector(radial=3, around=6, radii=(1, 2), angles=(0, np.pi / 2)):
    """A sector of an annulus, in curved cells. Boundaries: inner, outer, start, end."""
    polar = rectangle(radial, around, radii, angles)
    bent = polar.mapped(lambda p: p[:, :1] * np.column_stack([np.cos(p[:, 1]), np.sin(p[:, 1])]))
    return bent.named(left="inner", right="outer", bottom="start", top="end")
