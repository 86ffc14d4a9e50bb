"""One self-contained HTML page about a result. It has no script, and loads nothing."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from matplotlib.figure import Figure

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.results import charts, modes
from hpcsolver.results.pictures import Plane, Scene, default_plane
from hpcsolver.results.result import Result
from hpcsolver.storage import files
from hpcsolver.storage.transaction import reading

MOST_ROWS = 200
MOST_MESHES = 16  # that are drawn
MOST_MODES = 4  # that are drawn
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: white;
       max-width: 1000px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccd3dc; margin-top: 1.8em }
nav a { margin-right: 1em }
figure { margin: 1em 0 } figcaption { font-weight: 600 } img { max-width: 100% }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(400px, 100%), 1fr)) }
.table { overflow: auto; max-height: 30em; margin: 1em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { text-align: right; padding: .15em .8em; border-bottom: 1px solid #e3e7ec }
th { position: sticky; top: 0; background: white }
pre { background: #f4f6f8; padding: 1em; white-space: pre-wrap }
.status { padding: .6em 1em; border-left: 5px solid #b57b00; background: #fff6e0;
          white-space: pre-line }
.converged { border-color: #237a3b; background: #e9f6ec }
.failed { border-color: #b3261e; background: #fcebea }
"""
OPTIONAL = {"temperature": "Temperature", "solvent_viscosity": "Viscosity of the solvent"}


def write_report(
    result: Result, path: Path, value: float | None = None, plane: Plane | None = None
) -> None:
    """Write the page, with pictures of the frame at `value`, and in 3D of the slice `plane`."""
    result = result.frame(value)
    fields = result.fields() if len(result.values) else {}
    if plane and result.dim == 2:
        raise InputError(f"The mesh of {result.directory} is 2D. Leave out --slice.")
    scene = Scene(result, plane or (default_plane(result, fields) if result.dim == 3 else None))
    sections = {
        "Monitors": _monitors(result),
        "Balances": _balances(result),
        "Flow": _flow(scene, fields, value),
        **({"Stability": _stability(scene, value)} if result.summary["stability"] else {}),
        **({"Sensitivities": _sensitivities(result)} if result.sensitivities else {}),
        **({"Adaptation": _adaptation(scene)} if result.summary["adaptation"] else {}),
        "Mesh and partition": _mesh(scene),
        "Solver": _solver(result),
        "Time": _time(result.summary),
        "Job": [f"<pre>{escape(tomli_w.dumps(result.job))}</pre>"],
    }
    summary, title = result.summary, escape(result.directory.resolve().name)
    sizes = ["ranks", "cells", "nodes", "unknowns", "program_version"]
    page = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{title} - hpcsolver</title><style>{STYLE}</style></head><body><h1>{title}</h1>",
        "<nav>",
        *(f'<a href="#{name.split()[0]}">{name}</a>' for name in sections),
        f'</nav><p class="status {escape(result.status)}"><b>Status: {escape(result.status)}.</b> '
        f"{escape(summary['message'])}</p>",
        *(f'<p class="status"><b>Warning:</b> {escape(text)}</p>' for text in summary["warnings"]),
        _table([key.replace("_", " ") for key in sizes], [[summary.get(key) for key in sizes]]),
    ]
    for name, parts in sections.items():
        page += [f'<h2 id="{name.split()[0]}">{name}</h2>', *parts]
    text = "\n".join([*page, "</body></html>\n"])
    try:
        files.replace_file(path, [text.encode(errors="replace")])
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place with --output."
        ) from error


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
            yield _figure(
                charts.monitor(parameter, columns[parameter], columns[name], in_time), name
            )
        yield "</div>"
    yield _table(list(columns), rows, digits=9, source=files.MONITORS)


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
    table = [[row.get(key) for key in keys] for row in rows]
    yield _table(map(str, names), table, digits=4, source=files.SUMMARY)


def _flow(scene: Scene, fields: dict[str, Floats], value: float | None) -> Iterator[str]:
    result = scene.result
    if not fields:
        yield "<p>No step has converged, so there are no fields.</p>"
        return
    if result.parameter:
        shown = result.values[-1] if value is None else value
        yield f"<p>At {escape(result.parameter)} = {shown:.10g}.</p>"
    if scene.plane:
        yield f"<p>The slice {scene.plane}. Streamlines follow the velocity in that plane.</p>"
    speed = np.linalg.norm([fields[f"u_{axis}"] for axis in "xyz" if f"u_{axis}" in fields], axis=0)
    yield _figure(scene.field(speed, "|u|"), "Velocity")
    yield _figure(scene.streamlines(fields), "Streamlines")
    yield _figure(scene.field(fields["p"], "p", "cividis"), "Pressure")
    shown = {
        "shear_rate": "Shear rate",
        "principal_stress_difference": "Principal stress difference, as birefringence shows it",
    }
    if result.dim == 2 and "u_z" in fields:
        shown["u_z"] = "Swirl"
    shown |= {name: title for name, title in OPTIONAL.items() if name in fields}
    for name, values in result.fields(shown, value).items():
        yield _figure(scene.field(values, name, "inferno"), shown[name])
    yield from _walls(result, value)
    if not any(field.any() for name, field in fields.items() if name.startswith("T_")):
        yield "<p>The polymer stress is zero everywhere.</p>"
        return
    a, b = ("xyz"[axis] for axis in scene.axes)
    for name in (f"T_{a}{a}", f"T_{a}{b}", f"T_{b}{b}", *["T_zz"] * result.axisymmetric):
        yield _figure(scene.field(fields[name], name, "magma"), f"Polymer stress {name}")


def _walls(result: Result, value: float | None) -> Iterator[str]:
    tables = result.job.get("boundary", {}).items()
    walls = [n for n, table in tables if table["type"] == "wall" and n in result.boundaries]
    nodes = {name: np.unique(result.facets(name)) for name in walls if len(result.facets(name))}
    found = result.fields(["wall_shear_stress", *["heat_flux"] * ("heat" in result.job)], value)
    ends = {"least": 0, "median": 50, "largest": 100}
    rows = [
        (wall, name.replace("_", " "), *np.percentile(field[at], [*ends.values()]).tolist())
        for wall, at in nodes.items()
        for name, field in found.items()
    ]
    if rows:
        yield _table(["wall", "at its nodes", *ends], rows, digits=4)


def _stability(scene: Scene, value: float | None) -> Iterator[str]:
    result, parameter = scene.result, scene.result.parameter
    records = result.summary["stability"]
    for onset in (record["onset"] for record in records if "onset" in record):
        yield (
            f"<p>The flow loses its stability at {escape(str(parameter))} = {onset['value']:.7g}, "
            f"with the angular frequency {onset['frequency']:.7g}.</p>"
        )
    rows = [
        (r["value"], r["verdict"], mode.get("growth_rate"), mode.get("frequency"), mode.get("kind"))
        for r in records
        for mode in r["modes"] or [{}]
    ]
    names = [parameter or "", "the flow is", "growth rate", "frequency", "the mode is"]
    yield _table(names, rows, digits=7, source=files.SUMMARY)
    shown = result.values[result._frame(value)]
    spectrum = result._table(files.SPECTRUM)
    yield _figure(charts.spectrum(spectrum, result.eigenvalues, parameter, shown), "Spectrum")
    drawn = [r["modes"] for r in records if r["value"] in (None, shown)]
    for number, mode in enumerate(drawn[-1][:MOST_MODES] if drawn else [], 1):
        name, field = modes.picture(result, number)
        caption = (
            f"Mode {number} ({mode['kind']}): growth rate {mode['growth_rate']:.5g}, "
            f"frequency {mode['frequency']:.5g}"
        )
        yield _figure(scene.field(field, name, "coolwarm"), caption)


def _sensitivities(result: Result) -> Iterator[str]:
    rows = list(zip(*result.sensitivities.values(), strict=True))
    yield _table(list(result.sensitivities), rows, digits=7, source=files.SENSITIVITIES)


def _adaptation(scene: Scene) -> Iterator[str]:
    result, rounds = scene.result, scene.result.summary["adaptation"]
    tolerance, monitors = result.job["adapt"]["tolerance"], list(rounds[0]["monitors"])
    yield _figure(charts.adaptation(rounds, tolerance), "Estimated error against unknowns")
    keys = [*["value"] * bool(result.parameter), "mesh", "cells", "unknowns", "outcome"]
    names = [str(result.parameter) if key == "value" else key for key in keys]
    names += [title for name in monitors for title in (name, "its error")]
    rows = [
        [*map(r.get, keys), *(r[part][n] for n in monitors for part in ("monitors", "errors"))]
        for r in rounds
    ]
    yield _table(names, rows, digits=7, source=files.SUMMARY)
    numbers = sorted({r["mesh"] for r in rounds}) if len(result.values) else []
    chosen = np.linspace(0, len(numbers) - 1, min(len(numbers), MOST_MESHES)).round().astype(int)
    if len(chosen) < len(numbers):
        yield f"<p>{len(chosen)} of {len(numbers)} meshes are shown.</p>"
    for number in (numbers[index] for index in chosen):
        drawn = result._as_drawn(number)
        cells = Scene(drawn, scene.plane).mesh(np.ones(len(drawn.cells), int))
        yield _figure(cells, f"Mesh {number}, with {len(drawn.cells):,} cells")


def _mesh(scene: Scene) -> Iterator[str]:
    result = scene.result
    kind = "triangles" if result.dim == 2 else "tetrahedra"
    yield (
        f"<p>{len(result.cells):,} {kind} of order {result.order}"
        f"{', axisymmetric about x' if result.axisymmetric else ''}. "
        f"Hash {escape(result.mesh_hash)}.</p>"
    )
    where = f" in the slice {scene.plane}" if scene.plane else ""
    yield _figure(scene.mesh(_ranks(result)), f"Cells{where}, coloured by rank")
    yield _table(["boundary", "facets"], [(n, len(result.facets(n))) for n in result.boundaries])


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
    yield _figure(charts.iterations(steps), "The work of each solve")
    yield _figure(charts.histories(result.parameter, steps), "Newton and Krylov histories")
    keys = ["value", "newton_iterations", "linear_iterations", "residual", "seconds"]
    names = [
        result.parameter or "value",
        "Newton steps",
        "Krylov iterations",
        "estimated error",
        "seconds",
    ]
    rows = [[*(step.get(key) for key in keys), charts.outcome(step)] for step in steps]
    yield _table([*names, "outcome"], rows, source=files.SUMMARY)


def _time(summary: dict[str, Any]) -> Iterator[str]:
    if summary["seconds"]:
        yield _figure(charts.phases(summary["seconds"]), "Time by phase")
    else:
        yield "<p>The time by phase is recorded when a run ends.</p>"
    columns = {
        "rank": range(summary["ranks"]),
        "cells": summary["cells_by_rank"],
        "peak memory, MiB": summary["peak_memory_mib"],
        **{f"{phase}, s": times for phase, times in summary["seconds_by_rank"].items()},
    }
    rows = list(zip(*columns.values(), strict=True))
    yield _table(list(columns), rows, digits=4, source=files.SUMMARY)


def _figure(figure: Figure, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(
        image, format="png", dpi=120, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    return (
        f'<figure><figcaption>{escape(caption)}</figcaption><img alt="{escape(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"></figure>'
    )


def _table(
    names: Iterable[str], rows: Sequence[Sequence[Any]], digits: int = 6, source: str = "the result"
) -> str:
    def cell(item: Any) -> str:
        return (
            f"{item:.{digits}g}" if isinstance(item, float) else "" if item is None else str(item)
        )

    def line(tag: str, items: Iterable[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell(item))}</{tag}>' for item in items)}</tr>"

    chosen = np.linspace(0, len(rows) - 1, min(len(rows), MOST_ROWS)).round().astype(int)
    body = line("th", names) + "".join(line("td", rows[index]) for index in chosen)
    note = f"<p>{len(chosen)} of {len(rows)} rows are shown; {source} has them all.</p>"
    return f'<div class="table"><table>{body}</table></div>{note * (len(chosen) < len(rows))}'
