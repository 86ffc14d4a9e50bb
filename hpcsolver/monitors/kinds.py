"""The tables [monitor.NAME]."""

from dataclasses import replace
from typing import Literal

from hpcsolver.mesh.request import Watch
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.grammar import Apply
from hpcsolver.settings.switches import jumps
from hpcsolver.settings.table import TYPE, Kinds, key
from hpcsolver.settings.values import (
    NORMALS,
    FieldName,
    Name,
    Names,
    Observable,
    Position,
    Quantity,
)

OUTWARD = "u·n"  # a variable that no expression can name, so no parameter can hide it
TIMES, ABS = Apply("*", 2), Apply("abs", 1)
WHERE = "A comparison, such as `y < 0.006`. Only that part counts, and cells are cut at its edge."


class Monitor(Kinds):
    scale: Quantity = key("Multiplies the result.", 1)

    def watches(self, place: str) -> list[Watch]:
        """Return the groups of facets that it needs, given the key that names them."""
        return []


class Load(Monitor):
    boundary: Names = key("The boundaries on which it acts.", at_least=1)
    method: Literal["reaction", "traction"] = key(
        "From the discrete momentum balance, or by integrating the stress.", "reaction"
    )

    def watches(self, place: str) -> list[Watch]:
        return [Watch(name, place, is_load=True) for name in self.boundary]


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


class Point(Monitor):
    """A field's value at a point."""

    type: Literal["point"] = key(TYPE)
    at: Position = key("The point, in the units of the scaled mesh.")
    field: FieldName = key("`u_x`, `u_y`, `u_z`, `p`, `T_xx`, `T_xy`, ... or `Psi1_xx`, ...")


class Reduction(Monitor):
    """One number from the values of some formulas, over the domain or over boundaries."""

    boundary: Names = key("The boundaries to cover. By default, the domain.", ())
    region: Name | None = key(
        "A physical group of cells, to which it is confined. By default it covers all cells, or "
        "only the fluid if it reads a field that solids lack.",
        None,
    )

    @property
    def formulas(self) -> list[Expression]:
        """What is integrated or searched. The last one has all the jumps of the others."""
        raise NotImplementedError

    @property
    def switches(self) -> list[Expression]:
        """The parts of its formulas that jump, such as comparisons."""
        return switches_of(self.formulas[-1])

    def watches(self, place: str) -> list[Watch]:
        uses_normal = not self.formulas[-1].names.isdisjoint([*NORMALS, OUTWARD])
        return [Watch(name, place, uses_normal=uses_normal) for name in self.boundary]


class OfExpression(Reduction):
    expression: Observable = key("On a boundary it may also use the normal: `n_x`, `n_y`, `n_z`.")

    @property
    def formulas(self) -> list[Expression]:
        return [self.expression]


class Integral(OfExpression):
    """An integral over the domain or over boundaries.

    Cells are cut where the expression jumps, so that of `u_x > 1` is the size of that region.
    """

    type: Literal["integral"] = key(TYPE)


class Extremum(OfExpression):
    """The largest or smallest value in the domain or on boundaries."""

    type: Literal["maximum", "minimum"] = key(TYPE)


class Mean(OfExpression):
    """The mean over the domain or over boundaries.

    It is NaN while there is nothing to weigh by, as in a fluid at rest with `weight = "flow"`.
    """

    type: Literal["mean"] = key(TYPE)
    weight: Literal["size", "flow"] = key(
        "By volume or area, or by the flow u·n through a boundary, as in a mixing cup.", "size"
    )
    where: Observable | None = key(WHERE, None)

    @property
    def formulas(self) -> list[Expression]:
        """The weight's size, the weight, and the weighted expression."""
        weight = OUTWARD if self.weight == "flow" else 1.0
        weighted = replace(self.expression, program=(*self.expression.program, weight, TIMES))
        sizes = Expression("the weight", (weight, ABS)), Expression("the weight", (weight,))
        return [within(self.where, formula) for formula in (*sizes, weighted)]


class FlowRate(Reduction):
    """The volume per time that leaves through boundaries, ∫ u·n. What enters is negative.

    It is per unit depth if planar, and for the full revolution if axisymmetric.
    """

    type: Literal["flow-rate"] = key(TYPE)
    boundary: Names = key("The boundaries through which it flows.", at_least=1)
    where: Observable | None = key(WHERE, None)

    @property
    def formulas(self) -> list[Expression]:
        return [within(self.where, Expression("u·n", (OUTWARD,)))]


def switches_of(formula: Expression) -> list[Expression]:
    """Return the parts of a formula that jump."""
    return [replace(formula, program=part) for part in jumps(formula.program)]


def within(where: Expression | None, formula: Expression) -> Expression:
    """Return what is a formula where a condition holds, and 0 elsewhere."""
    if where is None:
        return formula
    program = (*where.program, *formula.program, 0.0, Apply("where", 3))
    return replace(where if formula.key == "expression" else formula, program=program)
