"""Writes the job that a set of features stands for, solves it, and reads its answer."""

import contextlib
import copy
import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np
import tomli_w

import hpcsolver
from hpcsolver.analyses.adapt import rounds

from . import meshes
from .features import FEATURES, WARM, any_of
from .views import TIME, View

PLAIN = View()
# Where the fields are compared: clear of the baffle, and below where a free surface may sink to.
PROBES = [[x, y, 0.2 + 0.3 * x] for x in (0.13, 0.71, 1.37, 1.83) for y in (0.11, 0.37, 0.68)]
MATERIALS = ("fluid", "heat", "region")
SOLID = ("wall", "slip", "symmetry")


def merge(job, tables):
    for key, value in tables.items():
        if isinstance(value, dict):
            merge(job.setdefault(key, {}), value)
        else:
            job[key] = copy.deepcopy(value)
    return job


def draft(features):
    """Return the tables for the box, before any observer has written them down."""
    job = {"parameters": {"U": 1, "c": 1}, "mesh": {}, "grid": {}, "boundary": {}, "drive": "U"}
    for name, feature in FEATURES.items():
        if name in features:
            feature.tables(job) if callable(feature.tables) else merge(job, feature.tables)
    return job | {"monitor": monitors(job)}


def monitors(job):
    """Return one monitor of every type, and those that the balances need."""
    view, boundaries = PLAIN.of(job), job["boundary"]
    axes = "x" if job["mesh"].get("axisymmetric") else "xyz"[: view.dim]
    outward = " + ".join(f"u_{i} * n_{i}" for i in "xyz"[: view.dim])
    found = {
        "energy": {"type": "integral", "expression": "0.1 + u_x^2 + u_y^2"},
        "volume": {"type": "integral", "expression": "1"},
        "peak": {"type": "maximum", "expression": "x + 0.7 * y + 0.1 * u_x"},
        "probe": {"type": "point", "field": "p", "at": PROBES[1]},
    }
    wet = {n: b for n, b in boundaries.items() if not (n == "bottom" and "shell" in job["grid"])}
    for name, boundary in wet.items():
        if boundary["type"] not in ("periodic", "interface"):
            found[f"out of {name}"] = {"type": "integral", "boundary": name, "expression": outward}
    solid = [name for name, boundary in wet.items() if boundary["type"] in SOLID]
    for i in axes if solid else ():
        found[f"force_{i}"] = {"type": "force", "boundary": solid, "component": i}
    if "body_force" in job["fluid"]:
        found["weight"] = {"type": "integral", "expression": job["fluid"]["body_force"][0]}
    if solid and job["mesh"].get("swirl"):
        found["torque_x"] = {"type": "torque", "boundary": solid, "component": "x"}
    elif solid and view.area == 1:
        found["torque"] = {"type": "torque", "boundary": solid, "about": [1, 0.3, 0]}
    walls = [n for n, b in boundaries.items() if b["type"] in ("wall", "slip", "free-surface")]
    if walls and "heat" in job:
        found["heating"] = {"type": "integral", "boundary": walls, "expression": "heat_flux"}
    return found | job.get("monitor", {})


def _driven(value, drive):
    if isinstance(value, dict):
        return {key: _driven(entry, drive) for key, entry in value.items()}
    if isinstance(value, list):
        return [_driven(entry, drive) for entry in value]
    return re.sub(r"\bD\b", drive, value) if isinstance(value, str) else value


@dataclass
class Answer:
    """What a run found, in the units and the axes of the box. Each entry is an array."""

    monitors: dict
    fields: dict
    derivatives: dict
    eigenvalues: np.ndarray  # of the true modes in the last row
    summary: dict
    stopping_points: int = 0  # at which the run asked whether to stop


@dataclass
class Job:
    """A job, and the folder for its runs. Meshes go beside that folder, to be shared."""

    seed: int
    number: int
    features: frozenset
    folder: Path
    tables: dict = field(init=False)

    def __post_init__(self):
        self.tables = draft(self.features)

    def __str__(self):
        plainest = {f.aspect: name for name, f in reversed(FEATURES.items())}.values()
        return " ".join(name for name in FEATURES if name in self.features and name not in plainest)

    def has(self, *groups):
        """Say whether it has a feature of each group."""
        return all(any_of(*group.split()) & self.features for group in groups)

    def write(self, name, view=PLAIN, changes=None):
        """Write NAME.toml, with the run that it starts from, and return its path."""
        job = merge(copy.deepcopy(self.tables), changes or {})
        if (earlier := job.pop("earlier", None)) is not None:
            steady = {
                key: job[key] for key in job.keys() & {"mesh", "grid", *MATERIALS, "boundary"}
            }
            steady |= {"parameters": {"U": 0.8, "c": 1}, "drive": "U", "monitor": {}} | earlier
            run(self._write(f"{name}-earlier", view, steady))
            merge(job, {"initial": {"from": f"{name}-earlier"}})
        return self._write(name, view, job)

    def _write(self, name, view, job):
        view = view.of(job)
        job = _driven(job, job["drive"])
        shape = {key: value for key, value in job.pop("grid").items() if key != "hole"}
        del job["drive"]
        words = [key if value is True else f"{value}d" for key, value in sorted(shape.items())]
        place = "turned" if view.turn[0, 0] != 1 else "", *(f"{s:g}" for s in view.shift)
        mesh = (
            self.folder.parent / "meshes" / f"{'_'.join(['box', *words, *filter(None, place)])}.msh"
        )
        if not mesh.exists():
            mesh.parent.mkdir(parents=True, exist_ok=True)
            meshes.box(**shape).mapped(view.drawn).write(mesh)
        tables = view.tables(job)
        tables["mesh"] |= {"file": f"../meshes/{mesh.name}", "scale": view.units[0]}
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / f"{name}.toml"
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")
        return path

    def solve(self, name, view=PLAIN, changes=None):
        return self.answer(run(self.write(name, view, changes)), view)

    def answer(self, result, view=PLAIN):
        view = view.of(self.tables)
        # A mode has any phase, and where nothing is sheared the viscosity is that of the smoothing.
        names = [n for n in result.field_names if not n.startswith(("mode", "solvent_viscosity"))]
        fields = view.fields(result.sample(view.placed(PROBES), names, outside="nearest"))
        if "temperature" in fields:
            fields["temperature"] -= WARM
        columns = view.turned_back(result.monitors)
        if "t" in columns:
            columns["t"] = columns["t"] / view.unit(TIME)
        derivatives = {}
        for by in self.tables.get("sensitivity", {}).get("parameters", []):
            slopes = {n: result.sensitivities[f"d{n}/d{by}"] for n in self.tables["monitor"]}
            derivatives |= {f"d{n}/d{by}": slope for n, slope in view.turned_back(slopes).items()}
        rates = np.zeros(0)
        if modes := result.eigenvalues:
            last = modes[result.parameter] == result.values[-1] if result.parameter else True
            rates = (modes["growth_rate"] + 1j * modes["frequency"])[last & (modes["genuine"] == 1)]
        return Answer(columns, fields, derivatives, rates * view.unit(TIME), result.summary)


def run(path, resume=False):
    """Solve NAME.toml into the folder NAME, in this process and without a log."""
    as_in_a_die = patch.object(rounds, "AFFORDABLE", 0)  # so that a stand-in estimates in 3D
    with contextlib.redirect_stdout(io.StringIO()), as_in_a_die:
        try:
            return hpcsolver.run(path, path.with_suffix(""), resume=resume, overwrite=not resume)
        except hpcsolver.ConvergenceError as error:
            if "adapt.max_unknowns" not in str(error):  # which is there to keep the job tiny
                raise
    return hpcsolver.open_result(path.with_suffix(""))
