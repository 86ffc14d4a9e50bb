"""[mesh.extrudate]: find the outlet, grow the extrudate, and say which boundaries it has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Integers
from hpcsolver.errors import InputError, blaming
from hpcsolver.mesh.making.budget import Budget
from hpcsolver.mesh.making.extrusion import Extruded, extruded
from hpcsolver.mesh.making.grading import graded
from hpcsolver.mesh.making.groups import counted, named_facets
from hpcsolver.mesh.making.materials import in_solids, materials_of
from hpcsolver.mesh.making.places import Chosen, lying_in, nothing_picked, with_places
from hpcsolver.mesh.measure import normals, place
from hpcsolver.mesh.mesh import Mesh, find_groups
from hpcsolver.mesh.regions import connected
from hpcsolver.mesh.request import REST, ExtrudateSettings, Request
from hpcsolver.settings.expressions import Expression

KEY = "mesh.extrudate"
SIDE, END = "surface", "end"
SPARE = {SIDE: "extrudate-surface", END: "extrudate-end"}  # if the die has such a boundary
LIP = {2: 0.04, 3: 0.1}  # of the outlet's thickness: the size of the cells at the lip, by default
KINKED = np.sin(np.radians(5))  # a boundary that leans more cannot go on along the extrudate


def with_extrudate(
    request: Request, die: Mesh, faces: Sequence[int], halvings: int, budget: Budget
) -> Mesh:
    """Return the mesh with its extrudate, and with a group for each boundary that has `where`."""
    settings = request.settings.extrudate
    assert settings is not None
    outlet = _outlet(request, settings, die, faces) & ~in_solids(request, die)[:, None]
    with blaming(KEY):
        grown = extruded(die, np.argwhere(outlet), settings, halvings, budget)
    mesh = grown.mesh
    if request.settings.axisymmetric and mesh.points[:, 1].min() < 0:
        raise InputError(f"{KEY}: it would cross the axis. Shorten it, or check the outlet.")

    # The die by itself, with its outlet no longer on the boundary, and the new names still empty.
    die = replace(_without(request, die, outlet), neighbours=mesh.neighbours[: len(die.cells)])
    new = dict(enumerate([*SPARE, *SPARE.values()], max([*die.groups, *mesh.groups, 0]) + 1))
    groups = die.groups | dict.fromkeys(new, np.zeros((0, 2), np.int32))
    used = {name.strip().casefold() for name in (*SPARE, *request.conditions)}
    die = replace(die, groups=groups, names=die.names | {n: new[n] for n in new if new[n] in used})
    die = with_places(request, die, [n for n in faces if n in groups], may_be_empty=True)
    side, end = (n + 2 * _is_taken(request, die, new[n]) for n in [*new][:2])

    goes_on, upstream = _going_on(request, settings, die, grown), tuple(grown.upstream.T)
    gains = {n: grown.side[goes_on & _marked(die, die.groups[n])[upstream]] for n in die.groups}
    left = {side: _marked(mesh, grown.side[~goes_on]), end: _marked(mesh, grown.end)}
    numbers = dict(zip(sorted(request.places), sorted(die.groups.keys() - groups), strict=True))
    for name, where in sorted(request.places.items(), key=lambda item: item[1] == REST):
        is_free = name in request.conditions and request.conditions[name].is_free
        is_on_die = len(die.groups[numbers[name]]) > 0
        if isinstance(where, tuple):
            within = [n for n in left if new[n] in map(str.casefold, where)]
        else:
            within = [side] if is_free else [] if is_on_die or where == REST else [side, end]
        found = np.any([_marked(mesh, grown.end[:0]), *(left[n] for n in within)], axis=0)
        if isinstance(where, Expression):
            found &= lying_in(where, request, mesh, ())
        if not found.any() and not is_on_die:
            raise nothing_picked(where, mesh, f"boundary.{name}.where")
        gains[numbers[name]] = np.vstack([gains[numbers[name]], np.argwhere(found)])
        left = {n: rest & ~found for n, rest in left.items()}
    gains |= {n: np.argwhere(rest) for n, rest in left.items()}
    for name in (name for name, condition in request.conditions.items() if condition.is_interface):
        for number in find_groups(name, die.names, "boundary"):
            gains[number] = _interface_beyond(request, mesh, die.groups[number], len(die.cells))
    names = die.names | new
    names = {n: name for n, name in names.items() if n not in new or n in left}
    groups = {n: np.vstack([die.groups[n], gains[n]]).astype(np.int32) for n in names}
    mesh, lip = replace(mesh, groups=groups, names=names), np.unique(grown.rims[~goes_on], axis=0)
    size = (settings.lip_size or LIP[mesh.dim] * grown.thickness) / 2**halvings
    return graded(mesh, lip, size) if len(lip) else mesh


def _interface_beyond(request: Request, mesh: Mesh, in_die: Integers, first: int) -> Integers:
    """Return the facets by which an interface goes on among the cells from the `first` on."""
    facets = np.argwhere(mesh.between(materials_of(request, mesh)))
    facets = facets[(first <= facets[:, 0]) & (facets[:, 0] < mesh.neighbours[tuple(facets.T)])]
    nodes = mesh.facet_nodes(facets)
    sheets = connected(len(mesh.points), nodes[:, 0].repeat(nodes.shape[1]), nodes.ravel())
    return np.asarray(facets[np.isin(sheets[nodes[:, 0]], sheets[mesh.facet_nodes(in_die)])])


def _marked(mesh: Mesh, facets: Integers) -> Chosen:
    marked = np.zeros(mesh.neighbours.shape, bool)
    marked[tuple(facets.T)] = True
    return marked


def _outlet(
    request: Request, settings: ExtrudateSettings, die: Mesh, faces: Sequence[int]
) -> Chosen:
    where = settings.where or settings.boundary
    key = f"{KEY}.{'where' if settings.where else 'boundary'}"
    if isinstance(where, Expression):
        if not (found := lying_in(where, request, die, faces)).any():
            raise nothing_picked(where, die, key)
        return found
    facets = np.vstack([named_facets(die, word, key) for word in where])
    if len(inside := facets[die.is_interior(facets)]):
        raise InputError(f"{key}: {counted(die, inside)} lie inside the mesh. Name the die's exit.")
    return _marked(die, facets)


def _without(request: Request, die: Mesh, outlet: Chosen) -> Mesh:
    """Take the outlet out of the groups. One that a monitor names stays, as a section."""
    watched = {watch.name.strip().casefold() for watch in request.watches} - SPARE.keys()
    conditioned = {n.strip().casefold(): n for n in request.conditions if n not in request.places}
    groups = {}
    for number, rows in die.groups.items():
        is_outlet, words = outlet[tuple(rows.T)], {str(number), die.names[number].casefold()}
        if not len(rows) or not is_outlet.all():
            groups[number] = rows[~is_outlet]
        elif words & watched:
            groups[number] = rows
    kept = {die.names[n].casefold() for n, rows in groups.items() if not outlet[*rows.T].all()}
    for number, rows in die.groups.items():
        words = {str(number), die.names[number].casefold()} - kept - SPARE.keys()
        for word in words & conditioned.keys() if len(rows) and outlet[*rows.T].all() else ():
            raise InputError(
                f"boundary.{conditioned[word]}: the extrudate grows from this boundary, which "
                f"then lies inside the fluid. Remove its condition, and give '{SIDE}' and '{END}' "
                'theirs, such as type = "free-surface" and type = "outflow".'
            )
    return replace(die, groups=groups, names={n: die.names[n] for n in groups})


def _is_taken(request: Request, die: Mesh, name: str) -> bool:
    """Say whether the die has a boundary of that name. A free `surface` may share it."""
    conditions = {n.strip().casefold(): c for n, c in request.conditions.items()}
    if name in conditions and conditions[name].is_free and SPARE[name] not in conditions:
        return False
    return any(len(die.groups[n]) for n, own in die.names.items() if own.casefold() == name)


def _going_on(
    request: Request, settings: ExtrudateSettings, die: Mesh, grown: Extruded
) -> NDArray[np.bool_]:
    """Tell which facets of the side continue the boundary of the die from which they start."""
    middle = np.full((1, die.dim - 1), 1 / die.dim)
    outward = normals(die.points[die.facet_nodes(grown.upstream)], middle)[:, 0]
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    leans = np.abs(np.sum(outward * grown.directions, axis=1)) > KINKED

    def beside(name: str) -> NDArray[np.bool_]:
        groups = [die.groups[number] for number in find_groups(name, die.names, "boundary")]
        return np.asarray(_marked(die, np.vstack(groups))[*grown.upstream.T])

    found = {}
    for name, condition in request.conditions.items():
        travels = (grown.directions[:, [a for a in condition.axes if a < die.dim]] != 0).any(axis=1)
        for own in filter(None, (name, condition.partner)):
            found[own] = beside(own) & travels
        if condition.partner and found[name].any() and found[condition.partner].any():
            one, other = (outward[found[own]].mean(axis=0) for own in (name, condition.partner))
            if np.linalg.norm(one + other) > KINKED:
                raise InputError(
                    f"{KEY}: it cannot continue the turned periodic boundary '{name}' of a sector. "
                    "Draw the whole die, or a part between planes of symmetry."
                )
    for name in settings.along:
        with blaming(f"{KEY}.along"):
            found[name] = beside(name)
        if not found[name].any():
            raise InputError(f"{KEY}.along: '{name}' does not touch the outlet. Leave it out.")
    for name, own in found.items():
        for facet in grown.upstream[own & leans][:1]:
            raise InputError(
                f"{KEY}: '{name}' would go on along the extrudate, but is not at right angles to "
                f"the outlet near {place(die.points[die.facet_nodes(facet[None])[0]].mean(axis=0))}"
                ". Draw a straight piece before the outlet, or draw the extrudate with the die."
            )
    return np.asarray(np.any([np.zeros_like(leans), *found.values()], axis=0))
