"""The Reynolds, Péclet and Weissenberg numbers of a flow's fastest passage. Collective."""

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.scales import Regime, Scales
from hpcsolver.fem.shear import passage_rate


def fastest_scales(flow: Flow, regime: Regime, state: Floats | None) -> Scales:
    """Return the scales of the fastest passage, or the job's own if they have more inertia."""
    own = regime.scales
    if state is None or not (rate := passage_rate(flow, state)):
        return own
    speed = top_speed(flow, state)
    # A parabola's slope at the wall is twice its height over its half-width.
    passage = Scales(2 * speed / rate, "half of the fastest passage", speed, "the largest")
    if passage.length > np.ptp(flow.part.bounds, axis=0).max():  # a plug has no such slope
        return own
    return passage if passage.reynolds(regime.fluid) > 2 * own.reynolds(regime.fluid) else own


def numbers(flow: Flow, regime: Regime, state: Floats | None, swept: str | None) -> str:
    """Return the lines of the log that say how elastic and how inertial a flow is."""
    fluid, scales = regime.typical_fluid, fastest_scales(flow, regime, state)
    at = f" at {swept} = {regime.values[swept]:g}" if swept else ""
    when = f"at a shear rate of {regime.typical_rate:.3g}" if fluid.solvent else "at rest"
    lines = [
        f"Reynolds number {scales.reynolds(fluid):.4g}{at}, with the scales",
        f"  length {scales.length:.4g} ({scales.length_origin})",
        f"  speed {scales.speed:.4g} ({scales.speed_origin})",
        f"  viscosity {fluid.viscosity:.4g} (the total, {when})",
    ]
    if heat := regime.fluid.heat:
        peclet = heat.capacity * scales.speed * scales.length / heat.conductivity
        lines.append(
            f"Péclet number {peclet:.3g}{at}. Scales are for a temperature of {heat.base:g}"
        )
    if state is not None and fluid.modes:
        rate = passage_rate(flow, state)
        lines.append(
            f"Weissenberg number {round(fluid.longest_time * rate, 9):.3g}{at}: the longest "
            f"relaxation time, times the shear rate {rate:.3g} at the wall of the fastest passage"
        )
    if fluid.modes and (moving := flow.moving_mesh) and moving.lip_length:
        lines.append(f"At a lip, the stress is smoothed over {moving.lip_length:.3g} (lip_length).")
    return "\n".join(lines)


def top_speed(flow: Flow, state: Floats) -> float:
    """Return the largest |u|."""
    return flow.largest(np.linalg.norm(state[..., flow.layout.velocity], axis=-1))
