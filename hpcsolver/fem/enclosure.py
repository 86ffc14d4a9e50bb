"""Regions with no open boundary: no net inflow, and a pressure known only up to a constant."""

from collections.abc import Sequence

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.errors import InputError
from hpcsolver.fem.geometry import Geometry
from hpcsolver.fem.halo import Halo
from hpcsolver.fem.kernel import Data, Form, Inputs
from hpcsolver.fem.layout import Layout
from hpcsolver.fem.materials import kernels_for
from hpcsolver.fem.problem import Problem
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.part import Part, Region
from hpcsolver.physics.fields import PRESSURE, VELOCITY
from hpcsolver.physics.point import Point, Terms
from hpcsolver.symbolic.graph import Scalar
from hpcsolver.tape import added, total

IMBALANCE = 1e-3  # more of the boundary's flow than interpolating a balanced one would leave


def closed_regions(problem: Problem, part: Part) -> list[int]:
    """Return the numbers of the domains on whose boundaries no pressure is given."""
    openings = {name for name, boundary in problem.boundaries.items() if boundary.is_open}
    return [number for number in part.domains if openings.isdisjoint(part.boundaries_of(number))]


def pinned_sites(problem: Problem, part: Part, geometry: Geometry, halo: Halo) -> Integers:
    """Return those of a rank's sites that hold the pressure of a closed region during a solve.

    Such a site swallows all the mass that an inexact solve leaves over. So it is the one with the
    most volume: in a tiny cell, that source would disturb the flow and hardly show in the residual.
    Collective.
    """
    pins = []
    for region in closed_regions(problem, part):
        sites = geometry.sites[part.cell_domains == region].ravel()
        roomiest = sites[np.argsort(geometry.site_volumes[sites])[-1:]]
        offers = [(geometry.site_volumes[site], halo.global_sites[site]) for site in roomiest]
        pins.append(max(halo.comm.allreduce(offers))[1])
    return np.flatnonzero(np.isin(halo.global_sites, pins))


def _areas_and_volumes(at: Point) -> Scalar:
    """∇·v + q, whose integrals are each site's share of ∮ n and of the volume."""
    return np.trace(at.test(VELOCITY).gradient) + at.test(PRESSURE).value


class Enclosure:
    """Integrals over each of the closed regions. Every method is collective."""

    def __init__(
        self, problem: Problem, part: Part, layout: Layout, geometry: Geometry, halo: Halo
    ) -> None:
        self.problem, self.part, self.layout, self.comm = problem, part, layout, halo.comm
        self.closed = np.isin(np.arange(len(part.regions)), closed_regions(problem, part))
        self.site_regions = halo.labels(geometry.sites, part.cell_domains)[: halo.owned].clip(0)

        form, fluid = Form(Terms((_areas_and_volumes,))), problem.fluid(problem.values, 1.0)
        for region in (r for r in part.regions if r.domain is not None and self.closed[r.domain]):
            if fluid.parts[region.material].pressure_coefficient is not None:
                raise InputError(
                    f"{problem.label}: pressure_coefficient needs the level of the pressure, but "
                    f"the region round {place(region.place)} is closed. Give it an outflow, or "
                    "remove that key and give the viscosities at the working pressure."
                )
        (kernel,) = kernels_for([form], fluid, layout, part, geometry, halo.comm)
        state, shares = np.zeros((2, halo.local, layout.levels, layout.width))
        kernel.add_residual(Inputs(geometry, state), Data(kernel.constants(fluid, 0.0)), shares)
        integrals = halo.summed(shares)[:, 0]
        self.areas, self.volumes = integrals[:, layout.velocity], integrals[:, layout.pressures]
        volumes = self._sums(self.volumes.sum(axis=1, keepdims=True))
        self.region_volumes = np.where(self.closed[:, None], volumes, 1.0)
        self.rounding = 1e-12 * self._sums(np.abs(self.areas)).sum(axis=1, keepdims=True)

    def with_dilatation(
        self,
        sources: Floats | None,
        sites: Integers,
        given: Floats,
        times: Sequence[float],
        speed: float,
    ) -> Floats:
        """Return the cells' sources with ∇·u set to each closed region's net outflow by volume.

        `given` holds the values at some sites. A larger net than interpolation leaves is refused.
        """
        owned = sites < len(self.areas)
        sites, velocity = sites[owned], given[owned][..., self.layout.velocity]
        areas = self.areas[sites, None]
        most = np.linalg.norm(areas, axis=-1) * np.linalg.norm(velocity, axis=-1)
        nets = self._sums((areas * velocity).sum(axis=2), sites) * self.closed[:, None]
        excessive = np.abs(nets) > IMBALANCE * self._sums(most, sites) + speed * self.rounding
        if excessive.any():
            region, level = np.argwhere(excessive)[0]
            raise self._refusal(self.part.regions[region], nets[region, level], times[level])
        part, layout = self.part, self.layout
        if sources is None:
            sources = np.zeros((len(part.cells), layout.levels, part.element.size, layout.width))
        sources[..., layout.pressures] = (nets / self.region_volumes)[
            part.cell_domains, :, None, None
        ]
        return sources

    def with_zero_mean_pressure(self, state: Floats) -> Floats:
        """Return the state with the pressure of each closed region shifted."""
        pressures = self.layout.pressures
        means = self._sums(np.sum(self.volumes[:, None] * state[..., pressures], axis=2))
        means = means / self.region_volumes
        shifts = (means * self.closed[:, None])[self.site_regions]
        return state - shifts[..., None] * np.eye(self.layout.width)[pressures].sum(axis=0)

    def _sums(self, rows: Floats, sites: Integers | slice = slice(None)) -> Floats:
        """Return a row for each region: the sum of the rows of its sites, on all ranks."""
        return total(self.comm, added(self.site_regions[sites], rows, len(self.closed)))

    def _refusal(self, region: Region, net: float, t: float) -> InputError:
        problem, several = self.problem, len(self.part.domains) > 1
        names = self.part.boundaries_of(region.domain or 0)
        driving = {n: b for n, b in problem.boundaries.items() if n in names and b.drives}
        moving = [n for n, b in driving.items() if not b.on_mesh().is_wall] or list(driving)
        what = f"the region that holds {place(region.place)}" if several else "the domain"
        when = f" at t = {t:g}" if problem.span else ""
        join = " join it to the other regions in Gmsh," if several else ""
        return InputError(
            f"{problem.label}: {what} is closed, but the velocities on "
            f"{', '.join(map(repr, moving))} give a net {'out' if net > 0 else 'in'}flow of "
            f"{abs(net):.4g}{when}, and the fluid is incompressible. Make one of its boundaries "
            f'type = "outflow",{join} or balance the velocities.'
        )
