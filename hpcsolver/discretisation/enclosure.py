"""Regions with no open boundary: no net inflow, and a pressure known only up to a constant."""

from collections.abc import Sequence

import numpy as np

from hpcsolver.discretisation import tracing
from hpcsolver.discretisation.assembly import Assembler
from hpcsolver.discretisation.constraints import open_boundaries
from hpcsolver.errors import InputError
from hpcsolver.job.schema import Job
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.part import Part, Region
from hpcsolver.mesh.simplex import Floats, Integers
from hpcsolver.physics.fluid import Fluid

IMBALANCE = 1e-3  # more of the boundary's flow than interpolating a balanced one would leave


def closed_regions(job: Job, part: Part) -> list[int]:
    """Return the numbers of the regions on whose boundaries no pressure is given."""
    openings = open_boundaries(job).keys()
    return [k for k, region in enumerate(part.regions) if openings.isdisjoint(region.boundaries)]


def pinned_sites(job: Job, part: Part, global_sites: Integers) -> Integers:
    """Return those of a rank's sites that hold the pressure of a closed region during a solve."""
    pins = [part.regions[k].first_site for k in closed_regions(job, part)]
    return np.flatnonzero(np.isin(global_sites, pins))


class Enclosure:
    """Integrals over each of the closed regions. Every method is collective."""

    def __init__(
        self, job: Job, part: Part, assembler: Assembler, fluid: Fluid, speed: float
    ) -> None:
        layout, halo = assembler.layout, assembler.halo
        self.job, self.part, self.layout, self.comm = job, part, layout, halo.comm
        self.closed = np.isin(np.arange(len(part.regions)), closed_regions(job, part))
        site_regions = np.empty(halo.local, np.int32)
        site_regions[assembler.inputs.sites] = part.cell_regions[:, None]
        self.site_regions = site_regions[: halo.owned]

        # With u = 0, p = -1 and a dilatation of -1 the weak form is ∫ ∇·v + ∫ q.
        state = np.zeros((halo.owned, layout.levels, layout.fields))
        state[..., layout.pressure] = -1
        assembler.inputs.parameters = np.array([tracing.parameters(fluid, 0)] * layout.levels)
        assembler.cells.sources = self._spread(-np.ones((len(part.regions), layout.levels)), None)
        integrals = halo.summed(assembler.shares(state))[:, 0]
        self.areas = integrals[:, layout.velocity]  # each site's share of the boundary, times n
        self.volumes = integrals[:, [layout.pressure]]
        self.region_volumes = self._sums(self.volumes)
        self.rounding = 1e-12 * speed * self._sums(np.abs(self.areas)).sum(axis=1, keepdims=True)

    def with_dilatation(
        self, sources: Floats | None, sites: Integers, given: Floats, times: Sequence[float]
    ) -> Floats:
        """Return the cells' sources with ∇·u set to each closed region's net outflow by volume.

        `given` holds the values at some sites. A larger net than interpolation leaves is refused.
        """
        owned = sites < len(self.areas)
        sites, velocity = sites[owned], given[owned][..., self.layout.velocity]
        areas = self.areas[sites, None]
        most = np.linalg.norm(areas, axis=-1) * np.linalg.norm(velocity, axis=-1)
        nets = self._sums((areas * velocity).sum(axis=2), sites) * self.closed[:, None]
        excessive = np.abs(nets) > IMBALANCE * self._sums(most, sites) + self.rounding
        if excessive.any():
            region, level = np.argwhere(excessive)[0]
            raise self._refusal(self.part.regions[region], nets[region, level], times[level])
        return self._spread(nets / self.region_volumes, sources)

    def with_zero_mean_pressure(self, state: Floats) -> Floats:
        """Return the state with the pressure of each closed region shifted."""
        shifted, pressure = state.copy(), self.layout.pressure
        means = self._sums(self.volumes * state[..., pressure]) / self.region_volumes
        shifted[..., pressure] -= (means * self.closed[:, None])[self.site_regions]
        return shifted

    def _sums(self, rows: Floats, sites: Integers | slice = slice(None)) -> Floats:
        """Return a row for each region: the sum of the rows of its sites, on all ranks."""
        sums = [np.bincount(self.site_regions[sites], c, len(self.closed)) for c in rows.T]
        return np.asarray(self.comm.allreduce(np.stack(sums, axis=1)))

    def _spread(self, dilatations: Floats, sources: Floats | None) -> Floats:
        """Put a dilatation for each region and level in the pressure's place among the sources."""
        part, layout = self.part, self.layout
        if sources is None:
            sources = np.zeros((len(part.cells), layout.levels, part.element.size, layout.fields))
        sources[..., layout.pressure] = dilatations[part.cell_regions, :, None]
        return sources

    def _refusal(self, region: Region, net: float, t: float) -> InputError:
        job, several = self.job, len(self.part.regions) > 1
        around = {n: b for n, b in job.boundary.items() if n in region.boundaries}
        moving = [n for n, b in around.items() if b.type == "inflow"] or [
            n for n, b in around.items() if getattr(b, "velocity", None)
        ]
        what = f"the region that holds {place(region.place)}" if several else "the domain"
        when = f" at t = {t:g}" if job.time else ""
        join = " join it to the other regions in Gmsh," if several else ""
        return InputError(
            f"{job.label}: {what} is closed, but the velocities on {', '.join(map(repr, moving))} "
            f"give a net {'out' if net > 0 else 'in'}flow of {abs(net):.4g}{when}, and the fluid "
            f'is incompressible. Make one of its boundaries type = "outflow",{join} or balance '
            "the velocities."
        )
