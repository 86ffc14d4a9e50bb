"""Lowers the least shear rate δ that a fluid feels, until the flow no longer depends on it.

A power law, a yield stress and the onset of slip are singular at rest, and Newton's method reaches
them only from a smoother law. So steps along a sweep are taken with a loose δ, and each solution
that is to be kept is then tightened.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.shear import passage_rate
from hpcsolver.linear.solver import Diverged
from hpcsolver.nonlinear.continuation import ROUGHLY, Branch
from hpcsolver.nonlinear.newton import Newton

FACTOR = 4  # by which δ falls from one solution to the next
UNCHANGED = 3e-4  # of each field: what is left is at most a third of the last change
RESOLVED = 0.01  # of the fastest passage's shear rate: above it, no change means only a plateau
STILL = 1e-5  # of the first δ: a fluid that is slower than this has not yielded
LEAST = 1e-8  # of the first δ: viscosities then span more decades than the linear solver can bear
MOST_FAILURES = 3


def follow(
    newton: Newton, family: Callable[[float], Equations], start: float, guess: Floats, end: float
) -> Floats:
    """Return the solution at one δ, by way of that at another."""
    branch = Branch(newton, family, (start, newton.solve(family(start), [guess], ROUGHLY)))
    *_, (_, state) = branch.towards(end)
    return state


def tightened(
    newton: Newton, family: Callable[[float], Equations], loose: float, state: Floats
) -> tuple[float, Floats, float]:
    """Return a δ, its solution, and by how much the last step to it has changed the flow."""
    flow, branch = newton.flow, Branch(newton, family, (loose, state))
    fluid, found = family(loose).fluid, [(loose, state, 1.0)]
    thins = fluid.solvent is not None or fluid.has_solid
    failures = 0
    while failures < MOST_FAILURES and found[-1][0] > loose * LEAST:
        try:
            *_, (least, new) = branch.towards(found[-1][0] / FACTOR, UNCHANGED / 10)
        except Diverged:  # the branch goes on with a shorter stride
            failures += 1
            continue
        change, rate = _change(family(least), found[-1][1], new), passage_rate(flow, new)
        still = thins and rate <= STILL * loose
        found = [found[0], *found[1:][-1:], (least, new, 0.0 if still else change)]
        if still or (change < UNCHANGED and (least < RESOLVED * rate or not thins)):
            break
    for least, new, change in found[:0:-1]:  # only the one that is kept is solved in full
        with suppress(Diverged):
            return least, newton.solve(family(least), [new]), change
    return found[0]


def _change(equations: Equations, old: Floats, new: Floats) -> float:
    """Return the largest relative change of what a plug determines, which its stress is not.

    So the pressure counts only in the mean, and the Ψ of a solid not at all.
    """
    flow, layout = equations.flow, equations.flow.layout
    volumes = flow.geometry.site_volumes[: len(new), None]
    moved = (new - old) / equations.magnitudes(new)
    sums = [np.sum(volumes * moved[..., layout.pressure]), np.sum(volumes)]
    pressure, volume = flow.comm.allreduce(np.array(sums))
    moved[..., layout.pressure] = 0 if flow.enclosure else pressure / volume
    if equations.fluid.has_solid:
        for field in layout.modes:
            moved[..., layout.where[field]] = 0
    return flow.largest(moved)
