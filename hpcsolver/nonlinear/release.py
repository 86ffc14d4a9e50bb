"""Lets steady free surfaces go from where they were drawn."""

from dataclasses import replace

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.linear.solver import Diverged
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.nonlinear.tightening import follow

HELD, LOOSE = 1.0, 1e-4  # the hold of the mesh's stiffness on a surface, against that of the flow


def released(
    newton: Newton, equations: Equations, guesses: list[Floats], tolerance: float | None
) -> Floats:
    """Return the solution at once if that works, and else by weakening a hold on the surfaces."""

    def holding(hold: float) -> Equations:
        return replace(equations, regime=replace(equations.regime, release=1 / (1 + hold)))

    try:
        return newton.solve(equations, guesses, tolerance)
    except Diverged:
        near = follow(newton, holding, HELD, guesses[0], LOOSE)
    return newton.solve(equations, [near], tolerance)
