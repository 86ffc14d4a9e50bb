"""Draw dies at random with OpenCASCADE, in millimetres, and save them as users' programs do.

The melt enters at x = 0 and leaves at the largest x. Every second die has a blemish.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import gmsh
import numpy as np

occ = gmsh.model.occ
QUADRANTS = ((1, 1), (-1, 1), (-1, -1), (1, -1))
BLEMISHES = ("", "sliver", "", "gaps", "", "step", "", "gaps")


@dataclass(frozen=True)
class Die:
    name: str
    volume: float  # mm³, by OpenCASCADE
    length: float


def circle(x, radius):
    centre, a = occ.addPoint(x, 0, 0), radius / np.sqrt(2)
    tags = [occ.addPoint(x, a * y, a * z) for y, z in QUADRANTS]
    return occ.addWire([occ.addCircleArc(p, centre, q) for p, q in zip(tags, tags[1:] + tags[:1])])


def polygon(points):
    tags = [occ.addPoint(*point) for point in points]
    return occ.addCurveLoop([occ.addLine(a, b) for a, b in zip(tags, tags[1:] + tags[:1])])


def rectangle(x, width, height):
    return polygon([(x, y * width / 2, z * height / 2) for y, z in QUADRANTS])


def fused(*tags):
    (whole,), _ = occ.fuse([(3, tags[0])], [(3, tag) for tag in tags[1:]])
    return whole[1]


def cut(tag, *tools):
    return occ.cut([(3, tag)], [(3, tool) for tool in tools])[0][0][1]


def nozzle(draw, radius):
    """A cone and a round land, with a fillet between them."""
    land, cone, bore = draw(4, 10), draw(6, 14), draw(1.2, 3)
    whole = fused(
        occ.addCone(0, 0, 0, cone, 0, 0, radius, bore),
        occ.addCylinder(cone, 0, 0, land, 0, 0, bore),
    )
    occ.synchronize()
    rims = gmsh.model.getEntitiesInBoundingBox(cone - 0.1, -99, -99, cone + 0.1, 99, 99, 1)
    return occ.fillet([whole], [tag for _, tag in rims], [draw(0.5, 3)])[0][1]


def slit(draw, radius):
    """A loft from the round feed to a flat land."""
    loft, width, gap = draw(10, 20), draw(10, 20), draw(1, 2.5)
    ((_, blend),) = occ.addThruSections(
        [circle(0, radius), rectangle(loft, width, gap)], makeRuled=True
    )
    return fused(blend, occ.addBox(loft, -width / 2, -gap / 2, draw(4, 10), width, gap))


def tube(draw, radius):
    """An annular gap round a torpedo, which hangs on spider legs."""
    length, nose, core = draw(12, 18), draw(4, 6), radius - draw(1.5, 2.5)
    tools = [
        occ.addCone(1, 0, 0, nose, 0, 0, 0, core),
        occ.addCylinder(1 + nose, 0, 0, length, 0, 0, core),
    ]
    legs, thickness = round(draw(2, 4)), draw(0.6, 1)
    for turn in 0.3 + 2 * np.pi * np.arange(legs) / legs:
        tools.append(
            occ.addCylinder(nose + 3.5, 0, 0, 0, 20 * np.cos(turn), 20 * np.sin(turn), thickness)
        )
    return cut(occ.addCylinder(0, 0, 0, length, 0, 0, radius), *tools)


def profile(draw, radius):
    """A plate with an L, a U or a T cut through it."""
    a, web, flange, length = 0.6 * radius, draw(1, 1.8), draw(1, 1.8), draw(5, 10)
    places = [[-a], [-a, a - flange], [-flange / 2]][int(draw(0, 3))]
    legs = [occ.addBox(2, y, -a, length, flange, 2 * a) for y in places]
    feed = occ.addCylinder(0, 0, 0, 2, 0, 0, radius)
    return fused(feed, occ.addBox(2, -a, -a, length, 2 * a, web), *legs)


def strands(draw, radius):
    """A cone that feeds several round holes."""
    holes, bore, length = round(draw(2, 4)), draw(0.7, 1.2), draw(3, 6)
    turns = draw(0, 1) + 2 * np.pi * np.arange(holes) / holes
    places = 0.7 * radius * np.column_stack([np.cos(turns), np.sin(turns)])
    bores = [occ.addCylinder(5, y, z, length, 0, 0, bore) for y, z in places]
    return fused(occ.addCone(0, 0, 0, 5, 0, 0, radius, 1.2 * radius), *bores)


FAMILIES = (nozzle, slit, tube, profile, strands)


def save(number: int, seed: int, folder: Path) -> Die:
    """Write NAME.step and NAME.stl."""
    random = np.random.default_rng([seed, number])
    draw, family, blemish = random.uniform, FAMILIES[number % 5], BLEMISHES[number % 8]
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    radius, feed = draw(5, 8), draw(5, 12)
    parts = [family(draw, radius)]
    occ.translate([(3, parts[0])], feed, 0, 0)
    # A sliver is a face a few micrometres long. A step is a feed that is as much too wide.
    flaw = draw(0.002, 0.01)
    if blemish == "sliver":
        parts.append(occ.addCone(feed - flaw, 0, 0, flaw, 0, 0, radius + flaw, radius))
    wider, shorter = flaw * (blemish in ("sliver", "step")), flaw * (blemish == "sliver")
    whole = fused(*parts, occ.addCylinder(0, 0, 0, feed - shorter, 0, 0, radius + wider))
    occ.synchronize()
    gmsh.model.removeEntities([e for e in gmsh.model.getEntities(3) if e != (3, whole)])
    name = f"{number:02}-{family.__name__}{'-' * bool(blemish)}{blemish}"
    volume = occ.getMass(3, whole)

    gmsh.option.setNumber("Mesh.StlAngularDeflection", draw(0.15, 0.35))
    gmsh.option.setNumber("Mesh.StlLinearDeflection", 0.01)
    gmsh.option.setNumber("Mesh.StlOneSolidPerSurface", 1)
    gmsh.write(str(stl := folder / f"{name}.stl"))
    faces = [
        np.array(re.findall(r"vertex (\S+) (\S+) (\S+)", text), float).reshape(-1, 3, 3)
        for text in stl.read_text().split("endsolid")[:-1]
    ]
    length = max(face[..., 0].max(initial=0) for face in faces)
    if blemish == "gaps":  # each face stands a little off its neighbours, and some face inwards
        faces = [face[:, :: random.choice([1, -1])] + draw(-flaw, flaw, 3) for face in faces]
        loose = [
            occ.copy([face])[0] for face in gmsh.model.getBoundary([(3, whole)], oriented=False)
        ]
        occ.remove([(3, whole)], recursive=True)
        for face in loose:
            occ.translate([face], *draw(-flaw, flaw, 3) / 2)
        occ.synchronize()
    gmsh.write(str(folder / f"{name}.step"))
    gmsh.finalize()
    write_stl(stl, np.concatenate(faces), binary=number % 3 == 0)
    return Die(name, volume, length)


def write_stl(path: Path, corners, binary: bool) -> None:
    """Text has six digits, as that of most CAD programs does."""
    if binary:
        records = np.zeros(len(corners), "3f4, (3,3)f4, u2")
        records["f1"] = corners
        path.write_bytes(b"solid".ljust(80) + np.uint32(len(corners)).tobytes() + records.tobytes())
    else:
        facet = "facet normal 0 0 0\nouter loop\n" + "vertex %g %g %g\n" * 3 + "endloop\nendfacet"
        np.savetxt(
            path, corners.reshape(-1, 9), facet, header="solid", footer="endsolid", comments=""
        )
