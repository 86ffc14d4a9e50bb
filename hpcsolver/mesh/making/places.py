"""Make a group of each boundary that the job gives by `where`.

That happens once, before a mesh file is refined. From then on it is a group like any other, so
finer meshes, remeshed ones and stored ones have the very same boundary.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.errors import InputError
from hpcsolver.mesh.making.groups import FACET_WORD, counted, named_facets
from hpcsolver.mesh.measure import place
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.mesh.request import REST, Place, Request
from hpcsolver.settings.expressions import Expression

Chosen = NDArray[np.bool_]  # by cell and facet


def with_places(
    request: Request, mesh: Mesh, faces: Sequence[int], may_be_empty: bool = False
) -> Mesh:
    """Return the mesh with those groups. `faces` are the groups that are a CAD file's faces."""
    keys = {name: f"boundary.{name}" for name in request.conditions}
    keys |= {partner: f"boundary.{name}.partner" for name, partner in request.periodic_pairs}
    rests = [name for name, where in request.places.items() if where == REST]
    if len(rests) > 1:
        raise InputError(
            f"both '{rests[0]}' and '{rests[1]}' have where = \"{REST}\", so the same faces would "
            "have two conditions. Say where one of them lies."
        )
    chosen: dict[str, Chosen] = {}
    for name in sorted(keys, key=lambda name: name in rests):
        where, key = request.places.get(name), keys[name]
        key += "" if where is None else ".where" if name in request.conditions else "_where"
        if name in rests:
            found = (mesh.neighbours < 0) & ~np.any([*chosen.values()], axis=0)
        elif isinstance(where, Expression):
            found = lying_in(where, request, mesh, faces)
        else:
            found = np.zeros(mesh.neighbours.shape, bool)
            for word in where or [name]:
                found[tuple(named_facets(mesh, word, key, may_be_empty or not where).T)] = True
        if where and not found.any() and not may_be_empty:
            raise nothing_picked(where, mesh, key)
        for other, taken in chosen.items():
            if (where or other in request.places) and np.any(found & taken):
                raise InputError(
                    f"{counted(mesh, np.argwhere(found & taken))} have two conditions: '{other}' "
                    f"and '{name}'. Narrow the `where` of one, or give it where = \"{REST}\"."
                )
        chosen[name] = found

    # The job's meaning of a name wins over the file's.
    own = {name.strip().casefold() for name in request.places}
    names = {n: "" if name.casefold() in own else name for n, name in mesh.names.items()}
    groups = dict(mesh.groups)
    for number, name in enumerate(sorted(request.places), start=max(groups, default=0) + 1):
        groups[number], names[number] = np.argwhere(chosen[name]).astype(np.int32), name.strip()
    return replace(mesh, groups=groups, names=names)


def lying_in(where: Expression, request: Request, mesh: Mesh, faces: Sequence[int]) -> Chosen:
    """Return the CAD file's faces that lie wholly there. If there is none, the facets that do."""
    outer = np.argwhere(mesh.neighbours < 0)
    points = mesh.points[mesh.facet_nodes(outer)]
    # A node that is meant to lie on the limit, as with x == 0, may miss it by a rounding error.
    digits = 10 - int(np.ceil(np.log10(np.abs(points).max())))
    holds = [where.at(request.values, at) != 0 for at in (points, np.round(points, digits))]
    there, whole = np.zeros((2, *mesh.neighbours.shape), bool)
    there[tuple(outer.T)] = np.any(holds, axis=0).all(axis=1)
    for rows in (tuple(mesh.groups[number].T) for number in faces):
        whole[rows] = there[rows].all()
    return np.asarray(whole if whole.any() else there)


def nothing_picked(where: Place, mesh: Mesh, key: str) -> InputError:
    """Return the message for a `where` that has no facets."""
    if not isinstance(where, Expression):
        cause = "it picks nothing, as the other boundaries cover the mesh"
        return InputError(f"{key}: {cause}. Remove this one, or make those smaller.")
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    return InputError(
        f"{key}: none of the boundary's {FACET_WORD[mesh.dim]} lies wholly where "
        f"{where.text}. After mesh.scale, the mesh reaches from {place(low)} to {place(high)}. "
        "Leave a small margin, and see `hpcsolver mesh` for the places of its boundaries."
    )
