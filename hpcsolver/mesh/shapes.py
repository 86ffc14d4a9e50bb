"""Gmsh's elements of first and second order, and the plain contents of a mesh file."""

from dataclasses import dataclass, field

from hpcsolver.elements.simplex import Floats, Integers

Corners = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Shape:
    """Gmsh lists a shape's corners, then a node on each edge, quadrilateral, and the centre."""

    plural: str
    dim: int
    corners: int
    edges: Corners = ()
    quadrilaterals: Corners = ()
    triangles: Corners = ()  # of a solid that has to be split


def _corners(text: str) -> Corners:
    return tuple(tuple(map(int, word)) for word in text.split())


POINT = Shape("points", 0, 1)
LINE = Shape("lines", 1, 2, _corners("01"))
TRIANGLE = Shape("triangles", 2, 3, _corners("01 12 20"))
QUADRILATERAL = Shape("quadrilaterals", 2, 4, _corners("01 12 23 30"), _corners("0123"))
TETRAHEDRON = Shape("tetrahedra", 3, 4, _corners("01 12 20 03 23 13"))
HEXAHEDRON = Shape(
    "hexahedra",
    3,
    8,
    _corners("01 03 04 12 15 23 26 37 45 47 56 67"),
    _corners("0321 0154 0473 1265 2376 4567"),
)
PRISM = Shape(
    "prisms",
    3,
    6,
    _corners("01 02 03 12 14 25 34 35 45"),
    _corners("0143 0352 1254"),
    _corners("021 345"),
)
PYRAMID = Shape(
    "pyramids",
    3,
    5,
    _corners("01 03 04 12 14 23 24 34"),
    _corners("0321"),
    _corners("014 304 124 234"),
)
SIMPLICES = (POINT, LINE, TRIANGLE, TETRAHEDRON)

# By Gmsh's number for a type of element: its shape and its number of nodes.
ELEMENTS = {
    15: (POINT, 1),
    1: (LINE, 2),
    8: (LINE, 3),
    2: (TRIANGLE, 3),
    9: (TRIANGLE, 6),
    3: (QUADRILATERAL, 4),
    16: (QUADRILATERAL, 8),
    10: (QUADRILATERAL, 9),
    4: (TETRAHEDRON, 4),
    11: (TETRAHEDRON, 10),
    5: (HEXAHEDRON, 8),
    17: (HEXAHEDRON, 20),
    12: (HEXAHEDRON, 27),
    6: (PRISM, 6),
    18: (PRISM, 15),
    13: (PRISM, 18),
    7: (PYRAMID, 5),
    19: (PYRAMID, 13),
    14: (PYRAMID, 14),
}


@dataclass(frozen=True)
class Block:
    """Elements of one type that belong to the same physical groups."""

    shape: Shape
    nodes: Integers  # (elements, nodes of one), rows of Drawing.points
    groups: tuple[int, ...]


@dataclass(frozen=True)
class Drawing:
    """A mesh as its file has it: any shapes, in any orientation, and not yet checked."""

    points: Floats  # (nodes, 3)
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension and number
    format: str = ""
    refinements: int = 0  # those that Gmsh has made already
    faces: tuple[int, ...] = ()  # the groups that are the faces of a CAD file

    @property
    def dim(self) -> int:
        """The highest dimension of any element."""
        return max((block.shape.dim for block in self.blocks), default=0)

    def of_dim(self, dim: int) -> list[Block]:
        """Return the blocks of one dimension."""
        return [block for block in self.blocks if block.shape.dim == dim]

    def groups(self, dim: int) -> dict[int, str]:
        """Return the name, which may be empty, of each physical group of one dimension."""
        numbers = {number for block in self.of_dim(dim) for number in block.groups}
        return {number: self.names.get((dim, number), "") for number in sorted(numbers)}
