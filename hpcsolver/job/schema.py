"""The tables of a job file. Each key's description is its entry in docs/job-file.md."""

from collections.abc import Mapping
from dataclasses import field
from pathlib import Path
from typing import Any, Literal

from hpcsolver.job.expressions import Expression
from hpcsolver.job.limits import MAX_MODES, MAX_REFINEMENTS
from hpcsolver.job.parameters import evaluate, reached
from hpcsolver.job.table import Table, key
from hpcsolver.job.values import (
    Distribution,
    FieldName,
    History,
    Integer,
    Location,
    Name,
    Names,
    Number,
    Numbers,
    Observable,
    Position,
    Quantity,
    Switch,
    Vector,
)

TYPE = "The kind of boundary or monitor, which decides its other keys."
INFLOW_DRIVES = ("velocity", "mean_velocity", "flow_rate", "pressure")  # an inflow has one


class MeshSettings(Table):
    """Where the mesh comes from. Give either `builtin` or `file`."""

    builtin: Name | None = key("A built-in mesh, such as `cylinder`.", None)
    level: Integer = key("The built-in mesh's level. Each one halves the edges.", 1)
    file: Location | None = key("A Gmsh `.msh` or `.geo` file, relative to the job file.", None)
    scale: Number = key("Multiplies the coordinates: 0.001 turns mm into m.", 1, above=0)
    axisymmetric: Switch = key("Take x as the axis and y as the radius.", False)
    refine: Integer = key(
        "How many times to halve every edge.", 0, at_least=0, at_most=MAX_REFINEMENTS
    )
    order: Integer = key(
        "The fields' polynomial order. 3 and 4 are for 2D.", 2, at_least=2, at_most=4
    )
    region: Names = key("The physical groups that hold the fluid. By default, all cells.", ())
    parameters: dict[str, Number] = key("Numbers handed to a `.geo` script or built-in mesh.", {})


class ModeSettings(Table):
    """One relaxation mode of the polymer. Any further key is a parameter of its model."""

    model: Name = key("The constitutive model, such as `oldroyd-b` or `giesekus`.")
    viscosity: Quantity = key("The mode's polymer viscosity μP, 0 or more.")
    relaxation_time: Quantity = key("The relaxation time λ. 0 is the Newtonian limit.")

    parameters: dict[str, Expression]  # the model's own, by their names in lower case

    def contents(self) -> dict[str, Any]:
        return super().contents() | self.parameters


class FluidSettings(Table):
    """The fluid, in any consistent units. Its total viscosity must be positive."""

    density: Quantity = key("The density ρ. 0 gives creeping flow.")
    solvent_viscosity: Quantity = key("The Newtonian viscosity μS, 0 or more.", 0)
    advection: Switch = key("`false` keeps ρ ∂u/∂t and drops ρ u·∇u.", True)
    body_force: Vector | None = key("A force per volume.", None)
    mode: tuple[ModeSettings, ...] = key("None for a Newtonian fluid.", (), at_most=MAX_MODES)


class Inflow(Table):
    """Fluid enters. Give exactly one of `velocity`, `mean_velocity`, `flow_rate` and `pressure`."""

    type: Literal["inflow"] = key(TYPE)
    velocity: Vector | None = key("The velocity.", None)
    mean_velocity: History | None = key("The mean speed of this fluid's developed profile.", None)
    flow_rate: History | None = key(
        "The volume per time of that profile, through this boundary as meshed: per unit depth if "
        "planar, and for the full revolution if axisymmetric.",
        None,
    )
    pressure: Distribution | None = key("The pressure that drives the flow.", None)
    stress: Literal["developed", "zero"] = key(
        "The entering polymer's stress: its steady shear under this velocity, or none.", "developed"
    )


class Outflow(Table):
    """Fluid leaves, with no tangential velocity."""

    type: Literal["outflow"] = key(TYPE)
    pressure: Distribution = key("The pressure outside, on the centre line if it varies.", 0)


class Wall(Table):
    """The fluid sticks to the wall, which may also be a line or a surface inside the mesh."""

    type: Literal["wall"] = key(TYPE)
    velocity: Vector | None = key("The wall's velocity. By default it is at rest.", None)


class Symmetry(Table):
    """A flat mirror line or plane in any direction, or the axis of an axisymmetric mesh."""

    type: Literal["symmetry"] = key(TYPE)


class Periodic(Table):
    """Joins two boundaries whose nodes match."""

    type: Literal["periodic"] = key(TYPE)
    partner: Name = key("The other boundary, which needs no table of its own.")


class Time(Table):
    """Makes the job transient, on space-time slabs. A job has `[time]` or `[sweep]`, not both."""

    step: Number = key("The time step, or the first one if `tolerance` is given.", above=0)
    end: Number = key("The time at which the last slab ends.")
    start: Number = key("The time of the initial state.", 0)
    tolerance: Number | None = key(
        "Adapts the step to keep the relative jump between slabs below this.", None, above=0
    )
    min_step: Number | None = key("The run fails rather than go below this step.", None, above=0)
    max_step: Number | None = key(
        "The largest step that adaptation may take. By default, a fiftieth of the run.",
        None,
        above=0,
    )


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
    source: Location | None = key("An earlier run's output directory.", None, spelled="from")
    value: Number | None = key("The swept value or time to take from it. Default: the last.", None)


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


class Solver(Table):
    """How the equations are solved."""

    preset: Literal["auto", "direct", "asm-ilut", "split", "multigrid", "reused-lu"] = key(
        "The linear solver. `auto` takes the fastest that fits in memory.", "auto"
    )
    subdomains: Integer | None = key(
        "`asm-ilut`: Schwarz subdomains in all, whatever the number of ranks.", None, at_least=1
    )
    restart: Integer = key("FGMRES iterations between restarts.", 200, at_least=1)
    fill: Integer = key("ILUT: the most entries kept in a row of L, and of U.", 200, at_least=1)
    drop_tolerance: Number = key(
        "ILUT: relatively smaller entries are dropped.", 1e-4, at_least=0, below=1
    )
    tolerance: Number = key(
        "Newton's method stops when every field's estimated relative error is below this.",
        1e-8,
        above=0,
        below=1,
    )
    max_newton_iterations: Integer = key("A solve that needs more has failed.", 15, at_least=1)
    max_linear_iterations: Integer = key("The limit for each Newton step.", 2000, at_least=1)
    memory_mib: Number | None = key("The memory that all ranks together may use.", None, above=0)


class MonitorTable(Table):
    scale: Quantity = key("Multiplies the result.", 1)


class Load(MonitorTable):
    boundary: Names = key("The boundaries on which it acts.", at_least=1)
    method: Literal["reaction", "traction"] = key(
        "From the discrete momentum balance, or by integrating the stress.", "reaction"
    )


class Force(Load):
    """The force of the fluid on boundaries.

    If axisymmetric, it acts on the full revolution, and y is the radial load, summed round the
    axis. On an open, periodic or interior boundary the method is always the traction.
    """

    type: Literal["force"] = key(TYPE)
    component: Literal["x", "y", "z"] = key("The direction.")


class Torque(Load):
    """The torque of the fluid on boundaries."""

    type: Literal["torque"] = key(TYPE)
    component: Literal["x", "y", "z"] = key("The direction of the axis.", "z")
    about: Position | None = key("A point on the axis. By default, the origin.", None)


class Point(MonitorTable):
    """A field's value at a point."""

    type: Literal["point"] = key(TYPE)
    at: Position = key("The point, in the units of the scaled mesh.")
    field: FieldName = key("`u_x`, `u_y`, `u_z`, `p`, `T_xx`, `T_xy`, ... or `Psi1_xx`, ...")


class Reduction(MonitorTable):
    expression: Observable = key("On a boundary it may also use the normal: `n_x`, `n_y`, `n_z`.")
    boundary: Names = key("The boundaries to cover. By default, the domain.", ())


class Integral(Reduction):
    """An integral over the domain or over boundaries."""

    type: Literal["integral"] = key(TYPE)


class Extremum(Reduction):
    """The largest or smallest value in the domain or on boundaries."""

    type: Literal["maximum", "minimum"] = key(TYPE)


Boundary = Inflow | Outflow | Wall | Symmetry | Periodic
Monitor = Force | Torque | Point | Integral | Extremum


class Material(Table):
    """The part of a job that describes its fluid."""

    parameters: dict[str, Quantity] = key(
        "Your own names. Each is a number, or an expression in the others.", {}
    )
    fluid: FluidSettings = key("The fluid.")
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
    time: Time | None = key("Time stepping.", None)
    initial: Initial | None = key("The initial state.", None)
    solver: Solver = key("The solver.", {})
    output: Output = key("How often to store.", {})
    monitor: dict[str, Monitor] = key("Each is a column of monitors.csv, headed NAME.", {})

    @property
    def first_column(self) -> str | None:
        """The column of monitors.csv that comes before the monitors."""
        return "t" if self.time else self.swept
