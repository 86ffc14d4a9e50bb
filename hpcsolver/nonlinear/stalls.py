"""What to do where a branch of steady solutions cannot be continued, however short the step.

The Jacobian is then almost singular, and Newton's correction shows the pattern that it no longer
resists. A pattern that changes from node to node belongs to the mesh, and moves or goes when that
is refined. A smooth one belongs to the flow, which has a turning point there.

The answer to a mesh that is too coarse is a finer one, which the run may choose as soon as it hears
of the stall. What follows is for a mesh that it keeps.
"""

from collections.abc import Callable, Generator, Iterator

import numpy as np

from hpcsolver.fem.geometry import Patch
from hpcsolver.fem.roughness import ROUGH, Spot, roughest
from hpcsolver.nonlinear.arclength import round_turning_points
from hpcsolver.nonlinear.continuation import Branch
from hpcsolver.nonlinear.newton import NEARLY, Failure, Solution
from hpcsolver.nonlinear.pseudo_time import AT_A_STALL, settle
from hpcsolver.nonlinear.solved import Log, Solved

PATCH_RADIUS = 5  # in cells: a wiggle would only move to the edge of a smaller patch
MOST_PATCHES = 4  # a mesh that needs more is too coarse as a whole
LEAP = 0.3  # the stride with which to go on: clear of the stall, and still a short step


def past_stall(
    branch: Branch,
    failure: Failure,
    patches: list[Patch],
    target: float,
    name: Callable[[float], str],
    log: Log,
    hear: Callable[[float, Solution, bool], Iterator[Solved]],
) -> Generator[Solved, None, str]:
    """Yield solutions until the branch can be continued again. If it cannot, return advice.

    `patches` are those of the branch's equations, and may grow. `hear` takes each solution, and
    whether the branch could go on from it.
    """
    newton, flow, stuck = branch.newton, branch.newton.flow, branch.value
    spot = roughest(flow, flow.at_rest() if failure.pattern is None else failure.pattern)
    rough, path = spot.measure > ROUGH, [stuck]

    def announce(remedy: str) -> None:
        log.line(f"Stuck at {name(stuck)}. {remedy}.")

    if rough and flow.layout.modes and len(patches) < MOST_PATCHES:
        announce(f"Smoothing the stress {spot}")
        if _smooth(branch, patches, spot):
            log.warn(
                f"The mesh is too coarse for the stress {spot}. Later results have the stress "
                f"smoothed within {PATCH_RADIUS} cells of there. Refine the mesh at that place."
            )
            return ""
    if not rough and len(branch.known) > 1:
        announce("Going on by arclength")
        for reached, solution in round_turning_points(branch, target):
            path.append(reached)
            yield from hear(reached, solution, False)
        if branch.value != stuck:
            return ""
    announce("Going on in pseudo-time")
    beyond, stride = branch.ahead(target, LEAP)
    tolerance = None if beyond == target else NEARLY
    equations = branch.equations(beyond)
    if settled := settle(newton, equations, branch.latest.state, tolerance, AT_A_STALL):
        branch.restart([(beyond, settled.state)], stride, settled)
        yield from hear(beyond, settled, True)
        return ""
    onward = np.sign(target - stuck) * np.array(path)
    turn = name(path[onward.argmax()]) if onward[-1] < onward.max() else ""
    moving = flow.moving_mesh if rough and flow.layout.modes else None
    if moving and (cure := moving.cure_at_lip(np.asarray(spot.point), spot.cell_size)):
        return f"The stress fails {spot}. {cure}"
    return _advice(spot, turn, bool(patches))


def _smooth(branch: Branch, patches: list[Patch], spot: Spot) -> bool:
    """Add a patch of diffusion, if Newton's method can take the change somewhere on the way."""
    patches.append((PATCH_RADIUS * spot.cell_size, *spot.point))
    for place in reversed(range(max(len(branch.milestones) - 1, 1))):
        value, state = branch.milestones[place]
        if smoothed := branch.newton.solve(branch.equations(value), [state], NEARLY):
            branch.restart([(value, smoothed.state)], LEAP, smoothed)
            branch.milestones[place:] = branch.known
            return True
    patches.pop()
    return False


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
