"""Lowers the least shear rate δ that a fluid feels, until the flow no longer depends on it.

A power law, a yield stress and the onset of slip are singular at rest, and Newton's method reaches
them only from a smoother law. So steps along a sweep are taken with a loose δ, and each solution
that is to be kept is then tightened.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.shear import passage_rate
from hpcsolver.nonlinear.continuation import ROUGHLY, Branch
from hpcsolver.nonlinear.newton import Failure, Newton, Solution

FACTOR = 4  # by which δ falls from one solution to the next
UNCHANGED = 3e-4  # of each field: what is left is at most a third of the last change
RESOLVED = 0.01  # of the fastest passage's shear rate: above it, no change means only a plateau
STILL = 1e-5  # of the first δ: a fluid that is slower than this has not yielded
LEAST = 1e-8  # of the first δ: viscosities then span more decades than the linear solver can bear
MOST_FAILURES = 3
EXACT = 1e-7  # the tolerance of the linear solves for a solid


class Tightened(NamedTuple):
    """A solution, and how much it still depends on δ."""

    solution: Solution
    change: float  # of the flow, in the last step to it
    before: Solution | None  # where that step began


class _Exact(Newton):
    """For a solid, whose stress below yield hardly shows in the residual.

    An inexact solve leaves that stress to the preconditioner, and so to the number of ranks. A
    coarse mesh may have several solutions at a small δ, and chance would then pick one.
    """

    def correction(self, operator: Operator, residual: Floats, _: float) -> Floats | Failure:
        return super().correction(operator, residual, EXACT)


def follow(
    newton: Newton, family: Callable[[float], Equations], start: float, guess: Floats, end: float
) -> Solution | Failure:
    """Return the solution at one δ, by way of that at another."""
    first = newton.solve(family(start), [guess], ROUGHLY)
    return Branch(newton, family, start, first).reach(end) if first else first


def tightened(
    newton: Newton, family: Callable[[float], Equations], start: Solution, unchanged: float
) -> Tightened:
    """Return the solution at a δ whose last lowering changed it by less than `unchanged`."""
    fluid, found = start.equations.fluid, [Tightened(start, 1.0, None)]
    if fluid.has_solid:
        effort, newton = newton.effort, _Exact(newton.linear, newton.watch)
        newton.effort = effort
    least = loose = fluid.least_rate
    branch, failures = Branch(newton, family, loose, start), 0
    thins = fluid.solvent is not None or fluid.has_solid
    while failures < MOST_FAILURES and least > loose * LEAST:
        if not (new := branch.reach(least / FACTOR, unchanged / 10)):
            failures += 1  # and the branch goes on with a shorter stride
            continue
        least, old = branch.value, found[-1].solution
        change = _change(new.equations, old.state, new.state)
        rate = passage_rate(newton.flow, new.state)
        still = thins and rate <= STILL * loose
        found = [found[0], *found[1:][-1:], Tightened(new, 0.0 if still else change, old)]
        # At rest δ changes nothing, but a wall that it lets slip would change the flow's modes.
        if still or (change < unchanged and (least < RESOLVED * rate or (rate and not thins))):
            break
    for new, change, before in found[:0:-1]:  # only the one that is kept is solved in full
        if finished := newton.solve(new.equations, [new.state]):
            return Tightened(finished, change, before)
    return found[-1]  # rounding forbids the full tolerance; it still beats the loose solution


def _change(equations: Equations, old: Floats, new: Floats) -> float:
    """Return the largest relative change of what a plug determines, which its stress is not.

    So the pressure counts only in the mean, and the Ψ of a solid not at all.
    """
    flow, layout = equations.flow, equations.flow.layout
    volumes = flow.geometry.site_volumes[: len(new), None]
    moved = (new - old) / equations.magnitudes(new)
    sums = [np.sum(volumes * moved[..., layout.pressures].sum(axis=2)), np.sum(volumes)]
    pressure, volume = flow.comm.allreduce(np.array(sums))
    moved[..., layout.pressures] = 0 if flow.enclosure else pressure / volume
    if equations.fluid.has_solid:
        for field in layout.modes:
            moved[..., layout.where[field]] = 0
    return flow.largest(moved)
