"""The equations of a wave across a 2D flow, which goes as e^(ikz), or as e^(ikθ) round an axis.

They are the flow's own weak form, with all three directions. tracing.py gives each field a third
slope that has no value but a derivative, so their Jacobian is that of the wave. PETSc has real
numbers, and so the wave is held in one of two ways:

- Without swirl the flow is its own mirror image in z. Components with one z, such as u_z and Ψ_xz,
  then go as sin kz, and the others as cos kz. One *copy* of each unknown is enough.
- With swirl each has two copies, for the cosine and for the sine. Both hold the steady flow.

Every method is collective.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations, steady
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.kernel import Data
from hpcsolver.physics.tensors import parities, turned


class Waves:
    """Making it compiles the kernels, which serve every wavenumber.

    Attributes:
        flow: that of the waves.
        single: the same with one copy in its layout, for what is no kernel.
    """

    def __init__(self, base: Flow) -> None:
        self._base, self._copies = base, 1 + base.layout.space.swirl
        layout, single = (base.layout.for_waves(self._copies, n) for n in (self._copies, 1))
        self.flow = base.for_waves(layout, single)
        self.single = copy(self.flow)
        self.single.layout = single
        places = [np.arange(single.width)[where] for where in single.where.values()]
        # Of each unknown: which one of the single layout it is, and which copy of that.
        self._columns = np.concatenate([np.tile(own, self._copies) for own in places])
        self._copy = np.concatenate([np.arange(self._copies).repeat(len(own)) for own in places])
        self._parities = np.concatenate([*map(parities, single.bases.values())])
        self._widening = np.zeros((base.layout.width, single.width))
        for field, where in base.layout.where.items():
            self._widening[where, single.where[field]] = single.coordinates(
                field, base.layout.bases[field]
            )

    def state(self, equations: Equations, state: Floats) -> Floats:
        """Return a steady flow's state in the single layout."""
        coordinates = self._base.layout.to_coordinates(equations.fluid, state)
        return self.single.layout.to_unknowns(equations.fluid, coordinates @ self._widening)

    def about(self, base: Equations, state: Floats, wavenumber: float) -> tuple[Equations, Floats]:
        """Return the equations and the state to linearise."""
        own, columns = steady(self.single, base.regime), self._columns
        data = {}
        for name, (_, sources) in base.data_for(base.inputs(state)).items():
            sources = None if sources is None else (sources @ self._widening).take(columns, -1)
            data[name] = Data(own.data[name].constants, sources).waving(wavenumber)
        projectors = own.projectors[:, columns[:, None], columns] * np.equal.outer(
            *[self._copy] * 2
        )
        if self.flow.part.axisymmetric:
            self._keep_single_valued(projectors, wavenumber)
        state = self.state(base, state).take(columns, -1)
        equations = replace(
            own, flow=self.flow, geometry=base.geometry, data=data,
            projectors=np.ascontiguousarray(projectors),
        )  # fmt: skip
        if not np.isscalar(base.emphases):
            firsts = [where.start for where in self._base.layout.where.values()]
            by_field = dict(zip(self._base.layout.where, np.take(base.emphases, firsts, -1).T))
            base = replace(base, emphases=self.flow.layout.of_each(by_field))
        return equations.scaled_like(base), state

    def amplitude(self, shape: NDArray[np.complex128]) -> tuple[NDArray[np.complex128], int]:
        """Return what multiplies e^(±ikz) in a mode, in the single layout, and that sign."""
        if self._copies == 1:
            return shape * np.where(self._parities > 0, 1, -1j), 1
        cosine, sine = (shape[..., self._copy == k] for k in (0, 1))
        with_it, against = (cosine - 1j * sine) / 2, (cosine + 1j * sine) / 2
        is_with = self.flow.norm(np.abs(with_it)) >= self.flow.norm(np.abs(against))
        return (with_it, 1) if is_with else (against, -1)

    def _keep_single_valued(self, projectors: Floats, wavenumber: float) -> None:
        """On the axis, leave free only what is the same from every angle."""
        flow, part = self.flow, self.flow.part
        slopes = np.zeros((flow.layout.width,) * 2)  # the products of the unknowns' ∂/∂θ
        for field, units in self.single.layout.bases.items():
            turning = np.array([np.ravel(turned(unit, 1.0)) for unit in units])
            waving = wavenumber * units.reshape(len(units), -1)
            if self._copies == 1:
                change = turning - parities(units)[:, None] * waving
            else:
                change = np.block([[turning, -waving], [waving, turning]])
            where = flow.layout.where[field]
            slopes[where, where] = change @ change.T
        sites = np.zeros(flow.halo.local, bool)
        for contacts in part.contacts.values():
            sites[contacts.sites[contacts.points[:, 1] == 0]] = True
        rows = flow.constraints.row[sites]
        rows = rows[rows >= 0]
        amounts, axes = np.linalg.eigh(slopes + np.eye(len(slopes)) - projectors[rows])
        axes = axes * (amounts < 1e-8)[:, None]
        projectors[rows] = axes @ axes.swapaxes(1, 2)
