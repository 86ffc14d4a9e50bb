"""A domain with no open boundary: no net inflow, and a pressure known only up to a constant."""

from collections.abc import Sequence

import numpy as np

from hpcsolver.discretisation import tracing
from hpcsolver.discretisation.assembly import Assembler
from hpcsolver.errors import InputError
from hpcsolver.job.schema import Job
from hpcsolver.mesh.simplex import Floats, Integers
from hpcsolver.physics.fluid import Fluid

IMBALANCE = 1e-3  # more of the boundary's flow than interpolating a balanced one would leave


class Enclosure:
    """Integrals over a closed domain. Every method is collective."""

    def __init__(self, job: Job, assembler: Assembler, fluid: Fluid, speed: float) -> None:
        self.job, self.layout, self.comm = job, assembler.layout, assembler.halo.comm
        layout, halo = self.layout, assembler.halo
        # With u = 0, p = -1 and a dilatation of -1 the weak form is ∫ ∇·v + ∫ q.
        state = np.zeros((halo.owned, layout.levels, layout.fields))
        state[..., layout.pressure] = -1
        assembler.inputs.parameters = np.array([tracing.parameters(fluid, 0, -1)] * layout.levels)
        integrals = halo.summed(assembler.shares(state))[:, 0]
        self.areas = integrals[:, layout.velocity]  # each site's share of the boundary, times n
        self.volumes = integrals[:, layout.pressure]
        self.volume = self.comm.allreduce(self.volumes.sum())
        self.rounding = 1e-12 * speed * self.comm.allreduce(np.abs(self.areas).sum())

    def dilatations(self, sites: Integers, given: Floats, times: Sequence[float]) -> list[float]:
        """Return at each level the net outflow by volume. Refuse more than interpolation leaves."""
        owned = sites < len(self.areas)
        areas, velocity = self.areas[sites[owned], None], given[owned][..., self.layout.velocity]
        most = np.linalg.norm(areas, axis=-1) * np.linalg.norm(velocity, axis=-1)
        nets, totals = self.comm.allreduce(np.stack([(areas * velocity).sum((0, 2)), most.sum(0)]))
        for t, net, total in zip(times, nets, totals, strict=True):
            if abs(net) > IMBALANCE * total + self.rounding:
                when = f" at t = {t:g}" if self.job.time else ""
                moving = [n for n, b in self.job.boundary.items() if b.type == "inflow"] or [
                    n for n, b in self.job.boundary.items() if getattr(b, "velocity", None)
                ]
                raise InputError(
                    f"{self.job.label}: the domain is closed, but the velocities on "
                    f"{', '.join(map(repr, moving))} give a net "
                    f"{'out' if net > 0 else 'in'}flow of {abs(net):.4g}{when}, and the fluid is "
                    "incompressible. Make a boundary "
                    'type = "outflow", or balance the velocities.'
                )
        return list(nets / self.volume)

    def with_zero_mean_pressure(self, state: Floats) -> Floats:
        """Return the state with its pressure shifted."""
        shifted, pressure = state.copy(), self.layout.pressure
        shifted[..., pressure] -= (
            self.comm.allreduce(self.volumes @ state[..., pressure]) / self.volume
        )
        return shifted
