"""The tables of a job file. Each key's description is its entry in docs/reference/job-file.md."""

from collections.abc import Iterator, Mapping
from dataclasses import field, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from hpcsolver.boundaries.kind import Boundary, Motion
from hpcsolver.job.design_tables import Design, Inverse
from hpcsolver.linear.solver_table import Solver
from hpcsolver.linearised.tables import Sensitivity, Stability
from hpcsolver.mesh.request import MeshSettings
from hpcsolver.monitors.kinds import Monitor
from hpcsolver.nonlinear.time_table import Time
from hpcsolver.physics import derived
from hpcsolver.physics.fields import (
    DISPLACEMENT,
    PRESSURE,
    REGION,
    STRESS_NAMES,
    TEMPERATURE,
    VELOCITY,
    Field,
    field_of_mode,
    fields_of_scalars,
)
from hpcsolver.physics.free_surface import MESH_IN_CELLS
from hpcsolver.physics.heat import HEAT_IN_CELLS
from hpcsolver.physics.models import MODELS, plain_name
from hpcsolver.physics.point import Terms
from hpcsolver.physics.weak_form import IN_CELLS
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.limits import MAX_MODES
from hpcsolver.settings.parameters import evaluate, reached
from hpcsolver.settings.table import ModelTable, Table, key
from hpcsolver.settings.values import (
    Distribution,
    History,
    Integer,
    Location,
    Name,
    Names,
    Number,
    Numbers,
    Property,
    Quantity,
    Switch,
    Vector,
)


class ModeSettings(ModelTable):
    """One relaxation mode of the polymer. Any further key is a parameter of its model."""

    model: Name = key("The constitutive model, such as `oldroyd-b` or `giesekus`.")
    viscosity: Quantity = key("The mode's polymer viscosity μP, 0 or more.")
    relaxation_time: Quantity = key("The relaxation time λ. 0 is the Newtonian limit.")
    diffusivity: Quantity | None = key("The D with which the conformation C gains D ΔC.", None)


class SolventSettings(ModelTable):
    """A viscosity that depends on the shear rate. Any further key is a parameter of its model."""

    model: Name = key("`power-law`, `carreau-yasuda`, `cross`, `herschel-bulkley` or your own.")


class ShiftSettings(ModelTable):
    """How viscosities and relaxation times change with the temperature.

    Any further key is a parameter of its model, and all models have `reference_temperature`.
    """

    model: Name = key("`arrhenius`, `wlf` or `exponential`.")


class HeatSettings(Table):
    """Makes `temperature` a field, which is carried, conducted and raised by dissipation."""

    conductivity: Property = key("The thermal conductivity k, above 0.")
    specific_heat: Property = key("The heat capacity c per mass, above 0.")
    dissipation: Switch = key("`false` leaves out the heat that the flow makes.", True)


class SolidSettings(Table):
    """A solid at rest, which only conducts heat."""

    conductivity: Property = key("The thermal conductivity k, above 0.")
    density: Quantity | None = key("Needed with `[time]` or `[stability]`.", None)
    specific_heat: Property | None = key("Likewise.", None)


class AgeSettings(Table):
    """Makes `age` a field: the time since the fluid entered. The table may be empty."""

    initial: Distribution = key(
        "In time: the age at the start. It is added to that of the run in `initial.from`.", 0
    )


class FittedSettings(Table):
    """What the data of `hpcsolver fit` covered. A run that goes far beyond it warns."""

    rates: Numbers = key("The lowest and the highest rate, at the reference temperature.")
    newtonian_below: Switch = key("`true` if the data reach the plateau of low rates.", False)
    temperatures: Numbers | None = key("The lowest and the highest temperature.", None)

    def check(self) -> None:
        for pair in (self.rates, self.temperatures or self.rates):
            if len(pair) != 2 or not 0 < pair[0] <= pair[1]:
                raise ValueError("a range is two positive numbers, the lower first, as in [1, 9].")


class FluidSettings(Table):
    """The fluid, in any consistent units. Its total viscosity must be positive."""

    density: Quantity = key("The density ρ. 0 gives creeping flow.")
    solvent_viscosity: Quantity = key("The Newtonian viscosity μS, 0 or more.", 0)
    advection: Switch = key("`false` keeps ρ ∂u/∂t and drops ρ u·∇u.", True)
    body_force: Vector | None = key("A force per volume.", None)
    solvent: SolventSettings | None = key("Stands instead of `solvent_viscosity`.", None)
    shift: ShiftSettings | None = key("By default, temperature changes nothing.", None)
    temperature: Quantity | None = key("Without `[heat]`: the one temperature to shift to.", None)
    pressure_coefficient: Quantity | None = key(
        "The b with which viscosities and relaxation times grow as exp(b p).", None
    )
    source: Location | None = key(
        "A file that holds a `[fluid]` table, as `hpcsolver fit` writes. Keys given here win.",
        None,
        spelled="from",
    )
    fitted: FittedSettings | None = key("The range of the data behind the fluid.", None)
    mode: tuple[ModeSettings, ...] = key("None for a Newtonian fluid.", (), at_most=MAX_MODES)


class RegionSettings(Table):
    """The material of a physical group of cells. Give either `fluid` or `solid`."""

    fluid: FluidSettings | None = key("It has the keys of `[fluid]`, and inherits none.", None)
    heat: HeatSettings | None = key("Keys that it lacks are those of `[heat]`.", None)
    solid: SolidSettings | None = key("A solid.", None)

    def check(self) -> None:
        if bool(self.fluid) == bool(self.solid):
            raise ValueError("a region needs either the table `fluid` or `solid`. Give one.")
        if self.solid and self.heat:
            raise ValueError("a solid has its conductivity in `solid`. Remove its table `heat`.")


class FluidTables(NamedTuple):
    """What a job says of one of its fluids."""

    region: str | None
    fluid: FluidSettings
    heat: HeatSettings | None = None

    @property
    def key(self) -> str:
        """Where the job gives it."""
        return f"region.{self.region}.fluid" if self.region else "fluid"


class Control(Table):
    """Finds the parameter NAME so that a monitor has a value, in a steady flow or at each time."""

    monitor: Name = key("The monitor's name.")
    value: History = key("What it must be.")


class InitialStress(Table):
    """The initial polymer stress T, summed over the modes."""

    xx: Distribution = key("T_xx.", 0)
    xy: Distribution = key("T_xy.", 0)
    yy: Distribution = key("T_yy.", 0)
    zz: Distribution = key("T_zz, which is the hoop stress if the mesh is axisymmetric.", 0)
    xz: Distribution = key("T_xz, in 3D.", 0)
    yz: Distribution = key("T_yz, in 3D.", 0)


class Initial(Table):
    """The state at the start, or a steady job's first guess. By default: rest, with no stress."""

    velocity: Vector | None = key("The velocity. With `from`, a disturbance that is added.", None)
    stress: InitialStress | None = key("With `from`, a disturbance that is added.", None)
    temperature: Distribution | None = key(
        "With `[heat]`. By default, midway between the temperatures that the boundaries name.", None
    )
    source: Location | None = key("An earlier run's output directory.", None, spelled="from")
    value: Number | None = key("The swept value or time to take from it. Default: the last.", None)
    mode: Integer | None = key(
        "Adds that run's least stable mode if 1, its next if 2, and so on.", None, at_least=1
    )
    amplitude: Number | None = key(
        "The largest speed of that mode. By default, at most a thousandth of the flow's.", None
    )


class Adapt(Table):
    """Changes the mesh of a steady job until some monitors are accurate enough in every row."""

    monitor: Names = key("The monitors whose errors count.", at_least=1)
    tolerance: Number = key("The error allowed, relative to each monitor's value.", 1e-3, above=0)
    max_unknowns: Number | None = key("By default, what fits in the memory.", None, above=0)


class Output(Table):
    """How often to store. Monitors are stored at every swept value and every slab's end."""

    fields_interval: Number | None = key(
        "The time between stored fields. By default, about 100 frames in all.", None, above=0
    )
    checkpoint_interval: Number = key(
        "Wall-clock seconds between checkpoints. 0 writes one after each converged step.",
        0,
        at_least=0,
    )


class Material(Table):
    """The part of a job that describes its fluid."""

    parameters: dict[str, Quantity] = key(
        "Your own names. Each is a number, or an expression in the others.", {}
    )
    fluid: FluidSettings = key("The fluid. It may be left out if every cell lies in a `region`.")
    sweep: dict[str, Numbers] = key(
        "Steady continuation through one parameter's values, in order: `Wi = [0.1, 0.2]`.", {}
    )

    path: Path | None  # the file that it was read from
    as_typed: dict[str, Any] = field(repr=False, compare=False)

    @property
    def label(self) -> str:
        """What messages call the job."""
        return str(self.path or "the job")

    @property
    def fluids(self) -> list[FluidTables]:
        """Each fluid, in the order of the materials."""
        return [FluidTables(None, self.fluid)]

    @property
    def swept(self) -> str | None:
        """The name of the swept parameter."""
        return next(iter(self.sweep), None)

    @property
    def sweep_values(self) -> tuple[float, ...]:
        return next(iter(self.sweep.values()), ())

    def values(self, given: Mapping[str, float] | None = None) -> dict[str, float]:
        """Return every parameter's value. The swept one, unless given, has its first."""
        first = {name: values[0] for name, values in self.sweep.items()}
        return evaluate(self.parameters, first | dict(given or {}))

    def rows(self) -> Iterator[tuple[dict[str, float], str]]:
        """Yield the parameters of each row of a sweep, and the words that say which it is."""
        for given in [{name: v} for name in self.sweep for v in self.sweep_values] or [{}]:
            yield self.values(given), "".join(f" at {name} = {v:g}" for name, v in given.items())

    def depends_on(self, expression: Expression, name: str) -> bool:
        """Tell whether an expression uses a name, itself or through other parameters."""
        definitions = {n: e for n, e in self.parameters.items() if n != self.swept}
        return name in reached(definitions, expression.names)


class Job(Material):
    """Everything that a run needs to know."""

    mesh: MeshSettings = key("The mesh.")
    boundary: dict[str, Boundary] = key(
        "A condition for each boundary. NAME is its physical group's name or number.", {}
    )
    region: dict[str, RegionSettings] = key(
        "Other materials. NAME is a physical group of cells, and all other cells hold `[fluid]`.",
        {},
    )
    heat: HeatSettings | None = key("The balance of energy.", None)
    age: AgeSettings | None = key("The age of the fluid.", None)
    time: Time | None = key("Time stepping.", None)
    initial: Initial | None = key("The initial state.", None)
    adapt: Adapt | None = key("Adaptive meshes.", None)
    stability: Stability | None = key("The stability of each steady flow.", None)
    sensitivity: Sensitivity | None = key("The derivatives of the monitors.", None)
    design: Design | None = key("A search for the best values of some parameters.", None)
    inverse: Inverse | None = key("The die for a wanted extrudate.", None)
    solver: Solver = key("The solver.", {})
    control: dict[str, Control] = key(
        "Parameters to find. Each becomes a column of monitors.csv, and [parameters] has its first "
        "guess.",
        {},
    )
    output: Output = key("How often to store.", {})
    monitor: dict[str, Monitor] = key("Each is a column of monitors.csv, headed NAME.", {})

    lacks_fluid: bool = False  # so that `fluid` only stands in for the first region's

    def contents(self) -> dict[str, Any]:
        return super().contents() | ({"fluid": None} if self.lacks_fluid else {})

    @property
    def fluids(self) -> list[FluidTables]:
        regions = self.region.items()
        own = [FluidTables(name, r.fluid, r.heat or self.heat) for name, r in regions if r.fluid]
        return [FluidTables(None, self.fluid, self.heat)] * (not self.lacks_fluid) + own

    @property
    def solids(self) -> dict[str, SolidSettings]:
        """Those by their regions. Among the materials, they follow the fluids."""
        return {name: region.solid for name, region in self.region.items() if region.solid}

    @property
    def first_column(self) -> str | None:
        """The column of monitors.csv that comes before the monitors."""
        return "t" if self.time else self.swept

    @property
    def mesh_moves(self) -> bool:
        """Whether it has a free surface or a wall that moves."""
        return any(b.motion is Motion.CARRIED or b.travels for b in self.boundary.values())

    def fields(self) -> tuple[Field, ...]:
        """Return the unknowns."""
        pressures, modes, before = [], list[Field](), 0
        for number, (_, fluid, _) in enumerate(self.fluids):
            pressures.append(replace(PRESSURE, material=number))
            for k, mode in enumerate(fluid.mode):
                psi, kind = field_of_mode(k, number, before), MODELS.get(plain_name(mode.model))
                modes += [psi, *fields_of_scalars(psi, kind.scalars if kind else {})]
            before += len(fluid.mode)
        others = [TEMPERATURE] * bool(self.heat) + [DISPLACEMENT] * self.mesh_moves
        return VELOCITY, *pressures, *modes, *others

    def terms(self) -> Terms:
        """Return the weak form over the cells."""
        terms = IN_CELLS + HEAT_IN_CELLS if self.heat else IN_CELLS
        return terms + MESH_IN_CELLS if self.mesh_moves else terms

    def analyses(self) -> tuple[Any, ...]:
        """Return subclasses of `Analysis`, beyond those that the tables ask for."""
        return ()

    def field_names(self) -> list[str]:
        """Return the names that a monitor can use, those of three dimensions included."""
        velocity, pressure, *others = (unknown.names() for unknown in self.fields())
        measured = derived.OF_FLOW + derived.OF_HEAT * bool(self.heat)
        measured += [derived.STREAM_FUNCTION, *["age"] * bool(self.age)]
        measured += [REGION] * bool(self.region)
        return [*dict.fromkeys([*velocity, *pressure, *STRESS_NAMES, *chain(*others), *measured])]
