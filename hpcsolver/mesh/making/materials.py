"""Give each cell its material, and find the boundaries on which two materials meet.

Such a *seam* has two sides. A boundary holds the *near* one, whose material comes first in the job:
so a fluid's, if the other is a solid.
"""

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Integers
from hpcsolver.errors import InputError
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.request import Request


def materials_of(request: Request, mesh: Mesh) -> Integers:
    """Return the number of each cell's material."""
    zones = request.materials
    found = np.full(len(mesh.cells), zones.index(None) if None in zones else -1, np.int32)
    taken = np.zeros(len(found), bool)

    def near(cells: NDArray[np.bool_]) -> str:
        return place(mesh.points[mesh.cells[cells.argmax()]].mean(axis=0))

    for number, zone in enumerate(zones):
        if zone is None:
            continue
        if not (cells := mesh.zones.holding(zone)).any():
            raise InputError(
                f"region.{zone}: it has no cells. Add it to mesh.region, or remove it."
            )
        if (twice := cells & taken).any():
            raise InputError(
                f"the cells near {near(twice)} lie in the regions '{zones[found[twice][0]]}' and "
                f"'{zone}', and cannot hold two materials. Make those groups disjoint in Gmsh."
            )
        found[cells], taken = number, taken | cells
    if (found < 0).any():
        names = "".join(f" '{name}'," for name in mesh.zones.unclaimed)
        raise InputError(
            f"the cells of{names or ' no region,'} near {near(found < 0)}, have no material. Add "
            "[fluid] for them, or a table [region.NAME.fluid]."
        )
    if not (found < request.fluids).any():
        raise InputError("every cell is solid, so nothing flows. Leave a region to the fluid.")
    return found


def in_solids(request: Request, mesh: Mesh) -> NDArray[np.bool_]:
    """Tell which cells are solid."""
    return np.asarray(materials_of(request, mesh) >= request.fluids)


def near_sides(mesh: Mesh, materials: Integers, facets: Integers) -> Integers:
    """Return some facets, with those on seams as their near sides have them."""
    across = mesh.neighbours[tuple(facets.T)]
    is_far = (across >= 0) & (materials[across] < materials[facets[:, 0]])
    if not is_far.any():
        return facets
    return np.unique(np.vstack([facets[~is_far], mesh.opposite(facets[is_far])]), axis=0)


def far_sides(mesh: Mesh, materials: Integers, facets: Integers) -> Integers:
    """Return the other sides of those among some facets that lie on seams."""
    across = mesh.neighbours[tuple(facets.T)]
    return mesh.opposite(facets[(across >= 0) & (materials[across] != materials[facets[:, 0]])])
