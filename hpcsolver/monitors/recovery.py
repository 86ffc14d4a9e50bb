"""Derived fields at the nodes, from the mean of the gradients in the cells round each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hpcsolver.elements.simplex import Floats, Integers, Simplex
from hpcsolver.physics import derived
from hpcsolver.tape import added, plain

NOISE = 1e-6  # of the speed, across a cell


@dataclass(frozen=True)
class Recovery:
    """Works on a whole stored mesh, or on a rank's part if `total` adds up the ranks' rows."""

    element: Simplex
    cells: Integers
    points: Floats
    walls: Integers  # (facets, 2): a cell and which of its facets
    axisymmetric: bool
    total: Callable[[Floats], Floats] = lambda rows: rows

    def twice_strain(self, fields: Mapping[str, Floats]) -> Floats:
        """Return 2ε."""
        gradient = self._gradient(fields)
        return gradient + gradient.swapaxes(1, 2)

    def derived(
        self, fields: Mapping[str, Floats], material: Mapping[str, float]
    ) -> dict[str, Floats]:
        """Return all derived fields, given the fluid's `solvent_viscosity` and `conductivity`."""
        viscosity = fields.get("solvent_viscosity", material["solvent_viscosity"])
        gradient, normals = self._gradient(fields), self._wall_normals()
        twice = gradient + gradient.swapaxes(1, 2)
        stress = derived.polymer_stress_of(fields) + np.reshape(viscosity, (-1, 1, 1)) * twice
        planar = self.element.dim == 2 and not self.axisymmetric
        found = derived.of_stress(twice, stress, normals, planar)
        found |= derived.of_rotation(gradient, self._least_rate(fields), self.element.dim)
        if conductivity := material.get("conductivity"):
            found |= self.of_heat(fields["temperature"], fields.get("conductivity", conductivity))
        return {name: fields.get(name, values) for name, values in found.items()}

    def of_heat(self, temperature: Floats, conductivity: Floats | float) -> dict[str, Floats]:
        """Return the fluxes of heat. wall_heat.py has a better one on walls, which runs store."""
        slopes = self._slopes(temperature[:, None])[..., 0]
        return derived.of_heat(-np.reshape(conductivity, (-1, 1)) * slopes, self._wall_normals())

    def _gradient(self, fields: Mapping[str, Floats]) -> Floats:
        velocity = derived.velocity_of(fields)
        radii = self.points[:, 1] if self.axisymmetric else None
        return derived.gradient_at_points(velocity, self._slopes(velocity), radii)

    def _least_rate(self, fields: Mapping[str, Floats]) -> Floats:
        """Return for each node the gradient that may be no more than the solver's error."""
        sizes = np.linalg.norm(np.ptp(plain(self.points)[self.cells], axis=1), axis=1)
        rows = np.column_stack([np.ones_like(sizes), sizes])[:, None].repeat(self.element.size, 1)
        uses, sums = self._sums(self.cells, rows).T
        speeds = np.linalg.norm(derived.velocity_of(fields), axis=1)
        return speeds * (NOISE * uses / sums) + 1e-100

    def _slopes(self, nodal: Floats) -> Floats:
        """Return (nodes, dim, columns) for (nodes, columns)."""
        along = self.element.gradients(self.element.nodes)
        slopes = np.linalg.solve(
            along @ self.points[self.cells][:, None], along @ nodal[self.cells][:, None]
        )
        uses = self._sums(self.cells, np.ones((*self.cells.shape, 1, 1)))
        return self._sums(self.cells, slopes) / uses

    def _wall_normals(self) -> Floats:
        element, (cells, sides) = self.element, self.walls.T
        local = element.facet_nodes[sides]
        tangents = element.gradients(element.nodes)[local] @ self.points[self.cells[cells]][:, None]
        normals = np.einsum("fnxa,fa->fnx", np.linalg.inv(tangents), element.facet_normals[sides])
        normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
        sums = self._sums(self.cells[cells[:, None], local], normals)
        lengths = np.linalg.norm(sums, axis=1, keepdims=True)
        return np.pad(
            sums / np.where(lengths > 1e-9, lengths, np.inf), ((0, 0), (0, 3 - element.dim))
        )

    def _sums(self, nodes: Integers, rows: Floats) -> Floats:
        return self.total(added(nodes, rows, len(self.points)))
