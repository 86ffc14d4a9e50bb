"""Lowers the least shear rate δ that a fluid feels, until the flow no longer depends on it.

A power law, a yield stress and the onset of slip are singular at rest, and Newton's method reaches
them only from a smoother law. So steps along a sweep are taken with a loose δ, and each solution
that is to be kept is then tightened.
"""

from collections.abc import Callable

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
MOST_STEPS = 14  # by when viscosities span more decades than the linear solver can bear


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
    """Return a δ, its solution, and by how much the last step to it has changed the flow.

    The pressure counts only in the mean, because in a plug the stress is not determined.
    """
    flow, branch, least, change = newton.flow, Branch(newton, family, (loose, state)), loose, 1.0
    volumes = flow.geometry.site_volumes[: len(state), None]
    for _ in range(MOST_STEPS):
        try:
            *_, (least, new) = branch.towards(least / FACTOR)
        except Diverged:
            break
        moved = (new - state) / family(least).magnitudes(new)
        sums = [np.sum(volumes * moved[..., flow.layout.pressure]), np.sum(volumes)]
        pressure, volume = flow.comm.allreduce(np.array(sums))
        moved[..., flow.layout.pressure] = 0 if flow.enclosure else pressure / volume
        state, change, rate = new, flow.largest(moved), passage_rate(flow, new)
        has_law = family(least).fluid.solvent is not None
        if has_law and rate <= STILL * loose:
            return least, state, 0.0
        if change < UNCHANGED and (least < RESOLVED * rate or not has_law):
            break
    return least, state, change
