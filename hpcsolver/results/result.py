"""Read a result: its monitors and fields as arrays, and any field at any place. No MPI is used."""

from __future__ import annotations

import copy
import csv
import json
import os
import time
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpcsolver.elements.simplex import Floats, Integers, simplex
from hpcsolver.errors import InputError, suggestion
from hpcsolver.mesh import outline
from hpcsolver.mesh.request import WETTED
from hpcsolver.monitors.streams import stream_function
from hpcsolver.physics import derived
from hpcsolver.physics.fields import REGION
from hpcsolver.results.frame_mesh import FrameMesh
from hpcsolver.results.paths import residence
from hpcsolver.settings.parameters import evaluate
from hpcsolver.settings.values import Scope
from hpcsolver.storage import files, history
from hpcsolver.storage.transaction import reading

if TYPE_CHECKING:
    import h5py

T = TypeVar("T")
Names = str | Iterable[str] | None
Outside = Literal["error", "nan", "nearest"]


def open_result(directory: str | os.PathLike[str]) -> Result:
    """Open the output directory of a run, be it finished, stopped, failed or still going."""
    return Result(directory)


class Result:
    """The results in one output directory. Large arrays are read when they are asked for.

    A *frame* is the fields at one value of the swept parameter, or at one time. Methods choose
    one by `value`, and take the last by default. Frames may differ in their mesh, and in where its
    nodes are. In time, `field`, `fields` and the samples also take any value between two frames.

    Attributes:
        directory: where the files are.
        summary: summary.json.
        monitors: the columns of monitors.csv, by name.
        job: the job as it ran, with every default filled in.
        dim, order, axisymmetric: of the mesh and its elements.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(directory).absolute()
        for name in (files.FIELDS, files.SUMMARY, files.MONITORS):
            if not os.path.isfile(self.directory / name):
                raise InputError(
                    f"{directory} holds no results of hpcsolver: there is no {name}. "
                    "Name the output directory of a run."
                )
        self._identity: tuple[Any, ...] | None = None
        self._chosen: int | None = None  # the frame to take by default, if not the last
        self._places: dict[int, tuple[int, int | None]] = {}  # of each frame's cells and points
        self._kept: FrameMesh | None = None
        self._read(self._read_attributes)
        try:
            self.summary: dict[str, Any] = json.loads((self.directory / files.SUMMARY).read_bytes())
            if not self.summary["finished"] and (self.directory / files.HISTORY).is_file():
                for name in history.LISTS:
                    self.summary[name] = list(history.items(self.directory / files.HISTORY, name))
            for name in history.LISTS:  # earlier versions wrote only the steps
                self.summary.setdefault(name, [])
            self.monitors = self._read_monitors()
        except (ValueError, KeyError, TypeError, csv.Error) as error:
            raise InputError(
                f"{files.SUMMARY} or {files.MONITORS} in {directory} is damaged: {error}. "
                "Running the job with --resume writes both anew."
            ) from error
        if (frames := self.summary.get("frames") or 0) > self._frames:  # or the run has just ended
            self._read(lambda file: files.count_frames(file["frames"], frames))

    def __repr__(self) -> str:
        return f"<Result in {self.directory}: {self.status}, monitors {list(self.monitors)}>"

    @property
    def status(self) -> str:
        """`converged`, `failed` or `stopped`."""
        return str(self.summary["status"])

    @property
    def parameter(self) -> str | None:
        """The name of the swept parameter, `t` for a run in time, and else None."""
        name: str | None = self.summary["parameter"]
        return name

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """The columns of errors.csv: the estimated errors of the monitors named in `[adapt]`."""
        return self._table(files.ERRORS)

    @cached_property
    def eigenvalues(self) -> dict[str, Floats]:
        """The columns of eigenvalues.csv, by name. There are none without `[stability]`."""
        return self._table(files.EIGENVALUES)

    @cached_property
    def sensitivities(self) -> dict[str, Floats]:
        """The columns of sensitivities.csv, such as `dK/dbeta`, given `[sensitivity]`."""
        return self._table(files.SENSITIVITIES)

    @cached_property
    def values(self) -> Floats:
        """The parameter's value, or the time, of each frame."""
        frames = range(self._frames)
        return np.array(self._read(lambda f: [f[f"frames/{i}"].attrs["value"] for i in frames]))

    @property
    def points(self) -> Floats:
        """The coordinates of the nodes in the last frame: (nodes, dim)."""
        return self._mesh().points

    @property
    def cells(self) -> Integers:
        """The nodes of each cell: the vertices, then edge by edge, then the inner ones."""
        return self._mesh().cells

    @property
    def mesh_hash(self) -> str:
        """The same for two results on the same mesh, however far its nodes have moved."""
        return self._mesh().hash

    @property
    def boundaries(self) -> list[str]:
        """The names of the boundaries."""
        return list(self._mesh().boundaries)

    def frame(self, value: float | None) -> Result:
        """Return the same result with another frame in the place of the last.

        Its `points`, `cells` and `facets` are that frame's, and so are its fields by default.
        """
        return self._numbered(self._chosen if value is None else self._frame(value))

    def _numbered(self, frame: int | None) -> Result:
        other = copy.copy(self)
        other._chosen = frame
        return other

    def _as_drawn(self, number: int | None = None) -> Result:
        """Return the same result on the last frame's mesh, or on another, as that was drawn."""
        other = copy.copy(self)
        other._places = {
            self._frame(None): (self._mesh().number if number is None else number, None)
        }
        return other

    @cached_property
    def field_names(self) -> list[str]:
        """The fields' names: velocity, pressure, stress, then each mode's log-conformation."""
        names = self._read(lambda file: list(file["frames/0"])) if self._frames else []
        return sorted(
            set(names) - {"velocity", "points"}, key=lambda name: ("upTP".find(name[0]) % 5, name)
        )

    def facets(self, boundary: str) -> Integers:
        """Return the nodes of each edge, or in 3D each face, of a boundary."""
        return self._mesh().facets(self._known(boundary, self.boundaries, "boundary"))

    def field(self, name: str, value: float | None = None) -> Floats:
        """Return one field at the nodes."""
        return next(iter(self.fields(name, value).values()))

    def fields(self, names: Names = None, value: float | None = None) -> dict[str, Floats]:
        """Return the named fields at the nodes, or all that are stored.

        The derived fields, such as `shear_rate`, are computed when they are named.
        """
        if self._is_between(value):
            return self._between(value, partial(self.fields, names), by_node=True)
        frame, stored = self._frame(value), self.field_names
        wanted = stored if names is None else [names] if isinstance(names, str) else names
        known = [self._known(name, stored + self._derived_names, "field") for name in wanted]
        read = known if set(known) <= set(stored) else stored
        found = self._read(lambda file: {name: file[f"frames/{frame}/{name}"][()] for name in read})
        if derived.STREAM_FUNCTION in set(known) - set(stored):
            mesh, velocity = self._mesh(value), derived.velocity_of(found)[:, :2]
            rims = np.vstack(
                [
                    mesh.sides(name)
                    for name in mesh.boundaries
                    if name in (*self.job["boundary"], WETTED)
                ]
            )
            found[derived.STREAM_FUNCTION] = stream_function(
                mesh.element,
                mesh.cells,
                mesh.points,
                velocity,
                rims,
                self.axisymmetric,
                None,
                REGION in stored,
            )
        if not found.keys() >= set(known):
            material = self._read(lambda file: dict(file[f"frames/{frame}"].attrs))
            if "solvent_viscosity" not in material:  # version 0.1.0 did not store it
                material["solvent_viscosity"] = self._solvent_viscosity(frame)
            found |= self._mesh(value).recovery.derived(found, material)
        return {name: found[name] for name in known}

    def sample(
        self,
        points: ArrayLike,
        fields: Names = None,
        value: float | None = None,
        outside: Outside = "error",
    ) -> dict[str, Floats]:
        """Return fields at (points, dim), interpolated as the elements do.

        A point `outside` the mesh is an "error", gives "nan", or takes the "nearest" value.
        """
        if outside not in ("error", "nan", "nearest"):
            raise InputError(f"outside is '{outside}'. Choose from: error, nan, nearest.")
        if self._is_between(value):
            return self._between(value, partial(self.sample, points, fields, outside=outside))
        nodal, places = self.fields(fields, value), self._coordinates(points)
        mesh = self._mesh(value)
        found = mesh.locator.locate(places, nearest=outside != "nan")
        if outside == "error" and not found.inside.all():
            first = int(np.argmin(found.inside))
            raise InputError(
                f"The point ({', '.join(f'{x:g}' for x in places[first])}) lies outside the mesh "
                f"of {self.directory}, by {found.distance[first]:.3g}. Move it into the fluid."
            )
        weights = simplex(self.dim, self.order).values(found.reference)
        if outside == "nan":
            weights[~found.inside] = np.nan
        return _interpolate(nodal, mesh.cells[found.cells], weights, self.dim)

    def sample_line(
        self,
        start: ArrayLike,
        end: ArrayLike,
        count: int = 200,
        fields: Names = None,
        value: float | None = None,
    ) -> dict[str, Floats]:
        """Return the distance `s`, the coordinates and fields at even steps along a line.

        Where the line leaves the fluid, as through an obstacle, the fields are NaN.
        """
        first, last = self._coordinates(start)[0], self._coordinates(end)[0]
        points = np.linspace(first, last, _enough(count))
        sampled = self.sample(points, fields, value, outside="nan")
        if sampled and np.isnan(list(sampled.values())).all():
            nodes = self._mesh(None if self._is_between(value) else value).points
            raise InputError(
                f"The line from {first} to {last} misses the mesh of {self.directory}, "
                f"which reaches from {nodes.min(axis=0)} to {nodes.max(axis=0)}."
            )
        distance = np.linalg.norm(points - first, axis=1)
        return {"s": distance, **dict(zip("xyz", points.T, strict=False)), **sampled}

    def sample_boundary(
        self,
        boundary: str,
        count: int | None = None,
        fields: Names = None,
        value: float | None = None,
    ) -> dict[str, Floats]:
        """Return the coordinates and fields at a boundary's nodes.

        In 2D they come in order with their arc length `s`, and `count` asks for that many evenly
        spaced places instead.
        """
        if self._is_between(value):
            along = partial(self.sample_boundary, boundary, count, fields)
            return self._between(value, along, by_node=count is None)
        mesh = self._mesh(value)
        if not len(facets := mesh.facets(self._known(boundary, mesh.boundaries, "boundary"))):
            raise InputError(f"The boundary '{boundary}' does not touch the mesh of this result.")
        nodal = dict(zip("xyz", mesh.points.T, strict=False)) | self.fields(fields, value)
        if self.dim == 2:
            arc, nodes, weights = outline.along(
                facets, mesh.points, None if count is None else _enough(count)
            )
            return {"s": arc, **_interpolate(nodal, nodes, weights, 2)}
        if count is not None:
            raise InputError("A boundary in 3D is sampled at its nodes. Leave out the count.")
        nodes = np.unique(facets)
        return {name: field[nodes] for name, field in nodal.items()}

    def paths(
        self,
        boundary: str | Iterable[str],
        count: int = 1000,
        value: float | None = None,
        max_time: float | None = None,
    ) -> dict[str, Floats]:
        """Follow particles from one or more boundaries until they leave, or for `max_time`.

        Returns an array for each of these, with an entry for each particle: its `time` of
        residence, which is NaN if it has not left; its `weight`, or share of the flow; its start
        `x`, `y`, `z`; its `end_x`, `end_y`, `end_z`; for how long it was `followed`; and
        `left_by_NAME`, which is 1 if it has left through that boundary.

        In time they start at `value`, or else in the first frame in which fluid enters.
        """
        known = self.frame(value).boundaries
        given = [boundary] if isinstance(boundary, str) else [*boundary] or [""]
        names = [self._known(name, known, "boundary") for name in given]
        return residence.paths(self, names, count, value, max_time)

    @property
    def _derived_names(self) -> list[str]:
        names = derived.OF_STRESS + derived.OF_ROTATION[: 5 if "u_z" in self.field_names else 2]
        names += [derived.STREAM_FUNCTION] * (self.dim == 2)
        return names + derived.OF_HEAT[: 1 + self.dim] * ("heat" in self.job)

    def _mesh(self, value: float | None = None) -> FrameMesh:
        """Return a frame's mesh. The latest is kept, as many frames may share it."""
        if value is None and not self._frames:
            return self._stored_mesh(0)
        frame = self._frame(value)
        if frame not in self._places:

            def place(file: h5py.File) -> tuple[int, int | None]:
                stored = file[f"frames/{frame}"]
                return int(stored.attrs.get("mesh", 0)), frame if "points" in stored else None

            self._places[frame] = self._read(place)
        return self._stored_mesh(*self._places[frame])

    def _stored_mesh(self, number: int, moved: int | None = None) -> FrameMesh:
        if self._kept is None or (self._kept.number, self._kept.moved) != (number, moved):
            tables = self.job.get("boundary", {}).items()
            walls = [name for name, table in tables if table["type"] in derived.WALLS] + [WETTED]
            self._kept = FrameMesh(self._read, number, moved, walls)
        return self._kept

    def _solvent_viscosity(self, frame: int) -> float:
        formulas, swept = self.job.get("parameters", {}), self.job.get("sweep", {})
        scope = Scope(parameters=[*formulas, *swept])
        parameters = {name: scope.expression(formula) for name, formula in formulas.items()}
        values = evaluate(parameters, dict.fromkeys(swept, self.values[frame]))
        return float(scope.expression(self.job["fluid"]["solvent_viscosity"])(values))

    def _coordinates(self, points: ArrayLike) -> Floats:
        problem = f"A point in {self.directory} needs {self.dim} finite coordinates."
        try:
            array = np.atleast_2d(np.asarray(points, dtype=float))
        except ValueError as error:
            raise InputError(problem) from error
        if array.shape[1:] != (self.dim,) or not np.isfinite(array).all():
            raise InputError(problem)
        return array

    def _frame(self, value: float | None) -> int:
        if not self._frames:
            raise InputError(f"{self.directory} holds no fields: no step of the run has converged.")
        if value is None:
            return self._frames - 1 if self._chosen is None else self._chosen
        gaps = np.abs(self.values - value)
        nearest = int(len(gaps) - 1 - np.argmin(gaps[::-1]))  # the last, if a value came twice
        if not gaps[nearest] <= 1e-9 * abs(self.values[nearest]):
            raise InputError(
                f"{self.directory} holds no fields at {self.parameter or 'value'} = {value:.10g}. "
                f"The nearest stored value is {self.values[nearest]:.10g}."
            )
        return nearest

    def _is_between(self, value: float | None) -> bool:
        if value is None or "time" not in self.job or not len(times := self.values):
            return False
        return bool(times[0] < value < times[-1] and (abs(times - value) > 1e-9 * abs(times)).all())

    def _between(
        self, t: Any, found_at: Callable[[float], dict[str, Floats]], by_node: bool = False
    ) -> dict[str, Floats]:
        """Return a cubic through the frames round a time, which overshoots none of them."""
        from scipy.interpolate import PchipInterpolator

        after = int(np.searchsorted(self.values, t))
        times = self.values[max(after - 2, 0) : after + 2]
        if by_node:
            first, second = (self._mesh(time).number for time in self.values[after - 1 : after + 1])
            if first != second:
                raise InputError(
                    f"The mesh of {self.directory} was replaced near t = {t:g}, so no nodes last "
                    "from one frame to the next. Sample at points, or at the time of a frame."
                )
            times = times[[self._mesh(time).number == first for time in times]]
        frames, pair = [], self.values[after - 1 : after + 1]
        for when in times:
            with suppress(*[InputError] * (when not in pair)):  # a surface may have left the point
                frames.append((when, found_at(when)))
        times, found = np.array([time for time, _ in frames]), {}
        for name in frames[0][1]:
            rows = np.array([frame[name] for _, frame in frames])
            cubic = PchipInterpolator(times, np.nan_to_num(rows))(t)
            line = np.dot([pair[1] - t, t - pair[0]], rows[np.isin(times, pair)]) / np.ptp(pair)
            found[name] = np.where(np.isfinite(rows).all(axis=0), cubic, line)
        return found

    def _known(self, name: str, known: list[str], kind: str) -> str:
        for candidate in (name, *(other for other in known if other.lower() == name.lower())):
            if candidate in known:
                return candidate
        raise InputError(f"{self.directory} has no {kind} '{name}'. {suggestion(name, known)}")

    def _read(self, extract: Callable[[h5py.File], T], attempts: int = 3) -> T:
        path = self.directory / files.FIELDS
        try:
            with reading(path) as file:
                self._check_same_run(file)
                return extract(file)
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            if attempts == 1:
                raise InputError(
                    f"{path} is truncated, damaged or not readable: {error}."
                ) from error
        time.sleep(0.05)  # a run may have been adding a frame at that very moment
        return self._read(extract, attempts - 1)

    def _check_same_run(self, file: h5py.File) -> None:
        """Arrays are read late, and must not come from a run that has replaced this one."""
        files.check_stamp(self.directory / files.FIELDS, file.attrs, "fields")
        if self._identity is None:
            self._frames = files.count_frames(file["frames"], 0)
        job, last = tomllib.loads(file.attrs["job"]), file.get(f"frames/{self._frames - 1}")
        identity = (
            file.attrs["mesh_hash"],
            [job.get(table) for table in ("parameters", "fluid", "heat", "boundary", "initial")],
            None if last is None else last.attrs["value"],
        )
        if self._identity not in (None, identity):
            raise InputError(f"Another run has changed {self.directory}. Open the result again.")
        self._identity = identity

    def _read_attributes(self, file: h5py.File) -> None:
        self.job: dict[str, Any] = tomllib.loads(file.attrs["job"])
        self.dim = int(file["mesh/points"].shape[1])
        self.order = int(file["mesh"].attrs["order"])
        self.axisymmetric = bool(file["mesh"].attrs["axisymmetric"])

    def _table(self, name: str) -> dict[str, Floats]:
        if files.TABLES[name] not in self.job or not (path := self.directory / name).is_file():
            return {}
        try:
            names, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
            return dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True))
        except (ValueError, csv.Error) as error:
            cure = "Running the job with --resume writes it anew."
            raise InputError(f"{path} is damaged: {error}. {cure}") from error

    def _read_monitors(self) -> dict[str, Floats]:
        names = self.summary["columns"]
        with (self.directory / files.MONITORS).open(encoding="utf-8", newline="") as file:
            next(csv.reader(file), None)
            whole = [line.split(",") for line in file if line.endswith("\n") and line.strip()]
        table = np.array(whole, dtype=float).reshape(len(whole), len(names))
        return dict(zip(names, table.T, strict=True))


def _interpolate(
    nodal: dict[str, Floats], nodes: Integers, weights: Floats, dim: int
) -> dict[str, Floats]:
    return {
        name: derived.bounded(name, np.einsum("pn,pn->p", field[nodes], weights), dim)
        for name, field in nodal.items()
    }


def _enough(count: int) -> int:
    if count < 2:
        raise InputError(f"The count of points is {count}. It must be at least 2.")
    return count
