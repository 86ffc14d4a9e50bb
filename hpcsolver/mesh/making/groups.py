"""Match the boundaries that a job names to the physical groups of its mesh."""

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Integers
from hpcsolver.errors import InputError, blaming
from hpcsolver.mesh.making.materials import materials_of, near_sides
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh, find_groups, label_rows, sense, weld
from hpcsolver.mesh.request import WETTED, Request

FACET_WORD = {2: "edges", 3: "faces"}
GROUP_WORD = {2: "Physical Curve", 3: "Physical Surface"}


def thin_walls(request: Request, mesh: Mesh) -> Integers:
    """Return the facets inside the mesh that the job makes walls, but for a solid's surface."""
    names = [name for name, c in request.conditions.items() if c.is_wall and mesh.groups]
    walls = [named_facets(mesh, name, f"boundary.{name}", may_be_empty=True) for name in names]
    facets = np.vstack([mesh.thin_walls, *walls])
    inside, materials = facets[mesh.is_interior(facets)], materials_of(request, mesh)
    own, other = materials[inside[:, 0]], materials[mesh.neighbours[tuple(inside.T)]]
    return np.asarray(inside[(own == other) | (np.maximum(own, other) < request.fluids)])


def conditioned_facets(request: Request, mesh: Mesh) -> dict[str, Integers]:
    """Return the facets of each condition and periodic partner. They cover the boundary once."""
    word = FACET_WORD[mesh.dim]
    if not mesh.groups:
        raise InputError(
            f"the mesh has no physical groups of {word}, so none of its "
            f"{np.sum(mesh.neighbours < 0)} boundary {word} can have a condition. In Gmsh, add a "
            f'{GROUP_WORD[mesh.dim]}("name") for each boundary, and a physical group for the fluid.'
            " If it has them, save it in format 4.1: with Mesh.SaveAll = 1, format 2.2 loses them."
            " Or say in the job where each boundary lies, with `where`."
        )
    wanted = [(name, f"boundary.{name}") for name in request.conditions]
    wanted += [(partner, f"boundary.{name}.partner") for name, partner in request.periodic_pairs]
    holder = np.full(mesh.neighbours.shape, -1, np.int32)
    found, materials = {}, materials_of(request, mesh)
    seams = mesh.between(materials)
    wetted = seams & (
        (materials < request.fluids)[:, None] != (materials < request.fluids)[mesh.neighbours]
    )
    between_fluids = seams & ~wetted & (materials < request.fluids)[:, None]
    for index, (name, key) in enumerate(wanted):
        # A wall that the chosen region does not touch is harmless; a lost inlet is not.
        harmless = name in request.conditions and request.conditions[name].is_wall
        facets = named_facets(mesh, name, key, may_be_empty=harmless)
        facets = found[name] = near_sides(mesh, materials, facets)
        if name in request.conditions and request.conditions[name].is_interface:
            _refuse_idle_interface(mesh, key, facets[~between_fluids[tuple(facets.T)]])
        else:
            exempt = (seams & ~between_fluids)[tuple(facets.T)] & harmless
            _refuse_interior(mesh, name, key, facets[~exempt], "Only a wall can lie there")
        earlier = holder[facets[:, 0], facets[:, 1]]
        if np.any(earlier >= 0):
            rival = earlier.max()
            raise InputError(
                f"{counted(mesh, facets[earlier == rival])} have two conditions: "
                f"'{wanted[rival][0]}' and '{name}'. Remove one of them, or make their groups "
                "disjoint in Gmsh."
            )
        holder[facets[:, 0], facets[:, 1]] = index
    _refuse_bare(mesh, (holder < 0) & (mesh.neighbours < 0))
    bare = (holder < 0) & (materials[:, None] < materials[mesh.neighbours])
    if len(touching := np.argwhere(bare & between_fluids)):
        cells = touching[0, 0], mesh.neighbours[tuple(touching[0])]
        zones = [request.materials[materials[cell]] for cell in cells]
        one, other = (f"[region.{zone}.fluid]" if zone else "[fluid]" for zone in zones)
        raise InputError(
            f"{one} and {other} touch on {counted(mesh, touching)}, with no interface. In Gmsh, "
            f'put those in a {GROUP_WORD[mesh.dim]}, and give it type = "interface", or "wall".'
        )
    if len(request.materials) > request.fluids:
        found[WETTED] = np.argwhere(bare & wetted).astype(np.int32)
    return found


def monitored_facets(request: Request, mesh: Mesh) -> dict[str, Integers]:
    """Return the facets of each boundary that a monitor names."""
    found, materials = {}, materials_of(request, mesh)
    for watch in request.watches:
        name, key = watch.name, watch.key
        facets = found[name] = near_sides(mesh, materials, named_facets(mesh, name, key))
        facets = facets[~mesh.between(materials)[tuple(facets.T)]]
        if watch.is_load:
            _refuse_interior(mesh, name, key, facets, "A load needs a wall to act on")
        elif watch.uses_normal:
            _refuse_two_faced(mesh, name, key, facets[mesh.is_interior(facets)])
    return found


def named_facets(mesh: Mesh, name: str, key: str, may_be_empty: bool = False) -> Integers:
    """Return the facets of the groups that a name or a number means."""
    with blaming(key):
        numbers = find_groups(name, mesh.names, "boundary")
    facets = np.unique(np.vstack([mesh.groups[number] for number in numbers]), axis=0)
    if len(facets) == 0 and not may_be_empty:
        raise InputError(
            f"{key}: the group '{name}' touches no cell of the fluid. Check mesh.region, and that "
            "the group is on the boundary of the meshed domain."
        )
    return facets


def counted(mesh: Mesh, facets: Integers) -> str:
    """Return the number of some facets and the place of the first, for a message."""
    corners = mesh.points[mesh.facet_nodes(facets[:1])[0, : mesh.dim]]
    if mesh.dim == 2:
        return f"{len(facets)} edges (the first from {place(corners[0])} to {place(corners[1])})"
    return f"{len(facets)} faces (the first near {place(corners.mean(axis=0))})"


def _refuse_interior(mesh: Mesh, name: str, key: str, facets: Integers, rule: str) -> None:
    if len(inside := facets[mesh.is_interior(facets)]):
        raise InputError(
            f"{key}: '{name}' has {counted(mesh, inside)} inside the mesh, with cells on both "
            f'sides. {rule}: give this group type = "wall", leave it out, or choose the '
            'fluid\'s side of it with mesh.region. Between two fluids it may be an "interface".'
        )


def _refuse_idle_interface(mesh: Mesh, key: str, facets: Integers) -> None:
    if len(facets):
        raise InputError(
            f"{key}: an interface lies between two fluids, but {counted(mesh, facets)} of this one "
            "do not. Give the cells on one side a table [region.NAME.fluid], and let both sides "
            "share their nodes (Coherence or BooleanFragments in Gmsh)."
        )


def _refuse_two_faced(mesh: Mesh, name: str, key: str, facets: Integers) -> None:
    """Refuse a section whose pieces were drawn in opposite directions: its flux would cancel."""
    points, corners = weld(mesh.points, mesh.facet_nodes(facets)[:, : mesh.dim])  # across plates
    if mesh.dim == 2:
        rims, senses = corners.reshape(-1, 1), np.tile([True, False], len(corners))
    else:
        rims = corners[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        senses = sense(rims)
    _, first, counts = np.unique(
        2 * label_rows(rims) + senses, return_index=True, return_counts=True
    )
    if np.any(counts > 1):
        where = place(points[rims[first[counts.argmax()]]].mean(axis=0))
        raise InputError(
            f"{key}: the normal of '{name}' changes sides at {where}. Draw all its pieces in the "
            "same direction in Gmsh."
        )


def _refuse_bare(mesh: Mesh, bare: NDArray[np.bool_]) -> None:
    if not bare.any():
        return
    untagged, labels = bare.copy(), []
    for number, facets in mesh.groups.items():
        untagged[facets[:, 0], facets[:, 1]] = False
        if bare[facets[:, 0], facets[:, 1]].any():
            labels.append(mesh.names[number] or str(number))
    if untagged.any():
        raise InputError(
            f"{counted(mesh, np.argwhere(untagged))} on the boundary are in no physical group, so "
            f"they have no condition. In Gmsh, add them to a {GROUP_WORD[mesh.dim]}. If they "
            "should be inside the fluid, join the pieces that meet there (Coherence or "
            'BooleanFragments). Or give a boundary of the job where = "rest".'
        )
    labels = [*dict.fromkeys(labels)][:12]
    tables = ", ".join(f"[boundary.{_as_key(label)}]" for label in labels)
    raise InputError(
        f"the boundary has no condition on {', '.join(map(repr, labels))}: "
        f'{counted(mesh, np.argwhere(bare))}. Add {tables} with a type, such as type = "wall".'
        ' One boundary with where = "rest" takes them all.'
    )


def _as_key(label: str) -> str:
    plain = label.isascii() and label.replace("_", "").replace("-", "").isalnum()
    return label if plain else f'"{label}"'
