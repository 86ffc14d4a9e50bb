"""Which combinations of a boundary site's unknowns are prescribed, and which stay free.

Each constrained site has an orthogonal projector on its free unknowns, so a symmetry plane or an
outflow may face any way, and no unknown is ever rotated.
"""

import numpy as np

from hpcsolver.discretisation.layout import Layout
from hpcsolver.errors import InputError
from hpcsolver.job.schema import Inflow, Job, Outflow, Symmetry, Wall
from hpcsolver.mesh.part import Contacts, Part
from hpcsolver.mesh.simplex import Floats, Integers
from hpcsolver.physics.tensors import basis

SAME_PLANE = np.cos(0.005)  # normals this close differ by the rounding of a mesh file
KINK = np.cos(np.radians(20))  # and those closer than this are a curve, not two planes


def open_boundaries(job: Job) -> dict[str, Inflow | Outflow]:
    """Return the boundaries on which the pressure is given."""
    return {
        name: condition
        for name, condition in job.boundary.items()
        if isinstance(condition, Inflow | Outflow) and condition.pressure is not None
    }


def velocity_boundaries(job: Job) -> dict[str, Inflow | Wall]:
    """Return those on which the velocity is given. Where two meet, the later one holds.

    Walls come after inflows, and walls at rest last, so that no fluid leaks round a corner.
    """
    given = {
        name: condition
        for name, condition in sorted(job.boundary.items())
        if isinstance(condition, Inflow | Wall) and name not in open_boundaries(job)
    }
    return dict(sorted(given.items(), key=lambda b: (b[1].type == "wall", b[1].velocity is None)))


class Constraints:
    """The constrained sites of one rank, ghosts included, and their projectors."""

    def __init__(self, job: Job, part: Part, layout: Layout, pinned: Integers) -> None:
        """`pinned` holds this rank's sites among those that fix the closed regions' pressures."""
        self.layout = layout
        mirrors = {n: part.contacts[n] for n, b in job.boundary.items() if isinstance(b, Symmetry)}
        openings = [part.contacts[name] for name in open_boundaries(job)]
        driven = [part.contacts[name] for name in velocity_boundaries(job)]
        touched = [contacts.sites for contacts in (*mirrors.values(), *openings, *driven)]
        self.sites = np.unique(np.concatenate([pinned, *touched]))
        self.row = np.full(part.local_sites, -1, np.int32)
        self.row[self.sites] = np.arange(len(self.sites))

        self._free = np.tile(np.eye(layout.fields), (len(self.sites), 1, 1))
        for name, contacts in mirrors.items():
            _check_flat(f"{job.label}: boundary.{name}", contacts)
        for name in job.boundary.keys() - mirrors if part.axisymmetric else ():
            _check_off_axis(f"{job.label}: boundary.{name}", part, name)
        if mirrors:
            self._mirror(*self._rows_and_normals(list(mirrors.values())))
        if openings:
            self._forbid_tangential_flow(*self._rows_and_normals(openings))
        for contacts in driven:
            self._free[self.row[contacts.sites], layout.velocity] = 0
        self._free[self.row[pinned], layout.pressure] = 0

    def projectors(self, given_stress: Integers) -> Floats:
        """Return the projectors, with Ψ prescribed in the given rows as well."""
        projectors = self._free.copy()
        projectors[given_stress, self.layout.pressure + 1 :] = 0
        return projectors

    def _rows_and_normals(self, boundaries: list[Contacts]) -> tuple[Integers, Integers, Floats]:
        """Return the rows that some boundaries touch; and each contact's row and normal."""
        sites = np.concatenate([contacts.sites for contacts in boundaries])
        rows, which = np.unique(self.row[sites], return_inverse=True)
        return rows, which, np.concatenate([contacts.normals for contacts in boundaries])

    def _mirror(self, rows: Integers, which: Integers, normals: Floats) -> None:
        """Leave free what every mirror M = I - 2 n nᵀ leaves unchanged: u = M u, Ψ = M Ψ M."""
        layout = self.layout
        n = np.pad(normals, ((0, 0), (0, 3 - layout.dim)))
        mirror = np.eye(3) - 2 * n[:, :, None] * n[:, None, :]
        actions = [(layout.velocity, mirror[:, layout.velocity, layout.velocity])]
        for where, components in zip(layout.modes, layout.components, strict=True):
            tensors = basis(components)
            mirrored = mirror[:, None] @ tensors @ mirror[:, None]
            actions.append((where, np.tensordot(mirrored, tensors, ((2, 3), (1, 2)))))
        for where, action in actions:
            changed = np.zeros((len(rows), *action.shape[1:]))
            np.add.at(changed, which, np.eye(action.shape[1]) - action)
            amounts, directions = np.linalg.eigh(changed / np.bincount(which)[:, None, None])
            # Planes at an angle θ give about θ²/2: a wedge of one degree counts, rounding does not.
            unchanged = directions * (amounts < 5e-5)[:, None, :]
            self._free[rows, where, where] = unchanged @ unchanged.swapaxes(1, 2)

    def _forbid_tangential_flow(self, rows: Integers, which: Integers, normals: Floats) -> None:
        """Leave free the velocity along the mean normal, as far as the mirrors allow it."""
        velocity = self.layout.velocity
        mean = np.zeros((len(rows), self.layout.dim, 1))
        np.add.at(mean, which, normals[:, :, None])
        allowed = self._free[rows, velocity, velocity] @ mean
        length2 = (allowed**2).sum(axis=1, keepdims=True)
        length2[length2 < 1e-12] = np.inf
        self._free[rows, velocity, velocity] = allowed * allowed.swapaxes(1, 2) / length2


def _check_off_axis(place: str, part: Part, name: str) -> None:
    cells, sides = part.facets[name].T
    points = part.points[part.cells[cells[:, None], part.element.facet_nodes[sides]]]
    on_axis = points[(points[..., 1] == 0).all(axis=1)]
    if len(on_axis):
        raise InputError(
            f"{place}: this boundary lies on the axis at x = {on_axis[0, 0, 0]:.6g}, where it has "
            'no area. Give that part of it type = "symmetry".'
        )


def _check_flat(place: str, contacts: Contacts) -> None:
    normals, points = contacts.normals, contacts.points
    while len(normals):  # once for each plane
        cosines = np.abs(normals @ normals[0])
        bent = (cosines > KINK) & (cosines < SAME_PLANE)
        if bent.any():
            where = ", ".join(f"{x:.6g}" for x in points[bent.argmax()])
            raise InputError(
                f"{place}: a symmetry boundary must be flat, but this one bends near ({where}). "
                'Make it type = "wall", or give the curved part a group of its own.'
            )
        normals, points = normals[cosines <= KINK], points[cosines <= KINK]
