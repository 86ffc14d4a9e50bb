"""The force or torque of the fluid on boundaries B: F = -∫ ω·σn, with n out of the fluid.

ω is a unit translation or rotation. Integrating the stress needs velocity gradients at the wall,
where they are least accurate. The momentum residual R, before the boundary's velocity is imposed,
holds the same traction far more accurately. With v = ω at the nodes of B and 0 at all others,

    F = -R(v) + ∫ v·t over every boundary - ∫ ω·t over B

where t is the part of σn that a facet leaves in R. The integrals cancel, but for the facets next
to B, into which v reaches.
In axisymmetric flow the y component is the radial load, summed round the axis.
"""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from hpcsolver.boundaries.kind import Motion
from hpcsolver.elements.simplex import Floats, Integers
from hpcsolver.fem.problem import Problem
from hpcsolver.mesh.part import Part
from hpcsolver.monitors.kinds import Force, Torque
from hpcsolver.monitors.samples import FacetSamples, integration_rule, on_facets
from hpcsolver.physics import derived
from hpcsolver.physics.fluid import Fluid, by_material
from hpcsolver.runtime.parallel import Comm
from hpcsolver.tape import added


class Held(IntEnum):
    """Which part of a facet's traction the residual holds."""

    NOTHING = 0  # periodic, a free surface, or a line inside the fluid
    SOLVENT_SHEAR = 1  # open: the pressure and the polymer's traction are in the weak form
    NORMAL = 2  # symmetry
    ALL = 3  # a wall, or an inflow whose velocity is given


HELD = {
    Motion.FREE: Held.NOTHING,
    Motion.CARRIED: Held.NOTHING,
    Motion.NORMAL: Held.SOLVENT_SHEAR,
    Motion.MIRRORED: Held.NORMAL,
    Motion.SLIDING: Held.ALL,
    Motion.GIVEN: Held.ALL,
}


def held_by_facet(problem: Problem, part: Part) -> Integers:
    """Return that for every facet of this rank's cells: (cells, dim + 1)."""
    held = np.zeros((len(part.cells), part.dim + 1), dtype=np.int8)
    for name, boundary in problem.boundaries.items():
        held[tuple(part.facets[name].T)] = HELD[boundary.motion]
    return held


class Load:
    """This rank's share of one force or torque. Making one is collective."""

    def __init__(self, monitor: Force | Torque, problem: Problem, part: Part, comm: Comm) -> None:
        self.monitor, self.axisymmetric, names = monitor, part.axisymmetric, monitor.boundary
        held = held_by_facet(problem, part)
        constrained = [
            name
            for name in (names if monitor.method == "reaction" else ())
            if all(comm.allgather(bool((held[tuple(part.facets[name].T)] >= Held.NORMAL).all())))
        ]
        self.needs_reaction = bool(constrained)

        # A periodic site has two positions. v takes their mean, and the integrals the difference.
        test, count = np.zeros((part.local_sites, 3)), np.zeros(part.local_sites)
        loaded = np.zeros(held.shape, dtype=bool)
        wanted = np.zeros_like(held)
        for name in names:
            facets = tuple(part.facets[name].T)
            loaded[facets], wanted[facets] = True, held[facets] if name in constrained else Held.ALL
        for contacts in (part.contacts[name] for name in constrained):
            test += added(
                contacts.sites, contacts.at_sites(self._motion(contacts.points)), len(test)
            )
            np.add.at(count, contacts.sites, 1)
        self.test = test = test / np.maximum(count, 1)[:, None]

        touched = (count > 0)[part.sites[part.cells]][:, part.element.facet_nodes].any(axis=2)
        chosen = loaded | (touched & (held != Held.NOTHING))
        at = on_facets(part, np.argwhere(chosen), integration_rule(part, part.dim - 1))
        self.materials = part.materials[np.nonzero(chosen)[0], None]
        reached = _parts(at.shapes @ part.at_nodes(test)[at.nodes], at, held[chosen])
        removed = _parts(self._motion(at.points), at, wanted[chosen])
        self.at, (self.elastic, self.viscous) = at, (reached - removed) * at.weights[..., None]

    def __call__(
        self, fields: Mapping[str, Floats], fluid: Fluid, reaction: Floats | None
    ) -> Floats:
        at, normals = self.at, _spatial(self.at.normals)
        here = {n: at.interpolate(f) for n, f in fields.items() if not n.startswith("Psi")}
        twice = at.twice_strain(derived.velocity_of(fields), self.axisymmetric)
        rates = derived.shear_rate(twice)
        viscosity = by_material(
            fluid, self.materials, lambda own: own.solvent_at(rates, derived.shift_of(own, here))
        )
        elastic = derived.polymer_stress_of(here) - here["p"][..., None, None] * np.eye(3)
        total = np.einsum("fqi,fqij,fqj->", self.elastic, elastic, normals)
        total += np.einsum("fq,fqi,fqij,fqj->", viscosity, self.viscous, twice, normals)
        if self.needs_reaction:
            assert reaction is not None
            total -= np.sum(_spatial(reaction) * self.test)
        return total

    def _motion(self, points: Floats) -> Floats:
        """Return ω, (..., 3), at points (..., dim). Round an axis, z is the direction of swirl."""
        axis = np.eye(3)["xyz".index(self.monitor.component)]
        if isinstance(self.monitor, Force):
            return np.broadcast_to(axis, (*points.shape[:-1], 3))
        return _spatial(points - np.asarray(self.monitor.about or 0.0)) @ np.cross(axis, np.eye(3))


def _spatial(vectors: Floats) -> Floats:
    return vectors @ np.eye(3)[: vectors.shape[-1]]


def _parts(vectors: Floats, at: FacetSamples, held: Integers) -> Floats:
    """Return the parts of vectors that multiply (T - p I) n, and those that multiply 2 μS ε n."""
    normals = _spatial(at.normals)
    normal = normals * np.sum(vectors * normals, axis=-1, keepdims=True)
    kind, in_plane = held[:, None, None], np.arange(3) < at.normals.shape[-1]
    elastic = (kind == Held.ALL) * vectors + (kind == Held.NORMAL) * normal
    shear = (kind == Held.SOLVENT_SHEAR) * (vectors - normal) * in_plane
    return np.stack([elastic, elastic + shear])
