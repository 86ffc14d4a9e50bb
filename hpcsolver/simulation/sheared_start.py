"""A first guess for a fast elastic flow: its stand-in's, with the stresses of steady shear."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpcsolver.analyses.adapt.stand_in import solution, stand_in
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.shear import gradients
from hpcsolver.job.control import only_drives
from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.homogeneous import as_if_sheared, scalars_as_if_sheared
from hpcsolver.planning.prepare import Prepared, prepared_on
from hpcsolver.settings.expressions import Expression
from hpcsolver.tape import added

INSIDE = 0.9  # of the way from a cell's centre to its node, where the gradient is taken


def sheared_start(
    ready: Prepared,
    pause: Callable[[], None],
    controls: dict[str, float],
    fluid: Fluid,
    value: float | None,
    rate: float,
) -> Floats | None:
    """Return a guess, given the shear rate of the fastest passage, or None. Collective.

    The modes of [stability] are those of the flow that Stokes flow leads to, so it gets no guess.
    """
    job, flow = ready.job, ready.flow
    if job.stability:
        return None
    known = {name: Expression.parse(number) for name, number in controls.items()}
    simpler = stand_in(replace(job, parameters=job.parameters | known), value, rate)
    if not (only_drives(job) and all(c.monitor in simpler.monitor for c in job.control.values())):
        simpler = replace(simpler, control={})
    with (
        suppress(ConvergenceError, InputError),
        prepared_on(simpler, ready.plan.cost, flow.part, flow.comm, flow.clock) as viscous,
    ):
        if solved := solution(viscous, None, pause, controls):
            state = flow.at_rest()
            state[..., : viscous.flow.layout.width] = solved.state
            return state + _stresses(flow, fluid, state)[:, None]
    return None


def _stresses(flow: Flow, fluid: Fluid, state: Floats) -> Floats:
    """Return the modes' unknowns at each site, as the mean of those that its cells give it."""
    part, layout = flow.part, flow.layout
    at = INSIDE * part.element.nodes + (1 - INSIDE) / (part.dim + 1)
    gradient = np.moveaxis(gradients(flow, state, at), (0, 1), (-2, -1))
    counts = nodal.summed_by_node(flow, np.bincount(part.cells.ravel())[:, None] * 1.0)
    means = np.zeros((len(counts), layout.width))
    for field, mode in zip(layout.modes, fluid.modes, strict=True):
        psi = layout.coordinates(field, as_if_sheared(mode, gradient))
        sums = added(part.cells, field.to_unknowns(layout.space, fluid, psi), len(counts))
        means[:, layout.where[field]] = nodal.summed_by_node(flow, sums) / counts
        for scalar, values in zip(layout.scalars_of(field), scalars_as_if_sheared(mode, gradient)):
            sums = added(part.cells, values[..., None], len(counts))
            means[:, layout.where[scalar]] = nodal.summed_by_node(flow, sums) / counts
    return nodal.by_site(flow, means)
