"""Write a mesh in Gmsh's format 2.2, which nearly every other program reads too."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.shapes import ELEMENTS, SIMPLICES


def write_msh(mesh: Mesh, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(text.encode() for text in msh_text(mesh))


def msh_text(mesh: Mesh) -> Iterator[str]:
    """Yield the quadratic cells in their zones or else in `fluid`, and the groups of facets."""
    dim, fluid = mesh.dim, max(mesh.groups, default=0) + 1
    cells = mesh.cells if dim == 2 else mesh.cells[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
    blocks = [(dim - 1, n, mesh.facet_nodes(facets)) for n, facets in mesh.groups.items()]
    zones = {name: cells[mesh.zones.holding(name)] for name in mesh.zones.names}
    rest = cells[mesh.zones.marks == 0] if zones else cells
    zones |= {"rest" if "fluid" in zones else "fluid": rest} if len(rest) else {}
    blocks += [(dim, number, own) for number, own in enumerate(zones.values(), fluid)]
    names = [f'{dim - 1} {number} "{name}"\n' for number, name in mesh.names.items() if name]
    names += [f'{dim} {number} "{name}"\n' for number, name in enumerate(zones, fluid)]
    kinds = {element: kind for kind, element in ELEMENTS.items()}

    yield "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    yield f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n"
    yield f"$Nodes\n{len(mesh.points)}\n"
    yield from _rows(1, " %.17g" * dim + " 0" * (3 - dim), mesh.points)
    yield f"$EndNodes\n$Elements\n{sum(len(nodes) for *_, nodes in blocks)}\n"
    first = 1
    for block_dim, number, nodes in blocks:
        kind = kinds[SIMPLICES[block_dim], nodes.shape[1]]
        yield from _rows(first, f" {kind} 2 {number} {number}" + " %d" * nodes.shape[1], nodes + 1)
        first += len(nodes)
    yield "$EndElements\n"


def _rows(first: int, layout: str, rows: Floats | Integers) -> Iterator[str]:
    numbered = np.column_stack([first + np.arange(len(rows)), rows])
    for batch in np.array_split(numbered, len(rows) // 65536 + 1):
        yield f"%d{layout}\n" * len(batch) % tuple(batch.ravel().tolist())
