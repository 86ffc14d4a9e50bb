"""Starts a steady flow by letting its free surfaces go by degrees from where they were drawn."""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations, steady
from hpcsolver.fem.operator import Operator
from hpcsolver.nonlinear.continuation import FIRST_STRIDE, ROUGHLY, Branch
from hpcsolver.nonlinear.newton import WIDEST_SWING, Failure, Newton, Solution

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
            regime = regime.with_heat(mixing=mixing)
        return replace(steady(flow, regime), geometry=equations.geometry)

    held = newton.solve(holding(HELD), guesses, ROUGHLY)
    if not held:
        return held
    near = (branch := Branch(newton, holding, HELD, held)).reach(LOOSE, ROUGHLY)
    found = newton.solve(equations, [near.state], tolerance) if near else near
    return found or replace(found, state=branch.latest.state)


def _unloaded(
    newton: Newton, equations: Equations, guess: Floats, tolerance: float | None
) -> Solution | Failure:
    """Return the solution for an extrudate that curls, and would buckle against a hold.

    Its guess U₀ is kept straight by loads near the lip, and those are taken away:
    R(U) = (1 - s) R(U₀), with s from 0 to 1, in stages that each swing it a little.
    """

    def family(share: float) -> Equations:
        return replace(equations, load=(1 - share, guess)) if share < 1 else equations

    assert newton.flow.moving_mesh is not None
    start, layout = Solution(family(0.0).scaled_for(guess), guess), newton.flow.layout
    residual = equations.scaled_like(start.equations).residual(guess)
    if isinstance(way := newton.correction(Operator(*start[:2]), residual, 1e-3), Failure):
        return way
    stages = int(np.clip(np.ceil(newton.flow.moving_mesh.swing(layout, way) / WIDEST_SWING), 1, 20))
    first = guess + layout.limited(way / stages)
    found = newton.solve(family(1 / stages), [first, guess], ROUGHLY if stages > 1 else tolerance)
    branch = Branch(newton, family, 0.0, start)
    if found:
        branch.restart([(0.0, guess), (1 / stages, found.state)], FIRST_STRIDE, found)
    for stage in range(2 if found else 1, stages + 1):
        if not (found := branch.reach(stage / stages, ROUGHLY if stage < stages else tolerance)):
            break
    return found
