"""A first look at a job's Stokes flow, which finds its fastest passage. Collective.

What a job prescribes says little of that: in a capillary rheometer the shear rate in the die is
thousands of times that at the inlet.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpcsolver.discretisation.flow import Flow
from hpcsolver.discretisation.scales import Scales, scales_of
from hpcsolver.discretisation.shear import passage_rate
from hpcsolver.errors import NotFiniteError
from hpcsolver.mesh.simplex import Floats
from hpcsolver.solvers.linear import Diverged
from hpcsolver.solvers.newton import Newton

SLOW = 0.03  # a Weissenberg number at which the stress that enters is that of Stokes flow


def stokes_flow(newton: Newton, t: float = 0.0) -> Floats:
    """Return the first Newton step from rest, with Ψ = 2 λ ε, for the flow's present values."""
    flow = newton.flow
    slow = 1 / max(1.0, flow.scales.weissenberg(flow.fluid) / SLOW)
    try:
        flow.set_steady(flow.values, slow, t)
        newton.linear.update(flow.at_rest())
        stokes = newton.correction(flow.residual(flow.at_rest()), 1e-3)
    finally:
        flow.set_steady(flow.values, 1.0, t)
    stokes[..., flow.layout.pressure + 1 :] /= slow
    return stokes


def survey(newton: Newton) -> Floats | None:
    """Return the Stokes flow when the job drives it hardest, or None if there is none.

    A transient job's scale of speed is lowered to what that flow reaches, since pressures drive
    far less through a die than through a channel as wide as the barrel.
    """
    flow, stokes = newton.flow, None
    job, given = flow.job, (flow.fluid.viscosity, flow.values)
    if not any(boundary.type == "wall" for boundary in job.boundary.values()):
        return None  # only inertia may hold such a flow back
    speeds = [scales_of(job, flow.part, flow.comm, *given, [t]).speed for t in flow.sample_times]
    with suppress(Diverged, NotFiniteError):
        stokes = stokes_flow(newton, flow.sample_times[np.argmax(speeds)])
    newton.linear.discard()
    if stokes is None or not (speed := _top_speed(flow, stokes)):
        return None
    if speed < flow.scales.speed and not job.initial:
        flow.scales = replace(flow.scales, speed=speed, speed_origin="the largest in Stokes flow")
    return stokes


def fastest_scales(flow: Flow, state: Floats | None) -> Scales:
    """Return the scales of the fastest passage, or the job's own if they have more inertia."""
    own = flow.scales
    if state is None or not (rate := passage_rate(flow, state)):
        return own
    speed = _top_speed(flow, state)
    # A parabola's slope at the wall is twice its height over its half-width.
    passage = Scales(2 * speed / rate, "half of the fastest passage", speed, "the largest")
    return passage if passage.reynolds(flow.fluid) > 2 * own.reynolds(flow.fluid) else own


def numbers(flow: Flow, state: Floats | None) -> str:
    """Return the lines of the log that say how elastic and how inertial a flow is."""
    job, fluid, scales = flow.job, flow.fluid, fastest_scales(flow, state)
    at = f" at {job.swept} = {flow.values[job.swept]:g}" if job.swept else ""
    lines = [
        f"Reynolds number {scales.reynolds(fluid):.4g}{at}, with the scales",
        f"  length {scales.length:.4g} ({scales.length_origin})",
        f"  speed {scales.speed:.4g} ({scales.speed_origin})",
        f"  viscosity {fluid.viscosity:.4g} (the total, at rest)",
    ]
    if state is not None and fluid.modes:
        rate = passage_rate(flow, state)
        lines.append(
            f"Weissenberg number {round(fluid.longest_time * rate, 9):.3g}{at}: the longest "
            f"relaxation time, times the shear rate {rate:.3g} at the wall of the fastest passage"
        )
    return "\n".join(lines)


def _top_speed(flow: Flow, state: Floats) -> float:
    return flow.largest(np.linalg.norm(state[..., flow.layout.velocity], axis=-1))
