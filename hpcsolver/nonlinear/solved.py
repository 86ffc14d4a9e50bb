"""What a solver hands to the run that it serves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import slab
from hpcsolver.fem.equations import Equations
from hpcsolver.nonlinear.newton import Effort, Solution


class Restart(NamedTuple):
    """All that a solver needs in order to go on, as a checkpoint holds it."""

    coordinates: Floats  # of the fields at the last level: (own sites, width)
    position: dict[str, Any]  # its `carried` is true if they come from another mesh
    rates: Floats | None = None  # at which the unknowns change, if a field needs them
    ages: Floats | None = None  # of the fluid, in time: (own sites, 1 or 2)

    @classmethod
    def of(cls, equations: Equations, state: Floats, position: dict[str, Any]) -> "Restart":
        """Return that at a solution."""
        layout = equations.flow.layout
        has_rates = layout.needs_rates and equations.step_rate
        rates = slab.ACROSS @ state * equations.step_rate if has_rates else None
        return cls(layout.to_coordinates(equations.fluid, state[:, -1]), position, rates)


@dataclass(frozen=True)
class Solved:
    """A solution: a `row` of results, a `step` on the way to one, or the last before a `stall`."""

    kind: Literal["row", "step", "stall"]
    value: float | None  # of the swept parameter, or the time
    place: str  # the same in the user's words
    equations: Equations
    state: Floats
    effort: Effort
    restart: Restart | None  # which is a little way back from a stall, and missing round a turn
    ramp: float = 1.0  # how far it is on the way from Stokes flow
    is_frame: bool = True  # whether a row's fields are to be stored
    looser: Solution | None = None  # the flow before its laws were last tightened


@dataclass(frozen=True)
class DeadEnd:
    """Why a solver cannot go on, in full sentences."""

    value: float | None
    cause: str
    advice: str
    effort: Effort
    state: Floats | None = None  # the last that it reached


class Log:
    """Hears what a solver has to say. This one keeps none of it."""

    place = ""  # what is being solved, in the user's words
    warnings: Sequence[str] = ()  # of the whole run so far

    def line(self, text: str) -> None:
        """Take a line for the log."""

    def warn(self, text: str) -> None:
        """Take a warning."""
