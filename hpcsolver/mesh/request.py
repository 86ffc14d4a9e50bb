"""What a run asks of its mesh: where it comes from, and what lies on its boundaries."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from hpcsolver.settings.expressions import Expression, Values
from hpcsolver.settings.functions import COMPARISONS
from hpcsolver.settings.limits import MAX_REFINEMENTS
from hpcsolver.settings.table import Reader, Table, key
from hpcsolver.settings.values import (
    COORDINATES,
    Integer,
    Location,
    Name,
    Names,
    Number,
    Scope,
    Switch,
    read_list,
    read_name,
)

CAD_FORMATS = {
    ".step": "STEP", ".stp": "STEP", ".iges": "IGES", ".igs": "IGES", ".brep": "BREP", ".stl": "STL"
}  # fmt: skip
REST = "rest"
WETTED = "(solids)"  # the wall that a run puts between fluids and solids, where the job has none


def read_place(value: Any, scope: Scope) -> Expression | tuple[str, ...] | str:
    """Read a boundary's `where`: a condition on x, y and z, some groups, or "rest"."""
    if not isinstance(value, str):
        if groups := tuple(read_name(name, scope) for name in read_list(value, scope)):
            return groups
        raise ValueError("the list is empty. Give the numbers or names of some faces.")
    if value.strip().lower() == REST:
        return REST
    expression = scope.expression(value, COORDINATES)
    if expression.names - {*scope.constants, *COORDINATES}:
        raise ValueError(f"it depends on the swept {scope.swept}, but a boundary cannot move.")
    if not any(
        getattr(step, "operation", "") in (*COMPARISONS, "step") for step in expression.program
    ):
        raise ValueError(
            f'it compares nothing. Give a condition, such as "x < 0.001", or "{REST}", or a list '
            "of faces, such as [3, 7]."
        )
    return expression


Place = Annotated[Any, Reader(read_place, 'f(x, y, z), list or `"rest"`')]


class ExtrudateSettings(Table):
    """A straight extrudate grows from a flat boundary, which then lies inside the fluid.

    Its side is the boundary `surface`, and its far end is `end`. Give either `boundary` or `where`.
    """

    length: Number = key("Its length, after `scale`.", above=0)
    boundary: Names = key("The groups from which it grows.", ())
    where: Place | None = key("The faces from which it grows, if they are no group.", None)
    along: Names = key(
        "Boundaries that go on beside it, as mirrors, periodic sides and travelling walls do "
        "unasked.",
        (),
    )
    lip_size: Number | None = key(
        "The cells at the lip are cut down to about this, before `refine`. By default, to a 25th "
        "of the outlet's thickness, or a tenth in 3D.",
        None,
        above=0,
    )
    first_layer: Number | None = key(
        "The first layer's length, before `refine`. By default, the width of the outlet's cells.",
        None,
        above=0,
    )
    growth: Number | None = key(
        "From one layer's length to the next. By default 1.25, or 1.6 in 3D.",
        None,
        at_least=1.01,
        at_most=3,
    )

    def check(self) -> None:
        if self.boundary and self.where:
            raise ValueError("it has both `boundary` and `where`. Keep one.")
        if not self.boundary and self.where in (None, REST):
            raise ValueError('it names no outlet. Give boundary = "NAME", or where = "x > 0.1".')


class MeshSettings(Table):
    """Where the mesh comes from. Give either `builtin` or `file`."""

    builtin: Name | None = key("A built-in mesh, such as `cylinder`.", None)
    level: Integer = key("The built-in mesh's level. Each one halves the edges.", 1)
    file: Location | None = key(
        "A Gmsh `.msh` or `.geo` file, or the fluid's volume as `.step`, `.stp`, `.iges`, `.igs`, "
        "`.brep` or `.stl`. It is relative to the job file.",
        None,
    )
    scale: Number = key(
        "Multiplies the coordinates: 0.001 turns mm into m. STEP and IGES arrive in metres.",
        1,
        above=0,
    )
    size: Number | None = key(
        "For a CAD file: the largest cell, after `scale`. By default, found from the shape.",
        None,
        above=0,
    )
    axisymmetric: Switch = key("Take x as the axis and y as the radius.", False)
    swirl: Switch = key(
        "With `axisymmetric`: vectors have a third component, round the axis.", False
    )
    refine: Integer = key(
        "How many times to halve every edge.", 0, at_least=0, at_most=MAX_REFINEMENTS
    )
    keep: Switch = key(
        "Never refine a mesh that the self-check finds far too coarse, but only warn.", False
    )
    order: Integer = key(
        "The fields' polynomial order. 3 and 4 are for 2D.", 2, at_least=2, at_most=4
    )
    region: Names = key(
        "The physical groups, or a CAD file's solids, that hold the fluid. By default, all cells.",
        (),
    )
    parameters: dict[str, Number] = key("Numbers handed to a `.geo` script or built-in mesh.", {})
    extrudate: ExtrudateSettings | None = key("An extrudate to grow from the outlet.", None)

    def check(self) -> None:
        if self.builtin and self.file:
            raise ValueError("it has both `builtin` and `file`. Keep one.")
        if not self.builtin and not self.file:
            raise ValueError('it names no mesh. Add file = "NAME.msh", or builtin = "cylinder".')
        if self.size and not self.cad_format:
            raise ValueError(
                "`size` is for CAD files. Remove it, and use `refine` for finer cells."
            )

    @property
    def cad_format(self) -> str | None:
        """The format of the file, if it holds a shape and not a mesh or a script."""
        return CAD_FORMATS.get(self.file.suffix.lower()) if self.file else None


@dataclass(frozen=True)
class Condition:
    """What a boundary condition needs of its group of facets."""

    is_wall: bool = False  # so it may lie inside the mesh, or miss the fluid
    needs_surface: bool = False  # so every rank gets the whole group as a mesh of its own
    slides: bool = False  # so a rank gets that only round its own sites, and round the inflows
    is_interface: bool = False  # so it must lie between two fluids
    partner: str | None = None  # the group whose nodes share their unknowns with it
    is_free: bool = False  # so its `where` may pick from the side of an extrudate
    axes: tuple[int, ...] = ()  # it goes on beside an extrudate that grows along one of these


@dataclass(frozen=True)
class Watch:
    """A group on which something is measured."""

    name: str
    key: str  # where the job names it
    is_load: bool = False  # so it must be a wall or an outer boundary
    uses_normal: bool = False


@dataclass(frozen=True)
class Request:
    """All that it takes to make a mesh and to hand it out."""

    label: str  # what messages call the job
    settings: MeshSettings
    conditions: Mapping[str, Condition]
    watches: Sequence[Watch]
    modes: int  # which decide how many cells can fit in memory
    check_dimension: Callable[[int], None]  # raises InputError if the run does not suit it
    places: Mapping[str, Place] = field(default_factory=dict)  # of the boundaries with `where`
    values: Values = field(default_factory=dict)  # of the parameters, which those may use
    zones: Sequence[str] = ()  # the groups of cells that the job names
    # The zone of each material, where None stands for all other cells. The solids come last.
    materials: Sequence[str | None] = (None,)
    fluids: int = 1

    @property
    def periodic_pairs(self) -> list[tuple[str, str]]:
        """Each periodic boundary with its partner."""
        return [(name, c.partner) for name, c in self.conditions.items() if c.partner]
