"""One flow as different observers would write its job: in their units, axes and frame.

The answer is turned back, so that all observers must agree on it.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

# Powers of length, time, stress and temperature.
NONE, LENGTH, TIME, STRESS, DEGREE = np.vstack([np.zeros(4), np.eye(4)])
SPEED, VISCOSITY = LENGTH - TIME, STRESS + TIME

# The dimension of each key that has one, by its name. A function gets the key's table, and how
# many lengths make the area of a boundary. A key that is missing here fails the check of units.
DIMENSIONS = {
    "velocity mean_velocity normal_velocity amplitude": SPEED,
    "flow_rate": lambda table, area: SPEED + area * LENGTH,
    "pressure onset_stress yield_stress xx xy yy zz xz yz": STRESS,
    "viscosity solvent_viscosity viscosity_infinity": VISCOSITY,
    "diffusivity": SPEED + LENGTH,
    "structure_time": TIME,
    "consistency": lambda table, area: STRESS + table["index"] * TIME,
    "coefficient": lambda table, area: (
        -DEGREE if "model" in table else SPEED - table.get("exponent", 1) * STRESS
    ),
    "relaxation_time stretch_time time_constant step end max_step stops fields_interval": TIME,
    "frequency near": -TIME,
    "wavenumber": lambda table, area: (area - 2) * LENGTH,  # a count, round an axis
    "length first_layer lip_size lip_length": LENGTH,
    "density": STRESS - 2 * SPEED,
    "body_force": STRESS - LENGTH,
    "pressure_coefficient breakdown": -STRESS,
    "surface_tension": STRESS + LENGTH,
    "temperature ambient_temperature reference_temperature activation_energy c2": DEGREE,
    "conductivity": STRESS + SPEED + LENGTH - DEGREE,
    "specific_heat": 2 * SPEED - DEGREE,
    "heat_flux": STRESS + SPEED,
    "heat_transfer": STRESS + SPEED - DEGREE,
}
DIMENSIONS = {key: dimension for keys, dimension in DIMENSIONS.items() for key in keys.split()}
VECTORS = ("velocity", "body_force")
# The dimension of each field, by its name without the component and the number of the mode.
FIELDS = {
    "u": SPEED,
    "p": STRESS,
    "T": STRESS,
    "Psi": NONE,
    "temperature": DEGREE,
    "displacement": LENGTH,
    "heat_flux": STRESS + SPEED,
    "age": TIME,
    "vorticity": -TIME,
    "n": NONE,
    "log_fluidity": NONE,
    "conductivity": DIMENSIONS["conductivity"],
    "region": NONE,
}
COMPONENT = re.compile(r"(.+)_([xyz]{1,2})")


@dataclass(frozen=True)
class View:
    """The point x of the box lies at (`turn` x + `shift`) × the unit of length.

    The observer sees the fluid move faster along the box by `speed`.
    """

    units: tuple[float, ...] = (1, 1, 1, 1)
    turn: np.ndarray = field(default_factory=lambda: np.eye(3))
    shift: tuple[float, ...] = (0, 0, 0)
    speed: float = 0
    dim: int = 2
    directions: int = 2  # of a vector
    area: int = 1  # the power of length in a boundary's measure

    def of(self, job):
        """Return the view fitted to the space of a job."""
        dim, mesh = job["grid"].get("dim", 2), job["mesh"]
        return replace(
            self,
            shift=tuple(np.add(self.shift, [0, job["grid"].get("hole", 0), 0]).tolist()),
            dim=dim,
            directions=dim + mesh.get("swirl", False),
            area=dim - 1 + mesh.get("axisymmetric", False),
        )

    def unit(self, dimension):
        return float(np.prod(np.power(self.units, dimension)))

    def drawn(self, points):
        """Return points of the box as the mesh file has them, before `mesh.scale`."""
        return np.asarray(points) @ self.turn[: self.dim, : self.dim].T + self.shift[: self.dim]

    def placed(self, points):
        return self.drawn(np.asarray(points)[..., : self.dim]) * self.unit(LENGTH)

    def tables(self, job):
        """Return the tables of a job as this observer writes them."""
        job = {name: table for name, table in job.items() if name != "monitor"} | {
            "monitor": {name: self._monitor(**table) for name, table in job["monitor"].items()}
        }
        if self.speed:
            job["boundary"] = {
                name: {"velocity": [0, 0, 0]} | table if table["type"] == "wall" else table
                for name, table in job["boundary"].items()
            }
            if "time" in job and "from" not in job.get("initial", {}):
                job["initial"] = {"velocity": [0, 0, 0]} | job.get("initial", {})
        return {
            n: t if n in ("monitor", "parameters", "sweep") else self._table(t)
            for n, t in job.items()
        }

    def _table(self, table):
        return {key: self._value(key, value, table) for key, value in table.items()}

    def _value(self, key, value, table):
        if key == "stress" and isinstance(value, dict):
            pairs = ["xx", "xy", "yy", "zz", "xz", "yz"][: 6 if self.directions == 3 else 4]
            value = {ij: _sum(_turned(self.turn, ij, value)) for ij in pairs}
        if isinstance(value, dict):
            return self._table(value)
        if key == "mode" and isinstance(value, list):
            return [*map(self._table, value)]
        if key.endswith("where") and isinstance(value, str) and value != "rest":
            return self._scaled(value, 1)
        if key not in DIMENSIONS:
            return value
        dimension = DIMENSIONS[key]
        unit = self.unit(dimension(table, self.area) if callable(dimension) else dimension)
        if key in VECTORS:
            if key == "velocity" and self.speed:
                value = [f"{value[0]} + {self.speed}", *value[1:]]
            parts = dict(zip("xyz", value))
            value = [_sum(_turned(self.turn, i, parts)) for i in "xyz"[: self.directions]]
        if isinstance(value, list):
            return [self._scaled(entry, unit) for entry in value]
        return self._scaled(value, unit)

    def _scaled(self, value, unit):
        if not isinstance(value, str):
            return value * unit
        return _sum([(unit, re.sub(r"\w+", lambda word: self._symbol(word[0]), value))])

    def _symbol(self, name):
        """Return a coordinate, the time or a field of the box, in the observer's own."""
        if name == "t":
            return _over("t", self.unit(TIME))
        if name in ("x", "y", "z"):
            own = {i: _over(i, self.unit(LENGTH), s) for i, s in zip("xyz"[: self.dim], self.shift)}
            return _enclosed(_sum(_turned(self.turn.T, name, own)))
        stem, component = match.groups() if (match := COMPONENT.fullmatch(name)) else (name, "")
        if stem not in FIELDS:
            return name
        if component:
            own = {i: f"{stem}_{i}" for i in "xyz"[: self.dim if stem == "n" else self.directions]}
            return _over(
                _enclosed(_sum(_turned(self.turn.T, component, own))),
                self.unit(FIELDS[stem]),
                self.speed * (name == "u_x"),
            )
        return _over(name, self.unit(FIELDS[stem]))

    def _monitor(self, **table):
        """Return a monitor whose value has no units. Those of components are turned back later."""
        kind, measure = table["type"], (self.area + ("boundary" not in table)) * LENGTH
        for key in {"expression", "where"} & table.keys():
            table[key] = self._scaled(table[key], 1)
        for key in {"at", "about"} & table.keys():
            table[key] = self.placed(table[key]).tolist()
        dimension = {
            "force": STRESS + measure,
            "torque": STRESS + measure + LENGTH,
            "integral": measure,
            "flow-rate": SPEED + measure,
            "point": FIELDS.get(table.get("field"), NONE),
        }.get(kind, NONE)
        return table | {"scale": 1 / self.unit(dimension)}

    def fields(self, samples):
        """Return sampled fields as they are in the box."""
        stems = {name: re.sub(r"\d*(_[xyz]+)?$", "", name) for name in samples}
        fields = self.turned_back({n: v / self.unit(FIELDS[stems[n]]) for n, v in samples.items()})
        return fields | {"u_x": fields["u_x"] - self.speed}

    def turned_back(self, columns):
        """Return columns with those named as components, such as u_x or T_xy, in the box's axes."""
        back = dict(columns)
        for name in columns:
            if match := COMPONENT.fullmatch(name):
                parts = {
                    m[2]: columns[n]
                    for n in columns
                    if (m := COMPONENT.fullmatch(n)) and m[1] == match[1]
                }
                back[name] = sum(a * part for a, part in _turned(self.turn.T, match[2], parts))
        return back


def _turned(turn, component, parts):
    """Return one component of a turned vector or symmetric tensor, as terms (factor, part)."""
    rows = [dict(zip("xyz", turn["xyz".index(i)].tolist())) for i in component]
    if len(rows) == 1:
        return [(rows[0][i], part) for i, part in parts.items()]
    return [
        (sum(rows[0][a] * rows[1][b] for a, b in sorted({(i, j), (j, i)})), part)
        for (i, j), part in parts.items()
    ]


def _sum(terms):
    """Return Σ factor × part, as a number or an expression that is no longer than it need be."""
    terms = [(factor, part) for factor, part in terms if factor and part]
    if not any(isinstance(part, str) for _, part in terms):
        return sum(factor * part for factor, part in terms)
    return " + ".join(str(part) if a == 1 else f"{a!r} * {_enclosed(part)}" for a, part in terms)


def _enclosed(part):
    return str(part) if re.fullmatch(r"[\w.]+", str(part)) else f"({part})"


def _over(name, unit, less=0):
    text = name + f" / {unit!r}" * (unit != 1) + f" - {less!r}" * (less != 0)
    return _enclosed(text)
