"""A free surface that no flow passes along from an inlet, as on a film or a thread. Collective.

Any volume of fluid has a steady shape then, so J is singular. The steady flow is found under the
surface as it was drawn, and the surface is set free for the modes.
"""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.flow import Flow

STILL = 1e-3  # of a speed: the mesh's error in the curvature of a drawn surface drives less
NUDGE = 1e-6  # of the depth
KEPT = 1e-3  # a mode's change of volume, relative to its displacement over the depth


def set_free(equations: Equations, state: Floats) -> tuple[Equations, Floats]:
    """Return the equations and the state to linearise, or refuse a surface that would move."""
    flow, regime = equations.flow, equations.regime
    if (moving := flow.moving_mesh) is None or not moving.is_standing:
        return equations, state
    velocity = state[:, 0, flow.layout.velocity]
    across = np.sum(velocity[:, : flow.layout.dim] * moving.normals[: len(state)], axis=1)
    top, crossing = flow.largest(velocity), flow.largest(across)
    is_driven = any(boundary.drives for boundary in flow.problem.boundaries.values())
    is_still = crossing <= STILL * top and top > STILL**3 * regime.scales.speed
    if not is_still and not is_driven and top <= STILL * regime.scales.speed:
        state = state.copy()  # the direction of so small a velocity would still set the upwinding
        state[..., flow.layout.velocity] = 0
    elif crossing > STILL * top:
        raise InputError(
            f"{flow.problem.label}: stability: the surface {', '.join(map(repr, moving.surfaces))} "
            f"is not steady as it is drawn, but would move at a speed of {crossing:.3g}. Where no "
            "inflow feeds a surface, draw its steady shape, finely where it is curved, or replace "
            "[stability] by [time] to watch it move."
        )
    return replace(equations, regime=replace(regime, release=1.0)), state


def spare_modes(flow: Flow) -> int:
    """Return how many modes may add fluid."""
    return len(flow.part.regions) if flow.is_standing else 0


def adds_fluid(flow: Flow, shape: Floats) -> bool:
    """Whether a mode only leads to the steady flow of another volume, which is no disturbance."""
    moving, displacement = flow.moving_mesh, shape[:, 0, flow.layout.displacement]
    assert moving is not None
    if (size := flow.largest(displacement)) == 0:
        return False
    moved = flow.halo.with_ghosts(displacement * (NUDGE * moving.depth / size))
    return bool(np.abs(moving.volumes.swelling(moved)).max() > KEPT * NUDGE)
