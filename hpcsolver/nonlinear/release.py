"""Starts a steady flow by holding back a field, as a free surface is held where it was drawn."""

from dataclasses import replace

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.nonlinear.continuation import ROUGHLY, Branch
from hpcsolver.nonlinear.newton import Failure, Newton, Solution

HELD, LOOSE = 1.0, 1e-4  # the strength of the hold, against that of the flow


def released(
    newton: Newton, equations: Equations, guesses: list[Floats], tolerance: float | None
) -> Solution | Failure:
    """Return the solution at once if that works, and else by weakening a hold on such fields."""

    def holding(hold: float) -> Equations:
        return replace(equations, regime=replace(equations.regime, release=1 / (1 + hold)))

    flow = newton.flow
    # A profile that curls seldom gets there at once, and each step in 3D is dear.
    if not (flow.part.dim == 3 and flow.moving_mesh and flow.moving_mesh.curls):
        found = newton.solve(equations, guesses, tolerance)
        if found or not any(field.may_be_held for field in flow.layout.bases):
            return found
    if not (held := newton.solve(holding(HELD), guesses, ROUGHLY)):
        return held
    if found := newton.solve(equations, [held.state], tolerance):
        return found
    near = Branch(newton, holding, HELD, held).reach(LOOSE, ROUGHLY)
    return newton.solve(equations, [near.state], tolerance) if near else near
