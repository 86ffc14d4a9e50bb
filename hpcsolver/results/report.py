"""One HTML page about a result, which needs no other file."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.physics.derived import velocity_of
from hpcsolver.results import charts, designs, die, modes
from hpcsolver.results.openings import boundaries_of
from hpcsolver.results.page import image, notice, table, write_page
from hpcsolver.results.pictures import Plane, Scene, default_plane
from hpcsolver.results.result import Result
from hpcsolver.storage import files
from hpcsolver.storage.transaction import reading

MOST_MESHES = 16  # that are drawn
MOST_MODES = 4  # that are drawn
OPTIONAL = {
    "region": "Materials: the fluids in the order of the job, from 0, and then the solids",
    "temperature": "Temperature",
    "solvent_viscosity": "Viscosity of the solvent",
}


def write_report(
    result: Result,
    path: Path,
    value: float | None = None,
    plane: Plane | None = None,
    design: Mapping[str, Any] | None = None,
) -> None:
    """Write the page, with pictures of the frame at `value`, and in 3D of the slice `plane`.

    `design` is the design.json of the folder that holds the result, if the page is about that.
    """
    folder = result.directory.resolve().parent if design else result.directory.resolve()
    result = result.frame(value)
    if plane and result.dim == 2:
        raise InputError(f"The mesh of {result.directory} is 2D. Leave out --slice.")
    fields = _fields(result) if len(result.values) else {}
    velocity = velocity_of(fields)[:, : result.dim] if fields else 0 * result.points
    if result.dim == 3:
        plane = plane or default_plane(result, velocity)
    scene = Scene(result, plane, velocity)
    parts = {
        "Design": designs.design(folder, design, result) if design else (),
        "Inverse die": designs.inverse(result) if result.summary.get("dies") else (),
        "Monitors": _monitors(result),
        **(die.sections(result, fields, velocity) if fields else {}),
        "Balances": _balances(result),
        "Flow": _flow(scene, fields),
        **({"Stability": _stability(scene, value)} if result.summary["stability"] else {}),
        **({"Sensitivities": _sensitivities(result)} if result.sensitivities else {}),
        **({"Adaptation": _adaptation(scene)} if result.summary["adaptation"] else {}),
        "Mesh and partition": _mesh(scene),
        "Solver": _solver(result),
        "Time": _time(result.summary),
        "Job": [f"<pre>{escape(tomli_w.dumps(result.job))}</pre>"],
    }
    sections = {name: pieces for name, part in parts.items() if (pieces := list(part))}
    summary, sizes = result.summary, ["ranks", "cells", "nodes", "unknowns", "program_version"]
    page = [
        "<nav>",
        *(f'<a href="#{name.split()[0]}">{name}</a>' for name in sections),
        "</nav>" + notice(f"Status: {result.status}.", summary["message"], result.status),
        *(notice("Warning:", text) for text in summary["warnings"]),
        table([key.replace("_", " ") for key in sizes], [[summary.get(key) for key in sizes]]),
    ]
    if fields and result.parameter:
        shown = result.values[result._frame(None)]
        page.append(f"<p>The flow is shown at {escape(result.parameter)} = {shown:.10g}.</p>")
    for name, pieces in sections.items():
        page += [f'<h2 id="{name.split()[0]}">{name}</h2>', *pieces]
    write_page(path, folder.name, page)


def _fields(result: Result) -> dict[str, Floats]:
    """Return all that is drawn. The derived fields are asked for once, as they are dear."""
    stored = [name for name in result.field_names if not name.startswith(("Psi", "mode"))]
    derived = ["shear_rate", "principal_stress_difference", "wall_shear_stress"]
    return result.fields([*stored, *derived, *["heat_flux"] * ("heat" in result.job)])


def _monitors(result: Result) -> Iterator[str]:
    columns, parameter = result.monitors, result.parameter
    rows = list(zip(*columns.values(), strict=True))
    if not rows:
        yield "<p>There are no values of monitors.</p>"
        return
    if parameter and len(rows) > 1:
        yield '<div class="grid">'
        for name in list(columns)[1:]:
            in_time = "time" in result.job
            yield image(charts.monitor(parameter, columns[parameter], columns[name], in_time), name)
        yield "</div>"
    yield table(list(columns), rows, digits=9, source=files.MONITORS)


def _balances(result: Result) -> Iterator[str]:
    rows = result.summary["balances"]
    if not rows:
        yield "<p>No row of results has been checked.</p>"
        return
    yield (
        "<p>The errors are shares of the power that the fluid takes up. The estimated error is "
        "that of a pressure drop or a flow rate, and the excess is its ratio to 2%.</p>"
    )
    keys = [key for key in rows[0] if result.parameter or key != "value"]
    names = [result.parameter if key == "value" else key.replace("_", " ") for key in keys]
    cells = [[row.get(key) for key in keys] for row in rows]
    yield table(map(str, names), cells, digits=4, source=files.SUMMARY)


def _flow(scene: Scene, fields: dict[str, Floats]) -> Iterator[str]:
    result = scene.result
    if not fields:
        yield "<p>No step has converged, so there are no fields.</p>"
        return
    if scene.plane:
        yield f"<p>The slice {scene.plane}. Streamlines follow the velocity in that plane.</p>"
    yield image(scene.field(np.linalg.norm(velocity_of(fields), axis=1), "|u|"), "Velocity")
    yield image(scene.streamlines(fields), "Streamlines")
    yield image(scene.field(fields["p"], "p", "cividis"), "Pressure")
    shown = {
        "shear_rate": "Shear rate",
        "principal_stress_difference": "Principal stress difference, as birefringence shows it",
    }
    if result.dim == 2 and "u_z" in fields:
        shown["u_z"] = "Swirl"
    shown |= {name: title for name, title in OPTIONAL.items() if name in fields}
    for name, title in shown.items():
        yield image(scene.field(fields[name], name, "inferno"), title)
    if "age" in result.job and "age" in fields:  # it has no bound at a wall
        yield image(
            scene.field(fields["age"], "age", "inferno", 0.9), "Time since the fluid entered"
        )
    yield from _walls(result, fields)
    if not any(field.any() for name, field in fields.items() if name.startswith("T_")):
        yield "<p>The polymer stress is zero everywhere.</p>"
        return
    a, b = ("xyz"[axis] for axis in sorted(scene.axes))
    for name in (f"T_{a}{a}", f"T_{a}{b}", f"T_{b}{b}", *["T_zz"] * result.axisymmetric):
        yield image(scene.field(fields[name], name, "magma"), f"Polymer stress {name}")


def _walls(result: Result, fields: dict[str, Floats]) -> Iterator[str]:
    ends = {"least": 0, "median": 50, "largest": 100}
    nodes = {name: np.unique(facets) for name, facets in boundaries_of(result, "wall").items()}
    rows = [
        (wall, name.replace("_", " "), *np.percentile(fields[name][at], [*ends.values()]).tolist())
        for wall, at in nodes.items()
        for name in ("wall_shear_stress", "heat_flux")
        if name in fields
    ]
    if rows:
        yield table(["wall", "at its nodes", *ends], rows, digits=4)


def _stability(scene: Scene, value: float | None) -> Iterator[str]:
    result, parameter = scene.result, scene.result.parameter
    records = result.summary["stability"]
    for onset in (record["onset"] for record in records if "onset" in record):
        yield (
            f"<p>The flow loses its stability at {escape(str(parameter))} = {onset['value']:.7g}, "
            f"with the angular frequency {onset['frequency']:.7g}{_wavenumber(onset)}.</p>"
        )
    has_waves = "wavenumber" in result.eigenvalues
    keys = ["growth_rate", "frequency", *["wavenumber"] * has_waves, "kind"]
    rows = [
        (r["value"], r["verdict"], *map(mode.get, keys))
        for r in records
        for mode in r["modes"] or [{}]
    ]
    names = [parameter or "", "the flow is", "growth rate", *keys[1:-1], "the mode is"]
    yield table(names, rows, digits=7, source=files.SUMMARY)
    shown = result.values[result._frame(value)]
    spectrum = result._table(files.SPECTRUM)
    yield image(charts.spectrum(spectrum, result.eigenvalues, parameter, shown), "Spectrum")
    if has_waves:
        neutral = [point for r in records for point in r.get("neutral", ())]
        figure = charts.waves(result.eigenvalues, parameter, neutral, result.summary.get("onset"))
        yield image(figure, "Growth by wavenumber" + ", and the neutral curve" * bool(neutral))
    for number, mode in enumerate(modes.listed(result)[:MOST_MODES], 1):
        name, field = modes.picture(result, number)
        caption = (
            f"Mode {number} ({mode['kind']}): growth rate {mode['growth_rate']:.5g}, "
            f"frequency {mode['frequency']:.5g}{_wavenumber(mode)}"
        )
        yield image(scene.field(field, name, "coolwarm"), caption)


def _wavenumber(of: Mapping[str, Any]) -> str:
    return f" and the wavenumber {of['wavenumber']:.5g}" if "wavenumber" in of else ""


def _sensitivities(result: Result) -> Iterator[str]:
    rows = list(zip(*result.sensitivities.values(), strict=True))
    yield table(list(result.sensitivities), rows, digits=7, source=files.SENSITIVITIES)


def _adaptation(scene: Scene) -> Iterator[str]:
    result, rounds = scene.result, scene.result.summary["adaptation"]
    tolerance, monitors = result.job["adapt"]["tolerance"], list(rounds[0]["monitors"])
    yield image(charts.adaptation(rounds, tolerance), "Estimated error against unknowns")
    keys = [*["value"] * bool(result.parameter), "mesh", "cells", "unknowns", "outcome"]
    names = [str(result.parameter) if key == "value" else key for key in keys]
    names += [title for name in monitors for title in (name, "its error")]
    rows = [
        [*map(r.get, keys), *(r[part][n] for n in monitors for part in ("monitors", "errors"))]
        for r in rounds
    ]
    yield table(names, rows, digits=7, source=files.SUMMARY)
    numbers = sorted({r["mesh"] for r in rounds}) if len(result.values) else []
    chosen = np.linspace(0, len(numbers) - 1, min(len(numbers), MOST_MESHES)).round().astype(int)
    if len(chosen) < len(numbers):
        yield f"<p>{len(chosen)} of {len(numbers)} meshes are shown.</p>"
    for number in (numbers[index] for index in chosen):
        drawn = result._as_drawn(number)
        cells = Scene(drawn, scene.plane).mesh(np.ones(len(drawn.cells), int))
        yield image(cells, f"Mesh {number}, with {len(drawn.cells):,} cells")


def _mesh(scene: Scene) -> Iterator[str]:
    result = scene.result
    kind = "triangles" if result.dim == 2 else "tetrahedra"
    yield (
        f"<p>{len(result.cells):,} {kind} of order {result.order}"
        f"{', axisymmetric about x' if result.axisymmetric else ''}. "
        f"Hash {escape(result.mesh_hash)}.</p>"
    )
    where = f" in the slice {scene.plane}" if scene.plane else ""
    yield image(scene.mesh(_ranks(result)), f"Cells{where}, coloured by rank")
    yield table(["boundary", "facets"], [(n, len(result.facets(n))) for n in result.boundaries])


def _ranks(result: Result) -> Integers:
    with suppress(OSError, KeyError, ValueError), reading(result.directory / files.PARTITION) as f:
        if f.attrs.get("mesh", 0) == result._mesh().number:
            return np.asarray(f["rank"][()]).reshape(len(result.cells))
    # The file was not copied along, or is of another mesh: one colour.
    return np.zeros(len(result.cells), dtype=np.int64)


def _solver(result: Result) -> Iterator[str]:
    steps = result.summary["steps"]
    if not steps:
        yield "<p>No solve has finished.</p>"
        return
    yield image(charts.iterations(steps), "The work of each solve")
    yield image(charts.histories(result.parameter, steps), "Newton and Krylov histories")
    keys = ["value", "newton_iterations", "linear_iterations", "residual", "seconds"]
    names = [
        result.parameter or "value",
        "Newton steps",
        "Krylov iterations",
        "estimated error",
        "seconds",
    ]
    rows = [[*(step.get(key) for key in keys), charts.outcome(step)] for step in steps]
    yield table([*names, "outcome"], rows, source=files.SUMMARY)


def _time(summary: dict[str, Any]) -> Iterator[str]:
    if summary["seconds"]:
        yield image(charts.phases(summary["seconds"]), "Time by phase")
    else:
        yield "<p>The time by phase is recorded when a run ends.</p>"
    columns = {
        "rank": range(summary["ranks"]),
        "cells": summary["cells_by_rank"],
        "peak memory, MiB": summary["peak_memory_mib"],
        **{f"{phase}, s": times for phase, times in summary["seconds_by_rank"].items()},
    }
    rows = list(zip(*columns.values(), strict=True))
    yield table(list(columns), rows, digits=4, source=files.SUMMARY)
