"""The report's sections for a die's designer: walls, exits, extrudate and residence times."""

from collections.abc import Iterator

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh import measure
from hpcsolver.physics.derived import WALLS
from hpcsolver.results import charts, exits
from hpcsolver.results.openings import Opening, boundaries_of, facets_of
from hpcsolver.results.page import image, paragraph, table
from hpcsolver.results.paths.residence import departures
from hpcsolver.results.pictures import Plane, Scene
from hpcsolver.results.result import Result
from hpcsolver.results.surfaces import ALL_ROUND, Patch, Sight, bounds_of, pose_of
from hpcsolver.results.viewer import MOST_TRIANGLES, viewer

MOST_EXITS = 6  # that are drawn
PARTICLES = 2000


def sections(
    result: Result, fields: dict[str, Floats], velocity: Floats
) -> dict[str, Iterator[str]]:
    """Return the HTML of each section. One that does not apply to the job is empty."""
    inlets, outlets = (
        {name: Opening(result, f, velocity) for name, f in boundaries_of(result, kind).items()}
        for kind in ("inflow", "outflow")
    )
    return {
        "Walls": _walls(result, fields, velocity, outlets),
        "Inlets and exits": _exits(result, fields["p"], inlets, outlets),
        "Extrudate": _extrudates(result, velocity, outlets),
        "Residence times": _residence(result, inlets) if inlets and outlets else iter(()),
    }


def _walls(
    result: Result, fields: dict[str, Floats], velocity: Floats, outlets: dict[str, Opening]
) -> Iterator[str]:
    if result.dim == 2:
        return
    on_walls = {"pressure": fields["p"], "wall shear stress": fields["wall_shear_stress"]}
    on_walls |= {"speed": np.linalg.norm(velocity, axis=1)}
    on_walls |= {name: fields[name] for name in fields.keys() & {"temperature"}}
    elsewhere = {name: field for name, field in on_walls.items() if name != "wall shear stress"}
    facets = {name: nodes for name in result.boundaries if len(nodes := result.facets(name))}
    # Many facets are small, and a wall's may be drawn flat. An exit may still have one across.
    is_fine = 4 * sum(map(len, facets.values())) > MOST_TRIANGLES
    walls, halved = boundaries_of(result, *WALLS), simplex(2, result.order).subtriangles
    patches = [
        Patch.of(name, result.points, nodes[:, :3] if is_fine else nodes[:, halved], on_walls)
        for name, nodes in walls.items()
    ] + [
        Patch.of(name, result.points, nodes[:, halved], elsewhere)
        for name, nodes in facets.items()
        if name not in walls
    ]
    if not patches:
        return
    pose = pose_of(patches, sum((o.normal * o.area for o in outlets.values()), np.zeros(3)))
    yield viewer(patches, pose)
    reach = (
        f"{a} from {low:.4g} to {high:.4g}" for a, low, high in zip("xyz", *bounds_of(patches))
    )
    yield paragraph(
        f"The fluid fills {', '.join(reach)}. The second view in each picture is from the other "
        "side, with the near walls taken away. The scales leave out the peaks at sharp corners."
    )
    sight = Sight(patches, pose, ALL_ROUND[:2], opened=True)
    yield image(sight.field("pressure"), "Pressure on the walls")
    if walls:
        yield image(sight.field("wall shear stress"), "Wall shear stress")


def _exits(
    result: Result, pressure: Floats, inlets: dict[str, Opening], outlets: dict[str, Opening]
) -> Iterator[str]:
    rows = [
        (name, o.area, o.flow_rate, o.flow_rate / o.area, o.mean(pressure))
        for name, o in (inlets | outlets).items()
    ]
    if rows:
        yield table(["boundary", "area", "flow out", "mean speed out", "mean pressure"], rows, 5)
    holes = [(name, hole) for name, outlet in outlets.items() for hole in outlet.holes()]
    if len(holes) > 1 and (total := sum(hole.flow_rate for _, hole in holes)) > 0:
        shares = [
            (name, *map(h.mean, result.points.T), h.flow_rate / h.area, 100 * h.flow_rate / total)
            for name, h in holes
        ]
        names = ["each hole of", *"xyz"[: result.dim], "mean speed out", "% of the flow"]
        yield table(names, shares, digits=4)
    for name, outlet in list(outlets.items())[:MOST_EXITS]:
        if not _is_an_end(result, outlet):
            yield image(exits.speed(outlet), f"Speed through {name}")


def _extrudates(result: Result, velocity: Floats, outlets: dict[str, Opening]) -> Iterator[str]:
    points, surface = result.points, facets_of(result, "free-surface")
    lip = _shared(result, surface, facets_of(result, "wall", "inflow"))
    for name, outlet in list(outlets.items())[:MOST_EXITS]:
        if not (len(lip) and _is_an_end(result, outlet)):
            continue
        end = _shared(result, surface, outlet.facets)
        normal = int(np.argmax(np.abs(outlet.normal)))
        if result.dim == 2:
            figure = exits.side(points, facets_of(result, "wall"), surface, lip.ravel(), normal)
        else:
            figure = exits.sections(points, lip, end, normal)
        yield image(figure, f"The outline of the extrudate that ends at {name}, and the die's")
        across = [axis for axis in range(result.dim) if axis != normal]
        names = [f"{word} {'xyz'[axis]}" for axis in across for word in ("least", "largest")]
        rows = [
            (label, *np.percentile(points[nodes.ravel()][:, across], [0, 100], axis=0).T.flat)
            for label, nodes in (("the die's lip", lip), ("the extrudate's end", end))
        ]
        yield table(["outline", *names], rows, digits=5)
        if np.ptp(points[lip, normal]) < 1e-6 * np.ptp(points[surface, normal]):
            plane = Plane(normal, float(points[lip, normal].mean()))
            yield _lip_speed(result, velocity, plane, np.sign(outlet.normal[normal]))


def _residence(result: Result, inlets: dict[str, Opening]) -> Iterator[str]:
    in_time = "time" in result.job
    try:
        paths = (result._numbered(None) if in_time else result).paths([*inlets], PARTICLES)
    except InputError as error:
        yield paragraph(f"No particles were followed. {error}")
        return
    times, left, reached = departures(paths)
    staying = 100 * paths["weight"][np.isnan(paths["time"])].sum()
    text = f"{len(paths['time']):,} particles were followed from {', '.join(inlets)}"
    text += ", from the first stored frame with an inflow to the last frame." if in_time else "."
    yield paragraph(text + f" {staying:.3g}% of the flow did not leave." * bool(staying))
    if not len(times):
        return
    found = {"first": times[0]}
    found |= {f"{share:.0%} have left": time for share, time in reached.items()}
    if staying < 0.1:  # or the slowest, which weigh most in a mean, would be missing from it
        found["mean by flow"] = np.average(times, weights=np.diff(left, prepend=0))
    if not in_time and (entering := -sum(min(o.flow_rate, 0) for o in inlets.values())):
        found["volume / flow rate"] = _volume(result) / entering
    yield table(found, [[*found.values()]], digits=4)
    yield image(charts.residence(times, 100 * left), "The spread of residence times")


def _volume(result: Result) -> float:
    quadratic = simplex(result.dim, result.order).values(simplex(result.dim, 2).nodes)
    batches = measure.in_batches(result.points, result.cells)
    volume = sum(measure.cell_volumes(quadratic @ b, result.axisymmetric).sum() for b in batches)
    return float(volume * (2 * np.pi if result.axisymmetric else 1))


def _is_an_end(result: Result, outlet: Opening) -> bool:
    """Tell whether an outflow meets a free surface and no wall, as an extrudate's end does."""
    free, held = (np.isin(outlet.facets, facets_of(result, k)) for k in ("free-surface", "wall"))
    return bool(free.any() and not held.any())


def _lip_speed(result: Result, velocity: Floats, plane: Plane, sign: float) -> str:
    """An extrudate's end moves as a plug, so the balance of its die is seen at the lip."""
    if result.dim == 3:
        figure = Scene(result, plane).field(sign * velocity[:, plane.normal], exits.SPEED)
    else:
        along = result.points[result.cells, plane.normal] - plane.position
        near = result.points[result.cells[(along.min(axis=1) <= 0) & (along.max(axis=1) >= 0)]]
        line = np.linspace(near.min(axis=(0, 1)), near.max(axis=(0, 1)), 600)
        line[:, plane.normal] = plane.position
        (speed,) = result.sample(line, f"u_{'xy'[plane.normal]}", outside="nan").values()
        figure = exits.profile(line[:, 1 - plane.normal], sign * speed, 1 - plane.normal)
    return image(figure, f"Speed at the die's lip, {plane}")


def _shared(result: Result, facets: Integers, others: Integers) -> Integers:
    """Return the nodes of the edges, or in 2D the points, at which facets meet others."""
    rims = (
        facets[:, :2, None] if result.dim == 2 else facets[:, simplex(2, result.order).facet_nodes]
    )
    rims = rims.reshape(-1, rims.shape[-1])
    return rims[np.isin(rims, others).all(axis=1)]
