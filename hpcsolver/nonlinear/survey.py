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
from hpcsolver.fem.numbers import top_speed
from hpcsolver.fem.operator import Operator
from hpcsolver.fem.scales import Regime, rate_for_stress, scales_of
from hpcsolver.fem.shear import passage_rate
from hpcsolver.nonlinear.newton import Failure, Newton
from hpcsolver.physics.fields import TEMPERATURE
from hpcsolver.physics.flow_curve import FlowCurve
from hpcsolver.physics.fluid import Fluid

SLOW = 0.03  # a Weissenberg number at which the stress that enters is that of Stokes flow
ROUGH, CLOSE = 1e-3, 1e-10  # tolerances of the linear solve
STILL = 1e-8  # of the shear rate that the pressures or the job's scales suggest: less is rounding


def stokes_flow(newton: Newton, regime: Regime, t: float = 0.0) -> Floats | Failure:
    """Return the first Newton step from rest, with Ψ = 2 λ ε.

    Where the pressure bears all of the load, the velocity is only the solver's error, which must
    not set the scales of the run.
    """
    flow, slow = newton.flow, 1 / max(1.0, regime.scales.weissenberg(regime.fluid) / SLOW)
    newtonian = replace(regime, release=0.0).ramped(slow).with_least_rate(regime.typical_rate)
    equations, rest = steady(flow, newtonian, t), flow.at_rest()
    operator, residual = Operator(equations, rest), equations.residual(rest)
    surfaces = flow.moving_mesh.exposed.values() if flow.moving_mesh else ()
    # The air's pressure drives nothing, and may be all that a rough solve would see.
    tolerance = ROUGH**2 if any(s.pressure(regime.values, t=t) for s in surfaces) else ROUGH
    if isinstance(stokes := newton.correction(operator, residual, tolerance), Failure):
        return stokes
    if not any(boundary.drives for boundary in flow.problem.boundaries.values()):
        rate = flow.largest(stokes[..., flow.layout.pressures]) / regime.typical_fluid.viscosity
        rate = max(rate, regime.scales.speed / regime.scales.length)
        if passage_rate(flow, stokes) < ROUGH * rate:
            closer = newton.correction(operator, residual, CLOSE)
            stokes = stokes if isinstance(closer, Failure) else closer
            if passage_rate(flow, stokes) < STILL * rate:
                stokes[..., flow.layout.velocity] = 0
    if flow.moving_mesh and regime.fluid.heat:  # at rest, an extrudate is as cold as the air
        stokes[..., flow.layout.where[TEMPERATURE]] = 0
    return stokes / flow.layout.for_modes(slow)


def passage_factor(newton: Newton, regime: Regime, t: float = 0.0) -> float:
    """Return the shear rate of the fastest passage over the regime's typical one, or else 1."""
    flow, fluid = newton.flow, regime.typical_fluid
    if isinstance(stokes := stokes_flow(newton, regime, t), Failure):
        return 1.0
    rate = passage_rate(flow, stokes)
    if any(boundary.drives for boundary in flow.problem.boundaries.values()):
        return max(rate / regime.typical_rate, 1.0)
    return rate_for_stress(fluid, fluid.viscosity * rate) / regime.typical_rate or 1.0


def thinned_rate(flow: Flow, fluid: Fluid, stokes: Floats) -> float:
    """Return about the fastest passage's shear rate, which under a given stress thinning raises."""
    rate = passage_rate(flow, stokes)
    if any(boundary.drives for boundary in flow.problem.boundaries.values()):
        return rate
    return float(FlowCurve(fluid).rate(np.array([fluid.viscosity * rate]))[0][0])


def survey(newton: Newton, regime: Regime) -> tuple[Regime, Floats | None]:
    """Return a regime with better scales, and the Stokes flow when it is driven hardest, if any.

    A transient job's scale of speed is lowered to what that flow reaches, since pressures drive
    far less through a die than through a channel as wide as the barrel.
    """
    flow, problem, stokes = newton.flow, newton.flow.problem, None
    if not any(boundary.on_mesh().is_wall for boundary in problem.boundaries.values()):
        return regime, None  # only inertia may hold such a flow back
    speeds = [scales_of(flow, regime.values, [t]).speed for t in problem.sample_times]
    with suppress(NotFiniteError):
        t = problem.sample_times[np.argmax(speeds)]
        if problem.needs_tightening:
            regime = regime.with_rate(regime.typical_rate * passage_factor(newton, regime, t))
        stokes = stokes_flow(newton, regime, t)
    newton.linear.discard()
    if not isinstance(stokes, np.ndarray) or not (speed := top_speed(flow, stokes)):
        return regime, None
    if speed < regime.scales.speed and not problem.initial_velocity:
        scales = replace(regime.scales, speed=speed, speed_origin="the largest in Stokes flow")
        regime = replace(regime, scales=scales)
    return regime, stokes
