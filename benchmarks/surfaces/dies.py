"""The dies, as Gmsh scripts of plain meshes. Each ends at x = 0, and none draws its extrudate.

Lengths are in the job's unit: the radius, the half-width or the gap of the land.
"""

from itertools import pairwise

from benchmarks.ordinary.dies import log_uniform
from benchmarks.ordinary.draw import typed

GROWTH = 0.3  # of the cells, with their distance from a corner
# Sections of profiles with walls of thickness 1, as corners (y, z). Those at 0 are mirrors.
SECTIONS = {
    "bar": lambda a, b: [(0, 0), (a / 2, 0), (a / 2, 0.5), (0, 0.5)],
    "channel": lambda a, b: [(1, 0), (2, 0), (2, a - 1), (b + 1, a - 1), (b + 1, a), (1, a)],
    "box": lambda a, b: [(a - 1, 0), (a, 0), (a, b), (0, b), (0, b - 1), (a - 1, b - 1)],
    "angle": lambda a, b: [(1, 1), (a + 1, 1), (a + 1, 2), (2, 2), (2, b + 1), (1, b + 1)],
}


def _polygon(points):
    lines = [f"Point({k}) = {{{place}}};" for k, place in enumerate(points, 1)]
    lines += [f"Line({k}) = {{{k}, {k % len(points) + 1}}};" for k in range(1, len(points) + 1)]
    return [*lines, f"Curve Loop(1) = {{1:{len(points)}}};  Plane Surface(1) = {{1}};"]


def _groups(kind, members):
    grouped = {}
    for name, member in members:
        grouped.setdefault(name, []).append(str(member))
    return [f'Physical {kind}("{name}") = {{{", ".join(some)}}};' for name, some in grouped.items()]


def plane_die(random, outline, corners, full_gap=False):
    """Return the script of a polygon, whose cells shrink towards some of its corners.

    `outline` has each vertex with the boundary that leaves it, and `corners` numbers them from 1.
    """
    share = 0.6 if full_gap else 1
    lip, size = (typed(share * log_uniform(random, *r), 2) for r in ((0.01, 0.05), (0.25, 0.4)))
    lines = _polygon([f"{x:.6g}, {y:.6g}, 0" for x, y, _ in outline])
    lines += _groups("Curve", ((name, k) for k, (_, _, name) in enumerate(outline, 1)))
    return "\n".join(
        [
            f"DefineConstant[ lip = {lip}, size = {size} ];",
            *lines,
            'Physical Surface("fluid") = {1};',
            f"Field[1] = Distance;  Field[1].PointsList = {{{', '.join(map(str, corners))}}};",
            f'Field[2] = MathEval; Field[2].F = Sprintf("Min(%g + {GROWTH} * F1, %g)", lip, size);',
            "Background Field = 2;",
            "Mesh.MeshSizeExtendFromBoundary = 0;  Mesh.MeshSizeFromPoints = 0;\n",
        ]
    )


def land(random, bottom="axis", inner=0, tapered=False):
    """Return the script of a land of width 1 above y = inner, which a taper may feed."""
    length, top = typed(random.uniform(3, 8), 2), inner + 1
    outline = [(0, inner, "outlet"), (0, top, "wall"), (-length, top, "inlet")]
    if tapered:
        wide = typed(random.uniform(1, 1.5), 2)  # by so much more
        start = length + typed(wide * random.uniform(1.5, 4), 2)
        outline[2:] = [(-length, top, "wall"), (-start, top + wide, "wall")]
        outline.append((-start - 2, top + wide, "inlet"))
    outline.append((outline[-1][0], inner, bottom))
    return plane_die(random, outline, [1, 2] if bottom == "wall" else [2], bottom != "axis")


def slot_coater(random, upstream, slot, downstream):
    """Return the script of a bead between a web at y = 0 and a die's lips at y = 1."""
    feed = -downstream - slot
    outline = [(0, 0, "outlet"), (0, 1, "wall"), (-downstream, 1, "wall")]
    outline += [(-downstream, 3, "inlet"), (feed, 3, "wall"), (feed, 1, "wall")]
    outline += [(feed - upstream, 1, "meniscus"), (feed - upstream, 0, "web")]
    return plane_die(random, outline, [2, 3, 6, 7, 8], full_gap=True)


def profile(random, section):
    """Return the script of a land of 3 thicknesses, in layers of prisms that shrink to the lip."""
    edges = list(pairwise([*section, section[0]]))
    names = ["mirror" if 0 in (a[0] + b[0], a[1] + b[1]) else "wall" for a, b in edges]
    sides = [(name, f"land[{k}]") for k, name in enumerate(names, 2)]
    return "\n".join(
        [
            f"DefineConstant[ size = {typed(random.uniform(0.4, 0.55), 2)} ];",
            *_polygon([f"0, {y:.6g}, {z:.6g}, size" for y, z in section]),
            "land[] = Extrude{-3, 0, 0}{ Surface{1};"
            " Layers{{1, 1, 1, 1}, {0.05, 0.18, 0.45, 1}}; Recombine; };",
            *_groups("Surface", [("outlet", 1), ("inlet", "land[0]"), *sides]),
            'Physical Volume("fluid") = {land[1]};\n',
        ]
    )
