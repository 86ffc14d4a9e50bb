"""Starts a steady flow by letting its free surfaces go by degrees from where they were drawn."""

from dataclasses import replace

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations, steady
from hpcsolver.nonlinear.continuation import ROUGHLY, Branch
from hpcsolver.nonlinear.newton import Failure, Newton, Solution

HELD, LOOSE = 1.0, 1e-4  # the strength of the hold, against that of the flow


def released(
    newton: Newton, equations: Equations, guesses: list[Floats], tolerance: float | None
) -> Solution | Failure:
    """Return the solution at once if that works, and else by weakening a hold on the surfaces."""
    flow = newton.flow
    if flow.moving_mesh and flow.moving_mesh.curls:
        return _unloaded(newton, equations, guesses[0], tolerance)
    found = newton.solve(equations, guesses, tolerance)
    if found or not any(field.may_be_held for field in flow.layout.bases):
        return found

    def holding(hold: float) -> Equations:
        regime, scales = replace(equations.regime, release=1 / (1 + hold)), equations.regime.scales
        if heat := regime.fluid.heat:  # fluid enters a held surface, and has no temperature there
            mixing = hold * heat.capacity * scales.speed * scales.length
            regime = regime.with_heat(conductivity=heat.conductivity + mixing)
        return replace(steady(flow, regime), geometry=equations.geometry)

    if not (held := newton.solve(holding(HELD), guesses, ROUGHLY)):
        return held
    near = Branch(newton, holding, HELD, held).reach(LOOSE, ROUGHLY)
    return newton.solve(equations, [near.state], tolerance) if near else near


def _unloaded(
    newton: Newton, equations: Equations, guess: Floats, tolerance: float | None
) -> Solution | Failure:
    """Return the solution for an extrudate that curls, and would buckle against a hold.

    Its guess U₀ is kept straight by loads near the lip, and those are taken away:
    R(U) = (1 - s) R(U₀), with s from 0 to 1.
    """

    def family(share: float) -> Equations:
        return replace(equations, load=(1 - share, guess)) if share < 1 else equations

    branch = Branch(newton, family, 0.0, Solution(family(0.0).scaled_for(guess), guess))
    branch.stride /= 2
    return branch.reach(1.0, tolerance)
