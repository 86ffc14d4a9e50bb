"""Refuses the free surfaces and moving walls that a mesh cannot have. Every check is collective."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from hpcsolver.boundaries.inflow import Inflow
from hpcsolver.boundaries.kind import Boundary, Motion, in_plane
from hpcsolver.boundaries.outflow import Outflow
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.border import STRAIGHT, Border, Mask, unit
from hpcsolver.fem.problem import Problem
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.values import COORDINATES

ACROSS = 0.1  # of a wall's speed: a smaller part across a boundary may be due to its facets


def feeds(boundary: Boundary | None) -> bool:
    """Tell whether fluid passes through a boundary."""
    return isinstance(boundary, Inflow | Outflow)


def coordinates_in(problem: Problem, boundary: Boundary) -> set[str]:
    """Return those on which a boundary's conditions depend."""
    names = {name for _, formula in _formulas(boundary) for name in formula.names}
    return names & set(COORDINATES) - problem.values.keys()


def check_sliding(
    problem: Problem, border: Border, free: Floats, names: Sequence[str], travelling: Sequence[str]
) -> None:
    """Conditions are evaluated where the nodes were drawn, so they must not vary as those slide."""
    cause = "follow a moving wall" if travelling else "follow a free surface"
    for name in names:
        boundary, label = problem.boundaries[name], border.sides[name].label
        if isinstance(boundary, Inflow):
            raise InputError(
                f"{label}: it meets a wall that moves, at "
                f"{border.place(border.on[name] & border.part.touching(travelling))}, but an "
                "inflow keeps its shape. Draw a short piece of resting wall between the two."
            )
        slides = np.einsum("sii->si", free[border.on[name]]).max(axis=0, initial=0) > STRAIGHT
        along = {*np.compress(np.any(border.comm.allgather(slides), axis=0), [*COORDINATES])}
        for key, formula in _formulas(boundary):
            for coordinate in sorted(formula.names & along - problem.values.keys()):
                raise InputError(
                    f"{label}.{key}: it uses {coordinate}, but the nodes there {cause}. Give a "
                    "value that is the same everywhere."
                )


def check_materials(
    border: Border, sliding: Sequence[str], surfaces: Mapping[str, Boundary], pinned: Mask
) -> None:
    """A solid keeps its mesh, and in 2D a node cannot follow three fluids."""
    for name in sliding:
        if border.sides[name].touches_solid:
            raise InputError(
                f"{border.sides[name].label}: its nodes would have to move, with a wall or a "
                "contact line, but it lies on a solid, whose mesh stays. Leave that solid out."
            )
    part, exposed = border.part, [name for name, surface in surfaces.items() if surface.is_open]
    if part.dim == 2 and len(exposed) < len(surfaces):
        fluids = sorted({region.material for region in part.regions if region.domain is not None})
        counts = sum(border.of_cells(part.materials == k) * 1 for k in fluids) + part.touching(
            exposed
        )
        if place := border.place((counts > 2) & ~pinned):
            raise InputError(
                f"{border.sides[next(iter(surfaces.keys() - exposed))].label}: an interface meets "
                f"a free surface or a third fluid at {place}, which a 2D mesh cannot follow. Let "
                "it end on a wall, a mirror or an outflow."
            )


def check_wetted(border: Border, surface: str, wall: str) -> None:
    """A contact angle on a wall that the surface does not reach would mean nothing."""
    if not border.meets(wall, border.on[surface]):
        raise InputError(
            f"{border.sides[surface].label}.contact_angle: the surface does not meet '{wall}'. "
            "Draw it up to that wall, or remove the angle."
        )


def check_contacts(
    problem: Problem, border: Border, names: Sequence[str], pinned: Mask, surface_normals: Floats
) -> None:
    """A wall that stays where it is must push no fluid through itself, or through a pinned rim."""
    for name in names:
        wall, label = problem.boundaries[name], border.sides[name].label
        if not (wall.on_mesh().is_wall and wall.formula) or wall.travels:
            continue
        contacts, own = border.part.contacts[name], unit(border.outward([name]))
        at = partial(in_plane, wall.formula, problem.values, points=contacts.points)
        velocities = np.array([*map(at, problem.sample_times)])
        least = ACROSS * max(border.comm.allgather(np.abs(velocities).max(initial=0)))
        crossing = np.zeros((2, len(pinned)), bool)
        for found, normals in zip(crossing, (own, surface_normals), strict=True):
            across = np.abs(np.sum(velocities * normals[contacts.sites], axis=-1))
            found[contacts.sites[across.max(axis=0) > least]] = True
        if border.meets(name, crossing[0]):
            raise InputError(
                f"{label}.velocity: it points across the wall, which holds a free surface. If the "
                "wall travels, give it moves = true, in a job with [time]. To feed fluid through "
                'it, use type = "inflow".'
            )
        if wall.motion is Motion.GIVEN and (place := border.place(crossing[1] & pinned)):
            raise InputError(
                f"{label}: a free surface meets this wall at {place}, and cannot be pinned there, "
                "because the wall moves through it. Let it slide, by giving that surface "
                f"contact_angle = {{ {name} = DEGREES }}. If the wall takes the surface with it, "
                "give the wall moves = true."
            )


def check_stuck(border: Border, names: Sequence[str], stuck: Mask) -> None:
    """A surface that is not pinned must have some way to go."""
    for name in names:
        if place := border.place(stuck & border.on[name]):
            raise InputError(
                f"{border.sides[name].label}: a free surface meets it where it is curved, at "
                f"{place}, and can slide only along a straight boundary. Draw it straight there, "
                'or pin the surface: use type = "wall", and give no contact angle.'
            )


def check_fed(border: Border, surfaces: Sequence[str], holding: Mask) -> None:
    """A steady surface is a sheet of streamlines, which the place where they start decides."""
    for name in surfaces:
        if not border.meets(name, holding):
            raise InputError(
                f"{border.sides[name].label}: nothing holds this surface in place in steady flow, "
                "because it starts at no wall and at no inflow. Let it start at the edge of a die "
                "that an inflow feeds, or add [time] and let it settle."
            )


def check_unfed(problem: Problem, border: Border, surfaces: Collection[str]) -> None:
    """With neither tension nor weight, a fluid at rest may have any shape."""
    for name in surfaces:
        surface = problem.boundaries[name]
        is_sheared = not surface.is_open and any(b.drives for b in problem.boundaries.values())
        if not (problem.has_body_force or is_sheared or surface.numbers(problem.values).tension):
            raise InputError(
                f"{border.sides[name].label}: nothing holds this surface in place in steady flow, "
                "because its fluid has no flow through it, and neither tension nor weight acts. "
                "Give surface_tension or fluid.body_force, or add [time]."
            )


def _formulas(boundary: Boundary) -> Iterator[tuple[str, Expression]]:
    for key, value in boundary.contents().items():
        for entry in value if isinstance(value, tuple) else (value,):
            if isinstance(entry, Expression) and key != "where":
                yield key, entry
