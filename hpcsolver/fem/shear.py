"""How fast a flow deforms the fluid. Every function is collective."""

import numpy as np

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.mesh import measure
from hpcsolver.physics.derived import velocity_gradient

# Nine tenths of a duct's dissipation lie at up to 97% of its wall's shear rate, and the singular
# rate at a corner dissipates too little to count.
SHARE = 0.9
BINS = np.linspace(-12, 0, 1201)  # of the logarithm of a rate over the largest


def gradients(flow: Flow, state: Floats, at: Floats) -> Floats:
    """Return ∇u at some reference points of each cell, as (3, 3, cells, points)."""
    part = flow.part
    velocity = nodal.by_node(flow, state[:, -1]).T[flow.layout.velocity, part.cells]
    inverse = measure.inverted(measure.tangents(part.geometry, part.dim, at))[0]
    along = velocity @ part.element.gradients(at).transpose(1, 2, 0)[:, None]
    shapes = part.element.values(at).T
    radii = part.points[part.cells, 1] @ shapes if part.axisymmetric else None
    slopes = np.einsum("xacq,aicq->ixcq", inverse, along)
    return velocity_gradient(velocity @ shapes, slopes, radii)


def shear_rates(flow: Flow, state: Floats, degree: int) -> tuple[Floats, Floats]:
    """Return γ̇ at a rule's points in each cell, and the volume that each stands for."""
    at, weights = quadrature(flow.part.dim, degree)
    gradient = gradients(flow, state, at)
    squares = np.einsum("ijcq,ijcq->cq", gradient, gradient + gradient.swapaxes(0, 1))
    return np.sqrt(np.abs(squares)), flow.geometry.volumes[:, None] * weights / weights.sum()


def passage_rate(flow: Flow, state: Floats) -> float:
    """Return the shear rate at the wall of the fastest passage.

    It is the rate below which a Newtonian fluid would dissipate nine tenths of its power.
    """
    rates, volumes = shear_rates(flow, state, 2 * flow.part.order - 2)
    largest = flow.largest(rates)
    if not 0 < largest < np.inf:
        return 0.0
    shares = np.maximum(rates / largest, 1e-300)
    power = np.histogram(np.log(shares), BINS, weights=volumes * shares**2)[0]
    below = np.cumsum(flow.comm.allreduce(power))
    return float(largest * np.exp(np.interp(SHARE * below[-1], below, BINS[1:])))


def local_rates(flow: Flow, state: Floats) -> Floats:
    """Return for each of the rank's own sites the mean shear rate of the cells round it."""
    rates = shear_rates(flow, state, 2 * flow.part.order - 3)[0].mean(axis=1)
    return nodal.mean_round_sites(flow, rates[:, None, None])[:, 0]
