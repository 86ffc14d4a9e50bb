"""A mode, and whether it belongs to the flow or only to the mesh. Every function is collective.

A polymer has a continuous spectrum near -1/λ, which a mesh smears into many eigenvalues. Their
modes change from node to node, however fine the mesh is. A true mode is smooth once it is resolved,
and stays put when the mesh is refined.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.roughness import roughness
from hpcsolver.linearised.arnoldi import Estimate, Pencil, Shape
from hpcsolver.physics.fields import PRESSURE, Pressure

# Roughness. In channels and a cross-slot, true modes had below 0.06 in the velocity, and false ones
# above 0.15 in every field.
SMOOTH, ROUGH = 0.1, 0.14
ABSENT = 1e-4  # of a mode's scaled norm: a field with less has no part in it
CONVERGED = 1e-4  # the most error of a true eigenvalue, relative to its size
BLUR = 0.03  # of |σ|: by how much a mesh may misplace the growth rate of a rough mode
DRIFT = 0.05  # of |σ|: the most that refining moves the frequency of a true mode
CELL_REYNOLDS = 50  # from one node to the next. At 270, a channel's growing wave was lost
NEUTRAL = 1e-9  # of the flow's fastest rate: the growth that rounding could give

Kind = Literal["true", "false", "undecided"]


@dataclass(frozen=True)
class Mode:
    """A disturbance e^(σt) x. The first field that has a part in x has a largest size of 1."""

    value: complex  # σ
    shape: Shape
    lead: slice  # the unknowns of that field
    roughness: float  # of its roughest field
    kind: Kind
    grows: bool
    is_sure: bool  # whether the mesh's error is too small to change the sign of its growth rate
    moved: complex | None = None  # σ on a finer mesh
    wavenumber: float = 0.0

    def may_lie_within(self, low: float, high: float) -> bool:
        """Whether its frequency is in a range, but for the mesh's error."""
        error = min(self.roughness**2, DRIFT) * self.value.imag
        return low - error <= self.value.imag <= high + error


def judged(pencil: Pencil, estimate: Estimate, shape: Shape, rate: float) -> Mode:
    """Return a mode with what its own mesh says of it. One that grows is never called false."""
    flow, (value, error) = pencil.flow, estimate
    scaled = np.abs(shape / pencil.equations.scale[: len(shape), None]) ** 2
    squares = flow.comm.allreduce(scaled.sum(axis=(0, 1)))
    present = [
        where
        for field, where in flow.layout.where.items()
        if not isinstance(field, Pressure) and squares[where].sum() >= ABSENT**2 * squares.sum()
    ] or [flow.layout.where[PRESSURE]]
    measures = [roughness(flow, shape[:, 0, where].copy().view(float)) for where in present]
    grows = value.real > 10 * error + NEUTRAL * rate
    kind: Kind = "undecided"
    if max(measures) < SMOOTH and error <= CONVERGED * abs(value) + 10 * NEUTRAL * rate:
        kind = "true"
    elif min(measures) > ROUGH and flow.layout.modes and not grows:
        kind = "false"
    shape = shape / _peak(pencil, shape, present[0])
    # The error of an eigenvalue goes as the square of that of its mode.
    is_sure = abs(value.real) >= min(max(measures) ** 2, BLUR) * value.imag
    return Mode(value, shape, present[0], max(measures), kind, grows, is_sure)


def damping(pencil: Pencil, frequency: float) -> str:
    """Return why a mesh would damp a mode that grows, up to some frequency, if it would.

    Let ΔU be the change of speed from one node to the next, over a distance h. A wave of stress
    that travels at the speed U with the frequency ω lives for a time λ, in which the two nodes get
    out of step by the angle ωλΔU/U. That matters where its own damping 1/λ is small beside ω.
    With inertia, ρ ΔU h / μ is the square of h over the thinnest layer that shear can make.
    """
    flow, fluid = pencil.base[0].flow, pencil.equations.regime.typical_fluid
    velocity = nodal.by_node(flow, pencil.base[1][:, 0].copy())[:, flow.layout.velocity]
    speeds, order = np.linalg.norm(velocity, axis=1)[flow.part.cells], flow.part.order
    steps, spacings = np.ptp(speeds, axis=1) / order, flow.geometry.sizes * order / 4
    top, step = flow.largest(speeds), flow.largest(steps)
    if step <= 1e-6 * max(top, pencil.equations.regime.scales.speed):
        return ""
    reynolds = fluid.advection * fluid.density * flow.largest(steps * spacings) / fluid.viscosity
    if reynolds > CELL_REYNOLDS:
        return f"the mesh damps thin layers: ρ ΔU h / μ between two nodes is {reynolds:.3g}"
    if fluid.modes and frequency > (most := max(1 / BLUR, np.pi * top / step) / fluid.longest_time):
        return (
            f"the mesh damps waves of stress at the frequencies that were searched above {most:.3g}"
        )
    return ""


def likeness(flow: Flow, shape: Shape, others: Sequence[Shape], where: slice) -> float:
    """Return the share of a shape's field that some others can make up between them."""
    if not others:
        return 0.0
    weights = np.sqrt(flow.geometry.site_volumes[: len(shape), None])
    rows = np.array([(each[:, 0, where] * weights).ravel() for each in (shape, *others)])
    products = flow.comm.allreduce(rows.conj() @ rows.T)
    shares = np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=1e-8)[0]
    return float(np.sqrt(abs(products[0, 1:] @ shares / products[0, 0])))


def _peak(pencil: Pencil, shape: Shape, where: slice) -> complex:
    """Return a field's largest size, with a phase that no symmetry leaves in doubt."""
    field = shape[..., where]
    ranked = (np.abs(field) * (1 + 0.01 * pencil.noise().real[..., where])).ravel()
    best = (ranked.max(), field.ravel()[ranked.argmax()]) if len(ranked) else (0.0, 0j)
    _, entry = max(pencil.flow.comm.allgather(best), key=lambda found: found[0])
    return complex(entry / abs(entry) * pencil.flow.largest(np.linalg.norm(field, axis=-1)))
