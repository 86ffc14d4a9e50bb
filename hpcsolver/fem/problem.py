"""What is to be solved: fields, terms and boundaries, and the data that they need."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsolver.boundaries.kind import Boundary, Motion
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.layout import Layout
from hpcsolver.mesh.part import Part
from hpcsolver.physics.fields import DISPLACEMENT, Field, Space
from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.point import Terms
from hpcsolver.settings.expressions import Expression, Values, vector_at

TIME_SAMPLES = 17  # even times at which the data are looked at beforehand, beside their peaks


@dataclass(frozen=True)
class Problem:
    """It holds for any mesh with these boundaries, and for any values of the parameters."""

    label: str  # what messages call it
    fields: tuple[Field, ...]
    terms: Terms  # over the cells
    boundaries: Mapping[str, Boundary]
    fluid: Callable[[Values, float], Fluid]  # given the parameters, and a time scale of the flow
    values: Values  # of the parameters, at the start
    later_values: Sequence[Values] = ()  # and through a sweep
    body_forces: Sequence[Sequence[Expression] | None] = ()  # of each material
    initial_velocity: Sequence[Expression] | None = None
    initial_temperature: Expression | None = None
    swirl: bool = False
    has_age: bool = False  # which is solved for after the flow, and is none of its fields
    span: tuple[float, float] | None = None  # the start and the end, if it is transient
    only_modes: bool = False  # whether a steady flow is wanted for its stability
    controlled: frozenset[str] = frozenset()  # the parameters that change as [control] finds them
    # The data that depend on t, each with the boundary on which it acts, or None for the cells.
    histories: tuple[tuple[Expression, str | None], ...] = ()
    peaks: tuple[float, ...] = ()  # the times at which those are extreme, once there is a mesh

    @property
    def sample_times(self) -> list[float]:
        """Some times from the start to the end."""
        even = np.linspace(*self.span, TIME_SAMPLES).tolist() if self.span else [0.0]
        return sorted({*even, *self.peaks})

    @cached_property
    def needs_tightening(self) -> bool:
        """Whether a viscosity, a law of slip or a steady solid depends on the least shear rate."""
        fluids = (self.fluid(values, 1.0) for values in (self.values, *self.later_values))
        has_law = any(f.solvent is not None or (f.has_solid and not self.span) for f in fluids)
        return has_law or any(boundary.has_friction_law for boundary in self.boundaries.values())

    @property
    def has_body_force(self) -> bool:
        """Whether any material has one."""
        return any(self.body_forces)

    def body_force(self, values: Values, t: float, part: Part) -> Floats:
        """Return it at the nodes."""
        found = np.zeros((len(part.points), part.dim + self.swirl))
        for number, force in enumerate(self.body_forces):
            if force:
                own = part.node_materials == number
                found[own] = vector_at(force, values, t, part.points[own])
        return found

    def layout(self, part: Part) -> Layout:
        """Return the unknowns of a site of this mesh."""
        space = Space(part.dim, part.axisymmetric, self.swirl, DISPLACEMENT in self.fields)
        fluid = self.fluid(self.values, 1.0)
        return Layout(self.fields, space, fluid, levels=2 if self.span else 1)

    def boundaries_with(self, *motions: Motion) -> dict[str, Boundary]:
        """Return the boundaries that restrict the velocity in some ways."""
        return {name: b for name, b in self.boundaries.items() if b.motion in motions}
