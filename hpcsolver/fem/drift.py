"""Find the regions that no boundary holds in place, whose velocity has an arbitrary constant."""

import numpy as np

from hpcsolver.boundaries.kind import Motion
from hpcsolver.fem.equations import Equations
from hpcsolver.mesh.measure import place


def drift_warnings(equations: Equations) -> list[str]:
    """Return a warning for each region in which a uniform velocity or a spin is free. Collective.

    Such a velocity is one that the projector Π of every site leaves alone: Σ (I - Π) u = 0.
    """
    flow = equations.flow
    if flow.problem.span and equations.fluid.density:  # inertia carries the initial velocity on
        return []
    part, boundaries = flow.part, flow.problem.boundaries.items()
    driven = {name for name, b in boundaries if b.motion is Motion.GIVEN or b.has_friction_law}
    swirl = flow.layout.space.swirl
    directions = [0, 2][: 1 + swirl] if part.axisymmetric else [*range(part.dim)]
    warnings = []
    for number in part.domains:
        if not driven.isdisjoint(part.boundaries_of(number)):
            continue
        rows = flow.constraints.row[flow.geometry.sites[cells := part.cell_domains == number]]
        free = equations.projectors[np.ix_(rows[rows >= 0], directions, directions)]
        barred = np.eye(len(directions)) - free
        if swirl:  # a spin has the speed r, so the axis does not hold it
            radii = part.points[part.cells[cells], 1] / equations.regime.scales.length
            barred[:, 1, 1] *= radii[rows >= 0] ** 2
        held = np.linalg.eigvalsh(flow.comm.allreduce(barred.sum(axis=0)))
        if held[0] <= 1e-9 * max(held[-1], 1):
            warnings.append(
                f"no wall holds the region round {place(part.regions[number].place)}, so its "
                f"velocity is known only up to a constant{' or a spin' * swirl}, and a net force "
                "on it has no solution. Make one of its boundaries a wall, or give the job [time] "
                "and a density."
            )
    return warnings
