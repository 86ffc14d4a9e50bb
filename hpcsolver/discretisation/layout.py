"""The unknowns of a site: u, then p, then each mode's Ψ; on a slab, that for both time levels."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcsolver.job.schema import Job
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.simplex import Floats
from hpcsolver.physics import pointwise
from hpcsolver.physics.build import fluid_of
from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.models import Model
from hpcsolver.physics.polymer import log_stiffness
from hpcsolver.physics.symbolic import is_zero
from hpcsolver.physics.tensors import ALL_SIX, IN_PLANE, WITH_HOOP, Components, basis


@dataclass(frozen=True)
class Layout:
    """What kind of flow it is, without any of its numbers. One kernel serves each layout."""

    dim: int
    axisymmetric: bool
    models: tuple[type[Model], ...]
    advection: bool
    levels: int  # in time: 1 for steady flow, 2 for a slab

    @classmethod
    def of(cls, job: Job, part: Part) -> "Layout":
        """Return the layout for a job."""
        models = tuple(type(mode.model) for mode in fluid_of(job, job.values()).modes)
        return cls(
            dim=part.dim,
            axisymmetric=part.axisymmetric,
            models=models,
            advection=job.fluid.advection,
            levels=2 if job.time else 1,
        )

    @cached_property
    def components(self) -> list[Components]:
        """For each mode, the components of Ψ that can differ from zero."""
        if self.dim == 3:
            return [ALL_SIX for _ in self.models]
        return [
            WITH_HOOP if self.axisymmetric or _stretches_out_of_plane(kind) else IN_PLANE
            for kind in self.models
        ]

    @property
    def velocity(self) -> slice:
        """Where u stands among the unknowns of one time level."""
        return slice(0, self.dim)

    @property
    def pressure(self) -> int:
        """Where p stands."""
        return self.dim

    @cached_property
    def modes(self) -> list[slice]:
        """Where each mode's Ψ stands."""
        ends = np.cumsum([self.dim + 1, *map(len, self.components)]).tolist()
        return [slice(start, end) for start, end in pairwise(ends)]

    @cached_property
    def fields(self) -> int:
        """The number of unknowns of one time level."""
        return self.dim + 1 + sum(map(len, self.components))

    @property
    def block(self) -> int:
        """The number of unknowns of a site."""
        return self.levels * self.fields

    def from_log_conformation(self, fluid: Fluid, fields: Floats) -> Floats:
        """Return the unknowns for u, p and each log C, (..., fields). See physics/polymer.py."""
        unknowns = fields.copy()
        for mode, where, kept in zip(fluid.modes, self.modes, self.components, strict=True):
            unknowns[..., where] += log_stiffness(mode.model, fields[..., where], kept, False)
        return unknowns

    def to_log_conformation(self, fluid: Fluid, unknowns: Floats) -> Floats:
        """Return u, p and each log C, which is what results and checkpoints hold."""
        fields = unknowns.copy()
        for mode, where, kept in zip(fluid.modes, self.modes, self.components, strict=True):
            fields[..., where] -= log_stiffness(mode.model, unknowns[..., where], kept, True)
        return fields

    def psi(self, unknowns: Floats, mode: int) -> Floats:
        """Return a mode's Ψ, (..., 3, 3), from the unknowns of one level, (..., fields)."""
        return np.tensordot(unknowns[..., self.modes[mode]], basis(self.components[mode]), 1)

    def psi_unknowns(self, psi: Floats, mode: int) -> Floats:
        """Return the unknowns that stand for a mode's Ψ."""
        return np.tensordot(psi, basis(self.components[mode]), ((-2, -1), (1, 2)))


def _stretches_out_of_plane(kind: type[Model]) -> bool:
    """Whether C₃₃ leaves 1 in planar flow, as it does for FENE-P."""
    model, conformation = pointwise.traced(kind, IN_PLANE)
    return not is_zero(model.relaxation(conformation)[2, 2])
