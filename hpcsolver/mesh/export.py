"""Write a mesh in Gmsh's format 2.2, which nearly every other program reads too."""

from pathlib import Path
from typing import TextIO

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.shapes import ELEMENTS, SIMPLICES


def write_msh(mesh: Mesh, path: Path) -> None:
    """Write the quadratic cells as one region, `fluid`, and the groups of facets."""
    dim, fluid = mesh.dim, max(mesh.groups, default=0) + 1
    cells = mesh.cells if dim == 2 else mesh.cells[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
    blocks = [(dim - 1, n, mesh.facet_nodes(facets)) for n, facets in mesh.groups.items()]
    blocks.append((dim, fluid, cells))
    names = [f'{dim - 1} {number} "{name}"\n' for number, name in mesh.names.items() if name]
    names.append(f'{dim} {fluid} "fluid"\n')
    kinds = {element: kind for kind, element in ELEMENTS.items()}

    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
        file.write(f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n")
        file.write(f"$Nodes\n{len(mesh.points)}\n")
        _write_rows(file, 1, " %.17g" * dim + " 0" * (3 - dim), mesh.points)
        file.write(f"$EndNodes\n$Elements\n{sum(len(nodes) for *_, nodes in blocks)}\n")
        first = 1
        for block_dim, number, nodes in blocks:
            kind = kinds[SIMPLICES[block_dim], nodes.shape[1]]
            _write_rows(
                file, first, f" {kind} 2 {number} {number}" + " %d" * nodes.shape[1], nodes + 1
            )
            first += len(nodes)
        file.write("$EndElements\n")


def _write_rows(file: TextIO, first: int, layout: str, rows: Floats | Integers) -> None:
    numbered = np.column_stack([first + np.arange(len(rows)), rows])
    for batch in np.array_split(numbered, len(rows) // 65536 + 1):
        file.write(f"%d{layout}\n" * len(batch) % tuple(batch.ravel().tolist()))
