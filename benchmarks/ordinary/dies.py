"""The dies of the ordinary jobs, and their Gmsh scripts.

A die is a few straight channels that meet. Each ends in an opening, and has a stretch of wall, its
gauge, on which stresses are read. One of them, the land, is the narrowest and carries all the flow.
Points are complex numbers, in half-widths of the land, which runs from 0 along the real axis.
"""

import cmath
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

# Dies proper are what users bring most.
FAMILIES = {"abrupt": 5, "tapered": 5, "bend": 2, "expansion": 3, "obstacle": 3, "junction": 2}
FEED_LENGTH = 6  # half-widths, of any channel but the land; corner vortices are shorter
FEED_GAUGE = (4, 5)  # near the opening, and so far from the die
CLEARANCE = 2  # half-widths, in which an opening or a corner no longer disturbs Stokes flow
FEWEST_ACROSS = 4  # cells across a half-width, as in a first mesh
LAND_CELLS = 1000  # beyond these, a longer land gets larger cells
MOST_LAND_CELLS = 1500  # at the fewest across, which keeps a whole mesh near 2500
CELLS_PER_SQUARE = 4 / math.sqrt(3)  # equilateral triangles in a square of their edge
PASSING_STRAIN = 2  # Hencky strain round a corner or an obstacle, where nothing narrows for good


def log_uniform(random, low, high):
    return low * (high / low) ** random.random()


class Vertex(NamedTuple):
    """A point of the outline, its cell size, and the edge that leaves it: an arc, if centred."""

    point: complex
    size: float
    boundary: str = "wall"
    centre: complex | None = None


@dataclass(frozen=True)
class Channel:
    name: str  # of its opening
    root: complex  # where its middle line leaves the die
    direction: complex  # towards the opening
    half_width: float
    length: float
    gauge: tuple[float, float]  # distances from the root
    size: float  # of its cells
    halved: bool  # only the side y > 0 is meshed
    share: float = 1  # of the flow; where the flow decides that, a guess

    @property
    def is_inlet(self):
        return self.name.endswith("inlet")

    def outline(self, then="wall", centre=None):
        """Walk out along the right side and back along the left, and go on with the edge `then`."""
        sides = []
        for normal in (-1j * self.direction, 1j * self.direction):
            stops = [(0, "wall"), (CLEARANCE * self.half_width, "wall")]
            stops += [(self.gauge[0], f"{self.name}_gauge"), (self.gauge[1], "wall")]
            offset = normal * self.half_width
            if self.halved and normal.imag < 0:
                stops, offset = [(distance, "axis") for distance, _ in stops[:2]], 0
            distances, edges = zip(*stops)
            points = [self.root + offset + d * self.direction for d in (*distances, self.length)]
            sides.append((points, edges))
        (right, outwards), (left, inwards) = sides
        walk = zip([*right, *left[:0:-1]], [*outwards, self.name, *inwards[::-1]])
        return [
            *(Vertex(point, self.size, boundary) for point, boundary in walk),
            Vertex(left[0], self.size, then, centre),
        ]


@dataclass(frozen=True)
class Die:
    channels: list[Channel]  # the land first
    outline: list[Vertex]  # anticlockwise
    corners: list[complex]  # re-entrant, where the cells shrink
    strains: tuple[float, ...]  # the extremes of what the polymer undergoes on its way through
    passages: list[tuple[float, float]] = field(default_factory=list)  # half-width and length
    grading: float = 1  # the land's cell size over that at the corners

    @property
    def land(self):
        return self.channels[0]

    def script(self, millimetres):
        """Return the Gmsh script for a land of this half-width. The land's flow is along +x."""
        vertices = []
        for vertex in self.outline:
            if any(abs(vertex.point - corner) < 1e-9 for corner in self.corners):
                vertex = vertex._replace(size=self.land.size / self.grading)
            if vertices and abs(vertex.point - vertices[-1].point) < 1e-9:
                vertex = vertex._replace(size=min(vertex.size, vertices.pop().size))
            vertices.append(vertex)
        if abs(vertices[-1].point - vertices[0].point) < 1e-9:
            vertices.pop()

        def point(number, at, size):
            x = -at.real if self.land.is_inlet else at.real
            x, y = (round(millimetres * value, 13) + 0.0 for value in (x, at.imag))
            return f"Point({number}) = {{{x}, {y}, 0, {millimetres * size:.3g}}};"

        count, groups = len(vertices), {}
        lines = ["// In millimetres."]
        lines += [point(n, vertex.point, vertex.size) for n, vertex in enumerate(vertices, 1)]
        for n, vertex in enumerate(vertices, 1):
            groups.setdefault(vertex.boundary, []).append(str(n))
            if vertex.centre is None:
                lines.append(f"Line({n}) = {{{n}, {n % count + 1}}};")
            else:
                lines.append(point(count + n, vertex.centre, vertex.size))
                lines.append(f"Circle({n}) = {{{n}, {count + n}, {n % count + 1}}};")
        lines.append(f"Curve Loop(1) = {{1:{count}}};  Plane Surface(1) = {{1}};")
        lines += [f'Physical Curve("{name}") = {{{", ".join(n)}}};' for name, n in groups.items()]
        return "\n".join([*lines, 'Physical Surface("fluid") = {1};', ""])


def can_be_round(family):
    return family not in ("bend", "junction")


def draw_die(random, family, axisymmetric, relaxation_length):
    """Draw a die for a flow whose slowest mode relaxes over λU, given in half-widths."""
    halved = can_be_round(family)
    is_inlet = family == "expansion" or (family == "junction" and random.random() < 0.5)

    # With 8 λU more, 5 of them lie before the gauge. If cells do not allow it, the check does.
    cells_per_length = CELLS_PER_SQUARE * (1 if halved else 2)
    longest = MOST_LAND_CELLS / (cells_per_length * FEWEST_ACROSS**2)
    length = round(min(random.uniform(12, 18) + 8 * relaxation_length, longest))
    affordable = math.sqrt(LAND_CELLS / cells_per_length / length)
    across = max(FEWEST_ACROSS, min(random.uniform(FEWEST_ACROSS, 8), affordable))
    gauge = (CLEARANCE + 1, 0.4 * length) if is_inlet else (0.6 * length, length - CLEARANCE)
    land = Channel("inlet" if is_inlet else "outlet", 0, 1, 1, length, gauge, 1 / across, halved)

    if family == "bend":
        die = _bend(random, land)
    elif family == "junction":
        die = _junction(random, land)
    elif family == "obstacle":
        die = _obstacle(random, land)
    else:
        ratio = log_uniform(random, *((1.5, 6) if is_inlet else (2, 20)))
        tapered = family == "tapered" or (is_inlet and random.random() < 0.5)
        cone = (ratio - 1) / math.tan(math.radians(random.uniform(15, 60))) if tapered else 0
        die = _step(random, land, ratio, cone, axisymmetric)
    # A junction has two corners and three full widths to pay for.
    return replace(die, grading=2 if family == "junction" else random.uniform(2, 4))


def _feed(land, root, direction, half_width=1, across=FEWEST_ACROSS):
    """Return a channel at the other end of the die from the land."""
    name = "outlet" if land.is_inlet else "inlet"
    length, gauge = FEED_LENGTH * half_width, tuple(half_width * d for d in FEED_GAUGE)
    size = half_width / across
    return Channel(name, root, direction, half_width, length, gauge, size, land.halved)


def _step(random, land, ratio, cone, axisymmetric):
    barrel = _feed(land, -cone, -1, ratio, random.uniform(FEWEST_ACROSS, 6))
    strain = (1 + axisymmetric) * math.log(ratio)
    strains = (-strain, strain) if land.is_inlet else (0, strain)
    slices = 8  # of the cone, for a pressure drop that only has to be near
    passages = [(1 + (ratio - 1) * (i + 0.5) / slices, cone / slices) for i in range(slices)]
    outline = [*land.outline(), *barrel.outline("axis")]
    return Die([land, barrel], outline, [1j], strains, passages)


def _obstacle(random, land):
    """A cylinder across a slit, or a sphere in a pipe."""
    radius, centre = random.uniform(0.2, 0.6), -1
    feed = _feed(land, 2 * centre, -1)
    size = land.size * min(radius, 1 - radius)
    outline = [
        *land.outline(),
        Vertex(centre + 1j, land.size * (1 - radius)),
        *feed.outline("axis"),
        Vertex(centre - radius, size, "wall", centre),
        Vertex(centre + 1j * radius, size, "wall", centre),
        Vertex(centre + radius, size, "axis"),
    ]
    return Die([land, feed], outline, [], (0, PASSING_STRAIN), [(1, 2)])


def _bend(random, land):
    """A mitred elbow, or one with a radius."""
    angle = math.radians(random.choice([45, 60, 90, 90, 120]))
    inner = random.choice([0, random.uniform(0.5, 3)])
    centre, turn = (1 + inner) * 1j, cmath.exp(-1j * angle)
    feed = _feed(land, centre - centre * turn, -turn)
    if inner:
        outline = [*land.outline(centre=centre), *feed.outline(centre=centre)]
    else:
        mitre = Vertex(-1j - 2 * math.tan(angle / 2), land.size)
        outline = [*land.outline(), *feed.outline(), mitre]
    corners, passages = [] if inner else [1j], [(1, angle * inner)]
    return Die([land, feed], outline, corners, (0, PASSING_STRAIN), passages)


def _junction(random, land):
    """A side channel that joins a straight one, or leaves it."""
    angle = math.radians(random.choice([45, 60, 90, 90]))
    crotch, direction = 1j - 2 / math.sin(angle), -cmath.exp(-1j * angle)
    share = 0.5 if land.is_inlet else random.uniform(0.2, 0.8)
    through = replace(_feed(land, crotch.real, -1), share=1 - share)
    side = _feed(land, crotch - 1j * direction, direction)
    side = replace(side, name=f"side_{side.name}", share=share)
    outline = [*land.outline(), *side.outline(), *through.outline()]
    return Die([land, through, side], outline, [1j, crotch], (-PASSING_STRAIN, PASSING_STRAIN))
