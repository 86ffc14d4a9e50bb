"""fields.xdmf: tells ParaView and meshio where fields.h5 keeps each frame."""

from collections.abc import Collection
from dataclasses import dataclass

from hpcsolver.storage.files import FIELDS, mesh_group

HEAD = b"""<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="3.0">
<Domain>
<Grid Name="flow" GridType="Collection" CollectionType="Temporal">
"""
TAIL = b"""</Grid>
</Domain>
</Xdmf>
"""
TOPOLOGIES = {(2, 6): "Triangle_6", (3, 10): "Tetrahedron_10", (2, 3): "Triangle"}


@dataclass(frozen=True)
class Grid:
    """The sizes of the mesh as it is drawn. No text of the user's goes into the file."""

    dim: int
    order: int
    nodes: int
    cells: int
    number: int  # of the mesh

    def frame(self, index: int, time: float, names: Collection[str]) -> bytes:
        """Return the text of one frame, given the names of its arrays."""
        mesh = mesh_group(self.number)
        points = f"frames/{index}/points" if "points" in names else f"{mesh}/points"
        if self.order == 2:
            table, cells, width = "cells", self.cells, 6 if self.dim == 2 else 10
        else:
            table, cells, width = "subcells", self.cells * self.order**2, 3
        lines = [
            f'<Grid Name="frame {index}" GridType="Uniform">',
            f'<Time Value="{time!r}"/>',
            f'<Topology TopologyType="{TOPOLOGIES[self.dim, width]}" NumberOfElements="{cells}">'
            f"{_item(f'{mesh}/{table}', f'{cells} {width}', 'Int')}</Topology>",
            f'<Geometry GeometryType="{"XYZ"[: self.dim]}">'
            f"{_item(points, f'{self.nodes} {self.dim}')}</Geometry>",
        ]
        for name in sorted(set(names) - {"points"}):
            kind, shape = ("Vector", f"{self.nodes} 3") if name == "velocity" else ("Scalar", "")
            lines.append(
                f'<Attribute Name="{name}" AttributeType="{kind}" Center="Node">'
                f"{_item(f'frames/{index}/{name}', shape or str(self.nodes))}</Attribute>"
            )
        return "\n".join([*lines, "</Grid>\n"]).encode()


def _item(dataset: str, shape: str, kind: str = "Float") -> str:
    return (
        f'<DataItem Dimensions="{shape}" DataType="{kind}" Precision="8" Format="HDF">'
        f"{FIELDS}:/{dataset}</DataItem>"
    )
