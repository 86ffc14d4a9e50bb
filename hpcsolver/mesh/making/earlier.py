"""The mesh of a run that is resumed.

Neither Gmsh nor NumPy makes the same mesh to the last bit on another processor, so the run goes on
from the mesh that it stored, for as long as the job still describes that mesh.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpcsolver.elements.simplex import Integers
from hpcsolver.mesh.mesh import Mesh, find_groups

# Of a cell's size. Gmsh places nodes on curves by iterations that stop short of rounding error.
SAME_PLACE = 1e-6


@dataclass(frozen=True)
class Earlier:
    """What an output directory knows of its mesh."""

    digest: str
    mesh: Mesh | None = None  # already slit, with a group for each name that the job uses
    fingerprint: str | None = None  # of the files that it was made from; 0.1.0 stored none
    later: Earlier | None = None  # the mesh that the run has since changed to
    number: int = 0  # how many meshes the run had before this one

    def is_made_from(self, fingerprint: str, builtin: bool) -> bool:
        """Say whether the mesh's files are known to be unchanged."""
        if self.fingerprint is None:
            return builtin
        return self.fingerprint == fingerprint != ""

    def resembles(self, mesh: Mesh, facets: dict[str, Integers]) -> bool:
        """Say whether a mesh has the same cells and boundaries, however its nodes are numbered."""
        if self.mesh is None or self.mesh.cells.shape != mesh.cells.shape:
            return False
        old, new = self.mesh.points[self.mesh.cells], mesh.points[mesh.cells]
        moved, size = np.abs(new - old).max(axis=(1, 2)), np.ptp(old, axis=1).max(axis=1)
        is_alike = np.array_equal(self.mesh.zones.marks, mesh.zones.marks)
        return bool(is_alike and np.all(moved <= SAME_PLACE * size)) and all(
            np.array_equal(rows, self.mesh.groups[number])
            for name, rows in facets.items()
            for number in find_groups(name, self.mesh.names, "boundary")
        )
