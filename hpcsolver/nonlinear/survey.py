"""A first look at a job's Stokes flow, which finds its fastest passage. Collective.

What a job prescribes says little of that: in a capillary rheometer the shear rate in the die is
thousands of times that at the inlet.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import NotFiniteError
from hpcsolver.fem.equations import steady
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.scales import Regime, Scales, rate_for_stress, scales_of
from hpcsolver.fem.shear import passage_rate
from hpcsolver.linear.solver import Diverged
from hpcsolver.nonlinear.newton import Newton

SLOW = 0.03  # a Weissenberg number at which the stress that enters is that of Stokes flow
ROUGH, CLOSE = 1e-3, 1e-10  # tolerances of the linear solve
STILL = 1e-8  # of the shear rate that the pressures or the job's scales suggest: less is rounding


def stokes_flow(newton: Newton, regime: Regime, t: float = 0.0) -> Floats:
    """Return the first Newton step from rest, with Ψ = 2 λ ε.

    Where the pressure bears all of the load, the velocity is only the solver's error, which must
    not set the scales of the run.
    """
    flow, slow = newton.flow, 1 / max(1.0, regime.scales.weissenberg(regime.fluid) / SLOW)
    newtonian = replace(regime, release=0.0).ramped(slow).with_least_rate(regime.typical_rate)
    equations, rest = steady(flow, newtonian, t), flow.at_rest()
    operator, residual = Operator(equations, rest), equations.residual(rest)
    stokes, pressure = newton.correction(operator, residual, ROUGH), flow.layout.pressure
    if not any(boundary.drives for boundary in flow.problem.boundaries.values()):
        rate = flow.largest(stokes[..., pressure]) / regime.fluid.at_base_temperature().viscosity
        rate = max(rate, regime.scales.speed / regime.scales.length)
        if passage_rate(flow, stokes) < ROUGH * rate:
            with suppress(Diverged):
                stokes = newton.correction(operator, residual, CLOSE)
            if passage_rate(flow, stokes) < STILL * rate:
                stokes[..., flow.layout.velocity] = 0
    return stokes / flow.layout.for_modes(slow)


def passage_factor(newton: Newton, regime: Regime, t: float = 0.0) -> float:
    """Return the shear rate of the fastest passage over the regime's typical one."""
    flow, fluid = newton.flow, regime.fluid.at_base_temperature()
    rate = passage_rate(flow, stokes_flow(newton, regime, t))
    if any(boundary.drives for boundary in flow.problem.boundaries.values()):
        return max(rate / regime.typical_rate, 1.0)
    return rate_for_stress(fluid, fluid.viscosity * rate) / regime.typical_rate or 1.0


def survey(newton: Newton, regime: Regime) -> tuple[Regime, Floats | None]:
    """Return a regime with better scales, and the Stokes flow when it is driven hardest, if any.

    A transient job's scale of speed is lowered to what that flow reaches, since pressures drive
    far less through a die than through a channel as wide as the barrel.
    """
    flow, problem, stokes = newton.flow, newton.flow.problem, None
    if not any(boundary.on_mesh().is_wall for boundary in problem.boundaries.values()):
        return regime, None  # only inertia may hold such a flow back
    speeds = [scales_of(flow, regime.values, [t]).speed for t in problem.sample_times]
    with suppress(Diverged, NotFiniteError):
        t = problem.sample_times[np.argmax(speeds)]
        if problem.needs_tightening:
            regime = regime.with_rate(regime.typical_rate * passage_factor(newton, regime, t))
        stokes = stokes_flow(newton, regime, t)
    newton.linear.discard()
    if stokes is None or not (speed := _top_speed(flow, stokes)):
        return regime, None
    if speed < regime.scales.speed and not problem.initial_velocity:
        scales = replace(regime.scales, speed=speed, speed_origin="the largest in Stokes flow")
        regime = replace(regime, scales=scales)
    return regime, stokes


def fastest_scales(flow: Flow, regime: Regime, state: Floats | None) -> Scales:
    """Return the scales of the fastest passage, or the job's own if they have more inertia."""
    own = regime.scales
    if state is None or not (rate := passage_rate(flow, state)):
        return own
    speed = _top_speed(flow, state)
    # A parabola's slope at the wall is twice its height over its half-width.
    passage = Scales(2 * speed / rate, "half of the fastest passage", speed, "the largest")
    if passage.length > np.ptp(flow.part.bounds, axis=0).max():  # a plug has no such slope
        return own
    return passage if passage.reynolds(regime.fluid) > 2 * own.reynolds(regime.fluid) else own


def numbers(flow: Flow, regime: Regime, state: Floats | None, swept: str | None) -> str:
    """Return the lines of the log that say how elastic and how inertial a flow is."""
    fluid, scales = regime.fluid.at_base_temperature(), fastest_scales(flow, regime, state)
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
    return "\n".join(lines)


def _top_speed(flow: Flow, state: Floats) -> float:
    return flow.largest(np.linalg.norm(state[..., flow.layout.velocity], axis=-1))
