"""The tables [stability] and [sensitivity]."""

from typing import Literal

from hpcsolver.settings.table import Table, key
from hpcsolver.settings.values import Integer, Names, Numbers, Switch


class Stability(Table):
    """Finds the small disturbances of each steady flow that grow fastest, or decay slowest."""

    count: Integer = key("How many modes to find, least stable first.", 4, at_least=1, at_most=50)
    frequency: Numbers | None = key(
        "The lowest and the highest angular frequency to search. By default, from 0 to a few "
        "times the flow's own fastest rate.",
        None,
    )
    near: Numbers | None = key(
        "A growth rate and an angular frequency: find the modes nearest to that eigenvalue. "
        "No range is searched then unless `frequency` gives one, so no flow is called stable.",
        None,
    )
    wavenumber: Numbers | None = key(
        "Of disturbances in three dimensions: 2π over their wavelength across a planar flow, or "
        "whole numbers round the axis. 0 stands for those of the 2D mesh, which is the default.",
        None,
    )
    onset: Switch = key("Find where in the sweep the flow first loses its stability.", False)
    follow: Switch = key(
        "Where a mode grows without oscillating, go on with the steady flow that it leads to.",
        False,
    )
    finer_mesh: Literal["doubtful", "always", "never"] = key(
        "Which modes are checked on a mesh with halved edges. `doubtful` takes those that are "
        "not resolved well enough to be sure whether they grow.",
        "doubtful",
    )
    max_solves: Integer = key(
        "The most linear solves for each band of frequencies.", 1200, at_least=1
    )

    def check(self) -> None:
        span, waves = self.frequency, self.wavenumber
        if waves is not None and not (waves and min(waves) >= 0 and len({*waves}) == len(waves)):
            raise ValueError(
                "`wavenumber` is a list of different numbers, none negative, as in [0, 1, 2]. "
                "Waves that travel either way are found with the same one."
            )
        if span is not None and not (len(span) == 2 and 0 <= span[0] <= span[1]):
            raise ValueError(
                "`frequency` is a range of angular frequencies, none negative. "
                "Give the lowest and then the highest, as in [0, 5]."
            )
        if self.near is not None and not (len(self.near) == 2 and self.near[1] >= 0):
            raise ValueError(
                "`near` is one eigenvalue. Give its growth rate and then its angular frequency, "
                "which is not negative, as in [0, 1.5]."
            )


class Sensitivity(Table):
    """Finds the derivative of every monitor by some parameters, at each steady flow."""

    parameters: Names = key("Names from `[parameters]`, or the swept one.", at_least=1)
