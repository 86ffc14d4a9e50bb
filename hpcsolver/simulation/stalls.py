"""What to do where a branch of steady solutions cannot be continued, however short the step.

The Jacobian is then almost singular, and Newton's correction shows the pattern that it no longer
resists. A pattern that changes from node to node belongs to the mesh, and moves or goes when that
is refined. A smooth one belongs to the flow, which has a turning point there.
"""

from collections.abc import Callable, Generator
from contextlib import suppress

import numpy as np

from hpcsolver.fem.geometry import Patch
from hpcsolver.linear.solver import Diverged
from hpcsolver.monitors.resolution import Spot, roughest
from hpcsolver.nonlinear.arclength import round_turning_points
from hpcsolver.nonlinear.continuation import Branch, Solution
from hpcsolver.nonlinear.pseudo_time import settle
from hpcsolver.simulation.recorder import Listener

ROUGH = 0.2  # of a pattern's size: the part of it that only the highest order of the cells holds
PATCH_RADIUS = 5  # in cells: a wiggle would only move to the edge of a smaller patch
MOST_PATCHES = 4  # a mesh that needs more is too coarse as a whole
LEAP = 0.3  # the stride with which to go on: clear of the stall, and still a short step
NEARLY = 1e-3  # the error allowed in a solution that is only a new start

Steps = Generator[tuple[Solution, bool], None, None]  # and whether a run could resume from each


def past_stall(
    branch: Branch,
    patches: list[Patch],
    target: float,
    name: Callable[[float], str],
    listener: Listener,
) -> Steps:
    """Yield solutions until the branch can be continued again, or raise Diverged with advice.

    `patches` are those of the branch's equations, and may grow.
    """
    newton, stuck = branch.newton, branch.value
    spot = roughest(newton.flow, newton.first_correction)
    rough, path = spot.measure > ROUGH, [stuck]

    def announce(remedy: str) -> None:
        listener.progress.line(f"Stuck at {name(stuck)}. {remedy}.")

    if rough and newton.flow.layout.modes and len(patches) < MOST_PATCHES:
        announce(f"Smoothing the stress {spot}")
        with suppress(Diverged):
            _smooth(branch, patches, spot)
            listener.warn(
                f"The mesh is too coarse for the stress {spot}. Later results have the stress "
                f"smoothed within {PATCH_RADIUS} cells of there. Refine the mesh at that place."
            )
            return
    if not rough and len(branch.known) > 1:
        announce("Going on by arclength")
        with suppress(Diverged):
            for reached, state in round_turning_points(branch, target):
                listener.place = name(reached)
                path.append(reached)
                yield (reached, state), False
            return
    announce("Going on in pseudo-time")
    with suppress(Diverged):
        beyond, stride = branch.ahead(target, LEAP)
        equations = branch.equations(beyond)
        state = settle(newton, equations, branch.known[-1][1], None if beyond == target else NEARLY)
        branch.restart([(beyond, state)], stride)
        yield (beyond, state), True
        return
    onward = np.sign(target - stuck) * np.array(path)
    turn = name(path[onward.argmax()]) if onward[-1] < onward.max() else ""
    raise Diverged(_advice(spot, turn, bool(patches)))


def _smooth(branch: Branch, patches: list[Patch], spot: Spot) -> None:
    """Add a patch of diffusion, and go back to where Newton's method can take the change."""
    patches.append((PATCH_RADIUS * spot.cell_size, *spot.point))
    for place in reversed(range(max(len(branch.milestones) - 1, 1))):
        value, state = branch.milestones[place]
        with suppress(Diverged):
            smoothed = value, branch.newton.solve(branch.equations(value), [state], NEARLY)
            branch.milestones[place:] = [smoothed]
            branch.restart([smoothed], LEAP)
            return
    patches.pop()
    raise Diverged("no solution with the patch")


def _advice(spot: Spot, turn: str, patched: bool) -> str:
    if spot.measure > ROUGH:
        return (
            "The mesh is too coarse: what fails changes from node to node, so it is no turning "
            f"point of the flow. Refine the mesh {spot}."
        )
    if patched:  # a flow that had to be smoothed proves nothing about the true one
        return (
            "The mesh is too coarse at the places that the warnings name, so this may be no limit "
            "of the flow. Refine the mesh there, or everywhere with mesh.refine."
        )
    if turn:
        return (
            f"The flow has a turning point near {turn}, which the mesh resolves: the branch of "
            "steady solutions turns back, and no other was found. Use [time] to see what the "
            "flow does."
        )
    return (
        "The mesh resolves what fails, so the flow may have no steady state beyond. Check the "
        "fluid's model and the limits in [solver], or use [time] to see what the flow does."
    )
