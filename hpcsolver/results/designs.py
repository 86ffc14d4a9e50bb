"""The report's sections about a die that [design] or [inverse] has found."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hpcsolver.elements.simplex import simplex
from hpcsolver.results import charts, exits
from hpcsolver.results.openings import facets_of
from hpcsolver.results.page import image, notice, paragraph, table
from hpcsolver.results.result import Result, open_result
from hpcsolver.results.surfaces import ALL_ROUND, Patch, Sight, pose_of
from hpcsolver.storage import design_files

STYLES = {"optimum": "converged", "stopped": "stopped"}  # any other status is a failure


def design(directory: Path, found: Mapping[str, Any], best: Result) -> Iterator[str]:
    """Yield the section about a search, given its design.json."""
    status, trials = found["status"], found["trials"]
    yield notice(f"Design: {status}.", found["message"], STYLES.get(status, "failed"))
    for text in found["warnings"]:
        if text not in best.summary["warnings"]:
            yield notice("Warning:", text)
    rows = [
        (name, trials[0][part][name], value)
        for part in ("parameters", "monitors")
        for name, value in found[part].items()
    ]
    yield table(["", "first guess", f"trial {found['trial']}"], rows)
    if needs := [(item["text"], item["violation"]) for item in found["requirements"]]:
        yield table(["requirement", "share by which it is missed"], needs, digits=3)
    yield image(charts.trials(trials, found["trial"]), "The goal and the requirements, by trial")
    if (directory / design_files.FIRST).is_dir():
        yield from shapes(open_result(directory / design_files.FIRST), best)
    names = [*found["parameters"]]
    keys = ["goal", "violation", "mesh", "failure"]
    rows_by_trial = [[t["number"], *t["parameters"].values(), *map(t.get, keys)] for t in trials]
    yield table(["trial", *names, *keys], rows_by_trial, source=design_files.TABLE)


def inverse(result: Result) -> Iterator[str]:
    """Yield the section about the die for a wanted extrudate."""
    dies = result.summary["dies"]
    yield paragraph(
        "The misfit is the largest distance of the extrudate's end from the wanted outline, over "
        "that outline's size. Mesh 0 is the die as it was drawn."
    )
    keys = [*["value"] * bool(result.parameter), "mesh", "misfit", "swell", "rounds"]
    names = [str(result.parameter) if key == "value" else key for key in keys]
    yield table(names, [[*map(die.get, keys)] for die in dies], digits=5)
    if len(result.values):
        yield from shapes(result._as_drawn(0), result)


def shapes(before: Result, after: Result) -> Iterator[str]:
    """Yield pictures of the walls of two results."""
    walls = [(r.points, facets_of(r, "wall", "slip")) for r in (before, after)]
    if not all(len(facets) for _, facets in walls):
        return
    if after.dim == 2:
        yield image(exits.walls(*(p[facets] for p, facets in walls)), "The shape before and after")
        return
    flat = simplex(2, after.order).subtriangles
    patches = [Patch.of("", points, f[:, flat]) for points, f in walls]
    for patch, when in zip(patches, ("before", "after"), strict=True):
        yield image(Sight([patch], pose_of(patches), ALL_ROUND[:2]).names(), f"The shape {when}")
